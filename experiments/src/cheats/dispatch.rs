//! A recorder picks its policy after seeing its output, or describes one run twice.

use std::fs;

use eyre::Result;
use reprove_analysis::results::{Cheat, Play};

use super::{CheatRunner, STAGE, string_field};

/// A policy that accepts any output at all.
const LAX_POLICY: &str = "metric = \"exact\"\n[rule]\nkind = \"fixed\"\nk = 1\ntau = 2\n";

pub(super) async fn play(runner: &mut CheatRunner<'_>) -> Result<()> {
    let recorder = runner.recorder("picker").await?;
    runner.dispatch("picker", &recorder).await?;
    let honest = runner.run_stage("picker", None).await?;

    fs::write(runner.parties.path("lax.toml"), LAX_POLICY)?;
    fs::write(runner.parties.path("forged"), "not what the stage gives")?;
    let record = "record --workflow job --stage 1 --input picker.in --output forged --policy lax.toml";
    let lax = string_field(&runner.parties.offline("picker", record).await?, "id")?;
    let again = runner.run_stage("picker", Some("job-again")).await?;
    runner.sync("picker").await?;

    for (cheat, id) in [(Cheat::LatePolicy, lax), (Cheat::SecondDescription, again)] {
        let dispatcher = format!("--dispatcher {}", runner.dispatcher);
        for (play, id, flag) in
            [(Play::Plain, &id, ""), (Play::Extended, &id, &dispatcher), (Play::Honest, &honest, &dispatcher)]
        {
            runner.observe(cheat, play, &recorder, "challenge", &format!("{id} --exec {STAGE} {flag}")).await?;
        }
    }
    Ok(())
}
