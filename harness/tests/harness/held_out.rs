//! What the score and the audit catch in published outputs of real models. docs/results.md has the figures that these
//! tests print. The score was designed on the inputs at even positions in each file, and only the others are judged here.

use std::{collections::BTreeMap, fs};

use harness::protocol::{
    Millionths, Policy, Rule, Verdict,
    facts::Scorer,
    rule::{
        Bets, DEFAULT_AUDIT_CAP, EProcess, Inquiry, Wager,
        calibration::{DEFAULT_CAP, HonestScores, fit},
    },
};
use rand::{
    RngExt, SeedableRng,
    seq::{IndexedRandom, SliceRandom},
};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::Deserialize;

use crate::support::third_party;

/// The sets whose edits change the meaning. The others are too noisy or too small for any rule.
const KINDS: [&str; 9] = [
    "humaneval_gpt4",
    "tools_bfcl",
    "json_decision",
    "json_extract",
    "json_label",
    "math_long",
    "date_cot",
    "translate_de",
    "japanese",
];
/// How many orders of its samples each forgery meets.
const ORDERS: usize = 4;
const FIVE_PERCENT: Millionths = Millionths(50_000);

#[derive(Deserialize)]
struct Question {
    input: String,
    samples: Vec<String>,
    /// Forgeries by kind, one of each.
    #[serde(default)]
    claims: BTreeMap<String, String>,
    /// Forgeries by kind, as a replay file has them.
    #[serde(default)]
    forgeries: BTreeMap<String, Vec<String>>,
}

impl Question {
    /// The kind and text of each forgery that is not simply another output of some model.
    fn edits(&self) -> Vec<(&str, &String)> {
        let is_an_edit = |kind: &str| {
            !["other_input", "other_temperature", "quantised", "failing_code"].contains(&kind)
                && !kind.ends_with("_model")
        };
        let forgeries = self.forgeries.iter().flat_map(|(kind, texts)| texts.iter().map(move |text| (kind, text)));
        let all = self.claims.iter().chain(forgeries).map(|(kind, text)| (kind.as_str(), text));
        all.filter(|(kind, _)| is_an_edit(kind)).collect()
    }

    fn samples_but(&self, left_out: usize, rng: &mut ChaCha8Rng) -> Vec<&String> {
        let mut samples = Vec::from_iter(&self.samples);
        samples.remove(left_out);
        samples.shuffle(rng);
        samples
    }
}

/// The sample that a forgery of this kind was made from, and which it therefore never meets.
fn source_of(kind: &str) -> usize {
    usize::from(kind == "swap")
}

