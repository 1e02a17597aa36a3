//! The policy artifact: everything that a challenge must use.

mod api;
mod file;
mod requirement;

use std::{collections::BTreeMap, fmt};

pub use api::Api;
pub use file::PolicyFileError;
pub use requirement::{Shortfall, bare_model_name};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    FormatError, Metric, Millionths, Rule, Ticket,
    canonical::MAX_NAME_BYTES,
    canonical::{self, MAX_SAFE_INTEGER},
    facts::{Part, part},
    metric::EmbeddingModel,
    rule::{PAPER_K, PAPER_TAU},
};

const FORMAT: &str = "policy";
/// The newest version of the artifact. A policy is written in the oldest version that can hold it.
const VERSION: u32 = 4;
const DEFAULT_RETENTION_SECONDS: u64 = 30 * 24 * 60 * 60;

/// The metric, rule, environment and retention interval that a commitment pins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(from = "Stored", into = "Stored")]
#[non_exhaustive]
pub struct Policy {
    /// How two outputs are compared.
    pub metric: Metric,
    /// How the distances become a verdict.
    pub rule: Rule,
    /// What matters most in an output. Only version 2 of the facts score has parts.
    pub parts: Vec<Part>,
    /// What the stage ran with.
    pub environment: Environment,
    /// For how long after block inclusion the recorder must serve the artifacts.
    pub retention_seconds: u64,
}

/// A policy as it is stored in its artifact, with the version of the format.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Stored {
    /// The oldest version of the format that can hold the policy.
    version: u32,
    /// How two outputs are compared.
    metric: Metric,
    /// How the comparisons become a verdict.
    rule: Rule,
    /// The named parts of an output, each of which must equal a re-execution's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    parts: Vec<Part>,
    /// What the stage ran with.
    environment: Environment,
    /// For how long after the anchor the recorder must serve the artifacts.
    retention_seconds: u64,
}

impl From<Policy> for Stored {
    fn from(Policy { metric, rule, parts, environment, retention_seconds }: Policy) -> Self {
        // A program from before the rule or the score must say that the policy is too new for it. If it could read the
        // policy, it would call a commitment invalid for not having the required metric.
        let version = if matches!(rule, Rule::Seeded { .. }) {
            4
        } else if metric == Metric::FACTS_2 {
            3
        } else {
            environment.api.map_or(1, Api::first_policy_version)
        };
        Self { version, metric, rule, parts, environment, retention_seconds }
    }
}

impl From<Stored> for Policy {
    fn from(Stored { metric, rule, parts, environment, retention_seconds, .. }: Stored) -> Self {
        Self { metric, rule, parts, environment, retention_seconds }
    }
}

/// What a re-execution needs to match the original run. These settings name an environment, and cannot rebuild one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Environment {
    /// Set if the input is a request to this API and the output is its reply. What is then compared is all that the
    /// reply says, apart from its ids, timing, usage and reasoning.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api: Option<Api>,
    /// The model that was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
    /// The system prompt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub system_prompt: Option<String>,
    /// The sampling temperature. Without one, none is sent.
    #[serde(rename = "temperature_millionths", skip_serializing_if = "Option::is_none")]
    pub temperature: Option<Millionths>,
    /// The cap on an answer's length.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_tokens: Option<u32>,
    /// Anything else worth pinning, such as an image digest. Labels are for people, and change no re-execution.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: BTreeMap<String, String>,
}

impl Environment {
    /// Whether the environment pins a system prompt, a temperature or a length.
    pub fn shapes_a_request(&self) -> bool {
        self.system_prompt.is_some() || self.temperature.is_some() || self.max_tokens.is_some()
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {}", self.metric, self.rule)?;
        self.parts.iter().try_for_each(|part| write!(f, ", part `{part}`"))
    }
}

impl Policy {
    /// The names that [`Self::built_in`] knows.
    pub const BUILT_IN: [&str; 8] =
        ["exact", "numeric", "ranking", "standard", "seeded", "rank-test", "paper-fixed", "paper-relative"];

