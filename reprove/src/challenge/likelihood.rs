//! Decides on a claim by the likelihood test: the challenger's server says how likely the model was to write each token.
//!
//! The statistics are in [`reprove_protocol::likelihood`].

use reprove_protocol::{
    Millionths, Verdict,
    likelihood::{self, Sampler, Step},
    rule::{Decision, check_alpha},
};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Basis, ChallengeError, Ruling, Testable};
use crate::{
    executor::{Executor, Scored},
    llm::Reading,
};

/// The p-value at which a guess at the recorder's sampler keeps a claim from passing. It is far below the usual α, since
/// one such claim leaves a whole audit incomplete.
const DOUBTFUL_P_VALUE: f64 = 0.002;
/// A claim passes only if at most this many of its tokens, or one in 20, have no score. One broken character costs as many.
const MOST_UNSCORED: usize = 8;
/// The most tokens in [`Likelihood::unlikely`].
const MOST_SHOWN: usize = 8;
/// How many earlier tokens are shown before an unlikely one.
const LEAD: usize = 4;
const ASSUMPTION: &str = "this verdict assumes that your server has the weights that the recorder promised, in the same \
                          precision and with the same chat template";

/// The settings of the likelihood test.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LikelihoodTest {
    /// The most often that an honest claim is rejected.
    pub alpha: Millionths,
    /// The settings that the recorder's server uses where a request states none, as far as they are known.
    pub defaults: Sampler,
    /// Whether the claim shares its seed with another claim of the same audit.
    pub(crate) shares_its_seed: bool,
}

impl LikelihoodTest {
    /// The test at α = 0.01, for a recorder whose server has these `defaults`.
    pub fn new(defaults: Sampler) -> Self {
        Self { alpha: Millionths(10_000), defaults, shares_its_seed: false }
    }
}

/// The figures of the likelihood test on one claim.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Likelihood {
    /// An honest claim gets a p-value this small, or smaller, at most this often.
    pub p_value: f64,
    /// The claim is rejected if its p-value is at most this.
    pub alpha: f64,
    /// How many tokens were scored.
    pub tokens: usize,
    /// The sampler that the recorder was held to. A setting that is null was taken to rule no token out.
    pub sampler: Sampler,
    /// The first few tokens that the sampler would hardly ever pick.
    pub unlikely: Vec<UnlikelyToken>,
}

impl Likelihood {
    /// A sentence on each of the unlikely tokens.
    pub fn signs(&self) -> Vec<String> {
        let sign = |UnlikelyToken { token, after }: &UnlikelyToken| {
            let place = if after.is_empty() { "at the start".to_owned() } else { format!("after {after:?}") };
            format!("the model would hardly ever write {token:?} {place}")
        };
        self.unlikely.iter().map(sign).collect()
    }

    /// The p-value as a person reads it: `0.250`, or `3.1e-7` if it is very small.
    pub fn p_value_in_words(&self) -> String {
        if self.p_value < 0.001 { format!("{:.1e}", self.p_value) } else { format!("{:.3}", self.p_value) }
    }
}

/// A token of a claim that the sampler would hardly ever pick.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct UnlikelyToken {
    /// The token's text.
    pub token: String,
    /// The few tokens before it.
    pub after: String,
}

/// Has `executor` score `claim`, and decides.
///
/// # Errors
/// If the claim or its request cannot be scored, or only a guess at the recorder's sampler would reject the claim.
pub(super) async fn rule_on(
    claim: Testable<'_>,
    test: LikelihoodTest,
    executor: &dyn Executor,
) -> Result<Ruling, ChallengeError> {
    check_alpha(test.alpha)?;
    let answer = answer_of(claim).map_err(ChallengeError::Unscorable)?;
    if answer.trim().is_empty() {
        return Err(ChallengeError::Unscorable("its answer has no text to score".to_owned()));
    }
    let Scored { tokens, stated, own_defaults, calls } = executor.score(claim.job(), &answer, test.defaults).await?;
    let Steps { indices, steps, before_a_break } = Steps::of(&tokens);
    let outcome = likelihood::test(&steps[..before_a_break], stated, test.shares_its_seed);

    // A decision accepts a score up to its threshold, so the score is 1 - p, rounded down.
    let score = Millionths(((1.0 - outcome.p_value) * f64::from(Millionths::ONE.0)) as u32);
    let decision = Decision { score, threshold: Millionths(Millionths::ONE.0 - test.alpha.0 - 1) };
    let mut ruling = Ruling { e_value: outcome.e_value, ..Ruling::bare(Basis::Likelihood, decision, calls) };
    let alpha = test.alpha.to_f64();
    let p_value_under = |sampler| likelihood::test(&steps, sampler, test.shares_its_seed).p_value;
    if decision.verdict() == Verdict::Diverged {
        ruling.warnings.insert(ASSUMPTION.to_owned());
    } else if steps.is_empty() || tokens.len() - steps.len() > MOST_UNSCORED.max(tokens.len() / 20) {
        let cause =
            "its text does not say how the model spelt too many of its tokens, as with broken characters (U+FFFD)";
        return Err(ChallengeError::Unscorable(cause.to_owned()));
    } else if p_value_under(stated) <= alpha {
        let cause = "its answer is unlikely after a broken character (U+FFFD), which hides what the model had written";
        return Err(ChallengeError::Unscorable(cause.to_owned()));
    } else if p_value_under(stated.or(own_defaults)) <= DOUBTFUL_P_VALUE.min(alpha) {
        return Err(ChallengeError::UnstatedSampler(own_defaults.except(stated)));
    } else {
        ruling.warnings.extend(weaknesses(
            stated,
            test,
            before_a_break < tokens.len(),
            2 * outcome.guarded < before_a_break,
        ));
    }

    let text_of = |tokens: &[(Vec<u8>, _)]| {
        String::from_utf8_lossy(&Vec::from_iter(tokens.iter().flat_map(|(bytes, _)| bytes.clone()))).into_owned()
    };
    let unlikely = outcome.unlikely.iter().take(MOST_SHOWN).map(|step| {
        let index = indices[*step];
        UnlikelyToken {
            token: text_of(&tokens[index..=index]),
            after: text_of(&tokens[index.saturating_sub(LEAD)..index]),
        }
    });
    let unlikely = unlikely.collect();
    let p_value = outcome.p_value;
    ruling.likelihood = Some(Likelihood { p_value, alpha, tokens: before_a_break, sampler: stated, unlikely });
    Ok(ruling)
}

