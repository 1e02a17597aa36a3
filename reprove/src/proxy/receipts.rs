//! Fetches each recorded call's receipt from the upstream, after the client has had its reply.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use axum::http::{HeaderMap, HeaderValue, StatusCode, header::AUTHORIZATION};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reprove_protocol::{Address, CommitmentId, Digest, Ticket};
use serde::{Deserialize, Serialize};
use tokio::{runtime::Handle, sync::Semaphore, task::spawn_blocking};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{Refusal, forward::Upstream, headers};
use crate::{
    clock, http,
    journal::{Awaited, Entry, Journal, JournalError, RECEIPT_PATIENCE},
    key::Key,
    receipt::{self, Kind, Receipt, TicketUse},
    recorder::RecordError,
    redact,
};

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
const FETCHES_AT_ONCE: usize = 4;
/// How long a proxy that stops still waits for receipts. It asks for the rest when it runs again.
const LAST_CHANCE: Duration = Duration::from_secs(3);
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

/// How to ask for one call's receipt, and what the receipt must be for. A journal keeps this, so it holds no credential.
#[derive(Serialize, Deserialize)]
pub(super) struct Lookup {
    kind: Kind,
    id: String,
    model: Option<String>,
    request: Digest,
    reply: Digest,
}

impl Lookup {
    /// `headers` and `reply_id` are the reply's, and tell which convention the upstream follows. `request` and `reply` are
    /// the digests that a verifier will expect.
    pub(super) fn new(
        headers: &HeaderMap,
        reply_id: &str,
        model: Option<String>,
        [request, reply]: [Digest; 2],
    ) -> Self {
        let text = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());
        let (kind, id) = match (text(headers::RECEIPT), text("x-receipt-id")) {
            (Some(id), _) => (Kind::Notary, id),
            (None, Some(id)) => (Kind::Aci, id),
            _ if headers.contains_key("x-aci-version") => (Kind::Aci, reply_id),
            _ => (Kind::Eip191, reply_id),
        };
        Self { kind, id: redact::excerpt(id), model, request, reply }
    }

    fn path(&self) -> String {
        let id = utf8_percent_encode(&self.id, ESCAPED);
        match self.kind {
            Kind::Notary => format!("/v1{}{id}", headers::RECEIPTS_PATH),
            Kind::Aci => format!("/v1/aci/receipts/{id}"),
            Kind::Eip191 => {
                let model = self.model.as_ref().map(|model| format!("&model={}", utf8_percent_encode(model, ESCAPED)));
                format!("/v1/signature/{id}?signing_algo=ecdsa{}", model.unwrap_or_default())
            }
        }
    }
}

/// Why a receipt has not come.
enum Lack {
    /// Another try may bring it.
    SoFar(String),
    ForGood(String),
}

/// Asks one upstream for receipts.
pub(super) struct Collector {
    upstream: Upstream,
    journal: Journal,
    /// The credential for a receipt whose own call's is gone, as after a restart: the user's, or else the latest call's.
    spare_credential: Mutex<Option<HeaderValue>>,
    is_credential_given: bool,
    /// Whether the upstream has said that it is no notary.
    is_no_notary: AtomicBool,
    turns: Semaphore,
    tasks: TaskTracker,
    pub(super) stopped: CancellationToken,
    /// How often each cause has been warned of.
    warned: Mutex<HashMap<String, u64>>,
}

impl Collector {
    pub(super) fn new(upstream: Upstream, journal: Journal, api_key: Option<&str>) -> Self {
        let credential = api_key.and_then(|key| HeaderValue::try_from(format!("Bearer {}", key.trim())).ok());
        Self {
            upstream,
            journal,
            is_credential_given: credential.is_some(),
            spare_credential: Mutex::new(credential),
            is_no_notary: AtomicBool::new(false),
            turns: Semaphore::new(FETCHES_AT_ONCE),
            tasks: TaskTracker::new(),
            stopped: CancellationToken::new(),
            warned: Mutex::default(),
        }
    }

    /// Goes on asking for the receipts that an earlier proxy of this upstream left.
    pub(super) fn resume(self: &Arc<Self>) -> Result<(), JournalError> {
        self.journal.prepare_for_receipts()?;
        for (id, awaited) in self.journal.awaited_receipts(self.upstream.digest())? {
            self.collect(id, awaited, None);
        }
        Ok(())
    }

    /// Waits a moment for the receipts that are still being asked for.
    pub(super) async fn finish(&self) {
        self.tasks.close();
        if tokio::time::timeout(LAST_CHANCE, self.tasks.wait()).await.is_err() {
            tracing::warn!("some receipts have not come yet; the proxy asks for them when it runs again");
        }
    }

    pub(super) fn awaited(&self, lookup: &Lookup) -> Awaited {
        let lookup = serde_json::to_string(lookup).unwrap_or_default();
        Awaited { upstream: self.upstream.digest(), lookup, since: clock::now().as_secs() }
    }

    /// The credential in a call's `headers`, which a provider also wants for the call's receipt.
    pub(super) fn credential_in(&self, headers: &HeaderMap) -> Option<HeaderValue> {
        let as_bearer = |key: &HeaderValue| HeaderValue::from_bytes(&[b"Bearer ", key.as_bytes()].concat()).ok();
        let credential = headers.get(AUTHORIZATION).cloned().or_else(|| as_bearer(headers.get("x-api-key")?))?;
        if !self.is_credential_given {
            *self.spare_credential.lock().unwrap_or_else(PoisonError::into_inner) = Some(credential.clone());
        }
        Some(credential)
    }

