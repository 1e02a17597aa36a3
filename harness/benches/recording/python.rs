//! The time of one decorated Python stage. It takes turns with the same record from Rust.

use std::{
    ffi::OsStr,
    io::{BufRead, BufReader, Write},
    process::{Command, Stdio},
    time::Instant,
};

use eyre::{OptionExt, Result};
use harness::{
    Home, Setup, Stage,
    protocol::{Context, Policy},
};

use super::{
    latency::{ROUNDS, medians, milliseconds},
    report, scratch, stage,
};

/// `python` is an interpreter that has a release build of the package.
pub(super) async fn run(python: &OsStr) -> Result<()> {
    for kind in ["plain", "async"] {
        let folders = [scratch()?, scratch()?];
        let recorder = Home::init(folders[0].path(), Setup::default()).await?.recorder()?;
        Home::init(folders[1].path(), Setup::default()).await?;
        let mut command = Command::new(python);
        command.args(["-c", include_str!("stage.py"), kind]).env("REPROVE_HOME", folders[1].path());
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let mut requests = child.stdin.take().ok_or_eyre("Python has no stdin")?;
        let mut replies = BufReader::new(child.stdout.take().ok_or_eyre("Python has no stdout")?).lines();

        let policy = Policy::standard();
        let mut times = Vec::new();
        for number in 0..ROUNDS {
            let (input, output) = stage(number);
            let context = Context::new(format!("run-{number}"), 1);
            let started = Instant::now();
            recorder.record(Stage {
                policy: &policy,
                context: &context,
                input: input.as_bytes(),
                output: output.as_bytes(),
            })?;
            let from_rust = milliseconds(started);
            requests.write_all(format!("run-{number}\t{input}\t{output}\n").as_bytes())?;
            times.push([from_rust, replies.next().ok_or_eyre("Python has ended")??.parse()?]);
        }
        drop(requests);
        child.wait()?;
        let [from_rust, decorated] = medians(&times);
        let figures = format!("{decorated:.3} ms; the same record from Rust {from_rust:.3} ms");
        report(
            &format!("One decorated {kind} function, median of {ROUNDS}"),
            &figures,
            "within 0.3 ms",
            decorated - from_rust <= 0.3,
        );
    }
    Ok(())
}
