//! The model's dimensions. The hash of its weights pins them.

/// The tokens that it knows.
pub const VOCABULARY: usize = 30_522;
/// The longest input that it has position embeddings for.
pub const POSITIONS: usize = 512;
/// Its encoder layers.
pub const LAYERS: usize = 6;
/// The width of a token's state, and of the result.
pub const HIDDEN: usize = 384;
/// The width inside a feed-forward block.
pub const INTERMEDIATE: usize = 1536;
/// Its attention heads.
pub const HEADS: usize = 12;
