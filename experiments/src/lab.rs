//! What every experiment works with: a recorder, a chain, a store and a challenger.

use std::{
    collections::BTreeSet,
    mem,
    path::PathBuf,
    sync::{Mutex, MutexGuard, PoisonError},
};

use eyre::{OptionExt, Result, eyre};
use indicatif::ProgressBar;
use reprove::{
    challenge::{Challenger, Judgement, Verified},
    executor::{Execution, Executor, Origin},
    journal::Journal,
    metric::Meter,
    protocol::{CommitmentId, Policy},
    recorder::{Recorder, Stage},
    store::Store,
    sync::{Anchoring, SyncOptions, Syncer},
};
use tempfile::TempDir;

use super::{Bars, Plan, answers::Answers, chain::ChainConnection, live::Live};
use crate::pipeline::{Retrieval, Tool};

pub(super) struct Lab {
    pub(super) answers: Answers,
    pub(super) retrieval: Retrieval,
    pub(super) tool: Tool,
    pub(super) chain: ChainConnection,
    pub(super) recorder: Recorder,
    /// The challenger shares the chain and the store with the recorder, and nothing else.
    pub(super) challenger: Challenger,
    /// The folder of the only store.
    pub(super) artifacts: PathBuf,
    pub(super) stores: Vec<Store>,
    /// Holds the journals and the parties' homes, and is deleted when the run ends.
    pub(super) scratch: TempDir,
    /// The `reprove` command, from [`Plan::program`].
    pub(super) program: PathBuf,
    bars: Bars,
    remarks: Mutex<Remarks>,
}

/// What came up during an experiment that belongs in `run.json`.
#[derive(Default)]
pub(super) struct Remarks {
    pub(super) notes: BTreeSet<String>,
    pub(super) reported_models: BTreeSet<String>,
}

/// Where an execution stands in its workflow.
#[derive(Clone, Copy)]
pub(super) struct Position<'a> {
    pub(super) workflow: &'a str,
    pub(super) stage: u32,
    pub(super) parent: Option<CommitmentId>,
}

impl<'a> Position<'a> {
    pub(super) fn first(workflow: &'a str) -> Self {
        Self { workflow, stage: 1, parent: None }
    }

    /// The position of the next stage, whose parent is this stage's commitment `id`.
    pub(super) fn after(self, id: CommitmentId) -> Self {
        Self { stage: self.stage + 1, parent: Some(id), ..self }
    }
}

/// The transaction that anchored a commitment.
pub(super) struct Anchor {
    pub(super) tx_hash: String,
    pub(super) gas_used: Option<u64>,
}

impl Anchor {
    pub(super) fn of(journal: &Journal, id: CommitmentId) -> Result<Self> {
        let entry = journal.entry(id)?.ok_or_eyre("a commitment is missing from the journal")?;
        let inclusion = journal.inclusion(entry.signed.commitment.sequence.get())?.ok_or_eyre("it is not anchored")?;
        let tx_hash = inclusion.tx_hash.map(|hash| hash.to_string()).unwrap_or_default();
        Ok(Self { tx_hash, gas_used: inclusion.gas_used })
    }
}

impl Lab {
    /// Loads the model and deploys the contracts, so that neither falls inside a measurement.
    pub(super) async fn open(plan: Plan, answers: Answers, chain: ChainConnection, bars: Bars) -> Result<Self> {
        let scratch = tempfile::Builder::new().prefix("reprove-").tempdir()?;
        let recorder =
            Recorder::open(&scratch.path().join("journal.sqlite"), chain.recorder.clone(), chain.ledger.domain())?;
        // Commitments on a chain that outlives the run stay open to challenge, so their artifacts are kept.
        let artifacts = if chain.is_temporary() { scratch.path() } else { &plan.out }.join("artifacts");
        let stores = vec![Store::folder(&artifacts)?];
        let mut challenger = Challenger::new(chain.ledger.clone(), stores.clone());
        challenger.meter = Meter::new(plan.engine);

        challenger.meter.embedder().await?;
        chain.ledger.deploy(&chain.payer).await?;
        let retrieval = Retrieval { meter: challenger.meter.clone() };
        let tool = Tool { source: plan.entropy };
        let remarks = Mutex::default();
        Ok(Self {
            answers,
            retrieval,
            tool,
            chain,
            recorder,
            challenger,
            artifacts,
            stores,
            scratch,
            program: plan.program,
            bars,
            remarks,
        })
    }

