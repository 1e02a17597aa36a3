//! What every HTTP client here has in common.

use std::time::{Duration, SystemTime};

use reqwest::{Client, ClientBuilder, Response, header::HeaderMap, redirect};
use url::{Host, Url};

/// `text` as a URL, if the scheme is `http` or `https`.
pub fn parse_url(text: &str) -> Option<Url> {
    Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"))
}

/// Whether `url` names this machine.
pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}

/// Appends `path` to the path of `base`, and keeps the query: `/v1?key=k` and `models` give `/v1/models?key=k`.
pub fn join(base: &Url, path: &str) -> Url {
    let mut url = base.clone();
    url.set_path(&format!("{}/{}", base.path().trim_end_matches('/'), path.trim_start_matches('/')));
    url
}

/// A client for `url`. The client follows no redirect, since a redirect could carry a credential to another host.
pub fn client_for(url: &Url) -> ClientBuilder {
    let client = Client::builder().user_agent(concat!("reprove/", env!("CARGO_PKG_VERSION")));
    let client = client.redirect(redirect::Policy::none()).connect_timeout(Duration::from_secs(10));
    let client = if is_loopback(url) { client.no_proxy() } else { client };
    // Loading the system's certificates takes a while, and fails on a machine that has none.
    if is_loopback(url) && url.scheme() == "http" { client.tls_certs_only([]) } else { client }
}

/// How long a server asks its client to wait, in seconds or until a date. OpenAI and Anthropic also give milliseconds.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name: &str| Some(headers.get(name)?.to_str().ok()?.trim());
    let in_units = |name, unit_in_seconds: f64| {
        let count: f64 = text(name)?.parse().ok()?;
        Duration::try_from_secs_f64(count * unit_in_seconds).ok()
    };
    let until_date = || {
        let date = httpdate::parse_http_date(text("retry-after")?).ok()?;
        Some(date.duration_since(SystemTime::now()).unwrap_or_default())
    };
    in_units("retry-after-ms", 0.001).or_else(|| in_units("retry-after", 1.0)).or_else(until_date)
}

/// A reply's body, or `None` if it has more than `most` bytes.
///
/// # Errors
/// If the connection fails before the body ends.
pub async fn body_up_to(mut response: Response, most: usize) -> reqwest::Result<Option<Vec<u8>>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > most {
            return Ok(None);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Some(body))
}
