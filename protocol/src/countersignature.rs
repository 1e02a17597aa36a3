//! A witness's word that it has seen no other branch.

use alloy_primitives::{Address, B256, Bytes};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Commitment, Domain,
    signing::{self, typed},
};

/// Says that a commitment extended the one chain that a witness holds for its recorder.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Countersignature {
    /// The witness's account.
    pub witness: Address,
    /// Its signature of [`Self::signing_hash`].
    #[schemars(with = "String")]
    pub signature: Bytes,
}

impl Countersignature {
    /// What a witness signs for `commitment`.
    pub fn signing_hash(commitment: &Commitment, domain: &Domain) -> B256 {
        let (recorder, sequence, id) = (commitment.recorder, commitment.sequence.0, commitment.id(domain).0);
        signing::hash(&typed::Countersignature { recorder, sequence, id }, domain.chain_id, domain.registry)
    }

    /// Whether the witness that it names made it for `commitment`.
    pub fn is_for(&self, commitment: &Commitment, domain: &Domain) -> bool {
        signing::is_by(self.witness, Self::signing_hash(commitment, domain), &self.signature)
    }
}
