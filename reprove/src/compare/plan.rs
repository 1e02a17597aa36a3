//! Works out, before any call, which prompts a comparison can use and the most that it will cost.

use std::collections::BTreeMap;

use reprove_protocol::{
    Api, Environment, Policy,
    facts::Scorer,
    rule::{EProcess, FIRST_LOOK, RuleError, Wager, check_alpha},
};

use super::{CompareError, Comparison, Role, prompts::Prompt};
use crate::{executor::Job, results::ComparePlan};

/// A prompt that both sides can be asked.
pub(super) struct Usable<'a> {
    pub(super) prompt: &'a Prompt,
    /// The policy under which the candidate's answer is tested.
    pub(super) policy: Policy,
    /// The parts of the request that neither side is sent.
    pub(super) unsent: Vec<String>,
    /// The most answers that the reference will be asked for.
    cap: usize,
}

/// The prompts of a comparison, sorted by whether they can be used.
pub(super) struct Sorted<'a> {
    pub(super) usable: Vec<Usable<'a>>,
    pub(super) plan: ComparePlan,
    /// No candidate can be found to differ on fewer prompts than this.
    pub(super) fewest: usize,
}

impl Comparison<'_> {
    /// Says what the comparison will ask, and makes no call.
    ///
    /// # Errors
    /// If a setting is out of range, or too few prompts can be put to both sides.
    pub fn plan(&self) -> Result<ComparePlan, CompareError> {
        Ok(self.sort_prompts()?.plan)
    }

    pub(super) fn sort_prompts(&self) -> Result<Sorted<'_>, CompareError> {
        check_alpha(self.alpha)?;
        if self.budget < FIRST_LOOK {
            return Err(CompareError::SmallBudget);
        }
        if self.environment.shapes_a_request() && self.prompts.distinct.iter().any(|prompt| !prompt.apis.is_empty()) {
            return Err(CompareError::SettingsBesideRequests);
        }
        let mut usable = Vec::new();
        let mut left_out = BTreeMap::new();
        for prompt in &self.prompts.distinct {
            match self.prepare(prompt) {
                Ok(prompt) => usable.push(prompt),
                Err(reason) => *left_out.entry(reason).or_default() += 1,
            }
        }
        let Some(cap) = usable.iter().map(|prompt| prompt.cap).max() else {
            return Err(CompareError::NoUsablePrompt(left_out.into_keys().next().unwrap_or_default()));
        };
        if self.prompts.repeats > 0 {
            left_out.insert("it repeats another prompt".to_owned(), self.prompts.repeats);
        }
        let planned = usable.len().min(self.sample_range().1);
        let fewest = if self.likelihood.is_some() { 1 } else { self.fewest_prompts(cap)? };
        if planned < fewest {
            return Err(CompareError::TooFewPrompts { planned, needed: fewest });
        }
        let plan = ComparePlan {
            source: self.prompts.name().to_owned(),
            usable: usable.len(),
            most_prompts: planned,
            most_candidate_calls: planned,
            most_reference_calls: self.likelihood.is_none().then(|| planned.saturating_mul(cap)),
            left_out,
        };
        Ok(Sorted { usable, plan, fewest })
    }

    /// `prompt` with its policy, or why it cannot be put to both sides.
    fn prepare<'a>(&self, prompt: &'a Prompt) -> Result<Usable<'a>, String> {
        let is_spoken = |api: &Api| Role::BOTH.iter().all(|role| self.side(*role).executor.speaks(*api));
        let api = prompt.apis.iter().copied().find(is_spoken);
        if let (Some(wanted), None) = (prompt.apis.first(), api) {
            return Err(format!("it is a request for the API {wanted}, which one side does not have"));
        }
        let mut policy = Policy::standard();
        policy.environment = Environment { api, ..self.environment.clone() };
        let job = Job::new(prompt.text.as_bytes(), &policy.environment);
        let mut unsent = Vec::new();
        for (role, needed) in [(Role::Reference, FIRST_LOOK), (Role::Candidate, 1)] {
            let executor = self.side(role).executor;
            unsent.extend(executor.fidelity(job).map_err(|error| error.to_string())?.left_out);
            if executor.available(job).is_some_and(|available| available < needed) {
                return Err(format!("the {role} has too few recorded answers to it"));
            }
        }
        let cap = self.reference.executor.available(job).unwrap_or(self.budget).min(self.budget);
        Ok(Usable { prompt, policy, unsent, cap })
    }

    /// How many prompts it takes to find a difference when each is as plain as can be: the reference gives one answer
    /// `cap` times, and the candidate gives another that shares no word with it.
    fn fewest_prompts(&self, cap: usize) -> Result<usize, RuleError> {
        const MOST: usize = 1000;
        let scorer = Scorer::with_parts(&[]).unwrap_or(Scorer::VERSION_1);
        let mut wager = Wager::new(&scorer, b"", b"Zurich had 1983 ships, never 12.", cap)?;
        while wager.wanted() > 0 {
            wager.add(b"The answer is Lima, in 1974.");
        }
        let mut process = EProcess::default();
        let flags = |_: &usize| {
            process.add_bets(&wager.bets());
            process.flags(self.alpha)
        };
        Ok((1..MOST).find(flags).unwrap_or(MOST))
    }
}
