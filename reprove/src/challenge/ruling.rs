//! Applies a policy to a claim: draws the re-executions that its rule asks for, and decides.

use std::collections::BTreeSet;

use reprove_protocol::{
    Millionths, Policy, Rule, Verdict,
    facts::{Evidence, Scorer},
    rule::{Decision, Distances, FIRST_LOOK, Inquiry, RuleError, e_value_with},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ChallengeError, Likelihood};
use crate::{
    executor::{Execution, Executor, ExecutorError, Job},
    llm::{LlmError, Reading},
    metric::{self, Meter},
};

/// What re-executing a claim's stage gives: the samples, and the rule's [`Decision`] (a score and a threshold).
///
/// In a challenge, a ruling and its [`Verified`](super::Verified) claim make a [`Judgement`](super::Judgement).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ruling {
    /// The re-executions that were used. Each `output` is only the part that the policy compares: see [`compared`].
    pub samples: Vec<Execution>,
    /// All distances among the claim and the samples. Under the facts metric they are reported, and decide nothing.
    pub distances: Distances,
    /// The score and the threshold.
    pub decision: Decision,
    /// Under the facts metric, the signs of forgery behind the score.
    pub evidence: Vec<Evidence>,
    /// Evidence against the recorder that can be multiplied over claims: see [`e_value_with`].
    pub e_value: Millionths,
    /// Reasons to doubt the verdict.
    pub warnings: BTreeSet<String>,
    /// Whether the claim looked odd, and a re-execution with the seed in its request then gave exactly the claim. Such
    /// a claim is accepted, whatever `decision` says.
    pub is_given_by_its_seed: bool,
    /// The kind of test that gave the decision.
    pub basis: Basis,
    /// The figures of the likelihood test, if that was the test. There are then no samples.
    pub likelihood: Option<Likelihood>,
    /// How many times the stage or its model was run for this ruling.
    pub calls: usize,
}

/// The kind of test that a verdict rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Basis {
    /// The claim was compared with new runs of the stage.
    ReExecution,
    /// The claim was compared exactly with a run that had the same seed.
    Seeded,
    /// The model said how likely it was to write the claim.
    Likelihood,
}

impl Ruling {
    /// Re-executes `job` as often as `policy` needs to decide on `claim`. `claim` is the result of [`compared`] on the
    /// claimed output.
    ///
    /// # Errors
    /// If the executor or the model fails, or the executor has too few samples. Also for a seeded policy, which takes a
    /// verified claim: see [`Challenger::judge`](super::Challenger::judge).
    pub async fn make(
        meter: &Meter,
        policy: &Policy,
        job: Job<'_>,
        claim: &[u8],
        executor: &dyn Executor,
    ) -> Result<Self, ChallengeError> {
        if policy.is_seeded() {
            return Err(ChallengeError::SeededReplay);
        }
        // If the claim cannot be measured, fail before paying for any re-execution.
        meter.prepare(&policy.metric, &[claim]).await?;
        let k = policy.rule.k();
        let available = executor.available(job).unwrap_or(k);
        let facts_scorer = Scorer::of(policy)?;
        let input = scored_part_of(job.input);

        let (samples, distances, decision);
        let mut evidence = Vec::new();
        let mut warnings = BTreeSet::new();
        if let Some(scorer) = &facts_scorer {
            let mut inquiry = Inquiry::with_scorer(scorer, &policy.rule, input, claim, available)?;
            samples = draw_until_decided(&mut inquiry, policy, job, executor).await?;
            distances = inquiry.distances();
            decision = inquiry.decision();
            evidence = inquiry.evidence().to_vec();
            warnings.extend(inquiry.caveat());
        } else {
            if available < k {
                return Err(RuleError::TooFewSamples { needed: k, got: available }.into());
            }
            samples = draw(policy, job, k, executor).await?;
            let outputs: Vec<&[u8]> = samples.iter().map(|sample| sample.output.as_slice()).collect();
            distances = meter.distances(&policy.metric, claim, &outputs).await?;
            decision = policy.rule.decide(&distances)?;
        }

        let e_value = e_value_of(&facts_scorer.unwrap_or(Scorer::VERSION_1), input, claim, &samples);
        warnings.extend(samples.iter().flat_map(|sample| sample.warnings.clone()));
        if matches!(policy.rule, Rule::Fixed { .. } | Rule::Relative { .. })
            && decision.threshold >= Millionths::MAX_DISTANCE
        {
            warnings.insert("the threshold is as large as any distance, so this rule rejects nothing".to_owned());
        }
        let calls = samples.len();
        Ok(Self { samples, distances, evidence, e_value, warnings, ..Self::bare(Basis::ReExecution, decision, calls) })
    }

