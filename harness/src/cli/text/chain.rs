//! Lines about the chain that several results share: blocks, marks, demands and uniqueness.

use reprove::{
    challenge::Uniqueness,
    ledger::{Subject, Viewpoint},
    results::DemandDetails,
};
use reprove_host::clock::utc;

use super::fields::Fields;

pub(super) fn uniqueness(uniqueness: Uniqueness, is_sealed: bool) -> &'static str {
    match uniqueness {
        Uniqueness::Contract => {
            "enforced by the contract, which takes no second claim for this stage and input in one run"
        }
        Uniqueness::Audit if is_sealed => {
            "left to audit: it is sealed, so only a reader's `reprove audit` can rule out a second claim"
        }
        Uniqueness::Audit => {
            "left to audit: it is in a checkpoint, so only `reprove audit` can rule out a second claim"
        }
    }
}

/// Whether a block is final, in words.
pub(in crate::cli) fn finality(is_final: Option<bool>) -> &'static str {
    match is_final {
        Some(true) => "final",
        Some(false) => "not final yet",
        None => "not known to be final",
    }
}

/// The block at which the chain was read, in words.
pub(in crate::cli) fn block(block: &Viewpoint) -> String {
    format!("block {} of {}, {}", block.number, utc(block.timestamp), finality(block.is_final))
}

/// A recorder's mark, in words.
pub(in crate::cli) fn mark(time: u64) -> String {
    format!("the recorder was proven at {} to have signed two branches", utc(time))
}

impl Fields {
    /// Adds when a commitment was anchored.
    pub(super) fn add_anchor(&mut self, time: u64, is_final: Option<bool>) -> &mut Self {
        self.add("anchored", format!("{}, in a block that is {}", utc(time), finality(is_final)))
    }

    /// Adds the block at which the chain was read.
    pub(super) fn add_block(&mut self, viewpoint: &Viewpoint) -> &mut Self {
        self.add("read at", block(viewpoint))
    }

    /// Adds the recorder's mark, if the recorder has one.
    pub(super) fn add_mark(&mut self, marked_at: Option<u64>) -> &mut Self {
        self.add_each("marked", marked_at.map(mark))
    }

    pub(super) fn add_demand(&mut self, demand: &DemandDetails) -> &mut Self {
        let when = match demand.answered_at {
            Some(time) => format!("answered {}", utc(time)),
            None => format!("due {}", utc(demand.due)),
        };
        let answer = match (demand.subject, demand.commitment_id) {
            (Subject::Commitment(_), Some(id)) => format!(" with {id}"),
            _ => String::new(),
        };
        self.add(demand.state, format!("demand {} by {}", demand.id, demand.dispatcher));
        self.add("", format!("for {}; {when}{answer}", demand.subject))
    }
}
