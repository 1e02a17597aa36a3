//! Cosine distance between embedded texts.

use alloy_primitives::b256;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Digest, Millionths};

/// An embedding model, pinned by the hashes of its files.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EmbeddingModel {
    /// The model's name, for people to read.
    pub model: String,
    /// The digest of `model.safetensors`.
    pub weights_sha256: Digest,
    /// The digest of `tokenizer.json`.
    pub tokenizer_sha256: Digest,
    /// How many tokens the model reads at once, the two special tokens included.
    pub window_tokens: u32,
}

impl EmbeddingModel {
    /// The paper's model, with the window that sentence-transformers gives it.
    pub fn minilm() -> Self {
        Self {
            model: "all-MiniLM-L6-v2".to_owned(),
            weights_sha256: Digest(b256!("53aa51172d142c89d9012cce15ae4d6cc0ca6895895114379cacb4fab128d9db")),
            tokenizer_sha256: Digest(b256!("be50c3628f2bf5bb5e3a7f17b1f74611b2561a3a27eeab05e5aa30f411572037")),
            window_tokens: 256,
        }
    }
}

/// The distance between two texts, each given as the unit vectors of its windows.
///
/// Each window of either text is matched with the nearest window of the other, and the worst match gives the distance.
/// For texts of one window this is the paper's 1 − cos. In a longer text, a forged tail cannot hide past the model's
/// window.
pub fn cosine(a: &[Vec<f32>], b: &[Vec<f32>]) -> Millionths {
    Millionths::distance(worst_match(a, b).max(worst_match(b, a)))
}

fn worst_match(windows: &[Vec<f32>], others: &[Vec<f32>]) -> f64 {
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(x, y)| f64::from(*x) * f64::from(*y)).sum::<f64>();
    let best_match = |window: &Vec<f32>| others.iter().map(|other| 1.0 - dot(window, other)).fold(2.0, f64::min);
    windows.iter().map(best_match).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_window_gives_one_minus_the_cosine() {
        assert_eq!(cosine(&[vec![1.0, 0.0]], &[vec![0.6, 0.8]]), Millionths(400_000));
        assert_eq!(cosine(&[vec![1.0, 0.0]], &[vec![-1.0, 0.0]]), Millionths::MAX_DISTANCE);
    }

    #[test]
    fn an_unmatched_window_in_either_text_decides() {
        let head = [vec![1.0, 0.0]];
        let with_tail = [vec![1.0, 0.0], vec![0.0, 1.0]];
        assert_eq!(cosine(&head, &with_tail), Millionths::ONE);
        assert_eq!(cosine(&with_tail, &head), Millionths::ONE);
    }
}
