//! Seeded property tests of the parsers, metrics and rules.
#![cfg(test)]

use proptest::{
    collection::vec,
    prelude::*,
    sample::Index,
    test_runner::{Config, RngSeed},
};
use reprove_protocol::{
    Context, Entropy, Metric, Millionths, Policy, Rule,
    rule::{Distances, median},
};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(512) }
}

/// `bytes` with a few of them replaced by characters that mean something in JSON or TOML.
fn mutated(bytes: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    vec((any::<Index>(), prop::sample::select(b"0129e.-\"\\{}[],:= \nx\xff".to_vec())), 1..4).prop_map(move |edits| {
        let mut bytes = bytes.clone();
        for (index, byte) in edits {
            *index.get_mut(&mut bytes) = byte;
        }
        bytes
    })
}

fn context(workflow: &str) -> Context {
    let mut context = Context::new(workflow, 12);
    context.entropy = Some(Entropy { source: "os".into(), value: "42".into() });
    context.user.insert("weights".into(), serde_json::json!([1.25, {"n": 100}]));
    context
}

fn on_a_line(claim: u32, samples: &[u32]) -> Distances {
    Distances::measure(&claim, samples, |a, b| Millionths(a.abs_diff(*b)))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_policy_that_parses_has_one_spelling(bytes in mutated(Policy::paper_relative().to_bytes().unwrap())) {
        if let Ok(policy) = Policy::from_bytes(&bytes) {
            prop_assert_eq!(policy.to_bytes().unwrap(), bytes);
        }
    }

    #[test]
    fn a_policy_file_that_parses_can_be_committed(
        bytes in mutated(b"metric = \"cosine\"\nrule = { kind = \"fixed\", k = 15, tau = 0.608 }".to_vec())
    ) {
        if let Ok(policy) = Policy::from_file_text(&String::from_utf8_lossy(&bytes)) {
            prop_assert_eq!(Policy::from_bytes(&policy.to_bytes().unwrap()).unwrap(), policy);
        }
    }

    #[test]
    fn a_context_that_parses_has_one_spelling(bytes in mutated(context("run").to_bytes().unwrap())) {
        if let Ok(context) = Context::from_bytes(&bytes) {
            prop_assert_eq!(context.to_bytes().unwrap(), bytes);
        }
    }

    #[test]
    fn any_workflow_name_survives(name in ".{1,40}") {
        prop_assert_eq!(Context::from_bytes(&context(&name).to_bytes().unwrap()).unwrap(), context(&name));
    }

    #[test]
    fn metrics_are_symmetric_and_bounded(b in mutated(br#"[{"id":1,"score":0.75},{"id":2,"score":0.25}]"#.to_vec())) {
        let a = br#"[{"id":2,"score":0.5},{"id":1,"score":0.5}]"#;
        for metric in [Metric::Exact, Metric::Numeric, Metric::Ranking] {
            prop_assert_eq!(metric.distance(a, &b), metric.distance(&b, a));
            prop_assert!(metric.distance(a, &b).unwrap() <= Millionths::MAX_DISTANCE);
        }
    }

    #[test]
    fn the_integer_threshold_is_the_floor_of_mean_plus_deviations(
        samples in vec(0..2_000_000_u32, 3..12),
        kappa in 0..5_000_000_u32,
    ) {
        let distances = on_a_line(0, &samples);
        let pairs: Vec<f64> = distances.pairwise().iter().map(|distance| f64::from(distance.0)).collect();
        let mean = pairs.iter().sum::<f64>() / pairs.len() as f64;
        let variance = pairs.iter().map(|pair| (pair - mean).powi(2)).sum::<f64>() / pairs.len() as f64;
        let exact = mean + Millionths(kappa).to_f64() * variance.sqrt();

        let decision = Rule::relative(samples.len() as u32, Millionths(kappa)).decide(&distances).unwrap();
        prop_assert!((-1e-6..1.0).contains(&(exact - f64::from(decision.threshold.0))));
        prop_assert_eq!(Some(decision.score), median(distances.to_claim()));
    }

    #[test]
    fn the_order_of_re_executions_does_not_matter(claim in 0..1000_u32, mut samples in vec(0..1000_u32, 5)) {
        let rule = Policy::paper_relative().rule;
        let drawn = rule.decide(&on_a_line(claim, &samples));
        samples.sort_unstable();
        prop_assert_eq!(rule.decide(&on_a_line(claim, &samples)), drawn);
    }
}
