//! Brings the stores and the chain up to date with a journal.
//!
//! Sync works in rounds, and keeps all that it must remember in the journal. A round reads the recorder's head, the
//! demands and the payer's nonce at one block, and makes the journal agree with them. The sender then fills the payer's
//! next nonces with the answers and commitments that are still due. A crash, a lost reply, a reorganisation and another
//! relayer are therefore all one case: the next round starts from what the chain says. The stores are filled while the
//! rounds go on, so that a store which hangs holds up no answer.

mod answer;
mod publish;
mod rebuild;
mod reconcile;
mod restore;
mod rounds;
mod runs;
mod witnesses;

use std::time::Duration;

use alloy::primitives::B256;
pub use rebuild::Recovery;
pub(crate) use rebuild::rebuild;
use reprove_protocol::{Address, CommitmentId, DemandId, Digest, Domain, Sequence};
pub use runs::Anchoring;
pub(crate) use witnesses::collect_countersignatures;

use self::{answer::Answers, rounds::Rounds};
use crate::{
    history::Gap,
    journal::{Journal, JournalError, Progress},
    key::{Key, KeyError},
    ledger::{Ledger, LedgerError, MAX_FEE_PER_GAS, MAX_HEAD_AGE},
    recorder::{RecordError, Recorder},
    store::{Store, StoreError},
    witness::ClientError,
};

/// Why a sync stopped. What was queued is still queued.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum SyncError {
    #[error(
        "the chain's head for this recorder is {head} at sequence {sequence}, which this journal does not have. \
         Another journal has used the same key, and anchoring from this one would sign a second branch. \
         If this one is only a backup with nothing recorded since, a sync that rebuilds catches it up. \
         Otherwise keep using the other, and record this one's queue again in a new home with a new key"
    )]
    ForeignHead { head: B256, sequence: Sequence },
    #[error("the journal is signed for the {journal}, and the node serves the {node}")]
    OtherDomain { journal: Domain, node: Domain },
    #[error("nothing advanced for {}: {cause}; run sync again to go on", humantime::format_duration(*waited))]
    Stalled { waited: Duration, cause: String },
    #[error("transactions for sequence {0} are mined and fail although they simulate well; stopping to save the fees")]
    KeepsFailing(u64),
    #[error("answers to the demand {0} are mined and fail although they simulate well; answer that demand by hand")]
    AnswerKeepsFailing(DemandId),
    #[error("{0} has transactions that are not mined yet; rebuild the journal once they are")]
    InFlight(Address),
    #[error("no store can take the artifact {}: {refusal}; add a store that can", digest.hex())]
    Unpublishable { digest: Digest, refusal: StoreError },
    #[error("the journal cannot be rebuilt: {0}")]
    Gap(#[from] Gap),
    #[error("the journal cannot be rebuilt without what its witnesses hold, or it might sign a second branch: {0}")]
    Witness(#[from] ClientError),
    #[error(
        "the journal cannot be rebuilt: {0} is sealed, and this home records in the clear; make a sealed home with the old one's identity"
    )]
    SealedChain(CommitmentId),
    #[error(
        "the journal cannot be rebuilt: {0} was sealed for another identity than this home's; make a home with the old one's identity, or if that is lost, with a new key"
    )]
    OtherIdentity(CommitmentId),
    #[error(transparent)]
    Record(#[from] RecordError),
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Journal(#[from] JournalError),
    #[error(transparent)]
    Ledger(#[from] LedgerError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// How a sync spends time and money.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SyncOptions {
    /// The most transactions in flight. Batch mode has at most four in any case, and checkpoint mode one.
    pub window: u64,
    /// The most that is ever offered for a unit of gas, in wei.
    pub max_fee_per_gas: u64,
    /// How long nothing may be mined before the waiting transactions are replaced with dearer ones.
    pub bump_after: Duration,
    /// How long nothing may advance before the sync gives up.
    pub give_up_after: Duration,
    /// Whether to wait until the blocks are final, and not only mined.
    pub wait_for_finality: bool,
    /// How old the node's newest block may be. See [`Ledger::max_head_age`].
    pub max_head_age: Duration,
}

impl Default for SyncOptions {
    fn default() -> Self {
        Self {
            // geth's pool guarantees 16 pending transactions an account, and queues up to 64.
            window: 64,
            max_fee_per_gas: MAX_FEE_PER_GAS,
            bump_after: Duration::from_secs(60),
            give_up_after: Duration::from_secs(30 * 60),
            wait_for_finality: false,
            max_head_age: MAX_HEAD_AGE,
        }
    }
}

/// Anchors one journal's queue.
#[derive(Clone, Copy, Debug)]
pub struct Syncer<'a> {
    /// The journal whose commitments are anchored.
    pub journal: &'a Journal,
    /// The contracts in which the commitments are anchored.
    pub ledger: &'a Ledger,
    /// Whether commitments are anchored one by one, in batches or by checkpoints.
    pub anchoring: Anchoring<'a>,
    /// Who sends and pays: the recorder, or any other account.
    pub payer: &'a Key,
    /// The stores to publish to. Each store gets a commitment's artifacts before the chain gets the commitment.
    pub stores: &'a [Store],
    /// The sync's limits on time and fees.
    pub options: SyncOptions,
}

impl Syncer<'_> {
    /// Publishes and anchors all that the journal holds now, and gives `observe` the progress after each round.
    ///
    /// The sync may be dropped or killed at any point, and run again.
    ///
    /// # Errors
    /// If the chain or a store fails for more than a moment, the payer cannot pay, or the chain has a head that the
    /// journal does not know.
    pub async fn run(&self, observe: impl FnMut(Progress) + Send) -> Result<Progress, SyncError> {
        let goal = self.journal.progress()?.recorded;
        let (progress, _) = self.run_with(goal, None, observe).await?;
        Ok(progress)
    }

    /// As [`Self::run`], for the commitments up to `goal`, or for all if that is `None`. Also answers every open
    /// demand, before all else, and returns the ids of the demands that it answered. `recorder` is called only when a
    /// failure has to be committed.
    pub(crate) async fn answer_and_run(
        &self,
        goal: Option<u64>,
        recorder: &(dyn Fn() -> Option<Recorder> + Sync),
        observe: impl FnMut(Progress) + Send,
    ) -> Result<Vec<DemandId>, SyncError> {
        let goal = goal.unwrap_or(self.journal.progress()?.recorded);
        let (_, answered) = self.run_with(goal, Some(Answers::new(recorder)), observe).await?;
        Ok(answered)
    }

    async fn run_with(
        &self,
        goal: u64,
        answers: Option<Answers<'_>>,
        observe: impl FnMut(Progress) + Send,
    ) -> Result<(Progress, Vec<DemandId>), SyncError> {
        if self.journal.domain() != self.ledger.domain() {
            return Err(SyncError::OtherDomain { journal: self.journal.domain(), node: self.ledger.domain() });
        }
        let mut ledger = self.ledger.clone().with_patience(self.options.give_up_after);
        ledger.max_head_age = self.options.max_head_age;
        let mut rounds = Rounds::new(Syncer { ledger: &ledger, ..*self }, goal, answers);
        let progress = rounds.run(observe).await?;
        Ok((progress, rounds.answered()))
    }
}
