//! The HTTP client that `object_store` is given. It differs from that crate's own client in two ways.
//!
//! First, a write follows no redirect. A sign-on gate redirects a `PUT` to its login page, and that page's 200 would
//! pass for a stored file.
//!
//! Second, only the start of an error's body is read. `object_store` would read the whole body, into a buffer of
//! whatever size a hostile mirror announces.

use std::time::Duration;

use async_trait::async_trait;
use futures::StreamExt;
use object_store::{
    ClientConfigKey, ClientOptions, RetryConfig,
    client::{
        HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
    },
};
use reqwest::{Client, Method, Proxy, StatusCode, header::HeaderMap, redirect};

/// How long an upload may take. `object_store`'s default of 30 seconds is too short for the largest artifact on a slow
/// link.
pub(super) const UPLOAD_TIMEOUT: Duration = Duration::from_secs(600);

/// Why a server did not store a file.
#[derive(Debug, thiserror::Error)]
pub(super) enum NotStored {
    #[error("it answered a write with a redirect (HTTP {0}), so nothing was changed; check its URL and credentials")]
    Redirected(u16),
    #[error("it takes no file this large (HTTP {0})")]
    TooLarge(u16),
}

#[derive(Debug, Default)]
pub(super) struct Connector {
    /// The headers that are sent with every write.
    pub(super) headers: HeaderMap,
}

#[derive(Debug)]
struct Service {
    reader: HttpClient,
    writer: HttpClient,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let writer = self
            .writer(options)
            .map_err(|error| object_store::Error::Generic { store: "HTTP", source: error.into() })?;
        Ok(HttpClient::new(Service {
            reader: ReqwestConnector::default().connect(options)?,
            writer: HttpClient::new(writer),
        }))
    }
}

impl Connector {
    fn writer(&self, options: &ClientOptions) -> reqwest::Result<Client> {
        let accepts_invalid_certificates =
            options.get_config_value(&ClientConfigKey::AllowInvalidCertificates).is_some_and(|value| value == "true");
        let mut client = Client::builder().redirect(redirect::Policy::none()).default_headers(self.headers.clone());
        if let Some(url) = options.get_config_value(&ClientConfigKey::ProxyUrl) {
            client = client.proxy(Proxy::all(url)?);
        }
        let client = client
            .user_agent(concat!("reprove/", env!("CARGO_PKG_VERSION")))
            .tls_danger_accept_invalid_certs(accepts_invalid_certificates);
        client.connect_timeout(Duration::from_secs(10)).timeout(UPLOAD_TIMEOUT).http1_only().build()
    }
}

#[async_trait]
impl HttpService for Service {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let is_a_write = matches!(*request.method(), Method::PUT | Method::DELETE) || request.method() == "MKCOL";
        let client = if is_a_write { &self.writer } else { &self.reader };
        let (head, body) = client.execute(request).await?.into_parts();
        if head.status.is_success() {
            return Ok(HttpResponse::from_parts(head, body));
        }
        let start = body.bytes_stream().next().await.and_then(Result::ok).unwrap_or_default();
        let is_too_large =
            head.status == StatusCode::PAYLOAD_TOO_LARGE || String::from_utf8_lossy(&start).contains("EntityTooLarge");
        let not_stored = |cause| Err(HttpError::new(HttpErrorKind::Unknown, cause));
        match head.status.as_u16() {
            status @ 300..400 if is_a_write => not_stored(NotStored::Redirected(status)),
            status if is_a_write && is_too_large => not_stored(NotStored::TooLarge(status)),
            _ => Ok(HttpResponse::from_parts(head, start.into())),
        }
    }
}

/// Retries for at most 15 seconds, where `object_store`'s default is three minutes. A challenger has other stores to
/// try, and a sync that fails can be run again.
pub(super) fn few_retries() -> RetryConfig {
    RetryConfig { max_retries: 3, retry_timeout: Duration::from_secs(15), ..RetryConfig::default() }
}
