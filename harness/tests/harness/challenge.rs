//! A challenger against honest and hostile recorders.

use std::{
    fs,
    sync::atomic::{AtomicUsize, Ordering},
};

use async_trait::async_trait;
use harness::{
    challenge::{ChallengeError, Defect, Outcome, Retention},
    executor::{Execution, Executor, ExecutorError, Job},
    protocol::{
        ArtifactKind, Artifacts, CommitmentId, Context, Digest, ExecutionId, Metric, Millionths, Policy, Rule, Verdict,
        metric::EmbeddingModel,
    },
    store::{Miss, Store},
};
use serde_json::json;

use crate::support::world::World;

const DAY: u64 = 24 * 60 * 60;

/// A stage that capitalises its input, and counts its runs.
#[derive(Default)]
struct Shout(AtomicUsize);

#[async_trait]
impl Executor for Shout {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        self.0.fetch_add(1, Ordering::Relaxed);
        Ok(Execution::of(job.input.to_ascii_uppercase()))
    }
}

async fn anchor_shout(world: &World, policy: &Policy, workflow: &str, output: &[u8]) -> CommitmentId {
    world.anchor(policy, &Context::new(workflow, 1), b"hello", output).await
}

async fn defect(world: &World, id: CommitmentId) -> Defect {
    let stage = Shout::default();
    let Outcome::Defective(defect) = world.challenger().challenge(id, &stage).await.unwrap() else { panic!("judged") };
    assert_eq!(stage.0.into_inner(), 0);
    defect
}

/// Anchors and publishes artifacts that no honest recorder would, under any execution id.
async fn anchor_raw(world: &World, context: &[u8], policy: &[u8], execution_id: ExecutionId) -> CommitmentId {
    let artifacts =
        Artifacts { input: "hello".into(), output: "HELLO".into(), context: context.into(), policy: policy.into() };
    world.anchor_raw(&artifacts, execution_id).await
}

#[tokio::test]
async fn the_committed_rule_decides_on_k_re_executions() {
    let world = World::new().await;
    let policy = Policy::new(Metric::Exact, Rule::relative(4, Millionths::ONE));
    for (output, verdict) in [("HELLO", Verdict::Reproduced), ("GOODBYE", Verdict::Diverged)] {
        let (id, stage) = (anchor_shout(&world, &policy, output, output.as_bytes()).await, Shout::default());
        assert_eq!(world.challenger().challenge(id, &stage).await.unwrap().verdict(), verdict);
        assert_eq!(stage.0.into_inner(), 4);
    }
}

#[tokio::test]
async fn a_steady_state_anchor_costs_no_more_than_the_papers() {
    let world = World::in_mode(harness::protocol::AnchorMode::Full).await;
    for workflow in ["first", "second"] {
        anchor_shout(&world, &Policy::exact(), workflow, b"HELLO").await;
    }
    let gas = world.recorder.journal().inclusion(2).unwrap().unwrap().gas_used.unwrap();
    assert!((7 * 22_100..=216_998).contains(&gas), "{gas}");
}

#[tokio::test]
async fn each_artifact_withheld_or_altered_is_unavailable() {
    let world = World::new().await;
    let id = anchor_shout(&world, &Policy::exact(), "w", b"HELLO").await;
    let claim = world.challenger().verify(id).await.unwrap().unwrap();
    for kind in ArtifactKind::ALL {
        let path = world.stored(claim.commitment.digest(kind));
        for miss in [Miss::Absent, Miss::Corrupt] {
            if miss == Miss::Absent { fs::remove_file(&path) } else { fs::write(&path, "other") }.unwrap();
            let Defect::Unavailable { missing, retention } = defect(&world, id).await else {
                panic!("not unavailable")
            };
            assert_eq!(missing.iter().map(|m| (m.kind, &m.misses[0].1)).collect::<Vec<_>>(), [(kind, &miss)]);
            let running = Retention::Running(claim.anchored_at + 30 * DAY);
            assert_eq!(retention, if kind == ArtifactKind::Policy { Retention::Unknown } else { running });
        }
        fs::write(path, claim.artifacts.get(kind)).unwrap();
    }
}

