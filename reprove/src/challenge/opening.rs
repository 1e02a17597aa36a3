//! Opens a sealed stage, and decides whose fault it is if the stage does not open.
//!
//! A key that opens nothing may simply be the wrong one, which must not count against the recorder. A recorder could
//! also leave a reader out of one wrap, to hide a forgery. So a stage that does not open is a defect if there is no
//! wrap at all, or if the recorder itself has shown that one of the challenger's identities is a reader: the stage's
//! context names it, or it opens another of the recorder's wraps.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures::{StreamExt, TryStreamExt};
use reprove_protocol::{Address, ArtifactKind, Artifacts, SealedContext, StageKey};
use tokio::sync::OnceCell;

use super::{ChallengeError, Challenger, Defect};
use crate::{
    history::{Gap, Heads, Record},
    seal::{Identity, SealError, wrap},
    store::{self, Miss},
};

/// How many of a recorder's newest commitments are searched for a wrap that opens, when one commitment is checked.
const WRAPS_SEARCHED: usize = 64;
const FETCHES_AT_ONCE: usize = 8;

/// What a bundle has beside its artifacts.
#[derive(Clone, Copy)]
pub(super) struct Enclosed<'a> {
    pub(super) wrap: Option<&'a [u8]>,
    pub(super) key: Option<&'a StageKey>,
    pub(super) receipt: Option<&'a [u8]>,
}

impl Enclosed<'_> {
    pub(super) const NOTHING: Self = Self { wrap: None, key: None, receipt: None };
}

/// What a check of one recorder's whole chain has learnt of whether the challenger is that recorder's reader.
#[derive(Default)]
pub(super) struct Readership {
    /// Whether a wrap has opened. That stands, whatever a store serves later.
    has_opened: AtomicBool,
    /// Set once the whole chain has been searched for a wrap that opens.
    searched: OnceCell<bool>,
}

/// Whether a challenger can open a sealed stage.
pub(super) enum Access {
    /// It has this stage key.
    Key(Identity),
    /// A wrap is served, and nothing shows that the challenger should be able to open it.
    NotAReader,
    /// The recorder does not serve the key.
    Withheld(Defect),
}

impl Challenger {
    /// Looks for the key of the sealed stage `record`: among the challenger's own keys, in any bundle, and in the stores.
    ///
    /// # Errors
    /// If the key would count as withheld, and a store that may have it did not answer.
    pub(super) async fn access(
        &self,
        record: &Record,
        sealed: &SealedContext,
        bundle: Option<Enclosed<'_>>,
    ) -> Result<Access, ChallengeError> {
        let disclosed = match bundle.and_then(|bundle| bundle.key).cloned().map(Identity::new) {
            Some(Err(SealError::NotBuilt)) => return Err(SealError::NotBuilt.into()),
            key => key.and_then(Result::ok),
        };
        let mut in_hand = self.identities.iter().chain(&disclosed);
        if let Some(key) = in_hand.find(|key| key.recipient().as_str() == sealed.recipient) {
            return Ok(Access::Key(key.clone()));
        }

        let mut search = WrapSearch { identities: &self.identities, sealed, unopened: Vec::new(), misses: Vec::new() };
        if let Some(Enclosed { wrap, key, .. }) = bundle {
            let absence = if wrap.is_some() || key.is_some() { Miss::Corrupt } else { Miss::Absent };
            let wrap = wrap.filter(|bytes| wrap::is_well_formed(bytes)).map(<[u8]>::to_vec);
            if let Some(access) = search.consider("the bundle".to_owned(), wrap.ok_or(absence)) {
                return Ok(access);
            }
        }
        for store in self.stores.iter().filter(|store| store.keeps_locators()) {
            if let Some(access) =
                search.consider(store.to_string(), store.get_wrap(record.id, self.limits.deadline).await)
            {
                if let (Access::Key(_), Some(readership)) = (&access, &self.readership) {
                    readership.has_opened.store(true, Relaxed);
                }
                return Ok(access);
            }
        }

        let WrapSearch { unopened, misses, .. } = search;
        let what = format!("the wrapped key of {}", record.id);
        let named = self.identities.iter().find(|identity| sealed.names_reader(identity.recipient().as_str()));
        let fault = match named {
            _ if unopened.is_empty() && misses.is_empty() => {
                let cause = format!("IPFS cannot hold {what}; name the recorder's other store too");
                return Err(ChallengeError::History(Gap::Unreachable(cause)));
            }
            _ if unopened.is_empty() => {
                "it is sealed, and no wrap of its key was found, as after an erasure".to_owned()
            }
            Some(reader) => {
                format!(
                    "it was sealed for the reader {}, and its wrap does not open for that reader",
                    reader.recipient()
                )
            }
            None if self.is_a_reader_of(record.recorder()).await? => {
                "its wrap does not open for a reader that opens other stages of this recorder".to_owned()
            }
            None => return Ok(Access::NotAReader),
        };
        let not_opened = unopened.iter().map(|source| format!("{source}: the wrap does not open"));
        let not_served = misses.iter().map(|(source, miss)| match miss {
            Miss::Absent => format!("{source}: no wrap"),
            Miss::Corrupt | Miss::TooLarge(_) => format!("{source}: not the stage's key or a wrap"),
            other => format!("{source}: {other}"),
        });
        let reason = format!("{fault} ({})", Vec::from_iter(not_opened.chain(not_served)).join("; "));
        let retention = self.retention(record, Some(sealed.retention_seconds)).await?;
        let defect = Defect::KeyWithheld { reason, retention };
        if !defect.is_excused() {
            store::check_all_answered(&misses, &what)
                .map_err(|cause| ChallengeError::History(Gap::Unreachable(cause)))?;
        }
        Ok(Access::Withheld(defect))
    }

