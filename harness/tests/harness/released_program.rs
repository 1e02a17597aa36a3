//! A program written against release 0.1.0, under the library's name at that release. It must keep compiling and
//! passing as it is: never edit this file to follow a change.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use harness::{
    Home, Setup, Stage,
    audit::{Audit, Shard, Standing},
    challenge::{Challenger, Defect, Link, Outcome, Retention, Ruling, Uniqueness},
    executor::{Execution, Executor, ExecutorError, InHand, Job, Origin, Program},
    history::Found,
    home::{HomeError, SyncRequest},
    key::Key,
    ledger::{Anvil, AnvilOptions, Contracts, DemandState, Filing, Ledger, MAX_FEE_PER_GAS, Revert, Subject},
    llm::{Llm, LlmOptions, LlmSpec, Provider, Reply},
    metric::{Engine, Meter},
    protocol::{AnchorMode, Api, ArtifactKind, Bundle, Context, Digest, Millionths, Policy, Terms, Verdict},
    proxy::Proxy,
    recorder::{RecordError, Recorder},
    store::{self, FetchLimits, Miss, Store},
    sync::{Anchoring, SyncOptions, Syncer},
    witness::{Client, Witness, WitnessOptions},
};
use tempfile::tempdir;
use tokio::net::TcpListener;

/// Every item that the release documented.
#[expect(unused_imports, reason = "that each path resolves is the test")]
mod paths {
    use harness::{
        audit::{Audit as _, AuditError as _, AuditReport as _, Finding as _, Shard as _, Standing as _},
        challenge::{
            ChallengeError as _, Challenger as _, Defect as _, Judgement as _, Link as _, Missing as _, Outcome as _,
            Requirements as _, Retention as _, Ruling as _, Summary as _, Uniqueness as _, Verified as _,
            compared as _,
        },
        executor::{
            ENTROPY_VARIABLE as _, Execution as _, Executor as _, ExecutorError as _, InHand as _, Job as _,
            Origin as _, Program as _,
            replay::{Draws as _, Forgeries as _, Forgery as _, Recording as _, Replay as _},
        },
        history::{Found as _, Gap as _, History as _, Record as _, Whose as _},
        home::{Home as _, HomeError as _, Setup as _, SyncRequest as _, Synced as _, WritableChain as _},
        journal::{Entry as _, Inclusion as _, Journal as _, JournalError as _, Progress as _},
        key::{KEY_VARIABLE as _, Key as _, KeyError as _, PASSWORD_VARIABLE as _, PAYER_VARIABLE as _},
        ledger::{
            Anvil as _, AnvilOptions as _, Block as _, Contracts as _, Cost as _, Demand as _, DemandState as _,
            Filing as _, Head as _, Ledger as _, LedgerError as _, MAX_FEE_PER_GAS as _, Node as _, Receipt as _,
            Revert as _, Subject as _, Submission as _,
        },
        llm::{
            Choice as _, Llm as _, LlmError as _, LlmOptions as _, LlmSpec as _, Provider as _, Reply as _,
            ToolCall as _, parse_transcript as _,
        },
        metric::{Embedder as _, Embedding as _, Engine as _, Meter as _, MetricError as _, Ruler as _},
        protocol::{
            Address as _, AnchorMode as _, Api as _, ArtifactKind as _, Artifacts as _, Bundle as _, Checkpoint as _,
            CheckpointProof as _, Commitment as _, CommitmentId as _, Context as _, Countersignature as _,
            DemandId as _, Digest as _, Domain as _, Entropy as _, Environment as _, ExecutionId as _, Exhibit as _,
            FormatError as _, ListPage as _, Locator as _, MAX_ARTIFACT_BYTES as _, MAX_SERVED_BYTES as _,
            MerkleTree as _, Metric as _, Millionths as _, ParseHashError as _, ParseMillionthsError as _, Policy as _,
            PolicyFileError as _, Rule as _, Sequence as _, Signature as _, SignedCommitment as _, Terms as _,
            Ticket as _, Verdict as _, WorkflowId as _,
            canonical::{FormatError as _, parse_versioned as _, to_vec as _},
            facts::{Evidence as _, VERSION as _},
            metric::{EmbeddingModel as _, Metric as _, cosine as _, exact as _, numeric as _, ranking as _},
            rule::{
                Comparison as _, Decision as _, Dispersion as _, Distances as _, EProcess as _, FIRST_LOOK as _,
                Inquiry as _, MAX_K as _, MAX_SEQUENTIAL_K as _, PAPER_K as _, PAPER_TAU as _, Rule as _,
                RuleError as _, Statistic as _,
                calibration::{DEFAULT_CAP as _, HonestScores as _, check_support as _, fit as _, lowest_scores as _},
                check_alpha as _, e_value as _, median as _,
            },
        },
        proxy::{BadUpstream as _, Proxy as _},
        recorder::{RecordError as _, Recorder as _, Stage as _},
        store::{FetchLimits as _, Miss as _, Store as _, StoreError as _, cid as _, fetch as _},
        sync::{Anchoring as _, Recovery as _, SyncError as _, SyncOptions as _, Syncer as _},
        witness::{
            BookError as _, Client as _, ClientError as _, MOST_IN_A_REQUEST as _, Witness as _, WitnessOptions as _,
        },
    };
}

