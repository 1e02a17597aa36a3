//! A receipt under the specification Attested Confidential Inference: a log of events, signed with Ed25519 over its RFC 8785
//! form without `signature`.

use alloy::hex;
use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use reprove_protocol::{Digest, FormatError, canonical};
use serde_json::Value;

use super::{FORMAT, Signer, Statement, malformed};
use crate::llm::json::list;

const REWRITTEN: &str = "the receipt says that the provider changed the request before a model saw it";
const UNVERIFIED: &str =
    "the receipt says that the provider passed the request on to a server that it could not verify";

pub(super) fn statement(signed: &Value) -> Result<Statement, FormatError> {
    if signed["api_version"] != "aci/1" {
        return Err(malformed("its `api_version` is not aci/1"));
    }
    let events = |name: &'static str| list(&signed["event_log"]).iter().filter(move |event| event["type"] == name);
    let digest_of = |name| match Vec::from_iter(events(name))[..] {
        [event] => event["body_hash"].as_str().and_then(|text| text.strip_prefix("sha256:")?.parse::<Digest>().ok()),
        _ => None,
    };
    let (Some(request), Some(reply)) = (digest_of("request.received"), digest_of("response.returned")) else {
        return Err(malformed("it does not have one request and one reply, each with a SHA-256 digest"));
    };
    let is_rewritten = digest_of("request.forwarded").is_some_and(|forwarded| forwarded != request);
    let is_unverified = events("upstream.verified").next_back().is_some_and(|event| event["result"] != "verified");
    let text = |name: &str| signed[name].as_str().map(str::to_owned);
    Ok(Statement {
        call: Digest::of(&signed_bytes(signed)?),
        request,
        reply,
        path: text("endpoint"),
        model: text("model"),
        time: signed["served_at"].as_u64(),
        caveats: [is_rewritten.then_some(REWRITTEN), is_unverified.then_some(UNVERIFIED)]
            .into_iter()
            .flatten()
            .collect(),
        ..Statement::default()
    })
}

pub(super) fn is_signed_by(signed: &Value, signer: Signer) -> bool {
    let signature = signed["signature"].as_str().and_then(|text| hex::decode(text).ok());
    let (Signer::Ed25519(key), Some(signature), Ok(message)) = (signer, signature, signed_bytes(signed)) else {
        return false;
    };
    UnparsedPublicKey::new(&ED25519, key).verify(&message, &signature).is_ok()
}

fn signed_bytes(signed: &Value) -> Result<Vec<u8>, FormatError> {
    let mut document = signed.as_object().cloned().unwrap_or_default();
    document.remove("signature");
    canonical::to_vec(FORMAT, &document)
}
