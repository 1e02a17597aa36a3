//! Reads of contract state that all see one block.
//!
//! A hosted node is many machines behind one URL, and some of them lag. Two reads of `latest` may so come from two
//! blocks, and together show something that was never true. A pinned ledger names its block by number in every read,
//! which is the one form that all nodes take, and asks again when a machine does not have that block yet.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use alloy::{
    eips::BlockNumberOrTag,
    primitives::{Address, B256, Bytes, U256},
    rpc::json_rpc::RpcRecv,
    sol_types::SolCall,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::OnceCell;

use super::{Block, ContractCall, Ledger, LedgerError, Receipt};
use crate::clock;

/// The chain ids of anvil, Hardhat and Ganache, which make a block only when they are sent a transaction.
const DEVELOPMENT_CHAINS: [u64; 2] = [31337, 1337];
/// The pauses before each further look at the head, in milliseconds.
const SECOND_LOOK_PAUSES: [u64; 10] = [0, 0, 25, 50, 100, 200, 400, 800, 800, 800];
/// How long a read waits for a machine that lags.
const LONGEST_LAG: Duration = Duration::from_secs(30);
/// How long a read in a round of sync waits for a machine that lags. The round can start again at another block.
const LONGEST_LAG_IN_A_ROUND: Duration = Duration::from_secs(2);
/// How long [`Ledger::catch_up`] waits for a new block: a little over one of Ethereum's slots.
const WAIT_FOR_A_NEW_BLOCK: Duration = Duration::from_secs(15);
/// The most replies to `eth_call` that are cached for one block.
const MOST_REMEMBERED: usize = 1024;

/// The block at which a verdict was reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Viewpoint {
    /// The block's height.
    pub number: u64,
    /// The block's hash.
    pub hash: B256,
    /// The block's time, in seconds since 1970.
    pub timestamp: u64,
    /// Whether the block is final, so that no reorganisation can undo it. `None` if the node does not say.
    #[serde(rename = "final")]
    pub is_final: Option<bool>,
}

/// The block that a pinned ledger and its clones read.
#[derive(Debug)]
pub(super) struct PinnedBlock {
    /// Whether the pin may move on to a newer block. All that the contracts record stays recorded, so that is sound.
    may_advance: bool,
    /// Whether the first pinned block was recent when it was pinned. That block may grow old during a long audit.
    was_fresh: bool,
    cache: Mutex<BlockCache>,
    /// The block that [`Ledger::look_again`] found, once it has looked.
    second_look: OnceCell<Block>,
}

/// A block, and what has been read at it.
#[derive(Debug)]
struct BlockCache {
    block: Block,
    finalized: Option<Block>,
    calls: HashMap<(Address, Bytes), Bytes>,
}

impl BlockCache {
    fn at(block: Block) -> Self {
        Self { block, finalized: None, calls: HashMap::new() }
    }
}

impl PinnedBlock {
    fn cache(&self) -> MutexGuard<'_, BlockCache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn advance(&self, block: Block) {
        let mut cache = self.cache();
        if block.number >= cache.block.number && block.hash != cache.block.hash {
            *cache = BlockCache::at(block);
        }
    }
}

