//! Decompresses the body of a request or a reply piece by piece, so that a size limit applies to the decompressed body.

use std::{error::Error, io};

#[cfg(feature = "proxy")]
use async_compression::tokio::bufread::{BrotliDecoder, ZstdDecoder};
use async_compression::tokio::bufread::{GzipDecoder, ZlibDecoder};
use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt, stream::BoxStream};
use reqwest::header::{CONTENT_ENCODING, HeaderMap};
use tokio_util::io::{ReaderStream, StreamReader};

use crate::redact;

/// The encodings that this build can read, for error messages. The proxy must read whatever its client and the API
/// agree on. Reprove's own client asks for no compression, so a build without the proxy needs fewer.
const READABLE: &str = if cfg!(feature = "proxy") { "gzip, deflate, br and zstd" } else { "gzip and deflate" };

/// An HTTP body, as a stream of the pieces in which it arrives.
pub(crate) type BodyChunks = BoxStream<'static, io::Result<Bytes>>;

/// A body is compressed in a way that is not one of [`Encoding`].
#[derive(Debug, thiserror::Error)]
#[error("the content encoding {0:?} cannot be read; {READABLE} can")]
pub(crate) struct UnknownEncoding(String);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encoding {
    Identity,
    Gzip,
    Deflate,
    #[cfg(feature = "proxy")]
    Brotli,
    #[cfg(feature = "proxy")]
    Zstd,
}

impl Encoding {
    /// The encoding that a message's headers name.
    pub(crate) fn of(headers: &HeaderMap) -> Result<Self, UnknownEncoding> {
        let values = headers.get_all(CONTENT_ENCODING).iter();
        let names: Vec<_> =
            values.map(|value| String::from_utf8_lossy(value.as_bytes()).trim().to_lowercase()).collect();
        match &*names.join(", ") {
            // A few servers put the character set here by mistake.
            "" | "identity" | "utf-8" => Ok(Self::Identity),
            "gzip" | "x-gzip" => Ok(Self::Gzip),
            "deflate" => Ok(Self::Deflate),
            #[cfg(feature = "proxy")]
            "br" => Ok(Self::Brotli),
            #[cfg(feature = "proxy")]
            "zstd" => Ok(Self::Zstd),
            other => Err(UnknownEncoding(redact::excerpt(other))),
        }
    }

    /// Decompresses `body` as it arrives.
    pub(crate) fn decode<E>(self, body: impl Stream<Item = Result<Bytes, E>> + Send + 'static) -> BodyChunks
    where
        E: Error + 'static,
    {
        let body = body.map_err(|error| io::Error::other(redact::root_cause(&error)));
        match self {
            Self::Identity => body.boxed(),
            Self::Gzip => {
                let mut decoder = GzipDecoder::new(StreamReader::new(body));
                decoder.multiple_members(true);
                ReaderStream::new(decoder).boxed()
            }
            Self::Deflate => ReaderStream::new(ZlibDecoder::new(StreamReader::new(body))).boxed(),
            #[cfg(feature = "proxy")]
            Self::Brotli => ReaderStream::new(BrotliDecoder::new(StreamReader::new(body))).boxed(),
            #[cfg(feature = "proxy")]
            Self::Zstd => {
                let mut decoder = ZstdDecoder::new(StreamReader::new(body));
                decoder.multiple_members(true);
                ReaderStream::new(decoder).boxed()
            }
        }
    }
}

/// The whole of `body`, or `None` if it has more than `max_bytes` bytes.
pub(crate) async fn collect(mut body: BodyChunks, max_bytes: usize) -> io::Result<Option<Vec<u8>>> {
    let mut whole = Vec::new();
    while let Some(chunk) = body.try_next().await? {
        if whole.len() + chunk.len() > max_bytes {
            return Ok(None);
        }
        whole.extend_from_slice(&chunk);
    }
    Ok(Some(whole))
}
