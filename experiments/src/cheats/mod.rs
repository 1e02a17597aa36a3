//! What the paper's recorder gets away with (sections 3.4, 4.4, 6.5 and 7), played by real processes.
//!
//! Each cheat is played under the plain protocol and under the extension that stops it. An honest recorder goes through
//! the extension too. A row has what the check printed, and the table draws the conclusion.

mod demands;
mod dispatch;
mod fork;
mod receipts;

use std::fs;

use eyre::{OptionExt, Result};
pub(super) use receipts::ReceiptCheats;
use reprove_analysis::results::{Cheat, CheatRow, Play};
use serde_json::Value;

use super::{
    Name,
    lab::Lab,
    parties::{Parties, STAGE, string_field},
};

/// An upper bound on the cost of the `partition` experiment's cheats, as a number of anchoring transactions.
pub(super) const PARTITION_ANCHORS: usize = 12;
/// An upper bound on the cost of the `withholding` experiment's cheat, as a number of anchoring transactions.
pub(super) const WITHHOLDING_ANCHORS: usize = 6;

/// A ticket's deadline and response window. Both are short, since on a public chain they have to be waited out.
const TIMES: &str = "--deadline 2m --response-window 3m";

pub(super) async fn partition(lab: &Lab) -> Result<Vec<CheatRow>> {
    let mut runner = CheatRunner::open(lab, Name::Partition).await?;
    let bar = lab.bar("partition: cheats", 3);
    dispatch::play(&mut runner).await?;
    bar.inc(1);
    demands::drop_a_commitment(&mut runner).await?;
    bar.inc(1);
    fork::play(&mut runner).await?;
    Ok(runner.rows)
}

pub(super) async fn withholding(lab: &Lab) -> Result<Vec<CheatRow>> {
    let mut runner = CheatRunner::open(lab, Name::Withholding).await?;
    let _bar = lab.bar("withholding: demands", 1);
    demands::withhold_an_artifact(&mut runner).await?;
    Ok(runner.rows)
}

/// Plays one experiment's cheats, and collects a row for each check.
struct CheatRunner<'a> {
    lab: &'a Lab,
    parties: Parties<'a>,
    experiment: Name,
    /// The address of the account that issues tickets and makes demands.
    dispatcher: String,
    rows: Vec<CheatRow>,
}

impl<'a> CheatRunner<'a> {
    async fn open(lab: &'a Lab, experiment: Name) -> Result<Self> {
        let parties = Parties::new(lab)?;
        let dispatcher = parties.init("dispatcher", "").await?;
        Ok(Self { lab, parties, experiment, dispatcher, rows: Vec::new() })
    }

    /// Creates a recorder's home and its input file, `HOME.in`. Returns the recorder's address.
    async fn recorder(&self, home: &str) -> Result<String> {
        let address = self.parties.init(home, "--min-response-window 1m").await?;
        fs::write(self.parties.path(&format!("{home}.in")), format!("reading by {address}\ncalibration\n"))?;
        Ok(address)
    }

    /// Issues a ticket for the recorder's input under the `exact` policy, and has it accepted as `HOME.ticket`. Returns
    /// the ticket's deadline.
    async fn dispatch(&self, home: &str, address: &str) -> Result<u64> {
        let terms = format!("--input {home}.in --policy exact --out {home}.ticket");
        let issue =
            format!("ticket issue --recorder {address} --workflow job --stage 1 --artifact-demands {TIMES} {terms}");
        self.parties.offline("dispatcher", &issue).await?;
        let accepted = self.parties.offline(home, &format!("ticket accept {home}.ticket {terms}")).await?;
        accepted["terms"]["deadline"].as_u64().ok_or_eyre("a ticket has no deadline")
    }

    /// Runs the stage on the recorder's input, as part of `workflow` or else under the recorder's ticket. Returns the
    /// commitment's id.
    async fn run_stage(&self, home: &str, workflow: Option<&str>) -> Result<String> {
        let position =
            workflow.map_or_else(|| format!("--ticket {home}.ticket"), |name| format!("--workflow {name} --stage 1"));
        let arguments = format!("run {position} --input {home}.in --policy exact -- {STAGE}");
        string_field(&self.parties.offline(home, &arguments).await?, "id")
    }

    async fn sync(&self, home: &str) -> Result<()> {
        self.parties.online(home, "sync").await.map(drop)
    }

    /// Has a stranger run `reprove COMMAND ARGUMENTS`, and adds a row with what the command printed.
    async fn observe(
        &mut self,
        cheat: Cheat,
        play: Play,
        recorder: &str,
        command: &str,
        arguments: &str,
    ) -> Result<()> {
        let printed = self.parties.as_challenger(&format!("{command} {arguments} --recorder {recorder}")).await?;
        let is_set = |key: &str| !matches!(&printed[key], Value::Null | Value::Bool(false)) && printed[key] != 0;
        self.rows.push(CheatRow {
            experiment: self.experiment.to_string(),
            cheat,
            play,
            recorder: recorder.to_owned(),
            command: command.to_owned(),
            verdict: string_field(&printed, "verdict")?,
            defaults: u64::from(is_set("defaults") || is_set("attributed")),
            marks: u64::from(is_set("marked_at")),
        });
        Ok(())
    }

    async fn audit(&mut self, cheat: Cheat, play: Play, recorder: &str) -> Result<()> {
        self.observe(cheat, play, recorder, "audit", "--state audit.jsonl").await
    }
}
