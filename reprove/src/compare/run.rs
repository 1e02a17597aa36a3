//! Puts the prompts to both sides one by one, until the candidate is found to differ or is cleared.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use reprove_protocol::{Context, Digest, Millionths, rule::Bets, rule::EProcess};

use super::{
    CompareError, Comparison, Role,
    plan::{Sorted, Usable},
    state::{Judged, Notebook, Noted, Opened},
};
use crate::{
    audit::{Examiner, FAILURES_IN_A_ROW, Power, Standing},
    challenge::{Basis, ChallengeError, Testable, compared},
    executor::{Executor, ExecutorError, Job},
    metric::Meter,
    results::{CompareResult, CompareVerdict, ComparedPrompt, ComparedSide},
};

/// Why a prompt was not judged.
enum Unjudged {
    /// The prompt is of no use, through no fault of the candidate.
    LeftOut(String),
    /// The candidate's answer could not be tested, and would fare the same another time.
    Untestable(String),
    /// A side gave no answer, and may give one another time.
    Failed(Role, ExecutorError),
}

/// A comparison so far.
#[derive(Default)]
struct Tally {
    judged: Vec<Judged>,
    process: EProcess,
    left_out: BTreeMap<String, usize>,
    /// How many prompts each failure kept from being judged.
    failures: BTreeMap<String, usize>,
    failures_in_a_row: usize,
    /// Whether another run may judge a prompt that failed.
    is_worth_resuming: bool,
}

impl Tally {
    fn add(&mut self, mut judged: Judged) -> &Judged {
        self.process.add_bets(&judged.bets);
        self.failures_in_a_row = 0;
        judged.prompt.e_value_so_far = self.process.product();
        self.judged.push(judged);
        &self.judged[self.judged.len() - 1]
    }

    fn add_unjudged(&mut self, unjudged: Unjudged) {
        let (counts, reason) = match unjudged {
            Unjudged::LeftOut(reason) => (&mut self.left_out, reason),
            Unjudged::Untestable(reason) => (&mut self.failures, reason),
            Unjudged::Failed(role, cause) => {
                self.failures_in_a_row += 1;
                self.is_worth_resuming = true;
                (&mut self.failures, format!("the {role} gave no answer: {cause}"))
            }
        };
        *counts.entry(reason).or_default() += 1;
    }
}

