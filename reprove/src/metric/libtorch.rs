//! The forward pass of all-MiniLM-L6-v2 on rust-bert and libtorch.

use std::{
    error::Error,
    io::Write,
    sync::{Mutex, PoisonError},
};

use rust_bert::{
    bert::{BertConfig, BertEmbeddings, BertModel},
    pipelines::sentence_embeddings::layers::{Pooling, PoolingConfig},
};
use tch::{Device, Tensor, nn::VarStore};

use reprove_minilm::shape::{HEADS, HIDDEN, INTERMEDIATE, LAYERS, POSITIONS, VOCABULARY};

const BATCH: usize = 32;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// The embedding model, as rust-bert runs it.
///
/// rust-bert's own sentence pipeline brings another tokenizer and truncates. Only its model and pooling are used here,
/// so that both engines read the windows of the tokenizer that a policy pins.
pub(super) struct RustBert(Mutex<BertModel<BertEmbeddings>>);

impl RustBert {
    pub(super) fn new(safetensors: &[u8]) -> Result<Self> {
        let config = BertConfig {
            vocab_size: VOCABULARY as i64,
            max_position_embeddings: POSITIONS as i64,
            num_hidden_layers: LAYERS as i64,
            hidden_size: HIDDEN as i64,
            intermediate_size: INTERMEDIATE as i64,
            num_attention_heads: HEADS as i64,
            ..BertConfig::default()
        };
        let mut weights = VarStore::new(Device::Cpu);
        let model = BertModel::new_with_optional_pooler(weights.root(), &config, false);
        // tch reads safetensors only from a file whose name ends in `.safetensors`.
        let mut file = tempfile::Builder::new().suffix(".safetensors").tempfile()?;
        file.write_all(safetensors)?;
        weights.load(file.path())?;
        Ok(Self(Mutex::new(model)))
    }

    /// A unit vector for each window. Windows of like length share a batch, so that little is padding.
    pub(super) fn encode(&self, windows: &[Vec<u32>]) -> Result<Vec<Vec<f32>>> {
        let mut order: Vec<usize> = (0..windows.len()).collect();
        order.sort_by_key(|index| windows[*index].len());
        let mut vectors = vec![Vec::new(); windows.len()];
        for batch in order.chunks(BATCH) {
            let encoded =
                tch::no_grad(|| self.encode_batch(&batch.iter().map(|i| &windows[*i][..]).collect::<Vec<_>>()))?;
            for (index, vector) in batch.iter().zip(encoded) {
                vectors[*index] = vector;
            }
        }
        Ok(vectors)
    }

    fn encode_batch(&self, windows: &[&[u32]]) -> Result<Vec<Vec<f32>>> {
        let width = windows.iter().map(|window| window.len()).max().unwrap_or_default();
        let padded = |cell: fn(&u32) -> i64| {
            let rows = windows.iter().flat_map(|window| (0..width).map(|i| window.get(i).map_or(0, cell)));
            Tensor::from_slice(&rows.collect::<Vec<_>>()).view([-1, width as i64])
        };
        let tokens = padded(|token| i64::from(*token));
        let mask = padded(|_| 1);
        let model = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let states = model.forward_t(Some(&tokens), Some(&mask), None, None, None, None, None, false)?.hidden_state;
        let pooling = Pooling::new(PoolingConfig {
            word_embedding_dimension: HIDDEN as i64,
            pooling_mode_cls_token: false,
            pooling_mode_max_tokens: false,
            pooling_mode_mean_tokens: true,
            pooling_mode_mean_sqrt_len_tokens: false,
        });
        let means = pooling.forward(states, &mask);
        Ok(Vec::try_from(&means / means.norm_scalaropt_dim(2, [1], true))?)
    }
}
