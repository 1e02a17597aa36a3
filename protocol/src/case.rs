//! A case: the terms on which validators decide whether a recorder's work is accepted.

use std::collections::BTreeSet;

use alloy_primitives::{Address, B256, Bytes, aliases::U48};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    CaseId, CommitmentId, Digest, Domain, FormatError, Millionths, Policy, Sequence,
    canonical::{self, MAX_SAFE_INTEGER},
    rule::check_alpha,
    signing::{self, typed},
};

const FORMAT: &str = "case";
const VERSION: u32 = 1;

/// The terms in the contract's order.
type TermsFields = (Address, Address, B256, Vec<Address>, u8, u32, u32, U48, u32, u32, u32, B256, bool);

/// The part of a case that goes on the chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CaseTerms {
    /// Who asks for the work, and may contest it.
    pub dispatcher: Address,
    /// Who is to do the work.
    pub recorder: Address,
    /// Who audits a contested delivery, and votes.
    pub validators: BTreeSet<Address>,
    /// How many equal votes decide.
    pub quorum: u8,
    /// The most claims that a validator re-executes.
    pub sample_size: u32,
    /// The chance that one validator's audit flags an honest recorder.
    #[serde(rename = "alpha_millionths")]
    pub alpha: Millionths,
    /// The last moment to accept the terms and to deliver, in seconds since 1970.
    pub deliver_by: u64,
    /// How long the dispatcher has to contest, from the delivery.
    pub contest_window_seconds: u32,
    /// How long the validators have to audit and commit their votes, from the end of the contest window.
    pub commit_window_seconds: u32,
    /// How long they have to reveal their votes, from the end of the commit window.
    pub reveal_window_seconds: u32,
    /// The keccak-256 of the dispatcher's secret.
    pub secret_hash: B256,
    /// Whether a delivery is accepted if the validators reach no quorum.
    pub accepts_inconclusive: bool,
}

/// What a delivered range must hold, and nothing besides.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
#[non_exhaustive]
pub enum Work {
    /// One claim for each input with one of these digests.
    Inputs(BTreeSet<Digest>),
    /// Stages under the dispatcher's tickets.
    Tickets {
        /// The workflow that every ticket is for.
        workflow: String,
        /// How many claims there must be at least.
        claims: u32,
        /// If set, only the claims of this stage are counted and re-executed.
        stage: Option<u32>,
    },
}

/// The part of a case that stays off the chain, which has only its digest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Brief {
    /// Random bytes, so that the rest cannot be guessed from the digest.
    salt: B256,
    /// What is to be delivered.
    pub work: Work,
    /// The required policy.
    pub policy: Policy,
    /// How a validator re-executes a claim. It is only a name, which the validator's own settings must match.
    pub re_execution: String,
    /// The stores that must serve the artifacts. These too are only names.
    pub stores: BTreeSet<String>,
    /// The age recipients that must be able to open the stages, and for whom the evidence is sealed. Without any, the stages
    /// must be in the clear.
    pub readers: BTreeSet<String>,
    /// If there are any, each claim needs a receipt from one of these signers.
    pub receipt_signers: BTreeSet<String>,
}

impl Brief {
    /// A brief for clear stages with no receipts. `salt` must be random.
    pub fn new(salt: B256, work: Work, policy: Policy, re_execution: String, stores: BTreeSet<String>) -> Self {
        Self { salt, work, policy, re_execution, stores, readers: BTreeSet::new(), receipt_signers: BTreeSet::new() }
    }
}

/// A case as its dispatcher proposes it. This is the file that the recorder and the validators get.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Case {
    version: u32,
    chain_id: u64,
    registry: Address,
    adjudicator: Address,
    terms: CaseTerms,
    brief: Brief,
    /// The dispatcher's signature of [`Self::id`]. Only the chain can check a smart account's.
    pub signature: Bytes,
}

impl Case {
    /// The most validators of a case.
    pub const MOST_VALIDATORS: usize = 16;

    /// A case that nobody has signed yet.
    ///
    /// # Errors
    /// If the contract would refuse the terms, or an honest recorder could not rely on them.
    pub fn new(domain: Domain, adjudicator: Address, terms: CaseTerms, brief: Brief) -> Result<Self, FormatError> {
        let Domain { chain_id, registry } = domain;
        Self { version: VERSION, chain_id, registry, adjudicator, terms, brief, signature: Bytes::new() }.checked()
    }

    /// Parses a case's file.
    ///
    /// # Errors
    /// If the file is malformed or of a newer version, and as [`Self::new`].
    pub fn from_json(text: &str) -> Result<Self, FormatError> {
        canonical::parse_versioned::<Self>(FORMAT, VERSION, text.as_bytes())?.checked()
    }

    /// The case's file.
    ///
    /// # Errors
    /// Never for a case that [`Self::new`] or [`Self::from_json`] gave.
    pub fn to_json(&self) -> Result<String, FormatError> {
        canonical::pretty(FORMAT, self)
    }

