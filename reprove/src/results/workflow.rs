//! The result of verifying a whole run of a pipeline.

use std::collections::BTreeSet;

use reprove_protocol::{Address, CommitmentId};
use schemars::JsonSchema;
use serde::Serialize;

use super::{commitment::block_read_by, defect::DefectDetails};
use crate::{
    audit::Standing,
    challenge::{ChallengeError, Challenger, RunStage, Uniqueness},
    ledger::Viewpoint,
    receipt::Provenance,
};

/// Whether every stage of a run verifies, with all the commitments that fed the stages. Nothing is re-executed.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct WorkflowResult {
    /// The gravest verdict of any stage.
    #[schemars(extend("enum" = ["verified", "unavailable", "invalid"]))]
    pub verdict: Standing,
    /// The name of the run.
    pub workflow: String,
    /// Why the run's stages could not be listed. Set only if a part of the recorder's chain cannot be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The run's own commitments, oldest first, and then the commitments that fed them.
    pub stages: Vec<WorkflowStage>,
    /// The block at which the chain was read.
    pub block: Viewpoint,
    /// Whether the verdict on every stage rests on a final block. Null if the node does not say.
    #[serde(rename = "final")]
    pub is_final: Option<bool>,
}

/// One commitment of a run.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum WorkflowStage {
    /// The commitment passed every check.
    Verified(VerifiedStage),
    /// The commitment failed a check.
    Defective(DefectDetails),
}

/// A verified commitment of a run, and how the commitment is tied to the ones that fed it.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct VerifiedStage {
    /// Always `verified`.
    #[schemars(extend("enum" = ["verified"]))]
    pub verdict: Standing,
    /// The commitment's id.
    pub id: CommitmentId,
    /// The name of the run that the commitment belongs to. A stage may be fed from another run.
    pub workflow: String,
    /// The stage's position in that run.
    pub stage: u32,
    /// How many times the stage had run on the same input in that run before. Each such run has its own commitment.
    pub repeat: u32,
    /// The commitment's policy in words.
    pub policy_text: String,
    /// The start of why the stage gave no output, if the recorder committed a failure.
    pub failure: Option<String>,
    /// What rules out a second claim on the same execution.
    pub uniqueness: Uniqueness,
    /// Whether the stage is sealed, and was opened.
    #[serde(rename = "sealed")]
    pub is_sealed: bool,
    /// When the recorder was proven to have signed two branches, if it was.
    pub marked_at: Option<u64>,
    /// The commitments that fed the stage, as the recorder says.
    pub parents: Vec<CommitmentId>,
    /// Whether the stage's input is, byte for byte, the output of one of its parents.
    pub takes_parents_output: bool,
    /// For a model call, the parents whose whole reply is in the conversation that the request carries.
    pub quotes: Vec<CommitmentId>,
    /// For a model call, the parents whose reply is only partly in the request's conversation.
    pub quotes_in_part: Vec<CommitmentId>,
    /// For a model call, the parents in whose place the request's conversation has other content.
    pub misquotes: Vec<CommitmentId>,
    /// For a model call, how many of the model's turns in the request's conversation are no reply in this run.
    pub unrecorded_turns: usize,
    /// What the stage's receipt proves. Null unless a receipt was required.
    pub receipt: Option<Box<Provenance>>,
    /// What the verdict does not cover.
    pub warnings: BTreeSet<String>,
}

impl WorkflowResult {
    /// Searches the whole chain of `recorder` for the run named `workflow`, and verifies the run. A stage that is
    /// not anchored yet is not found. A recorder that checks its own run passes its journal's ids to [`Self::of_stages`].
    ///
    /// # Errors
    /// As [`Self::of_stages`].
    pub async fn of_recorder(
        challenger: &Challenger,
        recorder: Address,
        workflow: &str,
    ) -> Result<Self, ChallengeError> {
        let challenger = challenger.pinned().await?;
        let defect = match challenger.find_workflow(recorder, workflow).await? {
            Ok(stages) => return Self::of_stages(&challenger, workflow, &stages).await,
            Err(defect) => defect,
        };
        let block = block_read_by(&challenger).await?;
        Ok(Self {
            verdict: defect.verdict().into(),
            workflow: workflow.to_owned(),
            reason: Some(defect.to_string()),
            stages: Vec::new(),
            block,
            is_final: block.is_final,
        })
    }

    /// Verifies `stages`, which the caller knows to be the run named `workflow`, and all that fed them.
    ///
    /// # Errors
    /// If there are no stages, or as [`Challenger::verify_run`].
    pub async fn of_stages(
        challenger: &Challenger,
        workflow: &str,
        stages: &[CommitmentId],
    ) -> Result<Self, ChallengeError> {
        let challenger = challenger.pinned().await?;
        if stages.is_empty() {
            // A stalled node is the likelier cause, and the better thing to report.
            challenger.ledger().check_fresh().await?;
            return Err(ChallengeError::UnknownWorkflow(workflow.to_owned()));
        }
        let run = challenger.verify_run(stages).await?;
        let block = block_read_by(&challenger).await?;
        // Unknown sorts before "not final", and that before "final", so the least is the weakest.
        let finality =
            run.iter().map(|stage| stage.outcome.as_ref().map_or(block.is_final, |summary| summary.is_final));
        let is_final = finality.min().flatten();
        let stages: Vec<WorkflowStage> = run.into_iter().map(WorkflowStage::from).collect();
        let verdict = stages.iter().map(WorkflowStage::verdict).fold(Standing::Verified, Standing::max);
        Ok(Self { verdict, workflow: workflow.to_owned(), reason: None, stages, block, is_final })
    }
}

impl WorkflowStage {
    /// `verified`, `unavailable` or `invalid`.
    pub fn verdict(&self) -> Standing {
        match self {
            Self::Verified(stage) => stage.verdict,
            Self::Defective(defect) => defect.verdict,
        }
    }
}

impl From<RunStage> for WorkflowStage {
    fn from(stage: RunStage) -> Self {
        let summary = match stage.outcome {
            Ok(summary) => summary,
            Err(defect) => return Self::Defective(DefectDetails::new(stage.id, &defect)),
        };
        Self::Verified(VerifiedStage {
            verdict: Standing::Verified,
            id: stage.id,
            workflow: summary.workflow,
            stage: summary.stage,
            repeat: summary.repeat,
            policy_text: summary.policy,
            failure: summary.failure,
            uniqueness: summary.uniqueness,
            is_sealed: summary.is_sealed,
            marked_at: summary.marked_at,
            parents: summary.parents,
            takes_parents_output: stage.takes_parents_output,
            quotes: stage.quotes,
            quotes_in_part: stage.quotes_in_part,
            misquotes: stage.misquotes,
            unrecorded_turns: stage.unrecorded_turns,
            receipt: summary.provenance.map(Box::new),
            warnings: summary.warnings,
        })
    }
}
