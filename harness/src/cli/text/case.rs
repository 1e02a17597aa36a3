//! The text of `adjudicate`.

use reprove::{
    adjudication::Duty,
    audit::Standing,
    ledger::{CaseOutcome, Delivery, Seat, Vote},
    protocol::Work,
    results::{CaseResult, DeliveryResult, Phase, Support, VotesResult},
};
use reprove_host::clock::utc;

use super::{
    Printable,
    dispute::transaction,
    fields::{Fields, MOST_LISTED},
    preview::{self, count, interval, quoted},
};

/// The name of a value of one of the library's enums, as the JSON has it.
fn word(value: impl serde::Serialize) -> String {
    serde_json::to_value(value)
        .ok()
        .and_then(|value| value.as_str().map(|word| word.replace('_', " ")))
        .unwrap_or_default()
}

impl Printable for CaseResult {
    fn text(&self) -> String {
        let mut text = Fields::default();
        text.add("case", self.id).add(self.outcome.map_or_else(|| word(self.phase), word), standing(self));
        // A party that has just taken a step knows the terms.
        if self.sent.is_empty() && self.duty.is_none() {
            add_terms(&mut text, self);
        }
        text.add_each("range", self.delivery.map(range));
        if self.is_contested {
            text.add_each("vote", self.votes.iter().map(vote));
        }
        text.add_each("sent", self.sent.iter().map(|sent| format!("{}: {}", word(sent.step), transaction(sent.sent))));
        text.add_each("next", self.duty.map_or_else(|| next_step(self), next_duty));
        text.finish()
    }
}

/// Where the case stands, in a sentence.
fn standing(case: &CaseResult) -> String {
    let until = |end: fn(Delivery) -> u64| utc(case.delivery.map_or(case.terms.deliver_by, end));
    let votes = |vote| case.votes.iter().filter(|seat| seat.vote == Some(vote)).count();
    let of_all = |vote| format!("{} of {}", votes(vote), count(case.votes.len(), "validator"));
    let is_paid = case.is_contested && case.terms.accepts_inconclusive;
    match (case.outcome, case.phase) {
        (Some(CaseOutcome::Approved), _) if !case.is_contested => {
            "nobody contested the delivery, so it is accepted".to_owned()
        }
        (Some(CaseOutcome::Approved), _) => {
            format!("{} approved the delivery, so it is accepted", of_all(Vote::Approve))
        }
        (Some(CaseOutcome::Rejected), _) => {
            format!("{} rejected the delivery, so it is not accepted", of_all(Vote::Reject))
        }
        (Some(_), _) if case.delivery.is_none() => "nothing was delivered in time, so nothing is accepted".to_owned(),
        (Some(_), _) => format!(
            "the validators reached no quorum, so by the terms the delivery is {}",
            if is_paid { "accepted" } else { "not accepted" }
        ),
        (_, Phase::Proposed) => "the recorder has not accepted the terms yet".to_owned(),
        (_, Phase::Open) => format!("the recorder has until {} to deliver", utc(case.terms.deliver_by)),
        (_, Phase::Delivered) => {
            format!("the dispatcher has until {} to contest", until(|delivery| delivery.contest_end))
        }
        (_, Phase::Contested) => format!("the sample is drawn after {}", until(|delivery| delivery.contest_end)),
        (_, Phase::Committing) => {
            format!("the validators have until {} to commit", until(|delivery| delivery.commit_end))
        }
        _ => format!("the validators have until {} to reveal", until(|delivery| delivery.reveal_end)),
    }
}

fn add_terms(text: &mut Fields, CaseResult { terms, brief, .. }: &CaseResult) {
    text.add("dispatcher", terms.dispatcher).add("recorder", terms.recorder).add_each("validator", &terms.validators);
    let claims = count(brief.work.claims(), "claim");
    text.add(
        "work",
        match &brief.work {
            Work::Tickets { workflow, stage: Some(stage), .. } => {
                format!("at least {claims} of {}, under the dispatcher's tickets", preview::position(workflow, *stage))
            }
            Work::Tickets { workflow, .. } => {
                format!("at least {claims} of {}, under the dispatcher's tickets", quoted(workflow))
            }
            _ => format!("{claims}, one for each of the listed inputs"),
        },
    );
    text.add("policy", preview::policy(&brief.policy));
    text.add_each("store", brief.stores.iter().map(quoted)).add_each("reader", brief.readers.iter().map(quoted));
    text.add_each("receipts", brief.receipt_signers.iter().map(|signer| format!("from {}", quoted(signer))));
    let sample = count(terms.sample_size as usize, "claim");
    text.add(
        "audit",
        format!("up to {sample} at α = {}, re-executed with {}", terms.alpha.to_f64(), quoted(&brief.re_execution)),
    );
    let fallback = if terms.accepts_inconclusive { "accepted" } else { "not accepted" };
    text.add(
        "quorum",
        format!("{} of {}; with no quorum the delivery is {fallback}", terms.quorum, terms.validators.len()),
    );
    let percent = (terms.false_rejection_bound() * 1e6).ceil() / 1e4;
    text.add(
        "risk",
        if brief.policy.rule.alpha().is_some() {
            format!("if all validators are honest and vote, honest work is not accepted in at most {percent}% of cases")
        } else {
            "one claim that differs rejects the work, so the stage must repeat itself on the validators' machines"
                .to_owned()
        },
    );
    let [contest, commit, reveal] =
        [terms.contest_window_seconds, terms.commit_window_seconds, terms.reveal_window_seconds]
            .map(|seconds| interval(seconds.into()));
    text.add(
        "times",
        format!(
            "deliver by {}; then {contest} to contest, {commit} to commit, {reveal} to reveal",
            utc(terms.deliver_by)
        ),
    );
}

