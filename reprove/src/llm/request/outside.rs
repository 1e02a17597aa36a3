//! Finds where a request depends on something outside the request, such as a URL or a stored file.
//!
//! Such a request cannot be repeated. It must not be sent either: the server would fetch the recorder's URL, or look an
//! id up in the challenger's account, with the challenger's key.

use reprove_protocol::Api;
use serde_json::Value;

use super::{
    body::Request,
    fields::{Treatment, snake_case, treatment},
};
use crate::{
    llm::json::{self, list, text},
    redact,
};

/// The most choices that a request may ask for. More would let a recorder multiply a challenger's bill.
const MOST_CHOICES: u64 = 8;

/// The fields that hold what the model is shown.
const CONTENT: &[&str] = &[
    "messages",
    "input",
    "system",
    "prompt",
    "instructions",
    "contents",
    "content",
    "system_instruction",
    "requests",
    "image",
];
/// The keys whose value is data for the model, such as a tool's arguments. A URL in such data is only text.
const DATA: &[&str] = &[
    "arguments",
    "args",
    "response",
    "action",
    "actions",
    "operation",
    "annotations",
    "citations",
    "results",
    "extracontent",
];
/// The keys whose value is the id of something that a provider stores.
const STORED: &[&str] = &["fileid", "fileids", "fileuri", "videoid", "containerid", "vectorstoreids"];
/// The keys whose value is media: either the data itself, or a URL that the server fetches.
const MEDIA: &[&str] = &["filedata", "image", "images", "video", "audio", "inputaudio"];

/// The tools that only describe what the model may call. The client runs them.
const CLIENT_TOOLS: &[&str] =
    &["", "function", "custom", "apply_patch", "local_shell", "computer", "computer_use_preview", "tool_reference"];
/// Anthropic's tools that the client runs. A request gives each type with a date, such as `bash_20250124`.
const DATED_CLIENT_TOOLS: &[&str] =
    &["bash", "text_editor", "memory", "computer", "computer_toolset", "browser_toolset", "wait"];