    fn checked(self) -> Result<Self, FormatError> {
        let CaseTerms { dispatcher, recorder, validators, quorum, sample_size, alpha, deliver_by, .. } = &self.terms;
        let Brief { work, policy, stores, readers, .. } = &self.brief;
        Policy::from_bytes(&policy.to_bytes()?)?;
        check_alpha(*alpha).map_err(|error| FormatError::malformed(FORMAT, error))?;
        let quorum = usize::from(*quorum);
        let faults = [
            (!(1..=Self::MOST_VALIDATORS).contains(&validators.len()), "it must have 1 to 16 validators"),
            (quorum <= validators.len() / 2, "its quorum must be more than half of its validators"),
            (quorum > validators.len(), "its quorum is more than the number of its validators"),
            (dispatcher == recorder, "its dispatcher and its recorder must be two accounts"),
            (validators.contains(dispatcher) || validators.contains(recorder), "a party cannot be its validator"),
            (validators.contains(&Address::ZERO), "the zero address cannot vote"),
            (
                (1..=validators.len()).contains(&readers.len()),
                "its readers must include the recorder and each validator, or no vote could be given",
            ),
            (*sample_size == 0, "its sample must have at least one claim"),
            (
                *deliver_by >= 1 << 47 || self.chain_id > MAX_SAFE_INTEGER,
                "its time to deliver or chain id is too large",
            ),
            (work.claims() == 0, "its work must have at least one claim"),
            (stores.is_empty(), "it must name a store"),
            (
                policy.rule.alpha().is_none() && !policy.metric.is_for_tools(),
                "its policy states no rate of false accusation, so one unlucky claim would reject an honest recorder; \
                 use `standard` or a calibrated policy",
            ),
        ];
        match faults.into_iter().find(|(applies, _)| *applies) {
            Some((_, reason)) => Err(FormatError::malformed(FORMAT, reason)),
            None => Ok(self),
        }
    }

    /// The chain and the registry that the case is for.
    pub fn domain(&self) -> Domain {
        Domain { chain_id: self.chain_id, registry: self.registry }
    }

    /// The `Adjudicator` contract that decides the case.
    pub fn adjudicator(&self) -> Address {
        self.adjudicator
    }

    /// The part of the case that goes on the chain.
    pub fn terms(&self) -> &CaseTerms {
        &self.terms
    }

    /// The part of the case that stays off the chain.
    pub fn brief(&self) -> &Brief {
        &self.brief
    }

    /// The terms in the contract's order.
    pub fn to_abi(&self) -> TermsFields {
        let terms = &self.terms;
        (
            terms.dispatcher,
            terms.recorder,
            // A brief has no number that lacks a JSON form.
            Digest::of(&canonical::to_vec(FORMAT, &self.brief).unwrap_or_default()).0,
            Vec::from_iter(terms.validators.iter().copied()),
            terms.quorum,
            terms.sample_size,
            terms.alpha.0,
            U48::saturating_from(terms.deliver_by),
            terms.contest_window_seconds,
            terms.commit_window_seconds,
            terms.reveal_window_seconds,
            terms.secret_hash,
            terms.accepts_inconclusive,
        )
    }

    /// The EIP-712 hash of the terms, which both parties sign.
    pub fn id(&self) -> CaseId {
        CaseId(signing::hash(&typed::Terms::from(self.to_abi()), self.chain_id, self.adjudicator))
    }

    /// What the recorder signs to deliver its chain from `first` up to `last`.
    pub fn delivery_hash(&self, first: Sequence, last: CommitmentId, salt: B256) -> B256 {
        let delivery = typed::Delivery::from((self.id().0, U48::saturating_from(first.get()), last.0, salt));
        signing::hash(&delivery, self.chain_id, self.adjudicator)
    }
}

impl CaseTerms {
    /// The last moments to contest, to commit a vote and to reveal it, for a delivery at `delivered_at`.
    pub fn window_ends(&self, delivered_at: u64) -> [u64; 3] {
        let contest = delivered_at.saturating_add(self.contest_window_seconds.into());
        let commit = contest.saturating_add(self.commit_window_seconds.into());
        [contest, commit, commit.saturating_add(self.reveal_window_seconds.into())]
    }

    /// The time after which anyone can finalise the case, whoever has stayed silent.
    pub fn deadline(&self) -> u64 {
        self.window_ends(self.deliver_by)[2]
    }

    /// The most often that an honest recorder's delivery is not accepted, if every validator is honest and votes. That is
    /// α × validators / the fewest votes that do it: a quorum, or else those that keep the others from reaching one.
    ///
    /// The validators judge the same claims, so their errors are not independent. Markov's inequality holds anyway.
    pub fn false_rejection_bound(&self) -> f64 {
        let (validators, quorum) = (self.validators.len() as f64, f64::from(self.quorum));
        let fewest = if self.accepts_inconclusive { quorum } else { validators - quorum + 1.0 };
        (self.alpha.to_f64() * validators / fewest).min(1.0)
    }
}

impl Work {
    /// How many claims are due.
    pub fn claims(&self) -> usize {
        match self {
            Self::Inputs(digests) => digests.len(),
            Self::Tickets { claims, .. } => *claims as usize,
        }
    }
}
