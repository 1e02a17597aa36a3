//! The contracts' events. Nodes limit and prune logs, and any contract can emit ones that look like these. So an event
//! is only ever a lead: whoever reads one checks it against a hash from contract state.

use std::time::Duration;

use alloy::{
    primitives::{B256, LogData, U64},
    sol_types::SolEvent,
};
use backon::{ExponentialBuilder, Retryable};
use reprove_protocol::{Address, Commitment, CommitmentId, DemandId, Digest, Exhibit};
use serde_json::{Value, json};

use super::{
    Ledger, LedgerError,
    bindings::{Checkpoints, Disputes, Registry},
    disputes::exhibit_from_abi,
};

/// The most requests in one scan. A node that allows ten blocks a request would otherwise be asked a million times.
const MOST_REQUESTS: u32 = 2000;
/// How many blocks a scan's first request covers. Most hosted nodes allow this many.
const FIRST_WIDTH: u64 = 10_000;

/// Nearly every node serves the logs of this many blocks at once.
const NEWEST_BLOCKS: u64 = 10;

/// Reads logs from the ledger's block back to the registry's deployment, in ranges as wide as the node allows.
pub(crate) struct Scan<'a> {
    ledger: &'a Ledger,
    topics: Value,
    /// The block after the newest that is still to be read, once the scan has begun.
    end: Option<u64>,
    /// Where the scan ends. Finding that takes a binary search, so it is put off until the first range has not been
    /// enough.
    floor: Option<Floor>,
    /// How many blocks the next request covers.
    width: u64,
    is_only_the_newest: bool,
    /// Whether the node has refused a range as too wide.
    has_met_a_limit: bool,
    requests: u32,
}

/// The oldest block that a scan reads.
#[derive(Clone, Copy)]
struct Floor {
    /// The block of the registry's deployment.
    block: u64,
    /// Whether the node still has that block's logs, and so has pruned none that a scan needs.
    has_logs: bool,
}

impl Scan<'_> {
    /// The same scan over the last few blocks alone.
    pub(crate) fn only_the_newest(self) -> Self {
        Self { width: NEWEST_BLOCKS, is_only_the_newest: true, ..self }
    }

    /// Makes one request for logs, and gives the commitments in them. The list is empty if the node wanted a narrower
    /// range. Gives `None` when all the blocks have been read.
    ///
    /// # Errors
    /// `Refused` if the node has pruned logs, serves none for a block, or allows too few blocks at a time.
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<Exhibit>>, LedgerError> {
        Ok(self.next_logs().await?.map(|logs| logs.iter().filter_map(exhibit_in).collect()))
    }

    async fn next_logs(&mut self) -> Result<Option<Vec<LogData>>, LedgerError> {
        let ledger = self.ledger;
        let end = match self.end {
            Some(_) if self.is_only_the_newest => return Ok(None),
            Some(end) => end,
            None => ledger.block().await?.number.saturating_add(1),
        };
        if self.end.is_some() && self.floor.is_none() {
            self.floor = Some(ledger.find_floor().await?);
        }
        let floor = self.floor.unwrap_or(Floor { block: 0, has_logs: true });
        if end <= floor.block {
            return if floor.has_logs {
                Ok(None)
            } else {
                Err(ledger.node.refused("it has pruned its older logs".to_owned()))
            };
        }
        self.requests += 1;
        if self.requests > MOST_REQUESTS {
            return Err(ledger.node.refused(format!("it serves the logs of only {} blocks at a time", self.width)));
        }
        let from = end.saturating_sub(self.width).max(floor.block);
        match ledger.logs(json!({"fromBlock": U64::from(from), "toBlock": U64::from(end - 1)}), &self.topics).await {
            Ok(logs) => {
                // A limit on results narrows only the busy ranges, so a wider one is tried again now and then.
                let widens = !self.has_met_a_limit || self.requests.is_multiple_of(16);
                if widens {
                    self.width = self.width.saturating_mul(4);
                }
                self.end = Some(from);
                Ok(Some(logs))
            }
            Err(error) if error.may_be_too_wide() && end - from > 1 => {
                self.width = (end - from).div_ceil(4);
                self.has_met_a_limit = true;
                Ok(Some(Vec::new()))
            }
            Err(error) => Err(error),
        }
    }
}

/// The commitment in an `Anchored` or a `CommitmentShown` event.
fn exhibit_in(log: &LogData) -> Option<Exhibit> {
    let Ok(anchored) = Registry::Anchored::decode_log_data(log) else {
        return Some(exhibit_from_abi(Disputes::CommitmentShown::decode_log_data(log).ok()?.exhibit));
    };
    let commitment = Commitment::from_abi(anchored.commitment.into());
    Some(Exhibit { commitment, signature: Default::default(), checkpoint: None })
}

