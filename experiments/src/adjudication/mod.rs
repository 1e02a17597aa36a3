//! Cases that validators decide, with a token in escrow (section 7). Every party is a process of its own.

mod escrow;

use std::{fs, os::unix::fs::PermissionsExt};

use eyre::{OptionExt, Result, bail, ensure};
use reprove::{Home, protocol::Digest};
use reprove_analysis::results::{AdjudicationRow, CasePlay, Payee};
use serde_json::{Value, json};

use self::escrow::Market;
use super::{
    Plan, Venue,
    lab::Lab,
    parties::{Parties, string_field},
};

const PLAYS: [CasePlay; 6] = [
    CasePlay::Unchallenged,
    CasePlay::Honest,
    CasePlay::Forger,
    CasePlay::Withholder,
    CasePlay::LyingValidator,
    CasePlay::AbsentValidators,
];
const VALIDATORS: [&str; 3] = ["validator-1", "validator-2", "validator-3"];
const STAGES: usize = 12;
const SAMPLE: usize = 6;
/// More than the sample leaves out, so that the forger's play ends alike under any seed.
const FORGED: usize = STAGES - SAMPLE + 1;
/// The agreed stage. While the file `rigged` exists it gives other outputs, which is how a validator fakes its evidence.
const STAGE: &str = "#!/bin/sh\nif [ -e rigged ]; then sort -r; else sort; fi\n";

/// Checks that the plan's chain is an anvil, which funds the parties' accounts and skips the windows.
pub(super) fn check(plan: &Plan) -> Result<()> {
    let has_a_payer = matches!(plan.venue, Venue::Remote { payer: Some(_), .. });
    ensure!(
        !has_a_payer,
        "adjudication runs only on anvil with no --keystore, since it funds ten accounts and moves the clock"
    );
    Ok(())
}

pub(super) async fn run(lab: &Lab) -> Result<Vec<AdjudicationRow>> {
    let (ledger, parties) = (&lab.chain.ledger, Parties::new(lab)?);
    ledger.deploy_adjudicator(&lab.chain.payer).await?;
    fs::write(parties.path("stage"), STAGE)?;
    fs::set_permissions(parties.path("stage"), fs::Permissions::from_mode(0o755))?;
    let mut validators = Vec::new();
    for home in VALIDATORS {
        validators.push(funded(lab, &parties, home, "").await?);
    }
    funded(lab, &parties, "customer", "").await?;
    let customer = Home::open(&parties.path("customer"))?.key()?;
    let market = Market::open(ledger, &customer, PLAYS.len()).await?;

    let mut rows = Vec::new();
    for (job, play) in lab.bar("adjudication: cases", PLAYS.len()).wrap_iter(PLAYS.into_iter().enumerate()) {
        let mut case = Case { lab, parties: &parties, market: &market, play, job, gas: Vec::new() };
        rows.push(case.play(&validators.join(",")).await?);
    }
    Ok(rows)
}

/// Creates a home whose account has funds, and returns its address.
async fn funded(lab: &Lab, parties: &Parties<'_>, home: &str, flags: &str) -> Result<String> {
    let address = parties.init(home, flags).await?;
    lab.chain.ledger.node().fund(address.parse()?).await?;
    Ok(address)
}

/// One play, from the proposal to the payment.
struct Case<'a> {
    lab: &'a Lab,
    parties: &'a Parties<'a>,
    market: &'a Market<'a>,
    play: CasePlay,
    /// The number of the play's job in the escrow.
    job: usize,
    /// The gas of each of the case's transactions so far.
    gas: Vec<u64>,
}

