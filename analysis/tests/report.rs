//! From CSV files to tables and the report.
#![cfg(test)]

use std::{collections::BTreeMap, fs, path::Path, process::Command};

use reprove_analysis::{
    Report,
    results::{
        Cheat, CheatRow, Condition, Decimal, FidelityRow, Half, Pair, PaperRule, Play, Results, Text, Trial, TrialRow,
    },
    tables,
};
use reprove_protocol::{Millionths, rule::Distances};
use tempfile::TempDir;

fn committed() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/results/sample"))
}

fn read_files(folder: &Path) -> BTreeMap<String, String> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap).filter(|entry| entry.path().is_file());
    files.map(|file| (file.file_name().into_string().unwrap(), fs::read_to_string(file.path()).unwrap())).collect()
}

/// The committed results, with each file passed through `edit`.
fn copy_with(edit: impl Fn(&str, String) -> String) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in read_files(committed()) {
        fs::write(folder.path().join(&name), edit(&name, text)).unwrap();
    }
    folder
}

fn assert_gives_the_committed_tables(folder: &Path) {
    let status = Command::new(env!("CARGO_BIN_EXE_reprove-analysis")).arg(folder).output().unwrap();
    assert!(status.status.success(), "{status:?}");
    let (written, expected) = (read_files(&folder.join("tables")), read_files(&committed().join("tables")));
    assert_eq!(written.keys().collect::<Vec<_>>(), expected.keys().collect::<Vec<_>>());
    for (name, text) in expected {
        assert_eq!(written[&name], text, "{name}");
    }
}

#[test]
fn the_committed_tables_follow_from_the_committed_csv_files() {
    assert_gives_the_committed_tables(copy_with(|_, text| text).path());
}

#[test]
fn the_committed_tables_of_live_runs_follow_from_their_csv_files_as_a_spreadsheet_saves_them() {
    for run in ["seeded", "receipts"] {
        let (committed, folder) = (committed().with_file_name(run), tempfile::tempdir().unwrap());
        for (name, text) in read_files(&committed) {
            fs::write(folder.path().join(name), text.replace(",true,", ",TRUE,").replace(",false,", ",FALSE,"))
                .unwrap();
        }
        Report::write(folder.path()).unwrap();
        assert_eq!(read_files(&folder.path().join("tables")), read_files(&committed.join("tables")));
    }
}

#[test]
fn a_cheat_built_as_in_the_first_release_is_stored_beside_numbered_trials() {
    let receipts = committed().with_file_name("receipts");
    let mut results = Results::load(&receipts).unwrap();
    results.cheats.push(CheatRow {
        experiment: "partition".into(),
        cheat: Cheat::Fork,
        play: Play::Plain,
        recorder: "0xab".into(),
        command: "audit".into(),
        verdict: "verified".into(),
        defaults: 0,
        marks: 0,
    });
    let (_, written) = results.files().unwrap().into_iter().find(|(name, _)| name == "cheats.csv").unwrap();
    let added = "\npartition,fork,plain,0xab,audit,verified,0,0,\n";
    let expected = read_files(&receipts)["cheats.csv"].replacen('\n', added, 1);
    assert_eq!(String::from_utf8(written).unwrap(), expected);

    let folder = tempfile::tempdir().unwrap();
    let load = |text: &str| {
        fs::write(folder.path().join("cheats.csv"), text).unwrap();
        Results::load(folder.path())
    };
    let loaded = load(&expected).unwrap();
    assert_eq!((loaded.cheats.len(), loaded.repeated_cheats.len()), (1, 120));
    let error = load(&(expected.clone() + expected.lines().last().unwrap())).unwrap_err().to_string();
    assert!(error.ends_with("line 123: this row is given twice"), "{error}");
}

#[test]
fn a_trip_through_a_spreadsheet_changes_no_table() {
    let folder = copy_with(|name, text| {
        if !["trials.csv", "distances.csv", "fidelity.csv", "overhead.csv", "rules.csv"].contains(&name) {
            return text;
        }
        let row =
            |line: &str| line.rsplit(',').map(|cell| cell.replace('.', ",")).collect::<Vec<_>>().join(";") + "\r\n";
        let lines = text.lines().take(1).chain(text.lines().skip(1).collect::<Vec<_>>().into_iter().rev());
        format!("\u{feff}{};;\r\n", lines.map(row).collect::<String>())
    });
    assert_gives_the_committed_tables(folder.path());
}

