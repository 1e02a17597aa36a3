//! Decides which verified claims an audit can challenge. An audit does that for its own findings, and a merge of shards
//! does it again for the findings of them all.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use reprove_protocol::{Api, CommitmentId, Digest};
use serde::{Deserialize, Serialize};

use super::{Audit, Exclusion, Finding, Models, Reason, Scope, Standing, findings::FindingKey, scope::Profile};
use crate::receipt;

/// All that the choice of claims depends on, besides the claims themselves.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Criteria {
    stage: Option<u32>,
    ids: Option<BTreeSet<CommitmentId>>,
    /// The model whose claims are challenged, unless any model's are.
    model: Option<String>,
    /// The APIs whose calls the executor cannot repeat.
    unspoken: Vec<Api>,
    /// Whether the executor is a command that is taken to run the plain stages, if there are any, and not the recorded
    /// calls. A plain stage is one that is not a recorded call.
    prefers_plain_stages: bool,
    requires_receipts: bool,
    /// Whether a tool's stage is left out even if any model's claims are challenged, since the executor is a live model.
    #[serde(default)]
    leaves_tools_out: bool,
}

/// What [`Criteria::select`] makes of the findings.
pub(super) struct Selection {
    /// The claims that can be challenged, one for each input, in the order of [`Finding::turn`].
    pub(super) order: Vec<FindingKey>,
    /// A new finding for each claim that falls short of a requirement, may have another claim's receipt, or was asked for
    /// and cannot be challenged.
    pub(super) invalid: Vec<Finding>,
}

/// The kinds of claim that a recorder has in the audit's stage, workflow and ids.
#[derive(Default)]
struct Mix {
    has_a_plain_claim: bool,
    /// Whether any claim looks like a model's.
    has_a_model_claim: bool,
    /// The stages with a plain claim that looks like a model's.
    plain_model_stages: BTreeSet<Option<u32>>,
}

impl Criteria {
    pub(super) fn of(audit: &Audit, scope: &Scope) -> Self {
        let is_a_command = audit.executor.is_some_and(|executor| executor.model().is_none());
        let requires_an_api =
            audit.challenger.required.policy.as_ref().is_some_and(|policy| policy.environment.api.is_some());
        let is_unspoken = |api: &Api| audit.executor.is_some_and(|executor| !executor.speaks(*api));
        Self {
            stage: audit.stage,
            ids: scope.ids.clone(),
            model: scope.model(audit).map(str::to_owned),
            unspoken: Api::ALL.into_iter().filter(is_unspoken).collect(),
            prefers_plain_stages: is_a_command && !requires_an_api && scope.models == Models::OfTheExecutor,
            requires_receipts: audit.challenger.receipts.is_some(),
            leaves_tools_out: audit.executor.is_some() && !is_a_command,
        }
    }

    /// These criteria for claims that are known to be the executor's, so that none can pass for a tool's.
    pub(super) fn for_known_claims(self) -> Self {
        Self { leaves_tools_out: false, ..self }
    }

    /// A gap if receipts are required, and every one of `findings` has turned out to be outside the scope.
    pub(super) fn empty_scope(&self, findings: &[Finding]) -> Option<(Standing, String)> {
        let is_empty = self.requires_receipts && !findings.is_empty() && findings.iter().all(Finding::is_outside);
        let detail = "no commitment is of that stage or workflow, so no receipt was required of any";
        is_empty.then(|| (Standing::Unchecked, detail.to_owned()))
    }

