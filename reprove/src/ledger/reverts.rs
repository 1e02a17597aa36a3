//! The contracts' errors, in words.

use alloy::sol_types::SolInterface;

use super::bindings::{Disputes, Registry};
use crate::clock::utc;

/// The name of a contract's error, and its arguments or meaning for people.
pub(super) fn decode(data: &[u8]) -> Option<(&'static str, String)> {
    registry_revert(data).or_else(|| disputes_revert(data))
}

/// `CheckpointRegistry` has no error that this one lacks.
fn registry_revert(data: &[u8]) -> Option<(&'static str, String)> {
    use Registry::AnchorRegistryV2Errors as Error;
    Some(match Error::abi_decode(data).ok()? {
        Error::NotAuthorized(e) => ("NotAuthorized", format!("recorder {}, id {}", e.recorder, e.id)),
        Error::SequenceNotMonotonic(e) => ("SequenceNotMonotonic", format!("last {}, got {}", e.last, e.got)),
        Error::ExecutionAlreadyCommitted(e) => ("ExecutionAlreadyCommitted", e.executionId.to_string()),
        Error::ChainNotExtended(e) => ("ChainNotExtended", format!("expected {}, got {}", e.expected, e.got)),
        Error::EmptyBatch(_) => ("EmptyBatch", String::new()),
    })
}

fn disputes_revert(data: &[u8]) -> Option<(&'static str, String)> {
    use Disputes::DisputesErrors as Error;
    Some(match Error::abi_decode(data).ok()? {
        Error::NotDispatcher(e) => ("NotDispatcher", format!("only {} may demand", e.dispatcher)),
        Error::OtherRegistry(e) => ("OtherRegistry", format!("expected {}, got {}", e.expected, e.got)),
        Error::NotAccepted(e) => ("NotAccepted", format!("{} has not accepted this ticket", e.recorder)),
        Error::DeadlineNotPassed(e) => {
            ("DeadlineNotPassed", format!("the recorder has until {}", utc(e.deadline.to())))
        }
        Error::TooLateToDemand(e) => ("TooLateToDemand", format!("the last moment was {}", utc(e.end.saturating_to()))),
        Error::ArtifactDemandsNotAllowed(_) => {
            ("ArtifactDemandsNotAllowed", "the ticket was issued without allowing demands for artifacts".to_owned())
        }
        Error::NotAnArtifact(_) => ("NotAnArtifact", String::new()),
        Error::AlreadyDemanded(e) => {
            ("AlreadyDemanded", format!("each thing can be demanded once, and this was as {}", e.id))
        }
        Error::NotOpen(e) => ("NotOpen", format!("the demand {} was never made, is answered or is past due", e.id)),
        Error::TicketNotMatched(e) => ("TicketNotMatched", format!("{} is not what the ticket asks for", e.id)),
        Error::NotAnchored(e) => ("NotAnchored", e.id.to_string()),
        Error::WrongArtifact(e) => ("WrongArtifact", format!("expected SHA-256 {:x}, got {:x}", e.expected, e.got)),
        Error::NoConflict(_) => (
            "NoConflict",
            "a proof takes two commitments of one recorder that share a predecessor or an execution id".to_owned(),
        ),
        Error::NotAsserted(e) => ("NotAsserted", format!("its recorder has neither signed nor anchored {}", e.id)),
        Error::AlreadyMarked(e) => {
            ("AlreadyMarked", format!("{} is marked for good, so no more proof is needed", e.recorder))
        }
    })
}
