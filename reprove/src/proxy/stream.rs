//! Relays a streamed reply as it arrives, and holds back its end until the call is committed.

use std::{io, time::Duration};

use axum::{body::Body, http::HeaderMap};
use bytes::Bytes;
use futures::{StreamExt, stream};
use reprove_protocol::{Api, MAX_ARTIFACT_BYTES};
use tokio::sync::mpsc::{self, Sender};

use super::{
    Refusal,
    keeper::Ending,
    loss::{Cause, Loss},
    relay::Relay,
};
use crate::{
    compression::BodyChunks,
    llm::{StreamProgress, is_document},
};

/// How long a client that has stopped reading may hold up the last bytes once the proxy has to stop, and how long
/// an upstream may keep a stream open after its last event.
const LAST_CHANCE: Duration = Duration::from_secs(1);

/// The body that passes `reply` on to the client. A task of its own reads `reply` and has `ending` keep it.
pub(super) fn relay(relay: Relay, api: Api, ending: Box<dyn Ending>, headers: HeaderMap, reply: BodyChunks) -> Body {
    let (client, mut receiver) = mpsc::channel(16);
    let tasks = relay.gateway().tasks.clone();
    tasks.spawn(StreamCopier { relay, api, client, output: Vec::new(), sent: 0 }.run(ending, headers, reply));
    Body::from_stream(stream::poll_fn(move |context| receiver.poll_recv(context)))
}

/// Copies one stream from the upstream to the client, and keeps the stream's bytes for the commitment.
struct StreamCopier {
    relay: Relay,
    api: Api,
    client: Sender<io::Result<Bytes>>,
    /// All that the upstream has sent.
    output: Vec<u8>,
    /// How many bytes of `output` the client has been given.
    sent: usize,
}

impl StreamCopier {
    async fn run(mut self, ending: Box<dyn Ending>, headers: HeaderMap, reply: BodyChunks) {
        let relay = self.relay.clone();
        let out_of_time = &relay.gateway().out_of_time;
        let cut = out_of_time.run_until_cancelled(self.follow(reply)).await;
        let cut = cut.unwrap_or_else(|| Some(Cause::Stopped.with("the time to drain ran out")));
        let output = Bytes::from(std::mem::take(&mut self.output));
        // A stream that was cut off after its answer, say before its usage, is still committed.
        let outcome = match cut {
            Some(cut) if cut.cause == Cause::TooLarge => Ok(Err(cut)),
            _ => relay.keep(ending, headers, output.clone()).await.map(|kept| kept.map_err(|loss| cut.unwrap_or(loss))),
        };
        let held_back = output.slice(self.sent..);
        let ending = match outcome {
            Ok(Ok(_)) => vec![Ok(held_back)],
            Ok(Err(loss)) => self.lose(&loss, held_back).await,
            Err(refusal) => {
                let _ = Cause::NotCommitted.with(refusal.message()).count(&relay.keeper).await;
                vec![Ok(self.error_event(&refusal))]
            }
        };
        for part in ending {
            tokio::select! {
                _ = self.client.send(part) => {}
                () = async { out_of_time.cancelled().await; tokio::time::sleep(LAST_CHANCE).await } => return,
            }
        }
    }

    /// Reads the stream to its end, or gives the reason why it was cut off.
    ///
    /// Each whole event goes to the client at once, until an event completes the answer. That event and all later ones
    /// wait for the commit, so that a client which stops at the finish reason never sees an end that could be lost.
    async fn follow(&mut self, mut reply: BodyChunks) -> Option<Loss> {
        let mut progress = StreamProgress::new(self.api);
        let mut is_holding_back = false;
        while !progress.has_ended() {
            let chunk = tokio::select! {
                // A stream that has ended by itself was not cut off, so `?` returns "no loss".
                chunk = reply.next() => chunk?,
                // Dropping the reply tells the model to stop.
                () = self.client.closed(), if !is_holding_back => {
                    return Some(Cause::Abandoned.with(format!("after {} bytes", self.sent)));
                }
            };
            let chunk = match chunk {
                Ok(chunk) if self.output.len() + chunk.len() <= MAX_ARTIFACT_BYTES => chunk,
                Ok(_) => return Some(Cause::TooLarge.with("over 64 MiB")),
                Err(error) => return Some(Cause::BrokeOff.with(error)),
            };
            let mut ready = self.sent;
            for line in chunk.split_inclusive(|byte| matches!(byte, b'\n' | b'\r')) {
                self.output.extend_from_slice(line);
                progress.read(line);
                is_holding_back = progress.looks_complete();
                if progress.is_between_events() && !is_holding_back {
                    ready = self.output.len();
                }
            }
            // A server that does not stream may still give its one document the `Content-Type` of a stream.
            if ready > self.sent && !is_document(&self.output) {
                let _ = self.client.send(Ok(Bytes::copy_from_slice(&self.output[self.sent..ready]))).await;
                self.sent = ready;
            }
        }
        if self.relay.gateway().reads_streams_to_the_end {
            drop(tokio::time::timeout(LAST_CHANCE, self.read_the_rest(reply)).await);
        }
        None
    }

    /// Reads what the upstream sends after a stream's last event.
    async fn read_the_rest(&mut self, mut reply: BodyChunks) {
        while let Some(Ok(chunk)) = reply.next().await
            && self.output.len() + chunk.len() <= MAX_ARTIFACT_BYTES
        {
            self.output.extend_from_slice(&chunk);
        }
    }

    /// Counts a stream that is not recorded, and gives what the client gets as its end.
    async fn lose(&self, loss: &Loss, held_back: Bytes) -> Vec<io::Result<Bytes>> {
        if let Err(refusal) = loss.count(&self.relay.keeper).await {
            return vec![Ok(self.error_event(&refusal))];
        }
        match loss.cause {
            // A client must not take a stream that broke off for one that ended.
            Cause::BrokeOff | Cause::Stopped if self.relay.is_strict => vec![Err(io::Error::other(loss.to_string()))],
            Cause::BrokeOff | Cause::Stopped => vec![Ok(held_back), Err(io::Error::other(loss.to_string()))],
            Cause::TooLarge => vec![Ok(self.error_event(&loss.refusal()))],
            _ if self.relay.is_strict => vec![Ok(self.error_event(&loss.refusal()))],
            _ => vec![Ok(held_back)],
        }
    }

    /// `refusal` as a server-sent event. The event has no name for Gemini, whose clients know no named events.
    fn error_event(&self, refusal: &Refusal) -> Bytes {
        let name = if self.api == Api::Gemini { "" } else { "event: error\n" };
        format!("{name}data: {}\n\n", refusal.to_json()).into()
    }
}
