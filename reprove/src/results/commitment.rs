//! The results of verifying and of challenging one commitment.

use std::collections::{BTreeMap, BTreeSet};

use reprove_protocol::{Address, ArtifactKind, CommitmentId, Context, Digest, Metric, Policy, Seeding};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Answers, content::Content, defect::DefectDetails, judge::Score};
use crate::{
    audit::Standing,
    challenge::{
        Basis, ChallengeError, Challenger, Defect, Inspected, Judgement, Likelihood, Ruling, Target, Uniqueness,
        Unopened, Verified,
    },
    executor::{Executor, Origin},
    ledger::{LedgerError, Viewpoint},
    receipt::Provenance,
};

/// Whether a commitment is anchored and its artifacts are the committed ones. Nothing is re-executed.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum VerifyResult {
    /// The commitment passed every check.
    Verified(Box<VerifiedCommitment>),
    /// The commitment is sealed, no key in hand opens it, and it passed every check that takes no key.
    Unopened(Box<UnopenedCommitment>),
    /// The commitment failed a check.
    Defective(Box<DefectiveCommitment>),
}

/// Whether a commitment verifies, and its stage plausibly gives the committed output.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum ChallengeResult {
    /// The commitment verified, and its stage was re-executed.
    Judged(Box<JudgedCommitment>),
    /// The commitment failed a check, so nothing was re-executed.
    Defective(Box<DefectiveCommitment>),
}

/// An anchored commitment whose four artifacts were fetched and agree with it.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct VerifiedCommitment {
    /// `verified`, or after a challenge `reproduced` or `diverged`.
    #[schemars(extend("enum" = ["verified", "reproduced", "diverged"]))]
    pub verdict: Standing,
    /// The commitment's id.
    pub id: CommitmentId,
    /// The account that signed the commitment.
    pub recorder: Address,
    /// The commitment's position in the recorder's chain, from 1.
    pub sequence: u64,
    /// The time of the block that anchored the commitment.
    pub anchored_at: u64,
    /// Whether the block that anchored the commitment is final. Null if the node does not say.
    #[serde(rename = "final")]
    pub is_final: Option<bool>,
    /// The block at which the chain was read.
    pub block: Viewpoint,
    /// The name of the pipeline's run.
    pub workflow: String,
    /// The stage's position in the run.
    pub stage: u32,
    /// The committed context.
    pub context: Context,
    /// The committed policy.
    pub policy: Policy,
    /// The stage's seed and where it comes from. Null unless the policy is seeded.
    pub seed: Option<Seeding>,
    /// Whether the stage is sealed, and was opened.
    #[serde(rename = "sealed")]
    pub is_sealed: bool,
    /// The SHA-256 of the stage's input, in the clear.
    pub input_digest: Digest,
    /// The SHA-256 of the stage's output, in the clear.
    pub output_digest: Digest,
    /// What rules out a second claim on the same execution.
    pub uniqueness: Uniqueness,
    /// The witnesses whose countersignatures were found and checked.
    pub witnesses: BTreeSet<Address>,
    /// When the recorder was proven to have signed two branches, if it was.
    pub marked_at: Option<u64>,
    /// The account that issued the stage's ticket, if the stage has one.
    pub dispatcher: Option<Address>,
    /// Whether the commitment was anchored after its ticket's deadline. Null without a ticket.
    #[serde(rename = "late")]
    pub is_late: Option<bool>,
    /// What the commitment's receipt proves. Null unless a receipt was required.
    pub receipt: Option<Provenance>,
    /// Why the stage gave no output, if the recorder committed a failure.
    pub failure: Option<String>,
    /// What the verdict does not cover, and reasons to doubt the verdict.
    pub warnings: BTreeSet<String>,
    /// The stage's input. It is not in the JSON.
    #[serde(skip)]
    pub input: Vec<u8>,
    /// What the policy compares of the stage's output. Only a challenge has it in the JSON.
    #[serde(skip)]
    pub claim: Vec<u8>,
}

