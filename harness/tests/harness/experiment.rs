//! `reprove experiment`, end to end.

use std::{
    collections::{HashMap, HashSet},
    fs,
    path::Path,
};

use harness::pipeline::parse_dataset;
use reprove_analysis::input::TextFile;
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::{
    program::{Run, csv_rows, json_file, json_lines, reprove},
    third_party,
};

/// A replay file of questions whose samples are all different, so that a test can tell which were drawn.
fn write_replay(folder: &Path, sample_counts: &[usize]) {
    let lines = sample_counts.iter().enumerate().map(|(id, count)| {
        let samples: Vec<_> = (0..*count).map(|i| format!("Bridge {id} opened in 1932, says source {i}.")).collect();
        let near = format!("Bridge {id} opened in 1923, says source 0.");
        let fabrication = ["Owls hunt at night.", &near, "Tea is hot.", "It rains."];
        json!({"id": format!("={id}"), "input": format!("When did bridge {id} open?"), "samples": samples,
               "forgeries": {"fabrication": fabrication}})
    });
    fs::write(folder.join("replay.jsonl"), lines.map(|line| format!("{line}\n")).collect::<String>()).unwrap();
}

fn strings(array: &Value) -> Vec<&str> {
    array.as_array().unwrap().iter().map(|item| item.as_str().unwrap()).collect()
}

#[test]
fn d4_runs_on_all_the_built_in_questions() {
    let folder = tempdir().unwrap();
    let stdout = reprove(folder.path(), "experiment d4").succeeds();
    assert!(stdout.starts_with("Answers replayed from sample/replay.jsonl; anchored on anvil"), "{stdout}");
    assert!(stdout.contains("0/60 detected") && stdout.contains("11/15, 73% [48, 89]"), "{stdout}");

    let out = folder.path().join("results/d4");
    let trials = csv_rows(out.join("trials.csv"));
    for column in ["question_id", "commitment_id", "tx_hash"] {
        assert_eq!(trials.iter().map(|trial| &trial[column]).collect::<HashSet<_>>().len(), 60, "{column}");
    }
    assert!(trials.iter().all(|trial| trial["attacker_threshold"].parse::<f64>().is_ok()));
    assert!(trials.iter().filter(|trial| trial["relative_verdict"] == "diverged").count() >= 55);
    assert_eq!(csv_rows(out.join("distances.csv")).len(), 60 * (5 + 10));

    let stages = csv_rows(out.join("stages.csv"));
    let stages: Vec<_> = stages.iter().map(|stage| (&*stage["name"], &*stage["verdict"])).collect();
    assert_eq!(stages, [("answer", "reproduced"), ("retrieval", "reproduced"), ("tool", "reproduced")]);
    let run = json_file(out.join("run.json"));
    assert_eq!((&run["answers"], &run["chain"]["hard_fork"]), (&json!("replayed"), &json!("osaka")));
}

#[test]
fn d4_aims_with_samples_that_the_challenger_does_not_get() {
    let folder = tempdir().unwrap();
    write_replay(folder.path(), &[10, 9, 10]);
    let (_, stderr) = reprove(folder.path(), "experiment d4 --replay replay.jsonl --out out").exits(0);
    assert!(stderr.contains("1 with fewer were left out"), "{stderr}");

    let texts = json_lines(&fs::read_to_string(folder.path().join("out/texts.jsonl")).unwrap());
    assert_eq!(texts.len(), 2);
    for trial in texts {
        let drawn: HashSet<_> = [strings(&trial["probes"]), strings(&trial["samples"])].concat().into_iter().collect();
        assert_eq!((drawn.len(), strings(&trial["probes"]).len(), strings(&trial["candidates"]).len()), (10, 5, 4));
        assert!(trial["claim"].as_str().unwrap().contains("1923"));
    }
    assert_eq!(csv_rows(folder.path().join("out/trials.csv"))[0]["question_id"], "'=0");
}

#[test]
fn the_seed_fixes_distances_and_verdicts() {
    let folder = tempdir().unwrap();
    write_replay(folder.path(), &[12, 12]);
    let run = |seed: u32| {
        reprove(folder.path(), &format!("experiment d4 --replay replay.jsonl --out out --seed {seed}")).succeeds();
        let trials = csv_rows(folder.path().join("out/trials.csv"));
        let verdicts: Vec<_> =
            trials.iter().map(|t| t["relative_verdict"].clone() + &t["attacker_threshold"]).collect();
        (fs::read(folder.path().join("out/distances.csv")).unwrap(), verdicts)
    };
    let first = run(7);
    assert_ne!(run(8).0, first.0);
    assert_eq!(run(7), first);
}

