//! Embeddings, from OpenAI's API or Gemini's. The answer is the vectors as a JSON array of arrays.

use data_encoding::BASE64;
use reprove_protocol::Api;
use serde_json::Value;

use super::{answer::Answer, assembler::Assembler, contents::Reading};
use crate::llm::json::{self, list};

/// The fields in which the APIs that generate text have their answer.
const OTHER_ANSWERS: &[&str] = &["choices", "output", "content", "candidates"];

pub(super) struct EmbeddingsAssembler {
    api: Api,
    /// `None` until a body with well-formed vectors has been read.
    vectors: Option<Vec<Vec<f32>>>,
}

impl EmbeddingsAssembler {
    pub(super) fn new(api: Api) -> Self {
        Self { api, vectors: None }
    }
}

impl Assembler for EmbeddingsAssembler {
    fn read_whole(&mut self, body: &Value, reading: &mut Reading) {
        reading.identify(&body["model"], &body["id"], &Value::Null);
        let (list_key, vector_key) = match self.api {
            Api::OpenAiEmbeddings => ("data", "embedding"),
            _ if body["embeddings"].is_array() => ("embeddings", "values"),
            _ => ("embedding", "values"),
        };
        reading.read_envelope(body, &[list_key, "usageMetadata", "metadata"]);
        if OTHER_ANSWERS.iter().any(|name| !json::is_blank(&body[name])) {
            reading.conflict("it has both embeddings and a text model's answer");
        }
        let embeddings = &body[list_key];
        let items = if embeddings.is_object() { std::slice::from_ref(embeddings) } else { list(embeddings) };
        // Some clients go by position, and others sort by index.
        if !items.iter().filter_map(|item| item["index"].as_u64()).is_sorted() {
            reading.conflict("the embeddings are not in the order of their indices");
        }
        for item in items {
            reading.read_envelope(item, &[vector_key]);
        }
        let vectors: Option<Vec<_>> = items.iter().map(|item| vector(&item[vector_key])).collect();
        self.vectors = vectors.filter(|vectors| !vectors.is_empty());
    }

    /// No API streams embeddings.
    fn read_event(&mut self, _: &Value, _: &mut Reading) {}

    fn is_complete(&self, _is_done: bool) -> bool {
        self.vectors.is_some()
    }

    /// `{:?}` writes each component with a point or an exponent, so the `numeric` metric takes none for an integer.
    fn into_answers(self: Box<Self>, _: &mut Reading) -> Vec<Answer> {
        vec![Answer { text: format!("{:?}", self.vectors.unwrap_or_default()), ..Answer::default() }]
    }
}

/// Reads one vector, written as a list of numbers or as base64 of little-endian 32-bit floats. OpenAI's clients ask for
/// base64 by default.
fn vector(written: &Value) -> Option<Vec<f32>> {
    let vector: Vec<f32> = match written {
        Value::Array(numbers) => numbers.iter().map(|number| Some(number.as_f64()? as f32)).collect::<Option<_>>()?,
        Value::String(encoded) => match BASE64.decode(encoded.as_bytes()).ok()?.as_chunks() {
            (floats, []) => floats.iter().copied().map(f32::from_le_bytes).collect(),
            _ => return None,
        },
        _ => return None,
    };
    vector.iter().all(|component| component.is_finite()).then_some(vector)
}
