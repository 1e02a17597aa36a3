//! The harness against a real anvil, the real model and the real binary. One test binary, since each links alloy.
#![cfg(test)]

mod audit;
mod audit_scope;
mod challenge;
mod checkpoints;
mod crash;
mod demands;
mod embedding;
mod experiment;
mod experiment_live;
mod llm_clients;
mod llm_readings;
mod llm_replies;
mod modes;
mod network;
mod pipeline;
mod processes;
mod provision;
mod proxy;
mod proxy_losses;
mod proxy_runs;
mod rebuild;
mod recording;
mod released;
mod replay;
mod requirements;
mod resending;
mod rules;
mod sending;
mod stores;
mod support;
mod sync;
mod tickets;
mod trust;
mod witness;