/// The tokens of a claim that can be tested.
///
/// A server writes U+FFFD for tokens that make no whole character, and the text no longer says which they were. The scores
/// after such a break are rough. They can keep a claim from passing, and are never held against the recorder.
struct Steps {
    /// The index of each step's token among all the claim's tokens.
    indices: Vec<usize>,
    steps: Vec<Step>,
    /// How many of the steps come before the first break.
    before_a_break: usize,
}

impl Steps {
    fn of(tokens: &[(Vec<u8>, Option<Step>)]) -> Self {
        const BREAK: &[u8] = "\u{FFFD}".as_bytes();
        // The break's three bytes may be in as many tokens.
        let is_near_a_break = |index: usize| {
            let near = tokens[index.saturating_sub(BREAK.len())..tokens.len().min(index + BREAK.len())].iter();
            Vec::from_iter(near.flat_map(|(bytes, _)| bytes.clone())).windows(BREAK.len()).any(|bytes| bytes == BREAK)
        };
        let scored = tokens.iter().enumerate().filter(|(index, _)| !is_near_a_break(*index));
        let (indices, steps): (Vec<_>, _) =
            scored.filter_map(|(index, (_, step))| Some((index, step.clone()?))).unzip();
        let first_break = (0..tokens.len()).position(is_near_a_break).unwrap_or(tokens.len());
        Self { before_a_break: indices.partition_point(|index| *index < first_break), indices, steps }
    }
}

/// The text that the model is claimed to have written, or why there is no such text.
fn answer_of(claim: Testable<'_>) -> Result<String, String> {
    let Some(api) = claim.policy.environment.api else {
        if claim.has_a_request_as_its_prompt() {
            return Err("its input is a whole request, and its policy names no `api`".to_owned());
        }
        // A command that prints the model's answer adds a newline.
        return String::from_utf8(claim.compared.trim_ascii_end().to_vec())
            .map_err(|_| "its output is not text".to_owned());
    };
    let reply = Reading::parse(api, claim.output).map_err(|error| error.to_string())?;
    if reply.has_reasoning() {
        return Err("its answer follows reasoning, which is not scored".to_owned());
    }
    Ok(reply.plain_answer().map_err(|what| format!("its reply has {what}, and only plain text is scored"))?.text)
}

/// A warning for each thing that an accepted claim was not tested for, or that made the test weaker than it can be.
fn weaknesses(stated: Sampler, test: LikelihoodTest, has_unscored_tokens: bool, is_unguarded: bool) -> Vec<String> {
    let unstated = stated.unstated().join(", ");
    let not_stated =
        format!("the request does not state {unstated}, so the test allowed for any usual value, and is weaker");
    let warnings = [
        (
            true,
            "the likelihood test exposes another model or a cheaper copy, and hardly a careful edit or a picked answer",
        ),
        (!unstated.is_empty(), &not_stated),
        (is_unguarded, "the sampler is not known to rule unlikely tokens out, so the test may well miss another model"),
        (
            test.shares_its_seed,
            "claims with one seed are not independent, so only tokens that no seed could pick were counted",
        ),
        (has_unscored_tokens, "some tokens gave no evidence, since the text does not say how the model spelt them"),
    ];
    warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, warning)| warning.to_owned()).collect()
}
