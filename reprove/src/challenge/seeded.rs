//! Decides on a claim under a seeded policy: one re-execution with the stage's seed must give exactly the claim.
//!
//! Two servers give one answer for a seed only if they round every sum alike. So a challenger that gets another answer
//! first suspects its own server, and rejects the claim only if that server passes every check here.

use reprove_protocol::{
    Api, Seed, metric,
    rule::{Distances, Reference},
};

use super::{Basis, ChallengeError, Ruling, Testable, ruling::as_compared};
use crate::{
    calibration::SETTINGS_TO_CHECK,
    executor::{Execution, Executor, Origin},
    llm::{PlainAnswer, Reading, Request},
};

/// A prompt whose answer varies much, so that a server which ignores seeds does not repeat it by chance.
const PROBE: &str = "Invent six unusual names for ships, each in another language.";
const NO_REFERENCES: &str = "the policy has no reference prompts, so this verdict assumes that your server has the \
                             recorder's build, settings and hardware; if it may not, use the likelihood test";

/// Why a seeded re-execution that differs from the claim says nothing of the recorder. Each message follows "but".
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum Unrepeatable {
    #[error("your server does not repeat itself: one seed gave two results. {SETTINGS_TO_CHECK}")]
    Unsteady,
    #[error(
        "your server does not reproduce reference prompt {number} of the policy ({bytes} bytes). Either it differs from \
         the recorder's, or the recorder pinned false references. {SETTINGS_TO_CHECK}"
    )]
    Reference { number: usize, bytes: usize },
    #[error("your server gives the claim when it computes the prompt in other batches. {SETTINGS_TO_CHECK}")]
    Batches,
    #[error(
        "only in that one of the two ends earlier, and says that it was cut off. Either the two servers have other context \
         sizes or limits on an answer's length, or the recorder cut its answer short"
    )]
    CutOff,
    #[error(
        "only in white space at an end, such as a newline that the recorder's command printed; re-execute it with that command"
    )]
    WhiteSpace,
    #[error(
        "its input is a request to a model, which was sent as a plain prompt since its policy names no `api`; re-execute it \
         with a command that posts the request"
    )]
    RequestAsPrompt,
}

/// Re-executes `claim` with `seed`, and decides.
///
/// # Errors
/// If the executor fails or replays, or gives another answer while it may compute otherwise than the recorder's did.
pub(super) async fn rule_on(
    claim: Testable<'_>,
    seed: Seed,
    executor: &dyn Executor,
) -> Result<Ruling, ChallengeError> {
    if executor.origin() == Origin::Replayed {
        return Err(ChallengeError::SeededReplay);
    }
    let reply = executor.execute_seeded(claim.job(), seed).await?;
    let excuse = excuse_for(claim, &reply, executor);
    let mut samples = vec![as_compared(claim.policy, reply)?];
    let mut checks = 0;
    let mut warnings = Vec::new();
    if samples[0].output != claim.compared {
        if let Some(excuse) = excuse {
            return Err(ChallengeError::Unrepeatable(excuse));
        }
        samples.push(as_compared(claim.policy, executor.execute_seeded(claim.job(), seed).await?)?);
        if samples[1].output != samples[0].output {
            return Err(ChallengeError::Unrepeatable(Unrepeatable::Unsteady));
        }
        let references = claim.policy.rule.references();
        checks = check_own_server(references, executor).await?;
        for rebatched in executor.execute_rebatched(claim.job(), seed).await? {
            if as_compared(claim.policy, rebatched)?.output == claim.compared {
                return Err(ChallengeError::Unrepeatable(Unrepeatable::Batches));
            }
            checks += 1;
        }
        warnings.extend(limit_of(references, claim.input.len()));
    }

    let outputs = Vec::from_iter(samples.iter().map(|sample| &sample.output[..]));
    let distances = Distances::measure(&claim.compared, &outputs, |a, b| metric::exact(a, b));
    let bare = Ruling::bare(Basis::Seeded, claim.policy.rule.decide(&distances)?, samples.len() + checks);
    let warnings = samples.iter().flat_map(|sample| sample.warnings.clone()).chain(warnings).collect();
    Ok(Ruling { samples, distances, warnings, ..bare })
}

/// Checks that `executor` reproduces `references`, and returns how many calls that took. Without any references, a
/// model must at least repeat itself on [`PROBE`]: a short answer can come twice by chance.
async fn check_own_server(references: &[Reference], executor: &dyn Executor) -> Result<usize, ChallengeError> {
    if references.is_empty() && executor.model().is_some() {
        let probe = || executor.fingerprint(PROBE, Seed::from_bits(1));
        let is_steady = probe().await? == probe().await?;
        return if is_steady { Ok(2) } else { Err(ChallengeError::Unrepeatable(Unrepeatable::Unsteady)) };
    }
    for (number, Reference { prompt, seed, fingerprint, .. }) in (1..).zip(references) {
        let fault = ChallengeError::Unrepeatable(Unrepeatable::Reference { number, bytes: prompt.len() });
        match executor.fingerprint(prompt, Seed::from_bits(*seed)).await {
            Ok(found) if found == *fingerprint => {}
            // A refusal is about the reference. An audit must not take it for a refusal of the claim's own input.
            Err(error) if !error.is_for_this_input() => return Err(error.into()),
            _ => return Err(fault),
        }
    }
    Ok(references.len())
}

/// A warning on what `references` could not show of a server, for a claim whose input has `input_bytes`.
fn limit_of(references: &[Reference], input_bytes: usize) -> Option<String> {
    let Some(longest) = references.iter().map(|reference| reference.prompt.len()).max() else {
        return Some(NO_REFERENCES.to_owned());
    };
    (input_bytes > longest).then(|| {
        "the input is longer than every reference prompt, so this verdict assumes that your server has the recorder's \
         batch sizes"
            .to_owned()
    })
}

/// Why an honest `claim` could differ from the challenger's `reply`, as far as the two texts show.
fn excuse_for(claim: Testable<'_>, reply: &Execution, executor: &dyn Executor) -> Option<Unrepeatable> {
    if let Some(api) = claim.policy.environment.api {
        return differs_only_by_a_cut(api, claim, reply).then_some(Unrepeatable::CutOff);
    }
    // The recorder ran a command around the model, and the challenger calls the model itself.
    executor.model()?;
    if claim.has_a_request_as_its_prompt() {
        return Some(Unrepeatable::RequestAsPrompt);
    }
    (claim.compared.trim_ascii() == reply.output.trim_ascii()).then_some(Unrepeatable::WhiteSpace)
}

/// Whether one of the claim and the challenger's `reply` is the start of the other, and was cut off before any limit
/// that the request states. A server cuts an answer off when its context is full.
fn differs_only_by_a_cut(api: Api, claim: Testable<'_>, reply: &Execution) -> bool {
    let read = |output| Reading::parse(api, output).ok()?.plain_answer().ok();
    let (Some(claimed), Some(own)) = (read(claim.output), read(&reply.output)) else { return false };
    let cap = Request::parse(api, claim.input).ok().and_then(|request| request.settings().max_tokens);
    let is_cut_short = |short: &PlainAnswer, long: &PlainAnswer| {
        let has_reached_the_cap = cap.zip(short.tokens).is_some_and(|(cap, tokens)| tokens >= cap.into());
        short.is_cut_off && !has_reached_the_cap && long.text.starts_with(&short.text)
    };
    is_cut_short(&claimed, &own) || is_cut_short(&own, &claimed)
}