struct Shout;

#[async_trait::async_trait]
impl Executor for Shout {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        Ok(Execution::of(job.input.to_ascii_uppercase()))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_home_records_syncs_and_is_challenged_and_audited() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("home");
    assert!(matches!(Home::open(&path), Err(HomeError::Absent(_))));
    let mut setup = Setup::default();
    setup.mode = AnchorMode::Batch;
    let home = Home::init(&path, setup).await.unwrap();

    let recorder = home.recorder().unwrap();
    let policy = &Policy::exact();
    let record = |stage: u32, input: &[u8], output: &[u8]| {
        recorder.record(Stage { policy, context: &Context::new("run", stage), input, output })
    };
    let honest = record(1, b"pear", b"PEAR").unwrap();
    let forged = record(2, b"PEAR", b"APPLE").unwrap();
    assert!(matches!(record(1, b"pear", b"PLUM"), Err(RecordError::Conflict { existing, .. }) if existing == honest));
    assert_eq!(home.progress().unwrap().queued(), 2);
    assert_eq!(home.sync(&SyncRequest::default(), |_| {}).await.unwrap().progress.anchored, 2);
    assert_eq!(home.journal().unwrap().entries_of("run").unwrap()[1].id, forged);

    let challenger = home.challenger().await.unwrap();
    assert!(
        matches!(challenger.find(honest).await.unwrap(), Found::Anchored(record) if record.recorder() == home.address())
    );
    let outcome = challenger.challenge(honest, &Program::shell("tr a-z A-Z")).await.unwrap();
    assert_eq!(outcome.verdict(), Verdict::Reproduced);
    match challenger.challenge(forged, &Shout).await.unwrap() {
        Outcome::Judged(judgement) => {
            assert_eq!((judgement.ruling.decision.verdict(), judgement.origin), (Verdict::Diverged, Origin::Live));
        }
        Outcome::Defective(defect) => panic!("{defect}"),
    }
    let bundle = Bundle::from_json(&home.export(honest).unwrap().to_json().unwrap()).unwrap();
    assert_eq!(challenger.verify_bundle(&bundle).await.unwrap().unwrap().uniqueness, Uniqueness::Contract);

    let stages = challenger.find_workflow(home.address(), "run").await.unwrap().unwrap();
    let links: Vec<Link> = challenger.verify_run(&stages).await.unwrap();
    let Link { outcome, takes_parents_output, .. } = &links[1];
    assert!(*takes_parents_output && outcome.as_ref().unwrap().parents == [honest]);

