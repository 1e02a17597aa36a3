//! The stores that `object_store` provides: a folder, S3 and plain HTTP.

use std::{env, error::Error, path::Path, sync::Arc, time::Duration};

use backon::{ExponentialBuilder, Retryable};
use bytes::Bytes;
use data_encoding::BASE64;
use futures::{StreamExt, TryStreamExt};
use object_store::{
    ClientConfigKey, ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig,
    aws::{AmazonS3Builder, AmazonS3ConfigKey},
    http::HttpBuilder,
    local::LocalFileSystem,
    prefix::PrefixStore,
};
use percent_encoding::percent_decode_str;
use reqwest::{
    StatusCode,
    header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue},
    redirect,
};
use url::Url;

use super::{
    Chunks, Miss, Refusal,
    connector::{Connector, NotStored, UPLOAD_TIMEOUT},
};
use crate::{http, redact};

/// The longest `Retry-After` that is waited out. The fetch's own deadline bounds the wait too.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Any of these means that the user has set up a way to sign.
const AWS_CREDENTIALS: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
];

type Opened = Result<Arc<dyn ObjectStore>, String>;

pub(super) fn folder(path: &Path) -> Opened {
    Ok(Arc::new(LocalFileSystem::new_with_prefix(path).map_err(|error| error.to_string())?.with_fsync(true)))
}

/// Without credentials a bucket is read anonymously. The library's default would be to ask the instance metadata
/// service, which outside EC2 is a long wait for nothing.
pub(super) fn s3(url: &Url) -> Opened {
    let bucket = url.host_str().ok_or("it names no bucket")?;
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(bucket)
        .with_retry(briefly())
        .with_http_connector(Connector::default());
    if !AWS_CREDENTIALS.iter().any(|name| env::var_os(name).is_some()) {
        builder = builder.with_skip_signature(true);
    }
    let timeout = humantime::format_duration(UPLOAD_TIMEOUT).to_string();
    let builder = builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), timeout);
    // The endpoint is the user's own setting, so its scheme is their choice.
    let store = builder.with_allow_http(true).build().map_err(|error| error.to_string())?;
    let prefix = object_store::path::Path::from_url_path(url.path()).map_err(|error| error.to_string())?;
    Ok(Arc::new(PrefixStore::new(store, prefix)))
}

/// Reads an HTTP store. The library would refuse a reply with no `Content-Length`, as a compressing mirror sends.
#[derive(Clone, Debug)]
pub(super) struct HttpReader {
    client: reqwest::Client,
    url: Url,
}

impl HttpReader {
    pub(super) async fn stream(&self, name: &str) -> Result<Chunks, Miss> {
        let url = http::join(&self.url, name);
        let get = || async {
            let response = self.client.get(url.clone()).send().await.map_err(|error| (error, None))?;
            let pause = http::retry_after(response.headers());
            response.error_for_status().map_err(|error| (error, pause))
        };
        let may_pass = |(error, pause): &(reqwest::Error, Option<Duration>)| {
            error.status().is_none_or(|status| status.is_server_error() || status == 429)
                && *pause < Some(LONGEST_PAUSE)
        };
        let backoff = ExponentialBuilder::new().with_min_delay(Duration::from_millis(100)).with_jitter();
        let tries =
            get.retry(backoff).when(may_pass).adjust(|(_, asked), pause| Some(pause?.max(asked.unwrap_or_default())));
        match tries.await {
            Ok(response) => Ok(response.bytes_stream().map_err(|error| Miss::failed(&error)).boxed()),
            // A mirror's redirect keeps the file's name, and a sign-on gate's does not.
            Err((error, _))
                if matches!(error.status(), Some(StatusCode::NOT_FOUND | StatusCode::GONE))
                    && error.url().is_none_or(|url| url.path().ends_with(name)) =>
            {
                Err(Miss::Absent)
            }
            Err((error, _)) => Err(Miss::failed(&error)),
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

/// A user and password in the URL become basic authentication.
pub(super) fn http(url: &Url) -> Result<(Arc<dyn ObjectStore>, HttpReader), String> {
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
        .with_retry(briefly())
        .with_http_connector(Connector { headers })
        .build()
        .map_err(|error| error.to_string())?;
    Ok((Arc::new(writer), reader))
}

pub(super) async fn put(objects: &dyn ObjectStore, name: String, bytes: Bytes) -> Result<(), Refusal> {
    let Err(error) = objects.put(&name.into(), bytes.into()).await else { return Ok(()) };
    let mut causes = std::iter::successors(Some::<&(dyn Error + 'static)>(&error), |&error| error.source());
    let is_about_size = causes.any(|cause| matches!(cause.downcast_ref(), Some(NotStored::TooLarge(_))));
    Err(Refusal { cause: redact::excerpt(&redact::root_cause(&error)), is_about_size })
}

pub(super) async fn stream(objects: &dyn ObjectStore, name: String) -> Result<Chunks, Miss> {
    let miss = |error| match error {
        object_store::Error::NotFound { .. } => Miss::Absent,
        other => Miss::failed(&other),
    };
    Ok(objects.get(&name.into()).await.map_err(miss)?.into_stream().map_err(miss).boxed())
}

/// The library would try for three minutes. A challenger has other stores to try, and a sync has its own patience.
fn briefly() -> RetryConfig {
    RetryConfig { max_retries: 3, retry_timeout: Duration::from_secs(15), ..RetryConfig::default() }
}
