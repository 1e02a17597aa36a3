//! How evidence is written, in text and on a page.

/// An e-value with the digits that a reader can use: `0.512`, `2.3`, `412`, `3.1e-7`.
pub(in crate::cli) fn e_value(value: f64) -> String {
    match value {
        0.001..1.0 => format!("{value:.3}"),
        // Rounding down keeps a value that is just short of a limit from reading as the limit.
        1.0..100.0 => format!("{:.1}", (value * 10.0).floor() / 10.0),
        100.0..1e6 => format!("{:.0}", value.floor()),
        _ => format!("{value:.1e}"),
    }
}
