//! `calibrate`, `judge` and `experiment rules`.

use std::{fs, path::Path};

use harness::{
    executor::replay::{Forgery, Recording, Replay},
    pipeline::{sample_other_model, sample_replay},
    protocol::{
        Context, Millionths, Policy,
        rule::{EProcess, e_value},
    },
};
use rand::{
    SeedableRng,
    seq::{IndexedRandom, SliceRandom},
};
use rand_chacha::ChaCha8Rng;
use reprove_analysis::input::TextFile;
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::{
    program::{Run, csv_rows, json_lines, reprove},
    third_party,
    world::World,
};

fn write_lines(path: impl AsRef<Path>, lines: impl IntoIterator<Item = impl serde::Serialize>) {
    fs::write(path, lines.into_iter().map(|line| serde_json::to_string(&line).unwrap() + "\n").collect::<String>())
        .unwrap();
}

/// Judges each forgery of one kind, or each honest sample against the rest. Gives the percentage rejected and the mean
/// number of re-executions.
fn judge(folder: &Path, questions: &[&Recording], forgery: Option<Forgery>) -> (f64, f64) {
    let cases = questions.iter().flat_map(|question| {
        question.outputs(forgery).iter().enumerate().map(move |(index, claim)| {
            let mut samples = question.samples.clone();
            // The first two samples are those that the edit and the swap were made from.
            samples.rotate_left(if forgery.is_none() { index } else { 1 });
            json!({"input": question.input, "claim": claim, "samples": samples[1..]})
        })
    });
    write_lines(folder.join("cases.jsonl"), cases);
    let rulings = json_lines(&reprove(folder, "judge --policy policy.toml cases.jsonl").succeeds());
    let rejected = rulings.iter().filter(|ruling| ruling["verdict"] == "diverged").count() as f64;
    let used: f64 = rulings.iter().map(|ruling| ruling["samples_used"].as_f64().unwrap()).sum();
    println!("{forgery:?}: {rejected} of {} rejected, {:.2} re-executions", rulings.len(), used / rulings.len() as f64);
    (100.0 * rejected / rulings.len() as f64, used / rulings.len() as f64)
}

/// Calibrates on the questions at even positions, and gives the others. The score was designed without those.
fn calibrate_on_half<'a>(folder: &Path, replay: &'a Replay, arguments: &str) -> Vec<&'a Recording> {
    write_lines(folder.join("half.jsonl"), replay.recordings().iter().step_by(2));
    reprove(folder, &format!("calibrate half.jsonl --out policy.toml {arguments}")).succeeds();
    replay.recordings().iter().skip(1).step_by(2).collect()
}

fn third_party_replay(path: &str) -> Replay {
    Replay::parse(&TextFile::read(&third_party(path)).unwrap()).unwrap()
}

#[test]
#[ignore = "needs the third-party data in REPROVE_TEST_DATA"]
fn third_party_held_out_hotpotqa_forgeries_are_caught_by_one_calibration() {
    let replay = third_party_replay("hotpotqa/replay.jsonl");
    let folder = tempdir().unwrap();
    // Half of the questions and the built-in ones make a calibration set of the size of the whole file.
    let (held_out, built_in) =
        (Vec::from_iter(replay.recordings().iter().skip(1).step_by(2)), Replay::parse(&sample_replay()).unwrap());
    write_lines(folder.path().join("seen.jsonl"), replay.recordings().iter().step_by(2).chain(built_in.recordings()));
    reprove(folder.path(), "calibrate seen.jsonl --alpha 0.02 --out policy.toml").succeeds();
    let (rejected, calls) = judge(folder.path(), &held_out, None);
    assert!(rejected <= 2.0 && calls <= 4.0, "{rejected}% with {calls} re-executions");
    for (forgery, floor) in [(Forgery::Fabrication, 92.0), (Forgery::Edit, 88.0), (Forgery::Swap, 85.0)] {
        let (rejected, _) = judge(folder.path(), &held_out, Some(forgery));
        assert!(rejected >= floor, "{forgery}: {rejected}%");
    }
}

