//! Accepts the connections of a witness or a notary. Limits how many one client can hold open and for how long, and how
//! often it can ask.

use std::{
    collections::HashMap,
    convert::Infallible,
    net::{IpAddr, Ipv6Addr},
    num::NonZeroU32,
    sync::Arc,
    time::Duration,
};

use axum::{
    Extension, Json, Router,
    extract::{Request, State},
    http::{StatusCode, header::RETRY_AFTER},
    middleware::{self, Next},
    response::{IntoResponse, Response},
};
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{net::TcpListener, task::JoinSet};

/// How long a client may take over a request's headers.
const HEAD_DEADLINE: Duration = Duration::from_secs(10);
/// Once the rate limiter tracks more than this many clients, it forgets those that have been quiet.
const MOST_CLIENTS: usize = 100_000;
/// The most open connections in all. It is below the 256 open files that macOS allows by default.
const MOST_IN_ALL: usize = 200;

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// How many requests one [`Origin`] may make in a second. A burst may have twice as many.
    pub(crate) requests_per_second: NonZeroU32,
    /// How long a connection may stay open. Each connection carries one request.
    pub(crate) deadline: Duration,
    /// The most open connections from one [`Origin`].
    pub(crate) most_of_one_client: usize,
}

/// What counts as one client for the limits: an IPv4 address, or an IPv6 /64, since one machine commonly has a whole
/// /64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Origin(IpAddr);

impl From<IpAddr> for Origin {
    fn from(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            other => other,
        })
    }
}

/// Serves `router` on `listener` forever.
pub(crate) async fn serve(listener: TcpListener, router: Router, limits: Limits) -> Infallible {
    let rate = limits.requests_per_second;
    let limiter = Arc::new(RateLimiter::keyed(Quota::per_second(rate).allow_burst(rate.saturating_add(rate.get()))));
    let router = router.layer(middleware::from_fn_with_state(limiter, limit_rate));
    let mut connections = JoinSet::new();
    // The origin of each open connection, by the id of its task.
    let mut open = HashMap::new();
    loop {
        let (stream, origin) = tokio::select! {
            biased;
            Some(ended) = connections.join_next_with_id() => {
                open.remove(&ended.map_or_else(|error| error.id(), |(id, _)| id));
                continue;
            }
            accepted = listener.accept(), if open.len() < MOST_IN_ALL => match accepted {
                Ok((stream, address)) => (stream, Origin::from(address.ip())),
                // An error in accepting, such as too many open files, is temporary.
                Err(_) => {
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            },
        };
        if open.values().filter(|other| **other == origin).count() < limits.most_of_one_client {
            // Without `TCP_NODELAY`, a small chunk waits until the previous chunk is acknowledged.
            drop(stream.set_nodelay(true));
            let service = TowerToHyperService::new(router.clone().layer(Extension(origin)));
            let mut builder = http1::Builder::new();
            builder.keep_alive(false).timer(TokioTimer::new()).header_read_timeout(HEAD_DEADLINE);
            let connection = builder.serve_connection(TokioIo::new(stream), service);
            let task = connections.spawn(tokio::time::timeout(limits.deadline, connection));
            open.insert(task.id(), origin);
        }
    }
}

async fn limit_rate(
    State(limiter): State<Arc<DefaultKeyedRateLimiter<Origin>>>,
    Extension(client): Extension<Origin>,
    request: Request,
    next: Next,
) -> Response {
    if limiter.len() > MOST_CLIENTS {
        limiter.retain_recent();
    }
    if limiter.check_key(&client).is_ok() {
        return next.run(request).await;
    }
    let refusal = Json(serde_json::json!({"error": "too many requests"}));
    (StatusCode::TOO_MANY_REQUESTS, [(RETRY_AFTER, "1")], refusal).into_response()
}
