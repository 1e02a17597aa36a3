//! Named parts: what matters most in an output, such as its final answer. A part is compared by equality.

use std::{fmt, str::FromStr};

use regex::{Regex, RegexBuilder};
use regex_syntax::{
    ast::{self, Ast},
    hir::{Hir, HirKind, translate::Translator},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ONE, v2};

/// The most parts that a policy may name.
pub const MAX_PARTS: usize = 8;
const MAX_PART_BYTES: usize = 256;
/// The largest total [`size`] of a policy's patterns. A search takes time in proportion to the size and to the output's
/// length.
const MAX_PATTERN_SIZE: usize = 256;
/// The limit on the number of searches in one output times the output's length. Each search may read the whole output.
const MAX_SEARCHED_BYTES: usize = 1 << 21;
/// Enough for the largest pattern that [`MAX_PATTERN_SIZE`] allows, even if all of it is Unicode classes.
const MAX_COMPILED_BYTES: usize = 64 << 20;

/// What a value that no re-execution has adds to a score, if each of the re-executions' own values came up twice or
/// more. Few other signs score as much.
const UNSEEN: u64 = 12 * ONE;

/// One named part of an output.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Part {
    /// The last match of a regular expression, or the first of that match's groups that took part in it.
    Regex(String),
    /// The value at a JSON pointer (RFC 6901), such as `/order/amount`.
    Pointer(String),
}

/// Why some parts cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct PartError(String);

impl FromStr for Part {
    type Err = PartError;

    /// A text that starts with `/` is a JSON pointer, and any other is a regular expression.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let part = if text.starts_with('/') { Self::Pointer(text.to_owned()) } else { Self::Regex(text.to_owned()) };
        check(std::slice::from_ref(&part)).map(|()| part)
    }
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Regex(text) | Self::Pointer(text)) = self;
        // A recorder chose the text, and it goes to a terminal.
        for character in text.chars() {
            if character.is_control() {
                write!(f, "{}", character.escape_default())?;
            } else {
                write!(f, "{character}")?;
            }
        }
        Ok(())
    }
}

/// Checks that `parts` are well formed and cheap to find. The check compiles no pattern, and so is cheap itself.
pub(crate) fn check(parts: &[Part]) -> Result<(), PartError> {
    let refuse = |message: String| Err(PartError(message));
    if parts.len() > MAX_PARTS {
        return refuse(format!("there are {} parts, and the most is {MAX_PARTS}", parts.len()));
    }
    let mut total = 0_usize;
    for part in parts {
        match part {
            Part::Regex(text) | Part::Pointer(text) if !(1..=MAX_PART_BYTES).contains(&text.len()) => {
                return refuse(format!("a part has {} bytes, and must have 1 to {MAX_PART_BYTES}", text.len()));
            }
            Part::Pointer(pointer) if !pointer.starts_with('/') => {
                return refuse(format!("the JSON pointer `{part}` must start with /"));
            }
            Part::Pointer(_) => {}
            Part::Regex(pattern) => match parse(pattern) {
                Ok(parsed) => total = total.saturating_add(size(&parsed)),
                Err(reason) => return refuse(format!("`{part}` is not a regular expression: {reason}")),
            },
        }
    }
    if total > MAX_PATTERN_SIZE {
        return refuse(format!(
            "the regular expressions have {total} elements once each {{n}} is written out, and the most is \
             {MAX_PATTERN_SIZE}; use * or + in the place of a large count"
        ));
    }
    Ok(())
}

/// Parses `pattern` as if it had no flag `i`, since folding the case of a wide class is slow.
fn parse(pattern: &str) -> Result<Hir, String> {
    let mut syntax = ast::parse::Parser::new().parse(pattern).map_err(|error| error.kind().to_string())?;
    remove_case_flags(&mut syntax);
    Translator::new().translate(pattern, &syntax).map_err(|error| error.kind().to_string())
}

fn remove_case_flags(syntax: &mut Ast) {
    let without_i = |flags: &mut ast::Flags| {
        flags.items.retain(|item| item.kind != ast::FlagsItemKind::Flag(ast::Flag::CaseInsensitive))
    };
    match syntax {
        Ast::Flags(set) => without_i(&mut set.flags),
        Ast::Group(group) => {
            if let ast::GroupKind::NonCapturing(flags) = &mut group.kind {
                without_i(flags);
            }
            remove_case_flags(&mut group.ast);
        }
        Ast::Repetition(repetition) => remove_case_flags(&mut repetition.ast),
        Ast::Alternation(alternation) => alternation.asts.iter_mut().for_each(remove_case_flags),
        Ast::Concat(concatenation) => concatenation.asts.iter_mut().for_each(remove_case_flags),
        _ => {}
    }
}

/// Counts the characters, classes, anchors, groups and loops of a pattern. `a{3}` counts as `aaa`.
fn size(pattern: &Hir) -> usize {
    match pattern.kind() {
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Empty | HirKind::Class(_) | HirKind::Look(_) => 1,
        HirKind::Capture(group) => size(&group.sub).saturating_add(1),
        HirKind::Repetition(repeat) => {
            let once = size(&repeat.sub).saturating_add(usize::from(repeat.max != Some(repeat.min)));
            once.saturating_mul(repeat.max.unwrap_or(repeat.min).max(1) as usize)
        }
        HirKind::Concat(pieces) | HirKind::Alternation(pieces) => {
            pieces.iter().map(size).fold(0, usize::saturating_add)
        }
    }
}

/// A part that is ready to be looked for.
#[derive(Clone, Debug)]
pub(super) enum Finder {
    Regex(Regex),
    Pointer(String),
}

impl Finder {
    pub(super) fn new(part: &Part) -> Result<Self, PartError> {
        Ok(match part {
            Part::Pointer(pointer) => Self::Pointer(pointer.clone()),
            Part::Regex(pattern) => {
                let compiled = RegexBuilder::new(pattern).size_limit(MAX_COMPILED_BYTES).build();
                Self::Regex(compiled.map_err(|error| PartError(format!("cannot compile `{part}`: {error}")))?)
            }
        })
    }

    /// The part's value in `output`, or `None`, which is compared like any other value. If there are more matches than
    /// [`MAX_SEARCHED_BYTES`] allows, the value is the whole output, so that a flood of matches cannot hide the last.
    pub(super) fn value(&self, output: &[u8]) -> Option<String> {
        let text = str::from_utf8(output).ok()?;
        let regex = match self {
            Self::Pointer(pointer) => return v2::value_at(text, pointer),
            Self::Regex(regex) => regex,
        };
        let most = (MAX_SEARCHED_BYTES / text.len().max(1)).max(2);
        let (index, last) = regex.find_iter(text).take(most + 1).enumerate().last()?;
        if index == most {
            return Some(text.to_owned());
        }
        let group = regex.captures_at(text, last.start())?.iter().skip(1).flatten().next();
        Some(group.unwrap_or(last).as_str().to_owned())
    }
}

/// What one part adds to the score of each output, given the part's value in each output.
///
/// A value that another output has too adds nothing. A unique value adds less the more of the other values are unique
/// too, since those show how often the stage comes up with a new value (Good and Turing).
pub(super) fn scores(values: &[&Option<String>]) -> Vec<u64> {
    let is_single = |value: &&Option<String>| values.iter().filter(|other| *other == value).count() == 1;
    let singles = values.iter().filter(|value| is_single(value)).count() as u64;
    values.iter().map(|value| if is_single(value) { UNSEEN / singles.pow(3) } else { 0 }).collect()
}
