//! The terminal: results, progress, warnings and errors.

use std::{
    env, fmt,
    io::{self, IsTerminal, Write},
    sync::{Arc, Mutex, PoisonError},
};

use eyre::{Report, Result, WrapErr};
use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use reprove::{protocol::CommitmentId, results::RecordResult};
use serde::Serialize;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::{
    EnvFilter,
    fmt::{FmtContext, FormatEvent, FormatFields, format::Writer},
    registry::LookupSpan,
};

use super::{
    advice,
    colour::{self, Stream},
    text::Printable,
};

/// The log target of the line that follows an error and says what to type next.
const HINT: &str = "reprove::hint";

/// All that the program prints goes through here, so that text from outside cannot send escape codes.
#[derive(Clone)]
pub(super) struct Console {
    json: bool,
    bars: MultiProgress,
    /// If set, a result is kept here and not printed.
    kept: Option<Arc<Mutex<Printed>>>,
}

/// A command's result in both of its forms.
#[derive(Clone, Debug, Default)]
pub struct Printed {
    /// What the command prints under `--json`.
    pub json: String,
    /// What the command prints for a person.
    pub text: String,
}

impl Console {
    /// Makes the console, and sends the library's log to stderr. `REPROVE_LOG` filters the log.
    pub(super) fn start(json: bool) -> Self {
        let console = Self { json, bars: MultiProgress::new(), kept: None };
        let asked = env::var("REPROVE_LOG").ok().and_then(|filter| EnvFilter::try_new(for_both_crates(&filter)).ok());
        let filter = asked.unwrap_or_else(|| for_both_crates("off,reprove=info").into());
        let stderr = console.clone();
        tracing_subscriber::fmt()
            .with_env_filter(filter)
            .event_format(Plain)
            .with_writer(move || stderr.clone())
            .init();
        console
    }

    /// A console that prints nothing, for a command that runs inside another program. That program takes the log.
    pub(super) fn keeping_the_result() -> Self {
        Self {
            json: true,
            bars: MultiProgress::with_draw_target(ProgressDrawTarget::hidden()),
            kept: Some(Arc::default()),
        }
    }

    /// The last result that a console made by [`Self::keeping_the_result`] was given.
    pub(super) fn kept(&self) -> Printed {
        self.kept.as_ref().map(|kept| kept.lock().unwrap_or_else(PoisonError::into_inner).clone()).unwrap_or_default()
    }

    /// Prints a result: as one line of JSON under `--json`, and otherwise as text.
    pub(super) fn result(&self, result: &impl Printable) -> Result<()> {
        let Some(kept) = &self.kept else { return self.write_out(self.render(result)?.as_bytes()) };
        let printed = Printed { json: json_line(result)?, text: escape(result.text().trim_end()) };
        *kept.lock().unwrap_or_else(PoisonError::into_inner) = printed;
        Ok(())
    }

    /// Prints many results with one write.
    pub(super) fn results(&self, results: impl IntoIterator<Item = impl Printable>) -> Result<()> {
        let lines: Result<String> = results.into_iter().map(|result| self.render(&result)).collect();
        self.write_out(lines?.as_bytes())
    }

    /// Prints a result that has no text, as one line of JSON with or without `--json`.
    pub(super) fn json(&self, result: &impl Serialize) -> Result<()> {
        self.write_out(json_line(result)?.as_bytes())
    }

    pub(super) fn ids(&self, ids: &[CommitmentId]) -> Result<()> {
        self.results(ids.iter().copied().map(RecordResult::from))
    }

    fn render(&self, result: &impl Printable) -> Result<String> {
        if self.json {
            json_line(result)
        } else {
            Ok(colour::labels(&(escape(result.text().trim_end()) + "\n"), Stream::Out))
        }
    }

    /// Prints an artifact: untouched for a file or a pipe, and made safe for a terminal.
    pub(super) fn bytes(&self, bytes: &[u8]) -> Result<()> {
        if io::stdout().is_terminal() {
            self.write_out(escape(&String::from_utf8_lossy(bytes)).as_bytes())
        } else {
            self.write_out(bytes)
        }
    }

    fn write_out(&self, bytes: &[u8]) -> Result<()> {
        match self.bars.suspend(|| io::stdout().write_all(bytes).and_then(|()| io::stdout().flush())) {
            // Whoever read the output has seen enough. The exit code still stands.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => written.wrap_err("cannot write to stdout"),
        }
    }

