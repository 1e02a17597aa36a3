//! A witness keeps one chain of commitments for each recorder, countersigns commitments that extend that chain, and
//! proves any fork that it sees.
//!
//! The contracts cannot see a branch that is never sent to them. A party that requires a witness's countersignature can
//! be shown only commitments that the witness was shown too. Witnesses compare what they hold with each other and with
//! what is anchored.
//!
//! [`Client`] is in every build. The server, `Witness`, needs the cargo feature `witness`.

mod client;
#[cfg(feature = "witness")]
mod server;
mod wire;

pub use client::{Client, ClientError};
#[cfg(feature = "witness")]
pub use server::{BookError, Witness, WitnessOptions};
pub use wire::MOST_IN_A_REQUEST;
