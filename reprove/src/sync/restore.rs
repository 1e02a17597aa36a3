//! The part of a rebuild that puts stages back into the journal: their artifacts, keys, places, tickets and receipts.

use futures::future::{join_all, try_join_all};
use reprove_protocol::{
    ArtifactKind, Commitment, CommitmentId, CommittedContext, Context, Digest, SealedContext, SignedCommitment,
};

use super::{Recovery, SyncError, rebuild::FETCHES_AT_ONCE};
use crate::{
    history::{Gap, History},
    journal::{Appender, ClearDigests, Entry, Journal, JournalError},
    llm::is_document,
    receipt::Receipt,
    seal::{Identity, wrap},
    store::{self, Miss},
};

/// What could be had of one stage.
struct Fetched {
    id: CommitmentId,
    commitment: Commitment,
    /// In the order of [`ArtifactKind::ALL`].
    artifacts: Vec<Option<Vec<u8>>>,
    context: Option<CommittedContext>,
    /// The stage key, if the stage is sealed and a store has its wrap.
    key: Option<Identity>,
    /// Whether that wrap is for other readers than the home's.
    has_other_readers: Option<bool>,
    /// The file of the stage's receipt.
    receipt: Option<Vec<u8>>,
}

pub(super) struct Restorer<'a> {
    journal: &'a Journal,
    history: History<'a>,
    /// The identity of a sealed home.
    identity: Option<&'a Identity>,
    pub(super) recovery: Recovery,
}

impl<'a> Restorer<'a> {
    pub(super) fn new(journal: &'a Journal, history: History<'a>, identity: Option<&'a Identity>) -> Self {
        Self { journal, history, identity, recovery: Recovery::default() }
    }

    /// Fetches the artifacts and keys that an earlier rebuild did not get.
    pub(super) async fn complete_earlier(&mut self) -> Result<(), SyncError> {
        for Entry { id, signed, .. } in self.journal.entries_restored_in_part()? {
            let fetched = self.fetch(id, signed.commitment).await?;
            self.journal.append(|journal| self.restore(journal, fetched))?;
        }
        Ok(())
    }

    /// Adds `commitments` to the journal, each with what the stores serve of it.
    pub(super) async fn append(&mut self, commitments: Vec<(CommitmentId, SignedCommitment)>) -> Result<(), SyncError> {
        for batch in commitments.chunks(FETCHES_AT_ONCE) {
            let fetched = try_join_all(batch.iter().map(|(id, signed)| self.fetch(*id, signed.commitment))).await?;
            self.journal.append(|journal| {
                for ((id, signed), fetched) in batch.iter().cloned().zip(fetched) {
                    if signed.signature.is_empty() {
                        self.recovery.unidentified.push(id);
                    }
                    // The newest stage decides. A list from an old backup would let a removed reader back in, or leave
                    // a later one out of every wrap.
                    if let Some(has_other_readers) = fetched.has_other_readers {
                        self.recovery.has_other_readers = has_other_readers;
                    }
                    self.recovery.commitments += 1;
                    journal.add_entry(&Entry { id, signed, position: None, recorded_at: None, is_erased: false })?;
                    self.restore(journal, fetched)?;
                }
                Ok::<_, JournalError>(())
            })?;
        }
        Ok(())
    }

    /// Gets a stage's artifacts and key. A store that is down may well have them, so that is an error and not a loss.
    async fn fetch(&self, id: CommitmentId, commitment: Commitment) -> Result<Fetched, SyncError> {
        let History { stores, limits, .. } = self.history;
        let fetch = |kind| async move {
            let digest = commitment.digest(kind);
            if let Some(held) = self.journal.artifact(digest)? {
                return Ok::<_, SyncError>(Some(held));
            }
            let fetched = store::fetch(stores, digest, limits).await;
            if let Err(misses) = &fetched {
                store::check_all_answered(misses, &format!("the {kind} of {id}")).map_err(Gap::Unreachable)?;
            }
            Ok(fetched.ok())
        };
        let artifacts: Vec<_> = join_all(ArtifactKind::ALL.map(fetch)).await.into_iter().collect::<Result<_, _>>()?;
        let context = artifacts[ArtifactKind::Context as usize].as_ref();
        let context = context.and_then(|bytes| CommittedContext::from_bytes(bytes).ok());
        let (key, has_other_readers) = match &context {
            Some(CommittedContext::Sealed(sealed)) => self.fetch_key(id, &commitment, sealed).await?,
            _ => (None, None),
        };
        let open = |bytes: &[u8]| key.as_ref().map_or_else(|| Some(bytes.to_vec()), |key| key.decrypt(bytes).ok());
        let output = artifacts[ArtifactKind::Output as usize].as_deref().and_then(open);
        // Only a model's reply has a receipt. An erasure must know of one whose output is gone, so that is fetched too.
        let may_have_one = output
            .as_deref()
            .is_none_or(|output| is_document(output) || output.windows(5).any(|part| part == b"data:"));
        let is_its = |file: &[u8]| {
            let reply = open(file)
                .and_then(|file| Receipt::from_bytes(&file).ok()?.statement().ok())
                .map(|signed| signed.reply);
            output.as_deref().is_none_or(|output| reply == Some(Digest::of(output)))
        };
        let receipt = if may_have_one { self.fetch_receipt(id, is_its).await } else { None };
        Ok(Fetched { id, commitment, artifacts, context, key, has_other_readers, receipt })
    }

