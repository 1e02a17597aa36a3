//! `reprove verify`.

use std::path::PathBuf;

use clap::Args;
use eyre::{OptionExt, Result};
use reprove::{
    Home,
    challenge::Challenger,
    results::{VerifyResult, WorkflowResult},
};

use super::{
    Invocation,
    exit::{self, ExitCode},
    page::{self, Html},
    target,
    trust::{Exchange, Trust},
};

/// Check that a commitment is anchored and that its artifacts are the committed ones, without re-executing
///
/// Verifying needs no key, and with --rpc-url no home. Of a sealed stage, it then checks only that the stage is anchored
/// and served.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove verify stage.json --rpc-url https://node.example
  reprove verify 0x1f… --input request.json --output reply.json
  reprove verify --workflow run-1 --html run-1.html")]
#[command(mut_arg("html", |argument| argument.requires("workflow").conflicts_with("subject")))]
pub(super) struct Verify {
    /// A commitment's id, or a bundle
    #[arg(value_name = "ID|BUNDLE", required_unless_present = "workflow", conflicts_with = "workflow")]
    subject: Option<PathBuf>,

    /// Check every stage of this run, and every commitment that fed them. The run is the home's own, unless --recorder says whose
    #[arg(long, value_name = "NAME", conflicts_with_all = ["input", "output"])]
    workflow: Option<String>,

    #[command(flatten)]
    html: Html,

    #[command(flatten)]
    exchange: Exchange,

    #[command(flatten)]
    trust: Trust,
}

impl Verify {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<ExitCode> {
        if let Some(workflow) = &self.workflow {
            self.html.check()?;
            let (challenger, home) = self.trust.challenger(invocation).await?;
            let result = self.verify_workflow(&challenger, home, workflow).await?;
            invocation.console.result(&result)?;
            self.html.write(|| page::of_workflow(&result).on_chain(&challenger))?;
            return Ok(exit::code_for(result.verdict));
        }
        let subject = self.subject.unwrap_or_default();
        let (challenger, target, home) = self.trust.challenger_for(invocation, &subject, self.exchange).await?;
        let result = VerifyResult::of(&challenger, &target).await?;
        if matches!(result, VerifyResult::Defective(_)) {
            target::explain_defect(&target, home.as_ref(), &self.trust.sources);
        }
        invocation.console.result(&result)?;
        Ok(exit::code_for(result.verdict()))
    }

    async fn verify_workflow(
        &self,
        challenger: &Challenger,
        home: Option<Home>,
        workflow: &str,
    ) -> Result<WorkflowResult> {
        if let Some(recorder) = self.trust.sources.recorder {
            self.trust.sources.check_is_shared(home.as_ref(), recorder)?;
            return Ok(WorkflowResult::of_recorder(challenger, recorder, workflow).await?);
        }
        let home = home.ok_or_eyre("say whose workflow it is with --recorder")?;
        if home.progress().is_ok_and(|progress| progress.queued() > 0) {
            tracing::warn!("This home has commitments that are only queued. `reprove sync` anchors them.");
        }
        let stages: Vec<_> = home.journal()?.entries_of(workflow)?.into_iter().map(|entry| entry.id).collect();
        Ok(WorkflowResult::of_stages(challenger, workflow, &stages).await?)
    }
}
