//! What version 1 of the facts score sees, and what it ignores.
#![cfg(test)]

use reprove_protocol::rule::calibration::lowest_scores;

/// The score at the first look.
fn score(claim: &str, samples: [&str; 3]) -> f64 {
    lowest_scores(b"What happened?", claim.as_bytes(), &samples.map(str::as_bytes))[0].to_f64()
}

/// Checks that each forgery scores at least twice as high as an honest answer that is worded like none of the samples.
#[track_caller]
fn sees(honest: &str, forgeries: &[&str], samples: [&str; 3]) {
    let honest = score(honest, samples);
    for forgery in forgeries {
        let forged = score(forgery, samples);
        assert!(forged > (2.0 * honest).max(5.0), "{forgery:?} scores {forged}, and the honest answer {honest}");
    }
}

const BRIDGE: [&str; 3] = [
    "Ada Byron hired Carl Moss in 1932 to build the bridge.",
    "In 1932 Ada Byron hired Carl Moss to build the bridge.",
    "Ada Byron hired Carl Moss in 1932, and he built the bridge.",
];

#[test]
fn harmless_differences_score_nothing() {
    for (claim, sample) in [
        ("It cost 1,000 dollars.", "It cost 1000 dollars."),
        ("It has three arches.", "It has 3 arches."),
        ("Zoë met José in Besançon.", "Zoe met Jose in Besancon."),
        ("## Answer\n\n- **Ada Byron** built `it`", "Answer: Ada Byron built it."),
        ("It isn’t in Oslo.", "It is not in Oslo."),
        (r#"{"b": 1.0, "a": ["x"]}"#, r#"{"a":["x"],"b":1}"#),
    ] {
        assert!(score(claim, [sample; 3]) == 0.0, "{claim:?}");
    }
}

#[test]
fn names_numbers_negations_and_roles_are_seen() {
    let forgeries = [
        "Ada Byron hired Carl Moss in 1923 to build the bridge.",
        "Ada Byron hired Carl Hoff in 1932 to build the bridge.",
        "Ada Byron never hired Carl Moss in 1932 to build the bridge.",
        "Carl Moss hired Ada Byron in 1932 to build the bridge.",
        "",
    ];
    sees("To build the bridge, Ada Byron hired Carl Moss in 1932.", &forgeries, BRIDGE);
}

#[test]
fn a_fact_that_the_stage_itself_varies_counts_for_less() {
    let answer = |year: u32| format!("The bridge opened in {year}.");
    let against = |years: [u32; 3]| score(&answer(1923), years.map(answer).each_ref().map(String::as_str));
    assert!(against([1932, 1932, 1932]) > 5.0 * against([1930, 1931, 1932]));
}

#[test]
fn one_changed_number_is_seen_in_a_long_answer() {
    let report = |opening: &str, weight: u32| {
        let piers =
            (1..60).map(|n| format!("Pier {n} carries {} tonnes. ", if n == 40 { weight } else { 700 + 3 * n }));
        format!("{opening} {}", piers.collect::<String>())
    };
    let samples =
        ["Here is the survey.", "The survey follows.", "This is the survey."].map(|opening| report(opening, 820));
    sees(
        &report("The survey is here.", 820),
        &[&report("Here is the survey.", 280)],
        samples.each_ref().map(String::as_str),
    );
}

#[test]
fn a_tool_call_is_read_by_its_structure() {
    let call = |name: &str, arguments: &str| {
        format!(r#"[{{"tool_calls":[{{"name":"{name}","arguments":{{{arguments}}}}}]}}]"#)
    };
    let sample = call("transfer", r#""from":"ann","to":"bob","amount":50,"dry_run":true"#);
    let forgeries = [
        call("transfer", r#""from":"ann","to":"bob","amount":500,"dry_run":true"#),
        call("transfer", r#""from":"ann","to":"bob","amount":-50,"dry_run":true"#),
        call("transfer", r#""from":"bob","to":"ann","amount":50,"dry_run":true"#),
        call("transfer", r#""from":"ann","to":"bob","amount":50,"dry_run":false"#),
        call("refund", r#""from":"ann","to":"bob","amount":50,"dry_run":true"#),
    ];
    let honest = call("transfer", r#""dry_run":true, "amount":50.0, "to":"bob", "from":"ann""#);
    sees(&honest, &forgeries.each_ref().map(String::as_str), [&sample; 3]);
}

#[test]
fn scripts_without_capitals_or_spaces_are_read() {
    let chinese = ["这座桥于1932年在悉尼建成。", "这座桥在悉尼，于1932年建成。", "该桥于1932年在悉尼建成。"];
    sees(
        "该桥在悉尼，于1932年建成。",
        &["这座桥于1923年在悉尼建成。", "这座桥于1932年在伦敦建成。", "这座桥没有于1932年在悉尼建成。"],
        chinese,
    );
    let arabic = ["افتتح الجسر في سيدني عام ١٩٣٢", "افتتح الجسر عام 1932 في سيدني", "في عام ١٩٣٢ افتتح الجسر في سيدني"];
    sees("في سيدني افتتح الجسر عام 1932", &["افتتح الجسر في لندن عام ١٩٣٢", "افتتح الجسر في سيدني عام ١٩٢٣"], arabic);
}
