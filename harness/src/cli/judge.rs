//! `reprove judge`.

use std::{collections::BTreeSet, path::PathBuf};

use clap::Args;
use eyre::Result;
use reprove::{input::TextFile, metric::Meter, results::JudgeResult};
use serde::Deserialize;

use super::{Console, files, jsonl, options::POLICY_HELP};

/// Apply a policy to claims and samples in hand, with no chain
///
/// The command reads lines of {input, claim, samples} and prints, in the same order, lines of {verdict, score, threshold,
/// samples_used, e_value, evidence, warnings}. Samples are used in the order given. A claim that breaks the policy's
/// limits gets {verdict: "invalid", reason}. The exit code is 0 once all are judged.
#[derive(Args)]
#[command(after_help = r#"Examples:
  reprove judge --policy policy.toml cases.jsonl
  echo '{"input": "2+2", "claim": "4", "samples": ["4"]}' | reprove judge --policy exact -"#)]
pub(super) struct Judge {
    #[arg(long, value_name = "POLICY", help = POLICY_HELP)]
    policy: PathBuf,

    /// The cases
    #[arg(value_name = "CASES")]
    cases: PathBuf,
}

#[derive(Deserialize)]
struct Bytes(#[serde(deserialize_with = "jsonl::artifact")] Vec<u8>);

#[derive(Deserialize)]
struct Case {
    input: Bytes,
    claim: Bytes,
    samples: Vec<Bytes>,
}

impl Judge {
    pub(super) fn prepare(self, console: &Console) -> Result<impl Future<Output = Result<()>>> {
        files::check_one_stdin([&self.policy, &self.cases])?;
        let policy = files::read_policy(&self.policy)?;
        let file = TextFile::read(&self.cases)?;
        let cases = file.json_records::<Case>()?;
        if cases.is_empty() {
            tracing::warn!("{} has no cases", file.name());
        }
        Ok(async move {
            let meter = Meter::default();
            let mut warned = BTreeSet::new();
            for (line, Case { input, claim, samples }) in cases {
                let samples = samples.into_iter().map(|sample| sample.0).collect();
                let result = JudgeResult::of(&meter, &policy, &input.0, &claim.0, samples).await;
                let result = result.map_err(|error| file.error_at(line, error))?;
                if let JudgeResult::Judged { warnings, .. } = &result {
                    for warning in warnings {
                        if warned.insert(warning.clone()) {
                            tracing::warn!("{warning}");
                        }
                    }
                }
                console.json(&result)?;
                // Ctrl-C is only noticed while this task waits, and judging samples in hand never waits.
                tokio::task::yield_now().await;
            }
            Ok(())
        })
    }
}
