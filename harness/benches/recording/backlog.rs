//! The time and memory of the real binary as its queue grows. Memory is read from /proc, so this needs Linux.

use std::{
    fs,
    path::Path,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use eyre::{Result, ensure};
use serde_json::json;

use super::{Chain, bare_sqlite, report, stage};

const SIZES: [usize; 2] = [10_000, 100_000];
const COMMANDS: [&str; 3] = ["record --jsonl stages.jsonl --policy paper-relative", "log", "sync"];

#[derive(Clone, Copy)]
struct Cost {
    seconds: f64,
    megabytes: f64,
}

pub(super) async fn run() -> Result<()> {
    let [(_, small), (bare_seconds, large)] = [measure(SIZES[0]).await?, measure(SIZES[1]).await?];
    let [ours, bare] = [large[0].seconds, bare_seconds].map(|seconds| SIZES[1] as f64 / seconds);
    let figures = format!("{ours:.0} stages/s; bare SQLite, with the same lines and 4,096 a commit, {bare:.0}");
    report("record --jsonl, 100,000 stages", &figures, "15,000 stages/s", ours >= 15_000.0);

    for ((command, small), large) in COMMANDS.iter().zip(small).zip(large) {
        let growth = large.seconds / small.seconds;
        let figures = format!(
            "{:.2} s and {:.0} MB at 100,000; {:.2} s and {:.0} MB at 10,000; {growth:.1} times the time",
            large.seconds, large.megabytes, small.seconds, small.megabytes
        );
        let what = format!("{} on a backlog", command.split(' ').next().unwrap_or_default());
        report(
            &what,
            &figures,
            "at most 15 times the time, and under 200 MB",
            growth <= 15.0 && large.megabytes < 200.0,
        );
    }
    Ok(())
}

/// The baseline's seconds, and the cost of each command.
async fn measure(size: usize) -> Result<(f64, Vec<Cost>)> {
    let Chain { ledger, home, folder, anvil: _running } = Chain::start().await?;
    let line = |(number, (input, output))| json!({"workflow": format!("run-{number}"), "stage": 1, "input": input, "output": output});
    let lines: Vec<String> = (0..size).map(stage).enumerate().map(|stage| format!("{}\n", line(stage))).collect();
    fs::write(folder.path().join("stages.jsonl"), lines.concat())?;
    let (mut bare, started) = (bare_sqlite(&folder)?, Instant::now());
    for batch in lines.chunks(4096) {
        let transaction = bare.transaction()?;
        batch.iter().try_for_each(|line| {
            transaction.prepare_cached("INSERT INTO stages VALUES (?)")?.execute([line]).map(drop)
        })?;
        transaction.commit()?;
    }
    let baseline = started.elapsed().as_secs_f64();

    let costs = COMMANDS.iter().map(|command| cost(folder.path(), command)).collect::<Result<_>>()?;
    ensure!(
        ledger.head(home.address()).await?.sequence.get() == size as u64,
        "the chain lacks stages that sync counted"
    );
    Ok((baseline, costs))
}

fn cost(folder: &Path, arguments: &str) -> Result<Cost> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_reprove"));
    command.args(["--home", "."]).args(arguments.split(' ')).current_dir(folder).env_remove("REPROVE_RPC_URL");
    let (started, mut child, mut kilobytes) =
        (Instant::now(), command.env("REPROVE_LOG", "warn").stdout(Stdio::null()).spawn()?, 0.0);
    loop {
        if let Some(status) = child.try_wait()? {
            ensure!(
                status.success() && kilobytes > 0.0,
                "`reprove {arguments}` failed, or its memory could not be read"
            );
            return Ok(Cost { seconds: started.elapsed().as_secs_f64(), megabytes: kilobytes * 1024.0 / 1e6 });
        }
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let peak =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok());
        kilobytes = peak.unwrap_or(kilobytes);
        std::thread::sleep(Duration::from_millis(2));
    }
}
