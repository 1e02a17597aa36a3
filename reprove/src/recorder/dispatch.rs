//! A recorder's side of a ticket. The `Disputes` contract holds a recorder to each ticket that it accepts, so the
//! recorder accepts only a ticket under which it can answer any demand.

use std::time::Duration;

use reprove_protocol::{ArtifactKind, CommitmentId, Context, Digest, MAX_SERVED_BYTES, Policy, Ticket};

use super::{RecordError, Recorder, Stage, check_size};
use crate::{clock, journal::Appender, ledger::Contracts, redact};

const NOT_ACCEPTED: &str = "has not been accepted by this recorder";

pub(super) fn refused(reason: impl ToString) -> RecordError {
    RecordError::Ticket(reason.to_string())
}

impl Recorder {
    /// Countersigns `ticket`, and returns it with the recorder's acceptance. Accepting a ticket again changes nothing.
    ///
    /// The ticket, the input and the policy are on disk before this returns. So the recorder can commit a failure even
    /// if the stage never runs, and a sync does so when the commitment is demanded.
    ///
    /// # Errors
    /// If the ticket is not for this recorder, input and policy, its deadline has passed, its response window is
    /// shorter than the recorder's minimum, or another ticket was accepted for the same execution. Also if only one of
    /// the ticket and the journal is sealed.
    pub fn accept(&self, ticket: &Ticket, input: &[u8], policy: &Policy) -> Result<Ticket, RecordError> {
        let domain = self.journal.domain();
        let terms = &ticket.terms;
        let policy = policy.to_bytes()?;
        ticket.validate()?;
        if let Some(fault) = ticket.fault(&domain, Contracts::of(domain.registry).disputes) {
            return Err(refused(fault));
        }
        if terms.recorder != self.key.address() {
            return Err(refused(format!("is for recorder {}, and this is {}", terms.recorder, self.key.address())));
        }
        if let Some(entry) = self.journal.entry_for(terms.execution_id())?.filter(|entry| entry.is_erased) {
            return Err(RecordError::Erased(entry.id));
        }
        let opened = ticket.seal().map(|_| self.open_ticket(ticket)).transpose()?;
        let (wanted, to_store) = match &opened {
            Some(opened) => (
                opened.plaintexts.each_ref().map(|bytes| Digest::of(bytes)),
                opened.ciphertexts.each_ref().map(|ciphertext| &ciphertext.bytes[..]),
            ),
            None => ([terms.input_digest, terms.policy_digest], [input, &policy]),
        };
        for (index, (kind, given)) in
            [(ArtifactKind::Input, input), (ArtifactKind::Policy, &policy)].into_iter().enumerate()
        {
            if Digest::of(given) != wanted[index] {
                return Err(refused(format!("is for another {kind}, whose SHA-256 is {}", wanted[index].hex())));
            }
            check_size(kind, to_store[index])?;
            self.check_servable(ticket, kind, to_store[index])?;
        }
        let mut accepted = ticket.without_ciphertexts();
        let execution = Context::for_ticket(accepted.clone()).execution_id(wanted[0]);

        self.journal.append(|journal| {
            // The two ids are the same unless the ticket is sealed.
            match journal.ticket_for(terms.execution_id())?.or(journal.ticket_for(execution)?) {
                Some(earlier) if earlier.id() == ticket.id() => return Ok(earlier),
                None if journal.entry_for(terms.execution_id())?.is_none()
                    && journal.claim_on(execution)?.is_none() => {}
                // The execution has another ticket or a commitment already, and one commitment cannot answer two
                // tickets.
                _ => return Err(refused("is a second one for this attempt; ask for one with the next attempt")),
            }
            if self.journal.is_sealed() && opened.is_none() {
                return Err(RecordError::TicketNotSealed);
            }
            self.check_times(ticket)?;
            accepted.acceptance = Some(self.key.signature(&ticket.acceptance_hash())?);
            for (digest, bytes) in [terms.input_digest, terms.policy_digest].into_iter().zip(to_store) {
                journal.add_artifact(digest, bytes)?;
            }
            journal.add_ticket(&accepted, Some(execution))?;
            Ok(accepted)
        })
    }

