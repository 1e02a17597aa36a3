//! Recomputes each validator's vote from its published evidence, with no model and none of the recorder's artifacts.

use std::collections::BTreeSet;

use alloy::primitives::B256;
use reprove_protocol::{Address, Digest, FormatError};

use super::{AdjudicationError, Proceeding, evidence::Evidence, transcript::Scribe};
use crate::{
    challenge::{ChallengeError, Challenger},
    ledger::{Delivery, Vote},
    redact,
    results::{RecomputedVote, Support, VotesResult},
    seal::Identity,
    store::{self, Miss},
};

impl Proceeding<'_> {
    /// Fetches the evidence of each revealed vote from the stores, and works the vote out again. Anyone can who may read it.
    ///
    /// # Errors
    /// If nothing is delivered, the chain cannot be read, or the evidence is sealed and no reader's identity is at hand.
    pub async fn recompute(&self) -> Result<VotesResult, AdjudicationError> {
        Ok(self.read_evidence().await?.0)
    }

    /// As [`Self::recompute`], and also gives the keys of the range's sealed stages, as the text of a file of identities.
    /// They open the work for a dispatcher that the recorder has left out of its wraps.
    ///
    /// # Errors
    /// As [`Self::recompute`], and if no evidence has a key.
    pub async fn recompute_with_keys(&self) -> Result<(VotesResult, String), AdjudicationError> {
        Some(self.read_evidence().await?).filter(|(_, keys)| !keys.is_empty()).ok_or(AdjudicationError::NoKeys)
    }

    async fn read_evidence(&self) -> Result<(VotesResult, String), AdjudicationError> {
        let (challenger, state) = self.read().await?;
        let delivery = self.delivery_in(&state)?;
        let revealed =
            Vec::from_iter(state.seats.iter().filter_map(|seat| Some((seat.validator, seat.vote?, seat.evidence?))));
        let (mut votes, mut keys) = (Vec::new(), BTreeSet::new());
        if !revealed.is_empty() {
            self.check_is_a_reader()?;
        }
        // A vote that was committed before the sample was drawn is on no sample.
        let seed = if state.is_contested && state.now > delivery.contest_end {
            Some(challenger.ledger().case_seed(self.case, delivery.contest_end).await?)
        } else {
            None
        };
        for (validator, vote, digest) in revealed {
            let bare = RecomputedVote::new(validator, vote, digest);
            votes.push(match self.fetch(digest, validator, seed).await {
                Ok(evidence) => {
                    let identities = evidence.keys.values().filter_map(|key| Identity::new(key.clone()).ok());
                    keys.extend(identities.map(|identity| identity.to_file()));
                    self.work_out(&challenger, delivery, evidence, bare).await?
                }
                Err((support, detail)) => bare.found(support, detail),
            });
        }
        Ok((VotesResult::new(self.case, votes), keys.into_iter().collect()))
    }

    /// The evidence with this `digest`, if it is that of `validator` on this case's sample.
    async fn fetch(
        &self,
        digest: Digest,
        validator: Address,
        seed: Option<B256>,
    ) -> Result<Evidence, (Support, String)> {
        let history = self.challenger.history();
        let file = store::fetch(history.stores, digest, history.limits).await.map_err(|misses| {
            let is_absent =
                !misses.is_empty() && misses.iter().all(|(_, miss)| matches!(miss, Miss::Absent | Miss::Corrupt));
            let misses = Vec::from_iter(misses.iter().map(|(store, miss)| format!("{store}: {miss}"))).join("; ");
            (if is_absent { Support::NotServed } else { Support::Unchecked }, format!("no store serves it ({misses})"))
        })?;
        let evidence = Evidence::from_file(&file, self.case, &self.challenger.identities).map_err(|error| {
            let support = if matches!(error, FormatError::NewerVersion { .. }) {
                Support::Unchecked
            } else {
                Support::Unsupported
            };
            (support, redact::excerpt(&error.to_string()))
        })?;
        let parts = [
            ("case", evidence.case == self.case.id()),
            ("validator", evidence.validator == validator),
            ("sample", Some(evidence.seed) == seed),
        ];
        match parts.into_iter().find(|(_, is_right)| !is_right) {
            Some((part, _)) => Err((Support::Unsupported, format!("the evidence is that of another {part}"))),
            None => Ok(evidence),
        }
    }

    async fn work_out(
        &self,
        challenger: &Challenger,
        delivery: Delivery,
        evidence: Evidence,
        bare: RecomputedVote,
    ) -> Result<RecomputedVote, AdjudicationError> {
        if !evidence.faults.is_empty() {
            return Ok(bare.on_faults(evidence.faults));
        }
        // Whatever a store serves now must not stand in for what the evidence lacks.
        let challenger = challenger.with_only(&Default::default());
        let replay = Scribe::replaying(evidence.transcript.clone());
        match self.vote_on_sample(&challenger, delivery, &evidence, &replay).await {
            Ok((vote, report)) => Ok(bare.on_audit(vote, &report)),
            Err(AdjudicationError::Undecided(detail)) => Ok(bare.found(Support::Unsupported, detail)),
            Err(AdjudicationError::Challenge(error)) if !matches!(error, ChallengeError::Ledger(_)) => {
                let is_newer = matches!(error, ChallengeError::Format(_));
                Ok(bare.found(if is_newer { Support::Unchecked } else { Support::Unsupported }, error.to_string()))
            }
            Err(error) => Err(error),
        }
    }
}

impl RecomputedVote {
    fn on_faults(self, faults: Vec<crate::results::Fault>) -> Self {
        let support = if self.vote == Vote::Reject { Support::Observed } else { Support::Unsupported };
        let detail = "the validator found the range at fault, and re-executed nothing".to_owned();
        Self { recomputed: Some(Vote::Reject), faults, ..self.found(support, detail) }
    }

    fn on_audit(self, recomputed: Vote, report: &crate::audit::AuditReport) -> Self {
        let support = if self.vote == recomputed { Support::Follows } else { Support::Unsupported };
        let diverged = report.findings.iter().filter(|finding| finding.standing == crate::audit::Standing::Diverged);
        let detail = match recomputed {
            Vote::Approve => "the re-executions in the evidence clear the recorder",
            Vote::Reject => "the re-executions in the evidence flag the recorder",
        };
        Self {
            recomputed: Some(recomputed),
            challenged: report.challenged(),
            calls: report.calls(),
            diverged: diverged.map(|finding| finding.id).collect(),
            ..self.found(support, detail.to_owned())
        }
    }
}
