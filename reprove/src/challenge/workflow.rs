//! Verifies a whole run: every stage of a workflow instance, and every commitment that fed one.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    pin::pin,
};

use futures::TryStreamExt;
use reprove_protocol::{Address, ArtifactKind, CommitmentId, CommittedContext, Context, Digest};

use super::{
    ChallengeError, Challenger, Defect, Requirements, Uniqueness, Verified, defect_of, opening::Access, quotes::Quotes,
    verify,
};
use crate::{
    history::{Gap, Heads, Record},
    receipt::{self, Provenance},
    redact, store,
};

const FETCHES_AT_ONCE: usize = 8;
/// A bound on what a recorder can make a challenger hold by naming parents.
const MOST_STAGES: usize = 100_000;
const MOST_PARENTS: usize = 10 * MOST_STAGES;
const MOST_HELD_BYTES: usize = 1 << 30;

/// One commitment of a workflow's run. No artifact is kept, so that a long run fits in memory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RunStage {
    /// The commitment's id.
    pub id: CommitmentId,
    /// A summary of the commitment if it verified, or else its defect.
    pub outcome: Result<Summary, Defect>,
    /// Whether the stage's input is, byte for byte, the output of one of its parents. If not, only the recorder's word
    /// links the stage to its parents, since a pipeline may change what it passes on.
    pub takes_parents_output: bool,
    /// For a model call, the parents whose whole reply is a turn of the conversation in its request.
    pub quotes: Vec<CommitmentId>,
    /// For a model call, the parents whose reply is only partly in the conversation in its request.
    pub quotes_in_part: Vec<CommitmentId>,
    /// For a model call, the parents whose reply is replaced by other content in the conversation in its request.
    pub misquotes: Vec<CommitmentId>,
    /// For a model call, how many of the model's turns in its request are not, word for word, a reply in this run.
    pub unrecorded_turns: usize,
}

/// Another name for [`RunStage`].
pub type Link = RunStage;

/// What a [`RunStage`] keeps of a [`Verified`] commitment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// The name of the stage's workflow instance.
    pub workflow: String,
    /// The stage's position in its workflow.
    pub stage: u32,
    /// As [`Context::repeat`].
    pub repeat: u32,
    /// The commitments that fed the stage.
    pub parents: Vec<CommitmentId>,
    /// The commitment's policy, in words.
    pub policy: String,
    /// If the recorder committed that the stage failed, the start of the reason.
    pub failure: Option<String>,
    /// Who checks that this is the recorder's only claim for the execution.
    pub uniqueness: Uniqueness,
    /// Whether the stage is sealed.
    pub is_sealed: bool,
    /// When the recorder was proven to have equivocated, if it was.
    pub marked_at: Option<u64>,
    /// What a verdict on the claim does not cover: see [`Verified::warnings`].
    pub warnings: BTreeSet<String>,
    /// Whether the block that anchored the commitment is final. `None` if the node does not say.
    pub is_final: Option<bool>,
    /// As [`Verified::provenance`].
    pub provenance: Option<Provenance>,
}

impl RunStage {
    /// A stage that has not been compared with its parents yet.
    fn new(id: CommitmentId, outcome: Result<Summary, Defect>) -> Self {
        Self {
            id,
            outcome,
            takes_parents_output: false,
            quotes: Vec::new(),
            quotes_in_part: Vec::new(),
            misquotes: Vec::new(),
            unrecorded_turns: 0,
        }
    }
}

impl Summary {
    fn of(claim: Verified) -> Self {
        Self {
            repeat: claim.context.repeat(),
            workflow: claim.context.workflow,
            stage: claim.context.stage,
            parents: claim.context.parents,
            policy: claim.policy.to_string(),
            failure: claim.context.failure.as_deref().map(redact::excerpt),
            uniqueness: claim.uniqueness,
            is_sealed: claim.is_sealed,
            marked_at: claim.marked_at,
            warnings: claim.warnings,
            is_final: claim.is_final,
            provenance: claim.provenance,
        }
    }
}

/// The digests of a verified stage's input and output, in the clear.
struct StageDigests {
    input: Digest,
    output: Digest,
}

