//! The flag or command that mends an error of the library. The library's own messages name none, since a program that
//! calls the library has no flags.

use std::error::Error;

use reprove::{
    adjudication::AdjudicationError,
    audit::{AuditError, MergeError},
    challenge::{ChallengeError, Unrepeatable},
    compare::{CompareError, Role},
    history::Gap,
    home::HomeError,
    journal::JournalError,
    ledger::LedgerError,
    receipt::AttestationError,
    recorder::RecordError,
    sync::SyncError,
};

/// What to type next, if `error` is one of the library's and has a remedy on the command line.
pub(super) fn for_error(error: &(dyn Error + 'static)) -> Option<&'static str> {
    None.or_else(|| for_home(error.downcast_ref()?))
        .or_else(|| for_case(error.downcast_ref()?))
        .or_else(|| for_audit(error.downcast_ref()?))
        .or_else(|| for_attestation(error.downcast_ref()?))
        .or_else(|| for_merge(error.downcast_ref()?))
        .or_else(|| for_comparison(error.downcast_ref()?))
        .or_else(|| for_challenge(error.downcast_ref()?))
        .or_else(|| for_ledger(error.downcast_ref()?))
        .or_else(|| for_recording(error.downcast_ref()?))
        .or_else(|| for_journal(error.downcast_ref()?))
}

fn for_home(error: &HomeError) -> Option<&'static str> {
    Some(match error {
        HomeError::Absent(_) => "run `reprove init`, or name another home with --home",
        HomeError::Exists(_) => "use that home, or name another folder with --home",
        HomeError::JournalLost(_) | HomeError::Unsealed(_) => "run `reprove sync`",
        HomeError::NoNode(_) => "--rpc-url names a node for one command",
        HomeError::NoStore => "--store names a store for one sync",
        HomeError::UnknownCommitment(_) => {
            "`reprove log` lists what the journal has, and `reprove verify` reads another party's commitment"
        }
        HomeError::OtherReaders => "`reprove sync --rebuild` goes on with these readers",
        HomeError::NotSealed => "`reprove init --seal` makes a sealed home",
        HomeError::Sync(SyncError::SealedChain(_) | SyncError::OtherIdentity(_)) => {
            "run `reprove init --seal --identity FILE --keystore FILE`"
        }
        HomeError::Record(error) => return for_recording(error),
        HomeError::Journal(error) => return for_journal(error),
        HomeError::Ledger(error) => return for_ledger(error),
        HomeError::Sync(SyncError::ForeignHead { .. }) => {
            "a sync that rebuilds is `reprove sync --rebuild`; it cannot mend a second branch"
        }
        HomeError::Sync(SyncError::AnswerKeepsFailing(_)) => "run `reprove dispute answer`",
        HomeError::Sync(SyncError::Record(error)) => return for_recording(error),
        _ => return None,
    })
}

fn for_case(error: &AdjudicationError) -> Option<&'static str> {
    Some(match error {
        AdjudicationError::StoreMissing(_) => "if you trust that location, give it with --store",
        AdjudicationError::NotAReader => "use a sealed home that the case names as a reader, or give --identity FILE",
        AdjudicationError::ReaderMissing(_) => "in a sealed home, `reprove sync --reader` adds a reader",
        AdjudicationError::HomeIsSealed(_) => {
            "the dispatcher names the readers with `reprove adjudicate propose --reader`"
        }
        AdjudicationError::WindowTooShort { .. } => {
            "min_response_window_seconds in the home's config.toml sets the least"
        }
        AdjudicationError::OtherExecutor { .. } => "if you trust that command or model, give those flags",
        AdjudicationError::TooFewClaims { .. } => "add inputs, or raise --sample or --alpha",
        AdjudicationError::NoKeys => "name the validators' stores with --store",
        AdjudicationError::NotOpen => "the recorder runs `reprove adjudicate accept`",
        AdjudicationError::NotAnchored(_) | AdjudicationError::WrapOutdated(_) => "run `reprove sync`",
        AdjudicationError::WouldBeRejected(_) | AdjudicationError::NoWork(_) => "--from and --to choose the range",
        AdjudicationError::Escrow(_) => {
            "the job must be funded, unexpired and still open, with the recorder as its provider and the case's evaluator. \
             It can be completed only after `deliver --escrow` has submitted it"
        }
        AdjudicationError::Audit(error) => return for_audit(error),
        AdjudicationError::Challenge(error) => return for_challenge(error),
        AdjudicationError::Home(error) => return for_home(error),
        AdjudicationError::Ledger(error) => return for_ledger(error),
        _ => return None,
    })
}