    /// Puts a question to the user on stderr, whatever the log's filter is. Where no terminal echoes the answer, the
    /// question ends its own line.
    pub(super) fn ask(&self, question: &str) {
        let end = if io::stdin().is_terminal() { "" } else { "\n" };
        let _ = self.clone().write_all(format!("{question}{end}").as_bytes());
    }

    pub(super) fn error(&self, error: &Report) {
        tracing::error!("{}", message_of(error));
        if let Some(advice) = error.chain().find_map(advice::for_error) {
            tracing::error!(target: HINT, "{advice}");
        }
    }

    /// A progress bar. Where stderr is not a terminal, one line with the label is printed in place of the bar.
    pub(super) fn bar(&self, label: &str, length: usize) -> ProgressBar {
        if self.bars.is_hidden() {
            tracing::info!("{label} ({length})");
        }
        self.quiet_bar(label, length)
    }

    /// A progress bar that prints nothing where stderr is not a terminal.
    pub(super) fn quiet_bar(&self, label: &str, length: usize) -> ProgressBar {
        let style = ProgressStyle::with_template("{msg:24} {wide_bar} {pos}/{len} {elapsed}");
        let bar = ProgressBar::new(length as u64).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        self.bars.add(bar.with_message(label.to_owned()).with_finish(ProgressFinish::AndClear))
    }
}

/// A log's `filter` for the library `reprove` and for this crate, `harness`. A filter may use either name for both, as in
/// `harness::sync=debug`.
fn for_both_crates(filter: &str) -> String {
    format!("{},{}", filter.replace("harness", "reprove"), filter.replace("reprove", "harness"))
}

/// `error` with each of its causes that it does not quote already.
pub(super) fn message_of(error: &Report) -> String {
    let mut message = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        if !message.contains(&cause) {
            message = format!("{message}: {cause}");
        }
    }
    message
}

/// Writes the log to stderr without breaking into a progress bar. A closed stderr is no reason to fail.
impl Write for Console {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let text = colour::labels(&escape(&String::from_utf8_lossy(bytes)), Stream::Err);
        let _ = self.bars.suspend(|| io::stderr().write_all(text.as_bytes()));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A log line as `warning: …`, `error: …`, `hint: …` or the bare message.
struct Plain;

impl<S, N> FormatEvent<S, N> for Plain
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, context: &FmtContext<S, N>, mut writer: Writer, event: &Event) -> fmt::Result {
        match *event.metadata().level() {
            _ if event.metadata().target() == HINT => writer.write_str("hint: ")?,
            Level::ERROR => writer.write_str("error: ")?,
            Level::WARN => writer.write_str("warning: ")?,
            _ => {}
        }
        context.field_format().format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}

/// Control characters move the cursor or start escape codes, and bidirectional ones reorder what is shown.
fn is_unsafe(character: char) -> bool {
    let is_bidirectional = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    is_bidirectional || (character.is_control() && !matches!(character, '\n' | '\t'))
}

/// `text` with each character spelt out that could move a cursor or reorder what is shown.
pub fn escape(text: &str) -> String {
    replace_unsafe(text, |character| character.escape_default().to_string())
}

/// `result` on one line, with its keys in sorted order. serde_json leaves DEL and the C1 controls unescaped.
fn json_line(result: &impl Serialize) -> Result<String> {
    let json = serde_json::to_value(result)?.to_string();
    Ok(replace_unsafe(&json, |character| format!("\\u{:04x}", u32::from(character))) + "\n")
}

fn replace_unsafe(text: &str, replacement: impl Fn(char) -> String) -> String {
    text.chars().fold(String::with_capacity(text.len()), |mut safe, character| {
        if is_unsafe(character) {
            safe.push_str(&replacement(character));
        } else {
            safe.push(character);
        }
        safe
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_escape_code_reaches_the_terminal() {
        let hostile = "a\u{1b}[2J\r\u{9b}\u{202e}é\n";
        assert_eq!(escape(hostile), "a\\u{1b}[2J\\r\\u{9b}\\u{202e}é\n");

        let json = json_line(&hostile).unwrap();
        assert!(!json.chars().any(is_unsafe));
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), hostile);
    }
}
