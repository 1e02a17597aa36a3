//! Accepts a witness's connections, so that no client can hold many of them or any for long.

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

/// A connection carries one request, and has this long from its first byte to the reply's last.
const DEADLINE: Duration = Duration::from_secs(10);
const MOST_OF_ONE_CLIENT: usize = 16;
/// Below the 256 open files that macOS allows by default.
const MOST_IN_ALL: usize = 200;

/// Whom limits count against: an IPv4 address, or an IPv6 /64, since one machine commonly has a whole one.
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

/// Each request gets its [`Origin`] as an extension.
pub(super) async fn serve(listener: TcpListener, router: Router) -> Infallible {
    let (mut connections, mut open) = (JoinSet::new(), HashMap::new());
    loop {
        let (stream, origin) = tokio::select! {
            biased;
            Some(ended) = connections.join_next_with_id() => {
                open.remove(&ended.map_or_else(|error| error.id(), |(id, _)| id));
                continue;
            }
            accepted = listener.accept(), if open.len() < MOST_IN_ALL => match accepted {
                Ok((stream, address)) => (stream, Origin::from(address.ip())),
                // Such as too many open files, which passes.
                Err(_) => {
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            },
        };
        if open.values().filter(|other| **other == origin).count() < MOST_OF_ONE_CLIENT {
            let service = TowerToHyperService::new(router.clone().layer(Extension(origin)));
            let connection = http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(stream), service);
            open.insert(connections.spawn(tokio::time::timeout(DEADLINE, connection)).id(), origin);
        }
    }
}
