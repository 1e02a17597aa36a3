//! The checkpoints in a journal. They form one chain, as the commitments do, and each is fixed before it is sent. So a
//! reorganisation anchors the same ones again, and a proof that was handed out stays good.

use std::ops::RangeInclusive;

use alloy::primitives::B256;
use reprove_protocol::{Checkpoint, CheckpointProof, CommitmentId, Digest, ListPage, MerkleTree, Sequence};
use rusqlite::{OptionalExtension, Params, params};

use super::{Journal, JournalError};

/// A checkpoint and the commitments that it covers.
#[derive(Clone, Debug)]
pub(crate) struct Sealed {
    pub(crate) header: Checkpoint,
    pub(crate) sequences: RangeInclusive<u64>,
}

/// The tree of one checkpoint, kept between proofs from it.
pub(crate) struct Proofs {
    sealed: Sealed,
    tree: MerkleTree,
}

impl Journal {
    /// The checkpoint that covers `sequence`.
    pub(crate) fn checkpoint_at(&self, sequence: u64) -> Result<Option<Sealed>, JournalError> {
        self.select_checkpoint("WHERE last_sequence >= ? ORDER BY last_sequence", [sequence])
    }

    pub(crate) fn checkpoint_named(&self, digest: Digest) -> Result<Option<Sealed>, JournalError> {
        self.select_checkpoint("WHERE digest = ?", [digest.0.as_slice()])
    }

    /// Makes a checkpoint of the commitments after the last one up to `through`, or of as many as one can hold.
    pub(crate) fn seal(&self, through: u64) -> Result<(), JournalError> {
        let last = self.select_checkpoint("ORDER BY last_sequence DESC", [])?;
        let (previous, sealed) = last.map(|last| (last.header.digest(), *last.sequences.end())).unwrap_or_default();
        let sequences = sealed + 1..=through.min(sealed + Checkpoint::MOST_COMMITMENTS as u64);
        let Some(list) =
            self.pages(sequences.clone()).try_fold(None, |_, page| page.map(|bytes| Some(Digest::of(&bytes))))?
        else {
            return Ok(());
        };
        let (sequence, root) =
            (Sequence::try_from(*sequences.end()).unwrap_or_default(), self.tree(&sequences)?.root());
        self.add_checkpoint(&Sealed {
            header: Checkpoint { recorder: self.recorder, sequence, previous, root, list },
            sequences,
        })
    }

    /// It replaces any that it overlaps, which only a rebuild can bring about.
    pub(crate) fn add_checkpoint(&self, Sealed { header, sequences }: &Sealed) -> Result<(), JournalError> {
        self.write(|db| {
            db.execute("DELETE FROM checkpoints WHERE last_sequence >= ?", [sequences.start()])?;
            let values = params![sequences.end(), sequences.start(), header.digest().0.0, header.to_bytes()];
            db.execute("INSERT INTO checkpoints VALUES (?, ?, ?, ?)", values).map(drop)
        })
    }

    /// The pages of the list of `sequences`, oldest first. They follow from the commitments, and so are not stored.
    pub(crate) fn pages(&self, sequences: RangeInclusive<u64>) -> impl Iterator<Item = Result<Vec<u8>, JournalError>> {
        let (last, mut earlier) = (*sequences.end(), None);
        sequences.step_by(ListPage::LENGTH).map(move |first| {
            let entries = self.entries(first..=last.min(first + ListPage::LENGTH as u64 - 1))?;
            let bytes = ListPage::new(earlier, entries.into_iter().map(|entry| entry.signed).collect()).to_bytes()?;
            earlier = Some(Digest::of(&bytes));
            Ok(bytes)
        })
    }

    /// The proof for the commitment at `sequence`, if a checkpoint covers it.
    pub(crate) fn proof_at(
        &self,
        sequence: u64,
        kept: &mut Option<Proofs>,
    ) -> Result<Option<CheckpointProof>, JournalError> {
        if kept.as_ref().is_none_or(|kept| !kept.sealed.sequences.contains(&sequence)) {
            let Some(sealed) = self.checkpoint_at(sequence)? else { return Ok(None) };
            *kept = Some(Proofs { tree: self.tree(&sealed.sequences)?, sealed });
        }
        Ok(kept.as_ref().map(|Proofs { sealed, tree }| CheckpointProof {
            header: sealed.header,
            proof: tree.proof((sequence - sealed.sequences.start()) as usize),
        }))
    }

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

    fn select_checkpoint(&self, clause: &str, params: impl Params) -> Result<Option<Sealed>, JournalError> {
        let found = self.read(|db| {
            let mut select = db.prepare_cached(&format!("SELECT * FROM checkpoints {clause} LIMIT 1"))?;
            select.query_row(params, |row| Ok((row.get(1)?..=row.get(0)?, row.get::<_, Vec<u8>>(3)?))).optional()
        })?;
        found.map(|(sequences, bytes)| Ok(Sealed { header: Checkpoint::from_bytes(&bytes)?, sequences })).transpose()
    }
}
