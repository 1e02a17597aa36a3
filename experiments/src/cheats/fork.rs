//! A recorder signs two branches, and shows each to a different party.

use eyre::Result;
use reprove_analysis::results::{Cheat, Play};
use reprove_host::tether::Tethered;

use super::{CheatRunner, string_field};

pub(super) async fn play(runner: &mut CheatRunner<'_>) -> Result<()> {
    // The forker has a second home, `twin`, with the same key. Each home signs a first commitment, and one is anchored.
    let forker = runner.recorder("forker").await?;
    runner.parties.init("twin", "--keystore forker/keystore.json").await?;
    std::fs::write(runner.parties.path("twin.in"), "what the other party is told\n")?;
    runner.run_stage("forker", Some("job")).await?;
    runner.run_stage("twin", Some("job")).await?;
    runner.sync("forker").await?;
    runner.audit(Cheat::Fork, Play::Plain, &forker).await?;

    // Under the extension, each party asks for its own witness's countersignature. Only the second witness reaches the
    // chain.
    let first = start_witness(runner, "first-witness", "", false).await?;
    let second = start_witness(runner, "second-witness", &format!("--peer {}", first.url), true).await?;
    let straight = runner.recorder("straight").await?;
    runner.run_stage("straight", Some("job")).await?;
    let sync = format!("sync --witness-url {} --witness-url {}", first.url, second.url);
    runner.parties.online("straight", &sync).await?;
    for (home, url) in [("twin", &first.url), ("forker", &second.url)] {
        // With no node the sync ends in an error, after it has been to the witness.
        let _ = runner.parties.offline(home, &format!("sync --witness-url {url}")).await;
    }

    let ledger = &runner.lab.chain.ledger;
    let address = forker.parse()?;
    runner.parties.until("second-witness", async || Ok(ledger.marked_at(address).await?)).await?;
    runner.audit(Cheat::Fork, Play::Extended, &forker).await?;
    let witnessed = format!("--state audit.jsonl --witness {} --witness {}", first.address, second.address);
    runner.observe(Cheat::Fork, Play::Honest, &straight, "audit", &witnessed).await
}

/// A witness process, which stops when this value is dropped.
struct RunningWitness {
    address: String,
    url: String,
    _process: Tethered,
}

/// Starts a witness in a new home, and waits until the witness has printed its URL.
async fn start_witness(runner: &CheatRunner<'_>, home: &str, flags: &str, is_online: bool) -> Result<RunningWitness> {
    let address = runner.parties.init(home, "").await?;
    let node = is_online.then_some(runner.lab.chain.url.as_str());
    let process =
        runner.parties.start(home, &format!("witness --listen 127.0.0.1:0 --interval 500ms {flags}"), node)?;
    let url = runner.parties.wait_for(home, |printed| string_field(&printed, "url").ok()).await?;
    Ok(RunningWitness { address, url, _process: process })
}
