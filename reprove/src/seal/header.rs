//! Looks at the header of an age file before the `age` crate is given the file. That takes no key.
//!
//! The crate parses a header anew after each of its lines, so a hostile header of 64 KiB would take it minutes.

/// The lines that a header may have beyond two for each recipient: the first, the last, and the filler that some
/// implementations add.
const SPARE_LINES: usize = 12;
const LONGEST_LINE: usize = 128;
/// The last line is `--- ` and a MAC in base64.
const LAST_LINE_BYTES: usize = 47;
/// A payload has at least a nonce and one tag.
const SHORTEST_PAYLOAD: usize = 32;

/// How many X25519 recipients `bytes` are encrypted to, if they have the form of an age file with from 1 to
/// `most_recipients` of them.
pub(super) fn count_recipients(bytes: &[u8], most_recipients: usize) -> Option<usize> {
    let rest = bytes.strip_prefix(b"age-encryption.org/v1\n")?;
    let mut unread = rest.len();
    let mut recipients = 0;
    let lines = rest.split(|byte| *byte == b'\n').take(2 * most_recipients + SPARE_LINES);
    for line in lines.take_while(|line| line.len() <= LONGEST_LINE) {
        unread = unread.saturating_sub(line.len() + 1);
        if line.starts_with(b"--- ") {
            let is_whole = line.len() == LAST_LINE_BYTES && unread >= SHORTEST_PAYLOAD;
            return (is_whole && (1..=most_recipients).contains(&recipients)).then_some(recipients);
        }
        recipients += usize::from(line.starts_with(b"-> X25519 "));
    }
    None
}

#[cfg(all(test, feature = "sealing"))]
mod tests {
    use super::{super::cipher, count_recipients};

    #[test]
    fn all_that_age_writes_has_the_form_and_nothing_with_more_stanzas() {
        let recipient = cipher::recipient_of(&cipher::new_secret().unwrap()).unwrap();
        // The crate's filler is random.
        assert!((0..2000).all(|_| count_recipients(&cipher::encrypt(&[&recipient], b"").unwrap(), 1) == Some(1)));

        let for_two = cipher::encrypt(&[&recipient; 2], b"").unwrap();
        assert_eq!([1, 2].map(|most| count_recipients(&for_two, most)), [None, Some(2)]);
        let (first_line, rest) = for_two.split_at(b"age-encryption.org/v1\n".len());
        assert_eq!(count_recipients(&[first_line, &b"-> a\n\n".repeat(10), rest].concat(), 2), None);
        assert_eq!(count_recipients(&for_two[..for_two.len() - 1], 2), None);
    }
}