    /// A policy with an empty environment and 30 days of retention.
    pub fn new(metric: Metric, rule: Rule) -> Self {
        let environment = Environment::default();
        Self { metric, rule, parts: Vec::new(), environment, retention_seconds: DEFAULT_RETENTION_SECONDS }
    }

    /// The policy that one re-execution must give the same bytes as the claim.
    pub fn exact() -> Self {
        Self::new(Metric::Exact, Rule::fixed(1, Millionths::ZERO))
    }

    /// The policy that one re-execution with the stage's [`Seed`](crate::Seed) must give the same bytes as the claim.
    /// For a model whose weights the challenger can run.
    pub fn seeded() -> Self {
        Self::new(Metric::Exact, Rule::Seeded { references: Vec::new() })
    }

    /// Whether the policy's rule is the seeded one.
    pub fn is_seeded(&self) -> bool {
        matches!(self.rule, Rule::Seeded { .. })
    }

    /// The policy that one re-execution must give the same numbers as the claim, to 0.00001.
    pub fn numeric() -> Self {
        Self::new(Metric::Numeric, Rule::fixed(1, Millionths(10)))
    }

    /// The policy that one re-execution must give the same ranking as the claim, but for scores within 0.001.
    pub fn ranking() -> Self {
        Self::new(Metric::Ranking, Rule::fixed(1, Millionths(1_000)))
    }

    /// The policy that one re-execution must give the same embeddings as the claim, each component to 0.005. Servers
    /// batch requests and round differently from call to call, so `numeric` is too tight for them.
    pub fn embeddings() -> Self {
        Self::new(Metric::Numeric, Rule::fixed(1, Millionths(5_000)))
    }

    /// This policy as it applies to a call to `api`. Only the metrics `exact` and `numeric` can judge vectors. For an
    /// embeddings API, a policy with any other metric or with a seed becomes [`Self::embeddings`], and keeps only its
    /// labels and retention.
    pub fn for_api(&self, api: Api) -> Self {
        let judges_vectors = matches!(self.metric, Metric::Exact | Metric::Numeric) && !self.is_seeded();
        if !api.is_for_embeddings() || judges_vectors {
            return self.clone();
        }
        let environment = Environment { labels: self.environment.labels.clone(), ..Environment::default() };
        Self { environment, retention_seconds: self.retention_seconds, ..Self::embeddings() }
    }

    /// The rank test on version 2 of the facts score, with up to 19 re-executions and so α = 0.05. For a model's stage
    /// that has not been calibrated.
    pub fn standard() -> Self {
        Self { metric: Metric::FACTS_2, ..Self::rank_test() }
    }

    /// [`Self::standard`] on version 1 of the score.
    pub fn rank_test() -> Self {
        Self::new(Metric::FACTS, Rule::Rank { k: 19, alpha: Millionths(50_000) })
    }

    /// The paper's committed policy: cosine distance, τ = 0.608, k = 5.
    pub fn paper_fixed() -> Self {
        Self::new(Metric::Cosine(EmbeddingModel::minilm()), Rule::fixed(PAPER_K, PAPER_TAU))
    }

    /// The paper's per-execution rule: cosine distance, μ + σ, k = 5.
    pub fn paper_relative() -> Self {
        Self::new(Metric::Cosine(EmbeddingModel::minilm()), Rule::relative(PAPER_K, Millionths::ONE))
    }

    /// The policy with one of the names in [`Self::BUILT_IN`].
    pub fn built_in(name: &str) -> Option<Self> {
        match name {
            "exact" => Some(Self::exact()),
            "numeric" => Some(Self::numeric()),
            "ranking" => Some(Self::ranking()),
            "standard" => Some(Self::standard()),
            "seeded" => Some(Self::seeded()),
            "rank-test" => Some(Self::rank_test()),
            "paper-fixed" => Some(Self::paper_fixed()),
            "paper-relative" => Some(Self::paper_relative()),
            _ => None,
        }
    }

