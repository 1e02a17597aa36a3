//! A wrap is a stage key, encrypted to all of a recorder's readers in one age file.

use reprove_protocol::{Digest, SealedContext, StageKey};

use super::{Identity, MOST_READERS, SealError, cipher, header};

/// The most bytes that are read of a wrap.
pub(crate) const MOST_BYTES: u64 = 1 << 14;

/// What a wrap holds.
pub(crate) struct Opened {
    pub(crate) key: Identity,
    comments: Vec<String>,
}

impl Opened {
    /// Whether the wrap says that it was made for exactly `readers`, which are in sorted order.
    pub(crate) fn is_for(&self, readers: &[String]) -> bool {
        self.comments.contains(&comment_on(readers))
    }
}

/// An age file does not show whom it is encrypted to, so a wrap says that in a comment. A rebuild needs to know.
fn comment_on(readers: &[String]) -> String {
    format!("# readers: {}", Digest::of(readers.join("\n").as_bytes()))
}

/// The wrap of `key` for the recipients `readers`, which are in sorted order. What it holds is a file that `age -i` takes.
pub(crate) fn make(key: &StageKey, readers: &[String]) -> Result<Vec<u8>, SealError> {
    cipher::encrypt(readers, format!("{}\n{}\n", comment_on(readers), key.expose()).as_bytes())
}

/// Whether `bytes` have the form of a wrap, which is all that can be told without a key.
pub(crate) fn is_well_formed(bytes: &[u8]) -> bool {
    bytes.len() as u64 <= MOST_BYTES && header::count_recipients(bytes, MOST_READERS).is_some()
}

/// What `wrap` holds, if `reader` opens it and finds the key of the stage with the context `sealed`.
pub(crate) fn open(wrap: &[u8], reader: &Identity, sealed: &SealedContext) -> Option<Opened> {
    let text = String::from_utf8(reader.open_shared(wrap).ok()?).ok()?;
    let (comments, rest): (Vec<_>, Vec<_>) = text.lines().map(str::to_owned).partition(|line| line.starts_with('#'));
    let key = Identity::new(StageKey::new(rest.join("\n").trim().to_owned())).ok()?;
    (key.recipient().as_str() == sealed.recipient).then_some(Opened { key, comments })
}
