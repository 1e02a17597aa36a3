//! However the binary ends, it leaves no process behind.

use std::{
    fs,
    process::{Command, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::program::{Run, eventually, reprove};

/// Each live process with its parent.
fn process_table() -> Vec<(u32, u32)> {
    let table = Command::new("ps").args(["-A", "-o", "pid=,ppid=,stat="]).succeeds();
    let rows = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    rows.filter(|row| !row[2].starts_with('Z')).map(|row| (row[0].parse().unwrap(), row[1].parse().unwrap())).collect()
}

#[test]
fn a_signal_leaves_no_anvil_and_no_temporary_files() {
    for (signal, code) in [(Signal::INT, Some(130)), (Signal::TERM, Some(143)), (Signal::KILL, None)] {
        let (folder, temporary) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let log = folder.path().join("log");
        let mut command = reprove(folder.path(), "experiment d4 --trials 100000");
        command.env("TMPDIR", temporary.path()).stdout(Stdio::null()).stderr(fs::File::create(&log).unwrap());
        let mut program = command.spawn().unwrap();
        eventually(|| fs::read_to_string(&log).unwrap().contains("d4: committing").then_some(()));

        let table = process_table();
        let child_of = |parent| table.iter().find(|process| process.1 == parent).unwrap().0;
        let tether = child_of(program.id());
        let descendants = [tether, child_of(tether)];
        kill_process(Pid::from_child(&program), signal).unwrap();
        assert_eq!(program.wait().unwrap().code(), code);

        let are_gone = || process_table().iter().all(|process| !descendants.contains(&process.0));
        if signal == Signal::KILL {
            eventually(|| are_gone().then_some(()));
        } else {
            assert!(are_gone());
            assert_eq!(fs::read_dir(temporary.path()).unwrap().count(), 0);
        }
    }
}
