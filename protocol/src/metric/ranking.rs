//! A distance between rankings that forgives near ties.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::Value;

use crate::Millionths;

/// One entry of a ranking. Unknown and repeated fields are refused, so that an output can carry nothing unchecked.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Item {
    id: Value,
    score: f64,
}

/// The distance between two JSON arrays of `{"id", "score"}`, each in rank order.
///
/// The distance is the largest of: how far any item's score moved, and the gap in score, in either ranking, between any
/// two items that changed places. So a forger cannot excuse a swap by reporting a tie. Rankings of different items have
/// the largest distance, even if only the last item differs, because nothing shows that the new item's score is real.
pub fn ranking(a: &[u8], b: &[u8]) -> Millionths {
    largest_gap(a, b).map_or(Millionths::MAX_DISTANCE, Millionths::distance)
}

fn largest_gap(a: &[u8], b: &[u8]) -> Option<f64> {
    let a: Vec<Item> = serde_json::from_slice(a).ok()?;
    let b: Vec<Item> = serde_json::from_slice(b).ok()?;
    if a.len() != b.len() {
        return None;
    }
    let mut unmatched: HashMap<&Value, usize> = b.iter().enumerate().map(|(rank, item)| (&item.id, rank)).collect();
    let ranks_in_b: Vec<usize> = a.iter().map(|item| unmatched.remove(&item.id)).collect::<Option<_>>()?;

    let mut largest = 0.0_f64;
    for (i, &rank) in ranks_in_b.iter().enumerate() {
        largest = largest.max((a[i].score - b[rank].score).abs());
        for (j, &earlier) in ranks_in_b[..i].iter().enumerate().filter(|(_, earlier)| **earlier > rank) {
            largest = largest.max((a[i].score - a[j].score).abs()).max((b[rank].score - b[earlier].score).abs());
        }
    }
    Some(largest)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const HONEST: [(&str, f64); 3] = [("a", 0.9), ("b", 0.5002), ("c", 0.5)];

    fn encode(items: &[(&str, f64)]) -> Vec<u8> {
        let items: Vec<_> = items.iter().map(|(id, score)| json!({"id": id, "score": score})).collect();
        serde_json::to_vec(&items).unwrap()
    }

    fn from_honest(items: &[(&str, f64)]) -> u32 {
        let claim = encode(items);
        let honest = encode(&HONEST);
        assert_eq!(ranking(&claim, &honest), ranking(&honest, &claim));
        ranking(&claim, &honest).0
    }

    #[test]
    fn a_near_tie_may_fall_either_way() {
        assert_eq!(from_honest(&[("a", 0.9), ("c", 0.5001), ("b", 0.5001)]), 200);
    }

    #[test]
    fn a_swap_costs_the_true_gap_whatever_scores_it_reports() {
        assert_eq!(from_honest(&[("b", 0.5002), ("a", 0.9), ("c", 0.5)]), 399_800);
        assert_eq!(from_honest(&[("b", 0.7), ("a", 0.7), ("c", 0.5)]), 399_800);
    }

    #[test]
    fn a_changed_score_counts_though_the_order_stands() {
        assert_eq!(from_honest(&[("a", 0.6), ("b", 0.5002), ("c", 0.5)]), 300_000);
    }

    #[test]
    fn other_items_are_never_forgiven() {
        let farthest = Millionths::MAX_DISTANCE;
        assert_eq!(from_honest(&HONEST[..2]), farthest.0);
        assert_eq!(from_honest(&[("a", 0.9), ("b", 0.5002), ("x", 0.5)]), farthest.0);
        assert_eq!(from_honest(&[("a", 0.9), ("b", 0.5002), ("b", 0.5)]), farthest.0);
        assert_eq!(ranking(br#"[{"id":1,"score":1,"text":"x"}]"#, br#"[{"id":1,"score":1}]"#), farthest);
        assert_eq!(ranking(b"prose", &encode(&HONEST)), farthest);
    }
}
