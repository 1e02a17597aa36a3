//! `reprove challenge`.

use std::{path::PathBuf, process::ExitCode};

use clap::Args;
use eyre::{OptionExt, Result};

use super::{
    Invocation,
    sources::Target,
    trust::{Exchange, ReExecution, Trust},
    verdict,
};

/// Verify a commitment, re-execute its stage, and decide under its policy
///
/// Exits with 0 for reproduced, 1 for diverged, 3 for unavailable and 4 for invalid. 2 is an error on this side, and
/// says nothing of the recorder.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove challenge 0x1f… --exec sort
  reprove challenge stage.json --rpc-url https://node.example --llm openai:gpt-4o-mini")]
pub(super) struct Challenge {
    /// A commitment's id, or a bundle
    #[arg(value_name = "ID|BUNDLE")]
    subject: PathBuf,

    #[command(flatten)]
    re_execution: ReExecution,

    #[command(flatten)]
    exchange: Exchange,

    #[command(flatten)]
    trust: Trust,
}

impl Challenge {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<ExitCode> {
        let executor =
            self.re_execution.executor()?.ok_or_eyre("say how to re-execute the stage, with --exec or --llm")?;
        let (exchange, subject) = (self.exchange.read(&self.subject).await?, Target::read(&self.subject).await?);
        let (mut challenger, home) = self.trust.challenger(invocation).await?;
        (challenger.required.input, challenger.required.output) = exchange;
        let checked = subject.verify(&challenger, home.as_ref()).await?;
        let (console, block) = (&invocation.console, verdict::viewpoint(&challenger).await?);
        match checked {
            Ok(claim) => verdict::print_judgement(console, &challenger.judge(claim, &*executor).await?, &block),
            Err(defect) => verdict::print_defect(console, subject.id(), &defect, &block),
        }
    }
}
