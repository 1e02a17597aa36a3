//! A recorder drops a commitment that it dislikes, or withholds an artifact.

use std::fs;

use eyre::{OptionExt, Result};
use reprove::protocol::Digest;
use reprove_analysis::results::{Cheat, Play};
use reprove_host::tether::Tethered;

use super::{STAGE, Scene, text};

impl Scene<'_> {
    /// Makes a demand under the recorder's ticket, and gives when it is due.
    async fn demand(&self, home: &str, flags: &str) -> Result<u64> {
        let demand =
            self.troupe.online("dispatcher", &format!("dispute demand {home}.ticket --store store {flags}")).await?;
        demand["due"].as_u64().ok_or_eyre("a demand has no due time")
    }

    /// Brings the recorder online until its `sync --watch` has answered.
    async fn answer(&self, home: &str) -> Result<()> {
        let _watch: Tethered = self.troupe.start(home, "sync --watch", Some(&self.lab.chain.url))?;
        self.troupe.wait_for(home, |synced| synced["answered"].get(0).map(drop)).await
    }
}

/// Both recorders anchor an earlier stage, run the ticket's, and stay offline past the deadline.
pub(super) async fn drop_a_commitment(scene: &mut Scene<'_>) -> Result<()> {
    let (dropper, keeper, mut deadline) = (scene.recorder("dropper").await?, scene.recorder("keeper").await?, 0);
    for (home, address) in [("dropper", &dropper), ("keeper", &keeper)] {
        scene.run_stage(home, Some("earlier")).await?;
        scene.sync(home).await?;
        deadline = scene.dispatch(home, address).await?;
        scene.run_stage(home, None).await?;
    }
    fs::remove_file(scene.troupe.path("dropper/journal.sqlite"))?;
    scene.lab.chain.pass(deadline).await?;
    scene.audit(Cheat::DroppedCommitment, Play::Plain, &dropper).await?;

    scene.demand("dropper", "").await?;
    let due = scene.demand("keeper", "").await?;
    scene.answer("keeper").await?;
    scene.lab.chain.pass(due).await?;
    scene.audit(Cheat::DroppedCommitment, Play::Extended, &dropper).await?;
    scene.audit(Cheat::DroppedCommitment, Play::Honest, &keeper).await
}

/// Both recorders' outputs are gone from the store: one took its own away, and the other's was lost.
pub(super) async fn withhold_an_artifact(scene: &mut Scene<'_>) -> Result<()> {
    let mut recorders = Vec::new();
    for home in ["withholder", "server"] {
        let address = scene.recorder(home).await?;
        scene.dispatch(home, &address).await?;
        let id = scene.run_stage(home, None).await?;
        scene.sync(home).await?;
        let output: Digest =
            text(&scene.troupe.offline(home, &format!("show {id}")).await?["commitment"], "output_digest")?.parse()?;
        fs::remove_file(scene.lab.artifacts.join(output.hex()))?;
        recorders.push((home, address, id));
    }
    let challenge = |id: &str| format!("{id} --exec {STAGE}");
    let (_, withholder, withheld) = &recorders[0];
    scene.observe(Cheat::WithheldArtifact, Play::Plain, withholder, "challenge", &challenge(withheld)).await?;

    let mut due = 0;
    for (home, _, id) in &recorders {
        due = scene.demand(home, &format!("--artifact output --commitment {id}")).await?;
    }
    scene.answer("server").await?;
    scene.lab.chain.pass(due).await?;
    for ((_, address, id), play) in recorders.iter().zip([Play::Extended, Play::Honest]) {
        scene.observe(Cheat::WithheldArtifact, play, address, "challenge", &challenge(id)).await?;
    }
    Ok(())
}
