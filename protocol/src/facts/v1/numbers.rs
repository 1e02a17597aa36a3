//! One spelling for each number.

/// The zero of each script whose digits are read as numbers: Arabic, Persian, Devanagari, Bengali, Thai.
const ZEROS: [u32; 5] = [0x660, 0x6f0, 0x966, 0x9e6, 0xe50];

/// Turns a digit of a script in [`ZEROS`] into an ASCII digit, and leaves any other character as it is.
pub(super) fn ascii_digit(character: char) -> char {
    let value = ZEROS.iter().find_map(|zero| u32::from(character).checked_sub(*zero).filter(|value| *value < 10));
    value.and_then(|value| char::from_digit(value, 10)).unwrap_or(character)
}

/// Digits with any grouping and decimal mark, times 10 to the `zeros`, in their shortest plain form.
///
/// A comma before exactly three digits groups thousands, and a lone point is a decimal one. Digits that fit neither
/// convention, such as a version or an address, stay as they are.
pub(super) fn canonical(written: &str, zeros: usize) -> String {
    let (sign, digits) = written.strip_prefix('-').map_or(("", written), |digits| ("-", digits));
    let conventions = [(',', '.'), ('.', ','), (' ', ','), (' ', '.')];
    let split = conventions.into_iter().find_map(|(separator, mark)| split_at_mark(digits, separator, mark));
    let Some((whole, fraction)) = split else { return written.to_owned() };

    // Move the decimal mark `zeros` places to the right.
    let padded = format!("{fraction:0<zeros$}");
    let whole = whole + &padded[..zeros];
    let fraction = padded[zeros..].trim_end_matches('0');
    let whole = Some(whole.trim_start_matches('0')).filter(|whole| !whole.is_empty()).unwrap_or("0");
    format!("{sign}{whole}{}{fraction}", if fraction.is_empty() { "" } else { "." })
}

/// The digits before and after the decimal `mark`, without the `separator` of thousands: "1,234.5" gives "1234" and
/// "5". `None` if `digits` are not written that way.
fn split_at_mark(digits: &str, separator: char, mark: char) -> Option<(String, &str)> {
    let is_plain = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let mut groups = whole.split(separator);
    let first = groups.next()?;
    let is_ungrouped = first.len() == whole.len();
    let first_fits = is_plain(first) && (is_ungrouped || (first.len() <= 3 && first != "0"));
    let fits = first_fits && groups.all(|group| group.len() == 3 && is_plain(group)) && is_plain(fraction);
    fits.then(|| (whole.replace(separator, ""), fraction))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_has_one_spelling() {
        for (written, zeros, expected) in [
            ("1,000", 0, "1000"),
            ("1 000", 0, "1000"),
            ("1.234.567,80", 0, "1234567.8"),
            ("3,5", 0, "3.5"),
            ("0,125", 0, "0.125"),
            ("1.000", 0, "1"),
            ("-07.50", 0, "-7.5"),
            ("1.25", 6, "1250000"),
            ("1.2.3", 0, "1.2.3"),
        ] {
            assert_eq!(canonical(written, zeros), expected, "{written}");
        }
    }
}