fn range(delivery: Delivery) -> String {
    format!("from commitment number {} up to {}", delivery.first_sequence, delivery.last)
}

fn vote(seat: &Seat) -> String {
    match seat.vote.zip(seat.evidence) {
        Some((vote, evidence)) => format!("{}: {}, with the evidence {}", seat.validator, word(vote), evidence.hex()),
        None if seat.has_committed => format!("{}: committed, and not revealed", seat.validator),
        None => format!("{}: none", seat.validator),
    }
}

fn next_step(case: &CaseResult) -> Option<String> {
    let job = format!(
        "an escrow's job must name the evaluator {} and expire well after {}",
        case.evaluator,
        utc(case.deadline)
    );
    Some(match case.phase {
        Phase::Proposed => format!("the recorder runs `reprove adjudicate accept`; {job}"),
        Phase::Open => format!("the recorder does the work, syncs, and runs `reprove adjudicate deliver`; {job}"),
        Phase::Delivered => "the dispatcher runs `reprove adjudicate check`, and `contest` if it has doubts".to_owned(),
        Phase::Decided => "anyone runs `reprove adjudicate finalize`".to_owned(),
        Phase::Final => return None,
        _ => "each validator runs `reprove adjudicate validate`".to_owned(),
    })
}

fn next_duty(duty: Duty) -> Option<String> {
    let step = match duty {
        Duty::Wait => "audit and vote, if the delivery is contested, once the sample is drawn",
        Duty::Reveal => "reveal its vote, once all have committed or the commit window has ended",
        Duty::Publish => "publish its evidence",
        _ => return Some("this validator has nothing more to do in the case".to_owned()),
    };
    Some(format!("this validator has to run again, to {step}"))
}

impl Printable for DeliveryResult {
    fn text(&self) -> String {
        let reason = match self.verdict {
            Standing::Verified => {
                format!("the range has the agreed work in {}, and no filler", count(self.stages.len(), "commitment"))
            }
            Standing::Incomplete => "the range could not be checked in full".to_owned(),
            _ => format!("the range has {}, so contest it", count(self.faults.len(), "fault")),
        };
        let mut text = Fields::default();
        text.add(self.verdict.to_string(), reason).add("case", self.case).add("range", range(self.delivery));
        text.add_each("fault", self.faults.iter().take(MOST_LISTED))
            .add_each("unchecked", self.unchecked.iter().take(MOST_LISTED));
        if self.verdict == Standing::Verified {
            text.add(
                "not proven",
                "that the outputs are honest, since nothing was re-executed, or anything of a stage outside the range",
            );
        }
        text.add(
            "window",
            format!("the delivery is approved unless it is contested by {}", utc(self.delivery.contest_end)),
        );
        text.finish()
    }
}

impl Printable for VotesResult {
    fn text(&self) -> String {
        let mut text = Fields::default();
        text.add("case", self.case);
        for found in &self.votes {
            text.add(
                word(found.support),
                format!("{} voted to {}: {}", found.validator, word(found.vote), found.detail),
            );
            if found.challenged > 0 {
                let (claims, calls) = (count(found.challenged, "claim"), count(found.calls, "re-execution"));
                text.add("", format!("{claims} in {calls}, of which {} diverged", found.diverged.len()));
            }
            text.add_each("", found.diverged.iter().take(MOST_LISTED).map(|id| format!("diverged: {id}")));
            text.add_each("", found.faults.iter().take(MOST_LISTED).map(|fault| quoted(fault.to_string())));
        }
        let has = |support| self.votes.iter().any(|found| found.support == support);
        let notes = [
            (self.votes.is_empty(), "no vote has been revealed"),
            (
                has(Support::Follows),
                "evidence does not prove that its re-executions came from the agreed model or command",
            ),
            (
                has(Support::Observed),
                "an observed fault is the validator's word; `reprove adjudicate check` looks for it again",
            ),
            (has(Support::NotServed), "a validator publishes to its own stores; name each with --store"),
        ];
        text.add_each("note", notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note));
        text.finish()
    }
}
