//! A bucket on S3, or on a compatible service.

use std::{env, sync::Arc};

use object_store::{
    ClientConfigKey, ObjectStore,
    aws::{AmazonS3Builder, AmazonS3ConfigKey},
    prefix::PrefixStore,
};
use url::Url;

use super::connector::{Connector, UPLOAD_TIMEOUT, few_retries};

/// The environment variables that give AWS credentials. If any is set, requests are signed.
const AWS_CREDENTIALS: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
];

/// Opens the bucket at `s3://BUCKET/PREFIX`. Without credentials the bucket is read anonymously. `object_store`'s
/// default would be to ask the instance metadata service, which outside EC2 is a long wait for nothing.
pub(super) fn open(url: &Url) -> Result<Arc<dyn ObjectStore>, String> {
    let bucket = url.host_str().ok_or("it names no bucket")?;
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(bucket)
        .with_retry(few_retries())
        // Some compatible services lack the request that deletes many objects.
        .with_disable_bulk_delete(true)
        .with_http_connector(Connector::default());
    if !AWS_CREDENTIALS.iter().any(|name| env::var_os(name).is_some()) {
        builder = builder.with_skip_signature(true);
    }
    let timeout = humantime::format_duration(UPLOAD_TIMEOUT).to_string();
    let builder = builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), timeout);
    // Plain HTTP is allowed, since the endpoint is the user's own setting.
    let store = builder.with_allow_http(true).build().map_err(|error| error.to_string())?;
    let prefix = object_store::path::Path::from_url_path(url.path()).map_err(|error| error.to_string())?;
    Ok(Arc::new(PrefixStore::new(store, prefix)))
}
