//! A provider's signature under EIP-191 on the text `MODEL:REQUEST:REPLY` or `REQUEST:REPLY`, where the last two are SHA-256
//! digests in hexadecimal.

use reprove_protocol::{Address, Digest, FormatError, Signature};
use serde_json::Value;

use super::{Statement, malformed};

pub(super) fn statement(signed: &Value) -> Result<Statement, FormatError> {
    // A model's name may have colons of its own.
    let mut parts = signed["text"].as_str().unwrap_or_default().rsplitn(3, ':');
    let mut digest = || parts.next().and_then(|hex| hex.parse::<Digest>().ok());
    let (Some(reply), Some(request)) = (digest(), digest()) else {
        return Err(malformed("its `text` does not end in two SHA-256 digests"));
    };
    let call = Digest::of(&[request.0, reply.0].concat());
    Ok(Statement { call, request, reply, model: parts.next().map(str::to_owned), ..Statement::default() })
}

/// The account that has signed the text. The address that the receipt names is not signed, and so is not read.
pub(super) fn signer(signed: &Value) -> Option<Address> {
    let signature: Signature = signed["signature"].as_str()?.parse().ok()?;
    signature.recover_address_from_msg(signed["text"].as_str()?).ok()
}
