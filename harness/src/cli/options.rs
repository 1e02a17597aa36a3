//! Values and flags that several commands share.

use std::{num::NonZeroUsize, path::PathBuf, str::FromStr, time::Duration};

use clap::Args;
use harness::llm::{LlmError, LlmOptions, LlmSpec};

/// A length of time such as `90s` or `2m`. A bare number is seconds.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    const YEAR: Duration = Duration::from_secs(365 * 24 * 60 * 60);
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let parsed = seconds.or_else(|| humantime::parse_duration(text).ok());
    let parsed = parsed.filter(|duration| (Duration::from_millis(1)..=YEAR).contains(duration));
    parsed.ok_or_else(|| "expected a time from 1ms to a year, such as 500ms, 12s or 2m".to_owned())
}

/// The value of `--llm`.
#[derive(Clone)]
pub(super) enum Model {
    Live(LlmSpec),
    Replay(PathBuf),
}

impl FromStr for Model {
    type Err = LlmError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.strip_prefix("replay:").map_or_else(|| text.parse().map(Self::Live), |path| Ok(Self::Replay(path.into())))
    }
}

#[derive(Args, Clone, Copy)]
pub(super) struct CallLimits {
    /// The most calls under way at once
    #[arg(long, value_name = "N", default_value = "4")]
    pub(super) concurrency: NonZeroUsize,

    /// The time allowed for one call
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "2m")]
    pub(super) timeout: Duration,
}

impl CallLimits {
    pub(super) fn for_model(self, spec: &LlmSpec) -> LlmOptions {
        LlmOptions { concurrency: self.concurrency, timeout: self.timeout, ..LlmOptions::from_env(spec.provider) }
    }
}
