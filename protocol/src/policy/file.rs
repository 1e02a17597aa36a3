//! Policies as people write them: TOML or JSON, with ordinary decimals and defaults.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error as _};

use super::{Api, DEFAULT_RETENTION_SECONDS, Environment, FORMAT, Policy, VERSION};
use crate::{
    FormatError, Metric, Millionths, Rule, canonical,
    facts::Part,
    metric::EmbeddingModel,
    rule::{Comparison, Reference},
};

/// The newest version of the file that people write. Version 2 has `facts-2` and parts, and version 3 the seeded rule.
/// The policy artifact has versions of its own.
const FILE_VERSION: u32 = 3;

/// Why a policy file cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct PolicyFileError(String);

impl From<FormatError> for PolicyFileError {
    fn from(error: FormatError) -> Self {
        Self(error.to_string())
    }
}

#[derive(Deserialize)]
struct Versioned {
    version: Option<u64>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct PolicyFile {
    version: Option<u32>,
    metric: MetricName,
    retention_seconds: Option<u64>,
    rule: RuleFile,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    parts: Vec<Part>,
    #[serde(default)]
    environment: EnvironmentFile,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum MetricName {
    Exact,
    Numeric,
    Ranking,
    Cosine,
    /// Always version 1 of the score, since thresholds are calibrated for one version. Each later version has a name of
    /// its own.
    Facts,
    #[serde(rename = "facts-2")]
    Facts2,
}

/// One flat table for all rules, since a tagged enum would cost errors their line numbers.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleFile {
    kind: RuleName,
    k: Option<u32>,
    tau: Option<Decimal>,
    kappa: Option<Decimal>,
    alpha: Option<Decimal>,
    questions: Option<u32>,
    thresholds: Option<Vec<Decimal>>,
    references: Option<Vec<Reference>>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum RuleName {
    Fixed,
    Relative,
    Conformal,
    Rank,
    Seeded,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct EnvironmentFile {
    api: Option<Api>,
    model: Option<String>,
    system_prompt: Option<String>,
    temperature: Option<Decimal>,
    max_tokens: Option<u32>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    labels: BTreeMap<String, String>,
}

/// A number that a file has as an ordinary decimal, such as 0.25.
struct Decimal(Millionths);

impl Serialize for Decimal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.0.to_f64())
    }
}

impl<'de> Deserialize<'de> for Decimal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a number, such as 0.25")]
        enum Written {
            Number(f64),
            /// A number in quotes, such as "0,25" from a spreadsheet. No value in a policy is large enough for a comma
            /// to separate thousands.
            Text(String),
        }
        let parsed = match Written::deserialize(deserializer)? {
            Written::Number(number) => Millionths::try_from(number).map_err(D::Error::custom),
            Written::Text(text) => text.replace(',', ".").parse().map_err(D::Error::custom),
        };
        parsed.map(Self)
    }
}

impl Policy {
    /// Reads a policy file: TOML, JSON of the same shape, or a policy artifact in any layout.
    ///
    /// # Errors
    /// Says where the file is wrong, and suggests the nearest name for one that is unknown.
    pub fn from_file_text(text: &str) -> Result<Self, PolicyFileError> {
        let is_artifact = serde_json::from_str::<serde_json::Value>(text).is_ok_and(|json| json["metric"].is_object());
        let policy = if is_artifact {
            canonical::parse_versioned(FORMAT, VERSION, text.as_bytes())?
        } else {
            let version = parse_toml_or_json::<Versioned>(text)?.version.unwrap_or(1);
            FormatError::check_version(FORMAT, version, FILE_VERSION)?;
            parse_toml_or_json::<PolicyFile>(text)?.resolve()?
        };
        policy.validate()?;
        Ok(policy)
    }

    /// The policy as TOML for people to read and edit.
    ///
    /// # Errors
    /// If the policy pins a metric that a policy file has no name for.
    pub fn to_toml(&self) -> Result<String, PolicyFileError> {
        let metric = match &self.metric {
            Metric::Exact => MetricName::Exact,
            Metric::Numeric => MetricName::Numeric,
            Metric::Ranking => MetricName::Ranking,
            Metric::Cosine(model) if *model == EmbeddingModel::minilm() => MetricName::Cosine,
            Metric::Facts { version: 1 } => MetricName::Facts,
            Metric::Facts { version: 2 } => MetricName::Facts2,
            other => return Err(PolicyFileError(format!("a policy file has no name for the metric {other}"))),
        };
        let Environment { api, model, system_prompt, temperature, max_tokens, labels } = self.environment.clone();
        let environment =
            EnvironmentFile { api, model, system_prompt, temperature: temperature.map(Decimal), max_tokens, labels };
        let version = match self.metric {
            _ if self.is_seeded() => 3,
            Metric::FACTS_2 => 2,
            _ => 1,
        };
        let file = PolicyFile {
            version: Some(version),
            metric,
            retention_seconds: Some(self.retention_seconds),
            rule: RuleFile::of(&self.rule),
            parts: self.parts.clone(),
            environment,
        };
        toml::to_string(&file).map_err(|error| PolicyFileError(error.to_string()))
    }
}

