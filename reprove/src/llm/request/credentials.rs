//! Takes credentials out of a request's body and a reply's before they are committed, and changes nothing else.

use std::borrow::Cow;

use reprove_protocol::Api;

use crate::llm::{
    json,
    reading::{is_document, sse::EventReader},
};

/// The names under which the APIs and their gateways take a credential.
const CREDENTIALS: &[&str] = &[
    "api_key",
    "apiKey",
    "apiKeyString",
    "authentication",
    "authorization",
    "authorization_token",
    "aws_access_key_id",
    "aws_secret_access_key",
    "aws_session_token",
    "azure_ad_token",
    "domain_secrets",
    "embedding_dependency",
    "extra_headers",
    "headers",
    "vertex_credentials",
];

/// Where in a body an object stands. A key such as `api_key` is a credential in a tool's settings, but is ordinary
/// data in a function's schema or arguments.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    /// The top of a request.
    Request,
    /// A reply, an event or an item of a conversation. These have no credential of their own, but may repeat tools.
    Carrier,
    /// A tool, an MCP server or a fall-back, or the settings of one of those or of a data source.
    Settings,
    /// A data source, whose `parameters` are settings and not a schema.
    DataSource,
}

impl Place {
    /// The place of the value under `key`, or `None` if that value is not searched for credentials.
    fn below(self, key: &str) -> Option<Self> {
        match (self, key) {
            (_, "tools" | "mcp_servers" | "mcpServers")
            | (Self::Request, "fallbacks")
            | (Self::DataSource, "parameters") => Some(Self::Settings),
            (Self::Request, "data_sources") => Some(Self::DataSource),
            (Self::Request, "input") | (Self::Carrier, "response" | "output" | "item") => Some(Self::Carrier),
            (
                Self::Settings,
                "environment"
                | "network_policy"
                | "container"
                | "streamableHttpTransport"
                | "retrieval"
                | "externalApi"
                | "authConfig"
                | "apiKeyConfig"
                | "parallelAiSearch"
                | "exaAiSearch"
                | "googleMaps",
            ) => Some(Self::Settings),
            _ => None,
        }
    }
}

/// `body` without the credentials that it has at its top, in a tool, in an MCP server or in a data source.
pub(crate) fn request_without_credentials(body: &[u8]) -> Cow<'_, [u8]> {
    stripped_document(body, Place::Request)
}

/// `body` without the credentials in the tools that it repeats. Only a reply of `/responses` repeats tools.
pub(crate) fn reply_without_credentials(api: Api, body: &[u8]) -> Cow<'_, [u8]> {
    if api != Api::OpenAiResponses {
        return body.into();
    }
    if is_document(body) {
        return stripped_document(body, Place::Carrier);
    }
    let mut rewritten = Vec::new();
    // How much of `body` has been dealt with.
    let mut copied = 0;
    for event in EventReader::read_all(body) {
        let Some(data) = stripped(event.data.trim(), Place::Carrier, 0) else { continue };
        let name = if event.name.is_empty() { String::new() } else { format!("event: {}\n", event.name) };
        rewritten.extend_from_slice(&body[copied..event.span.start]);
        rewritten.extend_from_slice(format!("{name}data: {}\n\n", data.replace('\n', " ")).as_bytes());
        copied = event.span.end;
    }
    if copied == 0 { body.into() } else { [&rewritten, &body[copied..]].concat().into() }
}

fn stripped_document(body: &[u8], place: Place) -> Cow<'_, [u8]> {
    let text = String::from_utf8_lossy(body);
    let stripped = stripped(text.trim_start_matches('\u{feff}').trim_ascii(), place, 0);
    stripped.map_or(body.into(), |text| text.into_bytes().into())
}

/// The JSON in `text` without its credentials, or `None` if `text` has no credential or is not an object or array.
fn stripped(text: &str, place: Place, depth: usize) -> Option<String> {
    const DEEPEST: usize = 16;
    let mut has_changed = false;
    let mut below = |text: &str, place: Option<Place>| {
        let stripped = place.filter(|_| depth < DEEPEST).and_then(|place| stripped(text, place, depth + 1));
        has_changed |= stripped.is_some();
        stripped.unwrap_or_else(|| text.to_owned())
    };
    if text.starts_with('[') {
        let items: Vec<String> = json::items(text).ok()?.into_iter().map(|item| below(item, Some(place))).collect();
        return has_changed.then(|| format!("[{}]", items.join(",")));
    }
    let members = json::members(text).ok()?;
    let is_credential = |member: &json::Member| {
        place != Place::Carrier && CREDENTIALS.contains(&&*member.name) && member.value != "null"
    };
    let kept = members.iter().filter(|member| !is_credential(member));
    let kept: Vec<String> =
        kept.map(|member| member.with_value(&below(member.value, place.below(&member.name)))).collect();
    (has_changed || kept.len() < members.len()).then(|| json::object_of(&kept))
}
