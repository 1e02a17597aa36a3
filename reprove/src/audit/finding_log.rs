//! Collects an audit's findings as they are made.

use std::collections::BTreeMap;

use super::{AuditError, Finding, Reason, Standing, findings::FindingKey};
use crate::resume::StateFile;

/// An audit's findings so far, the file that keeps them, and the callback that is told of each new one.
pub(super) struct FindingLog<F> {
    pub(super) findings: BTreeMap<FindingKey, Finding>,
    pub(super) state: StateFile,
    observe: F,
}

impl<F: FnMut(&Finding)> FindingLog<F> {
    /// `resumed` has an interrupted audit's findings, in the order that they were made. A commitment's last one counts.
    pub(super) fn new(resumed: Vec<Finding>, state: StateFile, observe: F) -> Self {
        let findings = resumed.into_iter().map(|finding| (finding.key(), finding)).collect();
        Self { findings, state, observe }
    }

    /// Adds `finding`, in place of any earlier finding on the same commitment.
    pub(super) fn add(&mut self, finding: Finding) -> Result<(), AuditError> {
        // What was not served or checked is not saved, so that a resumed audit tries it again: the auditor's own
        // connection may have failed.
        if !matches!(finding.standing, Standing::Unchecked | Standing::Unavailable) {
            self.state.append(&finding)?;
        }
        (self.observe)(&finding);
        self.findings.insert(finding.key(), finding);
        Ok(())
    }

    /// Whether there are findings, and each is a verified claim of another stage than the audited one.
    pub(super) fn has_only_other_stages(&self) -> bool {
        let is_of_another_stage = |finding: &Finding| {
            let reason = finding.exclusion.as_ref().map(|exclusion| exclusion.reason);
            finding.standing == Standing::Verified && reason == Some(Reason::OtherStage)
        };
        !self.findings.is_empty() && self.findings.values().all(is_of_another_stage)
    }
}