    /// Holds the claims in the scope to the requirements, and notes in each other finding why its claim is left out.
    /// `neighbours` are commitments that the audit does not cover. They show what kinds of claim the recorder has,
    /// and which receipts it has used.
    pub(super) fn select(&self, findings: &mut BTreeMap<FindingKey, Finding>, neighbours: &[Finding]) -> Selection {
        let mix = self.mix(findings.values().chain(neighbours));
        let first_uses = first_of_each(findings.values().chain(neighbours), receipt_of);
        let unproven = first_of_each(findings.values().chain(neighbours), |finding| {
            finding.exchange.filter(|_| receipt_of(finding).is_none())
        });
        let mut shuffled = Vec::from_iter(findings.values_mut());
        // Of the claims on one input, one that has been tested already is the one that counts.
        shuffled.sort_by_key(|finding| (finding.bets.is_none(), finding.turn));
        let mut order = Vec::new();
        let mut first_claims = FirstClaims::default();
        let mut invalid = Vec::new();
        for finding in shuffled {
            // A stage that has not been opened is `Verified` only if it is not listed, or nothing is to be challenged.
            if finding.is_unopened() {
                finding.exclusion = Some(Reason::NotListed.into());
            }
            let Some(profile) = &finding.profile else { continue };
            let first_use = profile.receipt.as_ref().and_then(|receipt| first_uses.get(&receipt.call));
            if let Some((_, first)) = first_use.filter(|first| **first != finding.key()) {
                invalid.push(finding.revised(Standing::Invalid, receipt::second_use(*first)));
                continue;
            }
            let outside = self.why_outside(finding, profile);
            let mismatch = self.mismatch(&mix, finding.stage, profile);
            // The required policy holds only for the claims that the executor is made for. The required dispatcher
            // holds for every claim in the stage, workflow and ids.
            let policy_shortfall = if mismatch.is_none() { profile.policy_shortfall.as_ref() } else { None };
            let shortfall = policy_shortfall.or(profile.ticket_shortfall.as_ref());
            if outside.is_none()
                && let Some(shortfall) = shortfall
            {
                invalid.push(finding.revised(Standing::Invalid, shortfall.clone()));
                continue;
            }
            // The recorder could have shown this receipt for the earlier commitment first, and taken it away since. It
            // could also have got one reply twice, so this accuses nobody.
            let twin =
                finding.exchange.and_then(|exchange| unproven.get(&exchange)).filter(|twin| **twin < finding.key());
            if let Some((_, twin)) = twin.filter(|_| outside.is_none() && profile.receipt.is_some()) {
                let detail = format!(
                    "a second use of its receipt is not ruled out: {twin} has the same request and reply, and no receipt"
                );
                invalid.push(finding.revised(Standing::Unchecked, detail));
                continue;
            }
            let exclusion = if outside.is_some() {
                outside
            } else if finding.standing == Standing::Failed {
                Some(Reason::Failed.into())
            } else if mismatch.is_some() {
                mismatch
            } else if let Some(obstacle) = &profile.obstacle {
                Some(Reason::Unsendable.with(obstacle))
            } else {
                first_claims.add(finding.id, profile)
            };
            if let Some(detail) = exclusion.as_ref().and_then(|exclusion| self.why_it_cannot_pass(exclusion)) {
                invalid.push(finding.revised(Standing::Unchecked, detail));
                continue;
            }
            finding.exclusion = exclusion;
            if finding.exclusion.is_none() {
                order.push((finding.turn, finding.key()));
            }
        }
        order.sort_unstable();
        Selection { order: order.into_iter().map(|(_, key)| key).collect(), invalid }
    }

