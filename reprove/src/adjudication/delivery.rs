//! Checks that a delivered range verifies, holds the agreed work, and holds nothing else. Nothing is re-executed.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    fs,
    time::Duration,
};

use reprove_protocol::{Api, Brief, CommitmentId, Digest, Work};

use super::{AdjudicationError, Proceeding, folder::scratch, range};
use crate::{
    audit::{AuditError, Finding, Profile, Scope, Standing},
    challenge::{ChallengeError, Challenger, Defect, defect_of},
    history::Record,
    ledger::{CaseState, Delivery},
    results::{DeliveryResult, Fault},
    store::Store,
};

/// The most bytes of a claim's seed. A command gets the seed in its environment.
const LONGEST_SEED: usize = 4096;

/// What a check of a range has found.
#[derive(Default)]
pub(super) struct Inspection {
    /// The range's commitments, oldest first. There are none if the range could not be found.
    pub(super) stages: Vec<(Record, Finding)>,
    /// What the recorder is to blame for.
    pub(super) faults: Vec<Fault>,
    /// What could not be checked.
    pub(super) unchecked: Vec<String>,
}

impl Inspection {
    fn of_defect(defect: &Defect) -> Self {
        Self { faults: vec![Fault::of_defect(None, defect)], ..Self::default() }
    }

    pub(super) fn check_complete(&self) -> Result<(), AdjudicationError> {
        self.unchecked.first().map_or(Ok(()), |cause| Err(AdjudicationError::Unchecked(cause.clone())))
    }

    fn note(&mut self, id: Option<CommitmentId>, standing: Standing, detail: &str) {
        match standing {
            Standing::Invalid | Standing::Unavailable | Standing::Expired => {
                self.faults.push(Fault::new(id, standing, detail))
            }
            Standing::Unchecked => self.unchecked.push(detail.to_owned()),
            _ => {}
        }
    }
}

impl Proceeding<'_> {
    /// Checks the delivered range as a validator does before it re-executes anything. Anyone can.
    ///
    /// # Errors
    /// If nothing is delivered, or the chain, an agreed store or a reader's identity is not at hand.
    pub async fn check(&self) -> Result<DeliveryResult, AdjudicationError> {
        let (challenger, state) = self.read().await?;
        let delivery = self.delivery_in(&state)?;
        let Inspection { stages, faults, unchecked } =
            self.inspect(&challenger, delivery.first_sequence, delivery.last, 0).await?;
        Ok(DeliveryResult::new(self.case, delivery, &stages, faults, unchecked))
    }

    pub(super) fn delivery_in(&self, state: &CaseState) -> Result<Delivery, AdjudicationError> {
        state.opened_at.ok_or(AdjudicationError::NotOpen)?;
        state.delivery.ok_or(AdjudicationError::NotDelivered(self.case.terms().deliver_by))
    }

    /// Checks that the challenger has the agreed stores and a reader's identity. Without those, an honest recorder would
    /// seem to withhold its artifacts or its keys.
    pub(super) fn check_equipped(&self) -> Result<(), AdjudicationError> {
        let brief = self.case.brief();
        let given = BTreeSet::from_iter(self.challenger.history().stores.iter().map(ToString::to_string));
        if let Some(store) = brief.stores.difference(&given).next() {
            return Err(AdjudicationError::StoreMissing(store.clone()));
        }
        self.check_is_a_reader()
    }

    pub(super) fn check_is_a_reader(&self) -> Result<(), AdjudicationError> {
        let brief = self.case.brief();
        let is_a_reader = self.challenger.identities.iter().any(|key| brief.readers.contains(key.recipient().as_str()));
        if brief.readers.is_empty() || is_a_reader { Ok(()) } else { Err(AdjudicationError::NotAReader) }
    }

    /// Audits the range from the sequence number `first` up to `last`, with no executor. `seed` decides which of several
    /// claims on one input counts.
    pub(super) async fn inspect(
        &self,
        challenger: &Challenger,
        first: u64,
        last: CommitmentId,
        seed: u64,
    ) -> Result<Inspection, AdjudicationError> {
        self.check_equipped()?;
        let inspection = self.audit_range(challenger, first, last, seed).await?;
        // A folder that is not mounted looks as if the recorder had withheld everything.
        let is_empty = |store: &&String| {
            Store::folder_of(store)
                .is_some_and(|folder| fs::read_dir(folder).map_or(true, |mut all| all.next().is_none()))
        };
        let misses_something = inspection.faults.iter().any(|fault| fault.verdict != Standing::Invalid);
        match self.case.brief().stores.iter().filter(|_| misses_something).find(is_empty) {
            Some(store) => Err(AdjudicationError::StoreIsEmpty(store.clone())),
            None => Ok(inspection),
        }
    }

    async fn audit_range(
        &self,
        challenger: &Challenger,
        first: u64,
        last: CommitmentId,
        seed: u64,
    ) -> Result<Inspection, AdjudicationError> {
        let opened_at = challenger.ledger().case_state(self.case).await?.opened_at.unwrap_or_default();
        let mut challenger = challenger.clone();
        challenger.required.min_retention =
            Some(Duration::from_secs(self.case.terms().deadline().saturating_sub(opened_at)));
        let challenger = &challenger;
        let records = match range::find(challenger, self.case.terms().recorder, first, last).await? {
            Ok(records) => records,
            Err(defect) => return Ok(Inspection::of_defect(&defect)),
        };
        let scratch = scratch()?;
        let state = scratch.path().join("audit");
        let (audit, scope) = self.audit(challenger, seed, &state);
        let since = records.first().map(Record::predecessor).filter(|id| *id != CommitmentId::default());
        let report = match audit.run_within(&Scope { since, head: Some(last), ..scope }, |_| {}).await {
            Ok(report) => report,
            Err(AuditError::UnknownStart(_) | AuditError::HeadBeforeStart) => {
                let reason = "the range does not follow on from an earlier commitment of its recorder".to_owned();
                return Ok(Inspection::of_defect(&Defect::Invalid(reason)));
            }
            Err(AuditError::Challenge(ChallengeError::History(gap))) => {
                return Ok(Inspection::of_defect(&defect_of(gap)?));
            }
            Err(error) => return Err(error.into()),
        };

        // A default is not held against the recorder: it may be from other work, and what is served now has been checked.
        let mut inspection = Inspection::default();
        if report.marked_at.is_some() {
            inspection.note(None, Standing::Invalid, "the recorder is marked for having signed two branches");
        }
        for (standing, detail) in &report.gaps {
            inspection.note(None, *standing, detail);
        }
        for finding in &report.findings {
            if finding.is_unopened() {
                let detail = "it is sealed, and not for the readers that the case names";
                inspection.note(Some(finding.id), Standing::Unavailable, detail);
            } else {
                inspection.note(Some(finding.id), finding.standing, &finding.detail);
            }
        }
        // Old work may have been paid for in another case.
        if let Some(oldest) = records.first()
            && challenger.history().with_its_time(oldest.clone()).await?.timestamp < opened_at
        {
            inspection.note(
                Some(oldest.id),
                Standing::Invalid,
                "it was anchored before the recorder accepted the case",
            );
        }
        let mut findings: HashMap<_, _> = report.findings.into_iter().map(|finding| (finding.id, finding)).collect();
        for record in records {
            match findings.remove(&record.id) {
                Some(finding) => inspection.stages.push((record, finding)),
                // The audit covers the sequence numbers of the range, and so all of it unless they are out of order.
                None => inspection.note(Some(record.id), Standing::Invalid, "its sequence number is out of order"),
            }
        }
        let findings = Vec::from_iter(inspection.stages.iter().map(|(_, finding)| finding));
        let departures = departures(self.case.brief(), &findings);
        inspection.faults.extend(departures);
        Ok(inspection)
    }
}

