//! The forward pass of all-MiniLM-L6-v2 on candle, tuned for a CPU: `make bench-embedding` measures it.

mod kernels;
pub mod shape;

use candle_core::{DType, Device, Module, Result, Tensor};
use candle_nn::{LayerNorm, VarBuilder};
use rayon::prelude::*;

use crate::shape::{HEADS, HIDDEN, INTERMEDIATE, LAYERS, POSITIONS, VOCABULARY};

const HEAD_WIDTH: usize = HIDDEN / HEADS;
const EPSILON: f64 = 1e-12;

/// all-MiniLM-L6-v2, with its weights loaded.
pub struct Bert {
    words: Tensor,
    /// The position embeddings, each with the embedding of token type 0 added in, since no other type is used.
    positions: Tensor,
    norm: LayerNorm,
    layers: Vec<Layer>,
}

struct Layer {
    query_key_value: Linear,
    attention_output: Linear,
    attention_norm: LayerNorm,
    intermediate: Linear,
    output: Linear,
    output_norm: LayerNorm,
}

impl Bert {
    /// Loads the bytes of `model.safetensors`.
    ///
    /// # Errors
    /// If the bytes are not the weights of a model of this [`shape`].
    pub fn new(safetensors: &[u8]) -> Result<Self> {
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
    ///
    /// # Errors
    /// If a window is empty or too long, or has an unknown token.
    pub fn encode(&self, windows: &[Vec<u32>]) -> Result<Vec<Vec<f32>>> {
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
        let norm = |name| candle_nn::layer_norm(HIDDEN, EPSILON, weights.pp(name));
        let attention = ["attention.self.query", "attention.self.key", "attention.self.value"];
        Ok(Self {
            query_key_value: Linear::new(weights, &attention, HIDDEN, HIDDEN)?,
            attention_output: Linear::new(weights, &["attention.output.dense"], HIDDEN, HIDDEN)?,
            attention_norm: norm("attention.output.LayerNorm")?,
            intermediate: Linear::new(weights, &["intermediate.dense"], HIDDEN, INTERMEDIATE)?,
            output: Linear::new(weights, &["output.dense"], INTERMEDIATE, HIDDEN)?,
            output_norm: norm("output.LayerNorm")?,
        })
    }

    fn forward(&self, states: &Tensor) -> Result<Tensor> {
        let length = states.dim(0)?;
        let by_head = self.query_key_value.forward(states)?.reshape((length, 3, HEADS, HEAD_WIDTH))?;
        let by_head = by_head.permute((1, 2, 0, 3))?.contiguous()?;
        let queries = by_head.get(0)?;
        let keys = by_head.get(1)?;
        let values = by_head.get(2)?;
        let attention = queries.matmul(&keys.t()?)?;
        kernels::for_each_row(&attention, |row| kernels::softmax(row, (HEAD_WIDTH as f32).sqrt().recip()))?;
        let attended = attention.matmul(&values)?.transpose(0, 1)?.reshape((length, HIDDEN))?;
        let states = self.attention_norm.forward(&(self.attention_output.forward(&attended)? + states)?)?;

        let intermediate = self.intermediate.forward(&states)?;
        kernels::for_each_row(&intermediate, kernels::gelu)?;
        self.output_norm.forward(&(self.output.forward(&intermediate)? + states)?)
    }
}

struct Linear {
    /// One row for each input, which is the transpose of the file's layout. In the file's layout, every product would
    /// first repack all the weights, which for a sentence costs more than the product itself.
    weights: Tensor,
    bias: Vec<f32>,
}

impl Linear {
    /// Loads the layers `names` side by side, so that one product computes them all.
    fn new(weights: &VarBuilder, names: &[&str], inputs: usize, outputs: usize) -> Result<Self> {
        let joined = |field, shape: &[usize]| {
            Tensor::cat(&names.iter().map(|name| weights.pp(name).get(shape, field)).collect::<Result<Vec<_>>>()?, 0)
        };
        Ok(Self {
            weights: joined("weight", &[outputs, inputs])?.t()?.contiguous()?,
            bias: joined("bias", &[outputs])?.to_vec1()?,
        })
    }

    fn forward(&self, states: &Tensor) -> Result<Tensor> {
        let product = states.matmul(&self.weights)?;
        kernels::for_each_row(&product, |row| kernels::add(row, &self.bias))?;
        Ok(product)
    }
}