/// A sealed commitment that is anchored, and whose ciphertexts and wrapped key are served. Nothing is known of what the
/// ciphertexts hold.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct UnopenedCommitment {
    /// Always `verified`.
    #[schemars(extend("enum" = ["verified"]))]
    pub verdict: Standing,
    /// The commitment's id.
    pub id: CommitmentId,
    /// Always true.
    #[serde(rename = "sealed")]
    pub is_sealed: bool,
    /// Always true. The result for a stage that was opened does not have this field.
    #[serde(rename = "unopened")]
    pub is_unopened: bool,
    /// The account that signed the commitment.
    pub recorder: Address,
    /// The commitment's position in the recorder's chain, from 1.
    pub sequence: u64,
    /// The time of the block that anchored the commitment.
    pub anchored_at: u64,
    /// Whether the block that anchored the commitment is final. Null if the node does not say.
    #[serde(rename = "final")]
    pub is_final: Option<bool>,
    /// The block at which the chain was read.
    pub block: Viewpoint,
    /// Always `audit`: only a reader's audit can rule out a second claim on a sealed execution.
    pub uniqueness: Uniqueness,
    /// The witnesses whose countersignatures were found and checked.
    pub witnesses: BTreeSet<Address>,
    /// When the recorder was proven to have signed two branches, if it was.
    pub marked_at: Option<u64>,
    /// The public half of the stage's own key.
    pub recipient: String,
    /// The length in bytes of each artifact as it is committed, which is encrypted.
    pub sizes: BTreeMap<ArtifactKind, usize>,
    /// For how long after the anchor the recorder says that it must serve the stage.
    pub retention_seconds: u64,
}

/// A verified commitment, held against re-executions of its stage.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct JudgedCommitment {
    /// The commitment, with the challenge's verdict and warnings.
    #[serde(flatten)]
    pub commitment: VerifiedCommitment,
    /// What the policy compares of the committed output: all of it, or the answer in a model's reply.
    pub claim: Content,
    /// The re-executions that the rule read.
    pub samples: Vec<Sample>,
    /// Whether the re-executions were live or replayed from a file.
    pub origin: Origin,
    /// The kind of test that the verdict rests on.
    pub basis: Basis,
    /// How many times the stage or its model was run, checks of the challenger's own server included.
    pub calls: usize,
    /// The figures behind the verdict.
    #[serde(flatten)]
    pub score: Score,
    /// The figures of the likelihood test. Null under any other test.
    pub likelihood: Option<Likelihood>,
}

/// One re-execution of a stage.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Sample {
    /// What the policy compares of the re-execution's output.
    pub output: Content,
    /// The distance from the claim under the policy's metric.
    pub distance: f64,
    /// The model that answered, as the model named itself.
    pub model: Option<String>,
}

/// A commitment that failed a check before any re-execution.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct DefectiveCommitment {
    /// What is wrong with the commitment.
    #[serde(flatten)]
    pub defect: DefectDetails,
    /// The block at which the chain was read.
    pub block: Viewpoint,
    /// Whether that block is final. Null if the node does not say.
    #[serde(rename = "final")]
    pub is_final: Option<bool>,
}

impl VerifyResult {
    /// Verifies `target`. A sealed stage need not open, unless the challenger requires something of its plaintext.
    ///
    /// # Errors
    /// As [`Challenger::verify`]. An error says nothing of the recorder.
    pub async fn of(challenger: &Challenger, target: &Target) -> Result<Self, ChallengeError> {
        let challenger = challenger.pinned().await?;
        let checked = challenger.inspect(target).await?;
        let block = block_read_by(&challenger).await?;
        Ok(match checked {
            Ok(Inspected::Unopened(sealed)) if !challenger.needs_plaintext() => {
                Self::Unopened(Box::new(UnopenedCommitment::new(*sealed, block)))
            }
            Ok(inspected) => Self::Verified(Box::new(VerifiedCommitment::new(inspected.read()?, block))),
            Err(defect) => Self::Defective(Box::new(DefectiveCommitment::new(target.id(), &defect, block))),
        })
    }

    /// `verified`, `unavailable` or `invalid`.
    pub fn verdict(&self) -> Standing {
        match self {
            Self::Verified(commitment) => commitment.verdict,
            Self::Unopened(commitment) => commitment.verdict,
            Self::Defective(commitment) => commitment.defect.verdict,
        }
    }
}

impl ChallengeResult {
    /// Verifies `target`, re-executes its stage with `executor`, and applies its policy.
    ///
    /// # Errors
    /// As [`Challenger::verify`] and [`Challenger::judge`]. An error says nothing of the recorder.
    pub async fn of(challenger: &Challenger, target: &Target, executor: &dyn Executor) -> Result<Self, ChallengeError> {
        let challenger = challenger.pinned().await?;
        let checked = challenger.verify_target(target).await?;
        let block = block_read_by(&challenger).await?;
        Ok(match checked {
            Ok(claim) => Self::Judged(Box::new(JudgedCommitment::new(challenger.judge(claim, executor).await?, block))),
            Err(defect) => Self::Defective(Box::new(DefectiveCommitment::new(target.id(), &defect, block))),
        })
    }

