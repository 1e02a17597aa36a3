//! The text of a challenge that re-executed its stage. It leads with the reason for the verdict.

use reprove::{
    audit::Standing,
    challenge::Basis,
    executor::Origin,
    protocol::{Metric, Rule},
    results::{JudgedCommitment, Sample, Score},
};

use super::{
    commitment::add_record,
    difference,
    fields::Fields,
    preview::{self, count, quoted, quoted_around},
    receipt,
};

pub(in crate::cli) const DIVERGED_WITH_A_RECEIPT: &str = "The receipt shows that the recorder did not write this reply. It is rare by \
    chance, was picked among many, or is from a server that differs from yours.";
/// The most distinct re-executions that are shown. The JSON has them all.
const MOST_SHOWN: usize = 5;

pub(super) fn text(judged: &JudgedCommitment) -> String {
    let JudgedCommitment { commitment, .. } = judged;
    let is_reproduced = commitment.verdict == Standing::Reproduced;
    let mut text = Fields::default();
    text.add(commitment.verdict, commitment.id).add("reason", reason(judged)).add("input", input(judged));
    add_samples(&mut text, judged);
    if let Some(likelihood) = &judged.likelihood {
        text.add_each("sampler", Some(likelihood.sampler.to_string()).filter(|settings| !settings.is_empty()));
        text.add_each("sign", likelihood.signs());
    }
    text.add_each("rule", decision(judged)).add_lines(commitment.receipt.iter().flat_map(receipt::of_one).collect());
    text.add_each("warning", &commitment.warnings);
    if !is_reproduced {
        text.add("if honest", if_honest(judged)).add("check", what_to_check(judged));
    }
    let note = match judged.basis {
        _ if commitment.receipt.is_some() => (!is_reproduced).then_some(DIVERGED_WITH_A_RECEIPT),
        _ if !is_reproduced => None,
        Basis::Likelihood => {
            Some("This model is about as likely to have written the claim as any sample. Where it ends was not tested.")
        }
        Basis::Seeded => Some("The stage gives exactly this output for this input and seed."),
        _ if has_passed_by_a_fixed_limit(judged) => Some(
            "The claim is within a fixed limit, which may let a changed name or number through. The recorder chooses \
             the limit, unless you give --require-policy.",
        ),
        _ => Some("The claim is plausible under this policy. That does not prove that the stage produced it."),
    };
    add_record(text.add_each("note", note).add_blank(), commitment);
    text.finish()
}

/// Whether no re-execution gave the claim, so that only the width of a fixed threshold accepted it.
fn has_passed_by_a_fixed_limit(JudgedCommitment { commitment, claim, samples, .. }: &JudgedCommitment) -> bool {
    matches!(commitment.policy.rule, Rule::Fixed { .. }) && samples.iter().all(|sample| sample.output.0 != claim.0)
}

/// The stage's input, or for a call to a model the turns of its conversation.
fn input(judged: &JudgedCommitment) -> String {
    let commitment = &judged.commitment;
    if commitment.policy.environment.api.is_none() {
        return quoted(&commitment.input);
    }
    let conversation = judged.answers().input;
    quoted_around(conversation.as_bytes(), conversation.len().saturating_sub(340))
}

/// Why the verdict is what it is, in one sentence.
pub(in crate::cli) fn reason(judged: &JudgedCommitment) -> String {
    let JudgedCommitment { commitment, claim, samples, basis, score, .. } = judged;
    let outputs = Vec::from_iter(samples.iter().map(|sample| &sample.output.0[..]));
    let equal = outputs.iter().filter(|output| **output == claim.0).count();
    let re_executions = count(outputs.len(), "re-execution");
    match (basis, commitment.verdict == Standing::Reproduced) {
        (Basis::Likelihood, true) => "the model could well have written the claim".to_owned(),
        (Basis::Likelihood, false) => "the model is very unlikely to have written the claim".to_owned(),
        (_, false) => {
            let suspects = Vec::from_iter(score.evidence.iter().flat_map(|sign| &sign.tokens).map(String::as_str));
            difference::in_words(&claim.0, &outputs, &suspects)
        }
        (Basis::Seeded, true) => "the same seed gives exactly the claim".to_owned(),
        _ if equal == 1 && outputs.len() == 1 => "the re-execution gave exactly the claim".to_owned(),
        _ if equal > 0 => format!("{equal} of {re_executions} gave exactly the claim"),
        _ => format!("the claim is as close to {re_executions} as its policy requires"),
    }
}

