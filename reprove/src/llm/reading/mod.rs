//! Reads a model's reply as its client does, whichever API gave it and whether or not it was streamed.
//!
//! Everything in an answer is compared, so that a new kind of item counts by default. The exceptions are ids, usage and
//! reasoning. Whatever else is passed over is named in [`Reading::uncompared`]. A body from which two clients could
//! take two different answers is refused, since a recorder could show one to its customer and one to a challenger.
//!
//! [`parse`] is the entry point. It feeds the body to the API's [`assembler`], which fills in a [`Reading`].

mod answer;
mod anthropic;
mod assembler;
mod by_api;
mod chat;
mod chat_message;
mod contents;
mod embeddings;
mod failure;
mod gemini;
mod parse;
mod responses;
mod responses_items;
mod responses_stream;
pub(super) mod sse;
mod stream;

pub(super) use answer::Answer;
pub(crate) use contents::{PlainAnswer, Reading};
pub(crate) use parse::is_document;
pub(crate) use stream::StreamProgress;