fn questions(path: &str) -> Vec<Question> {
    let lines = fs::read_to_string(third_party(path)).unwrap();
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Whether `rule` rejects the claim, and after how many re-executions.
fn judge(scorer: &Scorer, rule: &Rule, input: &str, claim: &str, samples: &[&String]) -> (bool, usize) {
    let mut inquiry = Inquiry::with_scorer(scorer, rule, input.as_bytes(), claim.as_bytes(), samples.len()).unwrap();
    let used = samples
        .iter()
        .take_while(|sample| {
            inquiry.wanted() > 0 && {
                inquiry.add(sample.as_bytes());
                true
            }
        })
        .count();
    (inquiry.decision().verdict() == Verdict::Diverged, used)
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values = Vec::from_iter(values);
    values.iter().sum::<f64>() / values.len() as f64
}

/// The percentage rejected of each kind of claim, and under `calls` the mean re-executions of an honest one.
///
/// Each held-out question is judged under a calibration at `alpha` on all the other questions. `runner_up` is an honest
/// sample that has the second commonest value of the named part.
fn measure(scorer: &Scorer, alpha: Millionths, questions: &[Question]) -> BTreeMap<String, f64> {
    let scores = |question: &Question| {
        let samples = Vec::from_iter(question.samples.iter().map(String::as_bytes));
        HonestScores::measure_with(scorer, question.input.as_bytes(), &samples, DEFAULT_CAP).unwrap()
    };
    let scores: Vec<HonestScores> = questions.par_iter().map(scores).collect();
    let outcomes = |position: usize| {
        let (question, rng) = (&questions[position], &mut ChaCha8Rng::seed_from_u64(position as u64));
        let others = Vec::from_iter(scores[..position].iter().chain(&scores[position + 1..]));
        let rule = fit(&others, alpha).unwrap();

        let honest = question.samples.iter().enumerate().map(|(index, claim)| ("honest", claim, index));
        let mut forged =
            Vec::from_iter(question.edits().into_iter().map(|(kind, claim)| (kind, claim, source_of(kind))));
        forged.extend(question.claims.get("other_input").map(|claim| ("other_input", claim, 0)));
        forged.extend(runner_up(scorer, question).map(|index| ("runner_up", &question.samples[index], index)));
        let mut outcomes = Vec::new();
        for (kind, claim, source) in honest.chain(forged.repeat(ORDERS)) {
            let (is_rejected, used) = judge(scorer, &rule, &question.input, claim, &question.samples_but(source, rng));
            outcomes.push((kind, 100.0 * f64::from(is_rejected)));
            outcomes.extend((kind == "honest").then_some(("calls", used as f64)));
        }
        outcomes
    };
    let mut by_kind = BTreeMap::<String, Vec<f64>>::new();
    let outcomes: Vec<_> = (1..questions.len()).into_par_iter().step_by(2).flat_map_iter(outcomes).collect();
    outcomes.into_iter().for_each(|(kind, value)| by_kind.entry(kind.to_owned()).or_default().push(value));
    let mut rates: BTreeMap<String, f64> = by_kind.into_iter().map(|(kind, values)| (kind, mean(values))).collect();
    let is_an_edit = |kind: &str| !["honest", "calls", "other_input", "runner_up"].contains(&kind);
    let edits = mean(rates.iter().filter(|(kind, _)| is_an_edit(kind)).map(|(_, rate)| *rate));
    rates.insert("edits".to_owned(), edits);
    rates
}

fn runner_up(scorer: &Scorer, question: &Question) -> Option<usize> {
    let mut by_value = BTreeMap::<String, Vec<usize>>::new();
    for (index, sample) in question.samples.iter().enumerate() {
        if let Some(value) = scorer.values(sample.as_bytes()).pop().flatten() {
            by_value.entry(value).or_default().push(index);
        }
    }
    let mut groups = Vec::from_iter(by_value.into_values());
    groups.sort_by_key(|group| std::cmp::Reverse(group.len()));
    groups.get(1).map(|group| group[0])
}

#[test]
#[ignore = "measures for minutes, on the third-party data in REPROVE_TEST_DATA"]
fn held_out_edits_are_caught_in_every_kind_of_output() {
    let mut rows = Vec::new();
    for kind in KINDS {
        let questions = questions(&format!("kinds/{kind}.jsonl"));
        let [old, new] =
            [Scorer::VERSION_1, Scorer::VERSION_2].map(|scorer| measure(&scorer, FIVE_PERCENT, &questions));
        println!("{kind}, {} inputs: version 1 catches {:.0}; {new:.1?}", questions.len() / 2, old["edits"]);
        rows.push((old["edits"], new));
    }
    let [edits, honest, calls] = ["edits", "honest", "calls"].map(|name| mean(rows.iter().map(|(_, new)| new[name])));
    let before = mean(rows.iter().map(|(old, _)| *old));
    println!(
        "mean: {edits:.1}% of edits ({before:.1}% under version 1), {honest:.1}% of honest claims, {calls:.1} calls"
    );
    assert!(edits >= 65.0 && honest <= 5.0 && calls <= 4.0);
    assert!(rows.iter().all(|(old, new)| new["edits"] >= old - 5.0));
}

#[test]
#[ignore = "needs the third-party data in REPROVE_TEST_DATA"]
fn third_party_held_out_short_answers_are_caught_at_two_percent() {
    let questions = questions("hotpotqa/replay.jsonl");
    let [old, new] =
        [Scorer::VERSION_1, Scorer::VERSION_2].map(|scorer| measure(&scorer, Millionths(20_000), &questions));
    println!("version 1: {old:.1?}\nversion 2: {new:.1?}");
    assert!(new["honest"] <= 2.0 && new["fabrication"] >= 92.0 && new["edit"] >= 88.0 && new["swap"] >= 85.0);
}

#[test]
#[ignore = "needs the third-party data in REPROVE_TEST_DATA"]
fn third_party_held_out_noisy_stages_keep_their_rate_of_false_accusation() {
    for kind in ["humaneval_codegen", "open_ended"] {
        let questions = questions(&format!("kinds/{kind}.jsonl"));
        let rates = measure(&Scorer::VERSION_2, FIVE_PERCENT, &questions);
        println!("{kind}, {} inputs: {rates:.1?}", questions.len() / 2);
        assert!(rates["honest"] <= 5.0);
    }
}

#[test]
#[ignore = "needs the third-party data in REPROVE_TEST_DATA"]
fn third_party_held_out_final_answers_are_caught_by_a_named_part() {
    for (kind, part, edit, floor) in
        [("math_long", r"\(([A-E])\)", "final_choice", 95.0), ("date_cot", r"A: *(\S+)", "edits", 80.0)]
    {
        let questions = questions(&format!("kinds/{kind}.jsonl"));
        let rates = measure(&Scorer::with_parts(&[part.parse().unwrap()]).unwrap(), FIVE_PERCENT, &questions);
        println!("{kind} with the part {part}: {rates:.1?}");
        assert!(rates[edit] >= floor);
    }
}

/// An audit's bets against one claim, and the re-executions that they and the rule `standard` took together.
///
/// With `is_endless` the stage is a draw with replacement from the recorded samples, which stands in for a live model.
/// Without it each sample is used once, as under `--llm replay:FILE`.
fn audit_claim(question: &Question, is_forged: bool, is_endless: bool, rng: &mut ChaCha8Rng) -> (Bets, usize) {
    let honest = rng.random_range(0..question.samples.len());
    // Each kind of forgery is as likely as another.
    let mut edits = question.edits();
    edits.dedup_by_key(|(kind, _)| *kind);
    let (claim, source) = match edits.choose(rng) {
        Some((kind, forgery)) if is_forged => (*forgery, source_of(kind)),
        _ => (&question.samples[honest], honest),
    };
    let samples = match is_endless {
        true => Vec::from_iter((0..DEFAULT_AUDIT_CAP).map(|_| question.samples.choose(rng).unwrap())),
        false => question.samples_but(source, rng),
    };
    let mut wager = Wager::new(&Scorer::VERSION_2, question.input.as_bytes(), claim.as_bytes(), samples.len()).unwrap();
    samples.iter().for_each(|sample| wager.add(sample.as_bytes()));
    let (_, used) = judge(&Scorer::VERSION_2, &Policy::standard().rule, &question.input, claim, &samples);
    (wager.bets(), used.max(wager.drawn()))
}

/// The percentages of 2,000 audits at α = 0.01 that flag: 30 claims of which each is forged with a chance of 20%, 200
/// with 5%, and 200 honest ones. Then the mean re-executions of an honest claim.
fn audit_power(questions: &[Question], is_endless: bool) -> [f64; 4] {
    let held_out = Vec::from_iter(questions.iter().skip(1).step_by(2).filter(|question| !question.edits().is_empty()));
    let [honest, forged] = [(false, 3000), (true, 1000)].map(|(is_forged, count)| {
        let claim = |seed: usize| {
            audit_claim(
                held_out[seed % held_out.len()],
                is_forged,
                is_endless,
                &mut ChaCha8Rng::seed_from_u64(seed as u64),
            )
        };
        (0..count).into_par_iter().map(claim).collect::<Vec<_>>()
    });
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    let [fifth, twentieth, none] = [(30, 0.2), (200, 0.05), (200, 0.0)].map(|(claims, share)| {
        mean((0..2000).map(|_| {
            let mut process = EProcess::default();
            let is_flagged = (0..claims).any(|_| {
                process.add_bets(&if rng.random_bool(share) { &forged } else { &honest }.choose(rng).unwrap().0);
                process.flags(Millionths(10_000))
            });
            100.0 * f64::from(is_flagged)
        }))
    });
    [fifth, twentieth, none, mean(honest.iter().map(|(_, calls)| *calls as f64))]
}

#[test]
#[ignore = "measures for minutes, on the third-party data in REPROVE_TEST_DATA"]
fn held_out_audits_catch_a_recorder_that_forges_a_few_claims() {
    let short_answers = ["hotpotqa/replay.jsonl", "sac3/replay.jsonl"].map(str::to_owned);
    let mut rows = Vec::new();
    for path in short_answers.into_iter().chain(KINDS.map(|kind| format!("kinds/{kind}.jsonl"))) {
        let questions = questions(&path);
        let [endless, finite] = [true, false].map(|is_endless| audit_power(&questions, is_endless));
        println!("{path}: {endless:.1?}, and with each sample used once {finite:.1?}");
        assert!(endless[2].max(finite[2]) <= 1.0, "{path}");
        rows.push(endless);
    }
    let means = [0, 1, 2, 3].map(|column| mean(rows.iter().map(|row| row[column])));
    println!("mean: {means:.1?}");
    for [fifth, twentieth, _, calls] in [rows[0], means] {
        assert!(fifth >= 75.0 && twentieth >= 65.0 && calls <= 6.0);
    }
}
