//! The model's dimensions, which are fixed because a policy pins the hash of the weights.

/// The number of tokens that the model knows.
pub const VOCABULARY: usize = 30_522;
/// The longest input, in tokens, that the model has position embeddings for.
pub const POSITIONS: usize = 512;
/// The number of encoder layers.
pub const LAYERS: usize = 6;
/// The width of a token's state, and of the result.
pub const HIDDEN: usize = 384;
/// The width inside a feed-forward block.
pub const INTERMEDIATE: usize = 1536;
/// The number of attention heads in a layer.
pub const HEADS: usize = 12;
