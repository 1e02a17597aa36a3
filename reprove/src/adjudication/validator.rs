//! A validator's steps: audit the sample, commit a vote, publish its evidence, and reveal it.

use alloy::primitives::B256;
use futures::{StreamExt, TryStreamExt, stream};
use reprove_protocol::{Digest, canonical};
use serde::{Deserialize, Serialize};

use super::{
    AdjudicationError, Proceeding, delivery::Inspection, evidence::Evidence, folder::CaseFolder, transcript::Scribe,
};
use crate::{
    Home, audit,
    challenge::Challenger,
    executor::Executor,
    history::Record,
    ledger::{Ballot, CaseState, CaseStep, Delivery, Ledger, Vote},
    results::{CaseResult, Fault},
};

const BALLOT: &str = "ballot.json";
const BALLOT_VERSION: u32 = 1;
const EVIDENCE: &str = "evidence";
const TRANSCRIPT: &str = "transcript.jsonl";
/// A file that exists once every store of the home has taken the evidence.
const PUBLISHED: &str = "published";
/// The most faults in a piece of evidence. One is enough to reject.
const MOST_FAULTS: usize = 100;
const FETCHES_AT_ONCE: usize = 8;

/// Who validates, and with what.
#[derive(Clone, Copy)]
pub struct Validator<'a> {
    /// Its key votes, its stores get the evidence, and its folder keeps the ballot.
    pub home: &'a Home,
    /// Re-executes the sample.
    pub executor: &'a dyn Executor,
    /// The executor's name, which must be the case's [`re_execution`](reprove_protocol::Brief::re_execution).
    pub executor_name: &'a str,
}

/// What is left for a validator to do in a case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Duty {
    /// To wait for a contest, and for the contest window to end.
    Wait,
    /// To reveal its vote, once the other validators have committed or their time is up.
    Reveal,
    /// To publish its evidence, which a store has not taken.
    Publish,
    /// Nothing.
    Done,
}

/// A ballot as the home keeps it, from before it is committed.
#[derive(Serialize, Deserialize)]
struct KeptBallot {
    version: u32,
    /// The seed of the sample that the vote is on.
    seed: B256,
    ballot: Ballot,
}

