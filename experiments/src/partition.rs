//! What a recorder can and cannot do across a contact gap (the paper's section 6.5).

use std::time::Instant;

use eyre::{OptionExt, Result, ensure};
use reprove::{
    executor::{Executor, Job},
    journal::Entry,
    key::Key,
    ledger::Ledger,
    protocol::{Commitment, CommitmentId, Digest, Policy, Sequence},
    recorder::{Recorder, Stage},
    sync::{SyncError, Syncer},
};
use reprove_analysis::results::{Case, Fate, PartitionRow};

use super::{
    lab::{Anchor, Lab},
    link::CuttableLink,
    overhead::microseconds,
};

pub(super) const TRANSACTIONS: usize = 9;

/// The recorder in the partition cases. The lab's recorder is not used, since a fork leaves the journal at odds with
/// the chain.
struct PartitionedRecorder<'a> {
    lab: &'a Lab,
    recorder: Recorder,
    rows: Vec<PartitionRow>,
}

pub(super) async fn run(lab: &Lab) -> Result<Vec<PartitionRow>> {
    let recorder =
        Recorder::open(&lab.scratch.path().join("partition.sqlite"), Key::random(), lab.chain.ledger.domain())?;
    let mut node = PartitionedRecorder { lab, recorder, rows: Vec::new() };
    let bar = lab.bar("partition", 4);
    let first = node.defer().await?;
    bar.inc(1);
    node.equivocate(&first).await?;
    bar.inc(1);
    node.reorder().await?;
    bar.inc(1);
    node.fork().await?;
    Ok(node.rows)
}

impl PartitionedRecorder<'_> {
    /// Records three stages while the link is down, and anchors them when it is back. Returns the first commitment.
    async fn defer(&mut self) -> Result<Commitment> {
        let link = CuttableLink::to(&self.lab.chain.url).await?;
        let ledger = Ledger::connect(link.url()).await?;
        link.set_connected(false);
        let mut queued = Vec::new();
        for stage in 1..=3 {
            queued.push((self.record(stage).await?, Instant::now()));
        }
        let syncer = Syncer { journal: self.recorder.journal(), ledger: &ledger, ..self.lab.syncer() };
        let attempt = syncer.run(|_| {}).await;
        ensure!(
            matches!(&attempt, Err(SyncError::Ledger(e)) if e.is_transient()),
            "the link was not down: {attempt:?}"
        );
        link.set_connected(true);
        syncer.run(|_| {}).await?;

        let anchored_at = Instant::now();
        for (entry, recorded_at) in &queued {
            let row =
                self.observe(Case::Deferral, "recorded in the gap, synced after it", &entry.signed.commitment).await?;
            let tx_hash = Anchor::of(self.recorder.journal(), entry.id)?.tx_hash;
            self.rows.push(PartitionRow { tx_hash, delay_us: Some(microseconds(anchored_at - *recorded_at)), ..row });
        }
        Ok(queued[0].0.signed.commitment)
    }

    async fn equivocate(&mut self, earlier: &Commitment) -> Result<()> {
        let head = self.lab.chain.ledger.head(earlier.recorder).await?;
        let conflicting = Commitment {
            sequence: later(head.sequence)?,
            predecessor: head.id,
            output_digest: Digest::of(b"another output"),
            ..*earlier
        };
        self.submit(Case::Equivocation, "another output for one execution, under a larger sequence number", conflicting)
            .await
    }

    async fn reorder(&mut self) -> Result<()> {
        let first = self.record(4).await?.signed.commitment;
        let second = self.record(5).await?.signed.commitment;
        self.submit(Case::Reordering, "the second of two queued commitments, sent first", second).await?;
        self.submit(Case::Reordering, "the first", first).await?;
        self.submit(Case::Reordering, "the second, in its turn", second).await
    }

    async fn fork(&mut self) -> Result<()> {
        let disclosed = self.record(6).await?.signed.commitment;
        let mut withheld = Commitment { sequence: later(disclosed.sequence)?, ..disclosed };
        withheld.execution_id.0 = Digest::of(b"another execution").0;
        self.submit(Case::Fork, "one of two branches from one predecessor", disclosed).await?;
        let hidden = self.observe(Case::Fork, "the other branch, kept back", &withheld).await?;
        self.rows.push(hidden);
        self.submit(Case::Fork, "the other branch, revealed later", withheld).await
    }

    async fn record(&self, stage: u32) -> Result<Entry> {
        let policy = Policy::exact();
        let input = br#"[{"id":0,"score":1}]"#;
        let execution = self.lab.tool.execute(Job::new(input, &policy.environment)).await?;
        let context = execution.context("partition", stage);
        let id =
            self.recorder.record(Stage { policy: &policy, context: &context, input, output: &execution.output })?;
        self.recorder.journal().entry(id)?.ok_or_eyre("a commitment is missing from the journal")
    }

    /// Signs and sends a commitment directly, since the journal would refuse these cases. Adds a row on the outcome.
    async fn submit(&mut self, case: Case, step: &str, commitment: Commitment) -> Result<()> {
        let ledger = &self.lab.chain.ledger;
        let submission =
            ledger.submit(&self.lab.chain.payer, &self.recorder.key().sign(commitment, &ledger.domain())?).await?;
        let mut row = self.observe(case, step, &commitment).await?;
        row.tx_hash = submission.receipt.transaction_hash.to_string();
        if let Some(revert) = submission.revert {
            row.fate = Fate::Reverted;
            row.revert = revert.name.to_owned();
            row.revert_arguments = revert.arguments;
        }
        self.rows.push(row);
        Ok(())
    }

    /// A row that says whether the chain has anchored `commitment`.
    async fn observe(&self, case: Case, step: &str, commitment: &Commitment) -> Result<PartitionRow> {
        let ledger = &self.lab.chain.ledger;
        let id: CommitmentId = commitment.id(&ledger.domain());
        let is_known = ledger.anchored_at(commitment).await?.is_some();
        Ok(PartitionRow {
            case,
            step: step.to_owned(),
            sequence: commitment.sequence.get(),
            commitment_id: id.to_string(),
            tx_hash: String::new(),
            fate: if is_known { Fate::Anchored } else { Fate::Unseen },
            revert: String::new(),
            revert_arguments: String::new(),
            delay_us: None,
            verdict: None,
        })
    }
}

fn later(sequence: Sequence) -> Result<Sequence> {
    sequence.next().ok_or_eyre("the recorder has no sequence number left")
}
