//! The results of writing and reading a home's journal, and of listing what another recorder has anchored.

use std::fmt;

use alloy::primitives::{Bytes, TxHash};
use futures::{StreamExt, stream};
use reprove_protocol::{Address, ArtifactKind, Commitment, CommitmentId, Context, Countersignature, Policy};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::{content::Content, setup::InitResult};
use crate::{
    challenge::Challenger,
    history::{Gap, Record},
    home::{Home, HomeError},
    journal::{Entry, Losses, Progress, ReceiptCounts},
    ledger::LedgerError,
    store,
};

/// How many contexts a list from the chain asks the stores for at a time.
const FETCHES_AT_ONCE: usize = 16;

/// A stage that is in the journal.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct RecordResult {
    /// The id of the stage's commitment.
    pub id: CommitmentId,
}

impl From<CommitmentId> for RecordResult {
    fn from(id: CommitmentId) -> Self {
        Self { id }
    }
}

/// How many of a home's commitments have got how far, as of the last sync.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Counts {
    /// The commitments that are recorded and not yet anchored.
    pub queued: u64,
    /// The commitments that are in a block, the final ones included.
    pub anchored: u64,
    /// The commitments that are in a block which no reorganisation can undo.
    #[serde(rename = "final")]
    pub finalized: u64,
}

impl From<Progress> for Counts {
    fn from(progress: Progress) -> Self {
        Self { queued: progress.queued(), anchored: progress.anchored, finalized: progress.finalized }
    }
}

/// A home's settings, and the state of its journal.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct StatusResult {
    /// The home's settings.
    #[serde(flatten)]
    pub settings: InitResult,
    /// How many commitments are queued, anchored and final.
    #[serde(flatten)]
    pub counts: Counts,
    /// How many answers the proxy passed on and could not record.
    pub lost: u64,
    /// The answers that the proxy could not record, by cause.
    pub losses: Vec<Losses>,
    /// How many receipts the proxy has got, still waits for, and never got.
    pub receipts: ReceiptCounts,
    /// The stores that may still have files of erased stages.
    pub unpurged_stores: Vec<String>,
}

impl StatusResult {
    /// The status of `home`.
    ///
    /// # Errors
    /// If the journal cannot be read, or as [`InitResult::of`].
    pub fn of(home: &Home) -> Result<Self, HomeError> {
        let settings = InitResult::of(home)?;
        let counts = home.progress()?.into();
        let losses = home.journal()?.losses()?;
        Ok(Self {
            settings,
            counts,
            lost: losses.iter().map(|losses| losses.count).sum(),
            losses,
            receipts: home.journal()?.receipt_counts()?,
            unpurged_stores: home.unpurged_stores()?,
        })
    }
}

/// How far one commitment has got, as of the last sync.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AnchorState {
    /// The commitment is only in the journal.
    Queued,
    /// The commitment is in a block.
    Anchored,
    /// The commitment is in a block that no reorganisation can undo.
    Final,
}

impl fmt::Display for AnchorState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// One commitment in a list of a home's journal, or of what a recorder has anchored.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct LogResult {
    /// The commitment's id.
    pub id: CommitmentId,
    /// The commitment's position in the recorder's chain, from 1.
    pub sequence: u64,
    /// How far the commitment has got. A list from the chain says `anchored` also of one that is final.
    pub state: AnchorState,
    /// The name of the pipeline's run. Null if the stage is erased, or the journal was rebuilt without its context. In a
    /// list from the chain, null if the context is sealed or is not served.
    pub workflow: Option<String>,
    /// The stage's position in the run. Known whenever `workflow` is.
    pub stage: Option<u32>,
    /// When the stage was recorded. Null if the journal was rebuilt, and in a list from the chain.
    pub recorded_at: Option<u64>,
    /// Whether the stage has been erased.
    #[serde(rename = "erased")]
    pub is_erased: bool,
}

