//! Receipts: a signer's word that one request got one reply.
//!
//! Re-execution shows only that an output is plausible. A receipt shows where it came from, to anyone who trusts the
//! [`Signer`]: a provider that signs its replies, or a notary in front of one that does not. A receipt arrives after its
//! commitment, so it is a file beside the artifacts, and nothing about it is on the chain.
//!
//! To collect receipts, use `Proxy::collecting_receipts`. To require them, set
//! [`Challenger::receipts`](crate::challenge::Challenger::receipts).

mod aci;
mod eip191;
mod enclave;
mod notarised;
mod signer;

use std::collections::BTreeSet;

use alloy::primitives::B256;
pub use enclave::{AttestationError, Enclave, Measurement};
pub(crate) use notarised::{Notarised, TicketUse};
use reprove_protocol::{CommitmentId, Digest, FormatError, canonical};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
pub use signer::Signer;

const FORMAT: &str = "receipt";
const VERSION: u32 = 1;
/// The most bytes that are read of a receipt's file, sealed or not.
pub(crate) const MOST_BYTES: u64 = 1 << 16;

/// Whose receipt a challenger requires.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Required {
    /// A receipt from any one of these is enough. A provider has a key for each of its servers.
    pub signers: BTreeSet<Signer>,
    /// The enclave that the only signer's key has been shown to be in.
    pub(crate) enclave: Option<Enclave>,
}

impl Required {
    /// Requires a receipt from one of `signers`.
    pub fn new(signers: impl IntoIterator<Item = Signer>) -> Self {
        Self { signers: signers.into_iter().collect(), enclave: None }
    }

    /// Requires a receipt from the key in `enclave`.
    pub fn from_enclave(enclave: Enclave) -> Self {
        Self { signers: [enclave.signer].into(), enclave: Some(enclave) }
    }
}

/// The convention that a receipt follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// A provider's signature on the two digests as text, as NEAR AI, Phala and 0G give it.
    Eip191,
    /// A provider's receipt under the specification Attested Confidential Inference.
    Aci,
    /// A Reprove notary's.
    Notary,
}

/// A receipt as its signer served it. Nothing in it is trusted until it has been checked against a [`Signer`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Receipt {
    version: u32,
    kind: Kind,
    signed: Value,
}

/// What a receipt says.
#[derive(Clone, Debug, Default)]
pub(crate) struct Statement {
    /// A digest that two receipts share only if they are for one call, however they are spelt.
    pub(crate) call: Digest,
    pub(crate) request: Digest,
    pub(crate) reply: Digest,
    pub(crate) origin: Option<String>,
    pub(crate) path: Option<String>,
    pub(crate) model: Option<String>,
    pub(crate) time: Option<u64>,
    /// The digest of the headers that change what a model does.
    pub(crate) headers: Option<Digest>,
    /// The [`TicketUse::key`] under which a notary has signed no other reply.
    pub(crate) only_under: Option<B256>,
    /// What the signer itself says against taking the receipt at face value.
    pub(crate) caveats: Vec<&'static str>,
}

impl Receipt {
    /// The name of the receipt of the commitment `id` in a store.
    pub fn name(id: CommitmentId) -> String {
        format!("{}.receipt", Digest(id.0).hex())
    }

    /// The receipt in `reply`, which is what a signer's route for receipts of this `kind` served.
    pub(crate) fn from_reply(kind: Kind, reply: &[u8]) -> Result<Self, FormatError> {
        let signed = crate::llm::json::parse(&String::from_utf8_lossy(reply)).map_err(malformed)?;
        Ok(Self { version: VERSION, kind, signed })
    }

    /// Parses a receipt's file.
    ///
    /// # Errors
    /// If the file has a missing or unknown field, or is of a newer version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        canonical::parse_versioned(FORMAT, VERSION, bytes)
    }

    /// The receipt's file.
    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).unwrap_or_default()
    }

    /// The convention that the receipt follows.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// What the receipt says, whoever has signed it.
    pub(crate) fn statement(&self) -> Result<Statement, FormatError> {
        match self.kind {
            Kind::Eip191 => eip191::statement(&self.signed),
            Kind::Aci => aci::statement(&self.signed),
            Kind::Notary => Ok(Notarised::read(&self.signed)?.statement()),
        }
    }

    /// The one of `signers` that has signed the receipt. The error completes "its receipt …".
    pub(crate) fn signer_among(&self, signers: &BTreeSet<Signer>) -> Result<Signer, String> {
        let found = match self.kind {
            Kind::Eip191 => eip191::signer(&self.signed).map(Signer::Account),
            Kind::Notary => Notarised::read(&self.signed).ok().and_then(|read| read.signer()).map(Signer::Account),
            Kind::Aci => signers.iter().copied().find(|signer| aci::is_signed_by(&self.signed, *signer)),
        };
        found.filter(|signer| signers.contains(signer)).ok_or_else(|| {
            let required = Vec::from_iter(signers.iter().map(ToString::to_string)).join(" or ");
            let other = found.map(|found| format!(": it has been changed, or is from {found}")).unwrap_or_default();
            format!("is not signed by {required}{other}")
        })
    }
}

/// Why a commitment is invalid if it has the receipt of `first`.
pub(crate) fn second_use(first: CommitmentId) -> String {
    format!("its receipt is that of {first} too, so the two commitments are of one call")
}

fn malformed(reason: impl ToString) -> FormatError {
    FormatError::malformed(FORMAT, reason)
}

/// A receipt that is from a required signer, and is for its commitment's own input and output.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Provenance {
    /// Who has signed, and so whom the verdict trusts.
    pub signer: Signer,
    /// The convention that the receipt follows.
    pub kind: Kind,
    /// The scheme, host and port that a notary got the reply from.
    pub origin: Option<String>,
    /// The path that was called, if the receipt says.
    pub path: Option<String>,
    /// The model, if the receipt names one.
    pub model: Option<String>,
    /// When the signer says that it gave the reply, if it says.
    pub signed_at: Option<u64>,
    /// Whether the one accepted notary has signed this as the only reply under the commitment's ticket. If not, the recorder
    /// may have asked many times and committed its favourite.
    #[serde(rename = "only_reply")]
    pub is_the_only_reply: bool,
    /// The enclave that the signer's key is in, if the challenger has checked that.
    pub enclave: Option<Enclave>,
    /// A digest that two receipts share only if they are for one call.
    pub call: Digest,
}
