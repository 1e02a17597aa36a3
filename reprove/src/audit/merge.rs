//! Joins the shards of an audit into one verdict at one α.
//!
//! The merge takes the shards' tested claims in one order that was fixed before any was tested, and adds up their
//! evidence as one audit would. A shard stops only on evidence that comes earlier in that order, so Ville's inequality
//! holds for the sum.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use reprove_host::input::{InputError, TextFile};
use reprove_protocol::{Address, CommitmentId, FormatError, Millionths, rule::Bets, rule::check_alpha};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{AuditReport, Finding, Shard, Standing, criteria::Criteria, findings::FindingKey};
use crate::{
    challenge::{Basis, Uniqueness},
    ledger::{Demand, Viewpoint},
    results::UnreadPart,
};

const VERSION: u32 = 1;

/// What a shard's result carries for a merge, beside its public fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ForMerging {
    version: u32,
    /// A digest of each setting that the shards must share, by the setting's name.
    terms: BTreeMap<String, String>,
    criteria: Criteria,
    was_to_challenge: bool,
    /// Whether the shard's own evidence stopped it before its sample was used up.
    stopped_early: bool,
    findings: Vec<Finding>,
    demands: Vec<Demand>,
}

/// How an audit was set up and how it ended, as far as a merge needs that.
#[derive(Clone, Debug)]
pub(super) struct Conduct {
    pub(super) terms: BTreeMap<String, String>,
    pub(super) criteria: Criteria,
    pub(super) stopped_early: bool,
}

impl AuditReport {
    /// `None` unless this is the report of one shard among several.
    pub(crate) fn for_merging(&self) -> Option<ForMerging> {
        let Conduct { terms, criteria, stopped_early } = self.as_shard.clone()?;
        Some(ForMerging {
            version: VERSION,
            terms,
            criteria,
            was_to_challenge: self.was_to_challenge,
            stopped_early,
            findings: self.findings.clone(),
            demands: self.demands.clone(),
        })
    }
}

/// One shard's [`AuditResult`](crate::results::AuditResult), read back from its JSON.
#[derive(Clone, Debug, Deserialize)]
pub struct ShardResult {
    shard: Shard,
    recorder: Address,
    head: CommitmentId,
    seed: u64,
    alpha: f64,
    block: Viewpoint,
    resumed: usize,
    gaps: Vec<UnreadPart>,
    uniqueness: Uniqueness,
    marked_at: Option<u64>,
    for_merging: ForMerging,
}

/// Why some shards do not make one audit.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum MergeError {
    #[error("there is no shard to merge")]
    Empty,
    #[error("shard {0} is missing, and a verdict on the recorder takes every shard")]
    Missing(Shard),
    #[error("shard {0} is given twice; each run of a shard is a further chance of a false flag, so give the first")]
    Repeated(Shard),
    #[error("shards {first} and {other} are not of one audit: they differ in {setting}")]
    Mismatched { first: Shard, other: Shard, setting: String },
    #[error(
        "shards {first} and {other} end at different commitments, {} and {}, as when the recorder anchors while they run",
        heads[0], heads[1]
    )]
    OtherHeads { first: Shard, other: Shard, heads: [CommitmentId; 2] },
    #[error("the α of shard {0} is not one that an audit takes")]
    Alpha(Shard),
}

impl ShardResult {
    /// Reads the results in `file`, which has one on each line or an array of them.
    ///
    /// # Errors
    /// If the file is empty, or has anything but results of shards.
    pub fn read_all(file: &TextFile) -> Result<Vec<Self>, InputError> {
        let read = |(line, result): (usize, Value)| {
            let Some(version) = result["for_merging"]["version"].as_u64() else {
                let cause = match result["shard"].as_str() {
                    _ if result["for_merging"].is_object() => "the `version` in `for_merging` is not a whole number",
                    Some("1/1") => "it is the result of a whole audit, and not of a shard",
                    Some(_) => "it is a shard's result from a release that could not merge; run the shard again",
                    None => "it is not the result of an audit",
                };
                return Err(file.error_at(line, cause));
            };
            FormatError::check_version("shard", version, VERSION).map_err(|error| file.error_at(line, error))?;
            serde_json::from_value(result).map_err(|error| file.error_at(line, error))
        };
        let shards: Vec<Self> = file.json_records()?.into_iter().map(read).collect::<Result<_, _>>()?;
        if shards.is_empty() {
            return Err(InputError::new(file.name(), "it is empty, as when its shard ended with an error"));
        }
        Ok(shards)
    }

    /// The first setting in which `other` differs from this shard.
    fn difference(&self, other: &Self) -> Option<String> {
        let (own, theirs) = (&self.for_merging, &other.for_merging);
        let public = [
            (self.shard.count() != other.shard.count(), "the number of shards"),
            (self.recorder != other.recorder, "the recorder"),
            (self.alpha != other.alpha, "α"),
        ];
        let public = public.into_iter().find(|(differs, _)| *differs).map(|(_, name)| name);
        let term =
            own.terms.keys().chain(theirs.terms.keys()).find(|name| own.terms.get(*name) != theirs.terms.get(*name));
        let criteria = (own.criteria != theirs.criteria).then_some("the claims that they challenge");
        public.or(term.map(String::as_str)).or(criteria).map(str::to_owned)
    }
}

