//! A commitment's id as a user types it: whole, or only its start.

use std::{collections::BTreeSet, path::PathBuf, str::FromStr};

use eyre::{Result, bail, ensure, eyre};
use reprove::{Home, challenge::Challenger, input::TextFile, journal::Journal, protocol::CommitmentId};

use super::files::is_stdio;

/// The fewest hexadecimal digits that stand for an id.
const SHORTEST: usize = 4;

#[derive(Clone, Debug)]
pub(super) enum Id {
    Whole(CommitmentId),
    /// The first hexadecimal digits, in lower case and without 0x.
    Start(String),
}

impl FromStr for Id {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // The docs and the pages shorten an id with an ellipsis.
        let digits = text.trim().trim_end_matches(['…', '.']).to_lowercase();
        let digits = digits.strip_prefix("0x").unwrap_or(&digits);
        match digits.parse() {
            Ok(id) => Ok(Self::Whole(id)),
            Err(_) if (SHORTEST..64).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
                Ok(Self::Start(digits.to_owned()))
            }
            Err(_) => Err("expected a commitment's id: 0x and 64 hexadecimal digits, or at least the first 4 of them"),
        }
    }
}

impl Id {
    /// The id that `argument` spells, or `None` if it names a file. A file of that name wins over an id.
    pub(super) fn unless_a_file(argument: &std::path::Path) -> Result<Option<Self>> {
        if argument.exists() || is_stdio(argument) {
            return Ok(None);
        }
        let text = argument.to_string_lossy();
        match text.parse() {
            Ok(id) => Ok(Some(id)),
            Err(expected) if text.starts_with("0x") => bail!("{text}: {expected}"),
            Err(_) => bail!("there is no file {text}, and that is no commitment's id"),
        }
    }

    /// The whole id, among the commitments of `home`.
    pub(super) fn in_home(&self, home: &Home) -> Result<CommitmentId> {
        if let Self::Whole(id) = self { Ok(*id) } else { self.in_journal(&home.journal()?) }
    }

    pub(super) fn in_journal(&self, journal: &Journal) -> Result<CommitmentId> {
        match self {
            Self::Whole(id) => Ok(*id),
            Self::Start(digits) => the_only(digits, journal.ids_starting_with(digits)?, "in this home"),
        }
    }

    /// The whole id, among the commitments of any `home` and those that `challenger` can list.
    pub(super) async fn find(&self, home: Option<&Home>, challenger: &Challenger) -> Result<CommitmentId> {
        let digits = match self {
            Self::Whole(id) => return Ok(*id),
            Self::Start(digits) => digits,
        };
        let mut ids = challenger.ids_starting_with(digits).await?;
        let recorder = challenger.required.recorder;
        if let Some(journal) =
            home.filter(|home| recorder.is_none_or(|one| one == home.address())).and_then(|home| home.journal().ok())
        {
            ids.extend(journal.ids_starting_with(digits)?);
        }
        let place = if recorder.is_some() {
            "of that recorder"
        } else {
            "in the home or a folder store, and --recorder names a chain to search"
        };
        the_only(digits, ids, place)
    }
}

fn the_only(digits: &str, ids: BTreeSet<CommitmentId>, place: &str) -> Result<CommitmentId> {
    if let [first, second, ..] = Vec::from_iter(&ids)[..] {
        bail!("more than one id starts with 0x{digits}, such as {first} and {second}; give more digits");
    }
    ids.first().copied().ok_or_else(|| eyre!("no id starts with 0x{digits} among the commitments {place}"))
}

/// Commitment ids, each given by itself or in a file. A file has one on each line, as `record`, `proxy` and `log` print them.
pub(super) fn read_all(arguments: &[PathBuf]) -> Result<Vec<Id>> {
    let mut ids = Vec::new();
    for argument in arguments {
        if let Some(id) = Id::unless_a_file(argument)? {
            ids.push(id);
            continue;
        }
        let file = TextFile::read(argument)?;
        ensure!(!file.text().trim().is_empty(), "{} lists no id", file.name());
        for (number, line) in (1..).zip(file.text().lines().map(str::trim)).filter(|(_, line)| !line.is_empty()) {
            let as_json: serde_json::Value = serde_json::from_str(line).unwrap_or_default();
            let in_a_row = line.split_whitespace().take(2).find(|word| word.starts_with("0x"));
            // A line that was cut short must not stand for some other commitment, so a file has whole ids.
            let id = as_json["id"].as_str().or(in_a_row).unwrap_or(line).parse();
            ids.push(Id::Whole(id.map_err(|_| file.error_at(number, "expected a commitment id"))?));
        }
    }
    Ok(ids)
}
