//! What people leave in a JSON file that they have typed or pasted.

/// `text` without a Markdown fence around it, as a chat window gives it. Every line keeps its number.
pub(crate) fn unfenced(text: &str) -> Option<String> {
    let (before, rest) = text.split_once("```").filter(|(before, _)| before.trim().is_empty())?;
    let (language, rest) = rest.split_once('\n')?;
    let inside = rest.trim_end().strip_suffix("\n```")?;
    let is_one_block = !inside.lines().any(|line| line.starts_with("```"));
    (is_one_block && language.trim().chars().all(char::is_alphanumeric)).then(|| format!("{before}\n{inside}\n"))
}

/// The first thing in `text` that looks like JSON to a person and is none, with the number of its line.
pub(crate) fn first_slip(text: &str) -> Option<(usize, &'static str)> {
    let (mut line, mut is_in_a_string, mut is_escaped) = (1, false, false);
    for (index, character) in text.char_indices() {
        line += usize::from(character == '\n');
        if is_in_a_string {
            is_in_a_string = is_escaped || character != '"';
            is_escaped = !is_escaped && character == '\\';
            continue;
        }
        let after = &text[index + character.len_utf8()..];
        let slip = match character {
            '"' => {
                is_in_a_string = true;
                continue;
            }
            '/' | '#' => "JSON has no comments; remove this one",
            '`' => "this is a fence of Markdown; remove it, and all that is outside it",
            '\'' | '“' | '”' => "JSON has its strings in straight double quotes",
            ',' if after.trim_start().starts_with(['}', ']']) => "JSON has no comma after the last item; remove it",
            _ => continue,
        };
        return Some((line, slip));
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_fence_around_the_whole_file_is_taken_off() {
        assert_eq!(unfenced("\n```json\n{}\n```\n\n").as_deref(), Some("\n\n{}\n"));
        for kept in ["{}", "Here:\n```\n{}\n```", "```\na\n```\n```\nb\n```", "```a b\nc\n```"] {
            assert_eq!(unfenced(kept), None, "{kept}");
        }
    }

    #[test]
    fn a_slip_inside_a_string_is_none() {
        assert_eq!(first_slip(r#"{"a": "// \" ' ,}", "b\\": 1}"#), None);
        for (text, word) in [("{\n// a\n}", "comments"), ("[\n1,\n]", "comma"), ("{\n'a': 1}", "quotes")] {
            assert!(first_slip(text).is_some_and(|(line, slip)| line == 2 && slip.contains(word)), "{text}");
        }
    }
}
