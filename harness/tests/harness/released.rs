//! What users stored with each release still opens whole. `tools/freeze.sh` wrote the folders, and none is ever edited.
//! Their keys guard nothing.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use harness::{Home, ledger::Contracts, protocol::Digest};
use reprove_analysis::results::Results;
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use crate::support::{
    program::{Run, csv_rows, json_file, json_lines, reprove},
    witness::{branch, start},
    world::World,
};

const MODES: [&str; 3] = ["full", "batch", "checkpoint"];

fn copy_of(release: &Path, into: &Path) {
    Command::new("cp").arg("-R").arg(release.join(".")).arg(into).succeeds();
}

fn releases() -> Vec<PathBuf> {
    let folders = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released")).unwrap();
    let releases: Vec<_> = folders.map(|folder| folder.unwrap().path()).collect();
    assert!(!releases.is_empty());
    releases
}

fn copies() -> impl Iterator<Item = TempDir> {
    releases().into_iter().map(|release| {
        let folder = tempdir().unwrap();
        copy_of(&release, folder.path());
        folder
    })
}

/// Later releases may add fields.
#[track_caller]
fn assert_has(found: &Value, expected: &Value) {
    expected.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&found[key], value, "{key}"));
}

/// Commitments are signed for these addresses. A contract that changes is a new one, to be deployed beside the old.
#[test]
fn the_contracts_are_where_they_were() {
    let Contracts { registry, checkpoints, disputes, .. } = Contracts::default();
    let pinned = [
        "0x1B1a744561e7c6db6FB85E16B072d891148ecd98",
        "0xDEAEDfD829E9911f6F4D4c610e51c8b190c9Ba00",
        "0x6c6f9d8A44BE4F63673d5BD3BAd16eFbA6226523",
    ];
    assert_eq!([registry, checkpoints, disputes].map(|address| address.to_string()), pinned);
}

#[test]
fn a_home_of_each_mode_has_all_that_it_had_and_goes_on() {
    for copy in copies() {
        MODES.iter().for_each(|mode| open_home(copy.path(), mode));
    }
}

fn open_home(folder: &Path, mode: &str) {
    let run = |arguments: &str| reprove(folder, &format!("--home {mode} {arguments}"));
    let logged = json_lines(&fs::read_to_string(folder.join(format!("{mode}-log.jsonl"))).unwrap());
    let log = json_lines(&run("log --json").succeeds());
    assert_eq!((log.len(), logged.len()), (8, 8));
    log.iter().zip(&logged).for_each(|(found, expected)| assert_has(found, expected));

    let bundle = json_file(folder.join(format!("{mode}-bundle.json")));
    let [id, recorder, witness] = ["/id", "/commitment/recorder", "/countersignatures/0/witness"]
        .map(|at| bundle.pointer(at).unwrap().as_str().unwrap());
    assert_has(&serde_json::from_str(&run(&format!("export {id} --out -")).succeeds()).unwrap(), &bundle);
    let required = format!("--exec sort --dispatcher {recorder} --witness {witness}");
    for target in [id, &format!("{mode}-bundle.json")] {
        assert_eq!(run(&format!("challenge {target} {required}")).json(0)["verdict"], "reproduced");
    }
    assert_eq!(run("dispute list").json(0)["demands"][0]["state"], "answered");
    assert_eq!(
        run(&format!("run --ticket {mode}-ticket.json --input input --policy exact -- sort")).succeeds().trim(),
        id
    );

    run("run --workflow later --stage 1 --input input --policy exact -- sort").succeeds();
    assert_has(&run("sync").json(0), &json!({"queued": 0, "anchored": 9}));
    assert_eq!(run("audit --state state").json(0)["counts"], json!({"verified": 8, "failed": 1}));
}

#[test]
fn proxied_calls_still_verify_as_one_linked_run() {
    let folders = Vec::from_iter(copies().filter(|copy| copy.path().join("calls").exists()));
    assert!(!folders.is_empty());
    for folder in folders {
        let run = |arguments: &str| reprove(folder.path(), &format!("--home calls {arguments}"));
        assert_eq!(run("status").json(0)["lost"], 1);
        let stages = run("verify --workflow run").json(0)["stages"].as_array().unwrap().clone();
        assert_eq!((stages.len(), &stages[2]["quotes"]), (5, &json!([stages[1]["id"]])));
        let ticketed = run("verify --workflow job").json(0)["stages"][0].clone();
        for id in stages.iter().chain([&ticketed]).map(|stage| stage["id"].as_str().unwrap()) {
            fs::write(folder.path().join("reply"), run(&format!("show {id} --artifact output")).succeeds()).unwrap();
            assert_eq!(run(&format!("challenge {id} --exec")).arg("cat reply").json(0)["verdict"], "reproduced");
        }
    }
}

