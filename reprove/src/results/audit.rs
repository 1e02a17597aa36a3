//! The result of an audit.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use reprove_protocol::{Address, CommitmentId, Millionths};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Answers, dispute::DemandDetails};
use crate::{
    audit::{
        self, Audit, AuditError, AuditReport, Finding, ForMerging, LeftOut, MergeError, Power, Reason, Scope, Shard,
        ShardResult, Standing,
    },
    challenge::{Basis, Uniqueness},
    ledger::Viewpoint,
    receipt::{Enclave, Signer},
};

/// What an audit found of a recorder's whole chain, and of the claims that the audit challenged.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct AuditResult {
    /// The gravest verdict against the recorder. Without any: `reproduced` if claims were challenged, `verified` if none
    /// was to be, and `incomplete` if the audit could not do what was asked.
    #[schemars(extend("enum" = ["verified", "reproduced", "incomplete", "unavailable", "diverged", "invalid"]))]
    pub verdict: Standing,
    /// The recorder that was audited.
    pub recorder: Address,
    /// The newest commitment that the audit covers. It is all zeros if no commitment could be read.
    pub head: CommitmentId,
    /// The part of the chain that was checked, such as `2/4`. The whole chain is `1/1`.
    pub shard: String,
    /// How many shards were merged into this result. 0 unless it is a merge.
    pub merged_shards: usize,
    /// The seed that picked the sample. For a merge, the first shard's.
    pub seed: u64,
    /// The block at which the chain was read.
    pub block: Viewpoint,
    /// Whether that block is final. Null if the node does not say.
    #[serde(rename = "final")]
    pub is_final: Option<bool>,
    /// How many commitments were checked.
    pub checked: usize,
    /// How many claims were re-executed and judged.
    pub challenged: usize,
    /// How many claims were put to each kind of test.
    pub bases: BTreeMap<Basis, usize>,
    /// How many of the checked commitments were found to be sealed.
    pub sealed: usize,
    /// How many of the sealed commitments no key opened. Only their anchors, their order and their availability were
    /// checked, so two of them may claim one execution.
    pub unopened: usize,
    /// How many of the checked commitments an interrupted audit had checked already.
    pub resumed: usize,
    /// How many commitments have each standing.
    pub counts: BTreeMap<Standing, usize>,
    /// How many commitments have each policy, by the policy in words.
    pub policies: BTreeMap<String, usize>,
    /// Each commitment that is not simply `verified`, the gravest first.
    pub findings: Vec<AuditedCommitment>,
    /// Each part of the chain that could not be read.
    pub gaps: Vec<UnreadPart>,
    /// The claims that were not challenged, by reason. Empty if no re-execution was asked for.
    pub left_out: Vec<LeftOut>,
    /// What the commitments' receipts prove. Null unless a receipt was required, and some commitment has it.
    pub receipts: Option<AuditedReceipts>,
    /// How many claims each warning applies to.
    pub warnings: BTreeMap<String, usize>,
    /// What rules out a second claim on one execution: the contract, or for checkpoints and sealed stages this audit.
    pub uniqueness: Uniqueness,
    /// When the recorder was proven to have signed two branches, if it was.
    pub marked_at: Option<u64>,
    /// Every demand that was made of the recorder.
    pub demands: Vec<DemandDetails>,
    /// How many of the demands went unanswered.
    pub defaults: usize,
    /// How many re-executions the challenged claims took.
    pub calls: usize,
    /// The evidence against the recorder, over all the challenged claims.
    pub e_value: f64,
    /// The challenged claims in the order that they were drawn, each with the evidence so far. The list ends at the claim
    /// that flagged the recorder, if one did.
    pub trail: Vec<EvidenceStep>,
    /// The most often that an audit flags an honest recorder.
    pub alpha: f64,
    /// Whether `e_value` reached 1/`alpha`: some claims do not come from the stage that was re-executed.
    #[serde(rename = "flagged")]
    pub is_flagged: bool,
    /// What the audit would probably have caught. Null if it challenged nothing, or has caught the recorder.
    pub power: Option<Power>,
    /// As [`AuditReport::explains_divergences`]. It is not in the JSON.
    #[serde(skip)]
    pub explains_divergences: bool,
    /// Whether the auditor asked for any re-execution. It is not in the JSON.
    #[serde(skip)]
    pub was_to_challenge: bool,
    /// In the result of one shard among several, all that a merge needs. Only Reprove reads it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    for_merging: Option<ForMerging>,
}

