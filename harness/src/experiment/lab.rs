//! What every experiment works with: a recorder, a chain, a store and a challenger.

use std::{
    collections::BTreeSet,
    mem,
    sync::{Mutex, MutexGuard, PoisonError},
};

use eyre::{OptionExt, Result, bail};
use harness::{
    challenge::{Challenger, Judgement, Outcome},
    executor::{Execution, Executor, Origin},
    protocol::{CommitmentId, Policy, metric::EmbeddingModel},
    recorder::{Recorder, Stage},
    store::Store,
    sync::{SyncOptions, Syncer},
};
use indicatif::ProgressBar;
use reprove_analysis::results::{Embedding, Setting};
use tempfile::TempDir;

use super::{Bars, answers::Answers, chain::Chain};

pub(super) struct Lab {
    pub(super) answers: Answers,
    pub(super) chain: Chain,
    pub(super) recorder: Recorder,
    /// It shares the chain and the store with the recorder, and nothing else.
    pub(super) challenger: Challenger,
    stores: Vec<Store>,
    bars: Bars,
    remarks: Mutex<Remarks>,
    _scratch: TempDir,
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

    /// The position that this one's commitment, `id`, feeds.
    pub(super) fn after(self, id: CommitmentId) -> Self {
        Self { stage: self.stage + 1, parent: Some(id), ..self }
    }
}

/// The transaction that anchored a commitment.
pub(super) struct Anchoring {
    pub(super) tx_hash: String,
    pub(super) gas_used: Option<u64>,
}

impl Lab {
    pub(super) fn open(answers: Answers, chain: Chain, bars: Bars) -> Result<Self> {
        let scratch = tempfile::Builder::new().prefix("reprove-").tempdir()?;
        let journal = scratch.path().join("journal.sqlite");
        let recorder = Recorder::open(&journal, chain.recorder.clone(), chain.ledger.domain())?;
        let stores = vec![Store::folder(&scratch.path().join("artifacts"))?];
        let challenger = Challenger::new(chain.ledger.clone(), stores.clone());
        Ok(Self { answers, chain, recorder, challenger, stores, bars, remarks: Mutex::default(), _scratch: scratch })
    }

    pub(super) fn setting(&self, seed: u64) -> Setting {
        let EmbeddingModel { model, weights_sha256, .. } = EmbeddingModel::minilm();
        Setting {
            reprove_version: env!("CARGO_PKG_VERSION").to_owned(),
            answers: self.answers.origin().to_string(),
            model: self.answers.environment.model.clone(),
            system_prompt: self.answers.environment.system_prompt.clone(),
            dataset: self.answers.dataset_file.clone(),
            replay: self.answers.replay_file.clone(),
            seed,
            entropy: "os".to_owned(),
            embedding: Embedding { model, weights_sha256: weights_sha256.hex(), engine: "candle".to_owned() },
            chain: self.chain.description.clone(),
            build: if cfg!(debug_assertions) { "debug" } else { "release" }.to_owned(),
        }
    }

    /// Loads the model and deploys the registry, so that neither falls inside a measurement.
    pub(super) async fn prepare(&self) -> Result<()> {
        self.challenger.meter.embedder().await?;
        self.chain.ledger.deploy(&self.chain.payer).await?;
        Ok(())
    }

    pub(super) fn bar(&self, label: &str, length: usize) -> ProgressBar {
        (self.bars)(label, length)
    }

    /// Tells the user now, and the reader of the results later.
    pub(super) fn note(&self, text: String) {
        if self.remarks().notes.insert(text.clone()) {
            tracing::warn!("{text}");
        }
    }

    pub(super) fn take_remarks(&self) -> Remarks {
        mem::take(&mut self.remarks())
    }

    fn remarks(&self) -> MutexGuard<'_, Remarks> {
        self.remarks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn observe(&self, execution: &Execution) {
        execution.warnings.iter().for_each(|warning| self.note(warning.clone()));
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
        self.observe(execution);
        let mut context = execution.context(at.workflow, at.stage);
        context.parents.extend(at.parent);
        Ok(self.recorder.record(Stage { policy, context: &context, input, output: &execution.output })?)
    }

    pub(super) fn syncer(&self) -> Syncer<'_> {
        let Chain { ledger, payer, .. } = &self.chain;
        Syncer {
            journal: self.recorder.journal(),
            ledger,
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

    pub(super) fn anchoring(&self, id: CommitmentId) -> Result<Anchoring> {
        let journal = self.recorder.journal();
        let entry = journal.entry(id)?.ok_or_eyre("a commitment is missing from the journal")?;
        let inclusion = journal.inclusion(entry.signed.commitment.sequence.get())?.ok_or_eyre("it is not anchored")?;
        let tx_hash = inclusion.tx_hash.map(|hash| hash.to_string()).unwrap_or_default();
        Ok(Anchoring { tx_hash, gas_used: inclusion.gas_used })
    }

    /// Challenges a commitment whose artifacts are all served.
    pub(super) async fn judge(&self, id: CommitmentId, executor: &dyn Executor) -> Result<Judgement> {
        match self.challenger.challenge(id, executor).await? {
            Outcome::Judged(judgement) => {
                judgement.samples.iter().for_each(|sample| self.observe(sample));
                Ok(*judgement)
            }
            Outcome::Defective(defect) => bail!("commitment {id} could not be re-executed: {defect}"),
        }
    }
}
