//! A witness's background loops: submitting evidence, comparing with the chain, and comparing with each peer. Each loop
//! runs on its own, so that a slow peer or store holds up no other.

use std::{
    collections::{BTreeSet, HashMap},
    convert::Infallible,
};

use futures::future::join_all;
use reprove_protocol::Address;

use super::{Client, RoundError, Witness, anchored, evidence::Submitter, peers};

pub(super) async fn forever(witness: &Witness) -> Infallible {
    let with_peers = join_all(witness.options.peers.iter().map(|peer| with_peer(witness, peer)));
    tokio::join!(submit(witness), with_chain(witness), with_peers).0
}

async fn submit(witness: &Witness) -> Infallible {
    let mut submitter = Submitter::default();
    let mut warnings = Warnings::default();
    loop {
        let outcome = submitter.submit_all(witness, &mut warnings.errors).await;
        warnings.end_round(outcome);
        let _ = tokio::time::timeout(witness.options.compare_every, witness.found_fork.notified()).await;
    }
}

async fn with_chain(witness: &Witness) -> Infallible {
    let mut memory = HashMap::new();
    let mut warnings = Warnings::default();
    loop {
        let outcome = anchored::compare(witness, &mut memory, &mut warnings.errors).await;
        warnings.end_round(outcome);
        tokio::time::sleep(witness.options.compare_every).await;
    }
}

async fn with_peer(witness: &Witness, peer: &Client) -> Infallible {
    let mut after = Address::ZERO;
    let mut warnings = Warnings::default();
    loop {
        warnings.end_round(peers::compare(witness, peer, &mut after).await);
        tokio::time::sleep(witness.options.compare_every).await;
    }
}

/// Warns of each error once, however many rounds in a row it lasts.
#[derive(Default)]
struct Warnings {
    /// The errors of the current round.
    errors: Vec<RoundError>,
    /// The messages of the previous round.
    reported: BTreeSet<String>,
}

impl Warnings {
    fn end_round(&mut self, outcome: Result<(), RoundError>) {
        self.errors.extend(outcome.err());
        let messages: BTreeSet<String> = self.errors.drain(..).map(|error| error.to_string()).collect();
        for message in messages.difference(&self.reported) {
            tracing::warn!("{message}");
        }
        self.reported = messages;
    }
}
