//! The contracts' errors, decoded and put in words. Every error's name is taken from the bindings.

use alloy::sol_types::{SolError, SolInterface};

use super::{
    Revert,
    bindings::{Adjudicator, Disputes, Evaluators, Registry},
};
use crate::clock::utc;

impl Revert {
    /// Whether `Disputes` refused an answer because the demand was never made, is answered or is past due.
    pub(crate) fn is_not_open(&self) -> bool {
        self.name == name_of::<Disputes::NotOpen>()
    }

    /// Whether `Disputes` refused a demand because the ticket's deadline has not passed.
    pub(super) fn is_deadline_not_passed(&self) -> bool {
        self.name == name_of::<Disputes::DeadlineNotPassed>()
    }
}

/// The name of the error `E`: `NotOpen` for the signature `NotOpen(bytes32)`.
fn name_of<E: SolError>() -> &'static str {
    E::SIGNATURE.split_once('(').map_or(E::SIGNATURE, |(name, _)| name)
}

/// The revert that is named after the type of `_error`. `arguments` gives its arguments or its meaning, for people.
fn revert<E: SolError>(_error: &E, arguments: String) -> Revert {
    Revert { name: name_of::<E>(), arguments }
}

/// Decodes a call's revert data, if that is an error of one of the contracts.
pub(super) fn decode(data: &[u8]) -> Option<Revert> {
    registry_revert(data).or_else(|| disputes_revert(data)).or_else(|| adjudicator_revert(data))
}

/// Decodes an error of `AnchorRegistryV2`. That covers `CheckpointRegistry`, which has no other errors.
fn registry_revert(data: &[u8]) -> Option<Revert> {
    use Registry::AnchorRegistryV2Errors as Error;
    Some(match Error::abi_decode(data).ok()? {
        Error::NotAuthorized(e) => revert(&e, format!("recorder {}, id {}", e.recorder, e.id)),
        Error::SequenceNotMonotonic(e) => revert(&e, format!("last {}, got {}", e.last, e.got)),
        Error::ExecutionAlreadyCommitted(e) => revert(&e, e.executionId.to_string()),
        Error::ChainNotExtended(e) => revert(&e, format!("expected {}, got {}", e.expected, e.got)),
        Error::EmptyBatch(e) => revert(&e, String::new()),
    })
}

fn disputes_revert(data: &[u8]) -> Option<Revert> {
    use Disputes::DisputesErrors as Error;
    Some(match Error::abi_decode(data).ok()? {
        Error::NotDispatcher(e) => revert(&e, format!("only {} may demand", e.dispatcher)),
        Error::OtherRegistry(e) => revert(&e, format!("expected {}, got {}", e.expected, e.got)),
        Error::NotAccepted(e) => revert(&e, format!("{} has not accepted this ticket", e.recorder)),
        Error::DeadlineNotPassed(e) => revert(&e, format!("the recorder has until {}", utc(e.deadline.to()))),
        Error::TooLateToDemand(e) => revert(&e, format!("the last moment was {}", utc(e.end.saturating_to()))),
        Error::ArtifactDemandsNotAllowed(e) => {
            revert(&e, "the ticket allows none; its dispatcher decided that when issuing it".to_owned())
        }
        Error::NotAnArtifact(e) => revert(&e, String::new()),
        Error::AlreadyDemanded(e) => revert(&e, format!("each thing can be demanded once, and this was as {}", e.id)),
        Error::NotOpen(e) => revert(&e, format!("the demand {} was never made, is answered or is past due", e.id)),
        Error::TicketNotMatched(e) => revert(&e, format!("{} is not what the ticket asks for", e.id)),
        Error::NotAnchored(e) => revert(&e, e.id.to_string()),
        Error::WrongArtifact(e) => revert(&e, format!("expected SHA-256 {:x}, got {:x}", e.expected, e.got)),
        Error::NoConflict(e) => revert(
            &e,
            "a proof takes two commitments of one recorder that share a predecessor or an execution id".to_owned(),
        ),
        Error::NotAsserted(e) => revert(&e, format!("its recorder has neither signed nor anchored {}", e.id)),
        Error::AlreadyMarked(e) => revert(&e, format!("{} is marked for good, so no more proof is needed", e.recorder)),
    })
}

/// Decodes an error of `Adjudicator`, or the one of `Evaluators`.
fn adjudicator_revert(data: &[u8]) -> Option<Revert> {
    use Adjudicator::AdjudicatorErrors as Error;
    if let Ok(e) = Evaluators::NotFinal::abi_decode(data) {
        return Some(revert(&e, format!("the case {} has not been finalised", e.id)));
    }
    Some(match Error::abi_decode(data).ok()? {
        Error::NotSigned(e) => {
            revert(&e, format!("{} has not signed this; the case's file may have been changed", e.party))
        }
        Error::TooLate(e) => revert(&e, format!("the last moment was {}", utc(e.end.saturating_to()))),
        Error::StillCommitting(e) => revert(&e, format!("others can commit until {}", utc(e.end.saturating_to()))),
        Error::BadRange(e) => revert(&e, "the range is empty, or its end is not anchored".to_owned()),
        Error::WrongSecret(e) => revert(&e, "the secret in this home is not the case's".to_owned()),
        Error::WrongBallot(e) => revert(&e, "the ballot in this home is not the one that was committed".to_owned()),
        // The names of the rest say it all.
        other => Revert { name: Error::name_by_selector(other.selector())?, arguments: String::new() },
    })
}
