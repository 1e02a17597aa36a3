//! What a notary signs, and what a recorder signs to use a ticket at a notary. Both are EIP-712 messages for no chain.

use std::collections::BTreeMap;

use alloy::{
    primitives::{B256, Bytes, keccak256},
    sol_types::{Eip712Domain, SolStruct},
};
use reprove_protocol::{Address, Digest, FormatError, Signature};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Statement, malformed};
use crate::key::{Key, KeyError};

#[allow(unreachable_pub, reason = "the macro makes every item public")]
mod typed {
    alloy::sol! {
        struct Receipt {
            bytes32 id;
            string origin;
            string path;
            bytes32 request;
            bytes32 reply;
            bytes32 headers;
            uint64 time;
            bytes32 ticket;
        }

        struct TicketUse {
            address notary;
            bytes32 ticket;
        }
    }
}

fn hash(message: &impl SolStruct) -> B256 {
    message.eip712_signing_hash(&Eip712Domain::new(Some("Reprove notary".into()), Some("1".into()), None, None, None))
}

fn signer_of(hash: B256, signature: &[u8]) -> Option<Address> {
    Signature::from_raw(signature).ok()?.recover_address_from_prehash(&hash).ok()
}

/// A notary's receipt.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Notarised {
    /// Random. It tells two equal calls apart, and whoever knows it can fetch the receipt.
    pub(crate) id: B256,
    pub(crate) origin: String,
    pub(crate) path: String,
    pub(crate) request: Digest,
    pub(crate) reply: Digest,
    /// The result of [`Self::digest_of_headers`].
    pub(crate) headers: Digest,
    pub(crate) time: u64,
    /// The [`TicketUse::key`] under which this is the only reply, or zero.
    pub(crate) ticket: B256,
    pub(crate) signature: Bytes,
}

impl Notarised {
    pub(super) fn read(signed: &Value) -> Result<Self, FormatError> {
        Self::deserialize(signed).map_err(malformed)
    }

    /// The digest of the `headers` that change what a model does, as a commitment's context has them.
    pub(crate) fn digest_of_headers(headers: &BTreeMap<String, String>) -> Digest {
        Digest::of(headers.iter().map(|(name, value)| format!("{name}: {value}\n")).collect::<String>().as_bytes())
    }

    fn hash(&self) -> B256 {
        let Self { id, origin, path, request, reply, headers, time, ticket, .. } = self.clone();
        hash(&typed::Receipt { id, origin, path, request: request.0, reply: reply.0, headers: headers.0, time, ticket })
    }

    #[cfg(feature = "notary")]
    pub(crate) fn signed_by(self, key: &Key) -> Result<Self, KeyError> {
        Ok(Self { signature: key.signature(&self.hash())?, ..self })
    }

    pub(super) fn signer(&self) -> Option<Address> {
        signer_of(self.hash(), &self.signature)
    }

    pub(super) fn statement(self) -> Statement {
        Statement {
            call: Digest(self.hash()),
            request: self.request,
            reply: self.reply,
            origin: Some(self.origin),
            path: Some(self.path),
            time: Some(self.time),
            headers: Some(self.headers),
            only_under: Some(self.ticket).filter(|ticket| !ticket.is_zero()),
            ..Statement::default()
        }
    }
}

/// A recorder's request that a notary sign one reply only under a ticket.
///
/// The notary learns only the ticket's id. The recorder's signature keeps anyone else, the dispatcher included, from using
/// up the one reply.
pub(crate) struct TicketUse;

impl TicketUse {
    /// What a notary signs at most one reply under.
    pub(crate) fn key(recorder: Address, ticket: B256) -> B256 {
        keccak256([recorder.as_slice(), ticket.as_slice()].concat())
    }

    /// The value of the header by which `recorder` uses the ticket with the id `ticket` at `notary`.
    pub(crate) fn header(recorder: &Key, notary: Address, ticket: B256) -> Result<String, KeyError> {
        Ok(format!("{ticket} {}", recorder.signature(&hash(&typed::TicketUse { notary, ticket }))?))
    }

    /// The key that the value `header` asks `notary` to use.
    #[cfg(feature = "notary")]
    pub(crate) fn key_in(header: &str, notary: Address) -> Option<B256> {
        let (ticket, signature) = header.split_once(' ')?;
        let (ticket, signature): (B256, Bytes) = (ticket.parse().ok()?, signature.parse().ok()?);
        Some(Self::key(signer_of(hash(&typed::TicketUse { notary, ticket }), &signature)?, ticket))
    }
}