impl Proceeding<'_> {
    /// Takes each step that is due from `validator`. The result's `duty` says whether to call again.
    ///
    /// # Errors
    /// On any trouble of the validator's own. It has then not voted, and can try again until the window ends.
    pub async fn validate(&self, validator: Validator<'_>) -> Result<CaseResult, AdjudicationError> {
        let (home, seat) = (validator.home, self.seat_of(validator)?);
        let folder = CaseFolder::of(home, self.case);
        let _turn = folder.lock().await?;
        let (mut sent, (challenger, mut state)) = (Vec::new(), self.read().await?);

        if !state.seats[seat].has_committed && state.outcome.is_none() {
            self.check_can_validate(validator)?;
            let is_due = |delivery: &Delivery| (delivery.contest_end + 1..=delivery.commit_end).contains(&state.now);
            if let Some(delivery) = state.delivery.filter(|delivery| state.is_contested && is_due(delivery)) {
                let ballot = self.ballot(&challenger, delivery, validator, &folder).await?;
                let hash = Ledger::ballot_hash(self.case, home.address(), ballot);
                state = self.send(&home.key()?, CaseStep::Commit(hash), &mut sent).await?;
            }
        }
        if duty(&state, seat) == Duty::Reveal && state.is_committing_over() {
            let kept = kept_ballot(&folder)?.ok_or_else(|| AdjudicationError::NoBallot(folder.path(BALLOT)))?;
            // The evidence shows the vote, so it is published no earlier. A store that is down must not cost the vote.
            publish(home, &folder).await?;
            state = self.send(&home.key()?, CaseStep::Reveal(kept.ballot), &mut sent).await?;
        }
        let is_unpublished = state.seats[seat].vote.is_some() && !publish(home, &folder).await?;
        let duty = if is_unpublished { Duty::Publish } else { duty(&state, seat) };
        Ok(CaseResult { duty: Some(duty), ..CaseResult::of(self.case, state, sent) })
    }

    /// Checks, with no network, that `validator` is one of the case's, and has its executor, its stores and a reader's identity.
    ///
    /// # Errors
    /// If not. A vote would then say more of the validator than of the recorder.
    pub fn check_can_validate(&self, validator: Validator<'_>) -> Result<(), AdjudicationError> {
        self.seat_of(validator)?;
        let (agreed, own) = (&self.case.brief().re_execution, validator.executor_name);
        if agreed != own {
            return Err(AdjudicationError::OtherExecutor { agreed: agreed.clone(), own: own.to_owned() });
        }
        self.check_equipped()
    }

    fn seat_of(&self, Validator { home, .. }: Validator<'_>) -> Result<usize, AdjudicationError> {
        let seat = self.case.terms().validators.iter().position(|account| *account == home.address());
        seat.ok_or(AdjudicationError::NotAValidator(home.address()))
    }

    /// The validator's ballot on the sample that the chain has drawn. It is on disk, with its evidence.
    async fn ballot(
        &self,
        challenger: &Challenger,
        delivery: Delivery,
        validator: Validator<'_>,
        folder: &CaseFolder,
    ) -> Result<Ballot, AdjudicationError> {
        let seed = challenger.ledger().case_seed(self.case, delivery.contest_end).await?;
        let ballot = match kept_ballot(folder)?.filter(|kept| kept.seed == seed) {
            Some(kept) => kept.ballot,
            None => {
                tracing::info!("auditing the sample of case {}", self.case.id());
                let (vote, evidence) = self.gather(challenger, delivery, seed, validator, folder).await?;
                let fault = evidence.faults.first().map(|fault| format!(": {fault}")).unwrap_or_default();
                tracing::info!("voting to {}{fault}", if vote == Vote::Approve { "approve" } else { "reject" });
                let file = evidence.to_file(self.case)?;
                let ballot = Ballot { vote, evidence: Digest::of(&file), salt: B256::from(rand::random::<[u8; 32]>()) };
                folder.write(EVIDENCE, &file)?;
                folder.write(
                    BALLOT,
                    &canonical::to_vec("ballot", &KeptBallot { version: BALLOT_VERSION, seed, ballot })?,
                )?;
                ballot
            }
        };
        if self.ledger().pinned().await?.case_seed(self.case, delivery.contest_end).await? != seed {
            return Err(AdjudicationError::Undecided(
                "the chain was reorganised, and has drawn another sample".to_owned(),
            ));
        }
        Ok(ballot)
    }

    /// Checks the range, and audits its sample if the range has no fault.
    async fn gather(
        &self,
        challenger: &Challenger,
        delivery: Delivery,
        seed: B256,
        Validator { home, executor, .. }: Validator<'_>,
        folder: &CaseFolder,
    ) -> Result<(Vote, Evidence), AdjudicationError> {
        let mut evidence = Evidence::new(self.case, home.address(), seed);
        let mut inspection =
            self.inspect(challenger, delivery.first_sequence, delivery.last, evidence.audit_seed()).await?;
        if inspection.faults.is_empty() {
            inspection.check_complete()?;
            inspection.faults.extend(self.draw(challenger, &inspection, &mut evidence).await?);
        }
        if !inspection.faults.is_empty() {
            inspection.faults.truncate(MOST_FAULTS);
            let mut evidence = Evidence::new(self.case, home.address(), seed);
            evidence.faults = inspection.faults;
            return Ok((Vote::Reject, evidence));
        }
        let scribe = Scribe::recording(executor, &folder.path(TRANSCRIPT))?;
        self.vote_on_sample(challenger, delivery, &evidence, &scribe).await?;
        evidence.transcript = scribe.transcript();
        // The vote is the one that others will recompute.
        let replay = Scribe::replaying(evidence.transcript.clone());
        Ok((self.vote_on_sample(challenger, delivery, &evidence, &replay).await?.0, evidence))
    }

    /// Puts the range into `evidence`, and the artifacts of its commitments in the seed's order until the sample is full.
    /// Gives the fault of one that is no longer served.
    async fn draw(
        &self,
        challenger: &Challenger,
        inspection: &Inspection,
        evidence: &mut Evidence,
    ) -> Result<Option<Fault>, AdjudicationError> {
        let commitment_of = async |record: &Record| {
            let exhibit = challenger.history().exhibit(record).await?;
            let lost =
                || AdjudicationError::Unchecked(format!("no store and no log has the execution id of {}", record.id));
            exhibit.map(|exhibit| exhibit.commitment).ok_or_else(lost)
        };
        let commitments = stream::iter(&inspection.stages).map(|(record, _)| commitment_of(record));
        evidence.range = commitments.buffered(FETCHES_AT_ONCE).try_collect().await?;

        let mut stages = Vec::from_iter(&inspection.stages);
        stages.sort_by_cached_key(|(record, _)| audit::turn(evidence.audit_seed(), record.id));
        let mut wanted = self.case.terms().sample_size;
        for (record, finding) in stages {
            if wanted == 0 && !finding.is_sealed {
                continue;
            }
            let (artifacts, key) = match challenger.fetch_in_hand(record).await? {
                Ok(in_hand) => in_hand,
                Err(defect) => return Ok(Some(Fault::of_defect(Some(record.id), &defect))),
            };
            // A validator cannot see whether a wrap opens for the dispatcher too, so the evidence hands over every key.
            evidence.keys.extend(key.map(|key| (record.id, key)));
            if wanted > 0 {
                evidence.draw(&artifacts);
                wanted -= u32::from(finding.can_be_challenged());
            }
        }
        Ok(None)
    }
}