/// Adds the claim, and below it each distinct re-execution with how often it came.
fn add_samples(text: &mut Fields, judged: &JudgedCommitment) {
    let JudgedCommitment { claim, samples, origin, commitment, .. } = judged;
    let mut groups: Vec<(&Sample, usize)> = Vec::new();
    for sample in samples {
        match groups.iter_mut().find(|(first, _)| first.output.0 == sample.output.0) {
            Some((_, times)) => *times += 1,
            None => groups.push((sample, 1)),
        }
    }
    groups.sort_by_key(|(_, times)| std::cmp::Reverse(*times));
    let focus = preview::first_difference(&claim.0, samples.iter().map(|sample| &sample.output.0[..]));
    text.add("claim", quoted_around(&claim.0, focus));
    let label = if *origin == Origin::Live { "re-run" } else { "replayed" };
    for (sample, times) in groups.iter().take(MOST_SHOWN) {
        let times = (*times > 1).then(|| count(times, "time"));
        let distance = reads_distances(&commitment.policy.metric).then(|| format!("distance {}", sample.distance));
        let remarks = Vec::from_iter(times.into_iter().chain(distance)).join(", ");
        let remarks = if remarks.is_empty() { remarks } else { format!(" ({remarks})") };
        text.add(label, quoted_around(&sample.output.0, focus) + &remarks);
    }
    let others: usize = groups.iter().skip(MOST_SHOWN).map(|(_, times)| times).sum();
    text.add_each("", (others > 0).then(|| format!("and {others} more, which --json lists")));
}

fn reads_distances(metric: &Metric) -> bool {
    matches!(metric, Metric::Cosine(_) | Metric::Numeric | Metric::Ranking)
}

/// The figures that decided the verdict, if any did.
pub(in crate::cli) fn decision(judged: &JudgedCommitment) -> Option<String> {
    let is_reproduced = judged.commitment.verdict == Standing::Reproduced;
    if let Some(likelihood) = &judged.likelihood {
        let (tokens, p_value) = (count(likelihood.tokens, "token"), likelihood.p_value_in_words());
        let relation = if is_reproduced { "above" } else { "at most" };
        return Some(format!(
            "the likelihood test on {tokens} gives the p-value {p_value}, which is {relation} α = {}",
            likelihood.alpha
        ));
    }
    let Score { score, threshold, samples_used, .. } = &judged.score;
    let policy = &judged.commitment.policy;
    let relation = if score <= threshold { "is within" } else { "is above" };
    match policy.rule {
        Rule::Seeded { .. } => (!is_reproduced).then(|| "the same seed gave another answer, twice over".to_owned()),
        _ if reads_distances(&policy.metric) => {
            Some(format!("the claim's median distance, {score}, {relation} the limit of {threshold}"))
        }
        _ if is_reproduced || policy.metric == Metric::Exact => None,
        Rule::Rank { .. } if *score == *samples_used as f64 => {
            Some(format!("the claim stands out more than any of the {}", count(samples_used, "re-execution")))
        }
        Rule::Rank { .. } => {
            Some(format!("the claim stands out more than {score} of {}", count(samples_used, "re-execution")))
        }
        _ => Some(format!("the claim's score, {score}, {relation} the calibrated limit of {threshold}")),
    }
}

/// How often an honest claim is rejected by the test that rejected this one.
pub(in crate::cli) fn if_honest(judged: &JudgedCommitment) -> String {
    let policy = &judged.commitment.policy;
    let alpha = judged.likelihood.as_ref().map(|test| test.alpha).or(policy.rule.alpha().map(|alpha| alpha.to_f64()));
    match (alpha, &policy.metric) {
        (Some(alpha), _) => format!(
            "an honest claim gets this verdict in up to 1 of {:.0} challenges; an audit of many claims can tell chance from cheating",
            (1.0 / alpha).floor()
        ),
        _ if judged.basis == Basis::Seeded => {
            "an honest claim never gets this verdict, if your server computes as the recorder's did".to_owned()
        }
        (None, Metric::Exact) => {
            "an honest claim never gets this verdict, if the stage gives one output for one input".to_owned()
        }
        (None, Metric::Cosine(_)) => {
            "this policy does not say how often an honest claim gets this verdict, and that may be often".to_owned()
        }
        _ => "an honest claim gets this verdict only if the stage varies more than its policy allows".to_owned(),
    }
}

fn what_to_check(judged: &JudgedCommitment) -> String {
    let commitment = &judged.commitment;
    match commitment.policy.environment.model.as_ref().or(commitment.context.model.as_ref()) {
        Some(model) => {
            format!("Did you re-execute with the recorder's model, {}, and with its settings?", quoted(model))
        }
        None => {
            "Did you re-execute with the recorder's program or model, in its version and with its settings?".to_owned()
        }
    }
}
