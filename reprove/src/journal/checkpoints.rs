//! The checkpoints in a journal. They form one chain, as the commitments do, and each is fixed before it is sent. So
//! after a reorganisation the same checkpoints are anchored again, and a proof that was handed out stays valid.

use std::{collections::HashSet, ops::RangeInclusive};

use alloy::primitives::B256;
use reprove_protocol::{Checkpoint, CheckpointProof, CommitmentId, Digest, ListPage, MerkleTree, Sequence};
use rusqlite::{OptionalExtension, Params, params};

use super::{Journal, JournalError};

/// A checkpoint and the commitments that it covers.
#[derive(Clone, Debug)]
pub(crate) struct StoredCheckpoint {
    pub(crate) header: Checkpoint,
    pub(crate) sequences: RangeInclusive<u64>,
}

/// One checkpoint's Merkle tree, cached so that several proofs from that checkpoint build the tree once.
pub(crate) struct Proofs {
    checkpoint: StoredCheckpoint,
    tree: MerkleTree,
}

impl Journal {
    /// The checkpoint that covers `sequence`.
    pub(crate) fn checkpoint_at(&self, sequence: u64) -> Result<Option<StoredCheckpoint>, JournalError> {
        self.select_checkpoint("WHERE last_sequence >= ? ORDER BY last_sequence", [sequence])
    }

    pub(crate) fn checkpoint_named(&self, digest: Digest) -> Result<Option<StoredCheckpoint>, JournalError> {
        self.select_checkpoint("WHERE digest = ?", [digest.0.as_slice()])
    }

    /// Makes a checkpoint of the commitments that no checkpoint covers yet, up to the sequence number `through` or as
    /// many as a checkpoint can hold. Does nothing if there are none.
    pub(crate) fn close_checkpoint(&self, through: u64) -> Result<(), JournalError> {
        let last = self.select_checkpoint("ORDER BY last_sequence DESC", [])?;
        let (previous, covered) = last.map(|last| (last.header.digest(), *last.sequences.end())).unwrap_or_default();
        let sequences = covered + 1..=through.min(covered + Checkpoint::MOST_COMMITMENTS as u64);
        // Each page names the one before, so the last page's digest stands for the whole list.
        let mut last_page = None;
        for page in self.pages(sequences.clone()) {
            last_page = Some(Digest::of(&page?));
        }
        let Some(list) = last_page else { return Ok(()) };
        let sequence = Sequence::try_from(*sequences.end()).unwrap_or_default();
        let root = self.tree(&sequences)?.root();
        let header = Checkpoint { recorder: self.recorder, sequence, previous, root, list };
        self.add_checkpoint(&StoredCheckpoint { header, sequences })
    }

    /// Stores a checkpoint, in place of any that overlap or follow it. Only a rebuild can bring about such an overlap.
    pub(crate) fn add_checkpoint(
        &self,
        StoredCheckpoint { header, sequences }: &StoredCheckpoint,
    ) -> Result<(), JournalError> {
        self.write(|db| {
            db.execute("DELETE FROM checkpoints WHERE last_sequence >= ?", [sequences.start()])?;
            let values = params![sequences.end(), sequences.start(), header.digest().0.0, header.to_bytes()];
            db.execute("INSERT INTO checkpoints VALUES (?, ?, ?, ?)", values).map(drop)
        })
    }

    /// The encoded pages of the list of the commitments at `sequences`, oldest first. Pages are computed from the
    /// commitments, and are not stored.
    pub(crate) fn pages(&self, sequences: RangeInclusive<u64>) -> impl Iterator<Item = Result<Vec<u8>, JournalError>> {
        let last = *sequences.end();
        let mut earlier = None;
        sequences.step_by(ListPage::LENGTH).map(move |first| {
            let entries = self.entries(first..=last.min(first + ListPage::LENGTH as u64 - 1))?;
            let bytes = ListPage::new(earlier, entries.into_iter().map(|entry| entry.signed).collect()).to_bytes()?;
            earlier = Some(Digest::of(&bytes));
            Ok(bytes)
        })
    }

    /// The digests of every checkpoint's header and pages, which are their names in a store.
    pub(crate) fn checkpoint_files(&self) -> Result<HashSet<Digest>, JournalError> {
        let mut digests = HashSet::new();
        let mut next = 1;
        while let Some(StoredCheckpoint { header, sequences }) = self.checkpoint_at(next)? {
            next = sequences.end() + 1;
            digests.insert(header.digest());
            for page in self.pages(sequences) {
                digests.insert(Digest::of(&page?));
            }
        }
        Ok(digests)
    }

    /// The Merkle proof for the commitment at `sequence`, if a checkpoint covers it. Pass the same `cache` to
    /// successive calls to reuse a checkpoint's tree.
    pub(crate) fn proof_at(
        &self,
        sequence: u64,
        cache: &mut Option<Proofs>,
    ) -> Result<Option<CheckpointProof>, JournalError> {
        if cache.as_ref().is_none_or(|cached| !cached.checkpoint.sequences.contains(&sequence)) {
            let Some(checkpoint) = self.checkpoint_at(sequence)? else { return Ok(None) };
            *cache = Some(Proofs { tree: self.tree(&checkpoint.sequences)?, checkpoint });
        }
        Ok(cache.as_ref().map(|Proofs { checkpoint, tree }| CheckpointProof {
            header: checkpoint.header,
            proof: tree.proof((sequence - checkpoint.sequences.start()) as usize),
        }))
    }

    /// The Merkle tree over the ids of the commitments at `sequences`.
    pub(crate) fn tree(&self, sequences: &RangeInclusive<u64>) -> Result<MerkleTree, JournalError> {
        let ids: Vec<_> = self.read(|db| {
            let mut select =
                db.prepare_cached("SELECT id FROM commitments WHERE sequence BETWEEN ? AND ? ORDER BY sequence")?;
            select
                .query_map([sequences.start(), sequences.end()], |row| Ok(CommitmentId(B256::new(row.get(0)?))))?
                .collect()
        })?;
        Ok(MerkleTree::new(ids))
    }

    fn select_checkpoint(&self, clause: &str, params: impl Params) -> Result<Option<StoredCheckpoint>, JournalError> {
        let found = self.read(|db| {
            let mut select = db.prepare_cached(&format!("SELECT * FROM checkpoints {clause} LIMIT 1"))?;
            select.query_row(params, |row| Ok((row.get(1)?..=row.get(0)?, row.get::<_, Vec<u8>>(3)?))).optional()
        })?;
        found
            .map(|(sequences, bytes)| Ok(StoredCheckpoint { header: Checkpoint::from_bytes(&bytes)?, sequences }))
            .transpose()
    }
}
