//! The text of `ticket`, `dispute` and `witness`.

use reprove::{
    protocol::Domain,
    results::{DemandResult, DisputesResult, ForkResult, Sent, TicketResult, WitnessResult},
};
use reprove_host::clock::utc;

use super::{Printable, fields::Fields, preview};

impl Printable for TicketResult {
    fn text(&self) -> String {
        let terms = &self.terms;
        let window = preview::interval(terms.response_window_seconds.into());
        let retention = preview::interval(terms.retention_seconds.into());
        let demands =
            if terms.artifact_demands { "for the commitment or any artifact" } else { "for the commitment only" };
        let mut text = Fields::default();
        text.add(if self.is_accepted { "accepted" } else { "issued" }, self.id);
        text.add("stage", format!("{}, attempt {}", preview::position(&self.workflow, terms.stage), terms.attempt));
        text.add("dispatcher", terms.dispatcher).add("recorder", terms.recorder);
        text.add("for", Domain { chain_id: self.chain_id, registry: terms.registry });
        if self.is_sealed {
            text.add(
                "sealed",
                "yes: the digests are those of ciphertext, and this file opens the stage, so keep it private",
            );
        }
        text.add("input", format!("SHA-256 {}", terms.input_digest.hex()));
        text.add("policy", format!("SHA-256 {}", terms.policy_digest.hex()));
        text.add("seed", format!("{}, if the policy is seeded and the input names no seed", self.seed));
        text.add("deadline", format!("{}; response window {window}; retention {retention}", utc(terms.deadline)));
        text.add("demands", demands);
        text.finish()
    }
}

impl Printable for DemandResult {
    fn text(&self) -> String {
        let mut text = Fields::default();
        text.add_demand(&self.demand).add("sent", transaction(self.sent));
        text.finish()
    }
}

impl Printable for ForkResult {
    fn text(&self) -> String {
        let mut text = Fields::default();
        text.add("recorder", self.recorder).add_mark(self.marked_at).add("sent", transaction(self.sent));
        text.finish()
    }
}

pub(super) fn transaction(sent: Sent) -> String {
    format!("transaction {}, {} gas", sent.tx_hash, sent.gas_used)
}

impl Printable for DisputesResult {
    fn text(&self) -> String {
        let mark = if self.marked_at.is_some() { "marked" } else { "not marked" };
        let mut text = Fields::default();
        text.add("recorder", format!("{}: {mark}; demands made of it: {}", self.recorder, self.demands.len()));
        text.add_mark(self.marked_at);
        for demand in &self.demands {
            text.add_demand(demand);
        }
        text.finish()
    }
}

impl Printable for WitnessResult {
    fn text(&self) -> String {
        format!("Witness {} is listening on {}", self.witness, self.url)
    }
}
