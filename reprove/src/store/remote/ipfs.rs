//! A store on IPFS. Each artifact is one raw block, so that its CID follows from its digest.

use std::time::Duration;

use bytes::Bytes;
use data_encoding::BASE32_NOPAD;
use futures::{StreamExt, TryStreamExt};
use reprove_protocol::Digest;
use reqwest::{
    Client, Response, StatusCode,
    header::ACCEPT,
    multipart::{Form, Part},
    redirect,
};
use serde_json::Value;
use url::Url;

use crate::{
    http, redact,
    store::{Chunks, KINDS, MAX_IPFS_BLOCK_BYTES, Miss, Refusal},
};

/// The CID of the raw block with this digest: version 1, codec `raw`, SHA-256, in base32.
pub fn cid(digest: Digest) -> String {
    format!("b{}", BASE32_NOPAD.encode(&[&[0x01, 0x55, 0x12, 0x20], digest.0.as_slice()].concat()).to_lowercase())
}

/// A Kubo node's RPC API, or a gateway.
#[derive(Clone, Debug)]
pub(in crate::store) struct Ipfs {
    pub(super) is_gateway: bool,
    url: Url,
    client: Client,
}

impl Ipfs {
    pub(super) fn new(location: &str) -> Result<Self, String> {
        let (kind, url) = location.split_once('+').unwrap_or_default();
        let is_gateway = kind == "ipfs";
        let url = http::parse_url(url).ok_or(KINDS)?;
        // Public gateways redirect each CID to a subdomain of its own.
        let redirects = if is_gateway { redirect::Policy::limited(3) } else { redirect::Policy::none() };
        let client = http::client_for(&url).redirect(redirects).build().map_err(|error| redact::root_cause(&error))?;
        Ok(Self { is_gateway, url, client })
    }

    /// Stores and pins an artifact. Kubo's defaults come from the node's configuration and do not pin, so the request
    /// sets every option, and the CID in the reply is checked.
    pub(super) async fn put(&self, digest: Digest, artifact: Bytes) -> Result<(), Refusal> {
        if self.is_gateway {
            return Err("a gateway can only be read; publish to kubo+http://HOST:5001".to_owned().into());
        }
        if artifact.len() > MAX_IPFS_BLOCK_BYTES {
            let cause = format!("an artifact of {} bytes is over IPFS's block limit of 1 MiB", artifact.len());
            return Err(Refusal { cause, is_about_size: true });
        }
        let request = self.client.post(http::join(&self.url, "api/v0/block/put")).timeout(Duration::from_secs(120));
        let request = request.query(&[("cid-codec", "raw"), ("mhtype", "sha2-256"), ("pin", "true")]);
        let part = Part::bytes(artifact.to_vec()).file_name(digest.hex()).mime_str("application/octet-stream");
        let form = Form::new().part("file", part.map_err(|error| error.to_string())?);
        let response = request.multipart(form).send().await.map_err(|error| redact::root_cause(&error))?;
        let (status, body) = status_and_excerpt(response).await;
        let stored = serde_json::from_str::<Value>(&body).unwrap_or_default();
        let expected = cid(digest);
        match stored["Key"].as_str() {
            Some(key) if status.is_success() && key == expected => Ok(()),
            Some(key) if status.is_success() => Err(format!("it stored {expected} as {key}").into()),
            _ => Err(Refusal {
                cause: format!("HTTP {}: {body}", status.as_u16()),
                is_about_size: status == StatusCode::PAYLOAD_TOO_LARGE,
            }),
        }
    }

    /// Unpins an artifact and removes it from the node. Another node that has fetched the block keeps its copy.
    pub(super) async fn delete(&self, digest: Digest) -> Result<(), Refusal> {
        let call = |route, options: &'static [(&str, &str)]| async move {
            let request = self.client.post(http::join(&self.url, route)).timeout(Duration::from_secs(120));
            let sent = request.query(&[("arg", cid(digest))]).query(options).send().await;
            Ok::<_, Refusal>(status_and_excerpt(sent.map_err(|error| redact::root_cause(&error))?).await)
        };
        // Unpinning fails if the block is not pinned, and removing it fails if it still is.
        call("api/v0/pin/rm", &[]).await?;
        let (status, body) = call("api/v0/block/rm", &[("force", "true")]).await?;
        let reply = serde_json::from_str::<Value>(&body).unwrap_or_default();
        let is_removed = reply["Hash"].is_string() && reply["Error"].as_str().is_none_or(str::is_empty);
        if status.is_success() && is_removed { Ok(()) } else { Err(format!("HTTP {}: {body}", status.as_u16()).into()) }
    }

    /// Streams an artifact. The caller must set a deadline, since IPFS searches for a missing block forever. It must
    /// also hash the bytes, since an error in mid-stream is reported only in an HTTP trailer.
    pub(super) async fn stream(&self, digest: Digest) -> Result<Chunks, Miss> {
        let request = if self.is_gateway {
            let url = http::join(&self.url, &format!("ipfs/{}", cid(digest)));
            self.client.get(url).query(&[("format", "raw")]).header(ACCEPT, "application/vnd.ipld.raw")
        } else {
            self.client.post(http::join(&self.url, "api/v0/block/get")).query(&[("arg", cid(digest))])
        };
        let response = request.send().await.map_err(|error| Miss::failed(&error))?;
        if response.status().is_success() {
            return Ok(response.bytes_stream().map_err(|error| Miss::failed(&error)).boxed());
        }
        Err(match status_and_excerpt(response).await {
            (StatusCode::NOT_FOUND, _) => Miss::Absent,
            (status, body) => Miss::Failed(format!("HTTP {}: {body}", status.as_u16())),
        })
    }
}

async fn status_and_excerpt(response: Response) -> (StatusCode, String) {
    let status = response.status();
    let body = http::body_up_to(response, 1 << 16).await.ok().flatten().unwrap_or_default();
    (status, redact::excerpt(&String::from_utf8_lossy(&body)))
}
