//! Lets several rules read the same re-executions, so that none is paid for twice.

use async_trait::async_trait;
use tokio::sync::Mutex;

use super::{Execution, Executor, ExecutorError, Job, Origin};

/// An executor that caches another executor's samples for one input. It must not be used for a second input.
pub struct Shared<'a> {
    executor: &'a dyn Executor,
    samples: Mutex<Vec<Execution>>,
}

impl<'a> Shared<'a> {
    /// A cache in front of `executor`, with no samples yet.
    pub fn new(executor: &'a dyn Executor) -> Self {
        Self { executor, samples: Mutex::default() }
    }

    /// How many executions have been made so far.
    pub(crate) async fn drawn(&self) -> usize {
        self.samples.lock().await.len()
    }
}

#[async_trait]
impl Executor for Shared<'_> {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        self.sample(job, 1).await?.pop().ok_or_else(|| ExecutorError::new("the executor gave no sample"))
    }

    async fn sample(&self, job: Job<'_>, count: usize) -> Result<Vec<Execution>, ExecutorError> {
        let mut samples = self.samples.lock().await;
        let drawn = samples.len();
        if let missing @ 1.. = (job.index + count).saturating_sub(drawn) {
            samples.extend(self.executor.sample(Job { index: drawn, ..job }, missing).await?);
        }
        Ok(samples.iter().skip(job.index).take(count).cloned().collect())
    }

    fn available(&self, job: Job<'_>) -> Option<usize> {
        self.executor.available(job)
    }

    fn origin(&self) -> Origin {
        self.executor.origin()
    }
}