/// What the validator in `seat` has left to do on the chain.
fn duty(state: &CaseState, seat: usize) -> Duty {
    let seat = &state.seats[seat];
    let is_before = |end: fn(Delivery) -> u64| state.delivery.is_none_or(|delivery| state.now <= end(delivery));
    if !seat.has_committed && state.outcome.is_none() && is_before(|delivery| delivery.commit_end) {
        Duty::Wait
    } else if seat.has_committed && seat.vote.is_none() && is_before(|delivery| delivery.reveal_end) {
        Duty::Reveal
    } else {
        Duty::Done
    }
}

fn kept_ballot(folder: &CaseFolder) -> Result<Option<KeptBallot>, AdjudicationError> {
    Ok(folder.read(BALLOT)?.map(|bytes| canonical::parse_versioned("ballot", BALLOT_VERSION, &bytes)).transpose()?)
}

/// Publishes the evidence to each of the home's stores, unless that is done. Says whether nothing is left to publish.
async fn publish(home: &Home, folder: &CaseFolder) -> Result<bool, AdjudicationError> {
    if folder.read(PUBLISHED)?.is_some() {
        return Ok(true);
    }
    let Some(file) = folder.read(EVIDENCE)?.map(bytes::Bytes::from) else { return Ok(true) };
    let put = async || {
        for store in home.stores().map_err(|error| error.to_string())?.iter().filter(|store| !store.is_read_only()) {
            store.put(file.clone()).await.map_err(|error| error.to_string())?;
            tracing::info!("the evidence is published in {store}");
        }
        Ok::<_, String>(())
    };
    if let Err(cause) = put().await {
        tracing::warn!("cannot publish the evidence: {cause}");
        return Ok(false);
    }
    // The transcript has a sealed stage's re-executions in the clear, and the evidence has them all.
    let _ = std::fs::remove_file(folder.path(TRANSCRIPT));
    folder.write(PUBLISHED, b"").map(|()| true)
}