impl Ledger {
    /// Looks for the commitment `id` where the registry anchored it, or where it answered a demand.
    pub(crate) fn scan_for(&self, id: CommitmentId) -> Scan<'_> {
        self.scan(json!([[Registry::Anchored::SIGNATURE_HASH, Disputes::CommitmentShown::SIGNATURE_HASH], id]))
    }

    /// Looks for all that the registry anchored for `recorder`.
    pub(crate) fn scan_recorder(&self, recorder: Address) -> Scan<'_> {
        self.scan(json!([Registry::Anchored::SIGNATURE_HASH, null, recorder.into_word()]))
    }

    /// Whether anyone may have anchored a checkpoint on this chain. Only a whole scan that finds none gives `false`.
    pub(crate) async fn may_have_checkpoints(&self) -> bool {
        let mut scan = self.scan(json!([Checkpoints::Checkpointed::SIGNATURE_HASH]));
        loop {
            match scan.next_logs().await {
                Ok(None) => return false,
                Ok(Some(logs)) if logs.is_empty() => {}
                _ => return true,
            }
        }
    }

    /// Checks that the node has the logs of the block that the ledger reads. A search by range silently leaves out a
    /// block that a machine lacks, whereas a search by the block's hash fails.
    pub(crate) async fn check_logs_reach_read_block(&self) -> Result<(), LedgerError> {
        let filter = json!({"blockHash": self.block().await?.hash});
        let topics = json!([Registry::Deployed::SIGNATURE_HASH]);
        let backoff = ExponentialBuilder::new().with_min_delay(Duration::from_millis(100)).with_max_times(5);
        (|| self.logs(filter.clone(), &topics)).retry(backoff).await.map(drop)
    }

    fn scan(&self, topics: Value) -> Scan<'_> {
        Scan {
            ledger: self,
            topics,
            end: None,
            floor: None,
            width: FIRST_WIDTH,
            is_only_the_newest: false,
            has_met_a_limit: false,
            requests: 0,
        }
    }

    /// The commitment `id` from its event at `timestamp`, if the node still has that.
    pub(crate) async fn anchored_in_log(
        &self,
        id: CommitmentId,
        timestamp: u64,
    ) -> Result<Option<Commitment>, LedgerError> {
        let logs = self.logs_at(timestamp, [Registry::Anchored::SIGNATURE_HASH, id.0]).await?;
        Ok(logs.iter().filter_map(exhibit_in).map(|found| found.commitment).find(|found| found.id(&self.domain) == id))
    }

    /// The bytes with `digest` that were served for `demand` at `timestamp`.
    ///
    /// # Errors
    /// If the node does not serve that log. The node's own state says that there is one, so the recorder is not to
    /// blame.
    pub(crate) async fn served_in_log(
        &self,
        demand: DemandId,
        timestamp: u64,
        digest: Digest,
    ) -> Result<Vec<u8>, LedgerError> {
        let logs = self.logs_at(timestamp, [Disputes::ArtifactServed::SIGNATURE_HASH, demand.0]).await?;
        let events = logs.iter().filter_map(|log| Disputes::ArtifactServed::decode_log_data(log).ok());
        let what = format!("the answer to the demand {demand}");
        let served = events.map(|event| event.artifact.into()).find(|bytes: &Vec<u8>| Digest::of(bytes) == digest);
        served.ok_or_else(|| LedgerError::LogNotServed { endpoint: self.node.endpoint.clone(), what })
    }

    /// Finds the block of the registry's deployment, and whether the node still has the deployment's event.
    async fn find_floor(&self) -> Result<Floor, LedgerError> {
        let deployed_at = self.view(Registry::deployedAtCall {}).await?.saturating_to();
        let first = self.first_block_at(deployed_at).await?;
        let logs = self.logs_from(first, deployed_at, &[Registry::Deployed::SIGNATURE_HASH]).await?;
        Ok(Floor { block: first, has_logs: !logs.is_empty() })
    }

    /// The logs with `topics` in the blocks made at `timestamp`. They are asked for one block at a time, which every
    /// node allows. A node that has pruned them gives none.
    async fn logs_at(&self, timestamp: u64, topics: [B256; 2]) -> Result<Vec<LogData>, LedgerError> {
        self.logs_from(self.first_block_at(timestamp).await?, timestamp, &topics).await
    }

    /// The first block at `timestamp` or later that the node has. Block 0 has no transaction, and anvil gives it a new time
    /// when it loads a saved state, so the search starts after it.
    pub(super) async fn first_block_at(&self, timestamp: u64) -> Result<u64, LedgerError> {
        let mut high = self.block().await?.number;
        let mut low = high.min(1);
        while low < high {
            let middle = low.midpoint(high);
            // A block that the node no longer has is an old one. Some say so with null, and geth with an error.
            let is_earlier = match self.node.block(middle.into()).await {
                Err(LedgerError::Refused { .. }) => true,
                block => block?.is_none_or(|block| block.timestamp < timestamp),
            };
            if is_earlier {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }

    /// The logs with `topics` in block `number` and the blocks after it, as long as they were made at `timestamp`. Fast
    /// chains make several blocks in a second.
    async fn logs_from(&self, mut number: u64, timestamp: u64, topics: &[B256]) -> Result<Vec<LogData>, LedgerError> {
        let mut logs = Vec::new();
        while let Some(block) = self.node.block(number.into()).await?.filter(|block| block.timestamp == timestamp) {
            match self.logs(json!({"blockHash": block.hash}), &json!(topics)).await {
                Err(LedgerError::Refused { .. }) => {}
                served => logs.extend(served?),
            }
            number += 1;
        }
        Ok(logs)
    }

    async fn logs(&self, mut filter: Value, topics: &Value) -> Result<Vec<LogData>, LedgerError> {
        filter["address"] = json!([self.contracts.registry, self.contracts.checkpoints, self.contracts.disputes]);
        filter["topics"] = topics.clone();
        self.node.request("eth_getLogs", (filter,)).await
    }
}
