//! A wrap is a stage key, encrypted to all of a recorder's readers in one age file.

use reprove_protocol::{SealedContext, StageKey};

use super::{Identity, MOST_HEADER_BYTES, SealError, cipher, has_an_age_header};

/// The most bytes that are read of a wrap.
pub(crate) const MOST_BYTES: u64 = MOST_HEADER_BYTES as u64;

/// The wrap of `key` for the recipients `readers`. What it holds is a file that `age -i` takes.
pub(crate) fn make(key: &StageKey, readers: &[String]) -> Result<Vec<u8>, SealError> {
    cipher::encrypt(readers, format!("{}\n", key.expose()).as_bytes())
}

/// Whether `bytes` have the form of a wrap, which is all that can be told without a key.
pub(crate) fn is_well_formed(bytes: &[u8]) -> bool {
    has_an_age_header(bytes)
}

/// The key of the stage with the context `sealed`, if `reader` opens `wrap` and finds that key in it.
pub(crate) fn open(wrap: &[u8], reader: &Identity, sealed: &SealedContext) -> Option<Identity> {
    let text = String::from_utf8(reader.decrypt(wrap).ok()?).ok()?;
    let key = Identity::new(StageKey::new(text.trim().to_owned())).ok()?;
    (key.recipient().as_str() == sealed.recipient).then_some(key)
}
