//! An honest recorder that seals its stages: what leaves its home, and what strangers and readers can check.

use std::{fs, os::unix::fs::PermissionsExt};

use data_encoding::BASE64;
use harness::{
    Home,
    protocol::{AnchorMode, ArtifactKind, Bundle, CommitmentId, Context, Digest, FormatError, Policy, WorkflowId},
};
use serde_json::{Value, json};

use crate::support::{
    dispatch::Dispatch,
    program::{Run, json_file, json_lines, reprove},
    relay::quantity,
    sealed::{everything_in, found_in},
    server::{Server, completion, respond},
    traffic::{CHAT, Traffic, ask, delta, events, with},
    witness,
    world::World,
};

/// Every private text in these tests has this word in it.
const MARK: &str = "MARKED-SECRET";
const SHOUT: &str = "tr a-z A-Z";

/// Records marked text by `record`, `run`, `record --jsonl`, the library, the proxy and tickets.
async fn record_through_every_route(world: &Traffic) {
    let policy =
        format!("metric = 'exact'\n[rule]\nkind = 'fixed'\nk = 1\ntau = 0\n[environment]\nsystem_prompt = '{MARK}'");
    world.write("policy.toml", policy);
    world.write("question", format!("{MARK} question"));
    world.write("answer", format!("{MARK} answer"));
    let context = format!("--model {MARK}-model --entropy {MARK}-source={MARK}-value --field {MARK}-name={MARK}-field");
    let stage = |number| format!("--workflow {MARK}-run --stage {number} --policy policy.toml {context}");
    world.reprove(&format!("record {} --input question --output answer", stage(1))).succeeds();
    world.reprove(&format!("run {} --input answer -- {SHOUT}", stage(2))).succeeds();
    let line =
        json!({"workflow": format!("{MARK}-lines"), "stage": 1, "input": format!("{MARK} in"), "output": [MARK]});
    world.write("lines", line.to_string());
    world.reprove("record --jsonl lines --policy exact").succeeds();
    world.record(&Policy::exact(), &Context::new(format!("{MARK}-library"), 1), MARK.as_bytes(), MARK.as_bytes());

    let request = ask("m", &format!("{MARK} prompt"));
    world.commit(world.post(CHAT, &request).header("x-reprove-workflow", format!("{MARK}-agent"))).await;
    let history = json!([request["messages"][0], {"role": "assistant", "content": format!("{MARK} reply")}, {"role": "user", "content": MARK}]);
    world.call(CHAT, with(request.clone(), json!({"messages": history, "stream": true}))).await;
    // An answer that cannot be read is counted as lost, with its error.
    world.post(CHAT, ask("broken", MARK)).send().await.unwrap();

    world.write("request", request.to_string());
    world.another_home("dispatcher", "--seal").await;
    for (ticket, input) in [("job", "question"), ("failed", "question"), ("open", "answer"), ("call", "request")] {
        let terms = format!("--workflow {MARK}-{ticket} --stage 1 --input {input} --policy exact --artifact-demands");
        let issue =
            format!("ticket issue --home dispatcher --recorder {} {terms} --out {ticket}", world.home.address());
        world.reprove(&issue).succeeds();
        if ticket != "call" {
            world.reprove(&format!("ticket accept {ticket} --input {input} --policy exact --out {ticket}")).succeeds();
        }
    }
    world.reprove(&format!("run --ticket job --input question --policy exact -- {SHOUT}")).succeeds();
    world
        .reprove(&format!("record --ticket failed --input question --policy exact --failure {MARK}-reason"))
        .succeeds();
    let ticket = BASE64.encode(&fs::read(world.path("call")).unwrap());
    world.commit(world.post(CHAT, &request).header("x-reprove-ticket", ticket)).await;
}

