//! A recorder signs two branches, and shows each to a different party.

use eyre::Result;
use reprove_analysis::results::{Cheat, Play};
use reprove_host::tether::Tethered;

use super::{Scene, text};

pub(super) async fn play(scene: &mut Scene<'_>) -> Result<()> {
    // Its second home has the same key, and each signs a first commitment. One branch is anchored.
    let forker = scene.recorder("forker").await?;
    scene.troupe.init("twin", "--keystore forker/keystore.json").await?;
    std::fs::write(scene.troupe.path("twin.in"), "what the other party is told\n")?;
    scene.run_stage("forker", Some("job")).await?;
    scene.run_stage("twin", Some("job")).await?;
    scene.sync("forker").await?;
    scene.audit(Cheat::Fork, Play::Plain, &forker).await?;

    // Each party now asks for its own witness's countersignature. Only the second witness reaches the chain.
    let (first, first_url, _first) = start_witness(scene, "first-witness", "", false).await?;
    let (second, second_url, _second) =
        start_witness(scene, "second-witness", &format!("--peer {first_url}"), true).await?;
    let straight = scene.recorder("straight").await?;
    scene.run_stage("straight", Some("job")).await?;
    scene.troupe.online("straight", &format!("sync --witness-url {first_url} --witness-url {second_url}")).await?;
    for (home, url) in [("twin", &first_url), ("forker", &second_url)] {
        // With no node the sync ends in an error, after it has been to the witness.
        let _ = scene.troupe.offline(home, &format!("sync --witness-url {url}")).await;
    }

    let (ledger, address) = (&scene.lab.chain.ledger, forker.parse()?);
    scene.troupe.until("second-witness", async || Ok(ledger.marked_at(address).await?)).await?;
    scene.audit(Cheat::Fork, Play::Extended, &forker).await?;
    let witnessed = format!("--state audit.jsonl --witness {first} --witness {second}");
    scene.observe(Cheat::Fork, Play::Honest, &straight, "audit", &witnessed).await
}

/// Gives its account, its URL and the process.
async fn start_witness(
    scene: &Scene<'_>,
    home: &str,
    flags: &str,
    is_online: bool,
) -> Result<(String, String, Tethered)> {
    let (address, node) = (scene.troupe.init(home, "").await?, is_online.then_some(scene.lab.chain.url.as_str()));
    let process = scene.troupe.start(home, &format!("witness --listen 127.0.0.1:0 --interval 500ms {flags}"), node)?;
    Ok((address, scene.troupe.wait_for(home, |printed| text(&printed, "url").ok()).await?, process))
}
