//! Small pieces of English for messages.

use std::fmt::Display;

/// A number with its noun, as in "1 stage" and "2 stages".
pub fn count(number: impl Display, noun: &str) -> String {
    let number = number.to_string();
    let ending = match number.as_str() {
        "1" => "",
        _ if noun.ends_with('s') => "es",
        _ => "s",
    };
    format!("{number} {noun}{ending}")
}
