//! What the library does in any build, and how it refuses what a build leaves out. `make check-features` runs this with
//! no feature.
#![cfg(test)]

use reprove::{
    Home, Setup, Stage,
    audit::{Audit, AuditError, Scope, Standing},
    challenge::Target,
    executor::{Execution, Executor, ExecutorError, Job, Program, async_trait},
    home::SyncRequest,
    protocol::{Context, Metric, Millionths, Policy, Rule},
    results::{AuditResult, ChallengeResult, WorkflowResult},
};

#[tokio::test]
async fn a_stage_is_recorded_anchored_and_challenged() {
    let folder = tempfile::tempdir().unwrap();
    let home = Home::init(folder.path(), Setup::default()).await.unwrap();
    let stage =
        Stage { policy: &Policy::exact(), context: &Context::new("run", 1), input: b"b\na\n", output: b"a\nb\n" };
    let target = Target::Id(home.recorder().unwrap().record(stage).unwrap());
    home.sync(&SyncRequest::default(), |_| {}).await.unwrap();

    let challenger = home.challenger().await.unwrap();
    for (command, verdict) in [("sort", Standing::Reproduced), ("cat", Standing::Diverged)] {
        let result = ChallengeResult::of(&challenger, &target, &Program::shell(command)).await.unwrap();
        assert_eq!(result.verdict(), verdict);
    }

    // A caller's list may have an id twice, and must not be empty.
    let twice = WorkflowResult::of_stages(&challenger, "run", &[target.id(); 2]).await.unwrap();
    assert_eq!((twice.verdict, twice.stages.len()), (Standing::Verified, 1));
    assert!(WorkflowResult::of_stages(&challenger, "run", &[]).await.is_err());
}

struct Shout;

#[async_trait]
impl Executor for Shout {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        Ok(Execution::of(job.input.to_ascii_uppercase()))
    }
}

/// Anchors a claim for each input and output, and audits the claims with the library's defaults, apart from `alpha`.
async fn audit(
    policy: &Policy,
    claims: &[(String, String)],
    alpha: Option<Millionths>,
) -> Result<AuditResult, AuditError> {
    let folder = tempfile::tempdir().unwrap();
    let home = Home::init(folder.path(), Setup::default()).await.unwrap();
    let recorder = home.recorder().unwrap();
    for (input, output) in claims {
        let context = &Context::new("run", 1);
        recorder.record(Stage { policy, context, input: input.as_bytes(), output: output.as_bytes() }).unwrap();
    }
    home.sync(&SyncRequest::default(), |_| {}).await.unwrap();
    let challenger = home.challenger().await.unwrap();
    let state = folder.path().join("audit.jsonl");
    let mut audit = Audit { executor: Some(&Shout), seed: Some(1), ..Audit::new(&challenger, home.address(), &state) };
    audit.alpha = alpha.unwrap_or(audit.alpha);
    AuditResult::of(&audit, &Scope::default(), |_| {}).await
}

#[tokio::test]
async fn an_audit_draws_on_a_claim_as_far_as_the_command_does() {
    let forged = [("the value is 1 in paris".to_owned(), "THE VALUE IS 91 IN ROME".to_owned())];
    assert_eq!(audit(&Policy::standard(), &forged, None).await.unwrap().calls, 199);
}

#[tokio::test]
async fn an_alpha_that_would_flag_anyone_is_refused() {
    let honest = [("a".to_owned(), "A".to_owned())];
    let error = audit(&Policy::exact(), &honest, Some(Millionths::ONE)).await.unwrap_err();
    assert_eq!(error.to_string(), "alpha is 1; it must be above 0 and at most 0.5");
}

#[tokio::test]
async fn an_audit_that_cannot_apply_the_recorders_threshold_does_not_clear_a_forgery() {
    let over_budget = Policy::new(Metric::Exact, Rule::fixed(99, Millionths::ZERO));
    let mut policies = vec![(over_budget, "the budget is 20")];
    if cfg!(not(feature = "embedding")) {
        policies.push((Policy::built_in("paper-fixed").unwrap(), "the cargo feature `embedding`"));
    }
    let forged = [("the sky is blue".to_owned(), "cats eat 9 fish".to_owned())];
    for (policy, cause) in policies {
        let result = audit(&policy, &forged, None).await.unwrap();
        assert_eq!(result.verdict, Standing::Incomplete);
        assert!(result.warnings.keys().any(|warning| warning.contains(cause)), "{:?}", result.warnings);
    }
}

#[cfg(not(feature = "embedding"))]
#[tokio::test]
async fn a_policy_that_embeds_gives_an_error_and_no_verdict() {
    let policy = Policy::built_in("paper-fixed").unwrap();
    let meter = reprove::metric::Meter::default();
    let judged = reprove::results::JudgeResult::of(&meter, &policy, b"q", b"a", vec![b"a".to_vec(); 5]).await;
    assert!(judged.unwrap_err().to_string().contains("without the cargo feature `embedding`"));
}

#[cfg(not(feature = "remote-stores"))]
#[test]
fn a_remote_store_is_refused_by_the_name_of_its_feature() {
    for location in ["s3://bucket", "https://store.example", "kubo+http://127.0.0.1:5001"] {
        let error = reprove::store::Store::open(location).unwrap_err().to_string();
        assert!(error.contains("without the cargo feature `remote-stores`"), "{error}");
    }
}

#[cfg(not(feature = "sealing"))]
#[tokio::test]
async fn sealing_is_refused_by_the_name_of_its_feature() {
    let folder = tempfile::tempdir().unwrap();
    let mut setup = Setup::default();
    setup.seal = true;
    let error = Home::init(folder.path(), setup).await.err().unwrap().to_string();
    assert!(error.contains("without the cargo feature `sealing`"), "{error}");

    // A home that another build has sealed must not record on in the clear.
    Home::init(folder.path(), Setup::default()).await.unwrap();
    let config = std::fs::read_to_string(folder.path().join("config.toml")).unwrap();
    let sealed = config.replace("version = 1", "version = 2") + "recipient = \"age1\"\n";
    std::fs::write(folder.path().join("config.toml"), sealed).unwrap();
    let error = Home::open(folder.path()).unwrap().recorder().unwrap_err().to_string();
    assert!(error.contains("without the cargo feature `sealing`"), "{error}");
}