    /// Whether one of the challenger's identities opens a wrap of `recorder`. Adding a reader gives it every stage, so
    /// an identity that opens one wrap should open all.
    async fn is_a_reader_of(&self, recorder: Address) -> Result<bool, ChallengeError> {
        let Some(readership) = &self.readership else { return self.opens_any_wrap(recorder, WRAPS_SEARCHED).await };
        let search = || self.opens_any_wrap(recorder, usize::MAX);
        Ok(self.has_opened_a_wrap() || *readership.searched.get_or_try_init(search).await?)
    }

    /// Whether a check of a whole chain has so far opened any wrap.
    pub(crate) fn has_opened_a_wrap(&self) -> bool {
        self.readership.as_ref().is_some_and(|readership| readership.has_opened.load(Relaxed))
    }

    /// Searches the `newest` commitments of `recorder`. Anyone can encrypt a file to the challenger, so a wrap counts
    /// only if it has the key that its stage's context names.
    async fn opens_any_wrap(&self, recorder: Address, newest: usize) -> Result<bool, ChallengeError> {
        let opens = |step: Result<Record, Gap>| async move {
            let Ok(record) = step else { return Ok(false) };
            let context = store::fetch(&self.stores, record.digest(ArtifactKind::Context), self.limits).await;
            let Ok(sealed) = SealedContext::from_bytes(&context.unwrap_or_default()) else { return Ok(false) };
            for store in &self.stores {
                let bytes = store.get_wrap(record.id, self.limits.deadline).await.unwrap_or_default();
                if self.identities.iter().any(|reader| wrap::open(&bytes, reader, &sealed).is_some()) {
                    return Ok(true);
                }
            }
            Ok(false)
        };
        let walk = self.history().walk(recorder, Heads::read(&self.ledger, recorder).await?).take(newest);
        Ok(walk.map_ok(opens).try_buffered(FETCHES_AT_ONCE).try_any(std::future::ready).await?)
    }

    /// Whether one of the challenger's keys opens `input` although the stage's context names another key. A recorder
    /// could do that to a sealed ticket's input, to keep the dispatcher from reading the output.
    pub(super) fn has_key_of_input(&self, input: &[u8]) -> bool {
        self.identities.iter().any(|key| key.decrypt(input).is_ok())
    }
}

/// What the places that may have a stage's wrap have served so far.
struct WrapSearch<'a> {
    identities: &'a [Identity],
    sealed: &'a SealedContext,
    /// The places that served a wrap which did not give the key.
    unopened: Vec<String>,
    /// The places that served no wrap.
    misses: Vec<(String, Miss)>,
}

impl WrapSearch<'_> {
    /// Notes what `source` served. Returns the challenger's access if that settles it.
    fn consider(&mut self, source: String, served: Result<Vec<u8>, Miss>) -> Option<Access> {
        match served {
            Ok(_) if self.identities.is_empty() => return Some(Access::NotAReader),
            Ok(bytes) => match self.identities.iter().find_map(|reader| wrap::open(&bytes, reader, self.sealed)) {
                Some(opened) => return Some(Access::Key(opened.key)),
                None => self.unopened.push(source),
            },
            Err(miss) => self.misses.push((source, miss)),
        }
        None
    }
}

/// The plaintext of a sealed stage's `artifacts`, or the first artifact that `key` does not open.
pub(super) fn decrypt(
    key: &Identity,
    sealed: &SealedContext,
    artifacts: &Artifacts,
) -> Result<Artifacts, ArtifactKind> {
    let [input, output, context, policy] = ArtifactKind::ALL.map(|kind| {
        let ciphertext = if kind == ArtifactKind::Context { sealed.ciphertext() } else { artifacts.get(kind) };
        key.decrypt(ciphertext).map_err(|_| kind)
    });
    Ok([input?, output?, context?, policy?].into())
}
