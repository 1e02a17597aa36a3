//! The dimensions of all-MiniLM-L6-v2. The hash of its weights pins them.

pub(super) const VOCABULARY: usize = 30_522;
pub(super) const POSITIONS: usize = 512;
pub(super) const LAYERS: usize = 6;
pub(super) const HIDDEN: usize = 384;
pub(super) const INTERMEDIATE: usize = 1536;
pub(super) const HEADS: usize = 12;
