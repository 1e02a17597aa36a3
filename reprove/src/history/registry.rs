//! Walks a recorder's chain in `AnchorRegistryV2`, from its head by the predecessors.
//!
//! An id is the hash of a commitment's fields, which include the predecessor's id. So the head in contract state
//! vouches for every ancestor whose fields hash to the right id, wherever the fields come from.

use std::collections::HashMap;

use futures::{StreamExt, stream};
use reprove_protocol::{Address, Commitment, CommitmentId};

use super::{Gap, History, Record, Walk};
use crate::ledger::{LedgerError, Scan};

/// With no more than this many commitments left, the walk reads them one at a time and does not read logs ahead.
const SHORTEST_READ_AHEAD: u64 = 8;
/// One request for logs can bring thousands of commitments, or none. Reading ahead gets this many requests to start
/// with, and one more for each [`STEPS_FOR_A_REQUEST`] commitments that have been walked.
const FIRST_REQUESTS: u64 = 6;
const STEPS_FOR_A_REQUEST: u64 = 4;

struct Walker<'a> {
    history: History<'a>,
    recorder: Address,
    /// The commitment to read next, or zero once the walk has ended.
    next: CommitmentId,
    /// The sequence number of the commitment that was read last. That of `next` must be lower.
    above: u64,
    /// Whether contract state, and not a locator, last gave a commitment. The same source is tried first for the next.
    was_stored: bool,
    scan: Scan<'a>,
    /// The commitments that the logs have given and the walk has not reached yet.
    logged: HashMap<CommitmentId, Commitment>,
    /// How many commitments have been walked.
    steps: u64,
    /// How many requests reading ahead has made, or `None` once the logs have failed or run out.
    requests: Option<u64>,
}

impl<'a> History<'a> {
    /// The commitment `from` and each one before it. The walk ends at a gap.
    pub(crate) fn walk_registry(self, recorder: Address, from: CommitmentId) -> Walk<'a> {
        let walker = Walker {
            history: self,
            recorder,
            next: from,
            above: u64::MAX,
            was_stored: true,
            scan: self.ledger.scan_recorder(recorder),
            logged: HashMap::new(),
            steps: 0,
            requests: Some(0),
        };
        stream::try_unfold(walker, |mut walker| async move { Ok(walker.step().await?.map(|step| (step, walker))) })
            .boxed()
    }
}

impl Walker<'_> {
    async fn step(&mut self) -> Result<Option<Result<Record, Gap>>, LedgerError> {
        let id = std::mem::take(&mut self.next);
        if id == CommitmentId::default() {
            return Ok(None);
        }
        let record = match self.read(id).await? {
            Ok(record) => record,
            Err(cause) => {
                return Ok(Some(Err(Gap::Unreachable(format!(
                    "{id} is anchored in a batch, but no store served its locator and the node did not serve its log \
                     ({cause}), so it and those before it cannot be read"
                )))));
            }
        };
        // The registry enforces the links, so a break in them is the node's fault.
        if record.recorder() != self.recorder || record.sequence().get() >= self.above {
            return Err(self.history.ledger.node().refused(format!("the recorder's chain is broken at {id}")));
        }
        self.next = record.predecessor();
        self.above = record.sequence().get();
        self.steps += 1;
        Ok(Some(Ok(record)))
    }

    /// The commitment `id` from the logs read so far, contract state, a locator or older logs. The inner error says why
    /// the logs, which are the last resort, did not give it.
    async fn read(&mut self, id: CommitmentId) -> Result<Result<Record, String>, LedgerError> {
        self.read_ahead(id).await;
        if let Some(commitment) = self.logged.remove(&id) {
            return Ok(Ok(Record::linked(id, commitment)));
        }
        for from_state in [self.was_stored, !self.was_stored] {
            let record = match from_state {
                true => self.history.ledger.stored(id).await?.map(|(fields, time)| Record::stored(id, fields, time)),
                false => self.history.located(id).await.map(|commitment| Record::linked(id, commitment)),
            };
            if let Some(record) = record {
                self.was_stored = from_state;
                return Ok(Ok(record));
            }
        }
        loop {
            match self.scan_further().await {
                Ok(true) => {}
                Ok(false) => return Ok(Err("its logs lack the event".to_owned())),
                Err(refusal @ LedgerError::Refused { .. }) => return Ok(Err(refusal.to_string())),
                Err(error) => return Err(error),
            }
            if let Some(commitment) = self.logged.remove(&id) {
                return Ok(Ok(Record::linked(id, commitment)));
            }
        }
    }

    /// Fetches logs for as long as that has been cheaper than asking for each commitment.
    async fn read_ahead(&mut self, id: CommitmentId) {
        while let Some(requests) = self.requests
            && requests < FIRST_REQUESTS + self.steps / STEPS_FOR_A_REQUEST
            && self.steps > 0
            && self.above > SHORTEST_READ_AHEAD
            && !self.logged.contains_key(&id)
        {
            self.requests = match self.scan_further().await {
                Ok(true) => Some(requests + 1),
                Ok(false) | Err(_) => None,
            };
        }
    }

    /// Makes one more request for logs, and keeps the commitments in them. Returns `false` if no logs were left to ask
    /// for.
    async fn scan_further(&mut self) -> Result<bool, LedgerError> {
        let Some(exhibits) = self.scan.next().await? else { return Ok(false) };
        let domain = self.history.ledger.domain();
        let earlier =
            exhibits.into_iter().map(|found| found.commitment).filter(|found| found.sequence.get() < self.above);
        self.logged.extend(earlier.map(|commitment| (commitment.id(&domain), commitment)));
        Ok(true)
    }
}
