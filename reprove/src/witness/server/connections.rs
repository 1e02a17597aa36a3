//! Accepts a witness's connections, and limits how many one client can hold open and for how long.

use std::{
    collections::HashMap,
    convert::Infallible,
    net::{IpAddr, Ipv6Addr},
    time::Duration,
};

use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use tokio::{net::TcpListener, task::JoinSet};

/// How long a connection may stay open. Each connection carries one request.
const DEADLINE: Duration = Duration::from_secs(10);
/// The most open connections from one [`Origin`].
const MOST_OF_ONE_CLIENT: usize = 16;
/// The most open connections in all. It is below the 256 open files that macOS allows by default.
const MOST_IN_ALL: usize = 200;

/// What counts as one client for the limits: an IPv4 address, or an IPv6 /64, since one machine commonly has a whole
/// /64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Origin(IpAddr);

impl From<IpAddr> for Origin {
    fn from(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            other => other,
        })
    }
}

/// Serves `router` on `listener` forever. Each request gets its [`Origin`] as an axum extension.
pub(super) async fn serve(listener: TcpListener, router: Router) -> Infallible {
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
        if open.values().filter(|other| **other == origin).count() < MOST_OF_ONE_CLIENT {
            let service = TowerToHyperService::new(router.clone().layer(Extension(origin)));
            let connection = http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(stream), service);
            let task = connections.spawn(tokio::time::timeout(DEADLINE, connection));
            open.insert(task.id(), origin);
        }
    }
}
