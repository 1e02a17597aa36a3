//! A tiny made-up language model behind the routes of llama.cpp's or vLLM's server. `make seeded` uses real weights.

use std::sync::atomic::{AtomicU64, Ordering};

use axum::{body::Body, http::Response};
use harness::protocol::Digest;
use serde_json::{Value, json};

use super::{
    server::{Received, Server, respond},
    traffic::ok,
};

/// The model writes " sun" "flower" where its tokeniser gives " sunflower", and "你" as two parts of a character.
#[rustfmt::skip]
const WORDS: [&[u8]; 20] = [
    b" sunflower", b"flower", b"\xA0", b" sun", b"\xE4\xBD", b" the", b" cat", b" dog", b" ran", b" sat", b" red", b" old",
    b" hat", b" sea", b" boat", b" bird", b" and", b" on", b" by", b" far",
];
/// A byte that is in no word has this id plus its value.
const FIRST_BYTE: usize = 100;
/// The sampler's default.
const TOP_K: usize = 4;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Routes {
    #[default]
    LlamaCpp,
    Vllm,
    /// Only chat completions.
    Gateway,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Toy {
    pub(crate) routes: Routes,
    /// Each number is another model.
    pub(crate) weights: u8,
    /// How far rounding moves a logit, at most.
    pub(crate) rounding: f64,
    pub(crate) ignores_seeds: bool,
    /// Whether a request with the prompt cache on gets the answer for the next seed, as a rounding difference might give.
    pub(crate) rounds_by_the_cache: bool,
    /// The most tokens that the server writes, whatever is asked.
    pub(crate) context: Option<usize>,
}

fn uniform(of: impl std::fmt::Debug) -> f64 {
    let digest = Digest::of(format!("{of:?}").as_bytes()).0;
    f64::from(u32::from_be_bytes(digest[..4].try_into().unwrap())) / 2_f64.powi(32)
}

fn bytes_of(id: usize) -> Vec<u8> {
    WORDS.get(id).map_or_else(|| vec![(id - FIRST_BYTE) as u8], |word| word.to_vec())
}

fn tokenize(text: &str) -> Vec<usize> {
    let (mut ids, mut rest) = (Vec::new(), text.as_bytes());
    while !rest.is_empty() {
        let id = WORDS.iter().position(|word| rest.starts_with(word)).unwrap_or(FIRST_BYTE + usize::from(rest[0]));
        rest = &rest[bytes_of(id).len()..];
        ids.push(id);
    }
    ids
}

fn template(request: &Value) -> String {
    let messages = request["messages"].as_array().unwrap().iter();
    messages.map(|message| format!("{}:", message["content"].as_str().unwrap())).collect()
}

/// A token's name in a byte-level vocabulary, for the bytes that these tests use.
fn name_of(id: usize) -> String {
    let character = |byte| match byte {
        0..=b' ' => char::from_u32(0x100 + u32::from(byte)).unwrap(),
        0xA0 => 'ł',
        _ => char::from(byte),
    };
    bytes_of(id).into_iter().map(character).collect()
}

impl Toy {
    pub(crate) async fn serve(self) -> Server {
        Server::start(move |request| std::future::ready(self.answer(&request))).await
    }

    /// Each word's id and log-probability after `context`, the likeliest first.
    fn choices(self, context: &[usize]) -> Vec<(usize, f64)> {
        let logit = |id: usize| {
            let designed = match (context.last(), id) {
                (Some(3), 1) | (Some(4), 2) => 30.0,
                (_, 0..=2) => -30.0,
                _ => 12.0 * uniform((self.weights, context, id)),
            };
            designed + self.rounding * uniform((id, context))
        };
        let total = (0..WORDS.len()).map(|id| logit(id).exp()).sum::<f64>().ln();
        let mut choices = Vec::from_iter((0..WORDS.len()).map(|id| (id, logit(id) - total)));
        choices.sort_by(|a, b| b.1.total_cmp(&a.1));
        choices
    }

    pub(crate) fn chat(self, request: &Value) -> Value {
        static UNSEEDED: AtomicU64 = AtomicU64::new(1 << 40);
        let seed = request["seed"].as_u64().filter(|_| !self.ignores_seeds);
        let seed = seed.unwrap_or_else(|| UNSEEDED.fetch_add(1, Ordering::Relaxed));
        let seed = seed + u64::from(self.rounds_by_the_cache && request["cache_prompt"] == true);
        let top_k = request["top_k"].as_u64().map_or(TOP_K, |k| k as usize);
        let length =
            request["max_tokens"].as_u64().map_or(12, |most| most as usize).min(self.context.unwrap_or(usize::MAX));
        let mut context = tokenize(&template(request));
        let (mut text, mut logprobs) = (Vec::new(), Vec::new());
        for position in 0..length {
            let choices = &self.choices(&context)[..top_k.min(WORDS.len())];
            let mut left = uniform((seed, position)) * choices.iter().map(|choice| choice.1.exp()).sum::<f64>();
            let is_picked = |choice: &&(usize, f64)| {
                left -= choice.1.exp();
                left <= 0.0
            };
            let (id, logprob) = *choices.iter().find(is_picked).unwrap_or(&choices[0]);
            let named = |id| String::from_utf8_lossy(&bytes_of(id)).into_owned();
            let top = Vec::from_iter(choices.iter().map(|choice| json!({"token": named(choice.0)})));
            logprobs.push(json!({"token": named(id), "logprob": logprob, "top_logprobs": top}));
            context.push(id);
            text.extend(bytes_of(id));
        }
        // A real server too trims the start, and drops half a character at the end.
        let text = String::from_utf8_lossy(&text);
        let message = json!({"content": text.trim_start().trim_end_matches('\u{FFFD}')});
        let logprobs = (request["logprobs"] == true).then(|| json!({"content": logprobs}));
        let choice = json!({"index": 0, "message": message, "finish_reason": "length", "logprobs": logprobs});
        json!({"model": "m", "choices": [choice], "usage": {"completion_tokens": length}})
    }

    fn answer(self, request: &Received) -> Response<Body> {
        let body: Value = serde_json::from_slice(&request.body).unwrap_or_default();
        let ids = |ids: &Value| -> Vec<usize> { serde_json::from_value(ids.clone()).unwrap() };
        ok(match (self.routes, request.target.split('?').next().unwrap()) {
            (_, "/v1/chat/completions") => self.chat(&body),
            (Routes::LlamaCpp, "/props") => {
                json!({"default_generation_settings": {"params": {"temperature": 1, "top_k": TOP_K, "repeat_penalty": 1}}})
            }
            (Routes::LlamaCpp, "/apply-template") => json!({"prompt": template(&body)}),
            (Routes::LlamaCpp, "/tokenize") => {
                let tokens = tokenize(body["content"].as_str().unwrap()).into_iter();
                json!({"tokens": Vec::from_iter(tokens.map(|id| json!({"id": id, "piece": bytes_of(id)})))})
            }
            (Routes::LlamaCpp, "/completion") => {
                let reply = |(index, prompt)| {
                    let top = self.choices(&ids(prompt)).into_iter();
                    let top = top.map(|(id, logprob)| json!({"id": id, "bytes": bytes_of(id), "logprob": logprob}));
                    json!({"index": index, "completion_probabilities": [{"top_logprobs": Vec::from_iter(top)}]})
                };
                body["prompt"].as_array().unwrap().iter().enumerate().rev().map(reply).collect()
            }
            (Routes::Vllm, "/v1/models") => json!({"data": [{"id": "m", "owned_by": "vllm"}]}),
            (Routes::Vllm, "/tokenize") => {
                let tokens = tokenize(&body["prompt"].as_str().map_or_else(|| template(&body), str::to_owned));
                json!({"tokens": tokens, "token_strs": Vec::from_iter(tokens.iter().copied().map(name_of))})
            }
            (Routes::Vllm, "/v1/completions") => {
                let prompt = ids(&body["prompt"]);
                let before = |index| -> Value {
                    let entry = |(id, logprob): (usize, f64)| {
                        (
                            id.to_string(),
                            json!({"logprob": logprob, "decoded_token": String::from_utf8_lossy(&bytes_of(id))}),
                        )
                    };
                    self.choices(&prompt[..index]).into_iter().map(entry).collect()
                };
                let positions = [Value::Null].into_iter().chain((1..prompt.len()).map(before));
                json!({"choices": [{"text": "", "prompt_logprobs": Vec::from_iter(positions)}]})
            }
            _ => return respond(404, "no such route"),
        })
    }
}
