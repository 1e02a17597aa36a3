//! The customers' requests in `experiment seeded`: short and long prompts in five languages, each with its own seed.

use eyre::Result;
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use serde::Deserialize;
use serde_json::{Value, json};

const LANGUAGES: &str = include_str!("../../data/seeded-prompts.json");
/// One prompt in this many is long. The number shares no factor with the number of languages.
const LONG_EVERY: usize = 7;
/// How many bytes of text a long prompt has before its question, at least. Short prompts hide that two servers differ.
const LONG_BYTES: usize = 700;

#[derive(Deserialize)]
struct Language {
    name: String,
    system: String,
    /// The system prompt with two more words.
    changed_system: String,
    /// Each has `{}` where a topic goes.
    questions: Vec<String>,
    topics: Vec<String>,
    /// A sentence with `{a}` and `{b}` where two numbers go.
    filler: String,
}

/// What one customer asks.
pub(crate) struct CustomerRequest {
    pub(super) language: String,
    pub(super) is_long: bool,
    /// A chat request, which states llama.cpp's default sampler and a seed.
    pub(crate) body: Value,
    /// The system prompt that a cheating recorder uses in place of the request's.
    pub(super) changed_system: String,
}

/// The first `count` requests that follow from `seed`, each for up to `max_tokens` tokens of `model`.
pub(crate) fn draw(count: usize, seed: u64, model: &str, max_tokens: u32) -> Result<Vec<CustomerRequest>> {
    let languages: Vec<Language> = serde_json::from_str(LANGUAGES)?;
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let request = |(index, language): (usize, &Language)| {
        let is_long = index % LONG_EVERY == 1;
        let mut prompt = String::new();
        while is_long && prompt.len() < LONG_BYTES {
            let [a, b] = [(); 2].map(|()| rng.random_range(2..100).to_string());
            prompt += &language.filler.replace("{a}", &a).replace("{b}", &b);
        }
        if let Some((question, topic)) = language.questions.choose(rng).zip(language.topics.choose(rng)) {
            prompt += &question.replace("{}", topic);
        }
        let body = json!({
            "model": model,
            "messages": [{"role": "system", "content": language.system}, {"role": "user", "content": prompt}],
            "max_tokens": max_tokens, "seed": rng.random::<u32>() >> 1,
            "temperature": 0.8, "top_k": 40, "top_p": 0.95, "min_p": 0.05,
        });
        CustomerRequest {
            language: language.name.clone(),
            is_long,
            body,
            changed_system: language.changed_system.clone(),
        }
    };
    Ok(languages.iter().cycle().take(count).enumerate().map(request).collect())
}