/// The report of the whole audit that `shards` are the parts of.
pub(crate) fn merge(mut shards: Vec<ShardResult>) -> Result<AuditReport, MergeError> {
    shards.sort_by_key(|result| result.shard.number());
    check_fit(&shards)?;
    let (Some(first), Some(newest)) = (shards.first(), shards.iter().max_by_key(|result| result.block.number)) else {
        return Err(MergeError::Empty);
    };
    let alpha = Millionths::try_from(first.alpha).ok().filter(|alpha| check_alpha(*alpha).is_ok());
    let mut gaps = BTreeSet::new();
    for result in &shards {
        gaps.extend(result.gaps.iter().map(|gap| (gap.standing, gap.detail.clone())));
    }
    let is_left_to_audit = shards.iter().any(|result| result.uniqueness == Uniqueness::Audit);
    let mut report = AuditReport {
        recorder: first.recorder,
        head: first.head,
        block: newest.block,
        seed: first.seed,
        alpha: alpha.ok_or(MergeError::Alpha(first.shard))?,
        resumed: shards.iter().fold(0, |sum, result| result.resumed.saturating_add(sum)),
        was_to_challenge: first.for_merging.was_to_challenge,
        findings: joined_findings(&first.for_merging.criteria, &shards),
        gaps: gaps.into_iter().collect(),
        uniqueness: if is_left_to_audit { Uniqueness::Audit } else { Uniqueness::Contract },
        marked_at: shards.iter().find_map(|result| result.marked_at),
        demands: newest.for_merging.demands.clone(),
        as_shard: None,
    };
    report.gaps.extend(first.for_merging.criteria.empty_scope(&report.findings));
    // A shard that stopped has left claims untested, so the other shards' honest claims must not clear the recorder.
    if !report.is_flagged() {
        for ShardResult { shard, .. } in shards.iter().filter(|result| result.for_merging.stopped_early) {
            let detail = format!(
                "shard {shard} stopped on strong evidence of its own, which the shards together do not bear out; audit \
                 the chain in one piece"
            );
            report.gaps.push((Standing::Unchecked, detail));
        }
    }
    Ok(report)
}

/// Checks that `shards`, which are in order, are each shard of one audit once.
fn check_fit(shards: &[ShardResult]) -> Result<(), MergeError> {
    let first = shards.first().ok_or(MergeError::Empty)?;
    for other in shards {
        if let Some(setting) = first.difference(other) {
            return Err(MergeError::Mismatched { first: first.shard, other: other.shard, setting });
        }
    }
    if let Some(pair) = shards.windows(2).find(|pair| pair[0].shard == pair[1].shard) {
        return Err(MergeError::Repeated(pair[0].shard));
    }
    if let Some(other) = shards.iter().find(|other| other.head != first.head) {
        return Err(MergeError::OtherHeads { first: first.shard, other: other.shard, heads: [first.head, other.head] });
    }
    let mut given = shards.iter().map(|result| result.shard);
    first.shard.all().find(|shard| given.next() != Some(*shard)).map_or(Ok(()), |shard| Err(MergeError::Missing(shard)))
}

/// One finding for each commitment, as an audit that saw every shard's claims would have it.
fn joined_findings(criteria: &Criteria, shards: &[ShardResult]) -> Vec<Finding> {
    let mut findings = BTreeMap::<FindingKey, Finding>::new();
    for result in shards {
        for finding in &result.for_merging.findings {
            let mut finding = finding.clone();
            finding.take_turn(result.seed);
            // Whether the required policy holds for a claim depends on the recorder's other claims, and is decided again.
            let shortfall = finding.profile.as_ref().and_then(|profile| profile.policy_shortfall.as_ref());
            if finding.standing == Standing::Invalid && shortfall == Some(&finding.detail) {
                finding = finding.untested();
            }
            // Every shard reports a breach of a binding.
            if findings.get(&finding.key()).is_none_or(|other| other.standing < finding.standing) {
                findings.insert(finding.key(), finding);
            }
        }
    }
    let selection = criteria.select(&mut findings, &[]);
    findings.extend(selection.invalid.into_iter().map(|finding| (finding.key(), finding.without_evidence())));
    // A shard may have tested a claim whose input another shard has too, or one that the executor is not made for.
    for finding in findings.values_mut().filter(|finding| finding.exclusion.is_some() && finding.was_tried()) {
        *finding = finding.clone().untested();
    }
    count_each_seed_once(&mut findings, &selection.order, shards.len() as u64);
    findings.into_values().collect()
}

/// Under the likelihood test, only the first claim with a seed is scored as an independent draw. Each of `count` shards
/// has taken its own first claim for that one, so this takes the evidence off all but the first of those.
fn count_each_seed_once(findings: &mut BTreeMap<FindingKey, Finding>, order: &[FindingKey], count: u64) {
    let mut shards_by_seed = HashMap::<String, HashSet<u64>>::new();
    for key in order {
        let Some(finding) = findings.get_mut(key).filter(|finding| finding.basis == Some(Basis::Likelihood)) else {
            continue;
        };
        let Some(seed) = finding.profile.as_ref().and_then(|profile| profile.seed.clone()) else { continue };
        let shards = shards_by_seed.entry(seed).or_default();
        if shards.insert(finding.sequence % count) && shards.len() > 1 {
            finding.bets = Some(Bets::NEUTRAL);
            finding.e_value = Some(Millionths::ONE);
        }
    }
}
