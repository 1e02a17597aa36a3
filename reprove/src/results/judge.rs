//! The result of applying a policy to a claim and samples in hand, with no chain.

use std::collections::BTreeSet;

use reprove_protocol::{Policy, facts::Evidence};
use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    audit::Standing,
    challenge::{ChallengeError, Ruling},
    claim::Claim,
    executor::{Execution, InHand, Job, Origin},
    metric::Meter,
};

/// The figures by which a policy's rule decided on a claim.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Score {
    /// How far the claim is from its re-executions. Under the rank test, how many of them are less odd than the claim.
    /// Under the likelihood test, 1 minus the p-value.
    pub score: f64,
    /// The highest score that the rule accepts.
    pub threshold: f64,
    /// How many re-executions the rule read.
    pub samples_used: usize,
    /// Evidence against the recorder, which can be multiplied over claims. Its mean is at most 1 for honest claims.
    pub e_value: f64,
    /// The signs of forgery behind the score. Only the facts metric gives any.
    pub evidence: Vec<Evidence>,
}

impl From<&Ruling> for Score {
    fn from(ruling: &Ruling) -> Self {
        Self {
            score: ruling.decision.score.to_f64(),
            threshold: ruling.decision.threshold.to_f64(),
            samples_used: ruling.samples.len(),
            e_value: ruling.e_value.to_f64(),
            evidence: ruling.evidence.clone(),
        }
    }
}

/// What a policy makes of one claim, given samples of the stage.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum JudgeResult {
    /// The policy's rule was applied.
    #[non_exhaustive]
    Judged {
        /// Whether the rule accepts the claim.
        #[schemars(extend("enum" = ["reproduced", "diverged"]))]
        verdict: Standing,
        /// The figures behind the verdict.
        #[serde(flatten)]
        score: Score,
        /// Reasons to doubt the verdict.
        warnings: BTreeSet<String>,
    },
    /// The claim breaks the policy's limits, so the rule was not applied.
    #[non_exhaustive]
    Invalid {
        /// Always `invalid`.
        #[schemars(extend("enum" = ["invalid"]))]
        verdict: Standing,
        /// Which limit the claim breaks.
        reason: String,
    },
}

impl JudgeResult {
    /// Applies `policy` to the `output` that is claimed for `input`. The rule reads `samples` in order, as far as it needs.
    ///
    /// # Errors
    /// If there are too few samples, or the outputs cannot be measured.
    pub async fn of(
        meter: &Meter,
        policy: &Policy,
        input: &[u8],
        output: &[u8],
        samples: Vec<Vec<u8>>,
    ) -> Result<Self, ChallengeError> {
        let claim = match Claim::read(policy, input, output) {
            Ok(claim) => claim,
            Err(breach) => return Ok(Self::Invalid { verdict: Standing::Invalid, reason: breach.to_string() }),
        };
        let samples = InHand { samples: samples.into_iter().map(Execution::of).collect(), origin: Origin::Replayed };
        let job = Job::new(input, &policy.environment);
        let ruling = Ruling::make(meter, policy, job, &claim.compared, &samples).await?;
        let warnings = &ruling.warnings | &claim.warnings;
        Ok(Self::Judged { verdict: ruling.verdict().into(), score: Score::from(&ruling), warnings })
    }

    /// The verdict.
    pub fn verdict(&self) -> Standing {
        let (Self::Judged { verdict, .. } | Self::Invalid { verdict, .. }) = self;
        *verdict
    }
}