#[test]
#[ignore = "needs the third-party data in REPROVE_TEST_DATA"]
fn third_party_held_out_false_answers_are_caught_on_a_noisy_stage() {
    let replay = third_party_replay("sac3/replay.jsonl");
    let folder = tempdir().unwrap();
    let held_out = calibrate_on_half(folder.path(), &replay, "--alpha 0.05 --cap 9");
    let [(honest, _), (forged, _)] =
        [None, Some(Forgery::Fabrication)].map(|kind| judge(folder.path(), &held_out, kind));
    assert!(honest <= 5.0 && forged >= 45.0, "{honest}% of honest answers and {forged}% of false ones");
}

#[test]
fn a_calibrated_policy_accepts_early_and_draws_on_for_a_forgery() {
    let (replay, folder) = (Replay::parse(&sample_replay()).unwrap(), tempdir().unwrap());
    let held_out = calibrate_on_half(folder.path(), &replay, "--alpha 0.05 --cap 8");
    let [honest, forged] = [None, Some(Forgery::Fabrication)].map(|kind| judge(folder.path(), &held_out, kind));
    assert!(honest.0 <= 5.0 && honest.1 < 4.0 && forged.0 > 90.0 && forged.1 > 7.5, "{honest:?} {forged:?}");

    let refusal = reprove(folder.path(), "calibrate half.jsonl --alpha 0.01 --out policy.toml")
        .fails_with("at least 99 questions");
    reprove(folder.path(), "calibrate half.jsonl --alpha 0.05 --out ./half.jsonl").fails_with("would overwrite");
    assert!(refusal.contains("there are 30") && refusal.contains("1/(k+1)"), "{refusal}");
    assert!(fs::read_to_string(folder.path().join("policy.toml")).unwrap().contains("alpha = 0.05"));
}

#[test]
fn the_rank_test_says_when_it_has_too_few_samples_to_reject() {
    let folder = tempdir().unwrap();
    let case = |count| json!({"input": "When?", "claim": "In 1923.", "samples": vec!["In 1932."; count]});
    write_lines(folder.path().join("cases.jsonl"), [case(19), case(18), case(2)]);
    let (stdout, stderr) = reprove(folder.path(), "judge --policy rank-test cases.jsonl").exits(2);
    assert_eq!(
        Vec::from_iter(json_lines(&stdout).iter().map(|ruling| ruling["verdict"].clone())),
        ["diverged", "reproduced"]
    );
    assert!(stderr.contains("cannot go below 1/19") && stderr.contains("needs 3 re-executions and has 2"), "{stderr}");
}

#[test]
fn calibration_draws_from_a_live_stage_and_repeats_no_finished_question() {
    let folder = tempdir().unwrap();
    write_lines(folder.path().join("inputs.jsonl"), ["a", "b", "c", "d"].map(|input| json!({"input": input})));
    let run = |alpha: &str, stage: &str| {
        let mut command = reprove(folder.path(), "calibrate drawn.jsonl --inputs inputs.jsonl --cap 3 --out p.json");
        command.args(["--alpha", alpha, "--exec", stage]);
        command
    };
    run("0.1", "tee -a seen").fails_with("at least 9 questions");
    run("0.2", "tee -a seen | grep -v c").fails_with("cannot sample the stage");
    let drawn = folder.path().join("drawn.jsonl");
    fs::write(&drawn, fs::read_to_string(&drawn).unwrap().trim_end()).unwrap();
    run("0.2", "tee -a seen").succeeds();
    let seen = fs::read_to_string(folder.path().join("seen")).unwrap();
    assert_eq!(["a", "b", "d"].map(|input| seen.matches(input).count()), [4; 3]);
    assert_eq!(json_lines(&fs::read_to_string(drawn).unwrap()).len(), 4);
}

