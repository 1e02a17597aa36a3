//! A commitment as a user names it: by its id, or with a bundle.

use reprove_protocol::{Bundle, CommitmentId, FormatError, SealedBundle};

/// The commitment to check.
#[derive(Clone, Debug)]
pub enum Target {
    /// The commitment with this id, whose artifacts are fetched from the challenger's stores.
    Id(CommitmentId),
    /// The commitment in this bundle, which has the artifacts too.
    Bundle(Box<Bundle>),
    /// The commitment in this bundle, which has the artifacts, and a way to their key or a receipt.
    SealedBundle(Box<SealedBundle>),
}

impl Target {
    /// The commitment in a bundle's file, whether its stage is clear or sealed.
    ///
    /// # Errors
    /// As [`SealedBundle::from_json`].
    pub fn from_bundle_file(text: &str) -> Result<Self, FormatError> {
        Ok(match SealedBundle::from_json(text)? {
            SealedBundle { bundle, wrap: None, key: None, receipt: None, .. } => Self::Bundle(Box::new(bundle)),
            sealed => Self::SealedBundle(Box::new(sealed)),
        })
    }

    /// The commitment's id.
    pub fn id(&self) -> CommitmentId {
        match self {
            Self::Id(id) => *id,
            Self::Bundle(bundle) => bundle.id,
            Self::SealedBundle(sealed) => sealed.bundle.id,
        }
    }
}
