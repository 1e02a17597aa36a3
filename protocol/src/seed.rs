//! The seed of a stage under the rule [`Rule::Seeded`](crate::Rule::Seeded), and who chose it.
//!
//! A recorder that can choose the seed can try many, and commit the answer that it likes. So the seed is the one in the
//! stage's request, or else the one that follows from its ticket. Only if there is neither does the recorder draw one.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Serialize, Serializer};

use crate::{Context, Digest, Entropy, Ticket};

/// The number that fixes a sampler's random choices. In JSON it is a string, since it may be beyond 2^53.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, JsonSchema)]
pub struct Seed(#[schemars(with = "String")] i64);

impl Seed {
    /// The seed `number`, or `None` if that asks for a random seed. llama.cpp keeps the low 32 bits of a seed, and draws
    /// its own if they are all ones, as in -1.
    pub fn new(number: i64) -> Option<Self> {
        (number as u32 != u32::MAX).then_some(Self(number))
    }

    /// The seed with the low 31 of these `bits`, which every server takes.
    pub fn from_bits(bits: u32) -> Self {
        Self((bits & (u32::MAX >> 1)).into())
    }

    /// The seed that follows from `ticket`. The dispatcher alone chooses all that goes into a ticket's id.
    pub fn of_ticket(ticket: &Ticket) -> Self {
        let digest = Digest::of(&[b"reprove seed", ticket.id().as_slice()].concat()).0;
        Self::from_bits(u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]]))
    }
}

impl fmt::Display for Seed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for Seed {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl FromStr for Seed {
    type Err = SeedError;

    /// Takes only the plain decimal spelling, since a stage's command gets the text and could tell `7` from `07`.
    fn from_str(text: &str) -> Result<Self, SeedError> {
        text.parse().ok().and_then(Self::new).filter(|seed| seed.to_string() == text).ok_or(SeedError::Malformed)
    }
}

/// Where a stage's seed comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SeedSource {
    /// The stage's input is a request to a model, and names the seed.
    Request,
    /// The seed follows from the stage's ticket.
    Ticket,
    /// Nothing fixed the seed, so the recorder chose it.
    Recorder,
}

impl fmt::Display for SeedSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A stage's seed with its source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Seeding {
    /// The seed.
    pub value: Seed,
    /// Where the seed comes from.
    pub source: SeedSource,
}

/// Why a stage under a seeded policy has no seed that counts. The commitment is invalid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum SeedError {
    #[error(
        "its policy is seeded, and it has no seed: no ticket, no entropy, and no request with a seed under a policy that names its `api`"
    )]
    Missing,
    #[error("its policy is seeded, and its entropy is not a seed, which is a whole number such as 42")]
    Malformed,
    #[error("its {} fixes the seed {}, and its entropy is another", .0.source, .0.value)]
    Other(Seeding),
}

impl Seeding {
    /// The seed of the stage with `context`. `in_request` is the seed that the stage's input names, if any.
    ///
    /// # Errors
    /// If the context's entropy is not the seed that the request or the ticket fixes. If neither fixes one, unless the
    /// entropy is a seed.
    pub fn of(in_request: Option<Seed>, context: &Context) -> Result<Self, SeedError> {
        let committed = context.entropy.as_ref().map(|entropy| entropy.value.parse::<Seed>());
        let (value, source) = match (in_request, &context.ticket) {
            (Some(seed), _) => (seed, SeedSource::Request),
            (None, Some(ticket)) => (Seed::of_ticket(ticket), SeedSource::Ticket),
            (None, None) => (committed.ok_or(SeedError::Missing)??, SeedSource::Recorder),
        };
        let seeding = Self { value, source };
        if committed.is_none_or(|committed| committed == Ok(value)) {
            Ok(seeding)
        } else {
            Err(SeedError::Other(seeding))
        }
    }

    /// The seed that a recorder has drawn for itself.
    pub fn by_recorder(value: Seed) -> Self {
        Self { value, source: SeedSource::Recorder }
    }

    /// The seed as a context's entropy.
    pub fn to_entropy(self) -> Entropy {
        Entropy { source: self.source.to_string(), value: self.value.to_string() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_that_asks_for_a_random_seed_or_has_another_spelling_is_no_seed() {
        for text in ["-1", "4294967295", "8589934591", "07", "+7", "7 ", "7.0", "", "9223372036854775808"] {
            assert_eq!(text.parse::<Seed>(), Err(SeedError::Malformed), "{text}");
        }
        for text in ["0", "-2", "4294967296", "9007199254740993"] {
            assert_eq!(text.parse::<Seed>().unwrap().to_string(), text);
        }
        assert_eq!(Seed::from_bits(u32::MAX).to_string(), "2147483647");
    }
}
