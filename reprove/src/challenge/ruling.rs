//! Applies a policy to a claim: draws the re-executions that its rule asks for, and decides.

use std::collections::BTreeSet;

use reprove_protocol::{
    Millionths, Policy, Rule, Verdict,
    facts::{Evidence, Scorer},
    rule::{Decision, Distances, FIRST_LOOK, Inquiry, RuleError, e_value_with},
};

use super::ChallengeError;
use crate::{
    executor::{Execution, Executor, ExecutorError, Job},
    llm::{LlmError, Reading},
    metric::{self, Meter},
};

/// A rule's reading of one claim.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ruling {
    /// The re-executions that were used, each with what the policy compares of its output.
    pub samples: Vec<Execution>,
    /// All distances among the claim and them. Under the facts metric they are only for show.
    pub distances: Distances,
    /// The score and the threshold.
    pub decision: Decision,
    /// Under the facts metric, the signs of forgery behind the score.
    pub evidence: Vec<Evidence>,
    /// Evidence against the recorder that can be multiplied over claims: see [`e_value_with`].
    pub e_value: Millionths,
    /// Reasons to doubt the verdict.
    pub warnings: BTreeSet<String>,
    /// Whether the claim looked odd, and the seed in its request then gave exactly the claim. That accepts it, whatever
    /// `decision` says.
    pub is_given_by_its_seed: bool,
}

impl Ruling {
    /// Re-executes `job` as often as `policy` needs to decide on `claim`, which is what [`compared`] gives of the
    /// claimed output.
    ///
    /// # Errors
    /// If the executor or the model fails, or the executor has too few samples.
    pub async fn make(
        meter: &Meter,
        policy: &Policy,
        job: Job<'_>,
        claim: &[u8],
        executor: &dyn Executor,
    ) -> Result<Self, ChallengeError> {
        // Learn that the claim cannot be measured before paying for any re-execution.
        meter.prepare(&policy.metric, &[claim]).await?;
        let (k, mut samples) = (policy.rule.k(), Vec::new());
        let available = executor.available(job).unwrap_or(k);

        let mut inquiry = None;
        let (scorer, input) = (Scorer::of(policy)?, scored_part_of(job.input));
        if let Some(scorer) = &scorer {
            let inquiry = inquiry.insert(Inquiry::with_scorer(scorer, &policy.rule, input, claim, available)?);
            while let wanted @ 1.. = inquiry.wanted() {
                for sample in draw(policy, Job { index: job.index + samples.len(), ..job }, wanted, executor).await? {
                    metric::check_length(&sample.output)?;
                    inquiry.add(&sample.output);
                    samples.push(sample);
                }
            }
        } else if available < k {
            return Err(RuleError::TooFewSamples { needed: k, got: available }.into());
        } else {
            samples = draw(policy, job, k, executor).await?;
        }

        let outputs: Vec<&[u8]> = samples.iter().map(|sample| sample.output.as_slice()).collect();
        let distances = match &mut inquiry {
            Some(inquiry) => inquiry.distances(),
            None => meter.distances(&policy.metric, claim, &outputs).await?,
        };
        let decision =
            inquiry.as_ref().map_or_else(|| policy.rule.decide(&distances), |inquiry| Ok(inquiry.decision()))?;
        let evidence = inquiry.as_ref().map(|inquiry| inquiry.evidence().to_vec()).unwrap_or_default();
        let e_value = e_value_of(&scorer.unwrap_or(Scorer::VERSION_1), input, claim, &samples);
        let mut warnings: BTreeSet<String> = samples.iter().flat_map(|sample| sample.warnings.clone()).collect();
        warnings.extend(inquiry.and_then(|inquiry| inquiry.caveat()));
        if matches!(policy.rule, Rule::Fixed { .. } | Rule::Relative { .. })
            && decision.threshold >= Millionths::MAX_DISTANCE
        {
            warnings.insert("the threshold is as large as any distance, so this rule rejects nothing".to_owned());
        }
        Ok(Self { samples, distances, decision, evidence, e_value, warnings, is_given_by_its_seed: false })
    }

    /// `Reproduced` or `Diverged`.
    pub fn verdict(&self) -> Verdict {
        if self.is_given_by_its_seed { Verdict::Reproduced } else { self.decision.verdict() }
    }
}

/// What `policy` compares of an output: all of it, or the answer in a model's reply.
///
/// # Errors
/// If the policy says that it is a reply, and it is not.
pub fn compared(policy: &Policy, output: &[u8]) -> Result<Vec<u8>, LlmError> {
    policy.environment.api.map_or_else(|| Ok(output.to_vec()), |api| Ok(Reading::parse(api, output)?.compared()))
}

/// The start of `input` that the facts score reads. A longer input only adds words that an answer might be repeating.
pub(crate) fn scored_part_of(input: &[u8]) -> &[u8] {
    metric::leading_text(input, metric::MAX_TEXT_BYTES)
}

/// Leaving all four outputs out when any one is too long treats the claim like the rest, so the e-value stays valid.
fn e_value_of(scorer: &Scorer, input: &[u8], claim: &[u8], samples: &[Execution]) -> Millionths {
    let outputs: Vec<&[u8]> = samples.iter().take(FIRST_LOOK).map(|sample| sample.output.as_slice()).collect();
    let is_readable = outputs.iter().chain([&claim]).all(|output| metric::check_length(output).is_ok());
    if is_readable { e_value_with(scorer, input, claim, &outputs) } else { Millionths::ONE }
}

/// `sample` with what `policy` compares in the place of its output.
pub(super) fn as_compared(policy: &Policy, sample: Execution) -> Result<Execution, ExecutorError> {
    let not_a_reply =
        |error| ExecutorError::new(format!("under this policy its output must be a model's reply, but {error}"));
    Ok(Execution { output: compared(policy, &sample.output).map_err(not_a_reply)?, ..sample })
}

pub(super) async fn draw(
    policy: &Policy,
    job: Job<'_>,
    count: usize,
    executor: &dyn Executor,
) -> Result<Vec<Execution>, ExecutorError> {
    executor.sample(job, count).await?.into_iter().map(|sample| as_compared(policy, sample)).collect()
}
