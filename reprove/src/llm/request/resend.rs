//! Makes a recorder's request safe to send with the challenger's API key, and otherwise leaves it as it was.
//!
//! A request can name a cheaper model or a server to call, and gateways take a base URL in the body. So a field goes
//! out only if it is known. A known field goes out byte for byte and in its original position: a model writes a
//! schema's properties in the order given, so even the order of keys shapes the answer.

use std::collections::{BTreeMap, BTreeSet};

use reprove_protocol::{Api, Context, Seed, bare_model_name};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use serde_json::Value;

use super::{
    body::Request,
    fields::{Treatment, treatment},
};
use crate::{
    executor::Fidelity,
    llm::json::{self, JsonError, Member},
    redact,
};

/// The version of Anthropic's API that is asked for, unless a call was recorded with another version.
pub(in crate::llm) const ANTHROPIC_VERSION: &str = "2023-06-01";
/// The headers that change what a model does. None of them carries a credential or names a host.
const BEHAVIOUR_HEADERS: [&str; 3] = ["anthropic-beta", "anthropic-version", "openai-beta"];
/// The most left-out fields and headers that a message names.
const MOST_LEFT_OUT_NAMED: usize = 10;

/// A recorded request, ready to be sent again.
pub(in crate::llm) struct Resend {
    pub(in crate::llm) api: Api,
    pub(in crate::llm) body: String,
    pub(in crate::llm) headers: HeaderMap,
    /// Whether the body is for Gemini's `batchEmbedContents`.
    pub(in crate::llm) is_batch: bool,
    pub(in crate::llm) fidelity: Fidelity,
}

/// The headers of a call that a challenger must send too, in the form in which a commitment's context holds them.
pub(crate) fn behaviour_headers(headers: &HeaderMap) -> BTreeMap<String, String> {
    let kept = BEHAVIOUR_HEADERS.into_iter().filter_map(|name| {
        let values = headers.get_all(name).iter().filter_map(|value| value.to_str().ok());
        // A beta for OAuth belongs to the recorder's credential, and makes the API refuse a challenger's key.
        let values =
            values.flat_map(|value| value.split(',')).map(str::trim).filter(|value| !value.starts_with("oauth-"));
        let value = values.collect::<Vec<_>>().join(",");
        (!value.is_empty() && value != ANTHROPIC_VERSION).then(|| (name.to_owned(), value))
    });
    kept.collect()
}

