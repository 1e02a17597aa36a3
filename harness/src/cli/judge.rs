//! `reprove judge`.

use std::{collections::BTreeSet, path::PathBuf};

use clap::Args;
use eyre::Result;
use reprove::{
    challenge::Ruling,
    claim::{Claim, ClaimError},
    executor::{Execution, InHand, Job, Origin},
    metric::Meter,
    protocol::{Policy, Verdict},
};
use reprove_host::input::TextFile;
use serde::Deserialize;
use serde_json::json;

use super::{Console, files, jsonl, options::POLICY_HELP, verdict};

/// Apply a policy to claims and samples in hand, with no chain
///
/// It reads lines of {input, claim, samples} and prints, in the same order, lines of {verdict, score, threshold,
/// samples_used, e_value, evidence, warnings}. Samples are used in the order given. A claim that breaks the policy's
/// limits gets {verdict: "invalid", reason}. It exits with 0 once all are judged.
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

impl Case {
    async fn judge(self, meter: &Meter, policy: &Policy) -> Result<Result<Ruling, ClaimError>> {
        let claim = match Claim::read(policy, &self.input.0, &self.claim.0) {
            Ok(claim) => claim,
            Err(error) => return Ok(Err(error)),
        };
        let job = Job::new(&self.input.0, &policy.environment);
        let samples = self.samples.into_iter().map(|sample| Execution::of(sample.0)).collect();
        let mut ruling =
            Ruling::make(meter, policy, job, &claim.compared, &InHand { samples, origin: Origin::Replayed }).await?;
        ruling.warnings.extend(claim.warnings);
        Ok(Ok(ruling))
    }
}

impl Judge {
    pub(super) fn prepare(self, console: &Console) -> Result<impl Future<Output = Result<()>>> {
        files::check_one_stdin([&self.policy, &self.cases])?;
        let (policy, file) = (files::read_policy(&self.policy)?, TextFile::read(&self.cases)?);
        let cases = file.json_records::<Case>()?;
        if cases.is_empty() {
            tracing::warn!("{} has no cases", file.name());
        }
        Ok(async move {
            let (meter, mut warned) = (Meter::default(), BTreeSet::new());
            for (line, case) in cases {
                let result = match case.judge(&meter, &policy).await.map_err(|error| file.error_at(line, error))? {
                    Ok(ruling) => {
                        let new = ruling.warnings.iter().filter(|warning| warned.insert((*warning).clone()));
                        new.for_each(|warning| tracing::warn!("{warning}"));
                        verdict::ruling_json(&ruling)
                    }
                    Err(breach) => json!({"verdict": Verdict::Invalid, "reason": breach.to_string()}),
                };
                console.json(&result)?;
                // Nothing else here need ever wait, and a signal is only heard while something does.
                tokio::task::yield_now().await;
            }
            Ok(())
        })
    }
}
