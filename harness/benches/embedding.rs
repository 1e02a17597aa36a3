//! Texts a second of each embedding engine, side by side: `make bench-embedding`.

use std::time::Instant;

use eyre::Result;
use harness::{
    executor::replay::Replay,
    metric::{Embedder, Engine},
    pipeline::{parse_dataset, sample_dataset, sample_replay},
    provision,
};

const ROUNDS: usize = 5;

#[tokio::main]
async fn main() -> Result<()> {
    let files = provision::model().await?;
    let engines = Engine::ALL.iter().map(|engine| Embedder::new(&files, *engine)).collect::<Result<Vec<_>, _>>()?;

    let replay = Replay::parse(&sample_replay())?;
    let answers: Vec<String> = replay.recordings().iter().flat_map(|r| r.samples[..4].to_vec()).collect();
    let questions = parse_dataset(&sample_dataset())?;
    let pages = questions[..32].iter().map(|question| question.paragraphs[..4].iter().map(|p| &*p.text).collect());
    let pages: Vec<String> = pages.collect();

    println!("Texts a second, median of {ROUNDS} rounds");
    println!("{:<40}{}", "", Engine::ALL.iter().map(|engine| format!("{engine:>12}")).collect::<String>());
    for (workload, texts, per_call) in [
        ("answers, all in one call", &answers, answers.len()),
        ("answers, 6 a call as in a challenge", &answers, 6),
        ("answers, 1 a call", &answers, 1),
        ("long texts, all in one call", &pages, pages.len()),
    ] {
        // The engines take turns, so that a noisy neighbour slows both.
        let mut rates = vec![Vec::new(); engines.len()];
        for _ in 0..ROUNDS {
            for (engine, rates) in engines.iter().zip(&mut rates) {
                let started = Instant::now();
                texts.chunks(per_call).try_for_each(|call| engine.embed(call).map(drop))?;
                rates.push(texts.len() as f64 / started.elapsed().as_secs_f64());
            }
        }
        let medians = rates.into_iter().filter_map(reprove_analysis::stats::median);
        println!("{workload:<40}{}", medians.map(|rate| format!("{rate:>12.0}")).collect::<String>());
    }
    Ok(())
}
