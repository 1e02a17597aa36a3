//! The recorder's steps: accepting a case, and delivering. Each first checks that validators could not reject it for that.

use std::collections::BTreeSet;

use alloy::primitives::B256;
use futures::{StreamExt, TryStreamExt, stream};
use reprove_protocol::{CommitmentId, Exhibit, Sequence, Work};

use super::{AdjudicationError, Proceeding, folder::CaseFolder};
use crate::{
    Home,
    challenge::Challenger,
    history::{Found, Whose},
    journal::Entry,
    key::Key,
    ledger::{CaseStep, Delivery, EscrowJob},
    results::CaseResult,
    seal::wrap,
};

const FETCHES_AT_ONCE: usize = 8;
const SALT: &str = "salt";

/// The range that a recorder delivers. The default is its newest commitments, as many as the case has inputs, or else all
/// of the case's workflow.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Range {
    /// The first commitment.
    pub from: Option<CommitmentId>,
    /// The last commitment.
    pub to: Option<CommitmentId>,
    /// Whether to deliver the range without checking it as a validator would.
    pub is_unchecked: bool,
}

impl Proceeding<'_> {
    /// As the recorder, signs the case and opens it on the chain. `payer` sends the transaction.
    ///
    /// # Errors
    /// If `home` could not do the work as agreed, or the contract refuses the case.
    pub async fn accept(&self, home: &Home, payer: &Key) -> Result<CaseResult, AdjudicationError> {
        let key = self.recorders_key(home)?;
        let (mut sent, (_, mut state)) = (Vec::new(), self.read().await?);
        if state.opened_at.is_none() {
            self.check_fits(home)?;
            state = self.send(payer, CaseStep::Open(key.signature(&self.case.id().0)?), &mut sent).await?;
        }
        Ok(CaseResult::of(self.case, state, sent))
    }

    fn recorders_key(&self, home: &Home) -> Result<Key, AdjudicationError> {
        let recorder = self.case.terms().recorder;
        if home.address() != recorder {
            return Err(AdjudicationError::NotTheRecorder { recorder, home: home.address() });
        }
        Ok(home.key()?)
    }

    /// Checks that the case's windows and readers suit `home`.
    fn check_fits(&self, home: &Home) -> Result<(), AdjudicationError> {
        let (terms, brief) = (self.case.terms(), self.case.brief());
        let found = terms.commit_window_seconds.min(terms.reveal_window_seconds).into();
        let least = home.min_response_window_seconds();
        if found < least {
            return Err(AdjudicationError::WindowTooShort { found, least });
        }
        self.check_readers(home)?;
        let own = BTreeSet::from_iter(home.stores()?.iter().map(ToString::to_string));
        for store in brief.stores.difference(&own) {
            tracing::warn!(
                "validators will fetch the artifacts from {store}, which is not a store of this home's by that name"
            );
        }
        Ok(())
    }

    /// Checks that `home` seals for each of the case's readers, and is one itself, so that it can read the evidence.
    fn check_readers(&self, home: &Home) -> Result<(), AdjudicationError> {
        let named = &self.case.brief().readers;
        if let Some(own) = home.recipient().filter(|own| !named.contains(*own)) {
            return Err(AdjudicationError::HomeIsSealed(own.to_owned()));
        }
        let readers = if home.is_sealed() { home.all_readers()? } else { Vec::new() };
        let missing = named.iter().find(|reader| !readers.contains(reader));
        missing.map_or(Ok(()), |reader| Err(AdjudicationError::ReaderMissing(reader.clone())))
    }

    /// As the recorder, delivers `range`, and then submits any `job` to its escrow with the home's own key.
    ///
    /// # Errors
    /// If the range is not anchored, validators would reject it, or the contract or the escrow refuses.
    pub async fn deliver(
        &self,
        home: &Home,
        payer: &Key,
        range: Range,
        job: Option<EscrowJob>,
    ) -> Result<CaseResult, AdjudicationError> {
        let key = self.recorders_key(home)?;
        let (mut sent, (challenger, mut state)) = (Vec::new(), self.read().await?);
        state.opened_at.ok_or(AdjudicationError::NotOpen)?;
        if let Some(delivery) = state.delivery {
            if range.from.or(range.to).is_some() && !self.ends_of(home, range)?.are(&delivery) {
                return Err(AdjudicationError::Delivered(delivery.last));
            }
        } else {
            let Ends { first, last } = self.ends_of(home, range)?;
            let first = first.signed.commitment.sequence;
            let Found::Anchored(record) = challenger.history().find(last.id, Whose::Known(home.address())).await?
            else {
                return Err(AdjudicationError::NotAnchored(last.id));
            };
            if !range.is_unchecked {
                self.check_deliverable(home, &challenger, first, last.id).await?;
            }
            let exhibit = Exhibit {
                commitment: last.signed.commitment,
                signature: Default::default(),
                checkpoint: record.checkpoint,
            };
            let salt = self.salt(home)?;
            let signature = key.signature(&self.case.delivery_hash(first, last.id, salt))?;
            state = self.send(payer, CaseStep::Deliver { first, last: &exhibit, salt, signature }, &mut sent).await?;
        }
        if let Some(job) = job {
            state = self.call_escrow(&key, job, CaseStep::Submit(job), &mut sent).await?;
        }
        Ok(CaseResult::of(self.case, state, sent))
    }

    /// The salt of the delivery, which is the same on every try. Anyone can send a signed delivery, so a dispatcher that
    /// had seen two salts could choose between two samples.
    fn salt(&self, home: &Home) -> Result<B256, AdjudicationError> {
        let folder = CaseFolder::of(home, self.case);
        folder.read_secret(SALT)?.map_or_else(|| folder.write_secret(SALT, B256::from(rand::random::<[u8; 32]>())), Ok)
    }

    /// Checks the range as a validator would that has only the agreed stores.
    async fn check_deliverable(
        &self,
        home: &Home,
        challenger: &Challenger,
        first: Sequence,
        last: CommitmentId,
    ) -> Result<(), AdjudicationError> {
        self.check_readers(home)?;
        let challenger = challenger.with_only(&self.case.brief().stores);
        let inspection = self.inspect(&challenger, first.get(), last, 0).await?;
        if let Some(fault) = inspection.faults.first() {
            return Err(AdjudicationError::WouldBeRejected(fault.to_string()));
        }
        inspection.check_complete()?;

        // The home opens its own wraps, also those that it published before it had the case's readers.
        let Some(identity) = home.identity()? else { return Ok(()) };
        let (journal, readers, history) = (home.journal()?, home.all_readers()?, challenger.history());
        let check_wrap = async |id: CommitmentId| {
            let Some(sealed) = journal.sealed_context(&home.entry(id)?)? else { return Ok(()) };
            for store in history.stores {
                let served = store.get_wrap(id, history.limits.deadline).await.unwrap_or_default();
                if wrap::open(&served, &identity, &sealed).is_some_and(|opened| opened.is_for(&readers)) {
                    return Ok(());
                }
            }
            Err(AdjudicationError::WrapOutdated(id))
        };
        let ids = stream::iter(inspection.stages).map(|(record, _)| record.id);
        ids.map(check_wrap).buffered(FETCHES_AT_ONCE).try_collect().await
    }

    fn ends_of(&self, home: &Home, range: Range) -> Result<Ends, AdjudicationError> {
        let journal = home.journal()?;
        let work = &self.case.brief().work;
        let (from, to) =
            (range.from.map(|id| home.entry(id)).transpose()?, range.to.map(|id| home.entry(id)).transpose()?);
        let sequence = |entry: &Entry| entry.signed.commitment.sequence.get();
        let (entries, lack) = if let Work::Tickets { workflow, .. } = work {
            (journal.entries_of(workflow)?, format!("it has no stage of the workflow {workflow:?}"))
        } else {
            let (claims, recorded) = (work.claims() as u64, journal.progress()?.recorded);
            let after_from = from.as_ref().map(|from| recorded.min(sequence(from) + claims - 1));
            let end = to.as_ref().map(sequence).or(after_from).unwrap_or(recorded);
            (journal.entries(end.saturating_sub(claims) + 1..=end)?, "its journal is empty".to_owned())
        };
        match (from.or(entries.first().cloned()), to.or(entries.last().cloned())) {
            (Some(first), Some(last)) if sequence(&first) <= sequence(&last) => Ok(Ends { first, last }),
            (Some(_), Some(_)) => Err(AdjudicationError::NoWork("the range ends before it starts".to_owned())),
            _ => Err(AdjudicationError::NoWork(lack)),
        }
    }
}

/// The first and the last commitment of a range.
struct Ends {
    first: Entry,
    last: Entry,
}

impl Ends {
    fn are(&self, delivery: &Delivery) -> bool {
        (self.first.signed.commitment.sequence.get(), self.last.id) == (delivery.first_sequence, delivery.last)
    }
}