#[test]
fn honest_audits_of_recorded_answers_are_flagged_at_most_once_in_a_hundred() {
    let (replay, rng) = (Replay::parse(&sample_replay()).unwrap(), &mut ChaCha8Rng::seed_from_u64(0));
    // Each question's e-values over many draws of a claim and three re-executions, in each of their four turns.
    let mut e_values = |question: &Recording| -> Vec<Millionths> {
        let draws = (0..25).map(|_| Vec::from_iter(question.samples.sample(rng, 4).map(String::as_bytes)));
        draws.flat_map(|four| (0..4).map(move |i| e_value(four[i], &[&four[..i], &four[i + 1..]].concat()))).collect()
    };
    let mut questions: Vec<Vec<Millionths>> = replay.recordings().iter().map(&mut e_values).collect();
    let flagged = (0..5000).filter(|_| {
        questions.shuffle(rng);
        let claims = questions.iter().map(|e_values| *e_values.choose(rng).unwrap());
        EProcess::stopping_time(claims, Millionths(10_000)).is_some()
    });
    let flagged = flagged.count();
    println!("{flagged} of 5000 honest audits flagged");
    assert!((1..=50).contains(&flagged), "{flagged}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_stops_as_soon_as_a_cheaper_model_is_exposed() {
    for (answers, code) in [(sample_other_model(), 1), (sample_replay(), 0)] {
        let world = World::new().await;
        for (stage, question) in (1..=25).zip(Replay::parse(&answers).unwrap().recordings()) {
            let (input, claim) = (question.input.as_bytes(), question.samples[0].as_bytes());
            // The rank test cannot reject on the three samples below, so the e-values alone decide.
            world.record(&Policy::rank_test(), &Context::new("w", stage), input, claim);
        }
        world.sync().await;
        let mut stage = Replay::parse(&sample_replay()).unwrap().recordings().to_vec();
        stage.iter_mut().for_each(|question| question.samples = question.samples[1..4].to_vec());
        write_lines(world.path("stage.jsonl"), stage);

        let mut audit =
            world.stranger("audit --json --store store --state state --seed 1 --llm replay:stage.jsonl --recorder");
        let report: Value = serde_json::from_str(&audit.arg(world.home.address().to_string()).exits(code).0).unwrap();
        assert_eq!((&report["flagged"], report["counts"].get("diverged")), (&json!(code == 1), None));
        assert!(if code == 1 { 5..=10 } else { 25..=25 }.contains(&report["challenged"].as_u64().unwrap()), "{report}");
    }
}

#[test]
fn the_rules_experiment_tries_every_contender_and_its_rows_are_checked() {
    let folder = tempdir().unwrap();
    reprove(folder.path(), "experiment rules --trials 3").fails_with("rules needs 4 questions");
    let stdout = reprove(folder.path(), "experiment rules --trials 12 --out out").succeeds();
    assert!(stdout.contains("calibrated, α = 0.1") && stdout.contains("when it does not abstain"), "{stdout}");
    let rows = csv_rows(folder.path().join("out/rules.csv"));
    let of = |contender: &'static str| rows.iter().filter(move |row| row["contender"] == contender);
    let rejected = |contender| of(contender).filter(|row| row["verdict"] == "diverged").count();
    assert_eq!((of("honest").count(), rows.len()), (60, 156));
    assert!(rejected("honest") <= 6 && ["d1", "d2", "d4", "edit", "swap"].into_iter().all(|c| rejected(c) >= 10));
    assert!(of("informed").all(|row| !row["attacker_score"].is_empty() && row["tx_hash"].len() == 66));

    reprove(folder.path(), "report out").succeeds();
    let edited = fs::read_to_string(folder.path().join("out/rules.csv")).unwrap().replacen("diverged", "reproduced", 1);
    fs::write(folder.path().join("out/rules.csv"), edited).unwrap();
    reprove(folder.path(), "report out").fails_with("does not follow from its scores");
}
