//! How evidence is written, in text and on a page.

/// An e-value with the digits that a reader can use: `0.512`, `412`, `3.1e-7`.
pub(in crate::cli) fn e_value(value: f64) -> String {
    match value {
        0.001..100.0 => format!("{value:.3}"),
        100.0..1e6 => format!("{value:.0}"),
        _ => format!("{value:.1e}"),
    }
}
