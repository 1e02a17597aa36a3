//! Splits a recorder's chain, so that several machines can audit it with no coordination.

use std::{fmt, str::FromStr};

use reprove_protocol::Millionths;
use serde::{Deserialize, Deserializer, de::Error};

/// One of several equal parts of a recorder's chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    remainder: u64,
    count: u64,
}

impl Shard {
    /// The whole chain.
    pub const WHOLE: Self = Self { remainder: 0, count: 1 };

    pub(super) fn contains(self, sequence: u64) -> bool {
        sequence % self.count == self.remainder
    }

    /// The shard's number, counted from 1.
    pub(super) fn number(self) -> u64 {
        if self.remainder == 0 { self.count } else { self.remainder }
    }

    /// How many shards the chain is cut into.
    pub(super) fn count(self) -> u64 {
        self.count
    }

    /// Every shard of the same cut, in order.
    pub(super) fn all(self) -> impl Iterator<Item = Self> {
        (1..=self.count).map(move |number| Self { remainder: number % self.count, ..self })
    }

    /// A shard of an audit at `alpha` stops once its evidence reaches 1 over this. One of several goes on well past
    /// 1/`alpha`, since in a merge the other shards' honest claims will weaken its evidence.
    pub(super) fn stopping_alpha(self, alpha: Millionths) -> Millionths {
        const MARGIN: u64 = 100;
        if self == Self::WHOLE {
            return alpha;
        }
        Millionths((u64::from(alpha.0) / self.count.saturating_mul(MARGIN)).max(1) as u32)
    }
}

impl<'de> Deserialize<'de> for Shard {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    /// Parses `i/n`: the shard whose sequence numbers equal i modulo n. `0/4` and `4/4` are the same shard, so shards
    /// can be counted from 0 or from 1.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once('/').map(|(index, count)| (index.parse::<u64>(), count.parse())) {
            Some((Ok(index), Ok(count @ 1..))) if index <= count => Ok(Self { remainder: index % count, count }),
            _ => Err("expected i/n with i from 1 to n, such as 2/4"),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number(), self.count)
    }
}
