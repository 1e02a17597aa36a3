//! Reads the sampler that a request states, and finds anything in the request that the likelihood test cannot follow.

use reprove_protocol::{Api, likelihood::Sampler};
use serde_json::Value;

use super::body::Request;
use crate::{
    llm::json::{self, list},
    redact,
};

/// The fields that shape only the prompt, or where an answer ends. They leave each token's chance as it is.
#[rustfmt::skip]
const HARMLESS: &[&str] = &[
    "chat_template_kwargs", "include_stop_str_in_output", "max_completion_tokens", "max_tokens", "messages", "model",
    "n_predict", "parallel_tool_calls", "prompt", "reasoning_format", "stop", "stop_token_ids", "store", "stream", "tools",
];
/// The settings that change a token's chance in a way that the test does not follow, each with the value that turns it off.
#[rustfmt::skip]
pub(in crate::llm) const NEUTRAL: [(&str, f64); 11] = [
    ("best_of", 1.0), ("dry_multiplier", 0.0), ("dynatemp_range", 0.0), ("frequency_penalty", 0.0), ("mirostat", 0.0),
    ("n", 1.0), ("presence_penalty", 0.0), ("repeat_penalty", 1.0), ("repetition_penalty", 1.0), ("typical_p", 1.0),
    ("xtc_probability", 0.0),
];

impl Request<'_> {
    /// The sampler that the request states.
    ///
    /// # Errors
    /// With what the likelihood test cannot follow, worded to come after "the request has".
    pub(in crate::llm) fn sampler(&self) -> Result<Sampler, String> {
        let is_followed = |name: &str, value: &Value| match name {
            "tool_choice" => value == "auto",
            "response_format" => value["type"] == "text",
            "echo" | "ignore_eos" => value == false,
            _ if Sampler::NAMES.contains(&name) => value.is_number(),
            _ => HARMLESS.contains(&name) || value.as_f64().is_some_and(|value| NEUTRAL.contains(&(name, value))),
        };
        let unfollowed =
            json::fields(&self.value).find(|(name, value)| !is_followed(name, value)).map(|(name, _)| name);
        // Even an empty list of samplers counts: it turns llama.cpp's temperature and cuts off.
        if let Some(name) = unfollowed.or(self.states("samplers").then_some("samplers")) {
            return Err(format!("the field {:?}", redact::excerpt(name)));
        }
        let mut parts = self.messages().iter().flat_map(|message| list(&message["content"]));
        if parts.any(|part| part["type"] != "text") {
            Err("a picture, a sound or a file".to_owned())
        } else if self.messages().last().is_some_and(|message| message["role"] == "assistant") {
            Err("the start of the answer".to_owned())
        } else if self.api == Api::OpenAiCompletions && self.prompt().is_none() {
            Err("a prompt that is not one text".to_owned())
        } else {
            Ok(Sampler::from_names(|name| self.value[name].as_f64()))
        }
    }

    /// The text that a request to the completions API asks the model to go on with.
    pub(in crate::llm) fn prompt(&self) -> Option<String> {
        self.value["prompt"].as_str().filter(|_| self.api == Api::OpenAiCompletions).map(json::rejoin)
    }

    /// Whether the request has a value for the field `name`.
    pub(in crate::llm) fn states(&self, name: &str) -> bool {
        !self.value[name].is_null()
    }
}
