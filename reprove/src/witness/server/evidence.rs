//! Puts the evidence of each fork on the chain.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    time::{Duration, Instant},
};

use reprove_protocol::{Address, Exhibit};

use super::{RoundError, Witness};
use crate::{
    history::Heads,
    ledger::{Filing, Ledger, MAX_FEE_PER_GAS},
};

/// The most strangers that a witness marks as forked in a day. A stranger is a recorder that has never anchored, at a
/// witness that serves anyone.
///
/// Anyone can fork under a new key for free, while marking the fork costs the witness gas. The evidence against further
/// strangers stays in the book for a later day.
const STRANGERS_A_DAY: usize = 10;
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// Submits the evidence in a witness's book, and remembers between rounds what it has tried.
#[derive(Default)]
pub(super) struct Submitter {
    /// The recorders that are marked as forked in a final block.
    finally_marked: HashSet<Address>,
    /// When each stranger of the last day was marked.
    strangers_marked_at: VecDeque<Instant>,
    /// The latest try for each recorder. A recorder is tried at most once in each `compare_every`, so that a new fork
    /// does not have all the earlier ones tried again.
    tried: HashMap<Address, Try>,
}

/// One try at submitting the evidence against a recorder.
struct Try {
    at: Instant,
    /// Why the evidence is not on the chain, if it is not.
    obstacle: Option<String>,
}

impl Submitter {
    pub(super) async fn submit_all(
        &mut self,
        witness: &Witness,
        errors: &mut Vec<RoundError>,
    ) -> Result<(), RoundError> {
        let mut conflicts = witness.book.conflicts()?;
        conflicts.retain(|(held, _)| !self.finally_marked.contains(&held.commitment.recorder));
        self.tried.retain(|_, tried| tried.at.elapsed() < witness.options.compare_every);
        conflicts.retain(|(held, _)| !self.tried.contains_key(&held.commitment.recorder));
        let ledger = if conflicts.is_empty() { Ok(None) } else { witness.ledger().await };
        for (held, shown) in conflicts {
            let obstacle = match &ledger {
                Ok(Some(ledger)) => {
                    self.submit(witness, ledger, &held, &shown).await.unwrap_or_else(|error| Some(error.to_string()))
                }
                Ok(None) => Some("this witness has no node".to_owned()),
                Err(error) => Some(error.to_string()),
            };
            self.tried.insert(held.commitment.recorder, Try { at: Instant::now(), obstacle });
        }
        for (&recorder, tried) in &self.tried {
            if let Some(cause) = tried.obstacle.clone() {
                errors.push(RoundError::Unsubmitted { recorder, cause });
            }
        }
        Ok(())
    }

    /// Submits the evidence of one fork, unless the recorder is marked already. Returns the reason if the evidence is
    /// held back.
    async fn submit(
        &mut self,
        witness: &Witness,
        ledger: &Ledger,
        held: &Exhibit,
        shown: &Exhibit,
    ) -> Result<Option<String>, RoundError> {
        let recorder = held.commitment.recorder;
        if let Some(marked_at) = ledger.marked_at(recorder).await? {
            let is_final = ledger.finalized().await.is_some_and(|block| block.timestamp > marked_at);
            if is_final {
                self.finally_marked.insert(recorder);
            }
            return Ok(None);
        }
        let is_stranger = witness.options.recorders.is_empty() && Heads::read(ledger, recorder).await?.sequence() == 0;
        self.strangers_marked_at.retain(|at| at.elapsed() < DAY);
        if is_stranger && self.strangers_marked_at.len() >= STRANGERS_A_DAY {
            return Ok(Some(format!("it has anchored nothing, and {STRANGERS_A_DAY} such were marked today")));
        }
        let payer = witness.options.payer.as_ref().unwrap_or(&witness.key);
        let receipt = ledger.file(payer, Filing::ProveEquivocation(held, shown), MAX_FEE_PER_GAS).await?;
        if is_stranger {
            self.strangers_marked_at.push_back(Instant::now());
        }
        tracing::warn!("{recorder} has signed two branches, and is marked by transaction {}", receipt.transaction_hash);
        Ok(None)
    }
}