impl PolicyFile {
    fn resolve(self) -> Result<Policy, PolicyFileError> {
        let metric = match self.metric {
            MetricName::Exact => Metric::Exact,
            MetricName::Numeric => Metric::Numeric,
            MetricName::Ranking => Metric::Ranking,
            MetricName::Cosine => Metric::Cosine(EmbeddingModel::minilm()),
            MetricName::Facts => Metric::Facts { version: 1 },
            MetricName::Facts2 => Metric::FACTS_2,
        };
        let EnvironmentFile { api, model, system_prompt, temperature, max_tokens, labels } = self.environment;
        let temperature = temperature.map(|decimal| decimal.0);
        Ok(Policy {
            parts: self.parts,
            environment: Environment { api, model, system_prompt, temperature, max_tokens, labels },
            retention_seconds: self.retention_seconds.unwrap_or(DEFAULT_RETENTION_SECONDS),
            ..Policy::new(metric, self.rule.resolve()?)
        })
    }
}

impl RuleFile {
    fn resolve(self) -> Result<Rule, PolicyFileError> {
        let Self { kind, k, tau, kappa, alpha, questions, thresholds, references } = self;
        if references.is_some() && !matches!(kind, RuleName::Seeded) {
            return Err(PolicyFileError("only the rule `seeded` takes `references`".to_owned()));
        }
        let keys = match (kind, k, tau, kappa, alpha, questions, thresholds) {
            (RuleName::Fixed, Some(k), Some(tau), None, None, None, None) => return Ok(Rule::fixed(k, tau.0)),
            (RuleName::Relative, Some(k), None, Some(kappa), None, None, None) => {
                return Ok(Rule::relative(k, kappa.0));
            }
            (RuleName::Rank, Some(k), None, None, Some(alpha), None, None) => {
                return Ok(Rule::Rank { k, alpha: alpha.0 });
            }
            (RuleName::Seeded, None, None, None, None, None, None) => {
                return Ok(Rule::Seeded { references: references.unwrap_or_default() });
            }
            (RuleName::Conformal, Some(k), None, None, Some(alpha), Some(questions), Some(thresholds)) => {
                let thresholds = thresholds.into_iter().map(|threshold| threshold.0).collect();
                return Ok(Rule::Conformal {
                    k,
                    alpha: alpha.0,
                    thresholds,
                    questions,
                    comparison: Comparison::AtMost,
                });
            }
            (RuleName::Fixed, ..) => "`k` and `tau`",
            (RuleName::Relative, ..) => "`k` and `kappa`",
            (RuleName::Seeded, ..) => "`references` as `reprove calibrate` writes them",
            (RuleName::Rank, ..) => "`k` and `alpha`",
            (RuleName::Conformal, ..) => {
                "`k`, `alpha`, `questions` and `thresholds` as `reprove calibrate` writes them"
            }
        };
        Err(PolicyFileError(format!("this kind of rule takes {keys}, and nothing else")))
    }

    fn of(rule: &Rule) -> Self {
        let plain = |kind| Self {
            kind,
            k: Some(rule.k() as u32),
            tau: None,
            kappa: None,
            alpha: rule.alpha().map(Decimal),
            questions: None,
            thresholds: None,
            references: None,
        };
        match rule {
            Rule::Fixed { tau, .. } => Self { tau: Some(Decimal(*tau)), ..plain(RuleName::Fixed) },
            Rule::Relative { kappa, .. } => Self { kappa: Some(Decimal(*kappa)), ..plain(RuleName::Relative) },
            Rule::Rank { .. } => plain(RuleName::Rank),
            Rule::Seeded { references } => {
                Self { k: None, references: Some(references.clone()), ..plain(RuleName::Seeded) }
            }
            Rule::Conformal { thresholds, questions, .. } => {
                let thresholds = Some(thresholds.iter().copied().map(Decimal).collect());
                Self { questions: Some(*questions), thresholds, ..plain(RuleName::Conformal) }
            }
        }
    }
}

fn parse_toml_or_json<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, PolicyFileError> {
    let parsed = if text.trim_start().starts_with(['{', '/']) {
        serde_json::from_str(text).map_err(|error| error.to_string())
    } else {
        toml::from_str(text).map_err(|error| describe_toml_error(text, &error))
    };
    parsed.map_err(|message| match nearest_name(&message) {
        Some(name) => PolicyFileError(format!("{message}; did you mean `{name}`?")),
        None => PolicyFileError(message),
    })
}

/// The message of `error` with its line in `text`, and a hint if that line has a decimal comma.
fn describe_toml_error(text: &str, error: &toml::de::Error) -> String {
    let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
    let line_index = before.matches('\n').count();
    let is_decimal_comma = |bytes: &[u8]| bytes[0].is_ascii_digit() && bytes[1] == b',' && bytes[2].is_ascii_digit();
    let has_comma = text.lines().nth(line_index).is_some_and(|line| line.as_bytes().windows(3).any(is_decimal_comma));
    let hint = if has_comma { "; write a decimal with a point" } else { "" };
    format!("{} at line {}{hint}", error.message().trim_end(), line_index + 1)
}