#[test]
fn unusable_input_is_refused_before_any_work() {
    let folder = tempdir().unwrap();
    let run = |arguments: &str| reprove(folder.path(), &format!("experiment d4 {arguments}"));
    run("--replay absent.jsonl").fails_with("absent.jsonl: No such file");
    write_replay(folder.path(), &[9]);
    run("--replay replay.jsonl").fails_with("d4 needs 10 honest samples and 4 of kind fabrication");
    fs::write(folder.path().join("q.json"), r#"[{"_id": "1", "question": "New?", "context": []}]"#).unwrap();
    run("--dataset q.json").fails_with("has answers to none of the questions in q.json");

    fs::write(folder.path().join("trials.csv"), "mine").unwrap();
    run("--out .").fails_with("trials.csv is not from a run of reprove");
    assert_eq!(fs::read_to_string(folder.path().join("trials.csv")).unwrap(), "mine");
}

#[test]
#[ignore = "needs the third-party data in REPROVE_TEST_DATA"]
fn third_party_d4_runs_on_the_hotpotqa_questions_that_have_answers() {
    let data = third_party("hotpotqa");
    let out = tempdir().unwrap();
    reprove(&data, "experiment d4 --dataset questions.json --replay replay.jsonl --out").arg(out.path()).succeeds();
    assert_eq!(csv_rows(out.path().join("trials.csv")).len(), 100);
    assert_eq!(csv_rows(out.path().join("stages.csv")).len(), 3);
}

#[test]
fn all_runs_what_the_answers_support_and_the_report_follows_from_the_files() {
    let folder = tempdir().unwrap();
    write_replay(folder.path(), &[6, 6, 6, 6]);
    let arguments = "experiment all --replay replay.jsonl --trials 4 --speed 2 --out out --json";
    let printed: Value = serde_json::from_str(&reprove(folder.path(), arguments).succeeds()).unwrap();
    let notes = printed["run"]["notes"].as_array().unwrap().iter();
    let not_run = notes.filter(|note| note["text"].as_str().unwrap().starts_with("not run"));
    assert_eq!(not_run.map(|note| &note["experiment"]).collect::<Vec<_>>(), ["d4", "edit", "swap"]);

    assert!(printed["run"]["notes"].to_string().contains("at speed 2"));

    let rows = |name: &str| csv_rows(folder.path().join("out").join(name));
    let column =
        |name: &str, column: &str| rows(name).iter().map(|row| row[column].clone()).collect::<Vec<_>>().join(" ");
    assert_eq!(rows("trials.csv").len(), 4 * 4);
    assert_eq!(column("fidelity.csv", "pair").matches("within").count(), 4 * 3);
    assert_eq!(column("withholding.csv", "missing"), column("withholding.csv", "withheld"));
    assert_eq!(column("withholding.csv", "verdict"), ["unavailable"; 16].join(" "));
    let reverts = column("partition.csv", "revert");
    assert_eq!(
        reverts.split_whitespace().collect::<Vec<_>>(),
        ["ExecutionAlreadyCommitted", "ChainNotExtended", "ChainNotExtended"]
    );
    assert!(column("partition.csv", "fate").starts_with("anchored anchored anchored reverted"));
    let scheduled: Vec<_> = rows("partition.csv").into_iter().filter(|row| row["case"] == "schedule").collect();
    let outcomes: Vec<String> = scheduled.iter().map(|row| format!("{} {}", row["sequence"], row["verdict"])).collect();
    assert_eq!(outcomes, (1..=7).map(|sequence| format!("{sequence} reproduced")).collect::<Vec<_>>());
    assert!(scheduled[2]["step"].contains("restart") && scheduled.iter().all(|row| row["tx_hash"].len() == 66));
    for row in rows("overhead.csv") {
        assert_eq!(row["execute_us"].is_empty(), row["stage"] == "answer", "a replayed stage has no time of its own");
        assert_eq!(row["anchor_us"].is_empty(), ["unverified", "optimistic-deferred"].contains(&&*row["mode"]));
        assert_eq!(row["gas_used"].is_empty(), row["mode"] == "unverified");
    }

    let gas = |mode: &str| {
        let numbers = |row: &HashMap<String, String>| {
            ["size", "gas", "fresh_slots"].map(|name| row[name].parse::<u64>().unwrap())
        };
        rows("gas.csv").iter().filter(|row| row["mode"] == mode).map(numbers).collect::<Vec<_>>()
    };
    assert_eq!(column("gas.csv", "size"), "1 10 100 1 10 100 1 10 100 1000 100000");
    assert!(gas("full").iter().all(|[size, gas, slots]| *gas <= size * 216_998 && *slots == 7 * size));
    assert!(gas("batch").iter().all(|[size, _, slots]| slots == size) && gas("batch")[2][1] <= 100 * 31_000);
    assert!(gas("checkpoint").iter().all(|[_, gas, slots]| *gas <= 80_000 && *slots == 1));

    assert_eq!(column("adjudication.csv", "outcome"), "approved approved rejected rejected approved inconclusive");
    assert_eq!(column("adjudication.csv", "paid"), "recorder recorder dispatcher dispatcher recorder dispatcher");
    assert!(rows("adjudication.csv").iter().all(|row| row["gas"].parse::<u64>().unwrap() <= 800_000));

    let cheats = printed["tables"].as_array().unwrap().iter().find(|table| table["name"] == "cheats").unwrap();
    assert_eq!(cheats["rows"].as_array().unwrap().len(), 5);
    for row in cheats["rows"].as_array().unwrap() {
        let first_words = [1, 3, 4].map(|column| row[column].as_str().unwrap().split(' ').next().unwrap());
        assert_eq!(first_words, ["succeeds", "caught", "cleared"], "{row}");
    }

    let mut report = reprove(folder.path(), "report out --json");
    let report: Value = serde_json::from_str(&report.env("REPROVE_CACHE", "/dev/null").succeeds()).unwrap();
    for table in printed["tables"].as_array().unwrap() {
        assert!(report["tables"].as_array().unwrap().contains(table), "{table}");
    }
}

#[test]
fn a_folder_gathers_like_runs_and_refuses_unlike_ones() {
    let folder = tempdir().unwrap();
    write_replay(folder.path(), &[6, 6]);
    let run =
        |arguments: &str| reprove(folder.path(), &format!("experiment {arguments} --replay replay.jsonl --out out"));
    run("d2").succeeds();
    reprove(folder.path(), "report out").succeeds();
    for arguments in ["honest --trials 5", "d2 --trials 1"] {
        run(arguments).succeeds();
    }
    let claims = fs::read_to_string(folder.path().join("out/tables/claims.csv")).unwrap();
    let follows_later_runs = [",0/5 rejected,", ",1/1 rejected,"].iter().all(|count| claims.contains(count));
    assert!(follows_later_runs, "{claims}");
    assert!(claims.lines().any(|claim| claim.contains("detects more fabrications") && claim.contains("not measured")));
    run("honest --seed 1").fails_with("holds results of d2 from another setting");
    let trials = csv_rows(folder.path().join("out/trials.csv"));
    assert_eq!(trials.iter().map(|row| &*row["condition"]).collect::<Vec<_>>(), [&["honest"; 5][..], &["d2"]].concat());
    assert_eq!(fs::read_to_string(folder.path().join("out/texts.jsonl")).unwrap().lines().count(), 6);
}

#[test]
fn synchronous_anchoring_waits_for_blocks() {
    let folder = tempdir().unwrap();
    write_replay(folder.path(), &[6]);
    reprove(folder.path(), "experiment overhead --replay replay.jsonl --trials 1 --block-time 100ms --out out")
        .succeeds();
    let rows = csv_rows(folder.path().join("out/overhead.csv"));
    let longest = rows.iter().find(|row| row["length"] == "30" && row["mode"] == "optimistic-synchronous").unwrap();
    let waited: u64 = ["commit_us", "anchor_us"].iter().map(|column| longest[*column].parse::<u64>().unwrap()).sum();
    assert!(waited > 25 * 100_000, "30 anchors in turn take 30 blocks, and took {waited} µs");
}

#[test]
#[ignore = "needs the third-party data in REPROVE_TEST_DATA"]
fn third_party_the_hugging_face_schema_gives_the_questions_of_the_original() {
    let data = third_party("hotpotqa");
    let read = |name| parse_dataset(&TextFile::read(&data.join(name)).unwrap()).unwrap();
    let (original, hub) = (read("questions.json"), read("questions-hf-schema.jsonl"));
    assert_eq!((original.len(), hub.len()), (500, 20));
    assert!(hub.iter().all(|question| original.contains(question)));
    assert_eq!(original.iter().filter(|question| question.paragraphs.len() < 10).count(), 5);
}
