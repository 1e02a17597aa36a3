//! The public key by which a reader is named.

use std::{fmt, str::FromStr};

use reprove_host::input::{InputError, TextFile};

use super::{SealError, cipher, identity::key_lines};

/// The public half of an [`Identity`](super::Identity), as age writes it: `age1…`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Recipient(pub(super) String);

impl Recipient {
    /// The recipient as age writes it.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The recipients in a file that has one on each line, as `age -R` reads it.
    pub(crate) fn all_in(file: &TextFile) -> Result<Vec<Self>, InputError> {
        key_lines(file).map(|(number, line)| line.parse().map_err(|error| file.error_at(number, error))).collect()
    }
}

impl FromStr for Recipient {
    type Err = SealError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.to_ascii_uppercase().contains("AGE-SECRET-KEY-") {
            return Err(SealError::SecretAsRecipient);
        }
        cipher::check_recipient(text.trim()).map(Self)
    }
}

impl fmt::Display for Recipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
