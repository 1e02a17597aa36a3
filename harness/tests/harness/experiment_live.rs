//! Experiments with a live model, and on a chain that is not their own.

use std::{collections::HashSet, fs, time::Duration};

use alloy::{
    primitives::{Address, B256},
    signers::k256::ecdsa::SigningKey,
};
use harness::{
    challenge::Challenger,
    ledger::{Anvil, AnvilOptions, Ledger},
    store::Store,
};
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::{
    program::{Run, csv_rows, json_file, json_lines, reprove},
    server::{Server, completion, respond},
};

#[tokio::test(flavor = "multi_thread")]
async fn an_interrupted_live_run_pays_for_no_call_twice_and_can_be_replayed() {
    let server = Server::start(async |request| match request.number {
        20 => respond(401, "the key was revoked"),
        n if request.body.windows(5).any(|word| word == b"wrong") => completion(&format!("Forged answer {n}.")),
        n => completion(&format!("Honest answer {n}.")),
    })
    .await;
    let folder = tempdir().unwrap();
    let live = || {
        let mut command = reprove(folder.path(), "experiment d4 --llm openai:m --concurrency 1 --trials 2 --out out");
        command.env("OPENAI_BASE_URL", &server.url);
        command
    };
    live().fails_with("HTTP 401: the key was revoked");
    let log = folder.path().join("out/calls.jsonl");
    fs::write(&log, fs::read_to_string(&log).unwrap() + "{\"call\":{\"ke").unwrap();
    assert!(live().succeeds().starts_with("Answers live from openai:m"));
    // The pipeline's 6, then 5 probes, 4 candidates and 5 re-executions a trial, and the one that failed.
    let calls = 6 + 2 * 14;
    assert_eq!(server.received().len(), calls + 1);

    let run = json_file(folder.path().join("out/run.json"));
    assert_eq!((&run["answers"], &run["reported_models"]), (&json!("live"), &json!(["model-2026-01"])));
    assert_eq!(run["system_prompt"], server.received()[0].json()["messages"][0]["content"]);
    assert!(run["notes"][0]["text"].as_str().unwrap().starts_with("20 model calls were made by an interrupted run"));
    let replay = json_lines(&fs::read_to_string(folder.path().join("out/replay.jsonl")).unwrap());
    let saved = |pointer: &str| -> HashSet<&Value> {
        replay.iter().flat_map(|line| line.pointer(pointer).unwrap().as_array().unwrap()).collect()
    };
    assert_eq!((saved("/samples").len(), saved("/forgeries/fabrication").len()), (calls - 8, 8));
    assert!(saved("/samples").iter().all(|sample| sample.as_str().unwrap().starts_with("Honest")));

    let replayed = reprove(folder.path(), "experiment d4 --llm replay:out/replay.jsonl --out again").succeeds();
    assert!(replayed.starts_with("Answers replayed from out/replay.jsonl") && replayed.contains("/2 detected"));
    live().succeeds();
    assert_eq!(server.received().len(), 2 * calls + 1, "a finished run is not resumed");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sepolia_profile_rehearsed_on_anvil() {
    let options =
        AnvilOptions { chain_id: 11_155_111, block_time: Some(Duration::from_millis(300)), ..AnvilOptions::default() };
    let (anvil, other) = tokio::try_join!(Anvil::start(options), Anvil::start(AnvilOptions::default())).unwrap();
    let (ledger, folder) = (Ledger::connect(anvil.url()).await.unwrap(), tempdir().unwrap());
    let secret = B256::from(rand::random::<[u8; 32]>());
    let payer = Address::from_private_key(&SigningKey::from_slice(secret.as_slice()).unwrap());
    let key = secret.to_string();
    let on = |url: &str| {
        let mut command =
            reprove(folder.path(), "experiment d4 partition --network sepolia --trials 3 --speed 4 --out out");
        command.env("SEPOLIA_RPC_URL", format!("{url}/?key=url-secret"));
        command
    };

    on(other.url()).env("REPROVE_PRIVATE_KEY", &key).fails_with("serves chain 31337, and chain 11155111 was expected");
    on(anvil.url()).fails_with("needs a funded key");
    assert!(
        !on(anvil.url()).env("REPROVE_PRIVATE_KEY", &key[..60]).fails_with("not a private key").contains(&key[2..60])
    );
    // Enough for the deployment, and not for the run.
    let _: () = ledger.node().request("anvil_setBalance", (payer, "0x8e1bc9bf04000")).await.unwrap();
    on(anvil.url()).env("REPROVE_PRIVATE_KEY", &key).fails_with("has 0.0025 ETH and needs");
    assert!(!ledger.is_deployed().await.unwrap());

    ledger.node().fund(payer).await.unwrap();
    let (stdout, stderr) = on(anvil.url()).env("REPROVE_PRIVATE_KEY", &key).exits(0);
    assert!(stderr.starts_with(&format!("34 anchors paid by {}", payer)), "{stderr}");
    assert!(stdout.contains("anchored on anvil (chain 11155111"), "{stdout}");
    let files =
        fs::read_dir(folder.path().join("out")).unwrap().filter_map(|f| fs::read_to_string(f.unwrap().path()).ok());
    for text in files.chain([stdout, stderr]) {
        assert!(!text.contains(&key[2..]) && !text.contains("url-secret") && !text.contains("Sepolia"));
    }

    // The run is over, and its commitments are still open to challenge.
    let id = csv_rows(folder.path().join("out/trials.csv"))[0]["commitment_id"].parse().unwrap();
    let challenger = Challenger::new(ledger, vec![Store::folder(&folder.path().join("out/artifacts")).unwrap()]);
    assert_eq!(challenger.verify(id).await.unwrap().unwrap().context.workflow, "d4/1");
}
