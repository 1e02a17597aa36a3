//! Digests of an audit's settings, by which a resumed audit or a merge tells that it is still the same audit.

use std::{collections::BTreeMap, fmt::Debug};

use reprove_protocol::Digest;

use super::{Audit, Scope};

impl Audit<'_> {
    /// A digest of the settings that decide what is checked and how. An interrupted audit is resumed only under the
    /// same terms. They are stored as a digest because an executor's command may hold a secret.
    ///
    /// The digest is over `Debug` output. Reordering the tuple, or renaming a type, field or variant in it, makes every
    /// interrupted audit start afresh.
    pub(super) fn terms(&self, scope: &Scope) -> String {
        let Self { challenger, recorder, shard, executor_name, sample, stage, seed, alpha, .. } = self;
        let domain = challenger.ledger().domain();
        let stores = Vec::from_iter(challenger.history().stores.iter().map(ToString::to_string));
        let required = &challenger.required;
        let terms = (
            recorder,
            domain,
            shard,
            executor_name,
            sample,
            stage,
            seed,
            alpha,
            required,
            stores,
            scope,
            challenger.budget,
        );
        let keys: String = challenger.identities.iter().map(|key| key.recipient().as_str()).collect();
        let must_open = if challenger.must_open { " opened" } else { "" };
        let likelihood = challenger.likelihood.map(|test| format!(" {test:?}")).unwrap_or_default();
        let receipts =
            challenger.receipts.as_ref().map(|required| format!(" {:?}", required.signers)).unwrap_or_default();
        Digest::of(format!("{terms:?} {:?}{keys}{must_open}{likelihood}{receipts}", challenger.audit_cap).as_bytes())
            .hex()
    }

    /// A digest of each setting that the shards of one audit must share, by the setting's name. The stores and the
    /// readers' keys may differ from machine to machine.
    pub(super) fn shared_terms(&self, scope: &Scope) -> BTreeMap<String, String> {
        let Self { challenger, executor, executor_name, sample, stage, seed, .. } = self;
        let examiner = self.examiner();
        let settings: [(&str, &dyn Debug); 11] = [
            ("the chain or the registry", &challenger.ledger().domain()),
            ("how they re-execute", &executor.map(|_| executor_name)),
            ("the size of the sample", sample),
            ("the seed", seed),
            ("the stage", stage),
            ("the workflow, the ids or the model", &(&scope.workflow, &scope.ids, &scope.models)),
            ("the commitment after which they start", &scope.since),
            ("what they require", &(&challenger.required, challenger.must_open)),
            ("the receipts that they require", &challenger.receipts.as_ref().map(|required| &required.signers)),
            ("the budget", &(examiner.budget, examiner.cap)),
            ("the likelihood test", &examiner.likelihood),
        ];
        settings.map(|(name, value)| (name.to_owned(), Digest::of(format!("{value:?}").as_bytes()).hex())).into()
    }
}