    fn mix<'a>(&self, findings: impl Iterator<Item = &'a Finding>) -> Mix {
        let mut mix = Mix::default();
        for finding in findings.filter(|finding| finding.standing != Standing::Failed) {
            let Some(profile) = finding.profile.as_ref().filter(|profile| self.why_outside(finding, profile).is_none())
            else {
                continue;
            };
            let is_plain = profile.api.is_none();
            mix.has_a_plain_claim |= is_plain;
            mix.has_a_model_claim |= profile.looks_like_a_model();
            if is_plain && profile.looks_like_a_model() {
                mix.plain_model_stages.insert(finding.stage);
            }
        }
        mix
    }

    /// Why `finding` is outside the stage, the workflow or the ids that the auditor named, if it is.
    fn why_outside(&self, finding: &Finding, profile: &Profile) -> Option<Exclusion> {
        if self.ids.as_ref().is_some_and(|ids| !ids.contains(&finding.id)) {
            Some(Reason::NotListed.into())
        } else if !profile.is_in_the_workflow {
            Some(Reason::OtherWorkflow.into())
        } else {
            let other = finding.stage.filter(|stage| self.stage.is_some_and(|wanted| wanted != *stage));
            other.map(|stage| Reason::OtherStage.with(format!("stage {stage}")))
        }
    }

    /// The detail of an `Unchecked` finding, if the auditor asked for a claim that has this `exclusion`. Otherwise a recorder
    /// could get a forgery past the audit by how it records the forgery.
    fn why_it_cannot_pass(&self, exclusion: &Exclusion) -> Option<String> {
        use Reason::{NoModel, OtherApi, OtherModel, Unsendable};
        let asked_for = match exclusion.reason {
            NoModel | OtherApi | OtherModel | Unsendable if self.ids.is_some() => "it is among the listed ids",
            NoModel if self.stage.is_some() => "it is of the audited stage",
            _ => return None,
        };
        let detail = exclusion.detail.as_ref().map(|detail| format!(": {detail}")).unwrap_or_default();
        Some(format!("{asked_for}, and could not be tested ({}{detail})", exclusion.reason))
    }

    /// Why the executor is not made for the claim with this `stage` and `profile`, or `None` if it is.
    fn mismatch(&self, mix: &Mix, stage: Option<u32>, profile: &Profile) -> Option<Exclusion> {
        let is_for_plain_stages = self.prefers_plain_stages && mix.has_a_plain_claim;
        if let Some(api) = profile.api.filter(|api| is_for_plain_stages || self.unspoken.contains(api)) {
            return Some(Reason::OtherApi.with(api));
        }
        if let Some(other) = self.model.as_deref().and_then(|wanted| profile.other_model(wanted)) {
            return Some(Reason::OtherModel.with(other));
        }
        if self.model.is_none() && !self.leaves_tools_out {
            return None;
        }
        // A recorder must not take a claim out of a model's stage just by pinning `exact` on that claim.
        let is_beside_a_model = mix.plain_model_stages.contains(&stage);
        let is_a_tool = !profile.looks_like_a_model() && mix.has_a_model_claim && !is_beside_a_model;
        is_a_tool.then(|| Reason::NoModel.into())
    }
}

/// The call that the receipt of `finding` is for, if it has a valid one.
fn receipt_of(finding: &Finding) -> Option<Digest> {
    Some(finding.profile.as_ref()?.receipt.as_ref()?.call)
}

/// The first of `findings` in the recorder's chain that has each `digest`.
fn first_of_each<'a>(
    findings: impl Iterator<Item = &'a Finding>,
    digest: impl Fn(&Finding) -> Option<Digest>,
) -> HashMap<Digest, FindingKey> {
    let mut firsts = HashMap::new();
    for (digest, key) in findings.filter_map(|finding| Some((digest(finding)?, finding.key()))) {
        let first = firsts.entry(digest).or_insert(key);
        *first = key.min(*first);
    }
    firsts
}

/// The id and the answer of the first claim on each question. Two claims on one question may be one draw, from a cache
/// or a seed, and so are not independent evidence.
///
/// For a claim that is held to one exact answer, the key has the answer too, so that each different answer counts.
#[derive(Default)]
struct FirstClaims(HashMap<(Digest, Option<Digest>), (CommitmentId, Digest)>);

impl FirstClaims {
    /// Adds the claim `id`, and returns why it is left out if it repeats an earlier claim's question.
    fn add(&mut self, id: CommitmentId, profile: &Profile) -> Option<Exclusion> {
        let key = (profile.question, profile.is_exact.then_some(profile.answer));
        let (first_id, first_answer) = *self.0.entry(key).or_insert((id, profile.answer));
        let detail = if first_answer == profile.answer { "with the same answer" } else { "with another answer" };
        (first_id != id).then(|| Reason::Repeated.with(detail))
    }
}
