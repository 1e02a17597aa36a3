//! Parses the body of a request, and reads its model, messages and settings.

use reprove_protocol::{Api, Digest, Environment, Millionths, Seed};
use serde_json::{Map, Value};

use super::fields::{Treatment, snake_case, treatment};
use crate::llm::json::{self, JsonError, list, text};

/// The body of a request: a JSON object with no repeated key.
pub(crate) struct Request<'a> {
    pub(super) api: Api,
    pub(super) body: &'a str,
    /// The body, parsed. For Gemini, the top-level names are converted to snake case.
    pub(super) value: Value,
}

impl<'a> Request<'a> {
    /// Parses the body of a request to `api`.
    ///
    /// # Errors
    /// If `body` is not a JSON object with one meaning.
    pub(crate) fn parse(api: Api, body: &'a [u8]) -> Result<Self, JsonError> {
        let body = str::from_utf8(body).map_err(|_| JsonError::Malformed("it is not UTF-8".to_owned()))?;
        let Value::Object(written) = json::parse(body)? else {
            return Err(JsonError::Malformed("it is not an object".to_owned()));
        };
        let mut request = Self { api, body, value: Value::Null };
        let mut fields = Map::new();
        for (name, value) in written {
            if fields.insert(request.usual_name(&name), value).is_some() {
                return Err(JsonError::RepeatedKey(crate::redact::excerpt(&name)));
            }
        }
        request.value = fields.into();
        Ok(request)
    }

    pub(super) fn is_for_gemini(&self) -> bool {
        matches!(self.api, Api::Gemini | Api::GeminiEmbeddings)
    }

    /// The spelling of a top-level field's `name` that this module goes by: snake case for Gemini, otherwise unchanged.
    pub(super) fn usual_name(&self, name: &str) -> String {
        if self.is_for_gemini() { snake_case(name) } else { name.to_owned() }
    }

    /// The model that the request asks for. `None` for Gemini, which names the model in the URL.
    pub(crate) fn model(&self) -> Option<&str> {
        self.value["model"].as_str().filter(|name| !name.is_empty() && !self.is_for_gemini())
    }

    /// Whether the request has something for the model to read and, except for Gemini, a model's name.
    pub(crate) fn has_a_prompt(&self) -> bool {
        let names: &[&str] = match self.api {
            Api::OpenAiChat | Api::AnthropicMessages => &["messages"],
            Api::OpenAiCompletions => &["prompt"],
            Api::OpenAiResponses | Api::OpenAiEmbeddings => &["input"],
            Api::Gemini => &["contents"],
            Api::GeminiEmbeddings => &["content", "requests"],
        };
        names.iter().any(|name| !json::is_blank(&self.value[name])) && (self.is_for_gemini() || self.model().is_some())
    }

    pub(crate) fn is_streamed(&self) -> bool {
        self.value["stream"] == true
    }

    /// Whether the reply will only say that the work has begun, so that the answer has to be fetched later.
    pub(crate) fn is_answered_later(&self) -> bool {
        self.value["background"] == true && !self.is_streamed()
    }

    /// A sampler setting such as `temperature`, by its name in snake case. Gemini has them under `generation_config`.
    pub(super) fn setting(&self, name: &str) -> &Value {
        match self.api {
            Api::Gemini => {
                let found =
                    json::fields(&self.value["generation_config"]).find(|(written, _)| snake_case(written) == name);
                found.map_or(&Value::Null, |(_, value)| value)
            }
            _ => &self.value[name],
        }
    }

    /// The seed that the request names, unless that is no whole number or asks for a random seed.
    pub(crate) fn seed(&self) -> Option<Seed> {
        Seed::new(self.setting("seed").as_i64()?)
    }

    /// The 32 bits that llama.cpp makes of the request's seed, in any spelling of a number, unless they ask for a random seed.
    pub(crate) fn seed_bits(&self) -> Option<u32> {
        let seed = self.setting("seed");
        let bits =
            seed.as_u64().or_else(|| Some(seed.as_i64().or(seed.as_f64().map(|seed| seed as i64))? as u64))? as u32;
        (bits != u32::MAX).then_some(bits)
    }

    /// Whether the request has a `seed` that [`Self::seed`] does not take.
    #[cfg(feature = "proxy")]
    pub(crate) fn has_an_unusable_seed(&self) -> bool {
        !self.setting("seed").is_null() && self.seed().is_none()
    }

    /// The system prompt, temperature and length that the request asks for, as a policy would pin them.
    pub(crate) fn settings(&self) -> Environment {
        let system_messages = self.messages().iter().filter(|message| is_system(message));
        let system_fields = ["system", "instructions", "system_instruction"].map(|name| &self.value[name]);
        let prompts: Vec<String> =
            system_fields.into_iter().chain(system_messages).map(words_of).filter(|words| !words.is_empty()).collect();
        let cap_names = ["max_tokens", "max_completion_tokens", "max_output_tokens", "n_predict"];
        let caps = cap_names.iter().filter_map(|name| u32::try_from(self.setting(name).as_u64()?).ok());
        Environment {
            system_prompt: (!prompts.is_empty()).then(|| prompts.join("\n")),
            temperature: self.setting("temperature").as_f64().and_then(|value| Millionths::try_from(value).ok()),
            max_tokens: caps.min(),
            ..Environment::default()
        }
    }

    /// The messages of the conversation so far. A request whose input is one string has no messages.
    pub(super) fn messages(&self) -> &[Value] {
        match self.api {
            Api::OpenAiChat | Api::AnthropicMessages => list(&self.value["messages"]),
            Api::OpenAiResponses => list(&self.value["input"]),
            Api::Gemini => list(&self.value["contents"]),
            _ => &[],
        }
    }

    /// The conversation's text for a person to read, with each turn behind its role. `None` if there are no messages.
    pub(crate) fn transcript(&self) -> Option<String> {
        let turn = |message: &Value| format!("{}: {}", message["role"].as_str().unwrap_or("tool"), words_of(message));
        let turns = Vec::from_iter(self.messages().iter().map(turn));
        (!turns.is_empty()).then(|| turns.join("\n\n"))
    }

    /// A digest of what the request asks. Two requests that differ only in their seeds, tags or spelling have the same
    /// digest.
    pub(crate) fn question(&self) -> Digest {
        let is_asked = |name: &str| treatment(name) == Treatment::Sent && name != "stream";
        let mut asked: Map<_, _> = json::fields(&self.value)
            .filter(|(name, _)| is_asked(name))
            .map(|(name, value)| (name.to_owned(), value.clone()))
            .collect();
        if let Some(Value::Object(settings)) = asked.get_mut("generation_config") {
            settings.remove("seed");
        }
        Digest::of(json::canonical(&asked.into()).as_bytes())
    }
}

pub(super) fn is_system(message: &Value) -> bool {
    message["role"] == "system" || message["role"] == "developer"
}

/// The text in a message, whether it is a string, a list of parts or a tool's result.
pub(super) fn words_of(content: &Value) -> String {
    match content {
        Value::Array(parts) => parts.iter().map(words_of).collect(),
        Value::Object(_) if content["functionResponse"].is_object() => {
            json::canonical(&content["functionResponse"]["response"])
        }
        Value::Object(_) => {
            ["content", "parts", "text", "output"].iter().map(|name| words_of(&content[name])).collect()
        }
        _ => text(content).to_owned(),
    }
}
