//! The paper's three-stage pipeline: a model answers, retrieval ranks the paragraphs, and a tool draws one of them.
//!
//! Each stage shows one kind of nondeterminism: sampling, near ties, and entropy from the outside world.

mod dataset;
mod random_org;
mod retrieval;
mod tool;

pub use dataset::{Paragraph, Question, parse_dataset, sample_dataset, sample_other_model, sample_replay};
pub use random_org::RandomOrg;
pub use retrieval::Retrieval;
pub use tool::{EntropySource, Tool};