/// The mark, and for each stage its key and every hash that it would have had in the clear.
fn secrets_of(world: &Traffic) -> Vec<(String, Vec<u8>)> {
    let mut secrets = vec![("the text".to_owned(), MARK.as_bytes().to_vec())];
    for entry in world.entries() {
        let mut add =
            |name: &str, bytes: &[u8]| secrets.push((format!("{name} of {:?}", entry.position), bytes.to_vec()));
        let [input, output, context, policy] =
            ArtifactKind::ALL.map(|kind| world.recorder.journal().clear_artifact(&entry, kind).unwrap().unwrap());
        for (name, bytes) in [("input", &input), ("output", &output), ("context", &context), ("policy", &policy)] {
            add(name, Digest::of(bytes).0.as_slice());
        }
        let context = Context::from_bytes(&context).unwrap();
        add("workflow", WorkflowId::named(&context.workflow).0.as_slice());
        add("execution", context.execution_id(Digest::of(&input)).0.as_slice());
        add("key", world.stage_key(entry.id).as_bytes());
    }
    secrets
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_that_leaves_a_sealed_home_has_the_text_or_its_digests() {
    for mode in AnchorMode::ALL {
        let model =
            Server::start(async |request| match (request.json()["model"].as_str(), &request.json()["stream"]) {
                (Some("broken"), _) => respond(200, json!({"error": {"message": MARK}}).to_string()),
                (_, Value::Bool(true)) => events(delta(json!({"content": MARK}), json!("stop")) + "data: [DONE]\n\n"),
                _ => completion(&format!("{MARK} reply")),
            });
        let world = Traffic::between(World::sealed(mode).await, model.await).await;
        record_through_every_route(&world).await;
        let ids = Vec::from_iter(world.entries().into_iter().map(|entry| entry.id));
        assert_eq!(ids.len(), 9);

        // All that the recorder says to its node and its witness passes through these two.
        let witness = witness::start(&world, "witness", false, "").await;
        let (to_node, to_witness) = (tap(world.anvil.url()).await, tap(&witness.url).await);
        let sync = format!("sync --rpc-url {} --witness-url {}", to_node.url, to_witness.url);
        world.reprove(&sync).succeeds();
        world.pass(3700).await;
        let dispatcher = |demand: &str| {
            world.reprove(&format!("dispute demand {demand} --home dispatcher --rpc-url {}", to_node.url))
        };
        dispatcher("open").succeeds();
        for kind in ArtifactKind::ALL {
            dispatcher(&format!("job --artifact {kind} --commitment {} --recorder {}", ids[6], world.home.address()))
                .succeeds();
        }
        assert_eq!(world.reprove(&sync).json(0)["answered"].as_array().unwrap().len(), 5);

        let secrets = secrets_of(&world);
        let mut chain = Vec::new();
        for number in 0..=quantity(&world.rpc("eth_blockNumber", json!([])).await) {
            // A block's header has the SHA-256 of no bytes, which is also the digest of a failure's output.
            chain.push(
                world.rpc("eth_getBlockByNumber", json!([format!("{number:#x}"), true])).await["transactions"].take(),
            );
        }
        chain.push(world.rpc("eth_getLogs", json!([{"fromBlock": "0x0"}])).await);
        let said = |server: &Server| Vec::from_iter(server.received().into_iter().flat_map(|request| request.body));
        let bundles: String = ids.iter().map(|id| world.reprove(&format!("export {id} --out -")).succeeds()).collect();
        let output_digest = world.home.entry(ids[6]).unwrap().signed.commitment.output_digest;
        let public = [("the ciphertext's digest".to_owned(), output_digest.0.to_vec())];
        for (place, bytes) in [
            ("the store", everything_in(&world.path("store"))),
            ("the bundles", bundles.into_bytes()),
            ("the witness's traffic", said(&to_witness)),
            ("the witness's home", everything_in(&world.path("witness"))),
            ("the node's traffic", said(&to_node)),
            ("the chain", json!(chain).to_string().into_bytes()),
        ] {
            assert_eq!(found_in(&bytes, &public).len(), 1, "the search of {place} finds nothing at all");
            assert_eq!(found_in(&bytes, &secrets), [""; 0], "in {place}, in {mode} mode");
        }

        let reader = world.checker("audit --identity reader").json(0);
        assert_eq!((&reader["counts"], &reader["unopened"]), (&json!({"verified": 8, "failed": 2}), &json!(0)));
        let agent = world.checker(&format!("verify --workflow {MARK}-agent --identity reader")).json(0);
        assert_eq!(agent["stages"][1]["quotes"], json!([ids[4]]));

        // The proxy still has the journal open, so closing it cannot be what empties the log.
        assert!(found_in(&everything_in(&world.path("home")), &secrets).len() > 50);
        assert_eq!(world.reprove("erase --older-than 0s --yes").json(0)["erased"].as_array().unwrap().len(), 10);
        assert_eq!(found_in(&everything_in(&world.path("home")), &secrets), [""; 0], "in {mode} mode");
        assert!(ids.iter().all(|id| !world.wrap(*id).exists()));
    }
}

/// Passes each POST on to `url`, and keeps it.
async fn tap(url: &str) -> Server {
    let (url, client) = (url.trim_end_matches('/').to_owned(), reqwest::Client::builder().no_proxy().build().unwrap());
    Server::start(move |request| {
        let forward = client.post(format!("{url}{}", request.target)).header("content-type", "application/json");
        async move {
            let reply = forward.body(request.body).send().await.unwrap();
            respond(reply.status().as_u16(), reply.bytes().await.unwrap())
        }
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stranger_verifies_and_only_a_reader_challenges() {
    for mode in AnchorMode::ALL {
        let world = World::sealed(mode).await;
        let id = world.queue(1..=3)[1];
        world.sync().await;
        world.write("input", "line 2");
        world.write("output", "LINE 2");

        let unopened = world.checker(&format!("verify {id}")).json(0);
        assert_eq!(
            (&unopened["unopened"], &unopened["sequence"], &unopened["workflow"]),
            (&json!(true), &json!(2), &Value::Null)
        );
        assert_eq!(world.checker("audit").json(0)["unopened"], 3);
        for needs_a_key in ["--input input", "--output output", "--require-policy exact", "--identity outsider"] {
            world.checker(&format!("verify {id} {needs_a_key}")).fails_with("the age identity of a reader");
        }
        world.checker(&format!("challenge {id} --exec cat")).fails_with("--identity FILE");
        world.checker("verify --workflow w").fails_with("is sealed");
        for needs_a_key in ["--exec cat", "--require-policy exact", "--identity outsider"] {
            assert_eq!(world.checker(&format!("audit {needs_a_key}")).json(2)["counts"], json!({"unchecked": 3}));
        }

        let opened = world.checker(&format!("verify {id} --identity reader --input input --output output")).json(0);
        assert_eq!((&opened["input_digest"], &opened["uniqueness"]), (&json!(Digest::of(b"line 2")), &json!("audit")));
        world.checker(&format!("verify {id} --identity reader --input output")).exits(4);
        world.checker(&format!("challenge {id} --identity reader --exec")).arg(SHOUT).succeeds();
        world.checker(&format!("challenge {id} --identity reader --exec cat")).exits(1);
        assert_eq!(world.checker("audit --identity reader").args(["--exec", SHOUT]).json(0)["challenged"], 3);
        world.reprove(&format!("challenge {id} --exec")).arg(SHOUT).succeeds();

        fs::remove_file(world.stored(world.home.entry(id).unwrap().signed.commitment.policy_digest)).unwrap();
        assert_eq!(world.checker(&format!("verify {id}")).json(3)["retention"], "running");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_repeat_and_a_parent_are_found_by_their_plaintext_even_after_a_rebuild() {
    for mode in AnchorMode::ALL {
        let world = Dispatch::of(World::sealed(mode).await).await;
        let ticketed = world.carry_out("job", "--seal");
        let run = |stage, input, command| {
            world.reprove(&format!(
                "run --workflow w --stage {stage} --input {input} --output out{stage} --policy exact -- {command}"
            ))
        };
        let first = run(1, "in", "sort").succeeds();
        assert_eq!(run(1, "in", "sort").succeeds(), first);
        world.reprove("sync").succeeds();

        world.lose_the_journal();
        fs::rename(world.path("home/identity.txt"), world.path("identity")).unwrap();
        world.reprove("sync").fails_with("restore it from a backup");
        fs::rename(world.path("identity"), world.path("home/identity.txt")).unwrap();
        let recovery = &world.reprove("sync").json(0)["recovery"];
        assert_eq!(*recovery, json!({"commitments": 2, "missing": [], "unidentified": [], "unopened": []}));

        assert_eq!(run(1, "in", "sort").succeeds(), first);
        run(1, "in", "cat").fails_with("already committed on this input");
        assert_eq!(world.run("job", "sort").succeeds().trim(), ticketed);
        world.issue("job", "--seal");
        world.accept("job").fails_with("is a second one for this attempt");
        run(2, "out1", "cat").succeeds();
        world.reprove("sync").succeeds();
        let second = &world.checker("verify --workflow w --identity reader").json(0)["stages"][1];
        assert_eq!((&second["parents"], &second["takes_parents_output"]), (&json!([first.trim()]), &json!(true)));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_later_rebuild_gets_a_key_that_an_earlier_one_did_not() {
    let world = World::sealed(AnchorMode::Batch).await;
    let id = world.queue(1..=1)[0];
    world.queue(2..=2);
    // A reader that was added after the newest stage is no reason to refuse a rebuild.
    world.reprove(&format!("sync --reader {}", world.identity("outsider").to_public())).succeeds();
    world.lose_the_journal();
    fs::rename(world.wrap(id), world.path("wrap")).unwrap();
    assert_eq!(world.reprove("sync").json(0)["recovery"]["unopened"], json!([id]));
    world.reprove(&format!("show {id} --artifact output")).fails_with("rebuilt without");
    fs::rename(world.path("wrap"), world.wrap(id)).unwrap();
    assert_eq!(world.reprove("sync --rebuild").json(0)["recovery"]["unopened"], json!([]));
    assert_eq!(world.reprove(&format!("show {id} --artifact output")).succeeds(), "LINE 1");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_clear_chain_can_go_on_sealed_and_a_sealed_one_never_goes_on_clear() {
    let world = World::new().await;
    let clear = world.queue(1..=1)[0];
    world.sync().await;
    world.write("input", "line 1");
    world.another_home("sealed", "--seal --keystore home/keystore.json").await;
    world.reprove("--home sealed sync").succeeds();
    let run = |stage| {
        world
            .reprove(&format!("--home sealed run --workflow w --stage {stage} --input input --policy exact -- {SHOUT}"))
    };
    assert_eq!(run(1).succeeds().trim(), clear.to_string());
    run(2).succeeds();
    world.reprove("--home sealed sync").succeeds();
    let audit = world.reprove("--home sealed audit --state state").json(0);
    assert_eq!((&audit["checked"], &audit["sealed"]), (&json!(2), &json!(1)));

    world.reprove("sync --rebuild").fails_with("this home records in the clear");
    world.another_home("forgetful", "--seal --keystore home/keystore.json").await;
    world.reprove("--home forgetful sync").fails_with("sealed for another identity");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_that_is_added_later_opens_the_old_stages_too() {
    let world = World::sealed(AnchorMode::Checkpoint).await;
    let old = world.queue(1..=1)[0];
    world.sync().await;
    let verify = |id: CommitmentId, identity| world.checker(&format!("verify {id} --identity {identity}"));
    verify(old, "outsider").exits(2);

    let added = world.identity("outsider").to_public();
    world.reprove(&format!("sync --reader {added}")).succeeds();
    let new = world.queue(2..=2)[0];
    world.reprove("sync").succeeds();
    for (id, identity) in [(old, "outsider"), (new, "outsider"), (old, "reader")] {
        verify(id, identity).succeeds();
    }
    assert_eq!(world.reprove("status").json(0)["readers"][1], added.to_string());

    // A watch waits for a slip in the list to be mended.
    let list = fs::read_to_string(world.path("home/readers.txt")).unwrap();
    fs::remove_file(world.path("home/readers.txt")).unwrap();
    world.queue(3..=3);
    let watch = world.start("sync --watch", "watch.log");
    world.wait_for_log("watch.log", "the list of readers");
    world.write("home/readers.txt", &list);
    world.wait_for_log("watch.log", "3 anchored");
    drop(watch);

    // A list from before the reader was added must not take the stages away from it unasked.
    let earlier = list.replace(&added.to_string(), "");
    let restore = |list: &str| {
        world.lose_the_journal();
        world.write("home/readers.txt", list);
        world.reprove("sync")
    };
    restore(&earlier).fails_with("not those that the newest stage was published for");
    verify(old, "outsider").succeeds();
    world.reprove("sync --rebuild").succeeds();
    verify(new, "outsider").exits(3);

    // Nor may an old list let a reader back in that another has replaced.
    world.write("home/readers.txt", added.to_string());
    world.reprove("sync").succeeds();
    restore(&earlier).fails_with("not those that the newest stage was published for");
    restore(&added.to_string()).succeeds();
    verify(new, "reader").exits(3);
    assert_eq!(fs::metadata(world.path("home/journal.sqlite")).unwrap().permissions().mode() & 0o077, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_disclosed_bundle_opens_its_own_stage_and_no_other() {
    let world = World::sealed(AnchorMode::Checkpoint).await;
    let ids = world.queue(1..=2);
    world.sync().await;
    world.reprove(&format!("export {} --disclose --out disclosed", ids[0])).succeeds();
    world.reprove(&format!("export {} --out sealed", ids[1])).succeeds();
    assert_eq!(fs::metadata(world.path("disclosed")).unwrap().permissions().mode() & 0o077, 0);

    let challenge = |arguments: &str| {
        let mut command = world.stranger(&format!("challenge {arguments} --exec"));
        command.arg(SHOUT);
        command
    };
    assert_eq!(challenge("disclosed").json(0)["claim"], "LINE 1");
    assert_eq!(challenge("sealed --identity reader").json(0)["claim"], "LINE 2");
    assert_eq!(world.stranger("verify sealed").json(0)["unopened"], true);
    challenge("sealed").fails_with("is sealed");
    world.write("key", json_file(world.path("disclosed"))["key"].as_str().unwrap());
    challenge("sealed --identity key").fails_with("does not open it");
    challenge(&format!("{} --store store --identity key", ids[1])).fails_with("does not open it");

    // This is the reader of bundles that release 0.1.0 had.
    for name in ["disclosed", "sealed"] {
        let refusal = Bundle::from_json(&fs::read_to_string(world.path(name)).unwrap());
        assert!(matches!(refusal, Err(FormatError::NewerVersion { found: 2, .. })));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sealed_ticket_fixes_its_input_and_is_its_dispatchers_key() {
    let world = Dispatch::of(World::sealed(AnchorMode::Batch).await).await;
    world.issue("clear", "");
    world.accept("clear").fails_with("gives --seal");

    world.issue("job", "--seal --artifact-demands");
    world.write("other", "c\n");
    world.reprove("ticket accept job --input other --policy exact --out job").fails_with("is for another input");
    world.reprove("ticket accept job --input in --policy numeric --out job").fails_with("is for another policy");
    let issued = json_file(world.path("job"));
    for (field, value, cause) in [
        ("workflow", json!("renamed"), "signed for another workflow"),
        ("input", issued["seal"]["policy"].clone(), "carries another input or policy"),
        ("key", json!(fs::read_to_string(world.path("outsider")).unwrap()), "not encrypted to its stage key alone"),
        ("key", json!("AGE-SECRET-KEY-1"), "malformed stage key"),
    ] {
        let mut edited = issued.clone();
        edited["seal"][field] = value;
        world.write("edited", edited.to_string());
        world.accept("edited").fails_with(cause);
    }
    world.accept("job").succeeds();
    let id: CommitmentId = world.run("job", "sort").succeeds().trim().parse().unwrap();
    world.sync().await;

    world.checker(&format!("verify {id} --dispatcher {}", world.dispatcher)).fails_with("is sealed");
    fs::remove_file(world.wrap(id)).unwrap();
    let challenge = format!("challenge {id} --exec sort --dispatcher {} --identity job", world.dispatcher);
    let judged = world.checker(&challenge).json(0);
    assert_eq!((&judged["workflow"], &judged["uniqueness"]), (&json!("job"), &json!("contract")));
    assert!(!judged.to_string().contains("AGE-SECRET-KEY"));

    let demand = world.as_dispatcher(&format!("dispute demand job --artifact input --commitment {id}")).json(0);
    let demand = demand["id"].as_str().unwrap();
    world.reprove(&format!("dispute answer {demand} --file in")).fails_with("for a sealed stage it is ciphertext");

    let clear_recorder = world.another_home("clear-recorder", "").await.address();
    let issue =
        format!("ticket issue --recorder {clear_recorder} --workflow w --stage 1 --input in --policy exact --out t");
    let accept = "ticket accept t --home clear-recorder --input in --policy exact --out t";
    world.reprove(&issue).succeeds();
    world.reprove(accept).fails_with("gives --no-seal");
    world.reprove(&format!("{issue} --no-seal")).succeeds();
    world.reprove(accept).succeeds();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_proxy_numbers_sealed_repeats_and_repeats_a_tickets_reply() {
    let model = Server::start(async |request| completion(&format!("reply {}", request.number))).await;
    let world = Traffic::between(World::sealed(AnchorMode::Batch).await, model).await;
    let request = ask("m", "question");
    for repeat in [Value::Null, json!(1)] {
        let id = world.commit(world.post(CHAT, &request).header("x-reprove-workflow", "votes")).await;
        assert_eq!(world.reprove(&format!("show {id}")).json(0)["context"]["repeat"], repeat);
    }

    world.write("request", request.to_string());
    let terms = "--workflow job --stage 1 --input request --policy exact --out -";
    let ticket = world.reprove(&format!("ticket issue --recorder {} {terms}", world.home.address())).succeeds();
    for _ in 0..2 {
        let sent = world.post(CHAT, &request).header("x-reprove-ticket", BASE64.encode(ticket.as_bytes())).send();
        assert!(sent.await.unwrap().text().await.unwrap().contains("reply 2"));
    }
    assert!(world.upstream.received().iter().all(|call| !call.headers.contains_key("x-reprove-ticket")));
    world.sync().await;
    world.checker("audit --identity reader").succeeds();
    let plan =
        world.with_model("calibrate replay --alpha 0.5 --out p.toml --from-home --llm openai:m --dry-run").exits(0);
    assert!(plan.0.contains("for each of 1 input"), "{plan:?}");
}

#[test]
fn init_says_what_to_back_up_and_refuses_what_cannot_be_a_reader() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &str| reprove(folder.path(), arguments);
    let (_, said) = run("init --seal --chain-id 1 --home first").exits(0);
    assert!(said.contains("Back up") && said.contains("first/identity.txt") && said.contains("first/keystore.json"));
    let identity = folder.path().join("first/identity.txt");
    assert_eq!(fs::metadata(&identity).unwrap().permissions().mode() & 0o077, 0);

    let secret = fs::read_to_string(identity).unwrap().lines().last().unwrap().to_owned();
    for (flags, cause) in [
        (format!("--reader {secret}"), "has a secret key"),
        (secret.to_lowercase(), "has a secret key"),
        ("--reader ssh-ed25519".to_owned(), "expected an X25519 recipient"),
        ("--identity first/readers.txt".to_owned(), "expected an X25519 identity"),
        ("--store kubo+http://127.0.0.1:1".to_owned(), "IPFS cannot hold"),
    ] {
        assert!(!run(&format!("init --seal --chain-id 1 {flags}")).fails_with(cause).contains(&secret));
        assert!(!folder.path().join("home").exists());
    }
    let recipient = Home::open(&folder.path().join("first")).unwrap().recipient().unwrap().to_owned();
    assert_eq!(run("init --seal --chain-id 1 --identity first/identity.txt").json(0)["recipient"], recipient);
}

#[test]
fn a_clear_home_says_once_that_a_shared_store_gets_its_text() {
    let folder = tempfile::tempdir().unwrap();
    let warnings = |arguments: &str| reprove(folder.path(), arguments).exits(0).1.matches("in the clear").count();
    assert_eq!(["init --home a --store shared", "sync --home a"].map(warnings), [1, 0]);
    assert_eq!(["init", "sync", "sync --store shared", "sync --store shared"].map(warnings), [0, 0, 1, 0]);
    assert_eq!(["init --home b --seal --store shared", "sync --home b"].map(warnings), [0, 0]);
    let recipient = &json_lines(&reprove(folder.path(), "status --home b --json").succeeds())[0]["recipient"];
    reprove(folder.path(), &format!("sync --reader {}", recipient.as_str().unwrap())).fails_with("has no readers");
}
