//! `init`, `record`, `run` and the commands that read a journal.

use std::{
    collections::HashSet,
    fs,
    io::{BufRead, BufReader, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
    process::{Command, Stdio},
    thread,
};

use harness::{
    key::Key,
    ledger::{Anvil, AnvilOptions},
    protocol::Digest,
};
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use crate::support::{
    program::{Run, json_lines, reprove},
    world::World,
};

/// A home for a chain that it never reaches.
fn offline() -> TempDir {
    let folder = tempdir().unwrap();
    reprove(folder.path(), "init --chain-id 11155111").succeeds();
    fs::write(folder.path().join("in"), b"b\xff\r\na\n").unwrap();
    folder
}

fn printed(folder: &Path, arguments: &str) -> Value {
    serde_json::from_str(&reprove(folder, &format!("--json {arguments}")).succeeds()).unwrap()
}

fn lines(range: std::ops::Range<u32>, workflow: &str) -> String {
    range
        .map(|n| format!("{}\n", json!({"workflow": workflow, "stage": n, "input": "é", "output": n.to_string()})))
        .collect()
}

#[test]
fn the_readmes_five_commands_work() {
    let readme = fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../README.md")).unwrap();
    let example =
        readme.split("```sh\n").find(|block| block.starts_with("reprove init")).unwrap().split("```").next().unwrap();
    assert_eq!(example.lines().count(), 5);

    let (folder, program) = (tempdir().unwrap(), Path::new(env!("CARGO_BIN_EXE_reprove")));
    let path = format!("{}:{}", program.parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("sh");
    let stdout =
        shell.args(["-ec", example]).current_dir(&folder).env("PATH", path).env("REPROVE_HOME", "home").succeeds();
    assert!(stdout.contains("0 queued, 1 anchored") && stdout.contains("\nreproduced 0x"), "{stdout}");
}

#[test]
fn a_wrong_id_and_a_misplaced_command_get_a_hint_on_a_local_home() {
    let folder = tempdir().unwrap();
    reprove(folder.path(), "init").succeeds();
    // anvil gives block 0 the time at which it loads the saved chain, which must be a later second for this test.
    thread::sleep(std::time::Duration::from_millis(1100));
    let (verdict, hint) = reprove(folder.path(), &format!("verify 0x{}", "1".repeat(64))).exits(4);
    assert!(verdict.contains("is not anchored") && hint.contains("Check the id"), "{verdict}{hint}");
    reprove(folder.path(), "challenge 0x1111 -- sort").fails_with("write --exec 'COMMAND'");
}

#[test]
fn an_execution_has_one_claim_and_its_bytes_are_untouched() {
    let folder = offline();
    let run = |arguments: &str| reprove(folder.path(), arguments);
    let record = "record --workflow w --stage 1 --policy exact --input in --model m --field job=7 --output";
    let id = run(&format!("{record} in")).succeeds();
    assert_eq!(run(&format!("{record} in")).succeeds(), id);
    run(&format!("{record} /dev/null"))
        .fails_with(&format!("another output, as {}; an execution has one claim, so record a retry", id.trim()));
    run(&format!("{record} /dev/zero")).fails_with("the output is larger than 64 MiB");

    assert_eq!(run(&format!("show {id} --artifact input")).output().unwrap().stdout, b"b\xff\r\na\n");
    let shown = printed(folder.path(), &format!("show {id}"));
    assert_eq!(shown["commitment"]["input_digest"], json!(Digest::of(b"b\xff\r\na\n")));
    assert_eq!((&shown["context"]["model"], &shown["context"]["user"]["job"]), (&json!("m"), &json!("7")));
    let status = printed(folder.path(), "status");
    assert_eq!((&status["queued"], &status["anchored"]), (&json!(1), &json!(0)));
    run("sync").fails_with("knows no node for chain 11155111");
    run("init").fails_with("is a home already");
    run("status --home absent").fails_with("run `reprove init`");
    run(&record.replace("exact", "exakt")).arg("in").fails_with("neither a file nor one of: exact,");
}

#[test]
fn run_commits_what_a_command_prints_and_links_the_stages() {
    let folder = offline();
    let run = |stage: u32, rest: &str, script: &str| {
        let mut command =
            reprove(folder.path(), &format!("run --workflow w --stage {stage} --policy exact {rest} -- sh -c"));
        command.arg(script).env("REPROVE_KEYSTORE_PASSWORD", "");
        command
    };
    let first = run(
        1,
        "--input in --output out --entropy dice=4",
        "cat >/dev/null; echo $REPROVE_ENTROPY ${REPROVE_KEYSTORE_PASSWORD-unset}",
    )
    .succeeds();
    assert_eq!(fs::read_to_string(folder.path().join("out")).unwrap(), "4 unset\n");
    let (stdout, second) = run(2, "--input out --output -", "tr a-z A-Z").exits(0);
    assert_eq!(stdout, "4 UNSET\n");
    assert_eq!(printed(folder.path(), &format!("show {second}"))["context"]["parents"], json!([first.trim()]));

    assert!(run(3, "--input in", "echo broken >&2; exit 7").fails_with("exit status: 7").starts_with("broken\n"));
    run(3, "--input in --timeout 50ms", "sleep 600").fails_with("did not finish");
    run(3, "--input absent", "touch ran").fails_with("cannot read absent");
    assert!(!folder.path().join("ran").exists());
    assert_eq!(printed(folder.path(), "status")["queued"], 2);
}

#[test]
fn lines_give_the_same_ids_however_they_were_saved() {
    let folder = offline();
    let record = |content: &[u8]| {
        fs::write(folder.path().join("stages"), content).unwrap();
        reprove(folder.path(), "record --jsonl stages --policy exact")
    };
    let plain = lines(0..2, "w") + r#"{"workflow": "w", "stage": 2, "input": {"a b": [1.50, "\" "]}, "output": null}"#;
    let ids = record(plain.as_bytes()).succeeds();
    assert_eq!(ids.lines().collect::<HashSet<_>>().len(), 3);
    assert_eq!(
        printed(folder.path(), &format!("show {}", ids.lines().last().unwrap()))["input"],
        r#"{"a b":[1.50,"\" "]}"#
    );
    for saved in [
        format!("\u{feff}{}\r\n\r\n", plain.replace('\n', "\r\n\r\n")).into_bytes(),
        format!("[\n{}\n]", plain.replace('\n', ",\n")).into_bytes(),
        format!("\u{feff}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        assert_eq!(record(&saved).succeeds(), ids);
    }

    // What comes before a bad line is committed, and its ids are printed.
    for (stage, bad, cause) in [
        (
            10,
            r#"{"workflow": "w", "stage": 0, "input": "é", "output": "other"}"#,
            "stages, line 2: stage 0 of workflow",
        ),
        (20, r#"{"workflow": "w", "stage": 5, "input": "x"}"#, "stages, line 2: missing field `output`"),
    ] {
        let content = format!("{}{bad}\n{}", lines(stage..stage + 1, "w"), lines(99..100, "w"));
        let (stdout, stderr) = record(content.as_bytes()).exits(2);
        assert!(stdout.lines().count() == 1 && stderr.contains(cause), "{stdout}{stderr}");
    }
    assert_eq!(printed(folder.path(), "status")["queued"], 5);
}

#[test]
fn a_line_from_a_pipe_is_committed_without_waiting_for_the_next() {
    let folder = offline();
    let mut command = reprove(folder.path(), "record --jsonl - --policy exact");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut ids = BufReader::new(child.stdout.take().unwrap()).lines();
    for stage in 0..2 {
        child.stdin.as_mut().unwrap().write_all(lines(stage..stage + 1, "w").as_bytes()).unwrap();
        assert_eq!(printed(folder.path(), &format!("show {}", ids.next().unwrap().unwrap()))["stage"], stage);
    }
    assert!(child.wait().unwrap().success());
}

#[test]
fn processes_that_record_sync_and_verify_at_once_share_one_local_chain() {
    let folder = tempdir().unwrap();
    let run = |arguments: &str| reprove(folder.path(), arguments).succeeds();
    run("init");
    let work = |workflow: &str| {
        fs::write(folder.path().join(workflow), lines(0..15, workflow)).unwrap();
        let ids = run(&format!("record --jsonl {workflow} --policy exact"));
        run("sync");
        assert!(run(&format!("verify --workflow {workflow}")).starts_with("verified"));
        ids
    };
    let ids = thread::scope(|scope| {
        ["a", "b", "c", "d"].map(|name| scope.spawn(move || work(name))).map(|t| t.join().unwrap())
    });

    let log = json_lines(&run("log --json"));
    let logged: HashSet<&str> = log.iter().map(|entry| entry["id"].as_str().unwrap()).collect();
    assert_eq!((logged.len(), logged), (60, ids.iter().flat_map(|ids| ids.lines()).collect()));
    assert!(run("audit").contains("60 commitments, 0 of them challenged: 60 verified"));
    assert_eq!(json_lines(&run("log --json --last 2"))[..], log[58..]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_comes_from_a_keystore_or_the_environment_and_goes_nowhere_else() {
    let (folder, key, anvil) =
        (tempdir().unwrap(), Key::random(), Anvil::start(AnvilOptions::default()).await.unwrap());
    let run = |arguments: &str| {
        let mut command = reprove(folder.path(), arguments);
        key.lend_to(&mut command, "REPROVE_PRIVATE_KEY");
        command
    };
    fs::write(folder.path().join("stages"), lines(0..1, "w")).unwrap();
    assert!(run(&format!("init --rpc-url {}", anvil.url())).exits(0).1.contains("run `reprove deploy`"));
    run("record --jsonl stages --policy exact").succeeds();
    run("sync").fails_with("run `reprove deploy`");
    run("deploy").fails_with("has 0 ETH");
    harness::ledger::Node::new(anvil.url()).unwrap().fund(key.address()).await.unwrap();
    assert!(run("deploy").succeeds().starts_with("Deployed") && run("deploy").succeeds().contains("already"));
    let (stdout, stderr) = run("sync").env("REPROVE_LOG", "trace").exits(0);

    let command = run("status");
    let secret =
        command.get_envs().find(|(name, _)| *name == "REPROVE_PRIVATE_KEY").unwrap().1.unwrap().to_str().unwrap();
    let files =
        fs::read_dir(folder.path().join("home")).unwrap().filter_map(|entry| fs::read(entry.unwrap().path()).ok());
    for bytes in files.chain([stdout.into_bytes(), stderr.into_bytes()]) {
        assert!(
            !String::from_utf8_lossy(&bytes).contains(&secret[2..])
                && !alloy::hex::encode(&bytes).contains(&secret[2..])
        );
    }
    reprove(folder.path(), "record --jsonl stages --policy exact").fails_with("set REPROVE_PRIVATE_KEY to the key of");
    Key::random().lend_to(&mut run("sync"), "REPROVE_PRIVATE_KEY").fails_with("the key in hand is that of");

    reprove(folder.path(), "init --home locked").env("REPROVE_KEYSTORE_PASSWORD", "open sesame").succeeds();
    let record = || reprove(folder.path(), "record --home locked --jsonl stages --policy exact");
    record().fails_with("it has a password, and none is set");
    record().env("REPROVE_KEYSTORE_PASSWORD", "open barley").fails_with("wrong password");
    for private in ["locked", "locked/keystore.json", "locked/config.toml"] {
        assert_eq!(fs::metadata(folder.path().join(private)).unwrap().permissions().mode() & 0o077, 0, "{private}");
    }
}

#[test]
fn a_refused_output_is_kept_and_does_not_reach_the_next_stage() {
    let folder = offline();
    let run = |word: &str| {
        let mut command =
            reprove(folder.path(), "run --workflow w --stage 1 --policy exact --input in --output out -- echo");
        command.arg(word).env("TMPDIR", folder.path());
        command
    };
    run("first").succeeds();
    let refusal = run("second").fails_with("the command's output is in ");
    let kept = refusal.rsplit("output is in ").next().unwrap().trim_end().trim_end_matches(')');
    assert_eq!(
        [kept.into(), folder.path().join("out")].map(|path| fs::read_to_string(path).unwrap()),
        ["second\n", "first\n"]
    );
}

#[tokio::test]
async fn nothing_is_recorded_into_a_journal_that_was_removed() {
    let world = crate::support::world::World::new().await;
    fs::remove_file(world.path("home/journal.sqlite")).unwrap();
    let (policy, context) = (harness::protocol::Policy::exact(), harness::protocol::Context::new("w", 1));
    let refused =
        world.recorder.record(harness::Stage { policy: &policy, context: &context, input: b"a", output: b"A" });
    assert!(refused.unwrap_err().to_string().contains("removed or replaced"));
}

#[tokio::test(flavor = "multi_thread")]
async fn two_homes_share_a_chain_that_funds_them() {
    let world = World::new().await;
    let _chain = world.start("chain --port 0", "chain.log");
    let url = world.wait_for_log("chain.log", "\n").split_whitespace().last().unwrap().to_owned();
    let port = url.rsplit(':').next().unwrap();
    world.reprove(&format!("chain --port {port}")).fails_with("choose another --port");
    assert!(!world.reprove(&format!("--home alice init --rpc-url {url} --store shared")).exits(0).1.contains("fund"));
    assert!(world.reprove(&format!("--home bob init --rpc-url {url}")).exits(0).1.contains("others cannot read"));

    world.write("input", "b\na\n");
    let id = world.reprove("--home alice run --workflow w --stage 1 --policy exact --input input -- sort").succeeds();
    world.reprove("--home alice sync").succeeds();
    world.reprove(&format!("--home bob challenge {id} --store shared --exec sort")).succeeds();
    assert_eq!(world.reprove("--home bob deploy --adjudicator").json(0)["deployed"], false);
}
