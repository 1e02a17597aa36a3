//! The four things that the paper's recorder gets away with (sections 3.4, 4.4, 6.5 and 7), played by real processes.
//!
//! Each is played under the plain protocol and under its extension, and an honest recorder goes through the extension
//! too. A row has what the check printed, and the table draws the conclusion.

mod demands;
mod dispatch;
mod fork;

use std::fs;

use eyre::{OptionExt, Result};
use reprove_analysis::results::{Cheat, CheatRow, Play};
use serde_json::Value;

use super::{
    Name,
    lab::Lab,
    troupe::{STAGE, Troupe, text},
};

/// Upper bounds on what the plays cost, in anchors.
pub(super) const PARTITION_ANCHORS: usize = 12;
pub(super) const WITHHOLDING_ANCHORS: usize = 6;

/// Short, since on a public chain both have to be waited out.
const TIMES: &str = "--deadline 2m --response-window 3m";

pub(super) async fn partition(lab: &Lab) -> Result<Vec<CheatRow>> {
    let (mut scene, bar) = (Scene::open(lab, Name::Partition).await?, lab.bar("partition: cheats", 3));
    dispatch::play(&mut scene).await?;
    bar.inc(1);
    demands::drop_a_commitment(&mut scene).await?;
    bar.inc(1);
    fork::play(&mut scene).await?;
    Ok(scene.rows)
}

pub(super) async fn withholding(lab: &Lab) -> Result<Vec<CheatRow>> {
    let (mut scene, _bar) = (Scene::open(lab, Name::Withholding).await?, lab.bar("withholding: demands", 1));
    demands::withhold_an_artifact(&mut scene).await?;
    Ok(scene.rows)
}

struct Scene<'a> {
    lab: &'a Lab,
    troupe: Troupe<'a>,
    experiment: Name,
    dispatcher: String,
    rows: Vec<CheatRow>,
}

impl<'a> Scene<'a> {
    async fn open(lab: &'a Lab, experiment: Name) -> Result<Self> {
        let troupe = Troupe::new(lab)?;
        let dispatcher = troupe.init("dispatcher", "").await?;
        Ok(Self { lab, troupe, experiment, dispatcher, rows: Vec::new() })
    }

    /// A new recorder, with an input of its own under the name of its home and `.in`.
    async fn recorder(&self, home: &str) -> Result<String> {
        let address = self.troupe.init(home, "--min-response-window 1m").await?;
        fs::write(self.troupe.path(&format!("{home}.in")), format!("reading by {address}\ncalibration\n"))?;
        Ok(address)
    }

    /// Issues a ticket for the recorder's input under the `exact` policy, and has it accepted as `HOME.ticket`. Gives the
    /// deadline.
    async fn dispatch(&self, home: &str, address: &str) -> Result<u64> {
        let terms = format!("--input {home}.in --policy exact --out {home}.ticket");
        let issue =
            format!("ticket issue --recorder {address} --workflow job --stage 1 --artifact-demands {TIMES} {terms}");
        self.troupe.offline("dispatcher", &issue).await?;
        let accepted = self.troupe.offline(home, &format!("ticket accept {home}.ticket {terms}")).await?;
        accepted["terms"]["deadline"].as_u64().ok_or_eyre("a ticket has no deadline")
    }

    /// Runs the stage on the recorder's input, under its ticket or as the workflow `workflow`, and gives the id.
    async fn run_stage(&self, home: &str, workflow: Option<&str>) -> Result<String> {
        let position =
            workflow.map_or_else(|| format!("--ticket {home}.ticket"), |name| format!("--workflow {name} --stage 1"));
        text(
            &self.troupe.offline(home, &format!("run {position} --input {home}.in --policy exact -- {STAGE}")).await?,
            "id",
        )
    }

    async fn sync(&self, home: &str) -> Result<()> {
        self.troupe.online(home, "sync").await.map(drop)
    }

    /// Has a stranger run `reprove COMMAND ARGUMENTS`, and notes what came of it.
    async fn observe(
        &mut self,
        cheat: Cheat,
        play: Play,
        recorder: &str,
        command: &str,
        arguments: &str,
    ) -> Result<()> {
        let printed = self.troupe.check(&format!("{command} {arguments} --recorder {recorder}")).await?;
        let is_set = |key: &str| !matches!(&printed[key], Value::Null | Value::Bool(false)) && printed[key] != 0;
        self.rows.push(CheatRow {
            experiment: self.experiment.to_string(),
            cheat,
            play,
            recorder: recorder.to_owned(),
            command: command.to_owned(),
            verdict: text(&printed, "verdict")?,
            defaults: u64::from(is_set("defaults") || is_set("attributed")),
            marks: u64::from(is_set("marked_at")),
        });
        Ok(())
    }

    async fn audit(&mut self, cheat: Cheat, play: Play, recorder: &str) -> Result<()> {
        self.observe(cheat, play, recorder, "audit", "--state audit.jsonl").await
    }
}
