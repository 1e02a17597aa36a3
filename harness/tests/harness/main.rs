//! The harness against a real anvil, the real model and the real binary. One test binary, since each links alloy.
#![cfg(test)]

mod challenge;
mod embedding;
mod experiment;
mod experiment_live;
mod llm_clients;
mod llm_replies;
mod pipeline;
mod processes;
mod provision;
mod replay;
mod support;