#[test]
fn a_sealed_home_still_opens_for_itself_its_reader_and_its_dispatcher() {
    let folders = Vec::from_iter(copies().filter(|copy| copy.path().join("sealed").exists()));
    assert!(!folders.is_empty());
    for folder in folders.iter().map(TempDir::path) {
        let run = |arguments: &str| reprove(folder, &format!("--home sealed {arguments}"));
        let logged = json_lines(&fs::read_to_string(folder.join("sealed-log.jsonl")).unwrap());
        let log = json_lines(&run("log --json").succeeds());
        assert_eq!((log.len(), logged.len()), (3, 3));
        log.iter().zip(&logged).for_each(|(found, expected)| assert_has(found, expected));
        let [plain, erased, ticketed] = [0, 1, 2].map(|index| log[index]["id"].as_str().unwrap());

        let sort = |how: &str| run(&format!("run {how} --input input --policy exact -- sort")).succeeds();
        assert_eq!(sort("--workflow run --stage 1").trim(), plain);
        assert_eq!(sort("--ticket sealed-job-ticket.json").trim(), ticketed);
        sort("--ticket sealed-open-accepted.json");
        run("sync").succeeds();
        // The stages have one input, which counts once. The erased one expires 30 days after the freeze.
        let audit = run("audit --exec sort --state state --json").output().unwrap();
        let counts = json_lines(str::from_utf8(&audit.stdout).unwrap()).remove(0)["counts"].take();
        let with_the_erased_as = |standing: &str| json!({"reproduced": 1, "verified": 2, standing: 1});
        assert!(["unavailable", "expired"].map(with_the_erased_as).contains(&counts), "{counts}");
        run(&format!("erase {erased}")).succeeds();

        // Without the home's own identity, each of the other keys has to do by itself.
        fs::remove_file(folder.join("sealed/identity.txt")).unwrap();
        run("challenge sealed-bundle.json --exec sort").fails_with("is sealed");
        for target in [
            "disclosed-bundle.json",
            "sealed-bundle.json --identity sealed-reader/identity.txt",
            &format!("{plain} --identity sealed-reader/identity.txt"),
            &format!("{ticketed} --identity sealed-job-accepted.json"),
        ] {
            assert_eq!(run(&format!("challenge {target} --exec sort")).json(0)["verdict"], "reproduced");
        }
    }
}

#[test]
fn a_seeded_home_still_has_its_tickets_seed_and_its_references() {
    let folders = Vec::from_iter(copies().filter(|copy| copy.path().join("seeded").exists()));
    assert!(!folders.is_empty());
    for folder in folders.iter().map(TempDir::path) {
        let ids = fs::read_to_string(folder.join("seeded-ids")).unwrap();
        for (id, (code, source)) in ids.lines().zip([(0, "ticket"), (1, "recorder")]) {
            let mut challenge =
                reprove(folder, &format!("--home seeded challenge {id} --require-policy seeded.toml --exec"));
            assert_eq!(challenge.arg("printenv REPROVE_ENTROPY").json(code)["seed"]["source"], source);
        }
        let results = folder.join("seeded-results");
        assert_eq!(Results::load(&results).unwrap().seeded.len(), csv_rows(results.join("seeded.csv")).len());
    }
}

