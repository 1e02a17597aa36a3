//! What the library does in any build, and how it refuses what a build leaves out. `make check-features` runs this with
//! no feature.
#![cfg(test)]

use reprove::{
    Home, Setup, Stage,
    audit::Standing,
    challenge::Target,
    executor::Program,
    home::SyncRequest,
    protocol::{Context, Policy},
    results::{ChallengeResult, WorkflowResult},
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
