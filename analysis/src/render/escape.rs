//! Keeps text from being read as markup.

use crate::results::Text;

/// Text with no line breaks, escape codes or other control characters.
pub fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn replacing(text: &str, replacement: impl Fn(char) -> Option<String>) -> String {
    one_line(text).chars().map(|character| replacement(character).unwrap_or_else(|| character.into())).collect()
}

/// Escapes text for an HTML element or a quoted attribute.
pub(crate) fn html(text: &str) -> String {
    replacing(text, |character| "&<>\"'".contains(character).then(|| format!("&#{};", u32::from(character))))
}

/// Escapes a table's cell for a spreadsheet, which would run `=1` as a formula, and turn `3/15` into a date.
pub(super) fn csv(text: &str) -> String {
    match text.split_once('/') {
        Some((hits, trials)) if [hits, trials].iter().all(|n| n.parse::<u64>().is_ok()) => {
            format!("{hits} of {trials}")
        }
        _ => Text::escape_formula(text),
    }
}

pub(super) fn markdown(text: &str) -> String {
    replacing(text, |character| "\\`*_[]<>|&~$".contains(character).then(|| format!("\\{character}")))
}

/// Escapes text as ASCII that pdfLaTeX sets with no package. A character with no command here is shown as `[U+6771]`.
pub(super) fn latex(text: &str) -> String {
    replacing(text, |character| {
        let command = match character {
            '#' | '$' | '%' | '&' | '_' | '{' | '}' => return Some(format!("\\{character}")),
            '\\' => r"\textbackslash{}",
            '^' => r"\textasciicircum{}",
            '~' => r"\textasciitilde{}",
            '<' => "$<$",
            '>' => "$>$",
            '|' => "$|$",
            'τ' => r"$\tau$",
            'μ' => r"$\mu$",
            'σ' => r"$\sigma$",
            'α' => r"$\alpha$",
            '≤' => r"$\le$",
            '≥' => r"$\ge$",
            '′' => "$'$",
            '—' => "---",
            _ if character.is_ascii() => return None,
            _ => return Some(format!("[U+{:04X}]", u32::from(character))),
        };
        Some(command.to_owned())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_stays_text() {
        assert_eq!(["3/15", "@SUM(1)", "-0.002"].map(csv), ["3 of 15", "'@SUM(1)", "-0.002"]);
        assert_eq!(html("<a b=\"c\">&\u{1b}"), "&#60;a b=&#34;c&#34;&#62;&#38; ");
        assert_eq!(markdown("a|b\n![x](y) <i>"), r"a\|b !\[x\](y) \<i\>");
        assert_eq!(latex(r"\input{x} 5% τ 東"), r"\textbackslash{}input\{x\} 5\% $\tau$ [U+6771]");
    }
}
