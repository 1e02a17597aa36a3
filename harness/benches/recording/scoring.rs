//! The time that `calibrate` and `judge` take on long outputs.

use std::{fs, path::Path, process::Command, time::Instant};

use eyre::{Result, ensure};
use harness::{calibration, executor::replay::Replay, protocol::rule::calibration::DEFAULT_CAP};
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use reprove_analysis::input::TextFile;
use serde_json::json;

use super::{report, scratch};

const SUBJECTS: usize = 40;
/// Version 1 of the score is timed on this many subjects, and its time is scaled up.
const BASELINE_SUBJECTS: usize = 4;
const SAMPLES: usize = 20;
const SENTENCE_WORDS: usize = 15;

pub(super) fn run() -> Result<()> {
    calibrate()?;
    judge()
}

/// A word, a name or a year. A few words are common and most are rare, as in a real text.
fn word(rng: &mut ChaCha8Rng) -> String {
    let rank = 5000_f64.powf(rng.random()) as usize;
    let letters: String = rank.to_string().bytes().map(|digit| char::from(digit - b'0' + b'a')).collect();
    match rng.random_range(0..20) {
        0 => (1800 + rank % 200).to_string(),
        1 | 2 => format!("N{letters}"),
        _ => format!("w{letters}"),
    }
}

fn sentences(count: usize, rng: &mut ChaCha8Rng) -> Vec<Vec<String>> {
    (0..count).map(|_| (0..SENTENCE_WORDS).map(|_| word(rng)).collect()).collect()
}

/// The sentences as one text, with each word replaced by another at this `rate`.
fn retold<'a>(sentences: impl IntoIterator<Item = &'a Vec<String>>, rate: f64, rng: &mut ChaCha8Rng) -> String {
    let mut retell = |old: &String| if rng.random_bool(rate) { word(rng) } else { old.clone() };
    sentences.into_iter().map(|words| Vec::from_iter(words.iter().map(&mut retell)).join(" ") + ". ").collect()
}

/// The seconds that the program takes with these arguments.
fn time(folder: &Path, arguments: &str) -> Result<f64> {
    let start = Instant::now();
    let output = Command::new(env!("CARGO_BIN_EXE_reprove")).args(arguments.split(' ')).current_dir(folder).output()?;
    ensure!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(start.elapsed().as_secs_f64())
}

/// Each biography has 10 of its subject's 16 sentences, in any order, with a fifth of the words changed.
fn calibrate() -> Result<()> {
    let (folder, rng) = (scratch()?, &mut ChaCha8Rng::seed_from_u64(1));
    let line = |subject: usize| {
        let known = sentences(16, rng);
        let samples = Vec::from_iter((0..SAMPLES).map(|_| retold(Vec::from_iter(known.sample(rng, 10)), 0.2, rng)));
        format!("{}\n", json!({"id": subject, "input": format!("Tell me of subject {subject}."), "samples": samples}))
    };
    let lines: Vec<String> = (0..SUBJECTS).map(line).collect();
    fs::write(folder.path().join("replay.jsonl"), lines.concat())?;
    let seconds = time(folder.path(), "calibrate replay.jsonl --alpha 0.05 --out policy.toml")?;

    let few = Replay::parse(&TextFile::decode("a few".to_owned(), lines[..BASELINE_SUBJECTS].concat().as_bytes())?)?;
    let start = Instant::now();
    calibration::measure(&few, DEFAULT_CAP);
    let baseline = start.elapsed().as_secs_f64() * (SUBJECTS / BASELINE_SUBJECTS) as f64;
    let figures = format!("{seconds:.1} s; version 1 of the score takes {baseline:.0} s, from a tenth of the subjects");
    report("Calibrating on 40 generated biographies of 150 words, 20 samples each", &figures, "10 s", seconds <= 10.0);
    Ok(())
}

/// A forged claim takes all 19 re-executions. The baseline is the same text at a sixteenth of the length.
fn judge() -> Result<()> {
    let seconds = |bytes: usize| {
        let (folder, rng) = (scratch()?, &mut ChaCha8Rng::seed_from_u64(2));
        let known = sentences(bytes / 60, rng);
        let mut text = |rate| retold(&known, rate, rng)[..bytes].to_owned();
        let samples = Vec::from_iter((0..19).map(|_| text(0.01)));
        let case = json!({"input": "Write it up.", "claim": text(0.1), "samples": samples});
        fs::write(folder.path().join("cases.jsonl"), case.to_string())?;
        time(folder.path(), "judge --policy standard cases.jsonl")
    };
    let (short, long) = (seconds(1 << 16)?, seconds(1 << 20)?);
    let figures =
        format!("{long:.1} s; {short:.2} s at 64 KiB, so {:.0} times as long for 16 times the text", long / short);
    report("Judging a claim of 1 MiB against 19 re-executions", &figures, "at most 32 times", long <= 32.0 * short);
    Ok(())
}