#[test]
fn the_results_of_shards_still_merge() {
    let folders = Vec::from_iter(releases().into_iter().filter(|release| release.join("shard-1.json").exists()));
    assert!(!folders.is_empty());
    for folder in folders {
        let merged = reprove(&folder, "audit --merge shard-1.json shard-2.json").json(1);
        assert_eq!(merged["counts"], json!({"diverged": 1, "reproduced": 1}));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn receipts_still_verify_and_a_notary_still_serves_what_it_signed() {
    let folders = Vec::from_iter(releases().into_iter().filter(|release| release.join("notary").exists()));
    assert!(!folders.is_empty());
    for release in folders {
        let world = World::new().await;
        copy_of(&release, world.folder.path());
        let (notary, signer) = world.notary("http://127.0.0.1:1", "");
        for (home, is_the_only_reply) in [("receipts", true), ("sealed-receipts", false)] {
            let id = json_file(world.path(format!("{home}-bundle.json")))["id"].take();
            for target in [id.as_str().unwrap(), &format!("{home}-bundle.json")] {
                let verify = format!("--home {home} verify {target} --require-receipt {signer}");
                assert_eq!(reprove(world.folder.path(), &verify).json(0)["receipt"]["only_reply"], is_the_only_reply);
            }
        }
        let kept = json_file(world.path("receipts-bundle.json"))["receipt"].take();
        let kept = data_encoding::BASE64.decode(kept.as_str().unwrap().as_bytes()).unwrap();
        let signed = serde_json::from_slice::<Value>(&kept).unwrap()["signed"].take();
        let url = format!("{}/v1/reprove/receipts/{}", notary.url, signed["id"].as_str().unwrap());
        assert_eq!(reqwest::get(url).await.unwrap().json::<Value>().await.unwrap(), signed);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_case_that_was_under_way_goes_on_to_its_outcome() {
    let folders = Vec::from_iter(releases().into_iter().map(|release| release.join("court")).filter(|it| it.exists()));
    assert!(!folders.is_empty());
    for court in folders {
        let world = World::new().await;
        copy_of(&court, world.folder.path());
        world.rpc("anvil_loadState", json!([fs::read_to_string(world.path("chain-state")).unwrap()])).await;
        // A week after the freeze, whenever the test runs.
        world.rpc("evm_setTime", json!([json_file(world.path("voting.json"))["terms"]["deliver_by"]])).await;
        let by = |home: &str, step: &str| {
            world.reprove(&format!(
                "--home {home} adjudicate {step} --rpc-url {} --store third/artifacts",
                world.anvil.url()
            ))
        };
        assert_eq!(by("customer", "contest delivered.json").json(0)["phase"], "contested");
        assert_eq!(by("first", "validate voting.json --exec sort").json(0)["outcome"], "rejected");
        let votes = by("customer", "recompute voting.json --store first/artifacts").json(0);
        assert_eq!((&votes["support"], votes["votes"].as_array().unwrap().len()), (&json!("follows"), 2));
    }
}

#[test]
fn a_policy_of_each_rule_still_has_the_digest_that_was_committed() {
    for folder in copies() {
        let journal = Home::open(&folder.path().join("batch")).unwrap().journal().unwrap();
        reprove(folder.path(), "init --chain-id 1").succeeds();
        for name in ["fixed.toml", "relative.toml", "rank.json", "conformal.toml", "conformal.json"] {
            let record =
                format!("record --workflow {name} --stage 1 --policy policies/{name} --input input --output input");
            let id = reprove(folder.path(), &record).succeeds();
            let policy = reprove(folder.path(), &format!("show {id} --artifact policy")).succeeds();
            assert_eq!(
                Digest::of(policy.as_bytes()),
                journal.entries_of(name).unwrap()[0].signed.commitment.policy_digest,
                "{name}"
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_witness_still_holds_what_it_signed() {
    for release in releases() {
        let world = World::new().await;
        copy_of(&release, world.folder.path());
        let (witness, home) = (start(&world, "witness", false, "").await, Home::open(&world.path("batch")).unwrap());
        let other = branch(&home.key().unwrap(), &home.domain(), None, "another", 1);
        assert!(
            witness.client.countersign(&other, &home.domain()).await.unwrap_err().to_string().contains("two branches")
        );
    }
}

#[test]
fn a_results_folder_loses_no_row_and_gives_a_report() {
    for folder in copies() {
        let results = folder.path().join("results");
        let rewritten = Results::load(&results).unwrap().files().unwrap();
        let tables: Vec<_> =
            rewritten.iter().filter(|(name, _)| name.ends_with(".csv") && results.join(name).exists()).collect();
        assert_eq!(tables.len(), 10 + usize::from(folder.path().join("court").exists()));
        for (name, bytes) in tables {
            fs::write(folder.path().join(name), bytes).unwrap();
            let (before, after) = (csv_rows(results.join(name)), csv_rows(folder.path().join(name)));
            assert_eq!(before.len(), after.len(), "{name}");
            assert!(
                before.iter().zip(&after).all(|(old, new)| old.iter().all(|(column, cell)| new[column] == *cell)),
                "{name}"
            );
        }
        assert!(reprove(folder.path(), "report results").succeeds().contains("Wrote results/report.html"));
    }
}
