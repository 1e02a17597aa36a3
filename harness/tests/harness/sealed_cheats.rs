//! A recorder that tries to hide behind sealing.

#![expect(deprecated, reason = "the `age` crate prefers its post-quantum keys to X25519")]

use std::{collections::HashSet, fs, sync::Mutex};

use age::{secrecy::ExposeSecret, x25519::Identity};
use harness::{
    Home,
    protocol::{
        AnchorMode, Artifacts, CommitmentId, Context, Digest, ExecutionId, Policy, SealedContext, StageKey, Terms,
        Ticket, TicketSeal,
    },
};
use serde_json::{Value, json};

use crate::support::{
    dispatch::Dispatch,
    program::Run,
    sealed::encrypt,
    server::{Server, respond},
    witness,
    world::World,
};

const SHOUT: &str = "tr a-z A-Z";

fn forge(world: &World) -> CommitmentId {
    world.record(&Policy::exact(), &Context::new("w", 1), b"line 1", b"FORGED")
}

#[tokio::test(flavor = "multi_thread")]
async fn a_forgery_cannot_hide_behind_its_wrap() {
    let world = World::sealed(AnchorMode::Batch).await;
    let id = forge(&world);
    world.sync().await;
    let check = |command: &str, identity: &str| {
        let mut command = world.checker(&format!("{command} --identity {identity} --exec"));
        command.arg(SHOUT);
        command
    };
    let challenge = format!("challenge {id}");
    check(&challenge, "reader").exits(1);

    let honest = fs::read(world.wrap(id)).unwrap();
    let (reader, outsider) = (world.identity("reader"), world.identity("outsider"));
    let flipped = |index: usize| [&honest[..index], &[honest[index] ^ 1], &honest[index + 1..]].concat();
    for (wrap, without_a_key) in [
        (None, 3),
        (Some(Vec::new()), 3),
        (Some(b"<html>".to_vec()), 3),
        (Some(b"age-encryption.org/v1\n--- ".to_vec()), 3),
        (Some([&honest[..22], &b"-> a\n\n".repeat(2000), &honest[22..]].concat()), 3),
        (Some([&honest[..], &[0; 1 << 16]].concat()), 3),
        (Some(flipped(honest.len() - 1)), 0),
        (Some(encrypt(&Identity::generate(), world.stage_key(id))), 0),
        (Some(encrypt(&reader, outsider.to_string().expose_secret())), 0),
        (Some(encrypt(&reader, "not a key")), 0),
    ] {
        wrap.map_or_else(|| fs::remove_file(world.wrap(id)), |bytes| fs::write(world.wrap(id), bytes)).unwrap();
        assert_eq!(check(&challenge, "reader").json(3)["retention"], "running");
        assert_eq!(check("audit", "reader").json(3)["counts"], json!({"unavailable": 1}));
        world.checker(&format!("verify {id}")).exits(without_a_key);
        // A wrong key accuses nobody, unless the wrap is no wrap for anyone.
        check(&challenge, "outsider").exits(if without_a_key == 0 { 2 } else { 3 });
    }

    // A store that is down may have the right wrap, and one that is up and has it settles the question.
    let down = Server::start(async |_| respond(403, "")).await;
    check(&format!("{challenge} --store {}", down.url), "reader").fails_with("cannot fetch the wrapped key");
    world.reprove("sync --store mirror").succeeds();
    check(&format!("{challenge} --store mirror"), "reader").exits(1);

    // Anyone can encrypt a file to the outsider, which does not make the outsider a reader.
    fs::write(world.path("mirror").join(SealedContext::wrap_name(id)), encrypt(&outsider, "junk")).unwrap();
    check(&format!("{challenge} --store mirror"), "outsider").exits(2);

    // Taking the reader off the list does not undo what the stage's context says.
    world.write("home/readers.txt", "");
    world.reprove("sync").succeeds();
    assert!(check(&challenge, "reader").exits(3).0.contains("its wrap does not open for that reader"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_that_opens_one_stage_is_owed_all() {
    let world = World::sealed(AnchorMode::Checkpoint).await;
    world.queue(2..=2);
    let forged = forge(&world);
    world.queue(3..=72);
    world.sync().await;
    let without_the_new_reader = fs::read(world.wrap(forged)).unwrap();
    world.reprove(&format!("sync --reader {}", world.identity("outsider").to_public())).succeeds();
    fs::write(world.wrap(forged), without_the_new_reader).unwrap();

    let (said, _) = world.checker(&format!("verify {forged} --identity outsider")).exits(3);
    assert!(said.contains("opens other stages of this recorder"), "{said}");
    for scope in ["", "--shard 2/72", &format!("--ids {forged}")] {
        assert_eq!(world.checker(&format!("audit --identity outsider {scope}")).json(3)["counts"]["unavailable"], 1);
    }

    // This store serves each wrap once, so that the search for a wrap that opens finds few, or none.
    let (folder, served) = (world.path("store"), Mutex::new(HashSet::new()));
    let sly = Server::start(move |request| {
        let is_repeated = request.target.ends_with(".age") && !served.lock().unwrap().insert(request.target.clone());
        let is_forged = request.target.contains(&SealedContext::wrap_name(forged));
        let file = fs::read(folder.join(&request.target[1..])).ok().filter(|_| is_forged || !is_repeated);
        std::future::ready(file.map_or_else(|| respond(404, ""), |bytes| respond(200, bytes)))
    })
    .await;
    let audit =
        format!("audit --recorder {} --store {} --state state --identity outsider", world.home.address(), sly.url);
    assert_eq!(
        world
            .stranger(&format!("{audit} --ids {}", world.home.entry(forged).unwrap().signed.commitment.predecessor))
            .json(3)["unopened"],
        0
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_readers_audit_finds_two_claims_on_one_execution() {
    for mode in AnchorMode::ALL {
        let world = World::sealed(mode).await;
        let first = world.queue(1..=1)[0];
        world.sync().await;
        world.checker("audit --identity reader").succeeds();
        let journal = rusqlite::Connection::open(world.path("home/journal.sqlite")).unwrap();
        journal.execute("UPDATE seals SET execution_id = NULL", []).unwrap();
        let second = forge(&world);
        world.sync().await;

        world.checker(&format!("verify {second} --identity reader")).succeeds();
        assert_eq!(world.checker("audit").json(0)["unopened"], 2);
        for part in ["", "--shard 1/2", "--shard 2/2", &format!("--since {first}"), &format!("--ids {first}")] {
            let finding = &world.checker(&format!("audit --identity reader {part}")).json(4)["findings"][0];
            assert_eq!(finding["id"], json!(second), "{part}");
            assert!(finding["detail"].as_str().unwrap().contains(&format!("second claim on the execution of {first}")));
        }
        assert_eq!(world.checker("verify --workflow w --identity reader").json(4)["stages"][1]["verdict"], "invalid");

        // The first claim cannot be hidden from an audit that starts after it.
        world.reprove(&format!("erase {first} --yes")).succeeds();
        for part in ["--shard 2/2", &format!("--since {first}")] {
            let gap = world.checker(&format!("audit --identity reader {part}")).json(3)["gaps"][0].to_string();
            assert!(gap.contains("a second claim on an execution is not ruled out"), "{gap}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_first_claim_cannot_be_hidden_by_taking_its_countersignature_away() {
    let world = World::sealed(AnchorMode::Batch).await;
    let witness = witness::start(&world, "witness", false, "").await;
    let sync = format!("sync --witness-url {}", witness.url);
    let first = world.queue(1..=1)[0];
    world.reprove(&sync).succeeds();
    let journal = rusqlite::Connection::open(world.path("home/journal.sqlite")).unwrap();
    journal.execute("UPDATE seals SET execution_id = NULL", []).unwrap();
    let second = forge(&world);
    world.reprove(&sync).succeeds();

    let mut locator: Value = serde_json::from_slice(&fs::read(world.locator(first)).unwrap()).unwrap();
    locator.as_object_mut().unwrap().remove("countersignatures").unwrap();
    fs::write(world.locator(first), locator.to_string()).unwrap();
    let flags = format!("--identity reader --witness {}", witness.address);
    world.checker(&format!("verify {second} {flags}")).succeeds();
    let finding = &world.checker(&format!("audit --since {first} {flags}")).json(4)["findings"][0];
    assert!(finding["detail"].as_str().unwrap().contains(&format!("second claim on the execution of {first}")));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sealed_first_claim_cannot_be_hidden_behind_a_clear_second_one() {
    let world = World::sealed(AnchorMode::Full).await;
    let context = Context::new("w", 1);
    let stage = Handmade::new(&context, None, None);
    let sealed_context = Digest::of(stage.context.to_string().as_bytes());
    let first = stage.anchor(&world).await;
    let clear = [b"in".to_vec(), b"FORGED".to_vec(), context.to_bytes().unwrap(), Policy::exact().to_bytes().unwrap()];
    world.anchor_raw(&clear.into(), context.execution_id(Digest::of(b"in"))).await;

    let audit = || world.checker(&format!("audit --since {first} --identity reader"));
    audit().exits(4);
    fs::remove_file(world.stored(sealed_context)).unwrap();
    let gap = audit().json(3)["gaps"][0].to_string();
    assert!(gap.contains("a second claim on an execution is not ruled out"), "{gap}");
}

/// A sealed stage that is made by hand, and can be changed before it is anchored.
struct Handmade {
    key: Identity,
    artifacts: Artifacts,
    context: Value,
}

impl Handmade {
    fn new(context: &Context, input: Option<Vec<u8>>, policy: Option<Vec<u8>>) -> Self {
        let key = Identity::generate();
        let input = input.unwrap_or_else(|| encrypt(&key, "in"));
        let policy = policy.unwrap_or_else(|| encrypt(&key, Policy::exact().to_bytes().unwrap()));
        let ciphertext = encrypt(&key, context.to_bytes().unwrap());
        let recipient = key.to_public().to_string();
        let sealed = SealedContext::new(&recipient, &[], context, &Policy::exact(), Digest::of(&input), ciphertext);
        let artifacts = Artifacts { input, output: encrypt(&key, "out"), context: Vec::new(), policy };
        Self { key, artifacts, context: json!(sealed) }
    }

    async fn anchor(mut self, world: &World) -> CommitmentId {
        self.artifacts.context = self.context.to_string().into_bytes();
        let execution: ExecutionId = self.context["execution_id"].as_str().unwrap().parse().unwrap();
        let id = world.anchor_raw(&self.artifacts, execution).await;
        fs::write(world.wrap(id), encrypt(&world.identity("reader"), self.key.to_string().expose_secret())).unwrap();
        id
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sealed_stage_that_is_at_odds_with_itself_is_invalid() {
    let world = World::sealed(AnchorMode::Full).await;
    let new = || Handmade::new(&Context::new("w", 1), None, None);
    let id = new().anchor(&world).await;
    world.checker(&format!("verify {id} --identity reader")).succeeds();

    let stanzas = format!("-> X25519 {0}\n{0}\n", "A".repeat(43)).repeat(100_000);
    type Change<'a> = &'a dyn Fn(&mut Handmade);
    let changes: [(Change, &str); 6] = [
        (&|stage| stage.artifacts.output = b"out".to_vec(), "its output does not open"),
        (&|stage| stage.artifacts.policy = encrypt(&Identity::generate(), "{}"), "its policy does not open"),
        (&|stage| stage.artifacts.output = format!("age-encryption.org/v1\n{stanzas}--- ").into(), "does not open"),
        (&|stage| stage.context["retention_seconds"] = json!(0), "the retention in the public part"),
        (&|stage| stage.context["execution_id"] = json!(Digest::of(b"")), "the execution id in the public part"),
        (
            &|stage| {
                stage.context["ciphertext"] =
                    json!(data_encoding::BASE64.encode(&encrypt(&stage.key, stage.context.to_string())))
            },
            "sealed twice",
        ),
    ];
    for (change, cause) in changes {
        let mut stage = new();
        change(&mut stage);
        let id = stage.anchor(&world).await;
        let reason = world.checker(&format!("verify {id} --identity reader")).json(4)["reason"].to_string();
        assert!(reason.contains(cause), "{reason}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_recorder_cannot_keep_a_tickets_output_from_its_dispatcher() {
    let world = Dispatch::of(World::sealed(AnchorMode::Full).await).await;
    world.issue("job", "--seal");
    let read = || Ticket::from_json(&fs::read_to_string(world.path("job")).unwrap()).unwrap();
    let [input, policy] = read().seal().unwrap().ciphertexts().unwrap().map(|bytes| Some(bytes.to_vec()));
    world.accept("job").succeeds();
    let id = Handmade::new(&Context::for_ticket(read()), input, policy).anchor(&world).await;
    let (said, _) = world.checker(&format!("challenge {id} --exec sort --identity job")).exits(4);
    assert!(said.contains("another key than the one that its context names"), "{said}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stage_that_a_key_does_not_open_may_be_the_rival_of_a_listed_one() {
    let world = Dispatch::of(World::sealed(AnchorMode::Batch).await).await;
    let ticketed = world.carry_out("job", "--seal");
    let plain = forge(&world);
    world.sync().await;
    world.write("key", world.stage_key(plain));
    assert_eq!(world.checker(&format!("audit --ids {plain} --identity key")).json(2)["unopened"], 1);
    assert_eq!(world.checker(&format!("audit --ids {ticketed} --identity job --exec sort")).json(0)["challenged"], 1);

    let substituted = format!("challenge {plain} --exec sort --dispatcher {} --identity job", world.dispatcher);
    assert!(world.checker(&substituted).exits(4).0.contains("it has no ticket"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_false_public_retention_excuses_no_withholding_from_a_reader() {
    let world = World::sealed(AnchorMode::Full).await;
    let mut stage = Handmade::new(&Context::new("w", 1), None, None);
    stage.context["retention_seconds"] = json!(0);
    let output = Digest::of(&stage.artifacts.output);
    let id = stage.anchor(&world).await;
    fs::remove_file(world.stored(output)).unwrap();
    world.pass(60).await;
    assert_eq!(world.checker(&format!("verify {id} --identity reader")).json(3)["retention"], "running");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dispatcher_cannot_make_an_honest_sealed_recorder_invalid() {
    let world = Dispatch::of(World::sealed(AnchorMode::Batch).await).await;
    // Two tickets for one attempt, of which the recorder no longer knows the first.
    let first = world.carry_out("job", "--seal");
    fs::copy(world.path("job"), world.path("first")).unwrap();
    world.reprove(&format!("erase {first} --yes")).succeeds();
    world.carry_out("job", "--seal");
    world.sync().await;
    assert_eq!(world.checker("audit --identity first --identity job").json(0)["counts"], json!({"verified": 2}));

    // An input that a second key opens too.
    let (key, second) = (Identity::generate(), world.identity("outsider"));
    let recipients = [key.to_public(), second.to_public()];
    let encryptor = age::Encryptor::with_recipients(recipients.iter().map(|recipient| recipient as _)).unwrap();
    let input = encryptor.wrap_output(Vec::new()).and_then(|writer| writer.finish()).unwrap();
    let policy = encrypt(&key, Policy::exact().to_bytes().unwrap());
    let model = Ticket::from_json(&fs::read_to_string(world.path("job")).unwrap()).unwrap();
    let (input_digest, policy_digest) = (Digest::of(&input), Digest::of(&policy));
    let secret = StageKey::new(key.to_string().expose_secret().to_owned());
    let seal = TicketSeal::new("other".to_owned(), Default::default(), secret, input, policy);
    let terms = Terms { workflow: seal.hidden_workflow(), input_digest, policy_digest, ..model.terms };
    let dispatcher = Home::open(&world.path("dispatcher")).unwrap().key().unwrap();
    let ticket = dispatcher.issue(terms, model.chain_id, model.disputes).unwrap().with_seal(seal);
    let refusal = world.recorder.accept(&ticket, b"", &Policy::exact()).unwrap_err().to_string();
    assert!(refusal.contains("not encrypted to its stage key alone"), "{refusal}");
}
