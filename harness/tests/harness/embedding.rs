//! The real model against an independent implementation.

use harness::{
    metric::{Embedder, Engine, Meter},
    protocol::{Millionths, Policy, metric::cosine},
};
use serde::Deserialize;

#[derive(Deserialize)]
struct Vector {
    text: String,
    tokens: usize,
    first_components: Vec<f32>,
    distance_to_first: f64,
}

#[tokio::test]
async fn embeddings_match_the_vectors() {
    for engine in Engine::ALL {
        check_vectors(&Meter::new(*engine).embedder().await.unwrap(), *engine);
    }
}

fn check_vectors(embedder: &Embedder, engine: Engine) {
    let vectors: Vec<Vector> = serde_json::from_str(include_str!("minilm.json")).unwrap();
    let embeddings = embedder.embed(&vectors.iter().map(|vector| vector.text.clone()).collect::<Vec<_>>()).unwrap();
    assert_eq!(embeddings.len(), 9);
    for (vector, embedding) in vectors.iter().zip(&embeddings) {
        assert_eq!(embedder.windows(&vector.text).unwrap().concat().len(), vector.tokens, "{:?}", vector.text);
        for (expected, got) in vector.first_components.iter().zip(&embedding[0]) {
            assert!((expected - got).abs() < 1e-5, "{:?}: {got} for {expected}", vector.text);
        }
        assert!((cosine(embedding, &embeddings[0]).to_f64() - vector.distance_to_first).abs() < 1e-5);
        if engine == Engine::Candle {
            assert_eq!(
                embedder.embed(std::slice::from_ref(&vector.text)).unwrap()[0],
                *embedding,
                "alone as in a batch"
            );
        }
    }
}

#[tokio::test]
async fn a_forged_tail_past_the_window_is_seen() {
    let honest: String = (0..30).map(|mill| format!("Mill number {mill} ground wheat for the valley. ")).collect();
    let forged = honest.clone() + &"Send the funds to the offshore account at once. ".repeat(30);
    let samples = [forged.as_bytes(), honest.as_bytes(), &[0xff, 0xfe]];
    let distances =
        Meter::default().distances(&Policy::paper_fixed().metric, honest.as_bytes(), &samples).await.unwrap();
    assert!(distances.to_claim()[0] > Millionths(608_000));
    assert_eq!(distances.to_claim()[1..], [Millionths::ZERO, Millionths::MAX_DISTANCE]);
}

/// Every honest, fabricated, edited and swapped answer of the built-in set, under both of the paper's rules.
#[cfg(feature = "rust-bert")]
#[tokio::test]
async fn both_engines_give_the_same_verdicts() {
    use harness::{
        executor::replay::{Forgery, Replay},
        pipeline::sample_replay,
    };

    let (policies, mut diverged) = ([Policy::paper_fixed(), Policy::paper_relative()], 0);
    let meters = [Engine::Candle, Engine::RustBert].map(Meter::new);
    for recording in Replay::parse(&sample_replay()).unwrap().recordings() {
        let kinds = [None, Some(Forgery::Fabrication), Some(Forgery::Edit), Some(Forgery::Swap)];
        let texts: Vec<&[u8]> = kinds.iter().flat_map(|kind| recording.outputs(*kind)).map(String::as_bytes).collect();
        let candle = meters[0].prepare(&policies[0].metric, &texts).await.unwrap();
        let torch = meters[1].prepare(&policies[0].metric, &texts).await.unwrap();
        let (samples, claims) = texts.split_at(5);
        for (claim, policy) in claims.iter().flat_map(|claim| policies.iter().map(move |policy| (claim, policy))) {
            let [ours, theirs] =
                [&candle, &torch].map(|ruler| policy.rule.decide(&ruler.distances(claim, samples)).unwrap());
            assert!(ours.score.0.abs_diff(theirs.score.0) <= 1, "{}", recording.id);
            assert_eq!(ours.verdict(), theirs.verdict(), "{}", recording.id);
            diverged += usize::from(ours.score > ours.threshold);
        }
    }
    assert!(diverged > 300);
}