    /// The headers by which `recorder` uses `ticket`, if the upstream is a notary. A provider is not told who records. May block.
    pub(super) fn ticket_headers(&self, recorder: &Key, ticket: &Ticket) -> Result<HeaderMap, Refusal> {
        let ask = async || {
            let reply = self.upstream.get(&format!("/v1{}", headers::NOTARY_PATH), None).await?;
            if reply.status().is_server_error() || reply.status() == StatusCode::TOO_MANY_REQUESTS {
                return Err(format!("the upstream answers {} when asked whether it is a notary", reply.status()));
            }
            let body = http::body_up_to(reply, receipt::MOST_BYTES as usize)
                .await
                .map_err(|error| redact::root_cause(&error))?;
            let described: serde_json::Value = serde_json::from_slice(&body.unwrap_or_default()).unwrap_or_default();
            Ok(described["notary"].as_str().and_then(|address| address.parse::<Address>().ok()))
        };
        // A notary may have been started again with another key, so only the answer "no notary" is remembered.
        let notary = if self.is_no_notary.load(Relaxed) { Ok(None) } else { Handle::current().block_on(ask()) };
        let mut for_the_notary = HeaderMap::new();
        match notary.map_err(|cause| Refusal::new(StatusCode::BAD_GATEWAY, cause))? {
            Some(notary) => {
                let value = TicketUse::header(recorder, notary, ticket.id()).map_err(RecordError::from)?;
                headers::add(&mut for_the_notary, headers::TICKET_USE, value);
            }
            None => self.is_no_notary.store(true, Relaxed),
        }
        Ok(for_the_notary)
    }

    /// Asks for the receipt of the commitment `id` until it comes, with longer and longer pauses.
    pub(super) fn collect(self: &Arc<Self>, id: CommitmentId, awaited: Awaited, credential: Option<HeaderValue>) {
        let collector = self.clone();
        let work = async move {
            let mut pause = FIRST_PAUSE;
            while !collector.try_once(id, &awaited, credential.as_ref()).await {
                tokio::time::sleep(pause).await;
                pause = LONGEST_PAUSE.min(pause * 2);
            }
        };
        self.tasks.spawn(self.stopped.clone().run_until_cancelled_owned(work));
    }

    /// Asks for a receipt once, and notes the outcome in the journal. Says whether there is no need to ask again.
    async fn try_once(&self, id: CommitmentId, awaited: &Awaited, credential: Option<&HeaderValue>) -> bool {
        let is_last_try = awaited.since.saturating_add(RECEIPT_PATIENCE) < clock::now().as_secs();
        let fetched = match self.fetch(awaited, credential).await {
            Err(Lack::SoFar(cause)) if is_last_try => Err(Lack::ForGood(cause)),
            fetched => fetched,
        };
        if let Err(Lack::ForGood(cause)) = &fetched {
            self.warn(format!("a call gets no receipt: {cause}"));
        }
        let journal = self.journal.clone();
        let note = move || {
            let Some(entry) = journal.entry(id)?.filter(|entry: &Entry| !entry.is_erased) else { return Ok(true) };
            match fetched {
                Ok(receipt) => journal.add_receipt(&entry, &receipt).map(|()| true),
                Err(Lack::ForGood(cause)) => journal.note_no_receipt(&entry, &cause, true).map(|()| true),
                Err(Lack::SoFar(cause)) => journal.note_no_receipt(&entry, &cause, false).map(|()| false),
            }
        };
        let noted: Result<bool, JournalError> = spawn_blocking(note).await.unwrap_or(Ok(false));
        noted.inspect_err(|error| self.warn(format!("cannot keep a receipt: {error}"))).unwrap_or(false)
    }

    async fn fetch(&self, awaited: &Awaited, credential: Option<&HeaderValue>) -> Result<Receipt, Lack> {
        let lookup: Lookup = serde_json::from_str(&awaited.lookup).map_err(|error| Lack::ForGood(error.to_string()))?;
        if lookup.id.trim_matches('.').is_empty() {
            return Err(Lack::ForGood("the reply has no id by which to ask for its receipt".to_owned()));
        }
        let _turn = self.turns.acquire().await;
        let credential = credential
            .cloned()
            .or_else(|| self.spare_credential.lock().unwrap_or_else(PoisonError::into_inner).clone());
        let credential = credential.filter(|_| lookup.kind != Kind::Notary);
        let reply = self.upstream.get(&lookup.path(), credential).await.map_err(Lack::SoFar)?;
        if !reply.status().is_success() {
            return Err(Lack::SoFar(format!("the upstream answers {} when asked for it", reply.status())));
        }
        // Half the limit leaves room for the file's own fields, and for sealing.
        let body = http::body_up_to(reply, receipt::MOST_BYTES as usize / 2).await;
        let body = body.map_err(|error| Lack::SoFar(redact::root_cause(&error)))?.unwrap_or_default();
        let read = Receipt::from_reply(lookup.kind, &body).and_then(|receipt| Ok((receipt.statement()?, receipt)));
        let (statement, receipt) =
            read.map_err(|_| Lack::SoFar("what the upstream serves for it is no receipt".to_owned()))?;
        let other = [("request", statement.request != lookup.request), ("reply", statement.reply != lookup.reply)];
        match other.into_iter().find(|(_, differs)| *differs) {
            Some((part, _)) => Err(Lack::ForGood(format!(
                "the upstream signed another {part} than the committed one, as when a gateway changes it or it holds a credential"
            ))),
            None => Ok(receipt),
        }
    }

    /// Logs `warning` the 1st, 10th and 100th time, and so on.
    fn warn(&self, warning: String) {
        let mut warned = self.warned.lock().unwrap_or_else(PoisonError::into_inner);
        let count = warned.entry(warning.clone()).or_default();
        *count += 1;
        if 10_u64.pow(count.ilog10()) == *count {
            tracing::warn!("{warning} ({count} so far)");
        }
    }
}
