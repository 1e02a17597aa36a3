//! The encodings in which people's editors and shells save text.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Encoding {
    Utf8,
    Utf16Le,
    Utf16Be,
}

impl Encoding {
    /// The encoding that a file's first bytes show, and the length of the file's byte-order mark.
    ///
    /// Every format read here starts with an ASCII character, so a zero byte beside that character means UTF-16.
    pub(crate) fn detect(start: &[u8]) -> (Self, usize) {
        match start {
            [0xef, 0xbb, 0xbf, ..] => (Self::Utf8, 3),
            [0xff, 0xfe, ..] => (Self::Utf16Le, 2),
            [0xfe, 0xff, ..] => (Self::Utf16Be, 2),
            [1..=255, 0, ..] => (Self::Utf16Le, 0),
            [0, 1..=255, ..] => (Self::Utf16Be, 0),
            _ => (Self::Utf8, 0),
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Utf8 => "UTF-8",
            Self::Utf16Le => "UTF-16LE",
            Self::Utf16Be => "UTF-16BE",
        }
    }

    /// The text in `bytes`. The error is the text before the first malformed byte.
    pub(crate) fn decode(self, bytes: &[u8]) -> Result<String, String> {
        let to_unit = match self {
            Self::Utf8 => {
                let valid_start = |_| bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid()).to_owned();
                return str::from_utf8(bytes).map(str::to_owned).map_err(valid_start);
            }
            Self::Utf16Le => u16::from_le_bytes,
            Self::Utf16Be => u16::from_be_bytes,
        };
        let (pairs, odd_byte) = bytes.as_chunks();
        let mut text = String::new();
        for character in char::decode_utf16(pairs.iter().copied().map(to_unit)) {
            let Ok(character) = character else { return Err(text) };
            text.push(character);
        }
        if odd_byte.is_empty() { Ok(text) } else { Err(text) }
    }
}