/// The expected name that is most like the unknown one in an error's `message`, if any is close.
///
/// serde words such errors as "unknown field `x`, expected one of `a`, `b`", and has no typed form of them.
fn nearest_name(message: &str) -> Option<&str> {
    let mut names = message.strip_prefix("unknown ")?.split('`').skip(1).step_by(2);
    let unknown = names.next()?.to_lowercase();
    let scored = names.map(|name| (strsim::jaro_winkler(&unknown, name), name));
    scored.filter(|(similarity, _)| *similarity > 0.7).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIXED: &str = "metric = 'cosine'\n[rule]\nkind = 'fixed'\nk = 5\ntau = 0.608\n";

    fn refusal(text: &str) -> String {
        Policy::from_file_text(text).unwrap_err().to_string()
    }

    #[test]
    fn a_decimal_comma_is_read_in_quotes_and_explained_without() {
        assert_eq!(Policy::from_file_text(&FIXED.replace("0.608", "'0,608'")).unwrap(), Policy::paper_fixed());
        assert!(refusal(&FIXED.replace("0.608", "0,608")).ends_with("at line 5; write a decimal with a point"));
        assert_eq!(refusal("// mine\n{}"), "expected value at line 1 column 1");
    }

    #[test]
    fn toml_json_and_the_artifact_give_one_policy() {
        let json = r#"{"rule": {"tau": 0.608, "k": 5, "kind": "fixed"}, "metric": "cosine"}"#;
        let artifact = serde_json::to_string_pretty(&Policy::paper_fixed()).unwrap();
        for text in [FIXED, json, &artifact] {
            assert_eq!(Policy::from_file_text(text).unwrap(), Policy::paper_fixed());
        }
    }

    #[test]
    fn every_kind_of_policy_survives_being_written() {
        let mut calibrated =
            Policy::new(Metric::FACTS_2, Rule::conformal(Millionths(20_000), vec![Millionths(7_000_001); 2], 100));
        calibrated.parts = vec![Part::Regex(r"A: (\d+)'\n".into()), Part::Pointer("/label".into())];
        calibrated.environment.system_prompt = Some("Say \"why\".\n".into());
        let references = vec![Reference::new("Say \"why\".\r\n".into(), u32::MAX, crate::Digest::of(b"why"))];
        let seeded = Policy::new(Metric::Exact, Rule::Seeded { references });
        for policy in Policy::BUILT_IN.into_iter().filter_map(Policy::built_in).chain([calibrated, seeded]) {
            assert_eq!(Policy::from_file_text(&policy.to_toml().unwrap()).unwrap(), policy);
        }
    }

    #[test]
    fn a_rank_test_is_refused_a_level_that_it_cannot_reach() {
        let text = "metric = 'facts'\nrule = { kind = 'rank', k = 19, alpha = 0.02 }";
        assert!(refusal(text).contains("cannot go below 1/(k+1), so alpha = 0.02 takes k = 49 or more"));
        assert!(refusal(&text.replace("facts", "cosine")).contains("`facts` goes with"));
    }

    #[test]
    fn the_environment_and_retention_are_pinned() {
        let text = "metric = 'cosine'\nretention_seconds = 60\nrule = { kind = 'relative', k = 3, kappa = 2 }\n\
                    [environment]\nmodel = 'm'\ntemperature = 0.7\nlabels = { image = 'v1' }";
        let policy = Policy::from_file_text(text).unwrap();
        assert_eq!(policy.rule, Rule::relative(3, Millionths(2_000_000)));
        assert_eq!((policy.retention_seconds, policy.environment.temperature), (60, Some(Millionths(700_000))));
        assert_eq!(policy.environment.model.as_deref(), Some("m"));
        assert_eq!(policy.environment.labels["image"], "v1");
    }

    #[test]
    fn an_unknown_name_gets_its_line_and_a_suggestion() {
        assert!(refusal(&FIXED.replace("tau", "taus")).ends_with("at line 5; did you mean `tau`?"));
        assert!(refusal(&FIXED.replace("cosine", "Cosin")).ends_with("at line 1; did you mean `cosine`?"));
        assert!(refusal("{\n\"metrik\": 1}").ends_with("did you mean `metric`?"));
    }

    #[test]
    fn nothing_is_rounded_dropped_or_guessed() {
        assert!(refusal(&FIXED.replace("0.608", "0.6080001")).contains("six decimal places"));
        assert!(refusal(&format!("{FIXED}kappa = 1")).contains("`k` and `tau`, and nothing else"));
        assert!(refusal(&FIXED.replace("k = 5", "k = 0")).contains("k is 0"));
        assert!(refusal("version = 4\nnovel = 1").contains("version 4 is newer"));
    }
}