impl Ledger {
    /// The same contracts as they stand in the newest block. Every read through the result, or a clone of it, sees that
    /// block. The pin only moves on if a second look finds a newer block, or the node drops the pinned block's state.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn pinned(&self) -> Result<Self, LedgerError> {
        Ok(if self.pin.is_some() { self.clone() } else { self.with_pin(self.node.latest().await?, true) })
    }

    /// As [`Self::pinned`], at a block that has the transaction of `receipt`.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn after(&self, receipt: &Receipt) -> Result<Self, LedgerError> {
        let latest = self.node.latest().await?;
        let mined = Block { number: receipt.block_number, hash: receipt.block_hash, ..latest };
        Ok(self.with_pin(if latest.number < mined.number { mined } else { latest }, true))
    }

    /// The same contracts at `block` and at no other.
    pub(crate) fn fixed_at(&self, block: Block) -> Self {
        self.with_pin(block, false)
    }

    /// The same contracts, at whichever block is the newest when each read is made.
    pub(crate) fn unpinned(&self) -> Self {
        Self { pin: None, ..self.clone() }
    }

    /// Whether no reorganisation has replaced `block`. A machine that lacks that height shows no replacement.
    pub(crate) async fn is_still_canonical(&self, block: &Block) -> Result<bool, LedgerError> {
        Ok(self.node.block(block.number.into()).await?.is_none_or(|found| found.hash == block.hash))
    }

    fn with_pin(&self, block: Block, may_advance: bool) -> Self {
        Self {
            pin: Some(Arc::new(PinnedBlock {
                may_advance,
                was_fresh: self.check_age(&block).is_ok(),
                cache: Mutex::new(BlockCache::at(block)),
                second_look: OnceCell::new(),
            })),
            ..self.clone()
        }
    }

    /// The block that the ledger reads: the pinned block, or else the node's newest.
    pub(crate) async fn block(&self) -> Result<Block, LedgerError> {
        match &self.pin {
            Some(pin) => Ok(pin.cache().block),
            None => self.node.latest().await,
        }
    }

    /// The block that the ledger reads, and whether that block is final.
    ///
    /// # Errors
    /// If the ledger is not pinned, and the node fails.
    pub async fn viewpoint(&self) -> Result<Viewpoint, LedgerError> {
        let Block { number, hash, timestamp, .. } = self.block().await?;
        Ok(Viewpoint { number, hash, timestamp, is_final: self.is_final().await })
    }

    /// The newest final block, if the node says.
    pub(crate) async fn finalized(&self) -> Option<Block> {
        if let Some(known) = self.pin.as_ref().and_then(|pin| pin.cache().finalized) {
            return Some(known);
        }
        let finalized = self.node.finalized(&self.block().await.ok()?).await.ok()?;
        if let Some(pin) = &self.pin {
            pin.cache().finalized = finalized;
        }
        finalized
    }

    /// The highest block that the node shows in three seconds of asking. A ledger from [`Self::pinned`] moves on to
    /// that block, and asks only the first time.
    ///
    /// One answer may come from a machine that lags, so nothing is called absent before this.
    pub(crate) async fn look_again(&self) -> Result<Block, LedgerError> {
        let look = async || self.highest_block().await;
        let Some(pin) = self.pin.as_ref().filter(|pin| pin.may_advance) else { return look().await };
        pin.advance(*pin.second_look.get_or_try_init(look).await?);
        self.block().await
    }

    async fn highest_block(&self) -> Result<Block, LedgerError> {
        let mut highest = self.block().await?;
        if self.is_local() {
            return Ok(highest);
        }
        for pause in SECOND_LOOK_PAUSES {
            tokio::time::sleep(Duration::from_millis(pause)).await;
            highest = std::cmp::max_by_key(highest, self.node.latest().await?, |block| block.number);
        }
        Ok(highest)
    }

    /// Moves on to a block that was made after this call began, and so has all that was mined before. A development
    /// chain makes no such block unasked, so it gets only the wait of [`Self::look_again`].
    pub(crate) async fn catch_up(&self) -> Result<Block, LedgerError> {
        let began = clock::now().as_secs();
        let started = Instant::now();
        let mut highest = self.look_again().await?;
        self.check_age(&highest)?;
        while highest.timestamp < began && started.elapsed() < WAIT_FOR_A_NEW_BLOCK && !self.is_for_development() {
            tokio::time::sleep(Duration::from_millis(500)).await;
            highest = std::cmp::max_by_key(highest, self.node.latest().await?, |block| block.number);
        }
        if let Some(pin) = &self.pin {
            pin.advance(highest);
        }
        Ok(highest)
    }

    /// Checks that the node still follows its chain. A node that has stopped serves an old head, and says that it is
    /// synced.
    ///
    /// # Errors
    /// If `head` is older than [`Self::max_head_age`].
    pub(crate) fn check_age(&self, head: &Block) -> Result<(), LedgerError> {
        let age = Duration::from_secs(clock::now().as_secs().saturating_sub(head.timestamp));
        if age <= self.max_head_age || self.is_for_development() {
            return Ok(());
        }
        Err(LedgerError::StaleHead { endpoint: self.node.endpoint.clone(), number: head.number, age })
    }

    /// Checks that the ledger's block was recent when it was pinned, and so can show that something is absent.
    ///
    /// # Errors
    /// If the block was older than [`Self::max_head_age`].
    pub async fn check_fresh(&self) -> Result<(), LedgerError> {
        if self.pin.as_ref().is_some_and(|pin| pin.was_fresh) { Ok(()) } else { self.check_age(&self.block().await?) }
    }

    /// Whether the ledger's chain is a development chain, which makes a block only when it is sent a transaction.
    pub(super) fn is_for_development(&self) -> bool {
        DEVELOPMENT_CHAINS.contains(&self.domain.chain_id)
    }

    /// Calls a view function of the registry.
    pub(super) async fn view<C: SolCall>(&self, call: C) -> Result<C::Return, LedgerError> {
        self.view_at(self.domain.registry, call).await?.ok_or(LedgerError::NotDeployed(self.domain))
    }

    /// Calls a view function of the contract at `to`, or gives `None` if there is no such contract. A pinned ledger
    /// caches the reply.
    pub(super) async fn view_at<C: SolCall>(&self, to: Address, call: C) -> Result<Option<C::Return>, LedgerError> {
        let reply = self.cached_call(&ContractCall::new(to, &call)).await?;
        Ok(C::abi_decode_returns_validate(&reply).ok())
    }

    /// The reply to `call`. A pinned ledger asks the node only if its block's cache does not have the reply.
    async fn cached_call(&self, call: &ContractCall) -> Result<Bytes, LedgerError> {
        let ask = || self.read::<Bytes>("eth_call", call.request(Address::ZERO));
        let Some(pin) = &self.pin else { return ask().await };
        let key = (call.to, call.data.clone());
        let asked_at = {
            let cache = pin.cache();
            if let Some(reply) = cache.calls.get(&key) {
                return Ok(reply.clone());
            }
            cache.block.hash
        };
        let reply = ask().await?;
        let mut cache = pin.cache();
        // The pin may have moved on while the node was asked.
        if cache.block.hash == asked_at && cache.calls.len() < MOST_REMEMBERED {
            cache.calls.insert(key, reply.clone());
        }
        Ok(reply)
    }

    pub(crate) async fn balance(&self, account: Address) -> Result<U256, LedgerError> {
        self.read("eth_getBalance", json!(account)).await
    }

    /// How many transactions of `account` are mined.
    pub(crate) async fn nonce(&self, account: Address) -> Result<u64, LedgerError> {
        Ok(self.read::<U256>("eth_getTransactionCount", json!(account)).await?.saturating_to())
    }

    pub(crate) async fn has_code(&self, account: Address) -> Result<bool, LedgerError> {
        Ok(!self.read::<Bytes>("eth_getCode", json!(account)).await?.is_empty())
    }

    /// The gas that `call` takes. Some nodes take no block for an estimate, so those are asked without one.
    pub(crate) async fn estimate_gas(&self, call: &ContractCall, from: Address) -> Result<u64, LedgerError> {
        let method = "eth_estimateGas";
        let request = call.request(from);
        let block = self.pin.as_ref().map_or(BlockNumberOrTag::Latest, |pin| pin.cache().block.number.into());
        if let outcome @ (Ok(_) | Err(LedgerError::Reverted(_))) = self.node.number(method, (&request, block)).await {
            return outcome;
        }
        match self.node.number(method, (&request,)).await {
            // The answer may be from a machine that lacks the block, and is then worth nothing. `read` waits for a
            // machine that has the block.
            Err(LedgerError::Reverted(_) | LedgerError::Refused { .. }) => {
                self.read::<Bytes>("eth_call", request.clone()).await?;
                Ok(self.read::<U256>(method, request).await?.saturating_to())
            }
            outcome => outcome,
        }
    }

    /// Makes a request whose parameters are `subject` and the ledger's block, and repeats it while a machine lags.
    ///
    /// Nodes have no common words for "I lack that block". But a machine that lags can still answer for `latest`,
    /// whereas a faulty request fails there too.
    pub(super) async fn read<R: RpcRecv>(&self, method: &'static str, subject: Value) -> Result<R, LedgerError> {
        let at = async |block: BlockNumberOrTag| self.node.request::<_, R>(method, (&subject, block)).await;
        let Some(pin) = &self.pin else { return at(BlockNumberOrTag::Latest).await };
        let patience = self.node.patience.min(if pin.may_advance { LONGEST_LAG } else { LONGEST_LAG_IN_A_ROUND });
        let started = Instant::now();
        let mut pause = Duration::from_millis(25);
        let mut tries = 0;
        let mut refusals_at_latest = 0;
        loop {
            let number = pin.cache().block.number;
            let message = match at(number.into()).await {
                Err(LedgerError::Refused { message, .. }) => message,
                outcome => return outcome,
            };
            tries += 1;
            if tries >= 3 {
                // The node may have dropped the pinned block's state, and still serve a newer block's.
                let newer = self.node.latest().await?;
                if pin.may_advance
                    && newer.number > number
                    && let Ok(value) = at(newer.number.into()).await
                {
                    pin.advance(newer);
                    return Ok(value);
                }
                if matches!(at(BlockNumberOrTag::Latest).await, Err(LedgerError::Refused { .. })) {
                    refusals_at_latest += 1;
                }
            }
            if refusals_at_latest == 3 {
                return Err(self.node.refused(message));
            }
            if started.elapsed() > patience {
                return Err(LedgerError::Behind { endpoint: self.node.endpoint.clone(), number, message });
            }
            tokio::time::sleep(pause).await;
            pause = Duration::from_secs(1).min(pause * 2);
        }
    }
}
