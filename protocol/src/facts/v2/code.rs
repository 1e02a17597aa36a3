//! Tells the lines of a program from those of prose, by their shape. In a program every character counts.

/// A line with a comparison or an assignment is a formula if at least one character in this many is a symbol of code.
const CHARACTERS_FOR_EACH_SYMBOL: usize = 40;

/// Whether `line` compares or assigns. A backslash marks typeset mathematics, which stands inside prose.
pub(super) fn is_a_formula(line: &str) -> bool {
    let symbols = line.bytes().filter(|byte| b"=<>_[]{}%+*()".contains(byte)).count();
    line.contains(['=', '<', '>'])
        && !line.contains('\\')
        && symbols * CHARACTERS_FOR_EACH_SYMBOL >= line.chars().count()
}

/// Each line of `text`, and whether it is code: inside a Markdown fence, indented as a block, a formula or a command.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (&str, bool)> {
    let mut is_fenced = false;
    text.split('\n').map(move |line| {
        let content = line.trim_start();
        if content.starts_with("```") && !content[3..].contains("```") {
            is_fenced = !is_fenced;
            return (line, false);
        }
        let is_a_block = (line.starts_with("    ") || line.starts_with('\t')) && !is_typeset_or_listed(content);
        (line, is_fenced || is_a_block || is_a_formula(line) || is_a_command(content))
    })
}

/// Whether an indented line is typeset mathematics or an item of a list, and so is not code.
fn is_typeset_or_listed(content: &str) -> bool {
    let after_a_number = content.trim_start_matches(|character: char| character.is_ascii_digit());
    content.contains('\\') || ["- ", "* ", ". ", ") "].iter().any(|marker| after_a_number.starts_with(marker))
}

/// Whether a line starts in lower case and has an option, a pipe or a continuation: `git branch -d old`.
fn is_a_command(content: &str) -> bool {
    let is_an_option = |word: &str| {
        word.strip_prefix('-')
            .is_some_and(|name| name.trim_start_matches('-').starts_with(|first: char| first.is_ascii_alphabetic()))
    };
    content.starts_with(|first: char| first.is_ascii_lowercase())
        && content.split(' ').any(|word| is_an_option(word) || matches!(word, "|" | "&&" | "\\"))
}
