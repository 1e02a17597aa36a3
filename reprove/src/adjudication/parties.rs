//! The dispatcher's steps, and the last one, which is anyone's.

use alloy::primitives::{B256, keccak256};
use reprove_protocol::{Brief, Case, CaseTerms};

use super::{AdjudicationError, Proceeding, folder::CaseFolder};
use crate::{
    Home, audit,
    key::Key,
    ledger::{CaseState, CaseStep, Contracts, Delivery, EscrowJob, LedgerError},
    results::{CaseResult, SentStep},
};

const SECRET: &str = "secret";

/// A case before it has a secret. [`propose`] fills in [`CaseTerms::secret_hash`].
#[derive(Clone, Debug)]
pub struct Proposal {
    /// What goes on the chain.
    pub terms: CaseTerms,
    /// What stays off it.
    pub brief: Brief,
}

/// Signs a case for the chain of `home` with its key, and keeps it there with a new secret. It needs no network.
///
/// # Errors
/// If the terms are unsound, or the home cannot be used.
pub fn propose(home: &Home, Proposal { terms, brief }: Proposal) -> Result<Case, AdjudicationError> {
    let secret = B256::from(rand::random::<[u8; 32]>());
    let terms = CaseTerms { secret_hash: keccak256(secret), ..terms };
    let mut case = Case::new(home.domain(), Contracts::of(home.domain().registry).adjudicator, terms, brief)?;
    check_can_reject(&case)?;
    case.signature = home.key()?.signature(&case.id().0)?;
    let folder = CaseFolder::of(home, &case);
    folder.write_secret(SECRET, secret)?;
    folder.write("case.json", case.to_json()?.as_bytes())?;
    Ok(case)
}

/// Under a policy that allows for chance, one odd claim is too little evidence for an audit.
fn check_can_reject(case: &Case) -> Result<(), AdjudicationError> {
    let (terms, Brief { policy, work, .. }) = (case.terms(), case.brief());
    if policy.rule.alpha().is_none() {
        return Ok(());
    }
    let (found, least) = (work.claims().min(terms.sample_size as usize), audit::fewest_claims_that_flag(terms.alpha)?);
    if found < least { Err(AdjudicationError::TooFewClaims { found, least }) } else { Ok(()) }
}

impl Proceeding<'_> {
    /// As the dispatcher, contests the delivery with the secret that `home` has kept.
    ///
    /// # Errors
    /// If `home` lacks the secret, nothing is delivered, it is too early to reveal the secret safely, or the contest window
    /// has ended.
    pub async fn contest(&self, home: &Home, payer: &Key) -> Result<CaseResult, AdjudicationError> {
        let folder = CaseFolder::of(home, self.case);
        let secret = folder.read_secret(SECRET)?.ok_or_else(|| AdjudicationError::NoSecret(folder.path(SECRET)))?;
        let (mut sent, (challenger, mut state)) = (Vec::new(), self.read().await?);
        // The node must not see the secret before the delivery, or the recorder could choose its sample.
        let delivery = self.delivery_in(&state)?;
        if !state.is_contested {
            // A contest that comes too late is worse than one that comes too early.
            let latest = delivery.delivered_at + u64::from(self.case.terms().contest_window_seconds) / 2;
            if state.now < latest && challenger.ledger().could_redraw_sample(delivery.delivered_at).await? {
                return Err(AdjudicationError::DeliveryNotFinal(latest));
            }
            state = self.send(payer, CaseStep::Contest(secret), &mut sent).await?;
        }
        Ok(CaseResult::of(self.case, state, sent))
    }

    /// Stores the case's outcome, and then has its evaluator settle any `job`. Anyone can.
    ///
    /// # Errors
    /// If the case is not decided, or the escrow refuses.
    pub async fn finalize(&self, payer: &Key, job: Option<EscrowJob>) -> Result<CaseResult, AdjudicationError> {
        let (mut sent, (_, mut state)) = (Vec::new(), self.read().await?);
        if state.outcome.is_none() {
            let of_the_delivery = |delivery: Delivery| {
                if state.is_contested { delivery.reveal_end } else { delivery.contest_end }
            };
            return Err(AdjudicationError::NotDecided(
                state.delivery.map_or(self.case.terms().deadline(), of_the_delivery),
            ));
        }
        if state.is_accepted.is_none() {
            state = match self.send(payer, CaseStep::Finalize, &mut sent).await {
                // Someone else may have been first.
                Err(error) => Some(self.read().await?.1).filter(|state| state.is_accepted.is_some()).ok_or(error)?,
                Ok(state) => state,
            };
        }
        if let Some(job) = job {
            state = self.call_escrow(payer, job, CaseStep::Settle(job), &mut sent).await?;
        }
        Ok(CaseResult::of(self.case, state, sent))
    }

    pub(super) async fn call_escrow(
        &self,
        sender: &Key,
        job: EscrowJob,
        step: CaseStep<'_>,
        sent: &mut Vec<SentStep>,
    ) -> Result<CaseState, AdjudicationError> {
        let done = if matches!(step, CaseStep::Submit(_)) { "the range is delivered" } else { "the case is finalised" };
        let refusal =
            |cause: &dyn std::fmt::Display| AdjudicationError::Escrow(format!("{cause}; {done} all the same"));
        if !self.ledger().has_code(job.escrow).await? {
            return Err(refusal(&format!("there is no contract at {}", job.escrow)));
        }
        self.send(sender, step, sent).await.map_err(|error| match error {
            AdjudicationError::Ledger(LedgerError::Refused { message, .. }) if !message.contains("revert") => {
                refusal(&message)
            }
            AdjudicationError::Ledger(LedgerError::Refused { .. } | LedgerError::Reverted(_)) => {
                refusal(&"it reverted, which it also does if that step has been taken already")
            }
            other => other,
        })
    }
}