    /// The digests that the input and the policy of `ticket` have in the clear.
    pub(crate) fn clear_digests_of(&self, ticket: &Ticket) -> Result<[Digest; 2], RecordError> {
        Ok(match ticket.seal() {
            Some(_) => self.open_ticket(ticket)?.plaintexts.map(|bytes| Digest::of(&bytes)),
            None => [ticket.terms.input_digest, ticket.terms.policy_digest],
        })
    }

    /// The input and the policy of an accepted ticket, as they are committed.
    pub(super) fn stored_for(&self, Ticket { terms, .. }: &Ticket) -> Result<[Vec<u8>; 2], RecordError> {
        let stored = |digest| self.journal.artifact(digest)?.ok_or_else(|| refused(NOT_ACCEPTED));
        Ok([stored(terms.input_digest)?, stored(terms.policy_digest)?])
    }

    /// Refuses a ticket whose response window is too short, or whose deadline has passed.
    fn check_times(&self, Ticket { terms, .. }: &Ticket) -> Result<(), RecordError> {
        let window = Duration::from_secs(terms.response_window_seconds.into());
        if window < self.min_response_window {
            let [window, least] = [window, self.min_response_window].map(humantime::format_duration);
            return Err(refused(format!(
                "leaves {window} to answer a demand, and this recorder needs {least}; ask for a longer response window, or lower \
                 min_response_window_seconds in the home's config.toml"
            )));
        }
        if terms.deadline < clock::now().as_secs() {
            return Err(refused(format!("is past its deadline, {}", clock::utc(terms.deadline))));
        }
        Ok(())
    }

    /// Commits that the stage of an accepted ticket gave no output. `reason` goes into the commitment's context.
    ///
    /// If the ticket already has a commitment, nothing is recorded and that commitment's id is returned.
    ///
    /// # Errors
    /// If the ticket was not accepted, or the journal cannot be written.
    pub fn record_failure(&self, ticket: &Ticket, reason: &str) -> Result<CommitmentId, RecordError> {
        if let Some(entry) = self.journal.entry_for(ticket.terms.execution_id())? {
            return Ok(entry.id);
        }
        let [input, policy] = match ticket.seal() {
            Some(_) => self.open_ticket(ticket)?.plaintexts,
            None => self.stored_for(ticket)?,
        };
        let policy = Policy::from_bytes(&policy)?;
        let mut context = Context::for_ticket(ticket.clone());
        context.failure = Some(redact::excerpt(reason));
        match self.record(Stage { policy: &policy, context: &context, input: &input, output: b"" }) {
            Err(RecordError::TicketUsed { existing, .. }) => Ok(existing),
            recorded => recorded,
        }
    }

    /// Refuses a commitment that would not answer its ticket, or whose artifacts could not answer a demand. `artifacts`
    /// are in the order of [`ArtifactKind::ALL`].
    pub(super) fn check_ticket(
        &self,
        journal: &Appender,
        ticket: &Ticket,
        [input_digest, policy_digest]: [Digest; 2],
        artifacts: [&[u8]; 4],
    ) -> Result<(), RecordError> {
        if journal.ticket_for(ticket.terms.execution_id())? != Some(ticket.without_ciphertexts()) {
            return Err(refused(NOT_ACCEPTED));
        }
        if input_digest != ticket.terms.input_digest || policy_digest != ticket.terms.policy_digest {
            return Err(refused("is for another input or policy"));
        }
        for (kind, bytes) in ArtifactKind::ALL.into_iter().zip(artifacts) {
            self.check_servable(ticket, kind, bytes)?;
        }
        Ok(())
    }

    /// Refuses an artifact that is too large for every store, or for the answer to a demand that `ticket` allows.
    fn check_servable(&self, ticket: &Ticket, kind: ArtifactKind, bytes: &[u8]) -> Result<(), RecordError> {
        if bytes.len() > self.publishable_bytes {
            return Err(refused(format!("is for a stage whose {kind} is too large for this recorder's stores")));
        }
        if ticket.terms.artifact_demands && bytes.len() > MAX_SERVED_BYTES {
            let most = MAX_SERVED_BYTES >> 10;
            return Err(refused(format!(
                "allows demands for artifacts, and the {kind} is over the {most} KiB that one answer can carry"
            )));
        }
        Ok(())
    }
}
