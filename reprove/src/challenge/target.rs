//! A commitment as a user names it: by its id, or with a bundle.

use reprove_protocol::{Bundle, CommitmentId};

use super::{ChallengeError, Challenger, Defect, Verified};

/// The commitment to check.
#[derive(Clone, Debug)]
pub enum Target {
    /// The commitment with this id, whose artifacts are fetched from the challenger's stores.
    Id(CommitmentId),
    /// The commitment in this bundle, which has the artifacts too.
    Bundle(Box<Bundle>),
}

impl Target {
    /// The commitment's id.
    pub fn id(&self) -> CommitmentId {
        match self {
            Self::Id(id) => *id,
            Self::Bundle(bundle) => bundle.id,
        }
    }

    pub(crate) async fn verify(&self, challenger: &Challenger) -> Result<Result<Verified, Defect>, ChallengeError> {
        match self {
            Self::Id(id) => challenger.verify(*id).await,
            Self::Bundle(bundle) => challenger.verify_bundle(bundle).await,
        }
    }
}
