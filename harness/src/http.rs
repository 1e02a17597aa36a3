//! What every HTTP client here has in common.

use std::time::Duration;

use reqwest::{Client, ClientBuilder, Response, redirect};
use url::{Host, Url};

/// `text` as a URL, if it is an HTTP one.
pub(crate) fn parse_url(text: &str) -> Option<Url> {
    Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"))
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}

/// `base` with `path` added to its own, and its query kept.
pub(crate) fn join(base: &Url, path: &str) -> Url {
    let mut url = base.clone();
    url.set_path(&format!("{}/{}", base.path().trim_end_matches('/'), path.trim_start_matches('/')));
    url
}

/// A client for `url`. It follows no redirect, since one could carry a credential to another host.
pub(crate) fn client_for(url: &Url) -> ClientBuilder {
    let client = Client::builder().user_agent(concat!("reprove/", env!("CARGO_PKG_VERSION")));
    let client = client.redirect(redirect::Policy::none()).connect_timeout(Duration::from_secs(10));
    let client = if is_loopback(url) { client.no_proxy() } else { client };
    // Loading the system's certificates takes a while, and fails on a machine that has none.
    if is_loopback(url) && url.scheme() == "http" { client.tls_certs_only([]) } else { client }
}

/// A reply's body, or `None` if it has more than `most` bytes.
pub(crate) async fn body_up_to(mut response: Response, most: usize) -> reqwest::Result<Option<Vec<u8>>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > most {
            return Ok(None);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Some(body))
}
