//! Records two stages offline, anchors them on a local chain, and challenges the second.

use reprove::{
    Home, Setup, Stage,
    executor::Program,
    home::SyncRequest,
    protocol::{Context, Policy},
};

#[tokio::main]
async fn main() -> eyre::Result<()> {
    let folder = tempfile::tempdir()?;
    let home = Home::init(folder.path(), Setup::default()).await?;

    // Recording needs no network. The second stage's input is the first one's output, which links the two.
    let (recorder, policy) = (home.recorder()?, &Policy::exact());
    recorder.record(Stage { policy, context: &Context::new("run-1", 1), input: b"b\na\n", output: b"a\nb\n" })?;
    let id =
        recorder.record(Stage { policy, context: &Context::new("run-1", 2), input: b"a\nb\n", output: b"A\nB\n" })?;

    home.sync(&SyncRequest::default(), |_| {}).await?;

    // Any `Executor` can re-execute a stage: a program, a model, or your own code.
    let outcome = home.challenger().await?.challenge(id, &Program::shell("tr a-z A-Z")).await?;
    println!("{id} {}", outcome.verdict());
    Ok(())
}
