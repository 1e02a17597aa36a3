//! Walks a recorder's checkpoints, from the digest in contract state through the published lists.

use futures::{StreamExt, TryStreamExt, stream};
use rayon::prelude::*;
use reprove_protocol::{
    Address, Checkpoint, CheckpointProof, CommitmentId, Digest, FormatError, ListPage, MerkleTree, Sequence,
    SignedCommitment,
};

use super::{Gap, History, Record, Walk};
use crate::{
    ledger::LedgerError,
    redact,
    store::{self, FetchLimits},
};

/// A checkpoint's commitments, oldest first, checked against the checkpoint's root.
struct List {
    commitments: Vec<SignedCommitment>,
    ids: Vec<CommitmentId>,
    tree: MerkleTree,
}

impl<'a> History<'a> {
    /// The commitments of the checkpoint `from` and of the earlier ones, as far back as they end after sequence
    /// `above`. A list that cannot be read is one gap, and a header that cannot be read ends the walk.
    pub(crate) fn walk_checkpoints(self, recorder: Address, from: Digest, above: Sequence) -> Walk<'a> {
        let headers = stream::unfold(from, move |digest| async move {
            if digest == Digest::default() {
                return None;
            }
            match self.header(digest).await {
                Ok(header) if header.sequence > above => Some((Ok(header), header.previous)),
                Ok(_) => None,
                Err(gap) => Some((Err(gap), Digest::default())),
            }
        });
        let records = move |header: Result<Checkpoint, Gap>| async move {
            let listed = match header {
                Ok(header) => self.list(recorder, &header).await.map(|list| (header, list)),
                Err(gap) => Err(gap),
            };
            match listed {
                Ok((header, list)) => self.records(header, list).await,
                Err(gap) => Ok(stream::iter([Ok(Err(gap))]).boxed()),
            }
        };
        headers.then(records).try_flatten().boxed()
    }

    /// The checkpoint that the chain knows as `digest`.
    pub(crate) async fn header(self, digest: Digest) -> Result<Checkpoint, Gap> {
        let what = format!("checkpoint {digest}");
        Checkpoint::from_bytes(&self.fetch(digest, &what).await?).map_err(|error| unreadable(&what, &error))
    }

    /// Fetches the pages of the list of `header`, and checks the signatures, the root and the last sequence number.
    async fn list(self, recorder: Address, header: &Checkpoint) -> Result<List, Gap> {
        let what = format!("the list of checkpoint {}, which ends at sequence {},", header.digest(), header.sequence);
        let mut commitments = Vec::new();
        let mut next = Some(header.list);
        while let Some(digest) = next {
            let page =
                ListPage::from_bytes(&self.fetch(digest, &what).await?).map_err(|error| unreadable(&what, &error))?;
            let page_length = page.commitments.len();
            next = page.earlier;
            commitments.extend(page.commitments.into_iter().rev());
            if commitments.len() > Checkpoint::MOST_COMMITMENTS {
                return Err(Gap::Broken(format!("{what} has more than {} commitments", Checkpoint::MOST_COMMITMENTS)));
            }
            let is_own = |signed: &SignedCommitment| {
                signed.commitment.recorder == recorder && signed.is_authentic(&self.ledger.domain())
            };
            if !commitments[commitments.len() - page_length..].par_iter().all(is_own) {
                return Err(Gap::Broken(format!(
                    "{what} has a commitment that its recorder did not sign for this registry"
                )));
            }
        }
        commitments.reverse();
        let ids: Vec<_> = commitments.iter().map(|signed| signed.commitment.id(&self.ledger.domain())).collect();
        let tree = MerkleTree::new(ids.iter().copied());
        if tree.root() != header.root
            || commitments.last().is_none_or(|last| last.commitment.sequence != header.sequence)
        {
            return Err(Gap::Broken(format!("{what} does not have that root and that end")));
        }
        Ok(List { commitments, ids, tree })
    }

    /// The records of one checkpoint, newest first, each with its proof and the time of the checkpoint's block.
    async fn records(self, header: Checkpoint, list: List) -> Result<Walk<'a>, LedgerError> {
        let proof_at = move |tree: &MerkleTree, index| CheckpointProof { header, proof: tree.proof(index) };
        let first = list.ids.first().copied().unwrap_or_default();
        let timestamp = self.ledger.checkpointed_at(first, &proof_at(&list.tree, 0)).await?;
        let timestamp = timestamp
            .ok_or_else(|| self.ledger.node().refused(format!("it has lost checkpoint {}", header.digest())))?;
        let List { commitments, ids, tree } = list;
        let record = move |(index, (id, signed)): (usize, (CommitmentId, SignedCommitment))| {
            Ok(Ok(Record::whole(id, signed.commitment, timestamp, Some(proof_at(&tree, index)))))
        };
        Ok(stream::iter(ids.into_iter().zip(commitments).enumerate().rev().map(record)).boxed())
    }

    /// Fetches a header or a page of a list. `what` names the file in the gap's message.
    async fn fetch(self, digest: Digest, what: &str) -> Result<Vec<u8>, Gap> {
        let limits = FetchLimits { max_bytes: 1 << 20, ..self.limits };
        let misses = match store::fetch(self.stores, digest, limits).await {
            Ok(bytes) => return Ok(bytes),
            Err(misses) => misses,
        };
        store::check_all_answered(&misses, what.trim_end_matches(',')).map_err(Gap::Unreachable)?;
        let misses: String = misses.iter().map(|(store, miss)| format!("; {store}: {miss}")).collect();
        Err(Gap::Withheld(format!("{what} is not served{misses}")))
    }
}

fn unreadable(what: &str, error: &FormatError) -> Gap {
    let reason = format!("{what} cannot be read: {}", redact::excerpt(&error.to_string()));
    if matches!(error, FormatError::NewerVersion { .. }) { Gap::Newer(reason) } else { Gap::Broken(reason) }
}
