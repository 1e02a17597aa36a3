//! A dispatcher's side of a sealed ticket.
//!
//! The `Disputes` contract holds a commitment to the digests in its ticket, and no two encryptions of one text are the
//! same. So it is the dispatcher that chooses the stage key and encrypts the input and the policy.

use alloy::primitives::B256;
use reprove_protocol::{Digest, Terms, TicketSeal};

use super::{Identity, SealError};

/// Turns the terms of a clear ticket into those of a sealed one. `input` and `policy` are the bytes whose digests
/// `terms` have. Sign the new terms, and add the seal with [`Ticket::with_seal`](reprove_protocol::Ticket::with_seal).
///
/// # Errors
/// In a build without the cargo feature `sealing`.
pub fn seal_terms(terms: Terms, input: &[u8], policy: &[u8]) -> Result<(Terms, TicketSeal), SealError> {
    let key = Identity::generate()?;
    let input = key.encrypt(input)?;
    let policy = key.encrypt(policy)?;
    let input_digest = Digest::of(&input);
    let policy_digest = Digest::of(&policy);
    let seal = TicketSeal::new(terms.workflow, B256::new(rand::random()), key.secret().clone(), input, policy);
    Ok((Terms { workflow: seal.hidden_workflow(), input_digest, policy_digest, ..terms }, seal))
}
