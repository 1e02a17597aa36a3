//! The time of one record, and of one call through the proxy or the notary. Each takes turns with its baseline.

use std::{num::NonZeroU32, time::Instant};

use axum::{Router, serve::ListenerExt};
use eyre::{Result, ensure};
use harness::{
    Home, Setup, Stage,
    key::Key,
    protocol::{Context, Policy},
    proxy::{Notary, NotaryOptions, Proxy},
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

/// Starts a server that gives one reply to every call, and a listener for what is to stand in front of it.
async fn upstream_and_front() -> Result<([String; 2], TcpListener)> {
    let (upstream, front) = (TcpListener::bind("127.0.0.1:0").await?, TcpListener::bind("127.0.0.1:0").await?);
    let urls = [upstream.local_addr()?, front.local_addr()?].map(|address| format!("http://{address}"));
    let reply = json!({"model": "m", "choices": [{"message": {"content": stage(0).1}}]}).to_string();
    let upstream = upstream.tap_io(|connection| drop(connection.set_nodelay(true)));
    tokio::spawn(axum::serve(upstream, Router::new().fallback(async move |_: String| reply)).into_future());
    Ok((urls, front))
}

/// Calls the two `urls` in turn, and reports how much longer the second takes. Each of its replies must have `header`.
async fn time_calls(name: &str, urls: &[String; 2], header: &str, most_added: f64) -> Result<()> {
    let (client, request) = (reqwest::Client::new(), json!({"model": "m", "messages": [{"content": stage(0).0}]}));
    let mut times = vec![[0.0; 2]; ROUNDS];
    for (time, url) in times.iter_mut().flat_map(|pair| pair.iter_mut().zip(urls)) {
        let started = Instant::now();
        let reply =
            client.post(format!("{url}/v1/chat/completions")).json(&request).send().await?.error_for_status()?;
        ensure!(*url == urls[0] || reply.headers().contains_key(header), "the {name} only passed a call on");
        reply.bytes().await?;
        *time = milliseconds(started);
    }
    let [direct, through] = medians(&times);
    let figures = format!("{through:.3} ms; straight to the same server {direct:.3} ms");
    let target = format!("at most {most_added} ms more");
    report(
        &format!("One call through the {name}, median of {ROUNDS}"),
        &figures,
        &target,
        through - direct <= most_added,
    );
    Ok(())
}

pub(super) async fn proxy() -> Result<()> {
    let folder = scratch()?;
    let recorder = Home::init(folder.path(), Setup::default()).await?.recorder()?;
    let (urls, front) = upstream_and_front().await?;
    tokio::spawn(Proxy::new(recorder, &urls[0], Policy::paper_relative(), |_| {})?.serve(front));
    time_calls("proxy", &urls, "x-reprove-id", 1.0).await
}

pub(super) async fn notary() -> Result<()> {
    let folder = scratch()?;
    let (urls, front) = upstream_and_front().await?;
    let mut options = NotaryOptions::default();
    options.requests_per_second = NonZeroU32::new(1_000_000).unwrap_or(NonZeroU32::MIN);
    tokio::spawn(Notary::open(&folder.path().join("book"), Key::random(), &urls[0], options)?.serve(front));
    time_calls("notary", &urls, "x-reprove-receipt", 2.0).await
}
