//! A result as one self-contained web page, for someone who was not there. The page has no script and loads nothing.

mod audit;
mod card;
mod challenge;
mod chart;
mod compare;
mod graph;
mod workflow;

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use askama::Template;
pub(super) use audit::of_audit;
pub(super) use challenge::of_challenge;
use clap::Args;
pub(super) use compare::of_comparison;
use eyre::{Result, WrapErr, ensure};
use reprove::{audit::Standing, challenge::Challenger, ledger::Viewpoint};
use reprove_host::clock;
pub(super) use workflow::of_workflow;

use self::{card::Card, chart::Chart, graph::Graph};
use super::{console, files, text};

/// The most cards on a page, which keeps the page small enough to send.
const MOST_CARDS: usize = 100;

#[derive(Args)]
pub(super) struct Html {
    /// Also write the result as one self-contained web page
    #[arg(long, value_name = "FILE", help_heading = None::<&str>)]
    html: Option<PathBuf>,
}

impl Html {
    /// Checks that the page can be written, before any call is paid for.
    pub(super) fn check(&self) -> Result<()> {
        let Some(path) = &self.html else { return Ok(()) };
        ensure!(!files::is_stdio(path) && !path.is_dir(), "--html must name a file");
        ensure!(!has_other_content(path), "{} is not a web page, and --html would replace it", path.display());
        let (folder, _) = files::split(path)?;
        let probe = std::fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
        probe.map(drop).wrap_err_with(|| format!("cannot write to {}", folder.display()))
    }

    pub(super) fn write(&self, page: impl FnOnce() -> Page) -> Result<()> {
        let Some(path) = &self.html else { return Ok(()) };
        let page = page();
        // Escaping for HTML leaves the characters that reorder text, or that cannot be seen.
        files::replace(path, &console::escape(&page.render()?), page.shows_sealed_text)?;
        if page.shows_sealed_text {
            tracing::warn!("{} shows what is in sealed stages, to anyone who gets the file", path.display());
        }
        Ok(())
    }
}

fn has_other_content(path: &Path) -> bool {
    let mut start = Vec::new();
    let is_read = File::open(path).and_then(|file| file.take(64).read_to_end(&mut start)).is_ok();
    let is_named_as_a_page = path.extension().is_some_and(|ending| ending == "html" || ending == "htm");
    is_read && !is_named_as_a_page && !start.is_empty() && !start.to_ascii_lowercase().starts_with(b"<!doctype html")
}

/// Whether a verdict is good news, bad news or neither. The names are classes of the style sheet.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Tone {
    Pass,
    Fail,
    #[default]
    Open,
}

impl Tone {
    fn class(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Open => "open",
        }
    }
}

impl From<Standing> for Tone {
    fn from(standing: Standing) -> Self {
        match standing {
            Standing::Verified | Standing::Reproduced => Self::Pass,
            Standing::Diverged | Standing::Unavailable | Standing::Invalid => Self::Fail,
            _ => Self::Open,
        }
    }
}

#[derive(Default, Template)]
#[template(path = "page.html")]
pub(super) struct Page {
    /// What was done, such as "Audit of a recorder".
    title: &'static str,
    tone: Tone,
    verdict: String,
    /// The verdict in a plain sentence.
    meaning: String,
    /// What the words on this page mean.
    terms: &'static str,
    checked: Vec<String>,
    unchecked: Vec<String>,
    warnings: Vec<String>,
    chart: Option<Chart>,
    graph: Option<Graph>,
    cards_heading: &'static str,
    /// Only the first [`MOST_CARDS`] are shown.
    cards: Vec<Card>,
    /// The figures and ids that let a reader repeat the check, each with its label.
    facts: Vec<(&'static str, String)>,
    shows_sealed_text: bool,
}

impl Page {
    fn new(title: &'static str, verdict: Standing, meaning: impl Into<String>) -> Self {
        Self { title, tone: verdict.into(), verdict: verdict.to_string(), meaning: meaning.into(), ..Self::default() }
    }

    /// Adds which chain `challenger` read.
    pub(super) fn on_chain(mut self, challenger: &Challenger) -> Self {
        let domain = challenger.ledger().domain();
        self.facts.push(("Chain", format!("id {}, registry {}", domain.chain_id, domain.registry)));
        // These are the ids of anvil, Hardhat and geth's developer mode.
        if matches!(domain.chain_id, 31337 | 1337) {
            self.unchecked.push(
                "That the records cannot be rewritten. This chain is a local one, for trying things out.".to_owned(),
            );
        }
        self
    }

    /// Adds what re-executed the stage, if anything did.
    pub(super) fn re_executed_by(mut self, executor: Option<String>) -> Self {
        self.facts.extend(executor.map(|executor| ("Re-executed by", executor)));
        self
    }

    /// Adds the lines that say what receipts prove.
    fn add_receipts(&mut self, lines: text::receipt::Lines) {
        for (label, line) in lines {
            match label {
                "warning" => self.warnings.push(line),
                "trusts" => self.unchecked.push(sentence(format!("the signer's honesty. The verdict trusts {line}"))),
                "not proven" => self.unchecked.push(sentence(line)),
                "proven" => self.checked.push(sentence(format!("by signed receipt: {line}"))),
                _ => self.checked.push(sentence(line)),
            }
        }
    }

    fn add_block(&mut self, block: &Viewpoint) {
        self.facts.push(("Chain read at", text::chain::block(block)));
    }

    fn shown_cards(&self) -> &[Card] {
        &self.cards[..self.cards.len().min(MOST_CARDS)]
    }

    fn made() -> String {
        format!("Reprove {} wrote this page at {}.", env!("CARGO_PKG_VERSION"), clock::utc(clock::now().as_secs()))
    }
}

/// `text` with a capital at its start and a full stop at its end.
fn sentence(text: impl AsRef<str>) -> String {
    let mut characters = text.as_ref().chars();
    let start = characters
        .next()
        .into_iter()
        .flat_map(|first| first.is_ascii().then(|| first.to_ascii_uppercase()).or(Some(first)));
    let sentence: String = start.chain(characters).collect();
    if sentence.ends_with('.') { sentence } else { sentence + "." }
}
