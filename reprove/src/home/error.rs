//! How a home fails.

use std::{io, path::PathBuf};

use reprove_host::input::InputError;
use reprove_protocol::{Address, CommitmentId, FormatError};

use crate::{
    history::Gap,
    journal::JournalError,
    key::{KEY_VARIABLE, KeyError},
    ledger::LedgerError,
    recorder::RecordError,
    seal::{MOST_READERS, SealError},
    store::StoreError,
    sync::SyncError,
    witness::ClientError,
};

/// Why a home cannot be made or used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum HomeError {
    #[error("there is no home at {}", .0.display())]
    Absent(PathBuf),
    #[error("{} is a home already", .0.display())]
    Exists(PathBuf),
    #[error("cannot write {}: {cause}", path.display())]
    Unwritable { path: PathBuf, cause: io::Error },
    #[error("the journal {} is missing, and a new one would sign a second branch; restore it, or sync to rebuild it from the chain", .0.display())]
    JournalLost(PathBuf),
    #[error("the home has no keystore.json; set {KEY_VARIABLE} to the key of {0}")]
    NoKey(Address),
    #[error("the home's recorder is {expected}, and the key in hand is that of {found}")]
    OtherKey { expected: Address, found: Address },
    #[error("the home knows no node for chain {0}; set rpc_url in its config.toml")]
    NoNode(u64),
    #[error("there is no store to publish to; name one in the home's config.toml")]
    NoStore,
    #[error("the journal has no commitment {0}")]
    UnknownCommitment(CommitmentId),
    #[error("the journal was rebuilt without part of {0}, so that cannot be handed over")]
    Incomplete(CommitmentId),
    #[error("{0} is in no checkpoint yet, so there is no proof to put in a bundle; sync first")]
    Unsealed(CommitmentId),
    #[error("{0} has been erased")]
    Erased(CommitmentId),
    #[error("cannot tell how old {0} is, since the journal was rebuilt and {1}")]
    AgeUnknown(CommitmentId, Gap),
    #[error("{0} is sealed, so its bundle is a `SealedBundle`, which `Home::export_sealed` makes")]
    NeedsSealedBundle(CommitmentId),
    #[error("the home records in the clear, so it has no readers and no identity")]
    NotSealed,
    #[error("the home's identity {} is missing or is not that of {recipient}; restore it from a backup", path.display())]
    IdentityLost { path: PathBuf, recipient: String },
    #[error("the list of readers {} is missing; restore it from a backup, or make an empty file if the home has no reader but itself", .0.display())]
    ReadersLost(PathBuf),
    #[error(
        "the journal is missing, and the readers in readers.txt are not those that the newest stage was published for; a \
         rebuild would wrap every stage for these readers alone, so correct the file, or ask for the rebuild if it is right"
    )]
    OtherReaders,
    #[error("a home can have at most {MOST_READERS} readers")]
    TooManyReaders,
    #[error(
        "IPFS cannot hold or delete the wrapped keys of sealed stages; add a store that is a folder, S3 or a web server"
    )]
    NoStoreForWraps,
    #[error(transparent)]
    Seal(#[from] SealError),
    #[error(transparent)]
    Record(#[from] RecordError),
    #[error(transparent)]
    Witness(#[from] ClientError),
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Journal(#[from] JournalError),
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Ledger(#[from] LedgerError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Sync(SyncError),
}

impl From<SyncError> for HomeError {
    fn from(error: SyncError) -> Self {
        match error {
            SyncError::Journal(error) => error.into(),
            SyncError::Ledger(error) => error.into(),
            SyncError::Store(error) => error.into(),
            other => Self::Sync(other),
        }
    }
}

impl HomeError {
    /// Whether the error can go away while a watch waits: by itself, or once someone tops up a wallet, frees a disk or
    /// mends the list of readers.
    pub(crate) fn is_transient(&self) -> bool {
        use LedgerError::{
            Behind, Failed, InsufficientFunds, NotDeployed, NotMined, Outbox, Refused, StaleHead, Throttled,
            Unreachable,
        };
        matches!(
            self,
            Self::Store(_)
                | Self::ReadersLost(_)
                | Self::TooManyReaders
                | Self::Input(_)
                | Self::Journal(JournalError::DiskFull(_))
                | Self::Sync(
                    SyncError::Stalled { .. }
                        | SyncError::InFlight(_)
                        | SyncError::Witness(_)
                        | SyncError::Gap(Gap::Unreachable(_))
                )
                | Self::Ledger(
                    Unreachable { .. }
                        | Throttled { .. }
                        | Refused { .. }
                        | InsufficientFunds { .. }
                        | NotDeployed(_)
                        | NotMined(_)
                        | Failed(_)
                        | Behind { .. }
                        | StaleHead { .. }
                        | Outbox(_)
                )
        )
    }
}
