//! Figures derived from the rows, which the tables, claims and plots share.

pub(crate) mod attacker;
pub(crate) mod contest;
pub(crate) mod fidelity;
pub(crate) mod overhead;
pub(crate) mod rules;
