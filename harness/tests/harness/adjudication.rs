//! Cases, from the proposal to the outcome.

use std::{fs, path::PathBuf};

use harness::protocol::{AnchorMode, Api, Context, Digest, Policy};
use serde_json::{Value, json};

use crate::support::{
    court::{Court, VALIDATORS, WINDOW},
    program::{Run, eventually, json_file},
    sealed::everything_in,
    toy_model::Toy,
    traffic::{ask, with},
    world::World,
};

fn each(list: &Value, key: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item[key].clone()).collect()
}

fn case_folder(court: &Court, home: &str) -> PathBuf {
    fs::read_dir(court.path(home).join("cases")).unwrap().next().unwrap().unwrap().path()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sample_is_one_for_all_and_a_forgery_in_it_is_proved_after_its_artifacts_are_gone() {
    let court = Court::of(World::in_mode(AnchorMode::Checkpoint).await, "").await;
    court.agree(8, "--sample 4");
    let forged = Vec::from_iter((1..=5).map(|number| court.forge(number).to_string()));
    court.queue(6..=8);
    court.deliver_and_contest("").await;
    assert_eq!(court.by("dispatcher", "check").json(0)["stages"].as_array().unwrap().len(), 8);

    court.validate("first").succeeds();
    let evidence = Digest::of(&fs::read(case_folder(&court, "first").join("evidence")).unwrap());
    assert!(!court.stored(evidence).exists(), "the evidence would show the vote to the others");
    let end = court.decide(|home| court.validate(home));
    assert_eq!(json!([end["outcome"], end["accepted"], court.runs()]), json!(["rejected", false, 12]));

    let kept = each(&end["votes"], "evidence");
    for file in fs::read_dir(court.path("store")).unwrap().map(Result::unwrap) {
        if !kept.to_string().contains(file.file_name().to_str().unwrap()) {
            fs::remove_file(file.path()).unwrap();
        }
    }
    let votes = court.stranger("adjudicate recompute case.json --store store").json(0)["votes"].take();
    assert_eq!(each(&votes, "support"), json!(["follows", "follows", "follows"]));
    let diverged = votes[0]["diverged"].as_array().unwrap();
    assert!(!diverged.is_empty() && diverged.iter().all(|id| forged.contains(&id.as_str().unwrap().to_owned())));
    assert_eq!(each(&votes, "diverged"), json!([diverged, diverged, diverged]));
    assert_eq!(court.runs(), 12);
}

#[tokio::test(flavor = "multi_thread")]
async fn filler_a_second_claim_and_missing_work_are_refused_reported_and_rejected_with_no_re_execution() {
    let court = Court::of(World::new().await, "").await;
    court.agree(3, "");
    let (first, second, filler) = (court.queue(1..=2)[0], court.forge(2), court.queue(9..=9)[0]);
    court.by("home", "deliver").fails_with("is not anchored yet");
    court.sync().await;
    court.by("home", &format!("deliver --from {first} --to {filler}")).fails_with("validators would reject this range");
    court.deliver_and_contest(&format!("--from {first} --to {filler} --force")).await;
    court.by("home", &format!("deliver --to {first}")).fails_with("has a delivery already");

    let faults = court.by("dispatcher", "check").json(4)["faults"].take();
    assert_eq!(each(&faults, "id"), json!([second, filler, null]));
    assert!(faults[2]["detail"].as_str().unwrap().ends_with(&Digest::of(b"line 3").hex()));
    assert_eq!(json!([court.decide(|home| court.validate(home))["outcome"], court.runs()]), json!(["rejected", 0]));
    assert_eq!(court.by("dispatcher", "recompute").json(0)["support"], "observed");
}

#[tokio::test(flavor = "multi_thread")]
async fn work_from_before_a_case_is_not_its_work() {
    let court = Court::of(World::in_mode(AnchorMode::Checkpoint).await, "").await;
    court.queue(1..=2);
    court.sync().await;
    court.pass(60).await;
    court.agree(2, "");
    court.by("home", "deliver").fails_with("anchored before the recorder accepted the case");
    court.deliver_and_contest("--force").await;
    assert_eq!(court.decide(|home| court.validate(home))["outcome"], "rejected");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_claim_that_the_recorder_has_made_unrepeatable_is_a_fault() {
    let court = Court::of(World::new().await, "").await;
    court.agree(2, "");
    let mut as_a_call = Policy::exact();
    as_a_call.environment.api = Some(Api::AnthropicMessages);
    let reply = json!({"content": [{"type": "text", "text": "FORGED"}], "stop_reason": "end_turn"}).to_string();
    court.record(&as_a_call, &Context::new("w", 1), b"line 1", reply.as_bytes());
    let mut context = Context::new("w", 1);
    context.entropy = serde_json::from_value(json!({"source": "x", "value": "a\0b"})).unwrap();
    court.record(&Policy::exact(), &context, b"line 2", b"FORGED");
    court.deliver_and_contest("--force").await;
    assert_eq!(court.by("dispatcher", "check").json(4)["faults"].as_array().unwrap().len(), 2);
    assert_eq!(court.decide(|home| court.validate(home))["outcome"], "rejected");
}

#[tokio::test(flavor = "multi_thread")]
async fn attempts_at_one_input_are_one_claim_and_a_missing_folder_is_no_vote() {
    let court = Court::of(World::new().await, "").await;
    court.proposal("--workflow job --claims 2 --policy exact --exec ./stage").succeeds();
    court.by("home", "accept").succeeds();
    court.write("input", "again");
    for attempt in 1..=2 {
        let ticket = format!("--recorder {} --workflow job --stage 1 --attempt {attempt}", court.home.address());
        court
            .reprove(&format!("--home dispatcher ticket issue {ticket} --input input --policy exact --out ticket"))
            .succeeds();
        court.reprove("run --ticket ticket --input input --policy exact -- ./stage").succeeds();
    }
    court.deliver_and_contest("--force").await;
    assert_eq!(
        court.by("dispatcher", "check").json(4)["faults"][0]["detail"],
        "the work is 2 claims, and the range has 1"
    );
    fs::rename(court.path("store"), court.path("unmounted")).unwrap();
    court.validate("first").fails_with("is it mounted?");
}

#[tokio::test(flavor = "multi_thread")]
async fn without_randomness_the_secret_waits_for_a_final_delivery_or_half_the_window() {
    let court = Court::of(World::new().await, "").await;
    court.agree(1, "");
    court.queue(1..=1);
    court.sync().await;
    court.by("home", "deliver").succeeds();
    let rollup = crate::support::server::Server::start({
        let url = court.anvil.url().to_owned();
        move |request| {
            let url = url.clone();
            async move {
                let reply = reqwest::Client::new().post(url).json(&request.json()).send().await.unwrap();
                let mut reply: Value = reply.json().await.unwrap();
                if let Some(randomness) = reply.pointer_mut("/result/mixHash") {
                    *randomness = json!(format!("0x{:064}", 1));
                }
                crate::support::traffic::ok(reply)
            }
        }
    })
    .await;
    let contest = || court.by("dispatcher", &format!("contest --rpc-url {}", rollup.url));
    contest().fails_with("the delivery's block is not final");
    court.pass(WINDOW / 2).await;
    contest().succeeds();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_with_trouble_of_its_own_does_not_vote() {
    let court = Court::of(World::in_mode(AnchorMode::Full).await, "").await;
    court.agree(3, "--inconclusive approved");
    court.by("dispatcher", "contest").fails_with("nothing has been delivered");
    court.queue(1..=3);
    court.deliver_and_contest("").await;

    fs::create_dir(court.path("empty")).unwrap();
    court.by("first", "validate --exec ./stage --store empty").fails_with("not among those given");
    court.by("first", "validate --exec cat").fails_with("is to be re-executed by");
    court.by("first", "validate --exec cat --watch").fails_with("is to be re-executed by");
    court.validate("dispatcher").fails_with("is not one of the case's validators");
    court.write("broken", "");
    court.validate("first").fails_with("came to no verdict");
    assert_eq!(each(&court.by("home", "status").json(0)["votes"], "committed"), json!([false, false, false]));

    court.by("home", "finalize").fails_with("is not decided yet");
    court.pass(WINDOW).await;
    assert_eq!(court.validate("first").json(0)["duty"], "done");
    let end = court.by("home", "finalize").json(0);
    assert_eq!(json!([end["outcome"], end["accepted"]]), json!(["inconclusive", true]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_vote_that_its_evidence_does_not_give_is_shown_up() {
    let court = Court::of(World::new().await, "").await;
    court.agree(6, "--sample 3");
    court.queue(1..=6);
    court.deliver_and_contest("").await;
    // With no funds, each validator audits and keeps its ballot, and cannot commit it.
    for (index, name) in VALIDATORS.into_iter().enumerate() {
        let address = court.validators[index].address();
        court.rpc("anvil_setBalance", json!([address, "0x0"])).await;
        court.validate(name).fails_with("has 0 ETH");
        court.ledger.node().fund(address).await.unwrap();
    }
    let change = |home: &str, vote: &str, edit: &dyn Fn(&mut Value)| {
        let folder = case_folder(&court, home);
        let (mut evidence, mut kept) = (json_file(folder.join("evidence")), json_file(folder.join("ballot.json")));
        edit(&mut evidence);
        kept["ballot"]["evidence"] = json!(Digest::of(evidence.to_string().as_bytes()));
        kept["ballot"]["vote"] = json!(vote);
        fs::write(folder.join("evidence"), evidence.to_string()).unwrap();
        fs::write(folder.join("ballot.json"), kept.to_string()).unwrap();
    };
    change("first", "reject", &|_| {});
    change("second", "approve", &|evidence| evidence["drawn"] = json!(2));
    change("third", "approve", &|evidence| drop(evidence["range"].as_array_mut().unwrap().remove(2)));
    court.decide(|home| court.validate(home));
    assert_eq!(court.runs(), 9);

    let votes = court.by("home", "recompute").json(1)["votes"].take();
    assert_eq!(each(&votes, "support"), json!(["unsupported", "unsupported", "unsupported"]));
    for detail in ["clear the recorder", "the sample is 3 claims, and the evidence has 2", "not the delivered range"] {
        assert!(votes.to_string().contains(detail), "{detail}: {votes}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sealed_ticketed_case_after_other_work_publishes_no_plaintext() {
    let court = Court::of(World::sealed(AnchorMode::Batch).await, "--seal").await;
    court.queue(1..=1);
    let readers: String = court
        .validators
        .iter()
        .chain([&court.home])
        .map(|home| format!(" --reader {}", home.recipient().unwrap()))
        .collect();
    let terms = "--workflow job --claims 2 --stage 1 --policy exact --exec ./stage --sample 1";
    court.proposal(&format!("{terms} --reader {}", court.home.recipient().unwrap())).fails_with("each validator");
    court.proposal(terms).succeeds();
    court.by("home", "accept").fails_with("this home is sealed");
    let case = court.proposal(&format!("{terms} {readers}")).json(0);
    court.by("home", "accept").fails_with("does not seal them for that reader");
    for reader in case["brief"]["readers"].as_array().unwrap() {
        court.home.add_readers(&[reader.as_str().unwrap().parse().unwrap()]).await.unwrap();
    }
    court.by("home", "accept").succeeds();

    for (stage, text, command) in [(1, "hush one", "./stage"), (2, "hush two", "rev"), (1, "hush three", "./stage")] {
        court.write("input", text);
        let ticket = format!("--recorder {} --workflow job --stage {stage} --out ticket", court.home.address());
        court.reprove(&format!("--home dispatcher ticket issue {ticket} --input input --policy exact")).succeeds();
        court.reprove(&format!("run --ticket ticket --input input --policy exact -- {command}")).succeeds();
    }
    // The library's syncer does not take up new readers, as the command's does.
    court.sync().await;
    court.by("home", "deliver").fails_with("wrapped for this home's present readers");
    court.reprove("sync").succeeds();
    court.deliver_and_contest("").await;
    assert_eq!(court.by("dispatcher", "check").json(0)["stages"].as_array().unwrap().len(), 3);
    let outcome = court.decide(|home| court.validate(home))["outcome"].take();
    let votes = court.by("dispatcher", "recompute").json(0)["votes"].take();
    assert_eq!((outcome, each(&votes, "challenged")), (json!("approved"), json!([1, 1, 1])), "{votes}");

    // The evidence opens the whole range, whatever the recorder does with its wraps.
    let stages = court.by("dispatcher", "check").json(0)["stages"].take();
    for file in fs::read_dir(court.path("store")).unwrap().map(|file| file.unwrap().path()) {
        if file.extension().is_some_and(|end| end == "age") {
            fs::remove_file(file).unwrap();
        }
    }
    court.by("dispatcher", "check").exits(3);
    court.by("dispatcher", "recompute --keys keys").succeeds();
    for id in each(&stages, "id").as_array().unwrap() {
        court.stranger(&format!("verify {} --store store --identity keys", id.as_str().unwrap())).succeeds();
    }
    court.stranger("adjudicate recompute case.json --store store --identity outsider").fails_with("are sealed");
    let left = [everything_in(&court.path("store")), everything_in(&court.path("first"))].concat();
    let left = String::from_utf8_lossy(&left).to_lowercase();
    assert!(!left.contains("hush") && !left.contains("transcript"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_noisy_model_is_approved_and_another_model_is_rejected() {
    let (court, model) = (Court::of(World::new().await, "").await, Toy::default().serve().await);
    for (policy, weights, outcome) in
        [("standard", 0, "approved"), ("seeded", 0, "approved"), ("seeded", 1, "rejected")]
    {
        let mut pinned = Policy::built_in(policy).unwrap();
        pinned.environment.api = Some(Api::OpenAiChat);
        let mut stages = Vec::new();
        for number in 0..3 {
            let request = with(ask("m", &format!("Hi {number}")), json!({"seed": number, "max_tokens": 12}));
            court.write(&format!("inputs/{number}"), request.to_string());
            let reply = Toy { weights, ..Toy::default() }.chat(&request).to_string();
            stages.push((request.to_string(), reply));
        }
        let terms = format!("--inputs inputs --policy {policy} --llm openai:m --quorum 3");
        court.proposal(&terms).fails_with("say what the inputs are");
        court.proposal(&format!("{terms} --api openai-chat")).succeeds();
        court.by("home", "accept").succeeds();
        for (request, reply) in stages {
            court.record(
                &pinned,
                &Context::new(format!("{policy} {weights}"), 1),
                request.as_bytes(),
                reply.as_bytes(),
            );
        }
        court.deliver_and_contest("").await;
        let validate = |home: &str| {
            let mut command = court.by(home, "validate --llm openai:m");
            command.env("OPENAI_BASE_URL", format!("{}/v1", model.url));
            command
        };
        assert_eq!(court.decide(validate)["outcome"], outcome);
        let calls = model.received().len();
        assert_eq!(court.by("home", "recompute").json(0)["support"], "follows");
        assert_eq!(model.received().len(), calls);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watching_validator_takes_up_a_new_case_and_gets_over_its_trouble() {
    let court = Court::of(World::new().await, "").await;
    fs::create_dir(court.path("cases")).unwrap();
    court.write("cases/junk.json", "not a case");
    court.write("broken", "");
    let watch = |name| {
        court.start(
            &format!("--home {name} adjudicate validate cases --watch --interval 100ms --exec ./stage"),
            &format!("{name}.log"),
        )
    };
    let _watches = VALIDATORS.map(watch);
    court.agree(2, "");
    fs::copy(court.path("case.json"), court.path("cases/case.json")).unwrap();
    court.queue(1..=2);
    court.deliver_and_contest("").await;
    court.wait_for_log("first.log", "came to no verdict");
    fs::remove_file(court.path("broken")).unwrap();
    eventually(|| (court.by("home", "status").json(0)["outcome"] == "approved").then_some(()));
}

#[tokio::test(flavor = "multi_thread")]
async fn unsound_terms_are_refused_by_name() {
    let court = Court::of(World::new().await, "").await;
    court.write("inputs/1", "line 1");
    let work = "--inputs inputs --exec ./stage --policy";
    court.proposal(&format!("{work} exact --quorum 1")).fails_with("more than half");
    court.proposal(&format!("{work} paper-relative")).fails_with("states no rate of false accusation");
    court.proposal(&format!("{work} exact --validator {}", court.home.address())).fails_with("cannot be its validator");
    court.proposal(&format!("{work} standard")).fails_with("at least 2 claims, and the case has 1");
    court.proposal(&format!("{work} exact")).succeeds();
    court.by("first", "accept").fails_with("is for the case's recorder");
    court.by("home", "deliver").fails_with("has not accepted");
    court.by("first", "contest").fails_with("did not propose the case");

    let case = json_file(court.path("case.json"));
    let mut changed = case.clone();
    changed["brief"]["re_execution"] = json!("--exec cat");
    court.write("case.json", changed.to_string());
    court.by("home", "accept").fails_with("has not signed");
    assert!(String::from_utf8_lossy(&court.by("home", "status").output().unwrap().stderr).contains("was changed"));
    changed["terms"]["commit_window_seconds"] = json!(1);
    court.write("case.json", changed.to_string());
    court.by("home", "accept").fails_with("accepts none below 3600");

    let bare = World::new().await;
    bare.write("case.json", case.to_string());
    bare.reprove("adjudicate status case.json").fails_with("reprove deploy --adjudicator");
    assert_eq!(bare.reprove("deploy --adjudicator").json(0)["tx_hashes"].as_array().unwrap().len(), 2);
    assert_eq!(bare.reprove("adjudicate status case.json").json(0)["phase"], "proposed");
}
