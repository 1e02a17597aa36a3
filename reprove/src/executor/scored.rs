//! What a model's server says of a claimed answer, token by token.

use reprove_protocol::likelihood::{Sampler, Step};

/// The result of [`Executor::score`](super::Executor::score).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Scored {
    /// Each token of the answer, as bytes and with the model's choices at that point. A token has no choices if it is
    /// not clear that the model would have spelt the text that way.
    pub tokens: Vec<(Vec<u8>, Option<Step>)>,
    /// The recorder's sampler, as far as the request and the challenger state it.
    pub stated: Sampler,
    /// The settings that the challenger's own server uses where a request states none, as far as it tells.
    pub own_defaults: Sampler,
    /// How many times the server ran the model.
    pub calls: usize,
}
