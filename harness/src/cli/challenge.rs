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
        match subject.verify(&challenger, home.as_ref()).await? {
            Ok(claim) => verdict::print_judgement(&invocation.console, &challenger.judge(claim, &*executor).await?),
            Err(defect) => verdict::print_defect(&invocation.console, subject.id(), &defect),
        }
    }
}
