//! Colours the first word of a line, on a terminal. `NO_COLOR` turns that off, and `CLICOLOR_FORCE` on.

use console::{Color, Style};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stream {
    Out,
    Err,
}

fn colour_of(label: &str) -> Option<Color> {
    match label {
        "verified" | "reproduced" | "approved" | "follows" => Some(Color::Green),
        "diverged" | "invalid" | "differs" | "rejected" | "unsupported" | "marked" | "default" | "fault" | "error:" => {
            Some(Color::Red)
        }
        "unavailable" | "incomplete" | "inconclusive" | "unchecked" | "warning" | "warning:" => Some(Color::Yellow),
        "reason" | "hint:" => Some(Color::Cyan),
        _ => None,
    }
}

/// `text`, which has no escape code of its own, with a colour on each verdict or warning that starts a line.
pub(super) fn labels(text: &str, stream: Stream) -> String {
    let style = if stream == Stream::Out { Style::new().for_stdout() } else { Style::new().for_stderr() }.bold();
    let coloured =
        |line: &str| match line.split_once(' ').and_then(|(label, rest)| Some((label, colour_of(label)?, rest))) {
            Some((label, colour, rest)) => format!("{} {rest}", style.clone().fg(colour).apply_to(label)),
            None => line.to_owned(),
        };
    text.split_inclusive('\n').map(coloured).collect()
}
