//! A client of a witness. It trusts only the signed parts of a reply.

use std::{fmt, time::Duration};

use backon::{ConstantBuilder, Retryable};
use reprove_protocol::{Address, CommitmentId, Countersignature, Domain, SignedCommitment};
use reqwest::{RequestBuilder, StatusCode};
use serde::de::DeserializeOwned;
use url::Url;

use super::wire::{self, Commitments, Countersignatures, ErrorReply, RecorderHead};
use crate::{http, ledger::Head, redact};

const TIMEOUT: Duration = Duration::from_secs(15);

/// Why a request to a witness failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum ClientError {
    #[error("a witness's location must be an http:// or https:// URL")]
    BadUrl,
    #[error("the witness at {witness} is limiting requests")]
    Throttled { witness: String },
    #[error("the witness at {witness} holds {} at sequence {}, which these commitments do not follow", head.id, head.sequence)]
    Behind { witness: String, head: Head },
    #[error("the witness at {witness}: {cause}")]
    Failed { witness: String, cause: String },
}

/// A client of the witness at one URL. Its `Display` output is the URL without any credential.
#[derive(Clone, Debug)]
pub struct Client {
    url: Url,
    client: reqwest::Client,
}

impl Client {
    /// Makes a client of the witness at `url`. Nothing is sent yet.
    ///
    /// # Errors
    /// If `url` is not an HTTP URL.
    pub fn new(url: &str) -> Result<Self, ClientError> {
        let url = http::parse_url(url).ok_or(ClientError::BadUrl)?;
        let failed = |error| ClientError::Failed { witness: redact::origin(&url), cause: redact::root_cause(&error) };
        Ok(Self { client: http::client_for(&url).timeout(TIMEOUT).build().map_err(failed)?, url })
    }

    /// Asks the witness to add `commitments`, in order, to their recorder's chain. Returns its countersignature of
    /// each.
    ///
    /// # Errors
    /// If the witness cannot be reached, refuses, or answers with anything but a valid countersignature of each
    /// commitment.
    pub async fn countersign(
        &self,
        commitments: &[SignedCommitment],
        domain: &Domain,
    ) -> Result<Vec<Countersignature>, ClientError> {
        let body = Commitments { commitments: commitments.to_vec() };
        let request = || self.client.post(http::join(&self.url, "v1/countersign")).json(&body);
        let Countersignatures { countersignatures: given } = self.send(request).await?;
        let is_right =
            |(given, signed): (&Countersignature, &SignedCommitment)| given.is_for(&signed.commitment, domain);
        if given.len() != commitments.len() || !given.iter().zip(commitments).all(is_right) {
            return Err(self.failed("its signatures are not for these commitments"));
        }
        Ok(given)
    }

    /// A page of the commitments that the witness holds after `id`. Each is checked to be signed by `recorder` and
    /// linked to the one before.
    pub(crate) async fn successors(
        &self,
        recorder: Address,
        id: CommitmentId,
        domain: &Domain,
    ) -> Result<Vec<SignedCommitment>, ClientError> {
        let url = http::join(&self.url, &format!("v1/recorders/{recorder}/after/{id}"));
        let Commitments { commitments } = self.send(|| self.client.get(url.clone())).await?;
        let mut previous = id;
        for signed in &commitments {
            let commitment = &signed.commitment;
            if commitment.recorder != recorder || commitment.predecessor != previous || !signed.is_authentic(domain) {
                return Err(self.failed("it sent commitments that the recorder did not sign in that order"));
            }
            previous = commitment.id(domain);
        }
        Ok(commitments)
    }

    /// A page of the heads that the witness claims to hold, for the recorders whose addresses sort after `after`.
    pub(super) async fn heads(&self, after: Address) -> Result<Vec<RecorderHead>, ClientError> {
        let request = || self.client.get(http::join(&self.url, "v1/heads")).query(&[("after", after.to_string())]);
        Ok(self.send::<wire::HeadsPage>(request).await?.heads)
    }

    /// Sends a request and parses the reply. It retries a few times while the witness is limiting requests.
    async fn send<T: DeserializeOwned>(&self, request: impl Fn() -> RequestBuilder) -> Result<T, ClientError> {
        let attempt = || async {
            let unreachable = |error: reqwest::Error| self.failed(redact::root_cause(&error));
            let response = request().send().await.map_err(unreachable)?;
            let status = response.status();
            let body = http::body_up_to(response, wire::MOST_BYTES).await.map_err(unreachable)?.unwrap_or_default();
            if status.is_success() {
                return serde_json::from_slice(&body).map_err(|_| self.failed("its reply is not a witness's"));
            }
            if status == StatusCode::TOO_MANY_REQUESTS {
                return Err(ClientError::Throttled { witness: self.to_string() });
            }
            Err(match serde_json::from_slice(&body).unwrap_or_default() {
                ErrorReply { head: Some(head), .. } => ClientError::Behind { witness: self.to_string(), head },
                ErrorReply { error, .. } => {
                    self.failed(format!("HTTP {} {}", status.as_u16(), redact::excerpt(&error)))
                }
            })
        };
        let backoff = ConstantBuilder::new().with_delay(Duration::from_millis(500)).with_max_times(6).with_jitter();
        attempt.retry(backoff).when(|error| matches!(error, ClientError::Throttled { .. })).await
    }

    fn failed(&self, cause: impl ToString) -> ClientError {
        ClientError::Failed { witness: self.to_string(), cause: cause.to_string() }
    }
}

impl fmt::Display for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&redact::without_credentials(&self.url))
    }
}