/// The valid receipts that an audit found. No two of them are for one call.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct AuditedReceipts {
    /// How many commitments in the audit's stage, workflow and ids have a valid receipt.
    pub valid: usize,
    /// How many commitments are outside those, so that no receipt was required of them.
    pub not_required: usize,
    /// How many of those a notary signed as the only reply under a ticket. For the others the recorder may have asked many
    /// times, and committed its favourite.
    pub only_replies: usize,
    /// Who has signed them, and so whom the verdict trusts.
    pub signers: BTreeSet<Signer>,
    /// The scheme, host and port of each upstream that a notary got them from.
    pub origins: BTreeSet<String>,
    /// Each path that was called, as far as the receipts say. Gemini and Azure name the model only there.
    pub paths: BTreeSet<String>,
    /// The enclave that the signer's key is in, if the auditor has checked that. Null in a merge.
    pub enclave: Option<Enclave>,
}

impl AuditedReceipts {
    fn of(findings: &[Finding]) -> Option<Self> {
        let receipts = Vec::from_iter(findings.iter().filter_map(Finding::receipt));
        (!receipts.is_empty()).then(|| Self {
            valid: receipts.len(),
            not_required: findings.iter().filter(|finding| finding.is_outside()).count(),
            paths: receipts.iter().filter_map(|receipt| receipt.path.clone()).collect(),
            only_replies: receipts.iter().filter(|receipt| receipt.is_the_only_reply).count(),
            signers: receipts.iter().map(|receipt| receipt.signer).collect(),
            origins: receipts.iter().filter_map(|receipt| receipt.origin.clone()).collect(),
            enclave: None,
        })
    }
}

/// The evidence against a recorder after one more claim.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct EvidenceStep {
    /// The claim's commitment.
    pub id: CommitmentId,
    /// The evidence of this claim and of those before it.
    pub e_value: f64,
}

/// What an audit found of one commitment.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct AuditedCommitment {
    /// The commitment's id.
    pub id: CommitmentId,
    /// The commitment's position in the recorder's chain. It is 0 for a listed id that the recorder has not anchored.
    pub sequence: u64,
    /// The stage's position in its run, if the commitment verified.
    pub stage: Option<u32>,
    /// The commitment's policy in words, if the commitment verified.
    pub policy_text: Option<String>,
    /// How the commitment stands.
    pub standing: Standing,
    /// The claim's score, or what is wrong with the commitment.
    pub detail: String,
    /// The evidence of this claim alone, if the claim was re-executed.
    pub e_value: Option<f64>,
    /// How often the claim was re-executed.
    pub calls: usize,
    /// The claim beside its re-executions, if it was tested. It is not in the JSON. For a sealed stage it is missing if
    /// an earlier process did the test, since plaintext is never saved.
    #[serde(skip)]
    pub answers: Option<Answers>,
}

/// A part of a recorder's chain that could not be read.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct UnreadPart {
    /// What the unread part means for the recorder.
    pub standing: Standing,
    /// Why the part could not be read.
    pub detail: String,
}

impl AuditResult {
    /// Runs `audit` on the claims in `scope`, and tells `observe` of each finding on the way.
    ///
    /// # Errors
    /// As [`Audit::run_within`]. An error says nothing of the recorder.
    pub async fn of(audit: &Audit<'_>, scope: &Scope, observe: impl FnMut(&Finding)) -> Result<Self, AuditError> {
        let mut result = Self::new(&audit.run_within(scope, observe).await?, audit.shard);
        if let (Some(receipts), Some(required)) = (&mut result.receipts, &audit.challenger.receipts) {
            receipts.enclave.clone_from(&required.enclave);
        }
        Ok(result)
    }

