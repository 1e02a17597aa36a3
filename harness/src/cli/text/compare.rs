//! The text of `compare`.

use reprove::{
    challenge::Basis,
    results::{ComparePlan, CompareResult, CompareVerdict, ComparedPrompt, ComparedSide},
};

use super::{
    Printable, evidence,
    fields::Fields,
    preview::{count, first_difference, quoted, quoted_around},
};

/// The most prompts whose answers the text shows. The JSON and the page have them all.
const MOST_SHOWN: usize = 3;

/// What a difference does and does not show.
pub(in crate::cli) const CAUSES: &str = "The cause may be another model, a quantised copy, a hidden system prompt or other default \
    settings. To rule out the last, give both sides one temperature.";

impl Printable for ComparePlan {
    fn text(&self) -> String {
        let reference = match self.most_reference_calls {
            Some(calls) => format!("{calls} to the reference"),
            None => "a few for each answer to the reference, which scores it".to_owned(),
        };
        let mut text = Fields::default();
        text.add("prompts", format!("at most {} of the {} in {}", self.most_prompts, self.usable, self.source));
        text.add("calls", format!("at most {} to the candidate, and {reference}", self.most_candidate_calls));
        text.add_counts("left out", &self.left_out);
        text.finish()
    }
}

impl Printable for CompareResult {
    fn text(&self) -> String {
        let mut text = Fields::default();
        text.add("reference", side(&self.reference)).add("candidate", side(&self.candidate));
        text.add(
            "compared",
            format!("{} from {}, with the seed {}", count(self.prompts.len(), "prompt"), self.plan.source, self.seed),
        );
        text.add_each(
            "resumed",
            (self.resumed > 0).then(|| format!("an interrupted comparison had got {}", count(self.resumed, "answer"))),
        );
        text.add_each("test", (self.basis == Basis::Likelihood).then_some("the likelihood test"));
        text.add("evidence", evidence_in_words(self));
        text.add_each("power", power(self));
        text.add_counts("left out", &self.left_out)
            .add_counts("failed", &self.failures)
            .add_counts("warning", &self.warnings);
        if self.verdict == CompareVerdict::Differs {
            for prompt in strongest_first(self).into_iter().take(MOST_SHOWN).filter(|prompt| prompt.e_value > 1.0) {
                add_prompt(&mut text, prompt);
            }
            text.add("note", CAUSES);
        }
        if self.basis == Basis::Likelihood && !self.failures.is_empty() {
            text.add(
                "note",
                "If the candidate's server has the defaults that a failure names, give them with --sampler.",
            );
        }
        text.add_each(
            "note",
            self.can_resume.then_some("Run the same command again to go on from here. No answer is paid for twice."),
        );
        format!("{}: {}\n{}", self.verdict, meaning(self), text.finish())
    }
}

/// The verdict in a sentence.
pub(in crate::cli) fn meaning(result: &CompareResult) -> String {
    let prompts = count(result.prompts.len(), "prompt");
    match result.verdict {
        CompareVerdict::Differs => "The candidate does not answer like the reference.".to_owned(),
        _ if result.is_in_doubt() => {
            format!("On {prompts}, the evidence leans towards a difference and is not enough. Compare on more prompts.")
        }
        CompareVerdict::NoDifferenceFound => {
            format!("On {prompts}, the candidate answered as the reference might have.")
        }
        _ if result.failures.is_empty() => {
            format!("Only {prompts} could be compared, which is too few to find a difference.")
        }
        _ => {
            let failed = count(result.failures.values().sum::<usize>(), "prompt");
            format!("The candidate is neither cleared nor found to differ, since {failed} could not be compared.")
        }
    }
}

pub(in crate::cli) fn side(ComparedSide { name, origin, models, calls, .. }: &ComparedSide) -> String {
    let models = Vec::from_iter(models.iter().filter(|model| *model != "replayed").take(MOST_SHOWN).map(quoted));
    let models = if models.is_empty() { String::new() } else { format!("; it calls itself {}", models.join(" and ")) };
    format!("{name}, {origin}, {}{models}", count(*calls, "call"))
}

pub(in crate::cli) fn evidence_in_words(result: &CompareResult) -> String {
    let (e_value, limit) = (evidence::e_value(result.e_value), 1.0 / result.alpha);
    if result.verdict == CompareVerdict::Differs {
        format!(
            "{e_value}; a candidate that is the same as the reference reaches {limit:.0} at most once in {limit:.0} comparisons"
        )
    } else {
        format!("{e_value}, and a difference takes {limit:.0}")
    }
}

/// How large a difference the comparison could have seen, if it saw none.
pub(in crate::cli) fn power(result: &CompareResult) -> Option<String> {
    (result.verdict == CompareVerdict::NoDifferenceFound).then(|| match result.power.map(|power| power.forged_share) {
        Some(Some(share)) => {
            let answers =
                if share == 1.0 { "every answer".to_owned() } else { format!("{:.0}% of the answers", 100.0 * share) };
            format!(
                "one changed word or number in {answers} would probably have shown, and a smaller difference may not"
            )
        }
        Some(None) => {
            "even one changed word or number in every answer would probably not have shown; use more prompts, or \
                       prompts whose answers vary less"
                .to_owned()
        }
        None => "no estimate can be made of how large a difference would have shown".to_owned(),
    })
}

/// The compared prompts, with the strongest evidence of a difference first.
pub(in crate::cli) fn strongest_first(result: &CompareResult) -> Vec<&ComparedPrompt> {
    let mut prompts = Vec::from_iter(&result.prompts);
    prompts.sort_by(|a, b| b.e_value.total_cmp(&a.e_value));
    prompts
}

fn add_prompt(text: &mut Fields, ComparedPrompt { line, answers, .. }: &ComparedPrompt) {
    let claim = answers.claim.as_bytes();
    let focus = first_difference(claim, answers.samples.iter().map(|sample| sample.text.as_bytes()));
    text.add(format!("line {line}"), quoted(&answers.input));
    text.add("", format!("candidate  {}", quoted_around(claim, focus)));
    for sample in answers.samples.iter().take(2) {
        let share = format!("{} of {}", sample.count, answers.drawn());
        text.add("", format!("reference  {} ({share})", quoted_around(sample.text.as_bytes(), focus)));
    }
    text.add_each("", answers.signs.iter().filter(|_| answers.samples.is_empty()));
}
