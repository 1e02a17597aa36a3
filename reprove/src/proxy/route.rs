//! Tells from a request's method and path whether it is a model call.

use axum::http::Method;

use crate::llm::Route;

/// The ends of the paths that take a POST and run no model: they count tokens, store files or cancel work.
const HOUSEKEEPING: [&str; 13] = [
    "/count_tokens",
    ":counttokens",
    "/input_tokens",
    "/tokenize",
    "/detokenize",
    "/apply-template",
    "/api/show",
    "/cancel",
    "/files",
    "/uploads",
    "/cachedcontents",
    "/conversations",
    "/traces/ingest",
];

/// What a request asks of the upstream.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// A model call on an API that can be read.
    Call(Route),
    /// A POST that may run a model, on an API that cannot be read.
    Unknown,
    /// Anything else, such as a list of models.
    NoModelCall,
}

impl Purpose {
    /// Classifies a request. `path` is the path at the upstream, not at the proxy.
    pub(super) fn of(method: &Method, path: &str) -> Self {
        let lower_case = Route::decoded(path).to_ascii_lowercase();
        if method != Method::POST || HOUSEKEEPING.iter().any(|ending| lower_case.ends_with(ending)) {
            return Self::NoModelCall;
        }
        Route::of(path).map_or(Self::Unknown, Self::Call)
    }
}

#[cfg(test)]
mod tests {
    use reprove_protocol::Api;

    use super::*;

    #[test]
    fn gemini_has_its_model_in_the_path() {
        let recorded = |api, model: Option<&str>, is_streamed| {
            Purpose::Call(Route { api, model: model.map(str::to_owned), is_streamed })
        };
        for (path, route) in [
            ("/v1beta/models/Flash-2:generateContent", recorded(Api::Gemini, Some("Flash-2"), false)),
            ("/v1/publishers/google/models/g%3AstreamGenerateContent", recorded(Api::Gemini, Some("g"), true)),
            ("/v1beta/openai/chat/completions/", recorded(Api::OpenAiChat, None, false)),
            ("/v1/messages/count_tokens", Purpose::NoModelCall),
            ("/v1/images/generations", Purpose::Unknown),
        ] {
            assert_eq!(Purpose::of(&Method::POST, path), route, "{path}");
        }
        assert_eq!(Purpose::of(&Method::GET, "/v1/responses"), Purpose::NoModelCall);
    }
}
