//! What a receipt proves, and whom that trusts.

use std::collections::BTreeSet;

use reprove::{
    receipt::{Enclave, Kind, Provenance},
    results::{AuditedReceipts, NotaryResult},
};
use reprove_host::clock::utc;

use super::{
    Printable,
    fields::Fields,
    preview::{count, quoted},
};

/// Lines of a verdict, each with its label.
pub(in crate::cli) type Lines = Vec<(&'static str, String)>;

impl Printable for NotaryResult {
    fn text(&self) -> String {
        format!("notary {} of {} listening on {}", self.notary, self.upstream, self.url)
    }
}

impl Fields {
    pub(super) fn add_lines(&mut self, lines: Lines) -> &mut Self {
        for (label, line) in lines {
            self.add(label, line);
        }
        self
    }
}

pub(in crate::cli) fn of_one(receipt: &Provenance) -> Lines {
    let Provenance { signer, origin, path, model, signed_at, enclave, .. } = receipt;
    let time = signed_at.map(|time| format!(" at {}", utc(time))).unwrap_or_default();
    let mut lines = if receipt.kind == Kind::Notary {
        let upstream =
            quoted(format!("{}{}", origin.as_deref().unwrap_or_default(), path.as_deref().unwrap_or_default()));
        let only = if receipt.is_the_only_reply { ", and no other reply under the ticket" } else { "" };
        vec![
            ("proven", format!("the notary sent this request to {upstream}, and got this reply{time}{only}")),
            ("trusts", format!("the notary {signer}, and that server to run the model that it was asked for")),
        ]
    } else {
        let model = model.as_ref().map(|model| format!(", from what it calls {}", quoted(model))).unwrap_or_default();
        vec![
            ("proven", format!("the provider got this request, and gave this reply{time}{model}")),
            ("trusts", format!("the provider's key {signer}, to sign only what its model gave")),
        ]
    };
    lines.extend(enclave.iter().flat_map(of_enclave));
    lines
}

pub(in crate::cli) fn of_many(receipts: &AuditedReceipts) -> Lines {
    const MOST_NAMED: usize = 5;
    let AuditedReceipts { valid, not_required, only_replies, signers, origins, paths, enclave, .. } = receipts;
    let any_of = |words: &str, names: &BTreeSet<String>| {
        let mut named = Vec::from_iter(names.iter().take(MOST_NAMED).map(quoted));
        named
            .extend((names.len() > MOST_NAMED).then(|| format!("{} more that --json lists", names.len() - MOST_NAMED)));
        if named.is_empty() { String::new() } else { format!("{words} {}", named.join(" or ")) }
    };
    let source = any_of(", which got the replies from", origins) + &any_of(" at the path", paths);
    let signers = Vec::from_iter(signers.iter().map(ToString::to_string)).join(" and ");
    let mut lines = vec![
        (
            "proven",
            format!("{} passed through the signer, each as a call of its own{source}", count(*valid, "exchange")),
        ),
        ("trusts", format!("{signers}, and the server behind it to run the model that it was asked for")),
    ];
    if only_replies < valid {
        let others = valid - only_replies;
        lines.push((
            "not proven",
            format!(
                "that {others} of those replies were not the recorder's pick of many; that takes a ticket and a single notary"
            ),
        ));
    }
    if *not_required > 0 {
        lines.push(("not proven", format!("anything of {} outside the scope", count(*not_required, "commitment"))));
    }
    lines.extend(enclave.iter().flat_map(of_enclave));
    lines
}

fn of_enclave(enclave: &Enclave) -> Lines {
    let Enclave { as_of, status, advisories, pinned, .. } = enclave;
    let mut lines =
        vec![("enclave", format!("the signer's key is in a genuine Intel TDX enclave, as of {}", utc(*as_of)))];
    if status != "UpToDate" {
        let advisories = if advisories.is_empty() { String::new() } else { format!(" ({})", advisories.join(", ")) };
        lines.push(("warning", format!("Intel rates that machine's firmware as {status}{advisories}")));
    }
    lines.push(match pinned.join(", ") {
        _ if pinned.is_empty() => {
            ("not proven", "which model ran, or what else the enclave runs, since no measurement was pinned".to_owned())
        }
        names if enclave.is_wholly_pinned() => {
            ("enclave", format!("it booted the software whose measurements you pinned: {names}"))
        }
        names => {
            ("not proven", format!("which model ran, since only a part of what the enclave booted was pinned: {names}"))
        }
    });
    lines
}
