//! Sealing: a stage's artifacts are encrypted with [age](https://age-encryption.org), and only ciphertext is published.
//!
//! Each sealed stage has a key of its own, the *stage key*. A store gets that key only in a *wrap*, a file that is
//! encrypted to the recorder's *readers*. A reader is named by its [`Recipient`], and opens wraps with its
//! [`Identity`].
//!
//! To record sealed, set [`Setup::seal`](crate::Setup::seal). To open what was recorded, put an identity in
//! [`Challenger::identities`](crate::challenge::Challenger::identities). To destroy a stage's key, call
//! [`Home::erase`](crate::Home::erase).

#[cfg_attr(feature = "sealing", path = "with_age.rs")]
#[cfg_attr(not(feature = "sealing"), path = "without_age.rs")]
mod cipher;
mod header;
mod identity;
mod recipient;
mod ticket;
pub(crate) mod wrap;

pub use identity::Identity;
pub use recipient::Recipient;
pub use ticket::seal_terms;

/// The most readers that a home can have, itself included. Each adds about 100 bytes to every wrap.
pub const MOST_READERS: usize = 64;

/// Encrypts `plaintext` so that each of the recipients `readers` opens it, with [`Identity::open_shared`].
pub(crate) fn encrypt_for(readers: &[impl AsRef<str>], plaintext: &[u8]) -> Result<Vec<u8>, SealError> {
    cipher::encrypt(readers, plaintext)
}

/// Why something cannot be sealed or opened. No message contains key material.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum SealError {
    #[error("this program was built without the cargo feature `sealing`, so it cannot seal or open a stage")]
    NotBuilt,
    #[error(
        "expected an X25519 recipient of age: age1 and 58 more characters, as `age-keygen -y` prints it; SSH, plugin \
         and post-quantum recipients cannot be readers"
    )]
    NotARecipient,
    #[error("that is a secret key, and a reader is named by its public one, which starts with age1")]
    SecretAsRecipient,
    #[error(
        "expected an X25519 identity of age: a line that starts with AGE-SECRET-KEY-1, as `age-keygen` writes it; SSH, \
         plugin, post-quantum and encrypted identities cannot be used"
    )]
    NotAnIdentity,
    #[error("it is not an age file that opens with this key")]
    DoesNotOpen,
    #[error("cannot encrypt: {0}")]
    Encryption(String),
}