    let audit = Audit {
        challenger: &challenger,
        recorder: home.address(),
        shard: Shard::WHOLE,
        executor: Some(&Shout),
        executor_name: "shout",
        sample: 5,
        alpha: Millionths(10_000),
        stage: Some(2),
        seed: Some(1),
        state: &folder.path().join("audit.jsonl"),
    };
    let report = audit.run(|_| {}).await.unwrap();
    assert!(report.verdict() == Some(Verdict::Diverged) && report.has(Standing::Diverged));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_parts_under_a_home_anchor_a_ticket_and_answer_for_it() {
    let folder = tempdir().unwrap();
    let anvil = Anvil::start(AnvilOptions::default()).await.unwrap();
    let ledger = Ledger::connect(anvil.url()).await.unwrap();
    let dispatcher = Key::random();
    ledger.node().fund(dispatcher.address()).await.unwrap();
    ledger.deploy(&dispatcher).await.unwrap();
    let domain = ledger.domain();
    let recorder = Recorder::open(&folder.path().join("journal.sqlite"), Key::random(), domain).unwrap();
    let address = recorder.key().address();

    let policy = &Policy::exact();
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    let terms = Terms {
        dispatcher: dispatcher.address(),
        recorder: address,
        registry: domain.registry,
        workflow: "job".to_owned(),
        stage: 1,
        attempt: 1,
        input_digest: Digest::of(b"in"),
        policy_digest: Digest::of(&policy.to_bytes().unwrap()),
        deadline: (now + Duration::from_secs(3600)).as_secs(),
        retention_seconds: 86_400,
        response_window_seconds: 86_400,
        artifact_demands: true,
    };
    let issued = dispatcher.issue(terms, domain.chain_id, Contracts::of(domain.registry).disputes).unwrap();
    let ticket = recorder.accept(&issued, b"in", policy).unwrap();
    let mut context = Context::new("job", 1);
    context.ticket = Some(ticket.clone());
    let id = recorder.record(Stage { policy, context: &context, input: b"in", output: b"IN" }).unwrap();

    let stores = vec![Store::folder(&folder.path().join("store")).unwrap()];
    let syncer = Syncer {
        journal: recorder.journal(),
        ledger: &ledger,
        anchoring: Anchoring::Full,
        payer: &dispatcher,
        stores: &stores,
        options: SyncOptions::default(),
    };
    assert_eq!(syncer.run(|_| {}).await.unwrap().anchored, 1);
    assert_eq!(ledger.head(address).await.unwrap().id, id);
    assert_eq!(store::fetch(&stores, Digest::of(b"IN"), FetchLimits::default()).await.unwrap(), b"IN");
    let signed = recorder.journal().entry(id).unwrap().unwrap().signed;
    let Some(Revert { name, arguments: _ }) = ledger.submit(&dispatcher, &signed).await.unwrap().revert else {
        panic!("a commitment was anchored twice");
    };
    assert_eq!(name, "SequenceNotMonotonic");

    let witness = Witness::open(&folder.path().join("book.sqlite"), Key::random(), domain, WitnessOptions::default());
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = Client::new(&format!("http://{}", listener.local_addr().unwrap())).unwrap();
    let server = tokio::spawn(witness.unwrap().serve(listener));
    let countersignatures = client.countersign(std::slice::from_ref(&signed), &domain).await.unwrap();
    assert!(countersignatures[0].is_for(&signed.commitment, &domain));
    server.abort();

    std::fs::remove_file(folder.path().join("store").join(Digest::of(b"IN").hex())).unwrap();
    let mut challenger = Challenger::new(ledger.clone(), stores);
    challenger.required.dispatcher = Some(dispatcher.address());
    let Err(Defect::Unavailable { missing, retention }) = challenger.verify(id).await.unwrap() else {
        panic!("the output is gone");
    };
    assert_eq!((missing[0].kind, &missing[0].misses[0].1), (ArtifactKind::Output, &Miss::Absent));
    assert!(matches!(retention, Retention::Running(_)));

    let demand = Subject::Artifact(id, ArtifactKind::Output).demand_id(address);
    let exhibit = signed.into();
    for filing in
        [Filing::DemandArtifact(&ticket, &exhibit, ArtifactKind::Output), Filing::ServeArtifact(demand, b"IN")]
    {
        ledger.file(&dispatcher, filing, MAX_FEE_PER_GAS).await.unwrap();
    }
    assert_eq!(ledger.demand(demand).await.unwrap().unwrap().state, DemandState::Answered);
    assert_eq!(challenger.verify(id).await.unwrap().unwrap().claim, b"IN");
    assert!(Proxy::new(recorder, "no URL", Policy::exact(), |_| {}).is_err());
}

#[tokio::test]
async fn a_reply_is_read_and_ruled_on_with_no_chain() {
    let spec: LlmSpec = "openai:small".parse().unwrap();
    assert_eq!(spec.provider, Provider::OpenAi);
    let options = LlmOptions { base_url: Some("http://127.0.0.1:1/v1".to_owned()), ..LlmOptions::default() };
    assert_eq!(Llm::new(&spec, options).unwrap().origin(), Origin::Live);

    let body =
        br#"{"choices": [{"index": 0, "message": {"role": "assistant", "content": "4"}, "finish_reason": "stop"}]}"#;
    let claim = Reply::parse(Api::OpenAiChat, body).unwrap().output();
    let policy = Policy::exact();
    let samples = InHand { samples: vec![Execution::of("4")], origin: Origin::Replayed };
    let job = Job::new(b"2+2", &policy.environment);
    let ruling = Ruling::make(&Meter::new(Engine::Candle), &policy, job, &claim, &samples).await.unwrap();
    assert_eq!(ruling.verdict(), Verdict::Reproduced);
}
