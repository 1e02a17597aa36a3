//! Re-executions that were made before a rule asked for them.

use async_trait::async_trait;

use super::{Execution, Executor, ExecutorError, Job, Origin};

/// An executor that gives out `samples` in order, whatever the input.
#[derive(Clone, Debug)]
pub struct InHand {
    /// Independent executions on one input.
    pub samples: Vec<Execution>,
    /// Whether the samples were made live or replayed.
    pub origin: Origin,
}

#[async_trait]
impl Executor for InHand {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        self.samples.get(job.index).cloned().ok_or_else(|| ExecutorError::new("there are no more samples"))
    }

    fn available(&self, job: Job<'_>) -> Option<usize> {
        Some(self.samples.len().saturating_sub(job.index))
    }

    fn origin(&self) -> Origin {
        self.origin
    }
}
