//! A web server that answers GET, and PUT if it is published to.

use std::{sync::Arc, time::Duration};

use backon::{ExponentialBuilder, Retryable};
use data_encoding::BASE64;
use futures::{StreamExt, TryStreamExt};
use object_store::{ClientOptions, ObjectStore, http::HttpBuilder};
use percent_encoding::percent_decode_str;
use reqwest::{
    StatusCode,
    header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue},
    redirect,
};
use url::Url;

use super::connector::{Connector, UPLOAD_TIMEOUT, few_retries};
use crate::{
    http, redact,
    store::{Chunks, Miss},
};

/// A `Retry-After` is waited out only if it is shorter than this. The fetch's own deadline bounds the wait too.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Reads files from a web server. `object_store` is not used for this, since it refuses a reply with no
/// `Content-Length`, which is what a compressing mirror sends.
#[derive(Clone, Debug)]
pub(in crate::store) struct HttpReader {
    client: reqwest::Client,
    url: Url,
}

/// One failed try at fetching a file.
struct FailedGet {
    error: reqwest::Error,
    /// The pause that the server asked for.
    retry_after: Option<Duration>,
}

impl FailedGet {
    fn is_worth_retrying(&self) -> bool {
        let is_transient = self.error.status().is_none_or(|status| status.is_server_error() || status == 429);
        is_transient && self.retry_after.is_none_or(|pause| pause < LONGEST_PAUSE)
    }

    /// Whether the store itself said that it has no file `name`. A mirror's redirect keeps the file's name in the URL,
    /// and a sign-on gate's does not.
    fn shows_absence_of(&self, name: &str) -> bool {
        matches!(self.error.status(), Some(StatusCode::NOT_FOUND | StatusCode::GONE))
            && self.error.url().is_none_or(|url| url.path().ends_with(name))
    }
}

impl HttpReader {
    pub(super) async fn stream(&self, name: &str) -> Result<Chunks, Miss> {
        let url = http::join(&self.url, name);
        let get = || async {
            let sent = self.client.get(url.clone()).send().await;
            let response = sent.map_err(|error| FailedGet { error, retry_after: None })?;
            let retry_after = http::retry_after(response.headers());
            response.error_for_status().map_err(|error| FailedGet { error, retry_after })
        };
        let backoff = ExponentialBuilder::new().with_min_delay(Duration::from_millis(100)).with_jitter();
        let tries = get
            .retry(backoff)
            .when(FailedGet::is_worth_retrying)
            .adjust(|failed, pause| Some(pause?.max(failed.retry_after.unwrap_or_default())));
        match tries.await {
            Ok(response) => Ok(response.bytes_stream().map_err(|error| Miss::failed(&error)).boxed()),
            Err(failed) if failed.shows_absence_of(name) => Err(Miss::Absent),
            Err(failed) => Err(Miss::failed(&failed.error)),
        }
    }

    /// Whether something in front of the store answers for `name`, such as a sign-on gate or a firewall's challenge.
    pub(super) async fn is_behind_a_gate(&self, name: &str) -> bool {
        let response = self.client.get(http::join(&self.url, name)).timeout(LONGEST_PAUSE).send().await;
        response.ok().is_none_or(|response| {
            let is_a_page =
                response.headers().get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/html"));
            is_a_page || response.status() != StatusCode::OK || !response.url().path().ends_with(name)
        })
    }
}

/// Makes the writer and the reader for the server at `url`. A user and password in the URL become basic authentication.
pub(super) fn open(url: &Url) -> Result<(Arc<dyn ObjectStore>, HttpReader), String> {
    let mut headers = HeaderMap::new();
    if !url.username().is_empty() || url.password().is_some() {
        let pair: Vec<u8> =
            percent_decode_str(&format!("{}:{}", url.username(), url.password().unwrap_or_default())).collect();
        let mut value =
            HeaderValue::try_from(format!("Basic {}", BASE64.encode(&pair))).map_err(|error| error.to_string())?;
        value.set_sensitive(true);
        headers.insert(AUTHORIZATION, value);
    }
    if url.query().is_some() {
        return Err("its URL has a query, which errors would repeat; use user:password@ for credentials".to_owned());
    }
    let url = Url::parse(&redact::without_credentials(url)).map_err(|error| error.to_string())?;
    // reqwest drops the credentials at a redirect to another host.
    let client = http::client_for(&url).redirect(redirect::Policy::limited(5)).default_headers(headers.clone());
    let reader = HttpReader { client: client.build().map_err(|error| redact::root_cause(&error))?, url };
    let options = ClientOptions::new().with_allow_http(true).with_timeout(UPLOAD_TIMEOUT);
    let builder = HttpBuilder::new().with_url(reader.url.as_str().trim_end_matches('/')).with_client_options(options);
    let writer = builder
        .with_retry(few_retries())
        .with_http_connector(Connector { headers })
        .build()
        .map_err(|error| error.to_string())?;
    Ok((Arc::new(writer), reader))
}
