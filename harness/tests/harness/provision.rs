//! Getting anvil and the model when the usual ways fail.

use std::{fs, os::unix::fs::PermissionsExt, path::Path, process::Command};

use harness::provision;
use tempfile::tempdir;

use crate::support::{
    program::{Run, reprove},
    server::{Server, respond},
};

/// One trial with an empty cache, and with only `folder` to find programs in.
fn with_nothing_installed(folder: &Path) -> Command {
    let mut command = reprove(folder, "experiment d4 --trials 1");
    command.env("PATH", folder).env("REPROVE_CACHE", folder.join("cache"));
    command.env_remove("REPROVE_ANVIL").env_remove("REPROVE_MODEL_DIR");
    command
}

async fn real_anvil() -> String {
    let mut which = Command::new("sh");
    which.args(["-c", "command -v \"$0\""]).arg(provision::anvil().await.unwrap()).succeeds().trim().to_owned()
}

#[test]
fn an_anvil_that_cannot_be_had_or_has_another_hash_is_explained() {
    let folder = tempdir().unwrap();
    let stderr = with_nothing_installed(folder.path()).fails_with("cannot get anvil 1.7.1");
    assert!(stderr.contains("npm: No such file") && stderr.contains("REPROVE_ANVIL"), "{stderr}");
    with_nothing_installed(folder.path()).env("REPROVE_ANVIL", "./absent").fails_with("anvil did not start");

    fs::create_dir_all(folder.path().join("package/bin")).unwrap();
    fs::write(folder.path().join("package/bin/anvil"), "tampered").unwrap();
    let npm = format!("#!/bin/sh\nPATH=/usr/bin:/bin tar czf anvil.tgz -C '{}' package\n", folder.path().display());
    fs::write(folder.path().join("npm"), npm).unwrap();
    fs::set_permissions(folder.path().join("npm"), fs::Permissions::from_mode(0o755)).unwrap();
    with_nothing_installed(folder.path()).fails_with("not the pinned");
}

#[tokio::test(flavor = "multi_thread")]
async fn without_pip_the_model_comes_from_the_hub_and_is_checked() {
    let model = provision::model().await.unwrap();
    let (weights, tokenizer) = (bytes::Bytes::from(model.weights), bytes::Bytes::from(model.tokenizer));
    let hub = Server::start(move |request| {
        std::future::ready(match request.target.split('/').collect::<Vec<_>>()[1..] {
            ["good", "sentence-transformers", "all-MiniLM-L6-v2", "resolve", _, "model.safetensors"] => {
                respond(200, weights.clone())
            }
            ["good", .., "tokenizer.json"] => respond(200, tokenizer.clone()),
            _ => respond(200, "tampered"),
        })
    })
    .await;

    let (folder, anvil) = (tempdir().unwrap(), real_anvil().await);
    let run = |mirror: &str| {
        let mut command = with_nothing_installed(folder.path());
        command.env("REPROVE_ANVIL", &anvil).env("HF_ENDPOINT", format!("{}/{mirror}", hub.url));
        command
    };
    let stderr = run("bad").fails_with("the hub's tokenizer.json has SHA-256");
    assert!(stderr.contains("python3: No such file") && stderr.contains("REPROVE_MODEL_DIR"), "{stderr}");
    run("good").succeeds();
    run("bad").succeeds();
    run("good").env("REPROVE_MODEL_DIR", folder.path()).fails_with("model.safetensors: No such file");
}