    /// A ruling with no samples, evidence or warnings.
    pub(super) fn bare(basis: Basis, decision: Decision, calls: usize) -> Self {
        Self {
            samples: Vec::new(),
            distances: Distances::default(),
            decision,
            evidence: Vec::new(),
            e_value: Millionths::ONE,
            warnings: BTreeSet::new(),
            is_given_by_its_seed: false,
            basis,
            likelihood: None,
            calls,
        }
    }

    /// The ruling's verdict: `Reproduced` or `Diverged`.
    pub fn verdict(&self) -> Verdict {
        if self.is_given_by_its_seed { Verdict::Reproduced } else { self.decision.verdict() }
    }
}

/// The part of `output` that `policy` compares: the whole output, or the answer in a model's reply.
///
/// # Errors
/// If the policy names an API, and `output` is not a reply of that API.
pub fn compared(policy: &Policy, output: &[u8]) -> Result<Vec<u8>, LlmError> {
    policy.environment.api.map_or_else(|| Ok(output.to_vec()), |api| Ok(Reading::parse(api, output)?.compared()))
}

/// The start of `input` that the facts score reads. A longer input only adds words that an answer might be repeating.
pub(crate) fn scored_part_of(input: &[u8]) -> &[u8] {
    metric::leading_text(input, metric::MAX_TEXT_BYTES)
}

/// The e-value of `claim` against the first [`FIRST_LOOK`] samples.
///
/// The e-value is 1, which is no evidence, if the claim or any of those samples is too long to score. That treats the claim like
/// the samples, so the e-value stays valid.
fn e_value_of(scorer: &Scorer, input: &[u8], claim: &[u8], samples: &[Execution]) -> Millionths {
    let outputs: Vec<&[u8]> = samples.iter().take(FIRST_LOOK).map(|sample| sample.output.as_slice()).collect();
    let is_readable = outputs.iter().chain([&claim]).all(|output| metric::check_length(output).is_ok());
    if is_readable { e_value_with(scorer, input, claim, &outputs) } else { Millionths::ONE }
}

/// `sample`, with its output replaced by the part that `policy` compares.
pub(super) fn as_compared(policy: &Policy, sample: Execution) -> Result<Execution, ExecutorError> {
    let not_a_reply =
        |error| ExecutorError::new(format!("under this policy its output must be a model's reply, but {error}"));
    Ok(Execution { output: compared(policy, &sample.output).map_err(not_a_reply)?, ..sample })
}

/// Feeds `inquiry` re-executions until it wants no more, and returns them.
async fn draw_until_decided(
    inquiry: &mut Inquiry,
    policy: &Policy,
    job: Job<'_>,
    executor: &dyn Executor,
) -> Result<Vec<Execution>, ChallengeError> {
    let mut samples = Vec::new();
    while let wanted @ 1.. = inquiry.wanted() {
        let next_job = Job { index: job.index + samples.len(), ..job };
        for sample in draw(policy, next_job, wanted, executor).await? {
            metric::check_length(&sample.output)?;
            inquiry.add(&sample.output);
            samples.push(sample);
        }
    }
    Ok(samples)
}

/// Re-executes `job` `count` times, and keeps of each output the part that `policy` compares.
pub(super) async fn draw(
    policy: &Policy,
    job: Job<'_>,
    count: usize,
    executor: &dyn Executor,
) -> Result<Vec<Execution>, ExecutorError> {
    executor.sample(job, count).await?.into_iter().map(|sample| as_compared(policy, sample)).collect()
}
