//! The real model against an independent implementation.

use harness::{
    metric::Meter,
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
    let vectors: Vec<Vector> = serde_json::from_str(include_str!("minilm.json")).unwrap();
    let embedder = Meter::default().embedder().await.unwrap();
    let embeddings = embedder.embed(&vectors.iter().map(|vector| vector.text.clone()).collect::<Vec<_>>()).unwrap();
    assert_eq!(embeddings.len(), 9);
    for (vector, embedding) in vectors.iter().zip(&embeddings) {
        assert_eq!(embedder.windows(&vector.text).unwrap().concat().len(), vector.tokens, "{:?}", vector.text);
        for (expected, got) in vector.first_components.iter().zip(&embedding[0]) {
            assert!((expected - got).abs() < 1e-5, "{:?}: {got} for {expected}", vector.text);
        }
        assert!((cosine(embedding, &embeddings[0]).to_f64() - vector.distance_to_first).abs() < 1e-5);
        assert_eq!(embedder.embed(std::slice::from_ref(&vector.text)).unwrap()[0], *embedding, "alone as in a batch");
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