    /// Joins the results of every shard of one audit into one verdict, at the α that the shards were run with.
    ///
    /// # Errors
    /// If a shard is missing or repeated, or the shards differ in their settings or their head.
    pub fn merge(shards: Vec<ShardResult>) -> Result<Self, MergeError> {
        let merged_shards = shards.len();
        Ok(Self { merged_shards, ..Self::new(&audit::merge(shards)?, Shard::WHOLE) })
    }

    /// Whether this is the result of one shard among several, and so no verdict on the whole chain.
    pub fn is_a_shard(&self) -> bool {
        self.for_merging.is_some()
    }

    fn new(report: &AuditReport, shard: Shard) -> Self {
        let all = &report.findings;
        let mut notable: Vec<&Finding> = all.iter().filter(|finding| finding.standing != Standing::Verified).collect();
        notable.sort_by_key(|finding| Reverse(finding.standing));
        Self {
            verdict: report.standing(),
            recorder: report.recorder,
            head: report.head,
            shard: shard.to_string(),
            merged_shards: 0,
            seed: report.seed,
            block: report.block,
            is_final: report.block.is_final,
            checked: all.len(),
            challenged: report.challenged(),
            bases: tally(all.iter().filter_map(|finding| finding.basis)),
            sealed: all.iter().filter(|finding| finding.is_sealed).count(),
            unopened: all.iter().filter(|finding| finding.is_unopened()).count(),
            resumed: report.resumed,
            counts: tally(all.iter().map(|finding| finding.standing)),
            policies: tally(all.iter().filter_map(|finding| finding.policy.clone())),
            findings: notable.into_iter().map(AuditedCommitment::from).collect(),
            gaps: report.gaps.iter().cloned().map(|(standing, detail)| UnreadPart { standing, detail }).collect(),
            left_out: report.left_out(),
            warnings: tally(all.iter().flat_map(|finding| finding.warnings.iter().cloned())),
            receipts: AuditedReceipts::of(all),
            uniqueness: report.uniqueness,
            marked_at: report.marked_at,
            demands: report.demands.iter().map(DemandDetails::from).collect(),
            defaults: report.defaults().count(),
            calls: report.calls(),
            e_value: report.e_process().product(),
            trail: report
                .trail()
                .into_iter()
                .map(|(id, so_far)| EvidenceStep { id, e_value: so_far.product() })
                .collect(),
            alpha: report.alpha.to_f64(),
            is_flagged: report.is_flagged(),
            power: report.power(),
            explains_divergences: report.explains_divergences(),
            was_to_challenge: report.was_to_challenge,
            for_merging: report.for_merging(),
        }
    }

    /// How many claims the recorder's own choices kept out of the sample, such as a call to another model. A forger
    /// would hide among these, and the verdict does not cover them.
    pub fn kept_out_by_the_recorder(&self) -> usize {
        use Reason::{Failed, NoModel, OtherApi, OtherModel, Repeated, Unsendable};
        let is_by_the_recorder =
            |reason| matches!(reason, OtherApi | OtherModel | NoModel | Failed | Unsendable | Repeated);
        self.left_out.iter().filter(|group| is_by_the_recorder(group.reason)).map(|group| group.count).sum()
    }
}

impl From<&Finding> for AuditedCommitment {
    fn from(finding: &Finding) -> Self {
        Self {
            id: finding.id,
            sequence: finding.sequence,
            stage: finding.stage,
            policy_text: finding.policy.clone(),
            standing: finding.standing,
            detail: finding.detail.clone(),
            e_value: finding.e_value.map(Millionths::to_f64),
            calls: finding.calls,
            answers: finding.shown.as_ref().map(|shown| shown.answers.clone()),
        }
    }
}

fn tally<T: Ord>(items: impl Iterator<Item = T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    for item in items {
        *counts.entry(item).or_default() += 1;
    }
    counts
}
