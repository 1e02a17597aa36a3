//! Puts the evidence of each fork on the chain.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    time::{Duration, Instant},
};

use reprove_protocol::{Address, Exhibit};

use super::{Trouble, Witness};
use crate::{
    history::Heads,
    ledger::{Filing, Ledger, MAX_FEE_PER_GAS},
};

/// A new key forks at no cost, and marking it costs the witness. So it marks only this many a day of the recorders that
/// it does not name and that have never anchored. The evidence against the rest keeps.
const STRANGERS_A_DAY: usize = 10;
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Default)]
pub(super) struct Submitter {
    /// Those that a final block has marked.
    done: HashSet<Address>,
    /// When strangers were marked.
    spent: VecDeque<Instant>,
    /// When each recorder was last looked at and what stood in the way, so that a new fork costs no more than itself.
    tried: HashMap<Address, (Instant, Option<String>)>,
}

impl Submitter {
    pub(super) async fn submit_all(&mut self, witness: &Witness, troubles: &mut Vec<Trouble>) -> Result<(), Trouble> {
        let mut conflicts = witness.book.conflicts()?;
        conflicts.retain(|(held, _)| !self.done.contains(&held.commitment.recorder));
        self.tried.retain(|_, (at, _)| at.elapsed() < witness.options.compare_every);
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
            self.tried.insert(held.commitment.recorder, (Instant::now(), obstacle));
        }
        let obstacles = self.tried.iter().filter_map(|(recorder, (_, obstacle))| Some((*recorder, obstacle.clone()?)));
        troubles.extend(obstacles.map(|(recorder, cause)| Trouble::Unsubmitted { recorder, cause }));
        Ok(())
    }

    /// Gives why it holds the evidence back, if it does.
    async fn submit(
        &mut self,
        witness: &Witness,
        ledger: &Ledger,
        held: &Exhibit,
        shown: &Exhibit,
    ) -> Result<Option<String>, Trouble> {
        let recorder = held.commitment.recorder;
        if let Some(marked_at) = ledger.marked_at(recorder).await? {
            let is_final = ledger.finalized().await.is_some_and(|block| block.timestamp > marked_at);
            self.done.extend(is_final.then_some(recorder));
            return Ok(None);
        }
        let is_stranger = witness.options.recorders.is_empty() && Heads::read(ledger, recorder).await?.sequence() == 0;
        self.spent.retain(|at| at.elapsed() < DAY);
        if is_stranger && self.spent.len() >= STRANGERS_A_DAY {
            return Ok(Some(format!("it has anchored nothing, and {STRANGERS_A_DAY} such were marked today")));
        }
        let payer = witness.options.payer.as_ref().unwrap_or(&witness.key);
        let receipt = ledger.file(payer, Filing::ProveEquivocation(held, shown), MAX_FEE_PER_GAS).await?;
        self.spent.extend(is_stranger.then(Instant::now));
        tracing::warn!("{recorder} has signed two branches, and is marked by transaction {}", receipt.transaction_hash);
        Ok(None)
    }
}
