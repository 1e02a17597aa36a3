//! `reprove verify`.

use std::{path::PathBuf, process::ExitCode};

use clap::Args;
use eyre::{Result, bail, ensure};
use reprove::{
    challenge::{Link, Summary, Uniqueness},
    protocol::{CommitmentId, Verdict},
};
use serde_json::{Value, json};

use super::{
    Invocation,
    preview::{self, Fields},
    sources::Target,
    standing,
    trust::{Exchange, Trust},
    verdict,
};

/// Check that a commitment is anchored and that its artifacts are the committed ones, without re-executing
///
/// It needs no key, and with --rpc-url no home.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove verify stage.json --rpc-url https://node.example
  reprove verify 0x1f… --input request.json --output reply.json
  reprove verify --workflow run-1")]
pub(super) struct Verify {
    /// A commitment's id, or a bundle
    #[arg(value_name = "ID|BUNDLE", required_unless_present = "workflow", conflicts_with = "workflow")]
    subject: Option<PathBuf>,

    /// Check every stage of this run, and all that fed them. It is the home's own, unless --recorder says whose
    #[arg(long, value_name = "NAME", conflicts_with_all = ["input", "output"])]
    workflow: Option<String>,

    #[command(flatten)]
    exchange: Exchange,

    #[command(flatten)]
    trust: Trust,
}

impl Verify {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<ExitCode> {
        if let Some(workflow) = &self.workflow {
            return self.verify_workflow(invocation, workflow).await;
        }
        let subject = self.subject.unwrap_or_default();
        let (exchange, subject) = (self.exchange.read(&subject).await?, Target::read(&subject).await?);
        let (mut challenger, home) = self.trust.challenger(invocation).await?;
        (challenger.required.input, challenger.required.output) = exchange;
        let checked = subject.verify(&challenger, home.as_ref()).await?;
        let block = verdict::viewpoint(&challenger).await?;
        match checked {
            Ok(verified) => verdict::print_verified(&invocation.console, &verified, &block),
            Err(defect) => verdict::print_defect(&invocation.console, subject.id(), &defect, &block),
        }
    }

    async fn verify_workflow(&self, invocation: &Invocation, workflow: &str) -> Result<ExitCode> {
        let (challenger, home) = self.trust.challenger(invocation).await?;
        if self.trust.sources.recorder.is_none()
            && home.as_ref().is_some_and(|home| home.progress().is_ok_and(|p| p.queued() > 0))
        {
            tracing::info!("This home has commitments that are only queued. `reprove sync` anchors them.");
        }
        let stages = match (self.trust.sources.recorder, home) {
            (Some(recorder), _) => match challenger.find_workflow(recorder, workflow).await? {
                Ok(stages) => stages,
                Err(defect) => {
                    let (verdict, reason) = (defect.verdict(), defect.to_string());
                    let json = json!({"verdict": verdict, "workflow": workflow, "reason": reason, "stages": []});
                    invocation.console.result(&json, format!("{verdict}: workflow {workflow:?}: {reason}"))?;
                    return Ok(verdict::exit_code(verdict));
                }
            },
            (None, Some(home)) => home.journal()?.entries_of(workflow)?.into_iter().map(|entry| entry.id).collect(),
            (None, None) => bail!("say whose workflow it is with --recorder"),
        };
        if stages.is_empty() {
            challenger.ledger().check_fresh().await?;
        }
        ensure!(!stages.is_empty(), "the recorder has no commitment in a workflow named {workflow:?}");
        let links = challenger.verify_run(&stages).await?;

        let verdicts = || links.iter().filter_map(|link| Some(link.outcome.as_ref().err()?.verdict()));
        let worst = verdicts().find(|verdict| *verdict == Verdict::Invalid).or_else(|| verdicts().next());
        let name = worst.map_or_else(|| "verified".to_owned(), |verdict| verdict.to_string());
        let mut text = Fields::default();
        let stages = Value::from_iter(links.iter().map(|link| describe(link, &mut text)));
        let heading = format!(
            "{name}: workflow {workflow:?}, {} of {} commitments verified",
            links.len() - verdicts().count(),
            links.len()
        );
        let block = verdict::viewpoint(&challenger).await?;
        let is_final = links
            .iter()
            .map(|link| link.outcome.as_ref().map_or(block.is_final, |stage| stage.is_final))
            .min()
            .flatten();
        standing::block(&block, text.add("anchored", format!("in blocks that are {}", standing::finality(is_final))));
        let json = json!({"verdict": name, "workflow": workflow, "stages": stages, "block": block, "final": is_final});
        invocation.console.result(&json, format!("{heading}\n{text}"))?;
        Ok(worst.map_or(ExitCode::SUCCESS, verdict::exit_code))
    }
}

fn describe(link: &Link, text: &mut Fields) -> Value {
    let Link { id, outcome, takes_parents_output, quotes, quotes_in_part, misquotes, unrecorded_turns, .. } = link;
    let Summary { workflow, stage, parents, policy, failure, uniqueness, marked_at, warnings, .. } = match outcome {
        Ok(verified) => verified,
        Err(defect) => {
            text.add(defect.verdict(), id).add("", defect);
            return verdict::defect_json(*id, defect);
        }
    };
    text.add("verified", id).add("", format!("{}; {policy}", preview::position(workflow, *stage)));
    text.add_some("", failure.as_ref().map(|reason| format!("failed, and gave no output: {reason:?}")));
    text.add_some(
        "",
        (*uniqueness == Uniqueness::Audit).then(|| format!("uniqueness is {}", standing::uniqueness(*uniqueness))),
    );
    standing::mark(*marked_at, text);
    let unquoted = parents.iter().filter(|parent| !quotes.contains(parent) && !quotes_in_part.contains(parent));
    let relations = [
        ("quotes the reply of", quotes.clone()),
        ("quotes a part of the reply of", quotes_in_part.clone()),
        (
            if *takes_parents_output { "takes the output of" } else { "says that it was fed by" },
            unquoted.copied().collect(),
        ),
    ];
    for (relation, ids) in relations.iter().filter(|(_, ids)| !ids.is_empty()) {
        text.add("", format!("{relation} {}", Vec::from_iter(ids.iter().map(CommitmentId::to_string)).join(", ")));
    }
    for parent in misquotes {
        text.add("warning", format!("its history has other content in the place of the reply of {parent}"));
    }
    if *unrecorded_turns > 0 {
        text.add(
            "warning",
            format!("{unrecorded_turns} of the model's turns in its history are not a reply in this run"),
        );
    }
    warnings.iter().for_each(|warning| _ = text.add("warning", warning));
    json!({
        "verdict": "verified", "id": id, "workflow": workflow, "stage": stage, "policy_text": policy,
        "failure": failure, "uniqueness": uniqueness, "marked_at": marked_at, "parents": parents, "takes_parents_output": takes_parents_output,
        "quotes": quotes, "quotes_in_part": quotes_in_part, "misquotes": misquotes,
        "unrecorded_turns": unrecorded_turns, "warnings": warnings,
    })
}
