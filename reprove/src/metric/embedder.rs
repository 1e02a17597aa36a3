//! Embeds texts: splits each into windows of tokens, and turns each window into a unit vector.

use std::{collections::BTreeMap, fmt, str::FromStr, sync::Arc};

use rayon::prelude::*;
use reprove_minilm::Bert;
use reprove_protocol::metric::EmbeddingModel;
use tokenizers::Tokenizer;
use tokio::sync::OnceCell;

use super::{Embedding, Meter, MetricError, check_length};
use crate::provision::{self, ModelFiles};

/// The id of BERT's token that opens a window.
const CLS: u32 = 101;
/// The id of BERT's token that closes a window.
const SEP: u32 = 102;

/// The library that runs the embedding model. The engines agree to about 1e-7, so a policy pins the weights and no
/// engine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// Pure Rust, with nothing to install.
    #[default]
    Candle,
    /// rust-bert on libtorch, which must be installed.
    #[cfg(feature = "rust-bert")]
    RustBert,
}

impl Engine {
    /// The engines in this build.
    pub const ALL: &[Self] = &[
        Self::Candle,
        #[cfg(feature = "rust-bert")]
        Self::RustBert,
    ];
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Candle { "candle" } else { "rust-bert" })
    }
}

impl FromStr for Engine {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let known = Self::ALL.iter().copied().find(|engine| engine.to_string() == name);
        known.ok_or("expected candle, or rust-bert in a build with the cargo feature of that name")
    }
}

/// An [`Embedder`] that is loaded on first use.
#[derive(Clone, Default)]
pub(super) struct LazyModel {
    engine: Engine,
    embedder: Arc<OnceCell<Arc<Embedder>>>,
}

impl Meter {
    /// A meter that embeds with `engine`.
    pub fn new(engine: Engine) -> Self {
        Self { model: LazyModel { engine, embedder: Arc::default() } }
    }

    /// The embedding model, which is fetched if need be.
    ///
    /// # Errors
    /// If the model cannot be fetched or loaded.
    pub async fn embedder(&self) -> Result<Arc<Embedder>, MetricError> {
        let load = || async { Embedder::new(&provision::model().await?, self.model.engine).map(Arc::new) };
        self.model.embedder.get_or_try_init(load).await.cloned()
    }

    /// Embeds `texts` off the async threads.
    ///
    /// # Errors
    /// If the model cannot be had or fails.
    pub async fn embed(&self, texts: Vec<String>) -> Result<Vec<Embedding>, MetricError> {
        let embedder = self.embedder().await?;
        tokio::task::spawn_blocking(move || embedder.embed(&texts)).await.map_err(MetricError::model)?
    }

    /// Embeds each distinct text among `outputs` once. A lone text has nothing to be compared with, and is not embedded.
    pub(super) async fn embed_distinct<'a>(
        &self,
        outputs: &[&'a [u8]],
    ) -> Result<BTreeMap<&'a [u8], Embedding>, MetricError> {
        outputs.iter().try_for_each(|output| check_length(output))?;
        let mut texts: Vec<&str> = outputs.iter().filter_map(|output| str::from_utf8(output).ok()).collect();
        texts.sort_unstable();
        texts.dedup();
        if texts.len() < 2 {
            return Ok(BTreeMap::new());
        }
        let vectors = self.embed(texts.iter().map(|text| (*text).to_owned()).collect()).await?;
        Ok(texts.into_iter().map(str::as_bytes).zip(vectors).collect())
    }
}

impl MetricError {
    fn model(error: impl ToString) -> Self {
        Self::Model(error.to_string())
    }
}

/// all-MiniLM-L6-v2 as sentence-transformers runs it: 256 tokens, mean pooling, L2 norm.
pub struct Embedder {
    tokenizer: Tokenizer,
    model: Model,
}

enum Model {
    Candle(Bert),
    #[cfg(feature = "rust-bert")]
    RustBert(Box<super::libtorch::RustBert>),
}

impl Embedder {
    /// Loads the model.
    ///
    /// # Errors
    /// If the files are not the model's.
    pub fn new(files: &ModelFiles, engine: Engine) -> Result<Self, MetricError> {
        let mut tokenizer = Tokenizer::from_bytes(&files.tokenizer).map_err(MetricError::model)?;
        // The tokenizer's file asks for padding and a cut at 128 tokens. sentence-transformers overrides both too.
        tokenizer.with_padding(None).with_truncation(None).map_err(MetricError::model)?;
        let model = match engine {
            Engine::Candle => Model::Candle(Bert::new(&files.weights).map_err(MetricError::model)?),
            #[cfg(feature = "rust-bert")]
            Engine::RustBert => {
                Model::RustBert(Box::new(super::libtorch::RustBert::new(&files.weights).map_err(MetricError::model)?))
            }
        };
        Ok(Self { tokenizer, model })
    }

    /// The token ids of each of a text's windows.
    ///
    /// # Errors
    /// If the tokenizer fails.
    pub fn windows(&self, text: &str) -> Result<Vec<Vec<u32>>, MetricError> {
        let tokens = self.tokenizer.encode_fast(text, false).map_err(MetricError::model)?;
        // `CLS` and `SEP` take two of a window's places.
        let width = EmbeddingModel::minilm().window_tokens as usize - 2;
        Ok(split(tokens.get_ids(), width).map(|window| [&[CLS], window, &[SEP]].concat()).collect())
    }

    /// Embeds each text.
    ///
    /// # Errors
    /// If the tokenizer or the model fails.
    pub fn embed(&self, texts: &[String]) -> Result<Vec<Embedding>, MetricError> {
        let windows: Vec<_> = texts.par_iter().map(|text| self.windows(text)).collect::<Result<_, _>>()?;
        let vectors = match &self.model {
            Model::Candle(model) => model.encode(&windows.concat()).map_err(MetricError::model),
            #[cfg(feature = "rust-bert")]
            Model::RustBert(model) => model.encode(&windows.concat()).map_err(MetricError::model),
        };
        let mut vectors = vectors?.into_iter();
        Ok(windows.iter().map(|of_one_text| vectors.by_ref().take(of_one_text.len()).collect()).collect())
    }
}

/// Splits `tokens` into windows of `width`. The last window ends where the text ends and may overlap the one before,
/// because a stub of a few tokens would match nothing and make an honest text look forged.
fn split(tokens: &[u32], width: usize) -> impl Iterator<Item = &[u32]> {
    (1..=tokens.len().div_ceil(width).max(1)).map(move |count| {
        let end = tokens.len().min(count * width);
        &tokens[end.saturating_sub(width)..end]
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_are_full_and_cover_every_token() {
        let windows = |length| split(&(0..length).collect::<Vec<_>>(), 3).map(<[u32]>::to_vec).collect::<Vec<_>>();
        assert_eq!(windows(0), [[0; 0]]);
        assert_eq!(windows(3), [[0, 1, 2]]);
        assert_eq!(windows(7), [[0, 1, 2], [3, 4, 5], [4, 5, 6]]);
    }
}
