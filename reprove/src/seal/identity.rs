//! A secret key of age: a reader's, or one stage's.

use std::path::Path;

use reprove_host::input::{InputError, Size, TextFile};
use reprove_protocol::{StageKey, Ticket};

use super::{Recipient, SealError, cipher};

/// A secret key of age. A reader's identity opens wraps, and a stage's opens that stage. `Debug` shows only the public
/// half.
#[derive(Clone, Debug)]
pub struct Identity {
    secret: StageKey,
    recipient: Recipient,
}

impl Identity {
    /// A new, random identity.
    ///
    /// # Errors
    /// In a build without the cargo feature `sealing`.
    pub fn generate() -> Result<Self, SealError> {
        Self::new(StageKey::new(cipher::new_secret()?))
    }

    /// The identity with this secret key.
    ///
    /// # Errors
    /// If `secret` is not an X25519 identity of age.
    pub fn new(secret: StageKey) -> Result<Self, SealError> {
        Ok(Self { recipient: Recipient(cipher::recipient_of(secret.expose())?), secret })
    }

    /// The identities in a file that `age-keygen` wrote, or the stage key in the file of a sealed ticket.
    ///
    /// # Errors
    /// If the file cannot be read, has no identity, or has a line that is neither an identity nor a comment.
    pub fn read_all(path: &Path) -> Result<Vec<Self>, InputError> {
        let file = TextFile::read_up_to(path, Size::Bundle)?;
        let refuse = |cause: String| InputError::new(file.name(), cause);
        if file.text().contains(r#""terms""#) {
            let ticket = file.parse(Ticket::from_json)?;
            let key = ticket.seal().and_then(|seal| seal.key.clone());
            let key = key.ok_or_else(|| refuse("the ticket is not sealed, or has no stage key".to_owned()))?;
            return Ok(vec![Self::new(key).map_err(|error| refuse(error.to_string()))?]);
        }
        let parse = |(number, line): (usize, &str)| {
            if line.starts_with("age1") {
                return Err(file.error_at(number, "that is a public key; expected the secret one, AGE-SECRET-KEY-1…"));
            }
            Self::new(StageKey::new(line.to_owned())).map_err(|error| file.error_at(number, error))
        };
        let identities: Vec<Self> = key_lines(&file).map(parse).collect::<Result<_, _>>()?;
        if identities.is_empty() { Err(refuse(SealError::NotAnIdentity.to_string())) } else { Ok(identities) }
    }

    /// The identity's public half.
    pub fn recipient(&self) -> &Recipient {
        &self.recipient
    }

    pub(crate) fn secret(&self) -> &StageKey {
        &self.secret
    }

    /// The identity's file, as `age-keygen` writes it.
    pub(crate) fn to_file(&self) -> String {
        format!("# public key: {}\n{}\n", self.recipient, self.secret.expose())
    }

    /// Encrypts `plaintext` so that only this identity opens it.
    pub(crate) fn encrypt(&self, plaintext: &[u8]) -> Result<Vec<u8>, SealError> {
        cipher::encrypt(&[self.recipient.as_str()], plaintext)
    }

    /// Opens an artifact, which must be encrypted to this identity alone. Another recipient could open the artifact
    /// after an erasure, and could pose as the stage key.
    pub(crate) fn decrypt(&self, ciphertext: &[u8]) -> Result<Vec<u8>, SealError> {
        cipher::decrypt(self.secret.expose(), ciphertext, 1)
    }

    /// Opens a file that is encrypted to several readers.
    pub(crate) fn open_shared(&self, ciphertext: &[u8]) -> Result<Vec<u8>, SealError> {
        cipher::decrypt(self.secret.expose(), ciphertext, super::MOST_READERS)
    }
}

/// The lines of a file of keys that are neither blank nor a `#` comment, each with its number.
pub(super) fn key_lines(file: &TextFile) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(file.text().lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}