impl Challenger {
    /// Searches `recorder`'s whole chain for the commitments of a workflow instance, and returns them oldest first. The
    /// result is a defect if a part of the chain cannot be read, since that part might hide a stage.
    ///
    /// A commitment whose context is not served might be a stage too, so it is included unless its retention has ended.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn find_workflow(
        &self,
        recorder: Address,
        workflow: &str,
    ) -> Result<Result<Vec<CommitmentId>, Defect>, ChallengeError> {
        let challenger = &self.for_whole_chain().pinned().await?;
        // Gives a record's sequence number and id if it may belong to the run, and the defect of a gap.
        let examine = |step: Result<Record, Gap>| async move {
            Ok::<_, ChallengeError>(match step {
                Ok(record) => {
                    Ok(challenger.may_belong(&record, workflow).await?.then(|| (record.sequence(), record.id)))
                }
                Err(gap) => Err(defect_of(gap)?),
            })
        };
        let heads = Heads::read(&challenger.ledger, recorder).await?;
        let walk = challenger.history().walk(recorder, heads).map_err(ChallengeError::from);
        let mut steps = pin!(walk.map_ok(examine).try_buffered(FETCHES_AT_ONCE));
        let mut found = BTreeSet::new();
        while let Some(step) = steps.try_next().await? {
            match step {
                Ok(stage) => found.extend(stage),
                Err(defect) => {
                    challenger.ledger.check_fresh().await?;
                    return Ok(Err(defect));
                }
            }
        }
        Ok(Ok(found.into_iter().map(|(_, id)| id).collect()))
    }

    /// Whether `record` may be a stage of `workflow`. A malformed context counts as a match, and so does one that is
    /// missing or has no key, unless its retention has ended.
    async fn may_belong(&self, record: &Record, workflow: &str) -> Result<bool, ChallengeError> {
        let may_be_its = |context: Option<Context>| context.is_none_or(|context| context.workflow == workflow);
        let fetched = store::fetch(&self.stores, record.digest(ArtifactKind::Context), self.limits).await;
        match fetched.map(|bytes| CommittedContext::from_bytes(&bytes)) {
            Ok(Ok(CommittedContext::Clear(context))) => return Ok(may_be_its(Some(*context))),
            Ok(Ok(CommittedContext::Sealed(sealed))) => {
                if let Access::Key(key) = self.access(record, &sealed, None).await? {
                    let opened = key.decrypt(sealed.ciphertext()).ok();
                    return Ok(may_be_its(opened.and_then(|bytes| Context::from_bytes(&bytes).ok())));
                }
            }
            Ok(Err(_)) => return Ok(true),
            Err(_) => {}
        }
        Ok(match verify::read(self.verify_record(record).await)? {
            Ok(verified) => verified.context.workflow == workflow,
            Err(defect) if defect.is_excused() => {
                tracing::warn!(
                    "{} may belong to the run: its context is not served or has no key, and its retention has ended",
                    record.id
                );
                false
            }
            Err(_) => true,
        })
    }

    /// Verifies `stages`, and then each commitment that they name as a parent, back to the first.
    ///
    /// # Errors
    /// As [`Self::verify`].
    pub async fn verify_run(&self, stages: &[CommitmentId]) -> Result<Vec<RunStage>, ChallengeError> {
        let for_stages = self.pinned().await?;
        // What fed a run may be another node's work, under a policy of its own.
        let for_ancestors = Self {
            required: Requirements { min_retention: self.required.min_retention, ..Requirements::default() },
            likely_recorder: self.required.recorder.or(self.likely_recorder),
            receipts: None,
            ..for_stages.clone()
        };
        // `stages`, and then their ancestors as they are discovered. `run` has one entry for each that is done.
        let mut queue = Vec::new();
        let mut queued = HashSet::new();
        for &id in stages {
            // An id that is listed twice would look like a second claim on its own execution.
            if queued.insert(id) {
                queue.push(id);
            }
        }
        let own_stages = queue.len();
        let mut run = Vec::new();
        let mut digests = BTreeMap::new();
        let mut parent_count = 0;
        let mut quotes = Quotes::default();
        let (mut by_execution, mut by_call) = (HashMap::new(), HashMap::new());
        while let Some(&id) = queue.get(run.len()) {
            let challenger = if run.len() < own_stages { &for_stages } else { &for_ancestors };
            let mut checked = challenger.verify(id).await?;
            if let Ok(claim) = &checked {
                let execution = (claim.commitment.recorder, claim.in_the_clear.execution_id);
                if let Some((other, other_execution)) =
                    by_execution.insert(execution, (id, claim.commitment.execution_id))
                {
                    checked = Err(Defect::Invalid(if other_execution == claim.commitment.execution_id {
                        format!("it has the execution id of {other}; `reprove dispute fork {other} {id}` proves that")
                    } else {
                        second_sealed_claim(other)
                    }));
                }
            }
            let call = checked.as_ref().ok().and_then(|claim| claim.provenance.as_ref()).map(|receipt| receipt.call);
            if let Some(other) = call.and_then(|call| by_call.insert(call, id)) {
                checked = Err(Defect::Invalid(receipt::second_use(other)));
            }
            if let Ok(claim) = &checked {
                quotes.add(claim);
                let commitment = &claim.in_the_clear;
                digests.insert(id, StageDigests { input: commitment.input_digest, output: commitment.output_digest });
                parent_count += claim.context.parents.len();
                for &parent in &claim.context.parents {
                    if queued.insert(parent) {
                        queue.push(parent);
                    }
                }
            }
            if queue.len() > MOST_STAGES || parent_count > MOST_PARENTS || quotes.held_bytes > MOST_HELD_BYTES {
                return Err(ChallengeError::RunTooLong(MOST_STAGES));
            }
            run.push(RunStage::new(id, checked.map(Summary::of)));
        }
        note_outputs_taken(&mut run, &digests);
        quotes.note_in(&mut run);
        if run.iter().any(|stage| stage.outcome.is_err()) {
            for_stages.ledger.check_fresh().await?;
        }
        Ok(run)
    }
}

/// Why a commitment is invalid if it claims the same execution as `other`, and sealing hides that from the contracts.
pub(crate) fn second_sealed_claim(other: CommitmentId) -> String {
    format!("it is a second claim on the execution of {other}: opened, both have one workflow, stage and input")
}

/// Sets [`RunStage::takes_parents_output`] on each verified stage.
fn note_outputs_taken(run: &mut [RunStage], digests: &BTreeMap<CommitmentId, StageDigests>) {
    for stage in run {
        let (Ok(summary), Some(own)) = (&stage.outcome, digests.get(&stage.id)) else { continue };
        let mut parents = summary.parents.iter().filter_map(|parent| digests.get(parent));
        stage.takes_parents_output = parents.any(|parent| parent.output == own.input);
    }
}
