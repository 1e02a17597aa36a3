//! A recorder drops a commitment that it dislikes, or withholds an artifact.

use std::fs;

use eyre::{OptionExt, Result};
use reprove::protocol::Digest;
use reprove_analysis::results::{Cheat, Play};
use reprove_host::tether::Tethered;

use super::{CheatRunner, STAGE, string_field};

impl CheatRunner<'_> {
    /// Makes a demand under the recorder's ticket, and returns the Unix time when the answer is due.
    async fn demand(&self, home: &str, flags: &str) -> Result<u64> {
        let demand =
            self.parties.online("dispatcher", &format!("dispute demand {home}.ticket --store store {flags}")).await?;
        demand["due"].as_u64().ok_or_eyre("a demand has no due time")
    }

    /// Brings the recorder online until its `sync --watch` has answered.
    async fn answer(&self, home: &str) -> Result<()> {
        let _watch: Tethered = self.parties.start(home, "sync --watch", Some(&self.lab.chain.url))?;
        self.parties.wait_for(home, |synced| synced["answered"].get(0).map(drop)).await
    }
}

/// Two recorders each anchor an earlier stage, run their ticket's stage, and stay offline past the deadline. The
/// dropper then deletes its journal, and the keeper answers the demand.
pub(super) async fn drop_a_commitment(runner: &mut CheatRunner<'_>) -> Result<()> {
    let dropper = runner.recorder("dropper").await?;
    let keeper = runner.recorder("keeper").await?;
    let mut deadline = 0;
    for (home, address) in [("dropper", &dropper), ("keeper", &keeper)] {
        runner.run_stage(home, Some("earlier")).await?;
        runner.sync(home).await?;
        deadline = runner.dispatch(home, address).await?;
        runner.run_stage(home, None).await?;
    }
    fs::remove_file(runner.parties.path("dropper/journal.sqlite"))?;
    runner.lab.chain.wait_until_after(deadline).await?;
    runner.audit(Cheat::DroppedCommitment, Play::Plain, &dropper).await?;

    runner.demand("dropper", "").await?;
    let due = runner.demand("keeper", "").await?;
    runner.answer("keeper").await?;
    runner.lab.chain.wait_until_after(due).await?;
    runner.audit(Cheat::DroppedCommitment, Play::Extended, &dropper).await?;
    runner.audit(Cheat::DroppedCommitment, Play::Honest, &keeper).await
}

/// Two recorders' outputs are gone from the store. The withholder took its output away and ignores the demand. The
/// server's output was lost, and the server answers the demand.
pub(super) async fn withhold_an_artifact(runner: &mut CheatRunner<'_>) -> Result<()> {
    let mut recorders = Vec::new();
    for home in ["withholder", "server"] {
        let address = runner.recorder(home).await?;
        runner.dispatch(home, &address).await?;
        let id = runner.run_stage(home, None).await?;
        runner.sync(home).await?;
        let shown = runner.parties.offline(home, &format!("show {id}")).await?;
        let output: Digest = string_field(&shown["commitment"], "output_digest")?.parse()?;
        fs::remove_file(runner.lab.artifacts.join(output.hex()))?;
        recorders.push((home, address, id));
    }
    let challenge = |id: &str| format!("{id} --exec {STAGE}");
    let (_, withholder, withheld) = &recorders[0];
    runner.observe(Cheat::WithheldArtifact, Play::Plain, withholder, "challenge", &challenge(withheld)).await?;

    let mut due = 0;
    for (home, _, id) in &recorders {
        due = runner.demand(home, &format!("--artifact output --commitment {id}")).await?;
    }
    runner.answer("server").await?;
    runner.lab.chain.wait_until_after(due).await?;
    for ((_, address, id), play) in recorders.iter().zip([Play::Extended, Play::Honest]) {
        runner.observe(Cheat::WithheldArtifact, play, address, "challenge", &challenge(id)).await?;
    }
    Ok(())
}