    /// `reproduced`, `diverged`, `unavailable` or `invalid`.
    pub fn verdict(&self) -> Standing {
        match self {
            Self::Judged(judged) => judged.commitment.verdict,
            Self::Defective(commitment) => commitment.defect.verdict,
        }
    }
}

/// The block at which `challenger` has read the chain. An old block gives a warning, since a mark may have come after it.
pub(super) async fn block_read_by(challenger: &Challenger) -> Result<Viewpoint, LedgerError> {
    if let Err(stale) = challenger.ledger().check_fresh().await {
        tracing::warn!("{stale}");
    }
    challenger.ledger().viewpoint().await
}

impl VerifiedCommitment {
    fn new(verified: Verified, block: Viewpoint) -> Self {
        let Verified { commitment, context, anchored_at, .. } = verified;
        let terms = context.ticket.as_ref().map(|ticket| &ticket.terms);
        Self {
            verdict: Standing::Verified,
            id: verified.id,
            recorder: commitment.recorder,
            sequence: commitment.sequence.get(),
            anchored_at,
            is_final: verified.is_final,
            block,
            workflow: context.workflow.clone(),
            stage: context.stage,
            policy: verified.policy,
            seed: verified.seed,
            is_sealed: verified.is_sealed,
            input_digest: verified.in_the_clear.input_digest,
            output_digest: verified.in_the_clear.output_digest,
            uniqueness: verified.uniqueness,
            witnesses: verified.witnesses,
            marked_at: verified.marked_at,
            dispatcher: terms.map(|terms| terms.dispatcher),
            is_late: terms.map(|terms| anchored_at > terms.deadline),
            receipt: verified.provenance,
            failure: context.failure.clone(),
            warnings: verified.warnings,
            input: verified.artifacts.input,
            claim: verified.claim,
            context,
        }
    }
}

impl UnopenedCommitment {
    fn new(sealed: Unopened, block: Viewpoint) -> Self {
        Self {
            verdict: Standing::Verified,
            id: sealed.id,
            is_sealed: true,
            is_unopened: true,
            recorder: sealed.commitment.recorder,
            sequence: sealed.commitment.sequence.get(),
            anchored_at: sealed.anchored_at,
            is_final: sealed.is_final,
            block,
            uniqueness: Uniqueness::Audit,
            witnesses: sealed.witnesses,
            marked_at: sealed.marked_at,
            recipient: sealed.context.recipient,
            sizes: ArtifactKind::ALL.into_iter().zip(sealed.sizes).collect(),
            retention_seconds: sealed.context.retention_seconds,
        }
    }
}

impl JudgedCommitment {
    /// The claim beside its re-executions, for a person to read.
    pub fn answers(&self) -> Answers {
        let VerifiedCommitment { policy, input, claim, .. } = &self.commitment;
        let samples = self.samples.iter().map(|sample| &sample.output.0[..]);
        let mut signs = self.score.evidence.clone();
        if policy.metric == Metric::FACTS {
            // Version 1 of the score names stems, which are not the claim's own words.
            signs.iter_mut().for_each(|sign| sign.tokens.clear());
        }
        let mut answers = Answers::of(policy.environment.api, input, claim, samples, &signs);
        answers.signs.extend(self.likelihood.iter().flat_map(Likelihood::signs));
        answers
    }

    fn new(Judgement { claim, origin, ruling }: Judgement, block: Viewpoint) -> Self {
        let score = Score::from(&ruling);
        let verdict = ruling.verdict().into();
        let commitment =
            VerifiedCommitment { verdict, warnings: ruling.warnings, ..VerifiedCommitment::new(claim, block) };
        let samples = ruling.samples.into_iter().zip(ruling.distances.to_claim()).map(|(sample, distance)| Sample {
            output: Content(sample.output),
            distance: distance.to_f64(),
            model: sample.model,
        });
        let claim = Content(commitment.claim.clone());
        let Ruling { basis, calls, likelihood, .. } = ruling;
        Self { claim, commitment, samples: samples.collect(), origin, basis, calls, score, likelihood }
    }
}

impl DefectiveCommitment {
    fn new(id: CommitmentId, defect: &Defect, block: Viewpoint) -> Self {
        Self { defect: DefectDetails::new(id, defect), block, is_final: block.is_final }
    }
}
