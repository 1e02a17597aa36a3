//! The page of `compare`.

use reprove::{
    challenge::Basis,
    executor::Origin,
    results::{CompareResult, CompareVerdict},
};

use super::{
    Page, Tone,
    card::{Card, Labels, Texts},
    chart::Chart,
    sentence,
};
use crate::cli::text::{self, compare, preview::count};

const LABELS: Labels = Labels {
    input: "Prompt",
    claim: "The candidate's answer",
    samples: "The reference's answers",
    wording: &[("re-execution", "reference answer"), ("claim", "candidate's answer")],
};

pub(in crate::cli) fn of_comparison(result: &CompareResult) -> Page {
    let CompareResult { verdict, reference, candidate, prompts, .. } = result;
    let differs = *verdict == CompareVerdict::Differs;
    let test = if result.basis == Basis::Likelihood {
        "The reference said how likely it was to write each of those answers.".to_owned()
    } else {
        format!(
            "Each of those answers was held against the reference's own, {} in all.",
            count(reference.calls, "answer")
        )
    };
    let mut checked = vec![
        format!(
            "The candidate, {}, answered {} from {}.",
            candidate.name,
            count(prompts.len(), "prompt"),
            result.plan.source
        ),
        format!("The reference was {}. {test}", reference.name),
        sentence(format!("the evidence of a difference is {}", compare::evidence_in_words(result))),
    ];
    checked.extend(compare::power(result).map(sentence));

    let mut unchecked = vec![if differs {
        format!("Why the two differ, or which is better. {}", compare::CAUSES)
    } else {
        "That the candidate is the same model. It may differ slightly, on other prompts, at other times, or when it can \
         tell that it is not being tested."
            .to_owned()
    }];
    unchecked
        .push("That the reference is the model that it is said to be. The comparison takes that on trust.".to_owned());
    for (role, side) in [("reference", reference), ("candidate", candidate)] {
        if side.origin == Origin::Replayed {
            unchecked.push(format!("How the {role} answers now. Its answers were replayed from a file."));
        }
    }
    for (reason, prompts) in result.failures.iter().chain(&result.left_out) {
        unchecked.push(sentence(format!("{}: {reason}", count(*prompts, "prompt"))));
    }

    let card = |(place, prompt): (usize, &reprove::results::ComparedPrompt)| Card {
        anchor: format!("prompt-{place}"),
        heading: text::preview::start_of(&prompt.answers.input),
        tone: if !prompt.stands_out {
            Tone::Pass
        } else if differs {
            Tone::Fail
        } else {
            Tone::Open
        },
        badge: if prompt.stands_out { "unusual" } else { "usual" }.to_owned(),
        is_open: place == 0 || (place < 3 && differs && prompt.stands_out),
        notes: vec![format!(
            "Line {}. The evidence of this prompt alone is {}.",
            prompt.line,
            text::e_value(prompt.e_value)
        )],
        texts: Some(Texts::new(&prompt.answers, LABELS)),
    };
    let e_values = Vec::from_iter(prompts.iter().map(|prompt| prompt.e_value_so_far));
    Page {
        title: "Comparison of two endpoints",
        tone: match verdict {
            CompareVerdict::Differs => Tone::Fail,
            CompareVerdict::NoDifferenceFound if !result.is_in_doubt() => Tone::Pass,
            _ => Tone::Open,
        },
        verdict: verdict.to_string(),
        meaning: compare::meaning(result),
        terms: "The candidate is the endpoint that was tested. The reference is an endpoint that is trusted to be the model. \
                A model's answers vary, so the test asks whether the candidate's are unusual among the reference's.",
        checked,
        unchecked,
        warnings: text::with_counts(&result.warnings).collect(),
        chart: Chart::new(&e_values, result.alpha, "prompts compared", "A candidate that is the same as the reference"),
        cards_heading: "The answers, the most unusual first",
        cards: compare::strongest_first(result).into_iter().enumerate().map(card).collect(),
        facts: vec![
            ("Reference", compare::side(reference)),
            ("Candidate", compare::side(candidate)),
            ("Seed", result.seed.to_string()),
        ],
        ..Page::default()
    }
}