fn for_audit(error: &AuditError) -> Option<&'static str> {
    match error {
        AuditError::Challenge(error) => for_challenge(error),
        AuditError::Ledger(error) => for_ledger(error),
        _ => None,
    }
}

fn for_attestation(error: &AttestationError) -> Option<&'static str> {
    let has_expired =
        matches!(error, AttestationError::NotGenuine { cause, .. } if cause.to_lowercase().contains("expired"));
    has_expired.then_some("collateral lasts a month; --attested-at checks the quote as of the time that it was fetched")
}

fn for_merge(error: &MergeError) -> Option<&'static str> {
    matches!(error, MergeError::OtherHeads { .. }).then_some("give every shard the same commitment with --head")
}

fn for_comparison(error: &CompareError) -> Option<&'static str> {
    Some(match error {
        CompareError::NoAnswer { cause, .. }
            if !["HTTP 401", "HTTP 403"].iter().any(|status| cause.to_string().contains(status)) =>
        {
            return None;
        }
        CompareError::NoAnswer { role: Role::Reference, .. } => {
            "a reference with a --reference-url gets only the API key in REPROVE_REFERENCE_API_KEY"
        }
        CompareError::NoAnswer { role: Role::Candidate, .. } => {
            "a candidate with a --candidate-url gets only the API key in REPROVE_CANDIDATE_API_KEY"
        }
        CompareError::TooFewPrompts { .. } => "give more prompts, or raise --sample, --budget or --alpha",
        CompareError::SettingsBesideRequests => "leave out --system-prompt, --temperature and --max-tokens",
        CompareError::NoPlaceForState | CompareError::State { .. } => "--state names the file",
        _ => return None,
    })
}

fn for_challenge(error: &ChallengeError) -> Option<&'static str> {
    Some(match error {
        ChallengeError::OverBudget { .. } => "raise the budget with --budget",
        ChallengeError::NoStore => "name one with --store",
        ChallengeError::Sealed(_) => {
            "give a reader's identity with --identity FILE. The recorder adds a reader with `reprove sync --reader`, or \
             hands one stage over with `reprove export --disclose`"
        }
        ChallengeError::Unfaithful(_) => "to send a field that you trust, name it with --send-field",
        ChallengeError::Unrepeatable(Unrepeatable::WhiteSpace | Unrepeatable::RequestAsPrompt) => {
            "name the command with --exec"
        }
        ChallengeError::UndeclaredCall => "name a command that posts the request with --exec",
        ChallengeError::Unrepeatable(Unrepeatable::CutOff) => return None,
        ChallengeError::Unrepeatable(_) => "--likelihood tests the claim on a server that differs from the recorder's",
        ChallengeError::UnstatedSampler(_) => "name the recorder's defaults with --sampler, in that form",
        ChallengeError::History(Gap::Unreachable(_)) => "--fetch-timeout and --max-size set the limits of a fetch",
        ChallengeError::Ledger(error) => return for_ledger(error),
        _ => return None,
    })
}

fn for_ledger(error: &LedgerError) -> Option<&'static str> {
    Some(match error {
        LedgerError::NotDeployed(_) | LedgerError::NoFactory(_) => "if the URL is right, run `reprove deploy`",
        LedgerError::NoAdjudicator(_) => "on a chain that all the parties share, run `reprove deploy --adjudicator`",
        LedgerError::StaleHead { .. } => "--max-head-age sets the maximum head age",
        LedgerError::InsufficientFunds { .. } => "--payer takes the keystore of the account that is to pay",
        LedgerError::Unlocated { .. } => "--recorder names the recorder",
        _ => return None,
    })
}

fn for_recording(error: &RecordError) -> Option<&'static str> {
    match error {
        RecordError::Journal(error) => for_journal(error),
        RecordError::TicketNotSealed => Some("the dispatcher gives --seal to `reprove ticket issue`"),
        RecordError::TicketSealed => Some("the dispatcher gives --no-seal to `reprove ticket issue`"),
        _ => None,
    }
}

fn for_journal(error: &JournalError) -> Option<&'static str> {
    matches!(error, JournalError::Damaged(_)).then_some("move the journal aside, and run `reprove sync`")
}
