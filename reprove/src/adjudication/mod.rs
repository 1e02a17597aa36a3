//! A verdict that a contract can act on.
//!
//! A dispatcher [proposes](propose) a [`Case`], and the recorder accepts it, does the work and delivers a range of its chain.
//! If the dispatcher contests, each validator audits one sample of the range and votes, and a quorum decides. Each of
//! those steps is a method of [`Proceeding`], and can be repeated after an interruption.

mod delivery;
mod error;
mod evidence;
mod folder;
mod parties;
mod range;
mod recompute;
mod recorder;
mod sample;
mod transcript;
mod validator;

use std::time::Duration;

pub use error::AdjudicationError;
pub use parties::{Proposal, propose};
pub use recorder::Range;
use reprove_protocol::{Case, Signature, Work, rule::DEFAULT_AUDIT_CAP};
pub use validator::{Duty, Validator};

use crate::{
    audit::{Audit, Scope},
    challenge::{Challenger, Requirements},
    key::Key,
    ledger::{CaseState, CaseStep, Contracts, Ledger, MAX_FEE_PER_GAS},
    receipt,
    results::{CaseResult, SentStep, Step},
};

/// Longer than any case lasts, so that no missing artifact is excused by its retention.
const RETENTION: Duration = Duration::from_secs(1000 * 365 * 24 * 60 * 60);

/// One case, as one party sees it.
pub struct Proceeding<'a> {
    case: &'a Case,
    /// Has the case's requirements, and is pinned to no block.
    challenger: Challenger,
}

impl<'a> Proceeding<'a> {
    /// `challenger` gives the chain, the stores and the keys of sealed stages. What is required is the case's to say.
    ///
    /// # Errors
    /// If the case is for another chain or contract, or names a signer that is none.
    pub fn new(case: &'a Case, challenger: &Challenger) -> Result<Self, AdjudicationError> {
        let domain = challenger.ledger().domain();
        if case.domain() != domain || case.adjudicator() != Contracts::of(domain.registry).adjudicator {
            return Err(AdjudicationError::OtherChain { case: case.domain(), here: domain });
        }
        let brief = case.brief();
        let mut own = Challenger::new(challenger.ledger().unpinned(), challenger.history().stores.to_vec());
        own.limits = challenger.limits;
        own.identities.clone_from(&challenger.identities);
        own.budget = Challenger::DEFAULT_BUDGET.max(brief.policy.rule.k());
        own.audit_cap = Some(DEFAULT_AUDIT_CAP);
        own.required = Requirements {
            recorder: Some(case.terms().recorder),
            policy: Some(brief.policy.clone()),
            min_retention: Some(RETENTION),
            dispatcher: matches!(brief.work, Work::Tickets { .. }).then_some(case.terms().dispatcher),
            ..Requirements::default()
        };
        if brief.readers.is_empty() {
            // The evidence of such a case is public, so no sealed stage may get into it.
            own.identities.clear();
        }
        let signers =
            brief.receipt_signers.iter().map(|text| text.parse().map_err(|_| AdjudicationError::Signer(text.clone())));
        let signers: Vec<_> = signers.collect::<Result<_, _>>()?;
        own.receipts = (!signers.is_empty()).then(|| receipt::Required::new(signers));
        Ok(Self { case, challenger: own })
    }

    /// Where the case stands.
    ///
    /// # Errors
    /// If the chain cannot be read, or has no `Adjudicator`.
    pub async fn status(&self) -> Result<CaseResult, AdjudicationError> {
        let (state, Case { signature, .. }) = (self.read().await?.1, self.case);
        let signer = Signature::from_raw(signature).and_then(|it| it.recover_address_from_prehash(&self.case.id().0));
        if state.opened_at.is_none() && signer.ok() != Some(self.case.terms().dispatcher) {
            tracing::warn!(
                "the dispatcher's key has not signed these terms; unless it is a smart account, the file was changed"
            );
        }
        Ok(CaseResult::of(self.case, state, Vec::new()))
    }

    fn ledger(&self) -> &Ledger {
        self.challenger.ledger()
    }

    /// A challenger at the newest block, and the case's state there.
    async fn read(&self) -> Result<(Challenger, CaseState), AdjudicationError> {
        self.ledger().wind_clock().await?;
        let challenger = self.challenger.pinned().await?;
        challenger.ledger().check_fresh().await?;
        let state = challenger.ledger().case_state(self.case).await?;
        Ok((challenger, state))
    }

    /// Sends `step`, notes it in `sent`, and gives the case's state after it.
    async fn send(
        &self,
        sender: &Key,
        step: CaseStep<'_>,
        sent: &mut Vec<SentStep>,
    ) -> Result<CaseState, AdjudicationError> {
        let name = Step::of(&step);
        let call = self.ledger().case_call(self.case, step);
        let receipt = self.ledger().send(sender, call, MAX_FEE_PER_GAS).await?;
        sent.push(SentStep { step: name, sent: (&receipt).into() });
        Ok(self.ledger().after(&receipt).await?.case_state(self.case).await?)
    }

    /// The audit of the case's sample, and its scope. It has no executor yet.
    fn audit<'b>(&self, challenger: &'b Challenger, seed: u64, state: &'b std::path::Path) -> (Audit<'b>, Scope) {
        let terms = self.case.terms();
        let (workflow, stage) = match &self.case.brief().work {
            Work::Tickets { workflow, stage, .. } => (Some(workflow.clone()), *stage),
            _ => (None, None),
        };
        let audit = Audit {
            sample: terms.sample_size as usize,
            alpha: terms.alpha,
            stage,
            seed: Some(seed),
            ..Audit::new(challenger, terms.recorder, state)
        };
        // A recorder must not take a claim out of the sample by naming another model for it.
        (audit, Scope { workflow, models: crate::audit::Models::Any, ..Scope::default() })
    }
}
