//! Seeded simulations of each stated error rate under the null, where the claim is one more draw from the stage.
#![cfg(test)]

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use reprove_protocol::{
    Millionths, Rule, Verdict,
    rule::{
        EProcess, Inquiry,
        calibration::{HonestScores, fit},
        e_value,
    },
};

const INPUT: &[u8] = b"Who built the bridge, and when?";

/// How much a simulated stage's answers vary.
#[derive(Clone, Copy, Debug)]
enum Spread {
    None,
    /// Two answers, so that most scores tie.
    Ties,
    /// From question to question, anything between no spread and a new fact in most answers.
    Mixed,
}

const SPREADS: [Spread; 3] = [Spread::None, Spread::Ties, Spread::Mixed];

/// `count` independent answers to a new question.
fn answers(rng: &mut ChaCha8Rng, spread: Spread, count: usize) -> Vec<String> {
    let noise = rng.random::<f64>().powi(2) * 0.6;
    let mut answer = || match spread {
        Spread::None => "Ada built it in 1900.".to_owned(),
        Spread::Ties => format!("Ada built it in {}.", if rng.random_bool(0.12) { 1901 } else { 1900 }),
        Spread::Mixed => {
            let mut vary =
                |options: [&'static str; 4]| options[if rng.random_bool(noise) { rng.random_range(1..4) } else { 0 }];
            let (who, verb) =
                (vary(["Ada", "Bo", "Cyril", "Dara"]), vary(["built", "raised", "never built", "designed"]));
            format!(
                "It was {who} who {verb} it in {}{}.",
                vary(["1900", "1901", "1875", "1932"]),
                vary(["", " in Oslo", " of iron", " for Eve"])
            )
        }
    };
    (0..count).map(|_| answer()).collect()
}

fn bytes(texts: &[String]) -> Vec<&[u8]> {
    texts.iter().map(String::as_bytes).collect()
}

/// Whether `rule` rejects the first of `texts`, given the rest.
fn rejects(rule: &Rule, texts: &[String]) -> bool {
    let mut inquiry = Inquiry::new(rule, INPUT, texts[0].as_bytes(), texts.len() - 1).unwrap();
    texts[1..].iter().for_each(|sample| inquiry.add(sample.as_bytes()));
    assert_eq!(inquiry.wanted(), 0);
    inquiry.decision().verdict() == Verdict::Diverged
}

/// The mean of independent `values`, and its standard error.
fn mean(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let values: Vec<f64> = values.collect();
    let (n, mean) = (values.len() as f64, values.iter().sum::<f64>() / values.len() as f64);
    (mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (n - 1.0) / n).sqrt())
}

#[test]
fn the_conformal_rule_keeps_its_rate_over_new_questions_at_any_horizon() {
    for spread in SPREADS {
        let rng = &mut ChaCha8Rng::seed_from_u64(1);
        // The guarantee is over the calibration too, so each repeat has its own.
        let repeat = |_| {
            let questions: Vec<HonestScores> =
                (0..19).map(|_| HonestScores::measure(INPUT, &bytes(&answers(rng, spread, 6)), 5).unwrap()).collect();
            let rule = fit(&Vec::from_iter(&questions), Millionths(150_000)).unwrap();
            [3, 5].map(|k| (0..50).filter(|_| rejects(&rule, &answers(rng, spread, 1 + k))).count() as f64 / 50.0)
        };
        let rates: Vec<[f64; 2]> = (0..25).map(repeat).collect();
        for horizon in 0..2 {
            let (rate, _) = mean(rates.iter().map(|rates| rates[horizon]));
            assert!(rate <= 0.15, "{spread:?}: {rate}");
            match spread {
                Spread::None => assert!(rate == 0.0),
                Spread::Mixed => assert!(rate > 0.05, "the threshold is needlessly high: {rate}"),
                Spread::Ties => {}
            }
        }
    }
}

#[test]
fn the_rank_test_rejects_at_most_its_share_of_any_set_of_answers() {
    let (rule, rng) = (Rule::Rank { k: 9, alpha: Millionths(200_000) }, &mut ChaCha8Rng::seed_from_u64(2));
    for spread in SPREADS {
        let rejected = |_| {
            let mut texts = answers(rng, spread, 10);
            let each = (0..10).filter(|_| {
                texts.rotate_left(1);
                rejects(&rule, &texts)
            });
            each.count()
        };
        let most = (0..100).map(rejected).max();
        // Two odd answers that are alike vouch for each other.
        assert_eq!(most, Some([0, 1, 2][spread as usize]), "{spread:?}");
    }
}

#[test]
fn the_e_values_of_four_answers_average_one_whichever_is_the_claim() {
    let rng = &mut ChaCha8Rng::seed_from_u64(3);
    for spread in SPREADS.into_iter().flat_map(|spread| [spread; 300]) {
        let mut texts = answers(rng, spread, 4);
        let each = (0..4).map(|_| {
            texts.rotate_left(1);
            e_value(texts[0].as_bytes(), &bytes(&texts[1..])).0
        });
        let sum: u32 = each.sum();
        assert!((3_999_996..=4_000_000).contains(&sum), "{sum} from {texts:?}");
    }
}

#[test]
fn an_audit_that_looks_after_every_claim_keeps_its_level_and_flags_a_substitute() {
    let (alpha, rng) = (Millionths(100_000), &mut ChaCha8Rng::seed_from_u64(4));
    for spread in SPREADS {
        let mut audit = |claim: Option<&str>| {
            let claims = (0..30).map(|_| {
                let texts = answers(rng, spread, 4);
                e_value(claim.unwrap_or(&texts[0]).as_bytes(), &bytes(&texts[1..]))
            });
            EProcess::stopping_time(claims, alpha)
        };
        let (rate, error) = mean((0..500).map(|_| f64::from(audit(None).is_some())));
        assert!(rate + error <= 0.1, "{spread:?}: {rate}");
        assert!(
            (0..20)
                .all(|_| audit(Some("The year 1900 saw Ada finish that bridge.")).is_some_and(|claims| claims <= 10))
        );
    }
}
