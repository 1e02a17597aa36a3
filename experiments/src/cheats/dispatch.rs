//! A recorder picks its policy after seeing its output, or describes one run twice.

use std::fs;

use eyre::Result;
use reprove_analysis::results::{Cheat, Play};

use super::{STAGE, Scene, text};

/// It accepts any output at all.
const LAX_POLICY: &str = "metric = \"exact\"\n[rule]\nkind = \"fixed\"\nk = 1\ntau = 2\n";

pub(super) async fn play(scene: &mut Scene<'_>) -> Result<()> {
    let recorder = scene.recorder("picker").await?;
    scene.dispatch("picker", &recorder).await?;
    let honest = scene.run_stage("picker", None).await?;

    fs::write(scene.troupe.path("lax.toml"), LAX_POLICY)?;
    fs::write(scene.troupe.path("forged"), "not what the stage gives")?;
    let record = "record --workflow job --stage 1 --input picker.in --output forged --policy lax.toml";
    let lax = text(&scene.troupe.offline("picker", record).await?, "id")?;
    let again = scene.run_stage("picker", Some("job-again")).await?;
    scene.sync("picker").await?;

    for (cheat, id) in [(Cheat::LatePolicy, lax), (Cheat::SecondDescription, again)] {
        let dispatcher = format!("--dispatcher {}", scene.dispatcher);
        for (play, id, flag) in
            [(Play::Plain, &id, ""), (Play::Extended, &id, &dispatcher), (Play::Honest, &honest, &dispatcher)]
        {
            scene.observe(cheat, play, &recorder, "challenge", &format!("{id} --exec {STAGE} {flag}")).await?;
        }
    }
    Ok(())
}