impl LogResult {
    /// What `recorder` has anchored, oldest first, and each part of its chain that cannot be read.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn anchored_by(challenger: &Challenger, recorder: Address) -> Result<(Vec<Self>, Vec<Gap>), LedgerError> {
        let ((records, gaps), history) = (challenger.list(recorder).await?, challenger.history());
        let line = async |record: Record| {
            let bytes = store::fetch(history.stores, record.digest(ArtifactKind::Context), history.limits).await;
            let context = bytes.ok().and_then(|bytes| Context::from_bytes(&bytes).ok());
            let (workflow, stage) = context.map(|context| (context.workflow, context.stage)).unzip();
            let (id, sequence) = (record.id, record.sequence().get());
            Self { id, sequence, state: AnchorState::Anchored, workflow, stage, recorded_at: None, is_erased: false }
        };
        Ok((stream::iter(records).map(line).buffered(FETCHES_AT_ONCE).collect().await, gaps))
    }

    /// `progress` is that of [`Home::progress`].
    pub fn new(entry: &Entry, progress: Progress) -> Self {
        let sequence = entry.signed.commitment.sequence.get();
        let state = if sequence <= progress.finalized {
            AnchorState::Final
        } else if sequence <= progress.anchored {
            AnchorState::Anchored
        } else {
            AnchorState::Queued
        };
        let (workflow, stage) = entry.position.clone().unzip();
        Self {
            id: entry.id,
            sequence,
            state,
            workflow,
            stage,
            recorded_at: entry.recorded_at,
            is_erased: entry.is_erased,
        }
    }
}

/// One commitment with all that the journal has on it. A sealed stage's artifacts are in the clear here. An artifact
/// that is erased, or that a rebuild could not recover, is left out.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ShowResult {
    /// The commitment as a list of the journal has it.
    #[serde(flatten)]
    pub entry: LogResult,
    /// The fields that the recorder signed.
    pub commitment: Commitment,
    /// The recorder's signature, in hexadecimal.
    #[schemars(with = "String")]
    pub signature: Bytes,
    /// The block that anchored the commitment, if a transaction from this home did.
    pub block_number: Option<u64>,
    /// The transaction that anchored the commitment, if this home sent it.
    pub tx_hash: Option<TxHash>,
    /// The witnesses' signatures.
    pub countersignatures: Vec<Countersignature>,
    /// Whether the stage is sealed, so that the commitment's digests are those of ciphertext.
    #[serde(rename = "sealed")]
    pub is_sealed: bool,
    /// The stage's input.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub input: Option<Content>,
    /// The stage's output.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<Content>,
    /// The context as it was committed, which a later release may have written.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<Context>")]
    pub context: Option<Value>,
    /// The policy as it was committed, which a later release may have written.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<Policy>")]
    pub policy: Option<Value>,
}

impl ShowResult {
    /// Reads the commitment `id` from the journal of `home`.
    ///
    /// # Errors
    /// If the journal cannot be read, or has no such commitment.
    pub fn of(home: &Home, id: CommitmentId) -> Result<Self, HomeError> {
        let journal = home.journal()?;
        let entry = journal.entry(id)?.ok_or(HomeError::UnknownCommitment(id))?;
        let commitment = entry.signed.commitment;
        let inclusion = journal.inclusion(commitment.sequence.get())?;
        let (block_number, tx_hash) = inclusion.and_then(|found| Some((found.block_number, found.tx_hash?))).unzip();
        let artifact = |kind| journal.clear_artifact(&entry, kind);
        let parse = |bytes: Vec<u8>| serde_json::from_slice(&bytes).unwrap_or_default();
        Ok(Self {
            entry: LogResult::new(&entry, home.progress()?),
            commitment,
            signature: entry.signed.signature.clone(),
            block_number,
            tx_hash,
            countersignatures: journal.countersignatures(commitment.sequence.get())?,
            is_sealed: journal.sealed_context(&entry)?.is_some(),
            input: artifact(ArtifactKind::Input)?.map(Content),
            output: artifact(ArtifactKind::Output)?.map(Content),
            context: artifact(ArtifactKind::Context)?.map(parse),
            policy: artifact(ArtifactKind::Policy)?.map(parse),
        })
    }
}

/// A bundle that has been written.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ExportResult {
    /// The commitment in the bundle.
    pub id: CommitmentId,
    /// The bundle's file.
    pub out: String,
}

impl ExportResult {
    /// The bundle of the commitment `id`, in the file `out`.
    pub fn new(id: CommitmentId, out: String) -> Self {
        Self { id, out }
    }
}
