//! Passes a request to the upstream, and its reply's head back.

use std::time::Duration;

use axum::{
    body::Body,
    http::{HeaderMap, Response, StatusCode, Uri, header, request::Parts},
};
use bytes::Bytes;
use reprove_protocol::Digest;
use reqwest::Client;
use url::Url;

use super::Refusal;
use crate::{http, redact};

/// The headers that describe one connection and not the message, and so are not passed on.
const HOP_BY_HOP: [&str; 9] = [
    "connection",
    "content-length",
    "expect",
    "keep-alive",
    "proxy-authorization",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

#[derive(Clone)]
pub(super) struct Upstream {
    url: Url,
    client: Client,
}

/// The upstream gave no reply.
pub(super) struct NoReply {
    /// Whether the request is known not to have reached a model.
    pub(super) was_never_sent: bool,
    pub(super) refusal: Refusal,
}

impl From<NoReply> for Refusal {
    fn from(failure: NoReply) -> Self {
        failure.refusal
    }
}

impl Upstream {
    pub(super) fn new(url: &str) -> Option<Self> {
        let url = http::parse_url(url)?;
        Some(Self { client: http::client_for(&url).build().ok()?, url })
    }

    pub(super) fn origin(&self) -> String {
        redact::origin(&self.url)
    }

    /// A digest that tells this upstream from any other. The query is left out, since a key in it may be replaced.
    pub(super) fn digest(&self) -> Digest {
        let root = Uri::from_static("/v1/");
        Digest::of(format!("{}{}", self.origin(), self.target(&root).path()).as_bytes())
    }

    /// How many parameters the upstream's own URL has in its query.
    pub(super) fn parameters(&self) -> usize {
        self.url.query_pairs().count()
    }

    /// Fetches `path`, which may have a query, with `credential` as the `Authorization`. The error names no URL.
    pub(super) async fn get(
        &self,
        path: &str,
        credential: Option<header::HeaderValue>,
    ) -> Result<reqwest::Response, String> {
        let uri: Uri = path.parse().map_err(|_| "the receipt's id is too long for a URL")?;
        let headers = HeaderMap::from_iter(credential.map(|credential| (header::AUTHORIZATION, credential)));
        let request = self.client.get(self.target(&uri)).headers(headers).timeout(Duration::from_secs(30));
        request.send().await.map_err(|error| self.unreachable(&error))
    }

    fn unreachable(&self, error: &reqwest::Error) -> String {
        format!("cannot reach {}: {}", self.origin(), redact::root_cause(error))
    }

    /// Passes a client's request on, with `own_headers` of Reprove's added.
    pub(super) async fn send(
        &self,
        head: Parts,
        own_headers: HeaderMap,
        body: Bytes,
    ) -> Result<reqwest::Response, NoReply> {
        let mut headers = end_to_end(&head.headers);
        headers.extend(own_headers);
        headers.remove(header::HOST);
        // What is committed must be what the client reads.
        headers.insert(header::ACCEPT_ENCODING, header::HeaderValue::from_static("identity"));
        let target = self.target(&head.uri);
        let reply = self.client.request(head.method, target.clone()).headers(headers).body(body).send().await;
        let reply = reply.map_err(|error| NoReply {
            was_never_sent: error.is_connect(),
            refusal: Refusal::new(StatusCode::BAD_GATEWAY, self.unreachable(&error)),
        })?;
        if reply.status() == StatusCode::NOT_FOUND {
            // The upstream's own path may hold a key, so only its version is shown.
            let added = target.path().strip_prefix(self.url.path().trim_end_matches('/')).unwrap_or_default();
            let version = version_of(&self.url).map(|version| format!("/{version}")).unwrap_or_default();
            tracing::warn!("the upstream answered 404 for a path that ends in {}", redact::excerpt(&(version + added)));
        }
        Ok(reply)
    }

    /// The upstream URL for a client's `uri`. Clients differ on whether a version such as `/v1` belongs to the base
    /// URL. So the version may be in the upstream's URL, in `uri` or in both, and the upstream's version wins.
    pub(super) fn target(&self, uri: &Uri) -> Url {
        let path = uri.path().trim_start_matches('/');
        let unversioned =
            path.split_once('/').filter(|(first, _)| is_version(first) && version_of(&self.url).is_some());
        let mut url = http::join(&self.url, unversioned.map_or(path, |(_, rest)| rest));
        let queries: Vec<&str> = self.url.query().into_iter().chain(uri.query()).collect();
        url.set_query(Some(queries.join("&")).filter(|query| !query.is_empty()).as_deref());
        url
    }
}

/// Whether a path segment is a version, such as `v1`, `v4` or `v1beta`.
fn is_version(segment: &str) -> bool {
    segment.strip_prefix('v').is_some_and(|rest| rest.starts_with(|first: char| first.is_ascii_digit()))
}

/// The version at the end of a base URL. Gemini's API for OpenAI's clients ends in `/v1beta/openai`, and both segments
/// then count as the version.
fn version_of(base: &Url) -> Option<String> {
    let path = base.path().trim_end_matches('/');
    let (rest, suffix) = path.strip_suffix("/openai").map_or((path, ""), |rest| (rest, "/openai"));
    rest.rsplit('/').next().filter(|last| is_version(last)).map(|version| format!("{version}{suffix}"))
}

/// The status and end-to-end headers of the upstream's reply, as a response with no body.
pub(super) fn head_of(reply: &reqwest::Response) -> Response<()> {
    let mut response = Response::new(());
    *response.status_mut() = reply.status();
    *response.headers_mut() = end_to_end(reply.headers());
    response
}

/// The upstream's reply, passed on as it arrives.
pub(super) fn untouched(reply: reqwest::Response) -> Response<Body> {
    head_of(&reply).map(|()| Body::from_stream(reply.bytes_stream()))
}

/// The origin that `reply` redirects the client to, if the proxy will then miss the answer. Only after a relative 307
/// or 308 does the client post the same call to the proxy again. After any other redirect the client fetches the answer
/// with a `GET`, or from another server.
pub(super) fn redirects_to(reply: &reqwest::Response) -> Option<String> {
    let location = reply.headers().get(header::LOCATION).filter(|_| reply.status().is_redirection())?.to_str().ok()?;
    let is_relative = !location.starts_with("//") && Url::parse(location).is_err();
    let comes_back =
        is_relative && matches!(reply.status(), StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT);
    reply.url().join(location).ok().filter(|_| !comes_back).map(|url| redact::origin(&url))
}

/// `headers` without the hop-by-hop headers and the proxy's own.
fn end_to_end(headers: &HeaderMap) -> HeaderMap {
    let is_passed_on = |name: &str| !HOP_BY_HOP.contains(&name) && !name.starts_with("x-reprove-");
    headers
        .iter()
        .filter(|(name, _)| is_passed_on(name.as_str()))
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_version_may_be_in_either_base_url() {
        let target = |upstream: &str, path| {
            Upstream::new(upstream).unwrap().target(&format!("{path}?b=2").parse().unwrap()).to_string()
        };
        for (upstream, path) in
            [("http://[::1]", "/v1/messages"), ("http://[::1]/v1/", "/v1/messages"), ("http://[::1]/v1", "/messages")]
        {
            assert_eq!(target(upstream, path), "http://[::1]/v1/messages?b=2");
        }
        for base in ["/v1beta/openai", "/api/paas/v4"] {
            assert_eq!(target(&format!("http://[::1]{base}/"), "/v1/chat"), format!("http://[::1]{base}/chat?b=2"));
        }
        assert_eq!(target("http://[::1]/x?a=1", "//other.example/y"), "http://[::1]/x/other.example/y?a=1&b=2");
    }
}
