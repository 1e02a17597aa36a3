//! The results of fitting a policy to a stage's honest samples.

use reprove_protocol::{Policy, facts::Part};
use schemars::JsonSchema;
use serde::Serialize;

use crate::calibration::{References, Sampler, Worth};

/// A calibrated policy, and how well the policy does on the samples that it was fitted to.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct CalibrateResult {
    /// The file that the policy was written to.
    pub out: String,
    /// The most often that the policy is meant to reject an honest claim.
    pub alpha: f64,
    /// The most re-executions of one challenge.
    pub k: usize,
    /// The threshold for a challenge that can have 3, 4, … k re-executions.
    pub thresholds: Vec<f64>,
    /// The named parts of an output, each of which must equal a re-execution's.
    pub parts: Vec<Part>,
    /// How often the policy rejects honest and forged claims.
    #[serde(flatten)]
    pub worth: Worth,
}

impl CalibrateResult {
    /// `policy` has the fitted rule, and is in the file `out`.
    pub fn new(out: String, policy: &Policy, worth: Worth) -> Self {
        Self {
            out,
            alpha: policy.rule.alpha().unwrap_or_default().to_f64(),
            k: policy.rule.k(),
            thresholds: policy.rule.thresholds().iter().map(|threshold| threshold.to_f64()).collect(),
            parts: policy.parts.clone(),
            worth,
        }
    }
}

/// A seeded policy, with reference prompts on which the stage has repeated itself.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SeededCalibration {
    /// The file that the policy was written to.
    pub out: String,
    /// The length in bytes of each reference prompt, the shortest first.
    pub reference_bytes: Vec<usize>,
    /// How many requests were under way at once in the test under load. With 1, there was no such test.
    pub concurrency: usize,
}

impl SeededCalibration {
    /// The policy with `references` is in the file `out`.
    pub fn new(out: String, References { references, concurrency }: &References) -> Self {
        let reference_bytes = references.iter().map(|reference| reference.prompt.len()).collect();
        Self { out, reference_bytes, concurrency: *concurrency }
    }
}

/// The calls to a live stage that a calibration is about to make.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SamplingPlan {
    /// How many inputs have no samples yet.
    pub inputs: usize,
    /// How many samples each of those inputs gets.
    #[serde(skip)]
    pub samples_each: usize,
    /// How many calls that makes in all.
    pub calls: usize,
}

impl SamplingPlan {
    /// The plan of [`References::take`] for this many prompts.
    pub fn for_references(inputs: usize) -> Self {
        let samples_each = References::CALLS_FOR_A_PROMPT;
        Self { inputs, samples_each, calls: inputs * samples_each }
    }

    /// The plan of `sampler` for a rule with at most `cap` re-executions. One more sample stands in for the claim.
    pub fn new(sampler: &Sampler, cap: usize) -> Self {
        let samples_each = cap + 1;
        Self { inputs: sampler.pending(), samples_each, calls: sampler.pending() * samples_each }
    }
}
