//! A commitment with all that it takes to verify it again later, when no store may have its artifacts.

use std::collections::BTreeSet;

use reprove_protocol::{ArtifactKind, Artifacts, Commitment, SealedContext, StageKey};

use super::{
    Challenger, Defect, Verified,
    opening::{Access, Enclosed},
    verify::{Checked, read},
};
use crate::history::Record;

impl Challenger {
    /// The artifacts of `record` as they are published, and the stage's key if it is sealed. The challenger must be a reader.
    pub(crate) async fn fetch_in_hand(&self, record: &Record) -> Checked<(Artifacts, Option<StageKey>)> {
        let artifacts = match self.gather(record, self.fetch_artifacts(record).await, None).await? {
            Ok(artifacts) => artifacts,
            Err(defect) => return Ok(Err(defect)),
        };
        let Ok(sealed) = SealedContext::from_bytes(&artifacts.context) else { return Ok(Ok((artifacts, None))) };
        Ok(match self.access(record, &sealed, None).await? {
            Access::Key(key) => Ok((artifacts, Some(key.secret().clone()))),
            Access::Withheld(defect) => Err(defect),
            Access::NotAReader => Err(Defect::Unlisted("its wrap no longer opens".to_owned())),
        })
    }

    /// Verifies `commitment` against its own `artifacts` and any `key`. The caller must know that it is anchored.
    pub(crate) async fn verify_in_hand(
        &self,
        commitment: Commitment,
        artifacts: &Artifacts,
        key: Option<&StageKey>,
    ) -> Checked<Verified> {
        let record = Record::linked(commitment.id(&self.ledger.domain()), commitment);
        let served = ArtifactKind::ALL.map(|kind| Ok(artifacts.get(kind).to_vec())).into();
        read(self.check(&record, served, BTreeSet::new(), Some(Enclosed { key, ..Enclosed::NOTHING })).await)
    }

    /// A copy of this challenger that has only the stores with these `names`.
    pub(crate) fn with_only(&self, names: &BTreeSet<String>) -> Self {
        let stores = self.stores.iter().filter(|store| names.contains(&store.to_string())).cloned().collect();
        Self { stores, ..self.clone() }
    }
}
