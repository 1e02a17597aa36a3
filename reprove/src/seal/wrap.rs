//! A wrap is a stage key, encrypted to all of a recorder's readers in one age file.

use reprove_protocol::{SealedContext, StageKey};

use super::{Identity, MOST_READERS, SealError, cipher, header};

/// The most bytes that are read of a wrap.
pub(crate) const MOST_BYTES: u64 = 1 << 14;

/// The wrap of `key` for the recipients `readers`. What it holds is a file that `age -i` takes.
pub(crate) fn make(key: &StageKey, readers: &[String]) -> Result<Vec<u8>, SealError> {
    cipher::encrypt(readers, format!("{}\n", key.expose()).as_bytes())
}

/// Whether `bytes` have the form of a wrap, which is all that can be told without a key.
pub(crate) fn is_well_formed(bytes: &[u8]) -> bool {
    bytes.len() as u64 <= MOST_BYTES && reader_count(bytes).is_some()
}

/// How many readers a well-formed wrap is for.
pub(crate) fn reader_count(wrap: &[u8]) -> Option<usize> {
    header::count_recipients(wrap, MOST_READERS)
}

/// The key of the stage with the context `sealed`, if `reader` opens `wrap` and finds that key in it.
pub(crate) fn open(wrap: &[u8], reader: &Identity, sealed: &SealedContext) -> Option<Identity> {
    let text = String::from_utf8(cipher::decrypt(reader.secret().expose(), wrap, MOST_READERS).ok()?).ok()?;
    let key = Identity::new(StageKey::new(text.trim().to_owned())).ok()?;
    (key.recipient().as_str() == sealed.recipient).then_some(key)
}
