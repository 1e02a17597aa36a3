//! Why a step in a case was not taken.

use std::{io, path::PathBuf};

use reprove_protocol::{Address, CommitmentId, Domain, FormatError};

use crate::{
    audit::AuditError, challenge::ChallengeError, clock::utc, home::HomeError, journal::JournalError, key::KeyError,
    ledger::LedgerError, resume::StateError, seal::SealError,
};

/// The caller's own trouble, which says nothing of the recorder. A validator that has one abstains.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum AdjudicationError {
    #[error("the case is for the {case} and its adjudicator, and this is the {here}")]
    OtherChain { case: Domain, here: Domain },
    #[error("the case requires receipts from {0:?}, which is neither an address nor an Ed25519 key")]
    Signer(String),
    #[error("this step is for the case's recorder, {recorder}, and this home is {home}")]
    NotTheRecorder { recorder: Address, home: Address },
    #[error("{0} is not one of the case's validators")]
    NotAValidator(Address),
    #[error("this home did not propose the case, or has lost its secret: there is no {}", .0.display())]
    NoSecret(PathBuf),
    #[error("this home has committed a vote and lost it, so it cannot reveal it: there is no {}", .0.display())]
    NoBallot(PathBuf),
    #[error(
        "the case has a window of {found} seconds, and this home accepts none below {least}; validators that cannot vote in \
         time leave a case inconclusive"
    )]
    WindowTooShort { found: u64, least: u64 },
    #[error("this home is sealed, so the case must name readers, and among them the home's own recipient, {0}")]
    HomeIsSealed(String),
    #[error("the case's stages must be sealed for the reader {0}, and this home does not seal them for that reader")]
    ReaderMissing(String),
    #[error("the case's stages are sealed, and no identity in hand is one of its readers")]
    NotAReader,
    #[error("the case's artifacts are to be served by the store {0}, which is not among those given")]
    StoreMissing(String),
    #[error("the case is to be re-executed by {agreed:?}, and this validator was given {own:?}")]
    OtherExecutor { agreed: String, own: String },
    #[error(
        "validators could not reject even a wholly forged delivery: under this policy and α that takes a sample of at least \
         {least} claims, and the case has {found}"
    )]
    TooFewClaims { found: usize, least: usize },
    #[error("the store {0} is missing or empty on this machine, which says nothing of the recorder; is it mounted?")]
    StoreIsEmpty(String),
    #[error("no validator's evidence has any keys")]
    NoKeys,
    #[error("the recorder has not accepted the case")]
    NotOpen,
    #[error("nothing has been delivered; the recorder has until {}", utc(*.0))]
    NotDelivered(u64),
    #[error(
        "the delivery's block is not final and this chain has no randomness of its own, so a contest now could let the \
         recorder choose its sample; try again once the block is final, or at {}",
        utc(*.0)
    )]
    DeliveryNotFinal(u64),
    #[error("the case has a delivery already, which ends at {0}")]
    Delivered(CommitmentId),
    #[error("this home has not recorded the work yet: {0}")]
    NoWork(String),
    #[error("{0} is not anchored yet")]
    NotAnchored(CommitmentId),
    #[error("the agreed store does not have the key of {0} wrapped for this home's present readers")]
    WrapOutdated(CommitmentId),
    #[error("validators would reject this range, and a case takes one delivery: {0}")]
    WouldBeRejected(String),
    #[error("the range could not be checked in full: {0}")]
    Unchecked(String),
    #[error("the audit of the sample came to no verdict: {0}")]
    Undecided(String),
    #[error("the case is not decided yet; it can be finalised after {} at the latest", utc(*.0))]
    NotDecided(u64),
    #[error("the escrow did not take the call: {0}")]
    Escrow(String),
    #[error("cannot use {}: {cause}", path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Audit(#[from] AuditError),
    #[error(transparent)]
    Challenge(#[from] ChallengeError),
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(transparent)]
    Home(#[from] HomeError),
    #[error(transparent)]
    Journal(#[from] JournalError),
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Ledger(#[from] LedgerError),
    #[error(transparent)]
    Seal(#[from] SealError),
}

impl From<StateError> for AdjudicationError {
    fn from(StateError { path, cause }: StateError) -> Self {
        Self::File { path, cause }
    }
}
