//! Measures outputs under a policy's metric, with the embedding model if the metric needs one.

#[cfg(feature = "embedding")]
mod embedder;
#[cfg(feature = "rust-bert")]
mod libtorch;

use std::collections::BTreeMap;

#[cfg(feature = "embedding")]
pub use embedder::{Embedder, Engine};
use reprove_protocol::{
    Metric, Millionths,
    metric::{self, EmbeddingModel},
    rule::Distances,
};

use crate::provision::ProvisionError;

/// The longest output that is embedded or read for facts. The limit bounds the work that a recorder can cause.
pub(crate) const MAX_TEXT_BYTES: usize = 1 << 20;

/// A text's unit vectors, one for each window of tokens. There is always at least one.
pub type Embedding = Vec<Vec<f32>>;

/// Why outputs could not be measured. An error is never a verdict on the outputs.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum MetricError {
    #[error("the policy pins a metric that this program does not have: {0:?}")]
    Unsupported(Box<Metric>),
    #[error("an output is longer than the {} MiB that this metric reads", MAX_TEXT_BYTES >> 20)]
    TooLong,
    #[error("the embedding model failed: {0}")]
    Model(String),
    #[error("the policy compares embeddings, and this program was built without the cargo feature `embedding`")]
    NoEmbedding,
    #[error(transparent)]
    Provision(#[from] ProvisionError),
}

/// The start of `bytes`, as far as it is UTF-8 and up to `most` bytes.
pub(crate) fn leading_text(bytes: &[u8], most: usize) -> &[u8] {
    bytes[..bytes.len().min(most)].utf8_chunks().next().map_or(&[], |chunk| chunk.valid().as_bytes())
}

pub(crate) fn check_length(output: &[u8]) -> Result<(), MetricError> {
    if output.len() > MAX_TEXT_BYTES { Err(MetricError::TooLong) } else { Ok(()) }
}

/// Measures distances. The embedding model is loaded on first use, and clones of a meter share it.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Meter {
    #[cfg(feature = "embedding")]
    model: embedder::LazyModel,
}

impl Meter {
    /// Gets `outputs` ready to be compared with each other. Each distinct text is embedded once.
    ///
    /// # Errors
    /// If the metric pins another model than this program has, or the model cannot be had.
    pub async fn prepare<'a>(&self, metric: &'a Metric, outputs: &[&'a [u8]]) -> Result<Ruler<'a>, MetricError> {
        let embeddings = match metric {
            Metric::Exact | Metric::Numeric | Metric::Ranking => BTreeMap::new(),
            Metric::Facts { version: 1 | 2 } => {
                outputs.iter().try_for_each(|output| check_length(output))?;
                BTreeMap::new()
            }
            #[cfg(feature = "embedding")]
            Metric::Cosine(model) if *model == EmbeddingModel::minilm() => self.embed_distinct(outputs).await?,
            #[cfg(not(feature = "embedding"))]
            Metric::Cosine(model) if *model == EmbeddingModel::minilm() => return Err(MetricError::NoEmbedding),
            other => return Err(MetricError::Unsupported(Box::new(other.clone()))),
        };
        Ok(Ruler { metric, embeddings })
    }

    /// Every distance among a claim and its re-executions.
    ///
    /// # Errors
    /// As [`Self::prepare`].
    pub async fn distances(&self, metric: &Metric, claim: &[u8], samples: &[&[u8]]) -> Result<Distances, MetricError> {
        Ok(self.prepare(metric, &[&[claim], samples].concat()).await?.distances(claim, samples))
    }
}

/// A metric that [`Meter::prepare`] has made ready for one set of outputs.
pub struct Ruler<'a> {
    metric: &'a Metric,
    embeddings: BTreeMap<&'a [u8], Embedding>,
}

impl Ruler<'_> {
    /// The distance between two prepared outputs. Under cosine, bytes that are not text are at the maximum distance.
    pub fn distance(&self, a: &[u8], b: &[u8]) -> Millionths {
        let cosine = || Some(metric::cosine(self.embeddings.get(a)?, self.embeddings.get(b)?));
        self.metric.distance(a, b).or_else(cosine).unwrap_or(Millionths::MAX_DISTANCE)
    }

    /// Every distance among `claim` and `samples`, which must all be among the prepared outputs.
    pub fn distances(&self, claim: &[u8], samples: &[&[u8]]) -> Distances {
        Distances::measure(&claim, samples, |a, b| self.distance(a, b))
    }
}