impl Comparison<'_> {
    /// Runs the comparison, or the rest of an interrupted one, and tells `observe` of each prompt that has been judged.
    pub(crate) async fn run(&self, mut observe: impl FnMut(&ComparedPrompt)) -> Result<CompareResult, CompareError> {
        let Sorted { mut usable, plan, fewest } = self.sort_prompts()?;
        let Opened { notebook, seed, judged } = self.open_state()?;
        usable.sort_by_cached_key(|usable| {
            Digest::of(&[&seed.to_be_bytes(), usable.prompt.question.0.as_slice()].concat())
        });
        usable.truncate(plan.most_prompts);
        let resumed = Role::BOTH.map(|role| notebook.answers_of(role).0).iter().sum();
        let done: HashSet<Digest> = judged.iter().map(|judged| judged.question).collect();
        let mut tally = Tally { left_out: plan.left_out.clone(), ..Tally::default() };
        for judged in judged {
            observe(&tally.add(judged).prompt);
        }

        for usable in usable.iter().filter(|usable| !done.contains(&usable.prompt.question)) {
            let is_cleared = tally.judged.len() >= self.sample_range().0.max(fewest) && tally.process.product() <= 1.0;
            if is_cleared || tally.process.flags(self.alpha) || tally.failures_in_a_row >= FAILURES_IN_A_ROW {
                break;
            }
            let outcome = self.judge(usable, &notebook, &tally.process).await;
            notebook.check_written()?;
            match outcome {
                Ok(judged) => {
                    notebook.add_judged(&judged)?;
                    observe(&tally.add(judged).prompt);
                }
                // A wrong URL, key or model shows at once, before the other side has been paid for more.
                Err(Unjudged::Failed(role, cause)) if tally.judged.is_empty() && notebook.answers_of(role).0 == 0 => {
                    if notebook.answers_of(Role::Candidate).0 == 0 {
                        notebook.remove()?;
                    }
                    return Err(CompareError::NoAnswer { role, cause });
                }
                Err(unjudged) => tally.add_unjudged(unjudged),
            }
        }

        let verdict = if tally.process.flags(self.alpha) {
            CompareVerdict::Differs
        } else if tally.failures.is_empty() && tally.judged.len() >= fewest {
            CompareVerdict::NoDifferenceFound
        } else {
            CompareVerdict::Incomplete
        };
        let [mut reference, candidate] = Role::BOTH.map(|role| {
            let (side, (calls, models)) = (self.side(role), notebook.answers_of(role));
            ComparedSide { name: side.name.to_owned(), origin: side.executor.origin(), models, calls }
        });
        if self.likelihood.is_some() {
            reference.calls += tally.judged.iter().map(|judged| judged.prompt.calls).sum::<usize>();
        }
        let can_resume = tally.is_worth_resuming && verdict == CompareVerdict::Incomplete;
        if !can_resume {
            notebook.remove()?;
        }
        let edits = Vec::from_iter(tally.judged.iter().filter_map(|judged| Some((judged.bets, judged.if_edited?))));
        Ok(CompareResult {
            verdict,
            reference,
            candidate,
            basis: if self.likelihood.is_some() { Basis::Likelihood } else { Basis::ReExecution },
            e_value: tally.process.product(),
            alpha: self.alpha.to_f64(),
            seed,
            power: (verdict == CompareVerdict::NoDifferenceFound)
                .then(|| Power::estimate(&edits, self.alpha))
                .flatten(),
            warnings: self.warnings(&tally.judged, verdict),
            prompts: tally.judged.into_iter().map(|judged| judged.prompt).collect(),
            left_out: tally.left_out,
            failures: tally.failures,
            resumed,
            can_resume,
            plan,
        })
    }

    /// Has the candidate answer one prompt, and tests that answer against the reference.
    async fn judge(&self, usable: &Usable<'_>, notebook: &Notebook, so_far: &EProcess) -> Result<Judged, Unjudged> {
        let Usable { prompt, policy, unsent, .. } = usable;
        let question = prompt.question;
        let [reference, candidate] =
            Role::BOTH.map(|role| Noted { executor: self.side(role).executor, role, question, notebook });
        let input = prompt.text.as_bytes();
        let job = Job::new(input, &policy.environment);
        let answer = match candidate.execute(job).await {
            Ok(answer) => answer,
            // A candidate must not pass by refusing the prompts that would give it away.
            Err(refusal) if refusal.is_for_this_input() => {
                return Err(match reference.execute(job).await {
                    Ok(_) => Unjudged::Untestable(format!("only the candidate refused the prompt: {refusal}")),
                    Err(error) => of_the_reference(error),
                });
            }
            Err(error) => return Err(Unjudged::Failed(Role::Candidate, error)),
        };
        let untestable =
            |cause: String| Unjudged::Untestable(format!("the candidate's answer cannot be tested: {cause}"));
        let claim = compared(policy, &answer.output).map_err(|error| untestable(error.to_string()))?;

        let unsent = unsent.iter().map(|part| format!("the request was sent to both sides without {part}"));
        let warnings: BTreeSet<String> = unsent.chain(answer.warnings).collect();
        let claim = Testable {
            input,
            output: &answer.output,
            compared: &claim,
            context: &Context::new("comparison", 1),
            policy,
            seed: None,
            warnings: &warnings,
            position: prompt.line as u64,
        };
        let examiner = Examiner {
            meter: &Meter::default(),
            budget: self.budget,
            cap: self.budget,
            required: None,
            likelihood: self.likelihood,
            stop_at: self.alpha,
        };
        let tested = examiner.test(claim, &reference, so_far, false).await.map_err(|error| match error {
            ChallengeError::Executor(error) if self.likelihood.is_none() || !error.is_for_this_input() => {
                of_the_reference(error)
            }
            error => untestable(error.to_string()),
        })?;
        if tested.was_interrupted() {
            return Err(Unjudged::Failed(Role::Reference, ExecutorError::new(tested.detail)));
        }
        let answers = tested.answers;
        if answers.claim.trim().is_empty() && answers.samples.iter().all(|sample| sample.text.trim().is_empty()) {
            let reason = "every answer was empty, as when a model's reasoning uses up the length allowed";
            return Err(Unjudged::LeftOut(reason.to_owned()));
        }
        let bets = tested.bets.unwrap_or(Bets::NEUTRAL);
        let prompt = ComparedPrompt {
            line: prompt.line,
            stands_out: tested.standing == Standing::Diverged || bets.mean() >= Millionths(2_000_000),
            e_value: bets.mean().to_f64(),
            e_value_so_far: 1.0,
            calls: tested.calls,
            answers,
        };
        Ok(Judged { question, prompt, bets, if_edited: tested.if_edited, warnings: tested.warnings })
    }

    /// Each reason to doubt the verdict, with the number of prompts that it applies to.
    fn warnings(&self, judged: &[Judged], verdict: CompareVerdict) -> BTreeMap<String, usize> {
        let mut warnings = BTreeMap::new();
        for warning in judged.iter().flat_map(|judged| &judged.warnings) {
            *warnings.entry(warning.clone()).or_default() += 1;
        }
        let mut on_all = |warning: &str| warnings.insert(warning.to_owned(), judged.len());
        if self.reference.identity == self.candidate.identity {
            on_all("both sides are the same model at the same address");
        }
        let mut answers = judged.iter().map(|judged| &judged.prompt.answers);
        if verdict == CompareVerdict::Differs && answers.all(|answers| answers.samples.len() == 1) {
            on_all(
                "the reference never varied its answer; if it has a cache or a lower temperature than the candidate, that \
                 alone is a difference",
            );
        }
        warnings
    }
}

/// What a failure of the reference means for its prompt.
fn of_the_reference(error: ExecutorError) -> Unjudged {
    if error.is_for_this_input() {
        Unjudged::LeftOut(format!("the reference refused the prompt: {error}"))
    } else {
        Unjudged::Failed(Role::Reference, error)
    }
}
