//! Anchored policies hold thresholds on a score's scale. A change to any of these numbers needs a new version.
#![cfg(test)]

use std::collections::BTreeSet;

use reprove_protocol::{
    Millionths, Rule,
    facts::{Part, Scorer},
    rule::{Inquiry, e_value, e_value_with},
};
use serde_json::{Value, json};

fn vectors(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn bytes(text: &Value) -> &[u8] {
    text.as_str().unwrap().as_bytes()
}

fn samples(vector: &Value) -> Vec<&[u8]> {
    vector["samples"].as_array().unwrap().iter().map(bytes).collect()
}

/// The distinct signs that the vectors show.
fn signs(vectors: &[Value]) -> BTreeSet<&str> {
    let evidence = vectors.iter().flat_map(|vector| vector["evidence"].as_array().unwrap());
    evidence.map(|evidence| evidence["sign"].as_str().unwrap()).collect()
}

/// A rule that accepts only a score of 0, so that it takes every look.
fn strictest() -> Rule {
    Rule::conformal(Millionths(50_000), vec![Millionths::ZERO; 10], 99)
}

const ODDEST_OF_FOUR: Rule = Rule::Rank { k: 3, alpha: Millionths(250_000) };

#[test]
fn version_1_gives_the_pinned_results_for_each_of_its_21_signs() {
    let vectors = vectors(include_str!("../vectors/facts-1.jsonl"));
    assert_eq!(signs(&vectors).len(), 21);
    for vector in &vectors {
        let (input, claim, samples) = (bytes(&vector["input"]), bytes(&vector["claim"]), samples(vector));
        let [calibrated, ranked] = [strictest(), ODDEST_OF_FOUR].map(|rule| {
            let mut inquiry = Inquiry::new(&rule, input, claim, samples.len()).unwrap();
            samples.iter().for_each(|sample| inquiry.add(sample));
            inquiry
        });
        let found = json!({
            "input": vector["input"], "claim": vector["claim"], "samples": vector["samples"],
            "score": calibrated.decision().score, "evidence": calibrated.evidence(),
            "odder_than": ranked.decision().score.0 / Millionths::ONE.0, "e_value": e_value(claim, &samples),
        });
        assert_eq!(&found, vector);
    }
}

#[test]
fn version_2_gives_the_pinned_results_for_each_of_its_7_signs() {
    let vectors = vectors(include_str!("../vectors/facts-2.jsonl"));
    assert_eq!(signs(&vectors).len(), 7);
    for vector in &vectors {
        let (input, claim, samples) = (bytes(&vector["input"]), bytes(&vector["claim"]), samples(vector));
        let scorer =
            Scorer::with_parts(&serde_json::from_value::<Vec<Part>>(vector["parts"].clone()).unwrap()).unwrap();
        let [calibrated, ranked] = [strictest(), ODDEST_OF_FOUR].map(|rule| {
            let mut inquiry = Inquiry::with_scorer(&scorer, &rule, input, claim, samples.len()).unwrap();
            samples.iter().for_each(|sample| inquiry.add(sample));
            inquiry
        });
        let found = json!({
            "input": vector["input"], "claim": vector["claim"], "samples": vector["samples"], "parts": vector["parts"],
            "score": calibrated.decision().score, "evidence": calibrated.evidence(),
            "odder_than": ranked.decision().score.0 / Millionths::ONE.0, "e_value": e_value_with(&scorer, input, claim, &samples),
        });
        assert_eq!(&found, vector);
    }
}