#[tokio::test]
async fn retention_counts_from_block_inclusion_and_not_from_recording() {
    let world = World::new().await;
    let id = world.record(&Policy::exact(), &Context::new("w", 1), b"hello", b"HELLO");
    world.rpc("evm_increaseTime", json!([90 * DAY])).await;
    world.sync().await;
    let deadline = world.ledger.node().latest().await.unwrap().timestamp + 30 * DAY;
    fs::remove_file(world.stored(Digest::of(b"HELLO"))).unwrap();

    for (now, expected) in [(deadline, Retention::Running(deadline)), (deadline + 1, Retention::Expired(deadline))] {
        world.rpc("evm_mine", json!([now])).await;
        assert!(matches!(defect(&world, id).await, Defect::Unavailable { retention, .. } if retention == expected));
    }
}

#[tokio::test]
async fn one_corrupt_mirror_is_not_the_verdict() {
    let mut world = World::new().await;
    world.stores.push(Store::folder(&world.folder.path().join("mirror")).unwrap());
    let id = anchor_shout(&world, &Policy::exact(), "w", b"HELLO").await;
    fs::write(world.stored(Digest::of(b"HELLO")), "GOODBYE").unwrap();
    assert_eq!(world.challenger().challenge(id, &Shout::default()).await.unwrap().verdict(), Verdict::Reproduced);
}

#[tokio::test]
async fn a_commitment_that_is_only_queued_is_invalid() {
    let world = World::new().await;
    let id = world.record(&Policy::exact(), &Context::new("w", 1), b"hello", b"HELLO");
    assert!(matches!(defect(&world, id).await, Defect::Invalid(reason) if reason.contains("not anchored")));
}

#[tokio::test]
async fn artifacts_at_odds_with_the_commitment_are_invalid() {
    let world = World::new().await;
    let (input, policy) = (Digest::of(b"hello"), Policy::exact().to_bytes().unwrap());
    let lax = String::from_utf8(policy.clone()).unwrap().replace(r#""k":1"#, r#""k":0"#);
    let context = |stage| Context::new("w", stage).to_bytes().unwrap();
    for (stage, context, policy, cause) in [
        (1, context(2), &policy[..], "execution id"),
        (3, b"{}".to_vec(), &policy[..], "malformed context"),
        (4, context(4), lax.as_bytes(), "k is 0"),
    ] {
        let id = anchor_raw(&world, &context, policy, Context::new("w", stage).execution_id(input)).await;
        assert!(matches!(defect(&world, id).await, Defect::Invalid(reason) if reason.contains(cause)), "{cause}");
    }
}

#[tokio::test]
async fn the_challengers_own_limits_are_errors_and_cost_no_re_execution() {
    let (world, stage) = (World::new().await, Shout::default());
    let costly = Policy::new(Metric::Exact, Rule::fixed(200, Millionths::ZERO));
    let costly = anchor_shout(&world, &costly, "costly", b"HELLO").await;
    let error = world.challenger().challenge(costly, &stage).await.unwrap_err();
    assert!(matches!(error, ChallengeError::OverBudget { k: 200, budget: 20 }));

    let other_weights = Metric::Cosine(EmbeddingModel { weights_sha256: Digest::of(b"x"), ..EmbeddingModel::minilm() });
    let exotic = anchor_shout(&world, &Policy::new(other_weights, Policy::exact().rule), "exotic", b"HELLO").await;
    assert!(matches!(world.challenger().challenge(exotic, &stage).await, Err(ChallengeError::Metric(_))));

    let context = Context::new("newer", 1).to_bytes().unwrap();
    let newer = anchor_raw(&world, &context, br#"{"version":9}"#, ExecutionId::default()).await;
    let error = world.challenger().challenge(newer, &stage).await.unwrap_err();
    assert!(error.to_string().contains("policy format version 9 is newer"));
    assert_eq!(stage.0.into_inner(), 0);
}
