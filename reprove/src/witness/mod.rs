//! A witness: it holds one chain for each recorder, countersigns what extends that, and proves any fork that it sees.
//!
//! The chain cannot see a branch that is never sent to it. A party that requires a witness's countersignature is shown
//! only what that witness was shown too, and witnesses compare what they hold with each other and with the chain.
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
