//! The harness against a real anvil, the real model and the real binary. One test binary, since each links alloy.
#![cfg(test)]

mod challenge;
mod embedding;
mod experiment;
mod pipeline;
mod processes;
mod provision;
mod replay;
mod support;
