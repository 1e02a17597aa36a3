//! Splits a recorder's chain, so that several machines can audit it with no coordination.

use std::{fmt, str::FromStr};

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
        write!(f, "{}/{}", if self.remainder == 0 { self.count } else { self.remainder }, self.count)
    }
}
