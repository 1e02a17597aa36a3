//! Tickets: what a recorder accepts, and what a verifier makes of one.

use std::fs;

use harness::{
    key::Key,
    protocol::{AnchorMode, Commitment, Context, Digest, MAX_SERVED_BYTES, Policy, Ticket},
    recorder::Stage,
};
use serde_json::json;

use crate::support::{dispatch::Dispatch, program::Run};

fn read(world: &Dispatch, name: &str) -> Ticket {
    Ticket::from_json(&fs::read_to_string(world.path(name)).unwrap()).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dispatcher_can_be_required_and_a_retry_takes_a_new_ticket() {
    let world = Dispatch::new(AnchorMode::Batch).await;
    let first = world.carry_out("job", "");
    assert_eq!(world.run("job", "sort").succeeds().trim(), first);
    world.run("job", "cat").fails_with("a retry needs a ticket for the next attempt");
    world.issue("job", "--attempt 2");
    let retry = world.reprove("record --ticket job --input in --policy exact --output in").succeeds();
    world.sync().await;

    let required = format!("--dispatcher {}", world.dispatcher);
    let verified = world.reprove(&format!("challenge {first} --exec sort {required}")).json(0);
    assert_eq!((&verified["dispatcher"], &verified["late"]), (&json!(world.dispatcher), &json!(false)));
    assert_eq!(
        world.reprove(&format!("verify {retry} {required}")).json(0)["context"]["ticket"]["terms"]["attempt"],
        2
    );
    world.reprove(&format!("audit --state state {required}")).succeeds();
    let another = format!("verify {first} --dispatcher {}", world.home.address());
    assert!(world.reprove(&another).exits(4).0.contains("its ticket is from"));

    let plain = world.anchor(&Policy::exact(), &Context::new("job", 1), b"b\na\n", b"a\nb\n").await;
    world.reprove(&format!("verify {plain}")).succeeds();
    assert!(
        world.reprove(&format!("challenge {plain} --exec sort {required}")).exits(4).0.contains("it has no ticket")
    );
    assert_eq!(world.reprove(&format!("audit --state state {required}")).json(4)["counts"]["invalid"], 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_recorder_accepts_no_ticket_that_it_might_not_be_able_to_answer() {
    let world = Dispatch::new(AnchorMode::Batch).await;
    world.issue("hasty", "--response-window 59m");
    world.accept("hasty").fails_with("leaves 59m to answer a demand, and this recorder needs 1h");

    world.issue("job", "");
    let accept = |flags: &str| world.reprove(&format!("ticket accept job --out - {flags}"));
    world.write("other", "another input");
    accept("--input other --policy exact").fails_with("is for another input");
    accept("--input in --policy numeric").fails_with("is for another policy");
    accept("--input in --policy exact --home dispatcher").fails_with("is for recorder");
    world.reprove("init --home elsewhere --chain-id 1 --keystore home/keystore.json").succeeds();
    accept("--input in --policy exact --home elsewhere").fails_with("is for another chain or registry");
    world
        .reprove("run --ticket job --workflow job --stage 2 --input in --policy exact -- sort")
        .fails_with("stage 1 of");
    assert_eq!(accept("--input in --policy exact").succeeds(), accept("--input in --policy exact").succeeds());
    // One commitment could not answer both.
    world.issue("job", "--artifact-demands");
    world.accept("job").fails_with("is a second one for this attempt");

    let mut ticket = read(&world, "job");
    ticket.terms.attempt = 7;
    world.write("forged", ticket.to_json().unwrap());
    world.accept("forged").fails_with("is not signed by its dispatcher");
    world.reprove("ticket show forged").fails_with("is not signed by its dispatcher");
    let dispatcher = Key::random();
    (ticket.terms.dispatcher, ticket.terms.deadline) = (dispatcher.address(), 1000);
    world.write("late", dispatcher.issue(ticket.terms, ticket.chain_id, ticket.disputes).unwrap().to_json().unwrap());
    world.accept("late").fails_with("is past its deadline");

    world.write("in", vec![b'x'; MAX_SERVED_BYTES + 1]);
    world.issue("large", "--artifact-demands");
    world.accept("large").fails_with("the input is over the 120 KiB that one answer can carry");
    world.issue("large", "");
    world.accept("large").succeeds();

    world.write("in", vec![b'x'; 2 << 20]);
    world.issue("huge", "");
    world
        .reprove("init --home ipfs --chain-id 31337 --keystore home/keystore.json --store kubo+http://127.0.0.1:1")
        .succeeds();
    world.accept("huge").args(["--home", "ipfs"]).fails_with("too large for this recorder's stores");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stage_that_fails_or_cannot_be_served_commits_its_failure() {
    let world = Dispatch::new(AnchorMode::Batch).await;
    ["crash", "flood", "manual"].iter().for_each(|workflow| world.issue(workflow, "--artifact-demands"));
    let committed = |stderr: String| stderr.trim().rsplit(' ').next().unwrap().to_owned();
    world.run("crash", "srot").fails_with("there is no command srot");
    let crash = committed(world.run("crash", "false").fails_with("is committed as"));
    let flood = world
        .run("flood", &format!("head -c {} /dev/zero", MAX_SERVED_BYTES + 1))
        .env("TMPDIR", world.path(""))
        .fails_with("output is in");
    let manual = world.reprove("record --ticket manual --input in --policy exact --failure timeout").succeeds();
    world.run("crash", "true").fails_with("a retry needs a ticket");
    world.sync().await;

    for (id, reason) in [(crash, "exit status: 1"), (committed(flood), "the output is over"), (manual, "timeout")] {
        let verified = world.reprove(&format!("verify {id} --dispatcher {}", world.dispatcher)).json(0);
        assert!(verified["failure"].as_str().unwrap().contains(reason), "{verified}");
        world.reprove(&format!("challenge {id} --exec true")).fails_with("no claim to re-execute");
    }
    assert_eq!(world.reprove("audit --state state --exec sort").json(2)["counts"], json!({"failed": 3}));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ticket_that_does_not_fit_its_commitment_is_invalid_whether_or_not_one_is_required() {
    type Change = fn(&mut Ticket, &mut Policy);
    let cases: [(&str, Change); 4] = [
        ("is for another policy", |_, policy| *policy = Policy::built_in("numeric").unwrap()),
        ("was not accepted", |ticket, _| ticket.acceptance = None),
        ("is not signed by its dispatcher", |ticket, _| ticket.terms.deadline += 1),
        ("is for another chain or registry", |ticket, _| ticket.disputes = ticket.terms.registry),
    ];
    let world = Dispatch::new(AnchorMode::Full).await;
    for (number, (fault, change)) in cases.into_iter().enumerate() {
        let name = format!("job-{number}");
        world.issue(&name, "");
        world.accept(&name).succeeds();
        let (mut ticket, mut policy) = (read(&world, &name), Policy::exact());
        change(&mut ticket, &mut policy);
        let (context, input) = (Context::for_ticket(ticket), b"b\na\n");
        assert!(world.recorder.record(Stage { policy: &policy, context: &context, input, output: b"" }).is_err());

        // So it goes round its own journal.
        let artifacts = [input.to_vec(), Vec::new(), context.to_bytes().unwrap(), policy.to_bytes().unwrap()];
        artifacts.iter().for_each(|bytes| fs::write(world.stored(Digest::of(bytes)), bytes).unwrap());
        let [input_digest, output_digest, context_digest, policy_digest] = artifacts.map(|bytes| Digest::of(&bytes));
        let (key, domain) = (world.recorder.key(), world.ledger.domain());
        let head = world.ledger.head(key.address()).await.unwrap();
        let commitment = Commitment {
            recorder: key.address(),
            sequence: head.sequence.next().unwrap(),
            predecessor: head.id,
            execution_id: context.execution_id(input_digest),
            input_digest,
            output_digest,
            context_digest,
            policy_digest,
        };
        world.ledger.submit(key, &key.sign(commitment, &domain).unwrap()).await.unwrap();
        let (stdout, _) = world.reprove(&format!("verify {}", commitment.id(&domain))).exits(4);
        assert!(stdout.contains(&format!("its ticket {fault}")), "{stdout}");
    }
}