impl Request<'_> {
    /// Why a challenger must not send this request to a model, or `None` if it may. The reason is worded to follow
    /// "the request", as in "asks for over 8 choices".
    pub(crate) fn obstacle(&self) -> Option<String> {
        let is_too_many = |count: &Value| !count.is_null() && count.as_u64().is_none_or(|count| count > MOST_CHOICES);
        if ["n", "best_of", "candidate_count"].iter().any(|name| is_too_many(self.setting(name))) {
            return Some(format!("asks for over {MOST_CHOICES} choices"));
        }
        // An empty object switches some features on, such as `web_search_options`.
        let fields = self.value.as_object().into_iter().flatten();
        let mut fields = fields.filter(|(_, value)| value.is_object() || !json::is_blank(value));
        let outside = fields.find_map(|(name, value)| match name.as_str() {
            "thread" if value["type"] == "create" => None,
            // A stored prompt is an object, where the completions API has text.
            "prompt" if value.is_object() => Some("a stored prompt".to_owned()),
            "tools" => self.provider_tool(value),
            "input" if self.api == Api::OpenAiResponses => {
                list(value).iter().find_map(stored_item).or_else(|| self.reference(name, value))
            }
            _ if treatment(name) == Treatment::Outside => Some(format!("`{name}`")),
            // What is to be embedded is text, even if it is a URL.
            _ if CONTENT.contains(&&**name) => self.reference("", value),
            _ => None,
        });
        outside.map(|what| format!("depends on {what}, which is outside it"))
    }

    /// Describes the first of `tools` that the provider would run, and not the client.
    fn provider_tool(&self, tools: &Value) -> Option<String> {
        let tools = if tools.is_array() { list(tools) } else { std::slice::from_ref(tools) };
        tools.iter().find_map(|tool| self.describe_if_provider_runs(tool))
    }

    fn describe_if_provider_runs(&self, tool: &Value) -> Option<String> {
        let describe = |name: &str| format!("the provider's tool {:?}", redact::excerpt(name));
        if self.api == Api::Gemini {
            // Gemini gives a tool's kind as a key, as in `{"googleSearch": {}}`.
            let is_for_the_client = |kind: &str| matches!(&*snake_case(kind), "function_declarations" | "computer_use");
            let (kind, _) =
                tool.as_object()?.iter().find(|(kind, value)| !value.is_null() && !is_for_the_client(kind))?;
            return Some(describe(kind));
        }
        let kind = text(&tool["type"]);
        let is_for_the_client = match kind {
            "namespace" => return self.provider_tool(&tool["tools"]),
            "shell" => tool["environment"].is_null() || tool["environment"]["type"] == "local",
            "tool_search" | "video_read" => tool["execution"] == "client",
            // Gateways take Gemini's tools in a list of OpenAI's, where they have no type.
            "" => tool.is_null() || tool.is_string() || tool["name"].is_string() || tool["function"].is_object(),
            _ => CLIENT_TOOLS.contains(&kind) || is_dated_client_tool(kind),
        };
        (!is_for_the_client).then(|| describe(kind))
    }

    /// Describes the first URL or stored object that `value` points to. `key` is the key that `value` stands under.
    fn reference(&self, key: &str, value: &Value) -> Option<String> {
        // Some servers match keys in any case.
        let plain_key = key.to_lowercase().replace('_', "");
        match value {
            _ if DATA.contains(&&*plain_key) => None,
            _ if plain_key == "tools" || plain_key == "tool" => self.provider_tool(value),
            Value::Array(items) => items.iter().find_map(|item| self.reference(key, item)),
            Value::Object(_) if plain_key == "audio" && value["id"].is_string() => Some("stored audio".to_owned()),
            Value::Object(_) if value["type"] == "web_search_result" => None,
            Value::Object(_) => {
                let is_call = text(&value["type"]).ends_with("tool_use");
                let mut fields = json::fields(value).filter(|(name, _)| !(is_call && *name == "input"));
                fields
                    .find_map(|(name, value)| self.reference(if plain_key == "inputaudio" { key } else { name }, value))
            }
            Value::String(_) if STORED.contains(&&*plain_key) => {
                Some(format!("a stored file (`{}`)", redact::excerpt(key)))
            }
            Value::String(address) if !address.starts_with("data:") => {
                let is_url = plain_key.ends_with("url") || (MEDIA.contains(&&*plain_key) && address.contains("://"));
                is_url.then(|| format!("a URL (`{}`)", redact::excerpt(key)))
            }
            _ => None,
        }
    }
}

fn is_dated_client_tool(kind: &str) -> bool {
    let Some((name, date)) = kind.rsplit_once('_') else { return false };
    date.len() == 8 && date.bytes().all(|byte| byte.is_ascii_digit()) && DATED_CLIENT_TOOLS.contains(&name)
}

/// Describes `item`, from the input of a `/responses` request, if the item is only an id. The provider would fill such
/// an item in from its own storage.
fn stored_item(item: &Value) -> Option<String> {
    let has = |name: &str| !json::is_blank(&item[name]);
    let has_content = ["result", "encrypted_content", "content"].iter().any(|name| !item[name].is_null());
    match text(&item["type"]) {
        "item_reference" => Some("a stored item (`item_reference`)".to_owned()),
        "" if has("id") && item["content"].is_null() => Some("a stored item, named by its `id` alone".to_owned()),
        "reasoning" if has("id") && !has("encrypted_content") && !has("content") => {
            Some("stored reasoning, named by its `id` with no `encrypted_content`".to_owned())
        }
        kind @ ("image_generation_call" | "compaction" | "message") if has("id") && !has_content => {
            Some(format!("a stored `{kind}`, named by its `id` alone"))
        }
        _ => None,
    }
}
