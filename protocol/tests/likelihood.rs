//! Seeded simulations of the likelihood test, on samplers that are written here as llama.cpp and vLLM apply them.
#![cfg(test)]

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use reprove_protocol::{
    Millionths,
    likelihood::{Outcome, Sampler, Step, test},
    rule::{Bets, EProcess},
};

const VOCABULARY: usize = 60;
const TOP: usize = 20;
const DEFAULTS: &str = "temperature=0.8,top_k=40,top_p=0.95,min_p=0.05";

#[derive(Clone, Copy)]
enum Order {
    LlamaCpp,
    Vllm,
}

fn softmax(logits: &[(usize, f64)], temperature: f64) -> Vec<f64> {
    let weights = Vec::from_iter(logits.iter().map(|(_, logit)| ((logit - logits[0].1) / temperature.max(1e-9)).exp()));
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}

/// The token that `sampler` picks from `logits`, which are in descending order.
fn pick(mut logits: Vec<(usize, f64)>, sampler: Sampler, order: Order, rng: &mut ChaCha8Rng) -> usize {
    let temperature = sampler.temperature.unwrap();
    let while_cutting = if matches!(order, Order::Vllm) { temperature } else { 1.0 };
    logits.truncate(sampler.top_k.filter(|k| *k >= 1.0).map_or(VOCABULARY, |k| k as usize));
    let chances = softmax(&logits, while_cutting);
    let is_kept = |place: &usize| {
        chances[..*place].iter().sum::<f64>() < sampler.top_p.unwrap_or(2.0)
            && chances[*place] >= sampler.min_p.unwrap_or(0.0) * chances[0]
    };
    logits.truncate((0..logits.len()).take_while(is_kept).count().max(1));
    let mut left = rng.random::<f64>();
    let is_picked = |chance: &f64| {
        left -= chance;
        left <= 0.0
    };
    logits[softmax(&logits, temperature).iter().position(is_picked).unwrap_or(0)].0
}

/// A claim of `length` tokens from a recorder whose logits are within `noise` of the challenger's.
fn claim(length: usize, sampler: &str, order: Order, noise: f64, rng: &mut ChaCha8Rng) -> Vec<Step> {
    let sampler = sampler.parse().unwrap();
    let step = |_| {
        let slope = rng.random_range(0.1..2.0);
        let own = (0..VOCABULARY).scan(0.0, |logit, id| {
            *logit -= slope * rng.random::<f64>();
            Some((id, *logit))
        });
        let own = Vec::from_iter(own);
        let mut theirs = Vec::from_iter(own.iter().map(|(id, logit)| (*id, logit + rng.random_range(-noise..=noise))));
        theirs.sort_by(|a, b| b.1.total_cmp(&a.1));
        let top = softmax(&own, 1.0)[..TOP].iter().map(|chance| chance.ln()).collect();
        Step::new(top, Some(pick(theirs, sampler, order, rng))).unwrap()
    };
    (0..length).map(step).collect()
}

#[test]
fn an_honest_claim_keeps_alpha_under_any_sampler_order_and_rounding() {
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    let samplers = [
        DEFAULTS,
        "temperature=0",
        "temperature=0.1",
        "temperature=1",
        "temperature=1.8,top_p=0.6,min_p=0.1",
        "temperature=1,top_k=2",
    ];
    for sampler in samplers {
        for order in [Order::LlamaCpp, Order::Vllm] {
            let judge = |number: usize| {
                test(&claim([3, 40][number % 2], sampler, order, 0.2, rng), sampler.parse().unwrap(), false)
            };
            let outcomes: Vec<Outcome> = (0..200).map(judge).collect();
            let rejected = outcomes.iter().filter(|outcome| outcome.p_value <= 0.05).count();
            let evidence = outcomes.iter().map(|outcome| outcome.e_value.to_f64()).sum::<f64>() / 200.0;
            assert!(rejected <= 10 && evidence <= 1.1, "{sampler}: {rejected} rejected, mean e-value {evidence}");
        }
    }
}

#[test]
fn a_setting_that_is_not_known_accuses_nobody() {
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    for sampler in [DEFAULTS, "temperature=0", "temperature=1"] {
        let steps = claim(2000, sampler, Order::LlamaCpp, 0.1, rng);
        assert!(test(&steps, Sampler::default(), false).p_value > 0.05, "{sampler}");
    }
}

#[test]
fn a_coarse_copy_is_flagged_within_a_few_claims_even_if_they_share_a_seed() {
    let rng = &mut ChaCha8Rng::seed_from_u64(2);
    for is_dependent in [false, true] {
        let mut process = EProcess::default();
        for _ in 0..5 {
            let steps = claim(40, DEFAULTS, Order::LlamaCpp, 3.0, rng);
            process.add_bets(&Bets::on(test(&steps, DEFAULTS.parse().unwrap(), is_dependent).e_value));
        }
        assert!(process.flags(Millionths(10_000)), "{}", process.product());
    }
}

#[test]
fn one_absurd_token_rejects_a_claim_and_flags_no_recorder() {
    let step = |place| Step::new(vec![-0.1, -2.4, -12.0], Some(place)).unwrap();
    let outcome = test(&[step(0), step(0), step(2), step(0)], DEFAULTS.parse().unwrap(), false);
    assert!(outcome.p_value < 0.01 && Bets::on(outcome.e_value).mean().to_f64() < 20.0, "{outcome:?}");
    assert_eq!(outcome.unlikely, [2]);
}

#[test]
fn no_settings_or_probabilities_give_a_figure_that_is_not_a_number() {
    for top in [vec![], vec![f64::NAN], vec![-1.0, -0.5], vec![1.0], vec![-1.0, f64::NAN]] {
        assert_eq!(Step::new(top, None), None);
    }
    let tops = [vec![0.0], vec![0.0, f64::NEG_INFINITY], vec![-30.0, -9999.0], vec![-0.7, -0.7]];
    let steps = Vec::from_iter(
        tops.iter().flat_map(|top| [Some(0), Some(1), None].map(|place| Step::new(top.clone(), place).unwrap())),
    );
    for value in [-1.0, 0.0, 1e-300, 0.5, 1.0, 1e300] {
        for name in Sampler::NAMES {
            let sampler = Sampler::from_names(|own| (own == name).then_some(value));
            assert!(steps.iter().all(|step| (0.0..=1.000_001).contains(&step.tail(sampler))), "{sampler}");
            assert!(test(&steps, sampler, false).p_value > 0.0, "{sampler}");
        }
    }
}