/// What the recorder has chosen for a claim that would change or stop its re-execution, if anything. `api` is the case's.
fn own_choice(api: Option<Api>, profile: &Profile) -> Option<String> {
    let kind = |api: Option<Api>| api.map_or("a plain stage".to_owned(), |api| format!("a call to {api}"));
    if profile.api != api {
        return Some(format!("it is {}, and the case is for {}", kind(profile.api), kind(api)));
    }
    let seed = profile.seed.as_ref().filter(|seed| seed.len() > LONGEST_SEED || seed.contains('\0'));
    seed.map(|_| format!("its entropy has a NUL or over {LONGEST_SEED} bytes, so no command can be given it"))
}

/// Each stage among `findings` that is not part of the work in `brief`, and any part of that work which they lack.
fn departures(Brief { work, policy, .. }: &Brief, findings: &[&Finding]) -> Vec<Fault> {
    let mut faults = Vec::new();
    let mut answered = HashSet::<Digest>::new();
    // Several attempts at one input are one claim.
    let mut counted = HashSet::new();
    for (finding, profile) in findings.iter().filter_map(|finding| Some((finding, finding.profile.as_ref()?))) {
        let is_a_claim = finding.standing != Standing::Failed;
        let filler = match work {
            Work::Inputs(inputs) if !inputs.contains(&profile.input) => Some("its input is not one of the case's"),
            Work::Inputs(_) if is_a_claim && !answered.insert(profile.input) => {
                Some("it is a second claim on its input")
            }
            Work::Tickets { .. } if !profile.is_in_the_workflow => Some("it is of another workflow"),
            _ => None,
        };
        let is_of_another_stage =
            matches!(work, Work::Tickets { stage: Some(stage), .. } if finding.stage != Some(*stage));
        if let Some(reason) = filler {
            faults.push(Fault::new(Some(finding.id), Standing::Invalid, &format!("it is filler: {reason}")));
        } else if is_of_another_stage {
            // The audit holds only the sampled stage to the required dispatcher.
            faults.extend(
                profile.ticket_shortfall.iter().map(|reason| Fault::new(Some(finding.id), Standing::Invalid, reason)),
            );
        } else if is_a_claim {
            counted.insert((finding.stage, profile.input));
            let choice = own_choice(policy.environment.api, profile).filter(|_| finding.standing != Standing::Invalid);
            faults.extend(choice.map(|choice| Fault::new(Some(finding.id), Standing::Invalid, &choice)));
        }
    }
    let claims = counted.len();
    // A stage that could not be read may be one of the claims.
    let unread = findings.iter().filter(|finding| finding.profile.is_none()).count();
    if claims + unread < work.claims() {
        let example = match work {
            Work::Inputs(inputs) if unread == 0 => inputs.iter().find(|input| !answered.contains(input)),
            _ => None,
        };
        let example = example.map(|input| format!(", with none on the input with the SHA-256 {}", input.hex()));
        let detail = format!(
            "the work is {}, and the range has {claims}{}",
            reprove_host::count(work.claims(), "claim"),
            example.unwrap_or_default()
        );
        faults.push(Fault::new(None, Standing::Invalid, &detail));
    }
    faults
}