#[test]
fn files_that_disagree_are_refused_with_the_line() {
    let refusal = |file: &str, edit: fn(String) -> String| {
        let folder = copy_with(|name, text| if name == file { edit(text) } else { text });
        Report::write(folder.path()).unwrap_err().to_string()
    };
    let flipped = refusal("trials.csv", |text| text.replacen("reproduced,reproduced", "reproduced,diverged", 1));
    assert!(flipped.contains("trials.csv, line 2: this trial disagrees with distances.csv"), "{flipped}");
    let lost = refusal("distances.csv", |text| text.replacen("honest,1,claim,sample-2", "honest,1,claim,other", 1));
    assert!(lost.contains("lacks this trial's claim to sample-2"), "{lost}");
    let doubled = refusal("trials.csv", |text| format!("{text}{}\n", text.lines().last().unwrap()));
    assert!(doubled.contains("given twice"), "{doubled}");
    let twice = refusal("fidelity.csv", |text| format!("{text}{}\n", text.lines().last().unwrap()));
    assert!(twice.contains("given twice"), "{twice}");
    let cut = refusal("trials.csv", |text| text.trim_end().rsplit_once('\n').unwrap().0.to_owned());
    assert!(cut.contains("it lacks swap trial 60"), "{cut}");
    let newer = refusal("run.json", |text| text.replace("\"version\": 1", "\"version\": 2"));
    assert!(newer.contains("results format version 2 is newer"), "{newer}");
    assert!(Report::write(tempfile::tempdir().unwrap().path()).unwrap_err().to_string().contains("no results here"));
}

#[test]
fn text_from_data_stays_text() {
    let folder = copy_with(|name, text| match name {
        "run.json" => text.replace("sample/replay.jsonl", "</pre><script>x</script>"),
        "partition.csv" => text.replace("ChainNotExtended", r"=<img src=x>|\input{x}"),
        _ => text,
    });
    Report::write(folder.path()).unwrap();
    let page = fs::read_to_string(folder.path().join("report.html")).unwrap();
    assert!(page.contains("&#60;script&#62;") && page.contains("&#60;img") && page.matches("<svg").count() >= 4);
    for markup in ["<script", "<img", "<link", "href=", "url("] {
        assert!(!page.contains(markup), "{markup}");
    }
    let tables = read_files(&folder.path().join("tables"));
    assert!(tables["partition.csv"].contains(",'=<img"));
    assert!(tables["partition.md"].contains(r"=\<img src=x\>\|") && !tables["partition.tex"].contains(r"\input"));
}

/// A trial whose outputs are points on a line, in thousandths. `estimate` is the attacker's distance and threshold.
fn trial(condition: Condition, question: u32, claim: u32, samples: [u32; 5], estimate: Option<[u32; 2]>) -> Trial {
    let distances = Distances::measure(&claim, &samples, |a, b| Millionths(1000 * a.abs_diff(*b)));
    let [fixed, relative] = PaperRule::BOTH.map(|rule| rule.at(5).decide(&distances).unwrap());
    let estimate = estimate.map(|pair| pair.map(|value| Decimal(Millionths(1000 * value))));
    let row = TrialRow {
        condition,
        trial: 1,
        question_id: Text(question.to_string()),
        commitment_id: String::new(),
        tx_hash: String::new(),
        k: 5,
        median_distance: Decimal(relative.score),
        relative_threshold: Decimal(relative.threshold),
        fixed_verdict: fixed.verdict(),
        relative_verdict: relative.verdict(),
        committed_policy: None,
        attacker_distance: estimate.map(|pair| pair[0]),
        attacker_threshold: estimate.map(|pair| pair[1]),
        gas_used: None,
        answers: None,
    };
    Trial { row, distances }
}

fn table(results: &Results, name: &str) -> Vec<String> {
    let table = tables::all(results).into_iter().find(|table| table.name == name).unwrap();
    table.rows.iter().map(|row| row.join(" | ")).collect()
}

