//! A witness's signed statement that it has seen no fork of a recorder's chain.

use alloy_primitives::{Address, B256, Bytes};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Commitment, Domain,
    signing::{self, typed},
};

/// A witness's signed statement that a commitment extended the one chain that the witness holds for the recorder.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Countersignature {
    /// The witness's account.
    pub witness: Address,
    /// The witness's signature of [`Self::signing_hash`].
    #[schemars(with = "String")]
    pub signature: Bytes,
}

impl Countersignature {
    /// What a witness signs for `commitment`.
    pub fn signing_hash(commitment: &Commitment, domain: &Domain) -> B256 {
        let message = typed::Countersignature {
            recorder: commitment.recorder,
            sequence: commitment.sequence.0,
            id: commitment.id(domain).0,
        };
        signing::hash(&message, domain.chain_id, domain.registry)
    }

    /// Whether the signature is [`Self::witness`]'s, and is for `commitment`.
    pub fn is_for(&self, commitment: &Commitment, domain: &Domain) -> bool {
        signing::is_by(self.witness, Self::signing_hash(commitment, domain), &self.signature)
    }
}
