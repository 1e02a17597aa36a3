//! A recorded request to a model's API.

mod body;
mod credentials;
mod fields;
mod history;
mod outside;
mod resend;
mod sampler;

pub(crate) use body::Request;
pub(crate) use credentials::{reply_without_credentials, request_without_credentials};
pub(crate) use history::{Conversation, Quotable, Quote};
pub(super) use resend::{ANTHROPIC_VERSION, Resend, with_seed_and_cache};
pub(crate) use resend::{behaviour_headers, with_seed};
pub(super) use sampler::NEUTRAL;
