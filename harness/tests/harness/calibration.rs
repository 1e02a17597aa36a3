//! What `calibrate` says a policy is worth, and its named parts.

use std::{fs, path::Path};

use harness::protocol::{Metric, Policy, facts::Part};
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::program::{Run, reprove};

/// A replay file of 60 questions with 8 samples each.
fn write_replay(folder: &Path, answer: impl Fn(usize, usize) -> String) {
    let line = |question| {
        let samples = Vec::from_iter((0..8).map(|sample| answer(question, sample)));
        format!("{}\n", json!({"id": question, "input": format!("Question {question}"), "samples": samples}))
    };
    fs::write(folder.join("replay.jsonl"), (0..60).map(line).collect::<String>()).unwrap();
}

fn calibrate(folder: &Path, flags: &str) -> Value {
    reprove(folder, &format!("calibrate replay.jsonl --out policy.toml {flags}")).json(0)
}

fn policy(folder: &Path) -> Policy {
    Policy::from_file_text(&fs::read_to_string(folder.join("policy.toml")).unwrap()).unwrap()
}

#[test]
fn a_steady_stage_gets_a_bound_on_false_accusation_and_no_warning() {
    let folder = tempdir().unwrap();
    write_replay(folder.path(), |question, _| format!("The parcel for Berg weighs {} grams.", 100 + question));
    let worth = calibrate(folder.path(), "--alpha 0.05");
    let figures = ["honest_rejected", "calls", "other_inputs_caught", "edits_caught"].map(|name| &worth[name]);
    assert_eq!(figures, [0.0, 3.0, 1.0, 1.0]);
    // α = 0.05 tolerates 2.05 rejections in 60 questions. Clopper and Pearson's bounds for 2 and 3 are 10.1% and 12.4%.
    let bound = worth["honest_rejected_at_most"].as_f64().unwrap();
    assert!((0.101..0.104).contains(&bound), "{bound}");
    assert_eq!((&worth["warnings"], policy(folder.path()).metric), (&json!([]), Metric::FACTS_2));
}

#[test]
fn a_policy_that_rejects_nothing_and_a_noisy_stage_each_get_a_warning() {
    let folder = tempdir().unwrap();
    // On one question in four, one sample in eight has another label. That is 3% of the honest claims.
    write_replay(folder.path(), |question, sample| {
        let stray = usize::from(question % 4 == 0 && sample == 7);
        json!({"label": (["Spam", "Ham", "News", "Work"][(question + question / 30 + stray) % 4])}).to_string()
    });
    let (_, warning) = reprove(folder.path(), "calibrate replay.jsonl --out policy.toml --alpha 0.02").exits(0);
    assert!(warning.contains("this policy rejects nothing"), "{warning}");
    assert_eq!(calibrate(folder.path(), "--alpha 0.05")["warnings"], json!([]));

    write_replay(folder.path(), |question, sample| format!("It is {}.", 1000 + (question * 8 + sample) * 37 % 480));
    let warning = calibrate(folder.path(), "--alpha 0.05")["warnings"][0].to_string();
    assert!(warning.contains("too noisy") || warning.contains("rejects nothing"), "{warning}");
    write_replay(folder.path(), |question, sample| format!("It is {}.", question * 100 + sample * (question % 2)));
    let warning = calibrate(folder.path(), "--alpha 0.05")["warnings"][0].to_string();
    assert!(warning.contains("too noisy"), "{warning}");
}

#[test]
fn a_named_part_is_written_kept_from_a_base_and_checked() {
    let folder = tempdir().unwrap();
    let answer =
        |step: usize, total: usize| format!("First I took {} from {}. Total: {total}", 7 * step + 3, 11 * step + 90);
    write_replay(folder.path(), |question, sample| answer(question * 8 + sample, question + 10));
    let worth = calibrate(folder.path(), r"--alpha 0.05 --part Total:.(\d+)");
    assert_eq!([&worth["parts_found"][0], &worth["part_edits_caught"]], [1.0, 1.0]);
    calibrate(folder.path(), "--alpha 0.05 --base policy.toml --part First");
    assert_eq!(policy(folder.path()).parts, [r"Total:.(\d+)", "First"].map(|part| Part::Regex(part.into())));

    let samples = Vec::from_iter((1..8).map(|step| answer(step, 40)));
    fs::write(
        folder.path().join("case"),
        json!({"input": "Sum?", "claim": answer(9, 41), "samples": samples}).to_string(),
    )
    .unwrap();
    let ruling = reprove(folder.path(), "judge --policy policy.toml case").json(0);
    assert_eq!((&ruling["verdict"], &ruling["evidence"][0]["tokens"]), (&json!("diverged"), &json!(["41", "40"])));

    let refused = |part: &str| {
        reprove(folder.path(), &format!("calibrate replay.jsonl --alpha 0.05 --out other.toml --part {part}"))
    };
    refused("/total").fails_with("is in none of the samples");
    refused("(Total").fails_with("not a regular expression");
    assert!(!folder.path().join("other.toml").exists());
}

#[test]
fn one_question_with_many_samples_does_not_raise_the_cap_to_where_nothing_is_rejected() {
    let folder = tempdir().unwrap();
    let line = |question: usize| {
        let count = if question == 0 { 13 } else { 6 };
        let samples =
            Vec::from_iter((0..count).map(|sample| format!("Total: {}", question * 20 + sample * (question % 2))));
        format!("{}\n", json!({"id": question, "input": format!("Question {question}"), "samples": samples}))
    };
    fs::write(folder.path().join("replay.jsonl"), (0..60).map(line).collect::<String>()).unwrap();
    assert_eq!(calibrate(folder.path(), r"--alpha 0.05 --part \d+")["k"], 5);
}
