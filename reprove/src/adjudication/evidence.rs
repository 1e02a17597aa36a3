//! A validator's evidence: all that its vote follows from.

use std::collections::BTreeMap;

use alloy::primitives::B256;
use reprove_protocol::{
    Address, ArtifactKind, Artifacts, Case, CaseId, Commitment, CommitmentId, Digest, FormatError, StageKey,
    canonical::{self, Base64},
};
use serde::{Deserialize, Serialize};

use super::{AdjudicationError, transcript::Transcript};
use crate::{
    results::Fault,
    seal::{self, Identity},
};

const FORMAT: &str = "evidence";
const VERSION: u32 = 1;

/// Either `faults`, which are the validator's own observations, or else the sample with its re-executions.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Evidence {
    version: u32,
    pub(super) case: CaseId,
    pub(super) validator: Address,
    pub(super) seed: B256,
    pub(super) faults: Vec<Fault>,
    /// Every commitment of the range, oldest first. They show that the sample is the seed's.
    pub(super) range: Vec<Commitment>,
    /// How many commitments, in the order that the seed gives, have their artifacts here.
    pub(super) drawn: usize,
    artifacts: BTreeMap<Digest, Base64>,
    /// The key of each stage of the range that is sealed.
    pub(super) keys: BTreeMap<CommitmentId, StageKey>,
    pub(super) transcript: Transcript,
}

impl Evidence {
    /// Evidence that has nothing in it yet.
    pub(super) fn new(case: &Case, validator: Address, seed: B256) -> Self {
        Self {
            version: VERSION,
            case: case.id(),
            validator,
            seed,
            faults: Vec::new(),
            range: Vec::new(),
            drawn: 0,
            artifacts: BTreeMap::new(),
            keys: BTreeMap::new(),
            transcript: Transcript::default(),
        }
    }

    /// The seed as an audit takes it: its first 53 bits, which a JSON number holds.
    pub(super) fn audit_seed(&self) -> u64 {
        self.seed[..8].iter().fold(0, |bits, byte| bits << 8 | u64::from(*byte)) >> 11
    }

    /// Adds the next commitment in the seed's order, with its artifacts as they are published.
    pub(super) fn draw(&mut self, artifacts: &Artifacts) {
        self.drawn += 1;
        for bytes in ArtifactKind::ALL.map(|kind| artifacts.get(kind)) {
            self.artifacts.insert(Digest::of(bytes), Base64(bytes.to_vec()));
        }
    }

    /// The artifacts of `commitment`, if the evidence has the right bytes for all four.
    pub(super) fn artifacts_of(&self, commitment: &Commitment) -> Option<Artifacts> {
        let [input, output, context, policy] = ArtifactKind::ALL.map(|kind| {
            let digest = commitment.digest(kind);
            self.artifacts.get(&digest).map(|Base64(bytes)| bytes.clone()).filter(|bytes| Digest::of(bytes) == digest)
        });
        Some([input?, output?, context?, policy?].into())
    }

    /// The file to publish. It is sealed for the readers of `case`, if that has any.
    pub(super) fn to_file(&self, case: &Case) -> Result<Vec<u8>, AdjudicationError> {
        let json = canonical::to_vec(FORMAT, self)?;
        let readers = Vec::from_iter(&case.brief().readers);
        Ok(if readers.is_empty() { json } else { seal::encrypt_for(&readers, &json)? })
    }

    /// Reads a published `file`. If `case` has readers, one of `identities` must be a reader's.
    pub(super) fn from_file(file: &[u8], case: &Case, identities: &[Identity]) -> Result<Self, FormatError> {
        if case.brief().readers.is_empty() {
            return canonical::parse_versioned(FORMAT, VERSION, file);
        }
        let json = identities.iter().find_map(|identity| identity.open_shared(file).ok());
        let json = json.ok_or_else(|| FormatError::malformed(FORMAT, "it is not sealed for the case's readers"))?;
        canonical::parse_versioned(FORMAT, VERSION, &json)
    }
}
