//! Stage 2: ranks paragraphs by their embeddings' similarity to a query.

use async_trait::async_trait;
use serde::Deserialize;
use serde_json::json;

use super::{Paragraph, Question};
use reprove::{
    executor::{Execution, Executor, ExecutorError, Job},
    metric::Meter,
};

/// The retrieval stage. Its output is the whole ranking, as the `ranking` metric reads it.
pub struct Retrieval {
    /// Supplies the embedding model.
    pub meter: Meter,
}

#[derive(Deserialize)]
struct Input {
    query: String,
    paragraphs: Vec<Paragraph>,
}

impl Retrieval {
    /// The stage's input: the question with stage 1's answer as the query, and the question's paragraphs.
    pub fn input(question: &Question, answer: &[u8]) -> Vec<u8> {
        let query = format!("{} {}", question.text, String::from_utf8_lossy(answer));
        json!({"query": query, "paragraphs": question.paragraphs}).to_string().into_bytes()
    }
}

#[async_trait]
impl Executor for Retrieval {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        let Input { query, paragraphs } = serde_json::from_slice(job.input)
            .map_err(|error| ExecutorError::new(format!("not an input of the retrieval stage: {error}")))?;
        let passages = paragraphs.iter().map(|paragraph| format!("{}. {}", paragraph.title, paragraph.text));
        let mut embeddings = self.meter.embed(passages.chain([query]).collect()).await.map_err(ExecutorError::new)?;
        let query = embeddings.pop().unwrap_or_default();

        // A long paragraph is as relevant as its best window.
        let query_window = query.first().map_or(&[][..], Vec::as_slice);
        let similarity = |window: &Vec<f32>| query_window.iter().zip(window).map(|(a, b)| a * b).sum::<f32>();
        let scores = embeddings.iter().map(|windows| windows.iter().map(similarity).fold(-1.0, f32::max));
        let mut ranked: Vec<(usize, f32)> = scores.enumerate().collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        let items = ranked.into_iter().map(|(position, score)| json!({"id": position, "score": score}));
        Ok(Execution::of(serde_json::Value::from_iter(items).to_string()))
    }
}
