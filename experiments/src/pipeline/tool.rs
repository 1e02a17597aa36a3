//! Stage 3: draws a random number, and picks one of the best-ranked paragraphs by it.

use std::ops::RangeInclusive;

use async_trait::async_trait;
use reprove::protocol::Entropy;
use serde_json::{Value, json};

use super::RandomOrg;
use reprove::executor::{Execution, Executor, ExecutorError, Job};

const DRAWS: RangeInclusive<usize> = 1..=100;
const SHORTLIST: usize = 3;

/// Where the tool's number comes from.
#[derive(Debug)]
#[non_exhaustive]
pub enum EntropySource {
    /// The operating system.
    System,
    /// random.org, as in the paper.
    RandomOrg(RandomOrg),
}

impl EntropySource {
    /// The source's name in a stage's context: `os` or `random.org`.
    pub fn name(&self) -> &'static str {
        if matches!(self, Self::System) { "os" } else { "random.org" }
    }
}

/// The tool stage. Its input is a ranking.
///
/// A re-execution is given the committed number and draws none. So a challenge can show that the output follows from
/// the number, but never that the number was really drawn.
#[derive(Debug)]
pub struct Tool {
    /// Where an original execution gets its number.
    pub source: EntropySource,
}

impl Tool {
    async fn draw(&self) -> Result<Entropy, ExecutorError> {
        let value = match &self.source {
            EntropySource::System => rand::random_range(DRAWS).to_string(),
            EntropySource::RandomOrg(service) => service.draw().await?,
        };
        Ok(Entropy { source: self.source.name().to_owned(), value })
    }
}

#[async_trait]
impl Executor for Tool {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        let ranking: Vec<Value> = serde_json::from_slice(job.input)
            .map_err(|error| ExecutorError::new(format!("not an input of the tool stage: {error}")))?;
        let entropy = match job.committed {
            Some(context) => context.entropy.clone().ok_or_else(|| ExecutorError::new("the context has no entropy"))?,
            None => self.draw().await?,
        };
        let draw = entropy.value.parse().ok().filter(|draw| DRAWS.contains(draw));
        let draw = draw.ok_or_else(|| ExecutorError::new("the entropy is not a whole number from 1 to 100"))?;
        let picked = ranking.get(draw % ranking.len().clamp(1, SHORTLIST)).map(|item| &item["id"]);
        let output = json!({"draw": draw, "paragraph": picked}).to_string();
        Ok(Execution { entropy: Some(entropy), ..Execution::of(output) })
    }
}
