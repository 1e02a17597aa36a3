//! What a witness does by itself, again and again. Each job has its own rounds, so that no slow peer or store can hold
//! up another, or the evidence.

use std::{
    collections::{BTreeSet, HashMap},
    convert::Infallible,
};

use futures::future::join_all;
use reprove_protocol::Address;

use super::{Client, Trouble, Witness, anchored, evidence::Submitter, peers};

pub(super) async fn forever(witness: &Witness) -> Infallible {
    let with_peers = join_all(witness.options.peers.iter().map(|peer| with_peer(witness, peer)));
    tokio::join!(submit(witness), with_chain(witness), with_peers).0
}

async fn submit(witness: &Witness) -> Infallible {
    let (mut submitter, mut log) = (Submitter::default(), Log::default());
    loop {
        let outcome = submitter.submit_all(witness, &mut log.troubles).await;
        log.end_round(outcome);
        let _ = tokio::time::timeout(witness.options.compare_every, witness.found_fork.notified()).await;
    }
}

async fn with_chain(witness: &Witness) -> Infallible {
    let (mut memory, mut log) = (HashMap::new(), Log::default());
    loop {
        let outcome = anchored::compare(witness, &mut memory, &mut log.troubles).await;
        log.end_round(outcome);
        tokio::time::sleep(witness.options.compare_every).await;
    }
}

async fn with_peer(witness: &Witness, peer: &Client) -> Infallible {
    let (mut after, mut log) = (Address::ZERO, Log::default());
    loop {
        log.end_round(peers::compare(witness, peer, &mut after).await);
        tokio::time::sleep(witness.options.compare_every).await;
    }
}

/// Warns of a trouble once for as long as it lasts.
#[derive(Default)]
struct Log {
    troubles: Vec<Trouble>,
    reported: BTreeSet<String>,
}

impl Log {
    fn end_round(&mut self, outcome: Result<(), Trouble>) {
        let troubles: BTreeSet<String> =
            self.troubles.drain(..).chain(outcome.err()).map(|trouble| trouble.to_string()).collect();
        troubles.difference(&self.reported).for_each(|trouble| tracing::warn!("{trouble}"));
        self.reported = troubles;
    }
}
