//! Encrypts a stage's artifacts for a sealed journal.

use reprove_protocol::{ArtifactKind, Context, Digest, Policy, SealedContext, Ticket};

use super::{Draft, RecordError, Recorder, check_size, dispatch::refused};
use crate::seal::{Identity, SealError};

/// An artifact as it is committed for a sealed stage.
pub(super) struct Ciphertext {
    pub(super) bytes: Vec<u8>,
    digest: Digest,
}

impl From<Vec<u8>> for Ciphertext {
    fn from(bytes: Vec<u8>) -> Self {
        Self { digest: Digest::of(&bytes), bytes }
    }
}

/// A sealed stage's key, and the three artifacts that are known before the journal is locked.
pub(super) struct Ciphertexts {
    pub(super) key: Identity,
    input: Ciphertext,
    output: Ciphertext,
    policy: Ciphertext,
}

impl Ciphertexts {
    /// Seals `context`, whose canonical form is `bytes`.
    pub(super) fn context(
        &self,
        readers: &[String],
        context: &Context,
        bytes: &[u8],
        policy: &Policy,
    ) -> Result<SealedContext, SealError> {
        let recipient = self.key.recipient().as_str();
        Ok(SealedContext::new(recipient, readers, context, policy, self.input.digest, self.key.encrypt(bytes)?))
    }

    /// The digests and the bytes of all four artifacts, in the order of [`ArtifactKind::ALL`].
    pub(super) fn with_context<'a>(&'a self, context: &'a [u8]) -> ([Digest; 4], [&'a [u8]; 4]) {
        let Self { input, output, policy, .. } = self;
        let digests = [input.digest, output.digest, Digest::of(context), policy.digest];
        (digests, [&input.bytes, &output.bytes, context, &policy.bytes])
    }
}

/// What a sealed ticket fixes. Each pair is the input and the policy.
pub(super) struct OpenedTicket {
    key: Identity,
    pub(super) ciphertexts: [Ciphertext; 2],
    pub(super) plaintexts: [Vec<u8>; 2],
}

impl Recorder {
    /// `draft` with its ciphertexts, if the stage is to be sealed. Under a ticket, the dispatcher has decided that.
    pub(super) fn sealed<'a>(&self, draft: Draft<'a>) -> Result<Draft<'a>, RecordError> {
        let stage = draft.stage;
        let (key, [input, policy]) = match &stage.context.ticket {
            Some(ticket) if ticket.seal().is_some() => {
                let opened = self.open_ticket(ticket)?;
                if opened.plaintexts != [stage.input, &draft.policy] {
                    return Err(refused("is for another input or policy"));
                }
                (opened.key, opened.ciphertexts)
            }
            None if self.journal.is_sealed() => {
                let key = Identity::generate()?;
                let ciphertexts = [key.encrypt(stage.input)?.into(), key.encrypt(&draft.policy)?.into()];
                (key, ciphertexts)
            }
            _ => return Ok(draft),
        };
        let output = Ciphertext::from(key.encrypt(stage.output)?);
        // Ciphertext is a little longer than its plaintext, and a challenger fetches no more than the limit.
        check_size(ArtifactKind::Input, &input.bytes)?;
        check_size(ArtifactKind::Output, &output.bytes)?;
        Ok(Draft { sealed: Some(Ciphertexts { key, input, output, policy }), ..draft })
    }

    /// Opens the input and the policy of a sealed ticket. They are in the ticket, or in the journal if it was accepted.
    pub(super) fn open_ticket(&self, ticket: &Ticket) -> Result<OpenedTicket, RecordError> {
        if !self.journal.is_sealed() {
            return Err(RecordError::TicketSealed);
        }
        let seal = ticket.seal();
        let key = seal.and_then(|seal| seal.key.clone()).ok_or_else(|| refused("has no stage key"))?;
        let key = Identity::new(key).map_err(|_| refused("has a malformed stage key"))?;
        let [input, policy] = match seal.and_then(|seal| seal.ciphertexts()) {
            Some(carried) => carried.map(<[u8]>::to_vec),
            None => self.stored_for(ticket)?,
        }
        .map(Ciphertext::from);
        if [input.digest, policy.digest] != [ticket.terms.input_digest, ticket.terms.policy_digest] {
            return Err(refused("carries another input or policy than its dispatcher signed"));
        }
        let open = |ciphertext: &Ciphertext| {
            key.decrypt(&ciphertext.bytes)
                .map_err(|_| refused("has an input or a policy that is not encrypted to its stage key alone"))
        };
        let plaintexts = [open(&input)?, open(&policy)?];
        Ok(OpenedTicket { key, ciphertexts: [input, policy], plaintexts })
    }
}
