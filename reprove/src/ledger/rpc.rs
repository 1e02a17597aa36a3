//! One JSON-RPC request, repeated for as long as waiting may help.
//!
//! alloy's transport is not used: it reads a reply of any size, and drops the HTTP status of a JSON-RPC error.

use std::time::{Duration, Instant};

use alloy::rpc::json_rpc::{Id, Request, Response, ResponsePayload, RpcRecv, RpcSend};

use super::{LedgerError, Node};
use crate::{http, redact};

const MOST_REPLY_BYTES: usize = 64 << 20;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// How often a request is repeated when nothing says that a longer wait would help.
const QUICK_RETRIES: u32 = 4;

impl Node {
    /// Makes any JSON-RPC request. The request is repeated for a few seconds while the node is out of reach, and for
    /// longer while the node limits requests, as the node's `Retry-After` says.
    ///
    /// # Errors
    /// The last try's error, if no try succeeds.
    pub async fn request<P: RpcSend, R: RpcRecv>(&self, method: &'static str, params: P) -> Result<R, LedgerError> {
        let request = Request::new(method, Id::Number(1), params);
        let started = Instant::now();
        let mut retries = 0;
        loop {
            let mut retry_after = None;
            let error = match self.send(&request, &mut retry_after).await {
                Err(error) if error.is_transient() => error,
                outcome => return outcome,
            };
            let backoff = LONGEST_PAUSE.min(FIRST_PAUSE * (1 << retries.min(10))).mul_f64(rand::random_range(1.0..2.0));
            let pause = retry_after.map_or(backoff, |asked| asked.saturating_add(backoff.min(FIRST_PAUSE * 2)));
            // Nodes give the code for throttling to a search of logs that is too wide as well, and no wait cures that.
            let is_throttled = matches!(error, LedgerError::Throttled { .. }) && method != "eth_getLogs";
            let goes_on = match retry_after {
                None if retries < QUICK_RETRIES => true,
                None if !is_throttled => false,
                _ => started.elapsed().saturating_add(pause) <= self.patience,
            };
            if !goes_on {
                return Err(error);
            }
            tokio::time::sleep(pause).await;
            retries += 1;
        }
    }

    /// Sends `request` once, and sets `retry_after` from the reply's `Retry-After` header.
    async fn send<P: RpcSend, R: RpcRecv>(
        &self,
        request: &Request<P>,
        retry_after: &mut Option<Duration>,
    ) -> Result<R, LedgerError> {
        let unreachable =
            |error| LedgerError::Unreachable { endpoint: self.endpoint.clone(), cause: redact::root_cause(&error) };
        let response = self.client.post(self.url.clone()).json(request).send().await.map_err(unreachable)?;
        let status = response.status().as_u16();
        *retry_after = http::retry_after(response.headers());
        let body = http::body_up_to(response, MOST_REPLY_BYTES).await.map_err(unreachable)?;
        let body = body.ok_or_else(|| self.refused(format!("its reply is over {} MiB", MOST_REPLY_BYTES >> 20)))?;
        let error = match serde_json::from_slice::<Response>(&body).map(|response| response.payload) {
            Ok(ResponsePayload::Success(result)) => {
                return serde_json::from_str(result.get()).map_err(|error| {
                    let cause = redact::excerpt(&error.to_string());
                    self.refused(format!("its answer to {} is malformed: {cause}", request.meta.method))
                });
            }
            Ok(ResponsePayload::Failure(error)) => Some(error),
            Err(_) => None,
        };
        Err(match LedgerError::from_reply(&self.endpoint, status, error, &body) {
            LedgerError::Refused { endpoint, message } if retry_after.is_some() => {
                LedgerError::Throttled { endpoint, message }
            }
            error => error,
        })
    }
}