impl Case<'_> {
    async fn play(&mut self, validators: &str) -> Result<AdjudicationRow> {
        let home = format!("recorder-{}", self.job);
        let mode = ["batch", "checkpoint", "full"][self.job % 3];
        let recorder = funded(self.lab, self.parties, &home, &format!("--mode {mode}")).await?;
        let withheld = self.write_work(&recorder)?;
        let terms = format!(
            "--recorder {recorder} --validator {validators} --inputs inputs --policy exact --exec ./stage --store store \
             --sample {SAMPLE} --deliver-within 1y --contest-window 1h --commit-window 1h --reveal-window 1h"
        );
        let case = self.parties.offline("customer", &format!("adjudicate propose {terms} --out case.json")).await?;
        let expiry = time(&case["deadline"])? + 3600;
        self.market.fund(self.job, recorder.parse()?, string_field(&case, "evaluator")?.parse()?, expiry).await?;
        let job = format!("--escrow {} --job {}", self.market.escrow, self.job);

        self.step(&home, "accept", "").await?;
        self.parties.offline(&home, "record --jsonl stages.jsonl --policy exact").await?;
        self.parties.online(&home, "sync").await?;
        let delivery = self.step(&home, "deliver", &job).await?["delivery"].take();
        if self.play == CasePlay::Withholder {
            fs::remove_file(self.lab.artifacts.join(withheld.hex()))?;
        }
        if self.play != CasePlay::Unchallenged {
            self.step("customer", "contest", "").await?;
        }
        self.lab.chain.wait_until_after(time(&delivery["contest_end"])?).await?;
        if self.play != CasePlay::Unchallenged {
            self.vote(time(&delivery["commit_end"])?).await?;
        }

        let customer = string_field(&case["terms"], "dispatcher")?.parse()?;
        let before = self.market.balance_of(customer).await?;
        let end = self.step("customer", "finalize", &job).await?;
        let is_refunded = self.market.balance_of(customer).await? > before;
        let paid = match (self.market.balance_of(recorder.parse()?).await?.is_zero(), is_refunded) {
            (false, false) => Payee::Recorder,
            (true, true) => Payee::Dispatcher,
            _ => bail!("the escrow paid both parties, or neither"),
        };
        let recomputed = self.parties.as_challenger("adjudicate recompute case.json").await?;
        Ok(AdjudicationRow {
            play: self.play,
            outcome: string_field(&end, "outcome")?,
            paid,
            gas: self.gas.iter().sum(),
            transactions: self.gas.len() as u64,
            stages: STAGES as u64,
            approvals: count(&end, "vote", &["approve"]),
            rejections: count(&end, "vote", &["reject"]),
            votes_borne_out: count(&recomputed, "support", &["follows", "observed"]),
            case_id: string_field(&end, "id")?,
        })
    }

    /// Writes the dispatcher's inputs, and the stages that the recorder will commit. Returns the last output's digest.
    fn write_work(&self, recorder: &str) -> Result<Digest> {
        fs::create_dir_all(self.parties.path("inputs"))?;
        let (mut stages, mut digest) = (String::new(), Digest::default());
        for number in 0..STAGES {
            let (first, second) = (format!("calibration {number}\n"), format!("reading by {recorder}\n"));
            let input = format!("{second}{first}");
            let output = if self.play == CasePlay::Forger && number < FORGED { first } else { first + &second };
            fs::write(self.parties.path(&format!("inputs/{number}")), &input)?;
            digest = Digest::of(output.as_bytes());
            stages += &format!("{}\n", json!({"workflow": "job", "stage": 1, "input": input, "output": output}));
        }
        fs::write(self.parties.path("stages.jsonl"), stages)?;
        Ok(digest)
    }

    /// Has each validator that is present commit its vote, and then reveal it.
    async fn vote(&mut self, commit_end: u64) -> Result<()> {
        let present = if self.play == CasePlay::AbsentValidators { &VALIDATORS[..1] } else { &VALIDATORS[..] };
        for (seat, home) in present.iter().enumerate() {
            let is_the_liar = self.play == CasePlay::LyingValidator && seat == 0;
            if is_the_liar {
                fs::write(self.parties.path("rigged"), "")?;
            }
            self.step(home, "validate", "--exec ./stage").await?;
            if is_the_liar {
                fs::remove_file(self.parties.path("rigged"))?;
            }
        }
        if present.len() < VALIDATORS.len() {
            self.lab.chain.wait_until_after(commit_end).await?;
        }
        for home in present {
            self.step(home, "validate", "--exec ./stage").await?;
        }
        Ok(())
    }

    /// Runs one command of `adjudicate` as the party with this `home`, and notes the gas that it spent on the case.
    async fn step(&mut self, home: &str, command: &str, flags: &str) -> Result<Value> {
        let printed = self.parties.online(home, &format!("adjudicate {command} case.json {flags}")).await?;
        // Submitting the job belongs to the escrow, like funding it.
        let sent = printed["sent"].as_array().into_iter().flatten().filter(|sent| sent["step"] != "submit");
        self.gas.extend(sent.filter_map(|sent| sent["gas_used"].as_u64()));
        Ok(printed)
    }
}

fn time(printed: &Value) -> Result<u64> {
    printed.as_u64().ok_or_eyre("a command printed no time")
}

/// How many of the `votes` that a command printed have one of `values` under `key`.
fn count(printed: &Value, key: &str, values: &[&str]) -> u64 {
    let votes = printed["votes"].as_array().into_iter().flatten();
    votes.filter(|vote| values.iter().any(|value| vote[key] == *value)).count() as u64
}