    /// The first file that a store serves as the receipt of `id`, and that `is_its` accepts. Most stages have no receipt, and
    /// some stores refuse a name that they lack, so a store that fails does not stop the rebuild.
    async fn fetch_receipt(&self, id: CommitmentId, is_its: impl Fn(&[u8]) -> bool) -> Option<Vec<u8>> {
        for store in self.history.stores {
            if !store.keeps_locators() {
                continue;
            }
            match store.get_receipt(id, self.history.limits.deadline).await {
                Ok(file) if is_its(&file) => return Some(file),
                Err(miss @ (Miss::Failed(_) | Miss::TimedOut(_))) => {
                    tracing::warn!("any receipt of {id} is not recovered from {store}: {miss}")
                }
                _ => {}
            }
        }
        None
    }

    /// A sealed stage's key, and if it came from a wrap, whether that is for other readers than the home's.
    async fn fetch_key(
        &self,
        id: CommitmentId,
        commitment: &Commitment,
        sealed: &SealedContext,
    ) -> Result<(Option<Identity>, Option<bool>), SyncError> {
        let identity = self.identity.ok_or(SyncError::SealedChain(id))?;
        if let Some(held) = self.journal.stage_key(commitment.sequence)? {
            return Ok((Some(Identity::new(held).map_err(JournalError::from)?), None));
        }
        let mut misses = Vec::new();
        let mut is_for_another_identity = false;
        for store in self.history.stores {
            match store.get_wrap(id, self.history.limits.deadline).await {
                Ok(bytes) => match wrap::open(&bytes, identity, sealed) {
                    None => is_for_another_identity = !sealed.names_reader(identity.recipient().as_str()),
                    Some(opened) => {
                        let has_other_readers = !opened.is_for(&self.journal.readers()?);
                        return Ok((Some(opened.key), Some(has_other_readers)));
                    }
                },
                Err(miss) => misses.push((store.to_string(), miss)),
            }
        }
        store::check_all_answered(&misses, &format!("the wrap of {id}")).map_err(Gap::Unreachable)?;
        // To go on with the wrong identity would leave the home unable to find its repeats, or to erase by workflow.
        if is_for_another_identity { Err(SyncError::OtherIdentity(id)) } else { Ok((None, None)) }
    }

    /// Writes what was fetched of a stage whose entry the journal has.
    fn restore(&mut self, journal: &Appender, stage: Fetched) -> Result<(), JournalError> {
        let Fetched { id, commitment, artifacts, context, key, receipt, .. } = stage;
        receipt.map_or(Ok(()), |file| journal.restore_receipt(commitment.sequence, &file))?;
        for (kind, artifact) in ArtifactKind::ALL.into_iter().zip(&artifacts) {
            match artifact {
                Some(bytes) => journal.add_artifact(commitment.digest(kind), bytes)?,
                None => self.recovery.missing.push((id, kind)),
            }
        }
        let (context, clear_execution) = match context {
            None => return Ok(()),
            Some(CommittedContext::Clear(context)) => (*context, None),
            Some(CommittedContext::Sealed(sealed)) => {
                let opened = key.and_then(|key| Some((open(&key, &sealed, &artifacts)?, key)));
                let Some(((context, digests), key)) = opened else {
                    self.recovery.unopened.push(id);
                    return Ok(());
                };
                journal.add_seal(commitment.sequence, &key, &context, digests)?;
                (context, digests.map(|clear| clear.execution))
            }
        };
        if let Some(ticket) = &context.ticket {
            journal.add_ticket(ticket, clear_execution)?;
        }
        journal.set_position(commitment.sequence, &context.workflow, context.stage)
    }
}

/// A sealed stage's context, and its digests in the clear if none of `artifacts` is missing.
fn open(
    key: &Identity,
    sealed: &SealedContext,
    artifacts: &[Option<Vec<u8>>],
) -> Option<(Context, Option<ClearDigests>)> {
    let bytes = key.decrypt(sealed.ciphertext()).ok()?;
    let mut context = Context::from_bytes(&bytes).ok()?;
    // The recorder's copy of a ticket has the stage key, which the committed copy lacks.
    context.ticket = context.ticket.map(|ticket| match ticket.seal().cloned() {
        Some(mut seal) => {
            seal.key = Some(key.secret().clone());
            ticket.with_seal(seal)
        }
        None => ticket,
    });
    let digest = |kind: ArtifactKind| Some(Digest::of(&key.decrypt(artifacts[kind as usize].as_ref()?).ok()?));
    let digests = || {
        Some(ClearDigests {
            execution: context.execution_id(digest(ArtifactKind::Input)?),
            output: digest(ArtifactKind::Output)?,
            context: Digest::of(&bytes),
            policy: digest(ArtifactKind::Policy)?,
        })
    };
    let digests = digests();
    Some((context, digests))
}
