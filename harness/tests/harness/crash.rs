//! Nothing that was acknowledged is lost: under SIGKILL, a link that is cut, reorganisations and a full disk.

use std::{
    fs,
    os::unix::process::ExitStatusExt,
    process::{Command, Stdio},
    sync::{
        Arc,
        atomic::{AtomicU8, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use harness::protocol::{AnchorMode, CommitmentId};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use crate::support::{
    program::{Run, reprove},
    relay::{Fault, relay},
    world::World,
};

const KILLS: usize = 200;

fn assert_intact(journal: &std::path::Path) {
    let check = |row: &rusqlite::Row| row.get::<_, String>(0);
    assert_eq!(
        rusqlite::Connection::open(journal).unwrap().query_row("PRAGMA integrity_check", [], check).unwrap(),
        "ok"
    );
}

/// Runs `command`, and kills it at `moment` unless it has ended. Returns whether it was killed, and what it printed.
fn run_until(command: &mut Command, moment: Duration) -> (bool, String) {
    let (mut child, started) = (command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap(), Instant::now());
    while started.elapsed() < moment && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_micros(200));
    }
    child.kill().unwrap();
    let output = child.wait_with_output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code().is_none_or(|code| code == 0 || stderr.contains("cannot reach")), "{stderr}");
    (output.status.signal().is_some(), String::from_utf8(output.stdout).unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn every_id_that_was_printed_is_anchored_once_and_in_order_in_full_mode() {
    kill_and_reorganise(AnchorMode::Full).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn every_id_that_was_printed_is_anchored_once_and_in_order_in_batches() {
    kill_and_reorganise(AnchorMode::Batch).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn every_id_that_was_printed_is_anchored_once_and_in_order_in_checkpoints() {
    kill_and_reorganise(AnchorMode::Checkpoint).await;
}

async fn kill_and_reorganise(mode: AnchorMode) {
    let (world, link) = (World::in_mode(mode).await, Arc::new(AtomicU8::new(0)));
    let state = link.clone();
    let node = relay(world.anvil.url(), move |request, _| match state.load(SeqCst) {
        1 => Fault::Cut,
        2 if request["method"] == "eth_sendRawTransaction" => Fault::LoseReply,
        _ => Fault::None,
    })
    .await;
    // With the key in hand a command starts at once, so the kills fall on its real work and not on the keystore's.
    let command = |arguments: &str| {
        let mut command = world.reprove(arguments);
        world.recorder.key().lend_to(&mut command, "REPROVE_PRIVATE_KEY").env("REPROVE_RPC_URL", &node.url);
        command
    };
    world.rpc("anvil_mine", json!(["0x4"])).await;

    let (mut random, mut printed) = (ChaCha8Rng::seed_from_u64(4), Vec::<CommitmentId>::new());
    let (mut kills, mut reorganisations, mut stage) = ([0; 2], 0, 0);
    // How long each of the two commands takes is learnt on the way, so that most runs are killed and some finish.
    let mut spans = [Duration::from_millis(20); 2];
    while kills.iter().any(|count| *count < KILLS / 2) {
        let is_sync = random.random_bool(0.5);
        let mut next = if is_sync {
            link.store([0, 0, 0, 0, 1, 2][random.random_range(0..6)], SeqCst);
            command("sync")
        } else {
            // Half of the time it repeats a stage, as a pipeline would that had crashed.
            stage += u32::from(random.random_bool(0.5));
            world.write("in", format!("line {stage}"));
            command(&format!("record --workflow w --stage {stage} --policy exact --input in --output in"))
        };
        let span = &mut spans[usize::from(is_sync)];
        let (was_killed, stdout) = run_until(&mut next, span.mul_f64(random.random_range(0.2..1.0)));
        *span = span.mul_f64(if was_killed { 1.05 } else { 0.9 }).min(Duration::from_millis(500));
        kills[usize::from(is_sync)] += usize::from(was_killed);
        printed.extend(stdout.lines().filter(|_| !is_sync).map(|line| line.parse::<CommitmentId>().unwrap()));

        if random.random_bool(0.05) {
            // anvil does not guard a reorganisation against a block that it is still mining.
            tokio::time::sleep(Duration::from_millis(100)).await;
            world.rpc("anvil_reorg", json!([random.random_range(1..=3), []])).await;
            reorganisations += 1;
        }
    }
    link.store(0, SeqCst);
    command("sync").succeeds();

    printed.dedup();
    let anchored = world.anchored_ids().await;
    assert!(printed.len() >= 20 && reorganisations >= 5, "{} ids, {reorganisations} reorganisations", printed.len());
    assert_eq!(anchored.iter().filter(|id| printed.contains(id)).copied().collect::<Vec<_>>(), printed);
    let journal = world.recorder.journal().entries(1..=u64::MAX).unwrap();
    assert_eq!(anchored, journal.iter().map(|entry| entry.id).collect::<Vec<_>>());
    for id in anchored {
        world.challenger().verify(id).await.unwrap().unwrap();
        world.challenger().verify_bundle(&world.home.export(id).unwrap()).await.unwrap().unwrap();
    }
    assert_intact(world.recorder.journal().path());
}

/// Records one small stage, fails on a large one under `limit`, and copies the home out to `after`.
const FILL: &str = r#"
    record() { "$REPROVE" record --workflow w --stage "$1" --policy exact --input small --output "$2"; }
    "$REPROVE" init --chain-id 1 >/dev/null && record 1 small || exit 9
    (eval "$LIMIT"; record 2 large)
    status=$?
    cp -R disk/home after
    exit $status
"#;

fn fill_the_disk(shell: &[&str], limit: &str, cause: &str) {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("disk")).unwrap();
    fs::write(folder.path().join("small"), "small").unwrap();
    fs::write(folder.path().join("large"), vec![7; 4 << 20]).unwrap();
    let mut script = Command::new(shell[0]);
    script
        .args(&shell[1..])
        .current_dir(&folder)
        .env("REPROVE", env!("CARGO_BIN_EXE_reprove"))
        .env("REPROVE_HOME", "disk/home");
    let (stdout, stderr) = script.env("FILL", FILL).env("LIMIT", limit).exits(2);
    assert!(stderr.contains(cause) && stdout.lines().count() == 1, "{stdout}{stderr}");

    assert_intact(&folder.path().join("after/journal.sqlite"));
    reprove(folder.path(), "record --home after --workflow w --stage 2 --policy exact --input small --output large")
        .succeeds();
    let log = reprove(folder.path(), "log --home after").succeeds();
    assert!(log.lines().count() == 2 && log.contains(stdout.trim()), "{log}");
}

#[test]
fn a_full_disk_gives_a_clear_error_and_an_intact_journal() {
    fill_the_disk(&["sh", "-c", r#"eval "$FILL""#], "trap '' XFSZ; ulimit -f 1024", "check that the disk is not full");
}

#[test]
#[ignore = "needs Linux's user namespaces"]
fn a_full_disk_in_a_user_namespace_is_called_full() {
    let on_a_small_disk = r#"mount -t tmpfs -o size=1m none disk && eval "$FILL""#;
    fill_the_disk(&["unshare", "-rm", "sh", "-c", on_a_small_disk], "", "the disk is full; the journal is intact");
}
