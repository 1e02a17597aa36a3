//! How a chain fails, and whether trying again can help.

use std::{fmt, time::Duration};

use alloy::{
    primitives::{Address, TxHash, U256, utils::format_ether},
    rpc::json_rpc::ErrorPayload,
};
use reprove_protocol::{CommitmentId, Domain};

use super::{bindings, factory, reverts};
use crate::{key::KeyError, provision::ProvisionError, redact};

/// One of the contracts' errors, decoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Revert {
    /// The error's name, such as `ChainNotExtended`.
    pub name: &'static str,
    /// The error's arguments or meaning, in words for people.
    pub arguments: String,
}

impl fmt::Display for Revert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}({})", self.name, self.arguments)
    }
}

/// Why a chain could not be read or written. No message has more of a URL than its host.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum LedgerError {
    #[error("the RPC URL is not an http:// or https:// URL")]
    BadUrl,
    #[error("cannot reach the node at {endpoint}: {cause}")]
    Unreachable { endpoint: String, cause: String },
    #[error("the node at {endpoint} is limiting requests: {message}")]
    Throttled { endpoint: String, message: String },
    #[error("the node at {endpoint} refused a request: {message}")]
    Refused { endpoint: String, message: String },
    #[error("the contract refused it: {0}")]
    Reverted(Revert),
    #[error("the node serves chain {found}, and chain {expected} was expected; check the RPC URL")]
    WrongChain { expected: u64, found: u64 },
    #[error("there is no {0}, or a contract beside it is missing; check the RPC URL, or deploy the contracts")]
    NotDeployed(Domain),
    #[error("chain {0} has no `Adjudicator` contract")]
    NoAdjudicator(u64),
    #[error(
        "chain {0} lacks the CREATE2 proxy at {factory}; send 0.01 of the chain's coin to {deployer}, which pays for the \
         proxy's keyless deployment, and deploy again through a node that takes transactions with no chain id",
        factory = bindings::FACTORY,
        deployer = factory::KEYLESS_DEPLOYER
    )]
    NoFactory(u64),
    #[error("chain {0} has not had the Cancun hard fork, whose opcodes the contracts need; nothing was sent")]
    BeforeCancun(u64),
    #[error("the node at {endpoint} does not serve the state of block {number}, which it has named: {message}")]
    Behind { endpoint: String, number: u64, message: String },
    #[error(
        "the newest block of the node at {endpoint}, number {number}, is {} old, so the node may have stalled; use \
         another node, check this machine's clock, or raise the maximum head age for a chain that makes blocks that seldom",
        humantime::format_duration(*age)
    )]
    StaleHead { endpoint: String, number: u64, age: Duration },
    #[error(
        "the node at {endpoint} does not serve the log of {what}, which its own state says exists; use a node that keeps logs"
    )]
    LogNotServed { endpoint: String, what: String },
    #[error("cannot keep a transaction before it is sent: {0}")]
    Outbox(String),
    #[error("{payer} has {} ETH and needs {}; fund it, or let another account be the payer", ether(*balance), ether(*needed))]
    InsufficientFunds { payer: Address, balance: U256, needed: U256 },
    #[error(
        "no store has a locator for {id}, and the logs cannot be searched ({cause}); name its recorder, or verify it from a bundle"
    )]
    Unlocated { id: CommitmentId, cause: String },
    #[error("transaction {0} was not mined in time; it may still be")]
    NotMined(TxHash),
    #[error("transaction {0} failed")]
    Failed(TxHash),
    #[error("anvil did not start: {0}")]
    Anvil(String),
    #[error("cannot keep the local chain: {0}")]
    LocalState(#[source] std::io::Error),
    #[error(transparent)]
    Provision(#[from] ProvisionError),
    #[error(transparent)]
    Key(#[from] KeyError),
}

impl LedgerError {
    /// Whether the same request may succeed in a moment.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unreachable { .. } | Self::Throttled { .. } | Self::Behind { .. })
    }

    /// Whether the node refused with any of `phrases`. Nodes agree on no error codes, but on much of the wording.
    pub(crate) fn mentions(&self, phrases: &[&str]) -> bool {
        matches!(self, Self::Refused { message, .. } if contains_any(message, phrases))
    }

    /// Whether a request for fewer logs might succeed.
    pub(super) fn may_be_too_wide(&self) -> bool {
        matches!(self, Self::Refused { .. } | Self::Throttled { .. })
            || matches!(self, Self::Unreachable { cause, .. } if cause.contains("timed out"))
    }

    /// The error for a reply that has no result, from its HTTP status and its JSON-RPC error, or else its body.
    pub(super) fn from_reply(endpoint: &str, status: u16, error: Option<ErrorPayload>, body: &[u8]) -> Self {
        let endpoint = endpoint.to_owned();
        let Some(error) = error else {
            let message = format!("HTTP {status} {}", redact::excerpt(&String::from_utf8_lossy(body)));
            return match status {
                429 => Self::Throttled { endpoint, message },
                408 | 500.. => Self::Unreachable { endpoint, cause: message },
                // A success that is not JSON-RPC may be a captive portal's page, which passes like any outage.
                ..300 => Self::Unreachable { endpoint, cause: "its reply is not JSON-RPC".to_owned() },
                _ => Self::Refused { endpoint, message },
            };
        };
        if let Some(revert) = error.as_revert_data().and_then(|data| reverts::decode(&data)) {
            return Self::Reverted(revert);
        }
        let message = redact::excerpt(&error.message);
        match status {
            // Code -32005 means both "slow down" and "too many results", and waiting cures only the first.
            _ if status != 429 && contains_any(&message, &["results", "range", "response size", "too many logs"]) => {
                Self::Refused { endpoint, message }
            }
            _ if status == 429 || error.is_retry_err() => Self::Throttled { endpoint, message },
            // A gateway with no healthy node behind it. Some nodes give their own refusals with a 500.
            408 | 502.. => Self::Unreachable { endpoint, cause: message },
            _ => Self::Refused { endpoint, message },
        }
    }
}

fn contains_any(message: &str, phrases: &[&str]) -> bool {
    let message = message.to_lowercase();
    phrases.iter().any(|phrase| message.contains(phrase))
}

/// An amount of wei in ether, rounded up to three significant digits after the point.
pub(super) fn ether(wei: U256) -> String {
    let digits = wei.to_string().len().min(18);
    let unit = U256::from(10).pow(U256::from(digits.saturating_sub(3)));
    format_ether(wei.div_ceil(unit).saturating_mul(unit)).trim_end_matches('0').trim_end_matches('.').to_owned()
}

#[test]
fn ether_has_few_digits() {
    let amounts = [0, 7, 1_234_567_890_123_u64, 2_500_000_000_000_000_000, 12_345_678_000_000_000_000];
    let expected = ["0", "0.000000000000000007", "0.00000124", "2.5", "12.346"];
    assert_eq!(amounts.map(|wei| ether(U256::from(wei))), expected);
}
