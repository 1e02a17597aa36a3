//! An audit through a node and a store that are each 30 ms away.

use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use axum::{
    Router,
    body::Bytes,
    http::{StatusCode, Uri},
    serve::ListenerExt,
};
use eyre::{Result, ensure};
use harness::{
    Stage,
    home::SyncRequest,
    protocol::{Context, Policy},
};
use serde_json::Value;
use tokio::{net::TcpListener, process::Command};

use super::{Chain, report, stage};

const DELAY: Duration = Duration::from_millis(30);
const SIZES: [usize; 2] = [500, 5000];

pub(super) async fn run() -> Result<()> {
    let [(trips, calls), (more_trips, more_calls)] = [measure(SIZES[0]).await?, measure(SIZES[1]).await?];
    let figures = format!("{trips:.0} round trips' time and {calls} calls to the node");
    report(
        "An audit of 500 batched stages, 30 ms away",
        &figures,
        "170 round trips and 50 calls",
        trips <= 170.0 && calls <= 50,
    );
    let growth = more_trips / trips;
    let figures = format!("{more_trips:.0} round trips' time and {more_calls} calls; {growth:.1} times the time");
    report("The same for 5,000", &figures, "at most 11 times the time", growth <= 11.0);
    Ok(())
}

/// The audit's time in round trips, which are timed in the same run, and its calls to the node.
async fn measure(size: usize) -> Result<(f64, u64)> {
    let chain = Chain::start().await?;
    let (recorder, policy) = (chain.home.recorder()?, Policy::exact());
    for (number, (input, output)) in (0..size).map(stage).enumerate() {
        let context = Context::new(format!("run-{number}"), 1);
        recorder.record(Stage {
            policy: &policy,
            context: &context,
            input: input.as_bytes(),
            output: output.as_bytes(),
        })?;
    }
    chain.home.sync(&SyncRequest::default(), |_| {}).await?;

    let (calls, client) = (Arc::new(AtomicU64::new(0)), reqwest::Client::builder().no_proxy().build()?);
    let node = serve(far_node(chain.anvil.url().to_owned(), client.clone(), calls.clone())).await?;
    let store = serve(far_store(chain.home.path().join("artifacts"))).await?;
    let started = Instant::now();
    for _ in 0..10 {
        client.get(&store).send().await?;
    }
    let round_trip = started.elapsed().as_secs_f64() / 10.0;

    let mut audit = Command::new(env!("CARGO_BIN_EXE_reprove"));
    audit.args(["--home", "absent", "--json", "audit", "--state", "state", "--rpc-url", &node, "--store", &store]);
    audit.args(["--recorder", &chain.home.address().to_string()]).current_dir(chain.home.path());
    let (started, output) = (Instant::now(), audit.output().await?);
    let seconds = started.elapsed().as_secs_f64();
    let report: Value = serde_json::from_slice(&output.stdout)?;
    ensure!(report["counts"]["verified"] == size, "the audit did not verify every stage: {report}");
    Ok((seconds / round_trip, calls.load(Ordering::Relaxed)))
}

async fn serve(router: Router) -> Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(axum::serve(listener.tap_io(|connection| drop(connection.set_nodelay(true))), router).into_future());
    Ok(url)
}

fn far_node(url: String, client: reqwest::Client, calls: Arc<AtomicU64>) -> Router {
    Router::new().fallback(async move |request: Bytes| {
        calls.fetch_add(1, Ordering::Relaxed);
        tokio::time::sleep(DELAY).await;
        let reply = async {
            client.post(url).header("content-type", "application/json").body(request).send().await?.bytes().await
        };
        reply.await.map_err(|_| StatusCode::BAD_GATEWAY)
    })
}

fn far_store(folder: PathBuf) -> Router {
    Router::new().fallback(async move |uri: Uri| {
        tokio::time::sleep(DELAY).await;
        std::fs::read(folder.join(uri.path().trim_start_matches('/'))).map_err(|_| StatusCode::NOT_FOUND)
    })
}
