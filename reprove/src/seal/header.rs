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

/// Whether `bytes` have the form of an age file that is encrypted to from 1 to `most_recipients` X25519 recipients.
pub(super) fn is_for_at_most(most_recipients: usize, bytes: &[u8]) -> bool {
    let Some(rest) = bytes.strip_prefix(b"age-encryption.org/v1\n") else { return false };
    let mut unread = rest.len();
    let mut recipients = 0;
    let lines = rest.split(|byte| *byte == b'\n').take(2 * most_recipients + SPARE_LINES);
    for line in lines.take_while(|line| line.len() <= LONGEST_LINE) {
        unread = unread.saturating_sub(line.len() + 1);
        if line.starts_with(b"--- ") {
            let is_whole = line.len() == LAST_LINE_BYTES && unread >= SHORTEST_PAYLOAD;
            return is_whole && (1..=most_recipients).contains(&recipients);
        }
        recipients += usize::from(line.starts_with(b"-> X25519 "));
    }
    false
}

#[cfg(all(test, feature = "sealing"))]
mod tests {
    use super::{super::cipher, is_for_at_most};

    #[test]
    fn all_that_age_writes_has_the_form_and_nothing_with_more_stanzas() {
        let recipient = cipher::recipient_of(&cipher::new_secret().unwrap()).unwrap();
        // The crate's filler is random.
        assert!((0..2000).all(|_| is_for_at_most(1, &cipher::encrypt(&[&recipient], b"").unwrap())));

        let for_two = cipher::encrypt(&[&recipient; 2], b"").unwrap();
        assert_eq!([1, 2].map(|most| is_for_at_most(most, &for_two)), [false, true]);
        let (first_line, rest) = for_two.split_at(b"age-encryption.org/v1\n".len());
        assert!(!is_for_at_most(2, &[first_line, &b"-> a\n\n".repeat(10), rest].concat()));
        assert!(!is_for_at_most(2, &for_two[..for_two.len() - 1]));
    }
}
