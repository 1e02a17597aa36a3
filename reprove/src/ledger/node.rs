//! A node, and the requests that name no block of state.

use std::{fmt, sync::Arc, time::Duration};

use alloy::{
    eips::BlockNumberOrTag,
    primitives::{Address, B256, TxHash, U256},
    rpc::json_rpc::RpcSend,
};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::{LedgerError, Transaction, finality::FinalitySupport};
use crate::{http, redact};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
const DEFAULT_PATIENCE: Duration = Duration::from_secs(120);

/// The fields of a block that Reprove needs. Others are not read, so chains that add or omit some work too.
#[derive(Clone, Copy, Debug, Deserialize)]
#[non_exhaustive]
pub struct Block {
    /// The block's height.
    #[serde(with = "alloy::serde::quantity")]
    pub number: u64,
    /// The block's hash.
    pub hash: B256,
    /// The block's time, in seconds since 1970.
    #[serde(with = "alloy::serde::quantity")]
    pub timestamp: u64,
    /// The block's base fee, in wei.
    #[serde(default, rename = "baseFeePerGas", with = "alloy::serde::quantity")]
    pub base_fee: u64,
    /// The most gas that the block could hold.
    #[serde(rename = "gasLimit", with = "alloy::serde::quantity")]
    pub gas_limit: u64,
    /// The block's `prevrandao`. Some chains have a constant there, or nothing.
    #[serde(default, rename = "mixHash", deserialize_with = "alloy::serde::null_as_default")]
    pub(super) randomness: B256,
}

/// What became of a mined transaction.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Receipt {
    /// The transaction's hash.
    pub transaction_hash: TxHash,
    /// Whether the transaction succeeded.
    #[serde(rename = "status", with = "alloy::serde::quantity")]
    pub succeeded: bool,
    /// The gas that the whole transaction used.
    #[serde(with = "alloy::serde::quantity")]
    pub gas_used: u64,
    /// The height of the transaction's block.
    #[serde(with = "alloy::serde::quantity")]
    pub block_number: u64,
    /// The hash of the transaction's block.
    pub block_hash: B256,
}

/// A connection to one node. It prints without its URL, which may hold an API key.
#[derive(Clone)]
pub struct Node {
    pub(super) client: reqwest::Client,
    pub(super) url: Url,
    /// The URL's scheme, host and port.
    pub(crate) endpoint: String,
    is_loopback: bool,
    /// How long one request may wait for a node that limits requests.
    pub(super) patience: Duration,
    pub(super) finality: Arc<FinalitySupport>,
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Node({})", self.endpoint)
    }
}

impl Node {
    /// Prepares a connection. Nothing is sent yet.
    ///
    /// # Errors
    /// If `url` is not an HTTP URL.
    pub fn new(url: &str) -> Result<Self, LedgerError> {
        let url = http::parse_url(url).ok_or(LedgerError::BadUrl)?;
        let endpoint = redact::origin(&url);
        let is_loopback = http::is_loopback(&url);
        let unreachable =
            |error| LedgerError::Unreachable { endpoint: endpoint.clone(), cause: redact::root_cause(&error) };
        let client = http::client_for(&url).timeout(REQUEST_TIMEOUT).build().map_err(unreachable)?;
        Ok(Self { client, url, endpoint, is_loopback, patience: DEFAULT_PATIENCE, finality: Arc::default() })
    }

    /// Makes a request whose result is a number, and checks that the number fits in `N`.
    pub(super) async fn number<P: RpcSend, N: TryFrom<U256>>(
        &self,
        method: &'static str,
        params: P,
    ) -> Result<N, LedgerError> {
        let number: U256 = self.request(method, params).await?;
        number.try_into().map_err(|_| self.refused(format!("its answer to {method} is out of range")))
    }

    pub(crate) fn refused(&self, message: String) -> LedgerError {
        LedgerError::Refused { endpoint: self.endpoint.clone(), message }
    }

    /// The pauses between looks at something awaited: short at first, then as long as is polite to this node.
    pub(crate) fn pauses(&self) -> impl Iterator<Item = Duration> + use<> {
        let longest = Duration::from_millis(if self.is_loopback { 100 } else { 2_000 });
        std::iter::successors(Some(longest / 50), move |pause| Some((*pause * 2).min(longest)))
    }

    /// The chain's id.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn chain_id(&self) -> Result<u64, LedgerError> {
        self.number("eth_chainId", [(); 0]).await
    }

    /// The newest block.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn latest(&self) -> Result<Block, LedgerError> {
        self.block(BlockNumberOrTag::Latest).await?.ok_or_else(|| self.refused("it has no latest block".to_owned()))
    }

    pub(crate) async fn block(&self, which: BlockNumberOrTag) -> Result<Option<Block>, LedgerError> {
        self.request("eth_getBlockByNumber", (which, false)).await
    }

    /// How many transactions of `account` are mined or in the pool, if the node says.
    pub(crate) async fn pending_nonce(&self, account: Address) -> Option<u64> {
        self.number("eth_getTransactionCount", (account, BlockNumberOrTag::Pending)).await.ok()
    }

    /// The tip that the node suggests, or 1 gwei if the node refuses to suggest one.
    pub(super) async fn suggested_tip(&self) -> Result<u64, LedgerError> {
        match self.number("eth_maxPriorityFeePerGas", [(); 0]).await {
            Err(LedgerError::Refused { .. }) => Ok(1_000_000_000),
            other => other,
        }
    }

    /// The receipt of a transaction, if it is mined.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn receipt(&self, hash: TxHash) -> Result<Option<Receipt>, LedgerError> {
        let reply = self.request::<_, Option<Value>>("eth_getTransactionReceipt", (hash,)).await;
        match reply {
            // Some nodes give a receipt without a block while the transaction is pending.
            Ok(Some(receipt)) if !receipt["blockHash"].is_null() => serde_json::from_value(receipt)
                .map_err(|error| self.refused(format!("its receipt is malformed: {error}"))),
            Err(error) if !error.mentions(&["indexing is in progress"]) => Err(error),
            _ => Ok(None),
        }
    }

    /// Sends a transaction, and gives the node's words if the node refuses it. Sending a transaction again is harmless,
    /// so a request whose reply is lost is simply repeated.
    pub(super) async fn broadcast(&self, transaction: &Transaction) -> Result<Option<String>, LedgerError> {
        const KNOWN: [&str; 4] = ["already known", "alreadyknown", "known transaction", "already imported"];
        let words = match self.request::<_, Value>("eth_sendRawTransaction", (transaction.raw.clone(),)).await {
            Err(error) if error.mentions(&KNOWN) => return Ok(None),
            Err(LedgerError::Refused { message, .. }) => message,
            Err(LedgerError::Reverted(revert)) => revert.to_string(),
            sent => return sent.map(|_| None),
        };
        // A refusal does not count if the node has the transaction. The node may have other words for "already known",
        // and Hardhat gives an error for a transaction that it mined and that failed.
        let found = self.request::<_, Value>("eth_getTransactionByHash", (transaction.hash,)).await;
        let node_has_it = found.is_ok_and(|found| found.is_object());
        Ok(if node_has_it { None } else { Some(words) })
    }
}
