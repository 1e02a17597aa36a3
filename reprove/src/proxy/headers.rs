//! The headers by which a client places a call in a run, and those by which the proxy reports on the call.

use axum::http::{HeaderMap, HeaderName, HeaderValue};
use data_encoding::{BASE64, BASE64_NOPAD};
use reprove_protocol::{CommitmentId, Ticket};

use super::Refusal;
use crate::redact;

pub(super) const ID: &str = "x-reprove-id";
pub(super) const WORKFLOW: &str = "x-reprove-workflow";
pub(super) const TICKET: &str = "x-reprove-ticket";
pub(super) const WARNING: &str = "x-reprove-warning";
pub(super) const NOT_RECORDED: &str = "x-reprove-not-recorded";
/// A notary's response header with the id of the call's receipt.
pub(super) const RECEIPT: &str = "x-reprove-receipt";
/// The request header by which a proxy uses a ticket at a notary.
pub(super) const TICKET_USE: &str = "x-reprove-ticket-use";
/// The end of the path at which a notary names itself.
pub(super) const NOTARY_PATH: &str = "/reprove/notary";
/// What stands before a receipt's id in its path at a notary.
pub(super) const RECEIPTS_PATH: &str = "/reprove/receipts/";
const STAGE: &str = "x-reprove-stage";
const PARENTS: &str = "x-reprove-parents";
const TRACEPARENT: &str = "traceparent";

/// Where a request's headers place the call in a run.
pub(super) struct PlaceInRun {
    pub(super) workflow: Option<String>,
    /// The id of the trace that the call belongs to.
    pub(super) trace: Option<String>,
    pub(super) stage: Option<u32>,
    pub(super) parents: Vec<CommitmentId>,
    pub(super) ticket: Option<Ticket>,
}

impl PlaceInRun {
    pub(super) fn read(headers: &HeaderMap) -> Result<Self, Refusal> {
        let malformed = |name: &str, expected: &str| Refusal::bad_request(format!("{name} must be {expected}"));
        let text = |name| {
            let value = headers.get(name).map(|value| str::from_utf8(value.as_bytes()));
            value.transpose().map_err(|_| malformed(name, "UTF-8"))
        };
        let parents = text(PARENTS)?.unwrap_or_default().split(',').map(str::trim).filter(|id| !id.is_empty());
        Ok(Self {
            workflow: text(WORKFLOW)?.filter(|name| !name.is_empty()).map(str::to_owned),
            trace: headers.get(TRACEPARENT).and_then(|value| trace_id(value.to_str().ok()?)),
            stage: text(STAGE)?.map(str::parse).transpose().map_err(|_| malformed(STAGE, "a whole number"))?,
            parents: parents
                .map(str::parse)
                .collect::<Result<_, _>>()
                .map_err(|_| malformed(PARENTS, "commitment ids"))?,
            ticket: text(TICKET)?.map(read_ticket).transpose()?,
        })
    }
}

/// The trace's id in a W3C `traceparent`. The standard says to ignore a header that is malformed or all zeros.
fn trace_id(traceparent: &str) -> Option<String> {
    let parts: Vec<&str> = traceparent.trim().split('-').take(4).collect();
    let is_hex = |part: &&str| part.bytes().all(|digit| digit.is_ascii_hexdigit());
    let is_well_formed = parts.iter().map(|part| part.len()).eq([2, 32, 16, 2]) && parts.iter().all(is_hex);
    parts.get(1).filter(|id| is_well_formed && id.bytes().any(|digit| digit != b'0')).map(|id| id.to_ascii_lowercase())
}

/// Reads a ticket's file from a header, where the file is plain JSON, standard base64 or URL-safe base64.
fn read_ticket(value: &str) -> Result<Ticket, Refusal> {
    let base64 = value.trim_end_matches('=').replace('-', "+").replace('_', "/").replace(' ', "");
    let decoded = BASE64_NOPAD.decode(base64.as_bytes()).ok().and_then(|bytes| String::from_utf8(bytes).ok());
    Ticket::from_json(decoded.as_deref().unwrap_or(value)).map_err(|error| {
        let cause = redact::excerpt(&error.to_string());
        Refusal::bad_request(format!("{TICKET} must be a ticket's file, in base64 or on one line: {cause}"))
    })
}

/// The value of the response header that carries an accepted ticket.
pub(super) fn encode(ticket_file: &str) -> String {
    BASE64.encode(ticket_file.as_bytes())
}

/// Adds a header, unless HTTP cannot carry its value.
pub(super) fn add(headers: &mut HeaderMap, name: &'static str, value: impl ToString) {
    if let Ok(value) = HeaderValue::from_bytes(value.to_string().as_bytes()) {
        headers.append(HeaderName::from_static(name), value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_well_formed_traceparent_names_a_trace() {
        let id = "4bf92f3577b34da6a3ce929d0e0e4736";
        assert_eq!(trace_id(&format!("00-{id}-00f067aa0ba902b7-01")).as_deref(), Some(id));
        assert_eq!(trace_id(&format!("01-{id}-00f067aa0ba902b7-01-more")).as_deref(), Some(id));
        for malformed in ["", id, &format!("00-{id}-1-01"), &format!("00-{}-00f067aa0ba902b7-01", "0".repeat(32))] {
            assert_eq!(trace_id(malformed), None, "{malformed}");
        }
    }
}