    /// For how many seconds a stage under this policy must be served: the longer of the policy's and any ticket's interval.
    pub fn retention_under(&self, ticket: Option<&Ticket>) -> u64 {
        self.retention_seconds.max(ticket.map_or(0, |ticket| ticket.terms.retention_seconds.into()))
    }

    /// The canonical bytes that a commitment digests.
    ///
    /// # Errors
    /// If a parameter is out of range.
    pub fn to_bytes(&self) -> Result<Vec<u8>, FormatError> {
        self.validate()?;
        canonical::write(FORMAT, self)
    }

    /// Parses a policy artifact.
    ///
    /// # Errors
    /// If the bytes are not canonical, have an unknown field or a parameter out of range, or are of a newer version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let policy: Self = canonical::parse(FORMAT, VERSION, bytes)?;
        policy.validate()?;
        Ok(policy)
    }

    fn validate(&self) -> Result<(), FormatError> {
        if self.retention_seconds > MAX_SAFE_INTEGER {
            return Err(FormatError::malformed(FORMAT, "retention_seconds must be below 2^53"));
        }
        if matches!(self.metric, Metric::Facts { .. }) != self.rule.alpha().is_some() {
            return Err(FormatError::malformed(
                FORMAT,
                "the metric `facts` goes with the rules `conformal` and `rank`, and only those; so does `facts-2`",
            ));
        }
        if self.is_seeded() && self.metric != Metric::Exact {
            return Err(FormatError::malformed(FORMAT, "the rule `seeded` goes with the metric `exact` only"));
        }
        if !self.parts.is_empty() && self.metric != Metric::FACTS_2 {
            return Err(FormatError::malformed(FORMAT, "only the metric `facts-2` can have parts"));
        }
        part::check(&self.parts).map_err(|error| FormatError::malformed(FORMAT, error))?;
        if matches!(&self.metric, Metric::Cosine(embedding) if embedding.model.len() > MAX_NAME_BYTES) {
            return Err(FormatError::malformed(FORMAT, "the embedding model's name is too long"));
        }
        if self.environment.api.is_some() && self.environment.shapes_a_request() {
            let reason = "with `api` the request is the input, so a system prompt, temperature or max_tokens would not be applied";
            return Err(FormatError::malformed(FORMAT, reason));
        }
        self.rule.validate().map_err(|error| FormatError::malformed(FORMAT, error))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_policy_round_trips() {
        for name in Policy::BUILT_IN {
            let policy = Policy::built_in(name).unwrap();
            assert_eq!(Policy::from_bytes(&policy.to_bytes().unwrap()).unwrap(), policy);
        }
    }

    #[test]
    fn only_a_policy_for_a_newer_api_has_the_newer_version() {
        for (api, version) in [(Api::OpenAiChat, 1), (Api::Gemini, 2), (Api::OpenAiEmbeddings, 2)] {
            let mut policy = Policy::exact();
            policy.environment.api = Some(api);
            let text = String::from_utf8(policy.to_bytes().unwrap()).unwrap();
            assert!(text.ends_with(&format!(r#""version":{version}}}"#)), "{text}");
            assert_eq!(Policy::from_bytes(text.as_bytes()).unwrap(), policy);

            let other = text.replace(&format!(r#""version":{version}}}"#), &format!(r#""version":{}}}"#, 3 - version));
            assert!(Policy::from_bytes(other.as_bytes()).is_err(), "{other}");
        }
    }

    #[test]
    fn an_artifact_that_bends_the_rule_is_refused() {
        let canonical = String::from_utf8(Policy::paper_relative().to_bytes().unwrap()).unwrap();
        for (from, to, cause) in [
            (r#""k":5"#, r#""k":2"#, "k is 2"),
            (r#""k":5"#, r#""k":5.0"#, "expected u32"),
            ("<=", "<", "unknown variant"),
            ("population", "sample", "unknown variant"),
            (r#""environment":{}"#, r#""environment":{"api":"openai-chat","max_tokens":9}"#, "would not be applied"),
            (r#""version":1"#, r#""version":7"#, "policy format version 7 is newer"),
        ] {
            let error = Policy::from_bytes(canonical.replace(from, to).as_bytes()).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
