//! The forward pass of all-MiniLM-L6-v2 on candle.

use candle_core::{DType, Device, Module, Result, Tensor};
use candle_nn::{LayerNorm, Linear, VarBuilder, ops::softmax_last_dim};
use rayon::prelude::*;

use super::shape::{HEADS, HIDDEN, INTERMEDIATE, LAYERS, POSITIONS, VOCABULARY};

const HEAD: usize = HIDDEN / HEADS;
const EPSILON: f64 = 1e-12;

pub(super) struct Bert {
    words: Tensor,
    /// Position embeddings, with that of the only token type added in.
    positions: Tensor,
    norm: LayerNorm,
    layers: Vec<Layer>,
}

struct Layer {
    query: Linear,
    key: Linear,
    value: Linear,
    attention_output: Linear,
    attention_norm: LayerNorm,
    intermediate: Linear,
    output: Linear,
    output_norm: LayerNorm,
}

impl Bert {
    pub(super) fn new(safetensors: &[u8]) -> Result<Self> {
        let weights = VarBuilder::from_slice_safetensors(safetensors, DType::F32, &Device::Cpu)?;
        let embeddings = weights.pp("embeddings");
        let table = |name: &str, rows| embeddings.pp(name).get((rows, HIDDEN), "weight");
        let token_type = table("token_type_embeddings", 2)?.get(0)?;
        Ok(Self {
            words: table("word_embeddings", VOCABULARY)?,
            positions: table("position_embeddings", POSITIONS)?.broadcast_add(&token_type)?,
            norm: candle_nn::layer_norm(HIDDEN, EPSILON, embeddings.pp("LayerNorm"))?,
            layers: (0..LAYERS)
                .map(|i| Layer::new(&weights.pp(format!("encoder.layer.{i}"))))
                .collect::<Result<_>>()?,
        })
    }

    /// A unit vector for each window of token ids. No window is padded or affects another's result.
    pub(super) fn encode(&self, windows: &[Vec<u32>]) -> Result<Vec<Vec<f32>>> {
        windows.par_iter().map(|window| self.encode_one(window)).collect()
    }

    fn encode_one(&self, tokens: &[u32]) -> Result<Vec<f32>> {
        let words = self.words.index_select(&Tensor::new(tokens, &Device::Cpu)?, 0)?;
        let embedded = self.norm.forward(&(words + self.positions.narrow(0, 0, tokens.len())?)?)?;
        let mean = self.layers.iter().try_fold(embedded, |states, layer| layer.forward(&states))?.mean(0)?;
        mean.broadcast_div(&mean.sqr()?.sum_all()?.sqrt()?)?.to_vec1()
    }
}

impl Layer {
    fn new(weights: &VarBuilder) -> Result<Self> {
        let linear = |name, inputs, outputs| candle_nn::linear(inputs, outputs, weights.pp(name));
        let norm = |name| candle_nn::layer_norm(HIDDEN, EPSILON, weights.pp(name));
        Ok(Self {
            query: linear("attention.self.query", HIDDEN, HIDDEN)?,
            key: linear("attention.self.key", HIDDEN, HIDDEN)?,
            value: linear("attention.self.value", HIDDEN, HIDDEN)?,
            attention_output: linear("attention.output.dense", HIDDEN, HIDDEN)?,
            attention_norm: norm("attention.output.LayerNorm")?,
            intermediate: linear("intermediate.dense", HIDDEN, INTERMEDIATE)?,
            output: linear("output.dense", INTERMEDIATE, HIDDEN)?,
            output_norm: norm("output.LayerNorm")?,
        })
    }

    fn forward(&self, states: &Tensor) -> Result<Tensor> {
        let length = states.dim(0)?;
        let by_head =
            |layer: &Linear| layer.forward(states)?.reshape((length, HEADS, HEAD))?.transpose(0, 1)?.contiguous();
        let scores = (by_head(&self.query)?.matmul(&by_head(&self.key)?.t()?)? / (HEAD as f64).sqrt())?;
        let attended = softmax_last_dim(&scores)?.matmul(&by_head(&self.value)?)?;
        let attended = self.attention_output.forward(&attended.transpose(0, 1)?.reshape((length, HIDDEN))?)?;
        let states = self.attention_norm.forward(&(attended + states)?)?;
        let fed = self.output.forward(&self.intermediate.forward(&states)?.gelu_erf()?)?;
        self.output_norm.forward(&(fed + states)?)
    }
}
