//! Seeded simulations of each stated error rate under the null, where the claim is one more draw from the stage.
#![cfg(test)]

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use reprove_protocol::{
    Millionths, Rule, Verdict,
    facts::Scorer,
    rule::{
        Bets, DEFAULT_AUDIT_CAP, EProcess, Inquiry, Wager,
        calibration::{HonestScores, fit},
        e_value, e_value_with,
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

/// Each version of the score, and the second with the year as a named part, on each spread.
fn scorers_and_spreads() -> impl Iterator<Item = (Scorer, Spread)> {
    let with_a_part = Scorer::with_parts(&["[0-9]+".parse().unwrap()]).unwrap();
    [Scorer::VERSION_1, Scorer::VERSION_2, with_a_part]
        .into_iter()
        .flat_map(|scorer| SPREADS.map(|spread| (scorer.clone(), spread)))
}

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
fn rejects(scorer: &Scorer, rule: &Rule, texts: &[String]) -> bool {
    let mut inquiry = Inquiry::with_scorer(scorer, rule, INPUT, texts[0].as_bytes(), texts.len() - 1).unwrap();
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
    for (scorer, spread) in scorers_and_spreads() {
        let rng = &mut ChaCha8Rng::seed_from_u64(1);
        // The guarantee is over the calibration too, so each repeat has its own.
        let repeat = |_| {
            let questions: Vec<HonestScores> = (0..19)
                .map(|_| HonestScores::measure_with(&scorer, INPUT, &bytes(&answers(rng, spread, 6)), 5).unwrap())
                .collect();
            let rule = fit(&Vec::from_iter(&questions), Millionths(150_000)).unwrap();
            [3, 5].map(|k| {
                (0..50).filter(|_| rejects(&scorer, &rule, &answers(rng, spread, 1 + k))).count() as f64 / 50.0
            })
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
    for (scorer, spread) in scorers_and_spreads() {
        let rejected = |_| {
            let mut texts = answers(rng, spread, 10);
            let each = (0..10).filter(|_| {
                texts.rotate_left(1);
                rejects(&scorer, &rule, &texts)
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
    for (scorer, spread) in scorers_and_spreads().flat_map(|pair| vec![pair; 100]) {
        let mut texts = answers(rng, spread, 4);
        let each = (0..4).map(|_| {
            texts.rotate_left(1);
            e_value_with(&scorer, INPUT, texts[0].as_bytes(), &bytes(&texts[1..])).0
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

/// The bets against the first of `texts` with the rest as the cap, and the re-executions that they took.
fn wager(scorer: &Scorer, texts: &[String]) -> (Bets, usize) {
    let mut wager = Wager::new(scorer, INPUT, texts[0].as_bytes(), texts.len() - 1).unwrap();
    let mut so_far = Millionths::ZERO;
    for (drawn, sample) in texts[1..].iter().enumerate() {
        wager.add(sample.as_bytes());
        // An audit may stop a wager early only because its returns never fall after the first look.
        if drawn >= 4 {
            assert!(wager.bets().mean() >= so_far);
            so_far = wager.bets().mean();
        }
    }
    (wager.bets(), wager.drawn())
}

#[test]
fn the_bets_on_any_six_answers_average_at_most_one_over_all_their_orders() {
    let rng = &mut ChaCha8Rng::seed_from_u64(5);
    for (scorer, spread) in scorers_and_spreads().skip(SPREADS.len()).flat_map(|pair| vec![pair; 10]) {
        let texts = answers(rng, spread, 6);
        // Only the claim and the two answers that the wording bet does not read need to take each place.
        let places = (0..216).map(|at| [at % 6, at / 6 % 6, at / 36]).filter(|[a, b, c]| a != b && a != c && b < c);
        let returns = places.map(|[claim, fourth, fifth]| {
            let rest = (0..6).filter(|at| ![claim, fourth, fifth].contains(at));
            let order = [claim].into_iter().chain(rest).chain([fourth, fifth]);
            wager(&scorer, &Vec::from_iter(order.map(|at| texts[at].clone()))).0.mean().to_f64()
        });
        let (average, _) = mean(returns);
        assert!((0.9..=1.000_001).contains(&average), "{average} from {texts:?}");
    }
}

#[test]
fn an_audit_that_draws_on_keeps_its_level_and_flags_a_recorder_that_forges_a_few_claims() {
    let rng = &mut ChaCha8Rng::seed_from_u64(6);
    let mut bets = |spread, forgery: Option<&str>, count| {
        let claim = |_| {
            let mut texts = answers(rng, spread, 1 + DEFAULT_AUDIT_CAP);
            // One answer in 50 has a year of its own, so that honest claims too stay odd for long.
            for text in &mut texts {
                if matches!(spread, Spread::Mixed) && rng.random_bool(0.02) {
                    *text = format!("Ada built it in {}.", rng.random_range(1000..1800));
                }
            }
            texts[0] = forgery.unwrap_or(&texts[0]).to_owned();
            wager(&Scorer::VERSION_2, &texts)
        };
        (0..count).map(claim).collect::<Vec<_>>()
    };
    for spread in SPREADS {
        let (honest, forged) = (bets(spread, None, 6000), bets(spread, Some("Eve built it in 2024."), 30));
        let (average, error) = mean(honest.iter().map(|(bets, _)| bets.mean().to_f64()));
        let (calls, _) = mean(honest.iter().map(|(_, calls)| *calls as f64));
        assert!(average <= 1.0 + 2.0 * error, "{spread:?}: {average} ± {error}");
        // A stage that keeps giving new answers is the dearest to audit.
        assert!(calls <= [4.0, 5.0, 8.0][spread as usize], "{spread:?}: {calls} calls");

        let rng = &mut ChaCha8Rng::seed_from_u64(7);
        let mut flagged = |claims: usize, share: f64, alpha: u32| {
            let audit = |_| {
                let mut process = EProcess::default();
                f64::from((0..claims).any(|_| {
                    let pool = if rng.random_bool(share) { &forged } else { &honest };
                    process.add_bets(&pool[rng.random_range(0..pool.len())].0);
                    process.flags(Millionths(alpha))
                }))
            };
            mean((0..1000).map(audit)).0
        };
        let rates = [
            flagged(200, 0.0, 10_000),
            flagged(200, 0.0, 100_000),
            flagged(30, 0.2, 10_000),
            flagged(200, 0.05, 10_000),
        ];
        println!("{spread:?}: {rates:?}, {calls:.1} calls");
        assert!(rates[0] <= 0.01 && rates[1] <= 0.1, "{spread:?}: {rates:?}");
        // The mixed stage gives answers like this forgery by itself, so it is only here for the level.
        assert!(rates[2] >= 0.75 || matches!(spread, Spread::Mixed), "{spread:?}: {rates:?}");
    }
}

#[test]
fn a_forgery_is_followed_past_honest_wordings_that_have_come_up_only_once() {
    let wordings = [
        "The longest river of Peru is the Ucayali.",
        "The Ucayali is the longest river of Peru.",
        "Peru's longest river is the Ucayali.",
        "The very longest river of Peru is the Ucayali.",
    ];
    let rng = &mut ChaCha8Rng::seed_from_u64(8);
    let reaches_the_cap = |_: &usize| {
        let samples = (0..DEFAULT_AUDIT_CAP).map(|_| wordings[rng.random_range(0..4)]);
        let texts = ["The longest river of Peru is the Loire."].into_iter().chain(samples).map(str::to_owned);
        wager(&Scorer::VERSION_2, &Vec::from_iter(texts)).1 == DEFAULT_AUDIT_CAP
    };
    let reached = (0..100).filter(reaches_the_cap).count();
    assert!(reached >= 90, "{reached}");
}

#[test]
fn an_audit_flags_forgeries_that_are_only_just_the_oddest() {
    // Every answer has a word of its own, and the forgery has two.
    let word = |number: usize| format!("{}ish", char::from(b'a' + number as u8));
    let honest = Vec::from_iter((0..20).map(|number| format!("It is a {} bridge, and a long one.", word(number))));
    let forged =
        [vec![format!("It is a {} {} bridge, and a long one.", word(20), word(21))], honest[1..].to_vec()].concat();
    let [honest, forged] = [honest, forged].map(|texts| wager(&Scorer::VERSION_2, &texts).0);
    let mut process = EProcess::default();
    [honest, honest, forged].repeat(10).iter().for_each(|bets| process.add_bets(bets));
    assert!(process.flags(Millionths(10_000)), "{forged:?}");
}