impl Request<'_> {
    /// Builds the request that a challenger sends in place of the recorded one. The new request asks for `model`, and
    /// keeps an unknown field only if `extra_fields` names that field.
    ///
    /// # Errors
    /// If the request must not be sent. The error is the reason that [`Self::obstacle`] gives.
    pub(in crate::llm) fn resend(
        &self,
        model: &str,
        with_seed: bool,
        extra_fields: &BTreeSet<String>,
        committed: Option<&Context>,
    ) -> Result<Resend, String> {
        if let Some(obstacle) = self.obstacle() {
            return Err(obstacle);
        }
        let mut fidelity = Fidelity { has_seed: !self.setting("seed").is_null(), ..Fidelity::default() };
        let body = self.body_for(model, with_seed, extra_fields, &mut fidelity.left_out);
        let body = body.map_err(|error| error.to_string())?;

        let mut headers = HeaderMap::new();
        for (name, value) in committed.into_iter().flat_map(Context::headers) {
            match (BEHAVIOUR_HEADERS.into_iter().find(|known| known == name), HeaderValue::from_str(value)) {
                (Some(name), Ok(value)) => _ = headers.insert(HeaderName::from_static(name), value),
                _ => fidelity.left_out.push(format!("the header {:?}", redact::excerpt(name))),
            }
        }
        fidelity.left_out.truncate(MOST_LEFT_OUT_NAMED);
        Ok(Resend { api: self.api, body, headers, is_batch: self.value["requests"].is_array(), fidelity })
    }

    /// The fields that a challenger leaves out because it does not know them.
    pub(crate) fn unknown_fields(&self) -> Vec<&str> {
        let names =
            self.value.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()).map(|(name, _)| &**name);
        let is_unknown =
            |name: &&str| treatment(name) == Treatment::Unknown && !["model", "seed", "store"].contains(name);
        names.filter(is_unknown).take(MOST_LEFT_OUT_NAMED).collect()
    }

    /// The body of the request that [`Self::resend`] builds. Each unknown field that is dropped is named in `left_out`.
    fn body_for(
        &self,
        model: &str,
        with_seed: bool,
        extra_fields: &BTreeSet<String>,
        left_out: &mut Vec<String>,
    ) -> Result<String, JsonError> {
        let model = if self.is_for_gemini() { format!("models/{}", bare_model_name(model)) } else { model.to_owned() };
        let model_json = Value::from(model).to_string();
        let mut sent = Vec::new();
        for member in json::members(self.body)? {
            let name = self.usual_name(&member.name);
            let value = match (&*name, treatment(&name)) {
                ("model", _) => model_json.clone(),
                // The challenger has no use for a stored copy, whatever the recorder chose.
                ("store", _) => "false".to_owned(),
                ("seed", _) if with_seed => member.value.to_owned(),
                ("seed", _) | (_, Treatment::Dropped | Treatment::Outside) => continue,
                ("generation_config", _) if !with_seed && !self.setting("seed").is_null() => {
                    with_member(member.value, "seed", None)?
                }
                ("requests", _) if self.api == Api::GeminiEmbeddings => {
                    let requests = json::items(member.value)?
                        .into_iter()
                        .map(|request| with_member(request, "model", Some(&model_json)));
                    format!("[{}]", requests.collect::<Result<Vec<_>, _>>()?.join(","))
                }
                (_, Treatment::Unknown) if !extra_fields.contains(&member.name) => {
                    if member.value != "null" {
                        left_out.push(format!("the field {:?}", redact::excerpt(&member.name)));
                    }
                    continue;
                }
                _ => member.value.to_owned(),
            };
            sent.push(member.with_value(&value));
        }
        if self.value.get("model").is_none() && !self.is_for_gemini() {
            sent.push(format!("\"model\":{model_json}"));
        }
        // `/responses` is the only API that stores a call by default.
        if self.value.get("store").is_none() && self.api == Api::OpenAiResponses {
            sent.push("\"store\":false".to_owned());
        }
        Ok(json::object_of(&sent))
    }
}

/// The request `body` with `seed` in place of any seed that it has, and with llama.cpp's prompt cache turned off. A
/// cached prompt is computed in other batches, which round differently. Everything else stays byte for byte.
///
/// # Errors
/// If `body` is not a JSON object.
pub(crate) fn with_seed(body: &str, seed: Seed) -> Result<String, JsonError> {
    with_seed_and_cache(body, seed, false)
}

/// As [`with_seed`], with the prompt cache on if `is_cached`.
pub(in crate::llm) fn with_seed_and_cache(body: &str, seed: Seed, is_cached: bool) -> Result<String, JsonError> {
    let others = json::members(body)?.into_iter().filter(|member| !["seed", "cache_prompt"].contains(&&*member.name));
    let added = [format!("\"seed\":{seed}"), format!("\"cache_prompt\":{is_cached}")];
    Ok(json::object_of(&Vec::from_iter(others.map(|member| member.with_value(member.value)).chain(added))))
}

/// `object` with `value` in place of the value of its member `name`. If `value` is `None`, that member is removed.
fn with_member(object: &str, name: &str, value: Option<&str>) -> Result<String, JsonError> {
    let rewritten = |member: Member| {
        if member.name == name {
            value.map(|value| member.with_value(value))
        } else {
            Some(member.with_value(member.value))
        }
    };
    Ok(json::object_of(&json::members(object)?.into_iter().filter_map(rewritten).collect::<Vec<_>>()))
}