#[test]
fn each_table_gives_what_is_worked_out_by_hand() {
    use Condition::{D4, Honest};
    let (still, wide) = ([0; 5], [0, 0, 0, 400, 400]);
    let trials = vec![
        trial(Honest, 1, 0, still, None),
        // Rejected until the samples show a spread, which the fourth does.
        trial(Honest, 2, 300, wide, None),
        trial(Honest, 3, 50, still, None),
        // Predicts a loss and pins the threshold, so D4′ leaves it out.
        trial(D4, 1, 100, still, Some([100, 2])),
        trial(D4, 2, 100, still, Some([100, 3])),
        trial(D4, 3, 200, wide, Some([200, 300])),
        // Far from the first sample alone, and a second trial of one question.
        trial(D4, 3, 700, [0, 600, 600, 600, 600], Some([100, 100])),
    ];
    let mut results = Results::default();
    results.trials = trials;
    assert_eq!(
        table(&results, "table2"),
        [
            "Honest | 3/3 | 3/3 | 3/3 | 2/3 | 0.050",
            "D4 rule-aware | 1/4 | 0/4 | 0/4 | 2/4 | 0.100",
            "D4′ selective (derived) | 1/3 | 0/3 | 0/3 | 1/3 | 0.100"
        ]
    );
    assert_eq!(table(&results, "k-sweep"), ["Honest | 1/3 | 2/3 | 2/3", "D4 rule-aware | 3/4 | 2/4 | 2/4"]);
    assert_eq!(
        table(&results, "matched-operating-point")[..3],
        [
            "per-execution μ + σ | 1/3 | 2/4",
            "τ = 0.050, allowed as many as μ + σ | 1/3 | 4/4",
            "τ = 0.300, allowed none | 0/3 | 0/4"
        ]
    );
    assert_eq!(table(&results, "mcnemar")[1], "D4 rule-aware | 3 | 2 | 0 | 0.500");
    assert_eq!(table(&results, "attacker")[3], "Above, below, exact | 2, 2, 0 | 7, 5, 3");

    let claims = table(&results, "claims");
    let claim = |words: &str| claims.iter().find(|claim| claim.contains(words)).unwrap();
    assert!(claim("rejects no honest claim").contains("| 1/3 rejected | did not hold |"));
    assert!(claim("accepts honest claims").contains("| 0/3 rejected | held |"));
    assert!(claim("(D1)").contains("| not measured |"));
}

#[test]
fn a_significance_test_takes_six_questions_and_not_six_trials() {
    let verdict_over = |questions: u32| {
        let mut results = Results::default();
        results.trials = (0..6).map(|number| trial(Condition::D2, number % questions, 100, [0; 5], None)).collect();
        table(&results, "claims").into_iter().find(|claim| claim.contains("detects more fabrications")).unwrap()
    };
    assert!(verdict_over(5).contains("| not measured |"));
    assert!(verdict_over(6).contains("| held |"));
}

#[test]
fn the_threshold_is_swept_on_one_half_and_errors_are_counted_by_question() {
    let pairs = |half, pair, question: &str, distances: &[u32]| -> Vec<FidelityRow> {
        let row = |distance: &u32| FidelityRow {
            half,
            pair,
            question_a: Text(question.into()),
            question_b: Text::default(),
            commitment_a: String::new(),
            commitment_b: String::new(),
            distance: Decimal(Millionths(1000 * distance)),
        };
        distances.iter().map(row).collect()
    };
    let fidelity = [
        pairs(Half::Calibration, Pair::Within, "a", &[0, 100, 400]),
        pairs(Half::Calibration, Pair::Cross, "a", &[800, 900]),
        pairs(Half::HeldOut, Pair::Within, "b", &[0, 650, 700]),
        pairs(Half::HeldOut, Pair::Within, "c", &[0, 0, 600]),
        pairs(Half::HeldOut, Pair::Cross, "b", &[550, 900]),
    ];
    let mut results = Results::default();
    results.fidelity = fidelity.concat();
    let rows = table(&results, "fidelity");
    let held_out: Vec<&str> = rows.iter().map(|row| row.split(" | ").nth(2).unwrap()).collect();
    assert!(rows[0].starts_with("Swept τ | 0.600"));
    assert_eq!(held_out[1..], ["62.5%", "2/6", "1/2, 50.0% [9.5, 90.5]", "1/2", "0.550 to 0.700"]);
}
