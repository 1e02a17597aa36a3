//! The time of one record, and of one call through the proxy. Each takes turns with its baseline.

use std::time::Instant;

use axum::{Router, serve::ListenerExt};
use eyre::{Result, ensure};
use harness::{
    Home, Setup, Stage,
    protocol::{Context, Policy},
    proxy::Proxy,
    seal::Identity,
};
use reprove_analysis::stats::median;
use serde_json::json;
use tokio::net::TcpListener;

use super::{bare_sqlite, report, scratch, stage};

pub(super) const ROUNDS: usize = 2000;

pub(super) fn milliseconds(since: Instant) -> f64 {
    since.elapsed().as_secs_f64() * 1e3
}

pub(super) fn medians(pairs: &[[f64; 2]]) -> [f64; 2] {
    [0, 1].map(|side| median(pairs.iter().map(|pair| pair[side])).unwrap_or(f64::NAN))
}

pub(super) async fn record() -> Result<()> {
    let folder = scratch()?;
    let (recorder, bare) = (Home::init(folder.path(), Setup::default()).await?.recorder()?, bare_sqlite(&folder)?);
    let (policy, mut times) = (Policy::paper_relative(), Vec::new());
    for number in 0..ROUNDS {
        let ((input, output), context) = (stage(number), Context::new(format!("run-{number}"), 1));
        let started = Instant::now();
        bare.prepare_cached("INSERT INTO stages VALUES (?)")?.execute([format!("{input}{output}")])?;
        let (baseline, started) = (milliseconds(started), Instant::now());
        recorder.record(Stage {
            policy: &policy,
            context: &context,
            input: input.as_bytes(),
            output: output.as_bytes(),
        })?;
        times.push([baseline, milliseconds(started)]);
    }
    let [baseline, ours] = medians(&times);
    let figures = format!("{ours:.3} ms; a bare durable SQLite commit {baseline:.3} ms");
    report(&format!("One durable record, median of {ROUNDS}"), &figures, "within 0.5 ms", ours - baseline <= 0.5);
    Ok(())
}

/// A sealed record beside a clear one. Readers cost a record only a hash each, since the wrap is made by a sync.
pub(super) async fn sealed_record() -> Result<()> {
    let folders = [scratch()?, scratch()?];
    let mut sealed = Setup::default();
    sealed.seal = true;
    sealed.readers = vec![Identity::generate()?.recipient().clone(), Identity::generate()?.recipient().clone()];
    let recorders = [
        Home::init(folders[0].path(), Setup::default()).await?.recorder()?,
        Home::init(folders[1].path(), sealed).await?.recorder()?,
    ];
    let policy = &Policy::paper_relative();
    let mut times = vec![[0.0; 2]; ROUNDS];
    for (number, pair) in times.iter_mut().enumerate() {
        let (input, output) = stage(number);
        let context = &Context::new(format!("run-{number}"), 1);
        for (time, recorder) in pair.iter_mut().zip(&recorders) {
            let started = Instant::now();
            recorder.record(Stage { policy, context, input: input.as_bytes(), output: output.as_bytes() })?;
            *time = milliseconds(started);
        }
    }
    let [clear, sealed] = medians(&times);
    let figures = format!("{sealed:.3} ms; a clear one {clear:.3} ms");
    report(&format!("One sealed record, median of {ROUNDS}"), &figures, "at most 1 ms more", sealed - clear <= 1.0);
    Ok(())
}

pub(super) async fn proxy() -> Result<()> {
    let (folder, (question, answer)) = (scratch()?, stage(0));
    let recorder = Home::init(folder.path(), Setup::default()).await?.recorder()?;
    let (upstream, front) = (TcpListener::bind("127.0.0.1:0").await?, TcpListener::bind("127.0.0.1:0").await?);
    let urls = [upstream.local_addr()?, front.local_addr()?].map(|address| format!("http://{address}"));
    let reply = json!({"model": "m", "choices": [{"message": {"content": answer}}]}).to_string();
    let upstream = upstream.tap_io(|connection| drop(connection.set_nodelay(true)));
    tokio::spawn(axum::serve(upstream, Router::new().fallback(async move |_: String| reply)).into_future());
    tokio::spawn(Proxy::new(recorder.clone(), &urls[0], Policy::paper_relative(), |_| {})?.serve(front));

    let (client, request) = (reqwest::Client::new(), json!({"model": "m", "messages": [{"content": question}]}));
    let mut times = vec![[0.0; 2]; ROUNDS];
    for (time, url) in times.iter_mut().flat_map(|pair| pair.iter_mut().zip(&urls)) {
        let started = Instant::now();
        client
            .post(format!("{url}/v1/chat/completions"))
            .json(&request)
            .send()
            .await?
            .error_for_status()?
            .bytes()
            .await?;
        *time = milliseconds(started);
    }
    ensure!(recorder.journal().progress()?.recorded == ROUNDS as u64, "the proxy did not record every call");
    let [direct, proxied] = medians(&times);
    let figures = format!("{proxied:.3} ms; straight to the same server {direct:.3} ms");
    report(
        &format!("One call through the proxy, median of {ROUNDS}"),
        &figures,
        "at most 1 ms more",
        proxied - direct <= 1.0,
    );
    Ok(())
}
