//! One spelling for each number.

/// The first digit of each script whose digits are read as numbers: Arabic, Persian, Devanagari, Bengali, Thai.
const ZEROS: [u32; 5] = [0x660, 0x6f0, 0x966, 0x9e6, 0xe50];

/// Any of those scripts' digits as an ASCII one, and any other character as it is.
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
    let split = [(',', '.'), ('.', ','), (' ', ','), (' ', '.')].into_iter().find_map(|(group, mark)| {
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
        let mut groups = whole.split(group);
        let is_plain = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        let first = groups
            .next()
            .filter(|first| is_plain(first) && (first.len() == whole.len() || first.len() <= 3 && *first != "0"));
        let fits = first.is_some() && groups.all(|group| group.len() == 3 && is_plain(group)) && is_plain(fraction);
        fits.then(|| (whole.replace(group, ""), fraction))
    });
    let Some((whole, fraction)) = split else { return written.to_owned() };

    let padded = format!("{fraction:0<zeros$}");
    let (whole, fraction) = (whole + &padded[..zeros], padded[zeros..].trim_end_matches('0'));
    let whole = Some(whole.trim_start_matches('0')).filter(|whole| !whole.is_empty()).unwrap_or("0");
    format!("{sign}{whole}{}{fraction}", if fraction.is_empty() { "" } else { "." })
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
