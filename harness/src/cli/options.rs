//! Values and flags that several commands share.

use std::{net::SocketAddr, num::NonZeroUsize, path::PathBuf, str::FromStr, time::Duration};

use clap::{
    Args,
    builder::{PossibleValuesParser, TypedValueParser},
};
use eyre::{OptionExt, Result, WrapErr, bail};
use reprove::{
    Home,
    key::{KEY_VARIABLE, Key, KeyError, PAYER_VARIABLE},
    llm::{LlmError, LlmOptions, LlmSpec},
    protocol::{Address, ArtifactKind, Millionths, rule::check_alpha},
};
use tokio::net::TcpListener;

pub(super) const POLICY_HELP: &str =
    "A policy file, or one of: standard, seeded, exact, numeric, ranking, rank-test, paper-fixed, paper-relative";

pub(super) async fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.wrap_err_with(|| format!("cannot listen on {address} (choose another --listen)"))
}

#[derive(Args)]
pub(super) struct NodeUrl {
    /// The chain's node. A URL with an API key in it is safer in the variable
    #[arg(long, value_name = "URL", env = "REPROVE_RPC_URL", hide_env_values = true)]
    pub(super) rpc_url: Option<String>,
}

#[derive(Args, Clone, Copy)]
pub(super) struct HeadAge {
    /// Take the node to have stalled if its newest block is older than this. The chains 31337 and 1337 are exempt
    #[arg(long, value_name = "TIME", value_parser = duration, env = "REPROVE_MAX_HEAD_AGE", default_value = "10m")]
    pub(super) max_head_age: Duration,
}

#[derive(Args)]
pub(super) struct Payer {
    /// The keystore of the account that sends and pays [default: REPROVE_PAYER_KEY, or else the home's key]
    #[arg(long, value_name = "FILE")]
    payer: Option<PathBuf>,
}

impl Payer {
    pub(super) fn key(&self) -> Result<Option<Key>, KeyError> {
        self.payer.as_deref().map_or_else(|| Key::from_env(PAYER_VARIABLE), |path| Key::from_keystore(path).map(Some))
    }

    /// The first key that will do: the payer's, the home's, or the one in the environment.
    pub(super) fn key_for(&self, home: Option<&Home>, required: Option<Address>) -> Result<Key> {
        let will_do = |address| required.is_none_or(|required| required == address);
        if let Some(key) = self.key()?.filter(|key| will_do(key.address())) {
            return Ok(key);
        }
        if let Some(home) = home.filter(|home| will_do(home.address())) {
            return Ok(home.key()?);
        }
        if let Some(key) = Key::from_env(KEY_VARIABLE)?.filter(|key| will_do(key.address())) {
            return Ok(key);
        }
        let whose = match required {
            Some(dispatcher) => format!("the key of the dispatcher, {dispatcher}"),
            None => "a funded key".to_owned(),
        };
        bail!("this takes {whose}: use its home, give its keystore as --payer, or set {KEY_VARIABLE}")
    }
}

/// A length of time such as `90s` or `2m`. A bare number is seconds.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    const YEAR: Duration = Duration::from_secs(366 * 24 * 60 * 60);
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let parsed = seconds.or_else(|| humantime::parse_duration(text).ok());
    let parsed = parsed.filter(|duration| (Duration::from_millis(1)..=YEAR).contains(duration));
    parsed.ok_or_else(|| "expected a time from 1ms to a year, such as 500ms, 12s or 2m".to_owned())
}

/// A value by name, which help and completions can list.
pub(super) fn one_of<T: FromStr<Err = &'static str> + Clone + Send + Sync + 'static>(
    names: &'static [&'static str],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

pub(super) fn artifact_kind() -> impl TypedValueParser<Value = ArtifactKind> {
    one_of(&["input", "output", "context", "policy"])
}

pub(super) fn address(text: &str) -> Result<Address, &'static str> {
    text.parse().map_err(|_| "expected an account's address: 0x and 40 hexadecimal digits")
}

pub(super) fn alpha(text: &str) -> Result<Millionths> {
    let alpha = text.parse().ok().ok_or_eyre("expected a fraction such as 0.05, with at most 6 places")?;
    Ok(check_alpha(alpha).map(|()| alpha)?)
}

/// The value of `--llm`.
#[derive(Clone, Debug)]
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
    /// The most calls under way at once [default: 4 of a model, 1 of a command]
    #[arg(long, value_name = "N")]
    pub(super) concurrency: Option<NonZeroUsize>,

    /// The time allowed for one call
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "2m")]
    pub(super) timeout: Duration,
}

impl CallLimits {
    pub(super) fn for_model(self, spec: &LlmSpec) -> LlmOptions {
        self.apply(LlmOptions::from_env(spec.provider))
    }

    pub(super) fn apply(self, options: LlmOptions) -> LlmOptions {
        LlmOptions { concurrency: self.concurrency.unwrap_or(options.concurrency), timeout: self.timeout, ..options }
    }
}
