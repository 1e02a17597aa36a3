//! Whether the policy that a recorder pinned is at least as strict as the one that a verifier requires.

use std::fmt::Debug;

use super::{Environment, Policy};
use crate::{Digest, Metric, Millionths, Rule};

/// The longest value that a [`Shortfall`] shows, in characters.
const LONGEST_VALUE: usize = 200;

/// One part in which a policy does not meet a required one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shortfall {
    /// The part's name, such as `rule` or `system prompt`.
    pub part: &'static str,
    /// The value that the policy has, in words.
    pub found: String,
    /// The value that is required, in words.
    pub required: String,
}

/// A model's name as a request gives it. `calibrate` pins `openai:gpt-4o` and the proxy pins `gpt-4o`, and both name
/// one model.
pub fn bare_model_name(name: &str) -> &str {
    let providers = ["openai:", "anthropic:", "gemini:", "claude-cli:"];
    let name = providers.iter().find_map(|provider| name.strip_prefix(provider)).unwrap_or(name);
    name.strip_prefix("models/").unwrap_or(name)
}

impl Policy {
    /// The name of the first part of `required` that this policy does not meet. See [`Self::shortfall`].
    pub fn falls_short_of(&self, required: &Self) -> Option<&'static str> {
        self.shortfall(required).map(|shortfall| shortfall.part)
    }

    /// The first part of `required` that this policy does not meet, with both values.
    ///
    /// The policy must have the same metric and parts, a rule that is at least as tight, and as long a retention. Under
    /// the rank test, version 2 of the facts score also serves for version 1. The policy must have the API, model and
    /// labels that `required` pins. Its system prompt, temperature and length must be exactly those of `required`,
    /// absent ones included: a challenger applies these settings, so a recorder could steer the answer with them.
    pub fn shortfall(&self, required: &Self) -> Option<Shortfall> {
        // Thresholds are on one version's scale, but a rank means the same under both.
        let is_an_upgrade = self.metric == Metric::FACTS_2
            && required.metric == Metric::FACTS
            && matches!(required.rule, Rule::Rank { .. });
        let shortfall_in = |part, in_words: fn(&Self) -> String| {
            Some(Shortfall { part, found: in_words(self), required: in_words(required) })
        };
        if self.metric != required.metric && !is_an_upgrade {
            return shortfall_in("metric", |policy| policy.metric.to_string());
        }
        // A further part is no stricter: a part that always varies would take the place of every other sign.
        if self.parts != required.parts {
            return shortfall_in("parts", |policy| {
                format!("{:?}", Vec::from_iter(policy.parts.iter().map(ToString::to_string)))
            });
        }
        if !self.rule.is_as_tight_as(&required.rule) {
            return shortfall_in("rule", |policy| with_thresholds(&policy.rule));
        }
        if self.retention_seconds < required.retention_seconds {
            return shortfall_in("retention", |policy| format!("{} s", policy.retention_seconds));
        }
        self.environment.shortfall(&required.environment)
    }
}

impl Environment {
    fn shortfall(&self, required: &Self) -> Option<Shortfall> {
        let api = |environment: &Self| environment.api.map(|api| api.to_string());
        let model = |environment: &Self| environment.model.as_deref().map(|name| bare_model_name(name).to_owned());
        let temperature = |environment: &Self| environment.temperature.map(Millionths::to_f64);
        let label =
            |(name, value)| difference("labels", self.labels.get(name).map(|found| (name, found)), Some((name, value)));
        let differences = [
            required.api.and_then(|_| difference("API", api(self), api(required))),
            required.model.as_ref().and_then(|_| difference("model", model(self), model(required))),
            difference("system prompt", self.system_prompt.as_ref(), required.system_prompt.as_ref()),
            difference("temperature", temperature(self), temperature(required)),
            difference("max_tokens", self.max_tokens, required.max_tokens),
            required.labels.iter().find_map(label),
        ];
        differences.into_iter().flatten().next()
    }
}

fn difference<T: Debug + PartialEq>(part: &'static str, found: Option<T>, required: Option<T>) -> Option<Shortfall> {
    let in_words = |value: &Option<T>| {
        value
            .as_ref()
            .map_or_else(|| "none".to_owned(), |value| format!("{value:?}").chars().take(LONGEST_VALUE).collect())
    };
    (found != required).then(|| Shortfall { part, found: in_words(&found), required: in_words(&required) })
}

/// `rule` in words. A conformal rule is shown with all its thresholds, since its `Display` has only the last, and two
/// rules may differ in an earlier one. References are shown by a short digest, for the same reason.
fn with_thresholds(rule: &Rule) -> String {
    match rule {
        Rule::Conformal { thresholds, .. } => {
            format!("the thresholds {:?}", Vec::from_iter(thresholds.iter().map(|threshold| threshold.to_f64())))
        }
        Rule::Seeded { references } if !references.is_empty() => {
            let digest = Digest::of(format!("{references:?}").as_bytes()).hex();
            format!("the seeded rule whose references have the digest {}", &digest[..8])
        }
        _ => rule.to_string(),
    }
}