    /// How many trials run at once. Each trial has its own draws, so the number changes no result.
    pub(super) fn concurrency(&self) -> usize {
        self.answers.live().map_or(4, Live::concurrency)
    }

    pub(super) fn bar(&self, label: &str, length: usize) -> ProgressBar {
        (self.bars)(label, length)
    }

    /// Logs a warning, and keeps it for the notes in `run.json`. A repeat within one experiment is ignored.
    pub(super) fn note(&self, text: String) {
        if self.remarks().notes.insert(text.clone()) {
            tracing::warn!("{text}");
        }
    }

    pub(super) fn take_remarks(&self) -> Remarks {
        if let Some(resumed @ 1..) = self.answers.live().map(Live::take_resumed) {
            self.note(format!("{resumed} model calls were made by an interrupted run, and read from calls.jsonl"));
        }
        mem::take(&mut self.remarks())
    }

    fn remarks(&self) -> MutexGuard<'_, Remarks> {
        self.remarks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes an execution's warnings and, in a live run, the model that answered.
    fn collect_remarks(&self, execution: &Execution) {
        for warning in &execution.warnings {
            self.note(warning.clone());
        }
        if self.answers.origin() == Origin::Live {
            self.remarks().reported_models.extend(execution.model.clone());
        }
    }

    pub(super) fn record(
        &self,
        at: Position,
        policy: &Policy,
        input: &[u8],
        execution: &Execution,
    ) -> Result<CommitmentId> {
        self.collect_remarks(execution);
        let mut context = execution.context(at.workflow, at.stage);
        context.parents.extend(at.parent);
        Ok(self.recorder.record(Stage { policy, context: &context, input, output: &execution.output })?)
    }

    pub(super) fn syncer(&self) -> Syncer<'_> {
        let ChainConnection { ledger, payer, .. } = &self.chain;
        Syncer {
            journal: self.recorder.journal(),
            ledger,
            anchoring: Anchoring::Full,
            payer,
            stores: &self.stores,
            options: SyncOptions::default(),
        }
    }

    /// Publishes and anchors all that is queued.
    pub(super) async fn sync(&self, label: &str) -> Result<()> {
        let before = self.recorder.journal().progress()?;
        let bar = self.bar(&format!("{label}: anchoring"), before.queued() as usize);
        self.syncer().run(|progress| bar.set_position(progress.anchored.saturating_sub(before.anchored))).await?;
        Ok(())
    }

    pub(super) fn anchor_of(&self, id: CommitmentId) -> Result<Anchor> {
        Anchor::of(self.recorder.journal(), id)
    }

    /// Verifies a commitment whose artifacts are all served.
    pub(super) async fn verify(&self, id: CommitmentId) -> Result<Verified> {
        self.challenger.verify(id).await?.map_err(|defect| eyre!("commitment {id} does not verify: {defect}"))
    }

    /// Verifies a commitment whose artifacts are all served, re-executes its stage with `executor`, and decides.
    pub(super) async fn judge(&self, id: CommitmentId, executor: &dyn Executor) -> Result<Judgement> {
        let judgement = self.challenger.judge(self.verify(id).await?, executor).await?;
        for sample in &judgement.ruling.samples {
            self.collect_remarks(sample);
        }
        for warning in &judgement.ruling.warnings {
            self.note(warning.clone());
        }
        Ok(judgement)
    }
}
