//! `reprove challenge`.

use std::path::PathBuf;

use clap::Args;
use eyre::{OptionExt, Result};
use reprove::results::ChallengeResult;

use super::{
    Invocation,
    exit::{self, ExitCode},
    page::{self, Html},
    target,
    trust::{Exchange, Likelihood, ReExecution, Trust},
};

/// Verify a commitment, re-execute its stage, and decide under its policy
///
/// Exits with 0 for reproduced, 1 for diverged, 3 for unavailable and 4 for invalid. 2 is an error on this side, and
/// says nothing of the recorder.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove challenge 0x1f… --exec sort
  reprove challenge stage.json --rpc-url https://node.example --llm openai:gpt-4o-mini
  reprove challenge 0x1f… --llm openai:gpt-4o-mini --html verdict.html
  reprove challenge 0x1f… --llm openai:smollm2 --likelihood")]
pub(super) struct Challenge {
    /// A commitment's id, or a bundle
    #[arg(value_name = "ID|BUNDLE")]
    subject: PathBuf,

    #[command(flatten)]
    html: Html,

    #[command(flatten)]
    re_execution: ReExecution,

    #[command(flatten)]
    likelihood: Likelihood,

    #[command(flatten)]
    exchange: Exchange,

    #[command(flatten)]
    trust: Trust,
}

impl Challenge {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<ExitCode> {
        self.html.check()?;
        let executor = self
            .re_execution
            .executor(&invocation.supplied)?
            .ok_or_eyre("say how to re-execute the stage, with --exec or --llm")?;
        let (mut challenger, target, home) =
            self.trust.challenger_for(invocation, &self.subject, self.exchange).await?;
        challenger.likelihood = self.likelihood.test();
        let result = ChallengeResult::of(&challenger, &target, &*executor).await?;
        if matches!(result, ChallengeResult::Defective(_)) {
            target::explain_defect(&target, home.as_ref(), &self.trust.sources);
        }
        invocation.console.result(&result)?;
        let executor = self.re_execution.description(&invocation.supplied);
        self.html.write(|| page::of_challenge(&result).on_chain(&challenger).re_executed_by(executor))?;
        Ok(exit::code_for(result.verdict()))
    }
}