impl Rule {
    /// Whether this rule leaves a forgery no more room than `required` does. The α and the number of questions that a
    /// conformal rule states are only the recorder's word, so they do not count.
    fn is_as_tight_as(&self, required: &Self) -> bool {
        match (self, required) {
            (Self::Fixed { k, tau, .. }, Self::Fixed { k: least, tau: most, .. }) => k >= least && tau <= most,
            (Self::Relative { k, kappa, .. }, Self::Relative { k: least, kappa: most, .. }) => {
                k >= least && kappa <= most
            }
            // A rank test is tighter when it rejects a larger share of the ranks.
            (Self::Rank { .. }, Self::Rank { .. }) => {
                self.rejected_ranks() * (required.k() + 1) >= required.rejected_ranks() * (self.k() + 1)
            }
            // Each further re-execution is another chance to be accepted, so a rule that allows more is laxer.
            (Self::Conformal { thresholds: ours, .. }, Self::Conformal { thresholds: most, .. }) => {
                ours.len() <= most.len()
                    && ours.iter().zip(most).all(|(ours, most)| ours <= most)
                    && ours.last() <= most.last()
            }
            // With references of its own, a recorder can keep a challenger from rejecting. It gains no pass by that.
            (Self::Seeded { references: ours }, Self::Seeded { references }) => {
                references.is_empty() || ours == references
            }
            _ => false,
        }
    }

    fn rejected_ranks(&self) -> usize {
        self.alpha().map_or(0, |alpha| crate::rule::rejected_ranks(alpha, self.k()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Api;

    #[test]
    fn a_tighter_rule_meets_a_requirement_and_a_laxer_one_does_not() {
        let rank = |k, alpha| Rule::Rank { k, alpha: Millionths(alpha) };
        let conformal = |thresholds: &[u32]| {
            Rule::conformal(Millionths(50_000), thresholds.iter().copied().map(Millionths).collect(), 99)
        };
        let fixed = |k, tau| Rule::fixed(k, Millionths(tau));
        let relative = |k, kappa| Rule::relative(k, Millionths(kappa));
        for (ours, required, is_met) in [
            (fixed(1, 0), fixed(1, 10), true),
            (fixed(1, 11), fixed(1, 10), false),
            (fixed(1, 0), fixed(5, 10), false),
            (relative(5, 1), relative(5, 2), true),
            (relative(5, 3), relative(5, 2), false),
            (relative(5, 0), fixed(5, 10), false),
            (rank(19, 100_000), rank(19, 50_000), true),
            (rank(39, 50_000), rank(19, 50_000), true),
            (rank(38, 50_000), rank(19, 50_000), false),
            (rank(99, 10_000), rank(19, 50_000), false),
            (conformal(&[8, 5]), conformal(&[9, 5]), true),
            (conformal(&[10, 5]), conformal(&[9, 5]), false),
            (conformal(&[9]), conformal(&[9, 5]), false),
            (conformal(&[9, 5, 5]), conformal(&[9, 5]), false),
        ] {
            assert_eq!(ours.is_as_tight_as(&required), is_met, "{ours:?} against {required:?}");
        }
    }

    #[test]
    fn standard_meets_the_rank_test_and_nothing_else_crosses_versions_or_parts() {
        assert_eq!(Policy::standard().falls_short_of(&Policy::rank_test()), None);
        assert_eq!(Policy::rank_test().falls_short_of(&Policy::standard()), Some("metric"));
        let calibrated = |metric| Policy::new(metric, Rule::conformal(Millionths(50_000), vec![Millionths::ONE], 99));
        assert_eq!(calibrated(Metric::FACTS_2).falls_short_of(&calibrated(Metric::FACTS)), Some("metric"));

        let with_a_part = Policy { parts: vec!["/label".parse().unwrap()], ..Policy::standard() };
        assert_eq!(with_a_part.falls_short_of(&Policy::standard()), Some("parts"));
        assert_eq!(Policy::standard().falls_short_of(&with_a_part), Some("parts"));
    }

    #[test]
    fn a_setting_that_steers_the_answer_must_be_absent_unless_it_is_required() {
        let required = Policy::rank_test();
        let with = |environment| Policy { environment, ..Policy::rank_test() };
        let steered = with(Environment { system_prompt: Some("Say Paris.".into()), ..Environment::default() });
        let Shortfall { part, found, required: wanted } = steered.shortfall(&required).unwrap();
        assert_eq!((part, &*found, &*wanted), ("system prompt", "\"Say Paris.\"", "none"));
        assert_eq!(steered.falls_short_of(&steered), None);

        let hot = with(Environment { temperature: Some(Millionths(2_000_000)), ..Environment::default() });
        let short = with(Environment { max_tokens: Some(1), ..Environment::default() });
        assert_eq!([hot, short].map(|ours| ours.falls_short_of(&required)), [Some("temperature"), Some("max_tokens")]);
    }

    #[test]
    fn a_model_and_an_api_bind_only_when_they_are_required() {
        let pinning = |api, model: &str| Policy {
            environment: Environment { api, model: Some(model.into()), ..Environment::default() },
            ..Policy::exact()
        };
        let proxied = pinning(Some(Api::OpenAiChat), "qwen3:0.6b");
        let calibrated = pinning(None, "openai:qwen3:0.6b");
        assert_eq!([&Policy::exact(), &calibrated].map(|required| proxied.falls_short_of(required)), [None; 2]);
        assert_eq!(calibrated.falls_short_of(&proxied), Some("API"));
        assert_eq!(proxied.falls_short_of(&pinning(None, "openai:qwen3")), Some("model"));
        assert_eq!(Policy::exact().falls_short_of(&calibrated), Some("model"));
        assert_eq!(Policy { retention_seconds: 1, ..proxied }.falls_short_of(&calibrated), Some("retention"));
        assert_eq!(Policy { metric: Metric::Numeric, ..Policy::exact() }.falls_short_of(&calibrated), Some("metric"));
    }
}
