//! Tells from a request's method and path whether it is a model call.

use axum::http::Method;
use percent_encoding::percent_decode_str;
use reprove_protocol::Api;

/// The end of each recorded API's path, in lower case.
const RECORDED: [(&str, Api); 9] = [
    ("/chat/completions", Api::OpenAiChat),
    ("/completions", Api::OpenAiCompletions),
    ("/responses", Api::OpenAiResponses),
    ("/embeddings", Api::OpenAiEmbeddings),
    ("/v1/messages", Api::AnthropicMessages),
    (":generatecontent", Api::Gemini),
    (":streamgeneratecontent", Api::Gemini),
    (":embedcontent", Api::GeminiEmbeddings),
    (":batchembedcontents", Api::GeminiEmbeddings),
];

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
pub(super) enum Route {
    /// A model call that the proxy records.
    Recorded(Target),
    /// A POST that may run a model, on an API that the proxy cannot read.
    Unknown,
    /// Anything else, such as a list of models.
    NoModelCall,
}

/// What the path of a model call says. Only Gemini has the model and the choice to stream in the path. The other APIs
/// have them in the body.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Target {
    pub(super) api: Api,
    pub(super) model: Option<String>,
    pub(super) is_streamed: bool,
}

impl Route {
    /// Classifies a request. `path` is the path at the upstream, not at the proxy.
    pub(super) fn of(method: &Method, path: &str) -> Self {
        let path = percent_decode_str(path.trim_end_matches('/')).decode_utf8_lossy();
        let lower_case = path.to_ascii_lowercase();
        if method != Method::POST || HOUSEKEEPING.iter().any(|ending| lower_case.ends_with(ending)) {
            return Self::NoModelCall;
        }
        let Some((ending, api)) = RECORDED.into_iter().find(|(ending, _)| lower_case.ends_with(ending)) else {
            return Self::Unknown;
        };
        let resource = &path[..path.len() - ending.len()];
        let model = resource.rsplit_once("/models/").or_else(|| resource.rsplit_once('/')).map(|(_, name)| name);
        Self::Recorded(Target {
            api,
            model: model.filter(|_| ending.starts_with(':')).map(str::to_owned),
            is_streamed: ending.starts_with(":stream"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gemini_has_its_model_in_the_path() {
        let recorded = |api, model: Option<&str>, is_streamed| {
            Route::Recorded(Target { api, model: model.map(str::to_owned), is_streamed })
        };
        for (path, route) in [
            ("/v1beta/models/Flash-2:generateContent", recorded(Api::Gemini, Some("Flash-2"), false)),
            ("/v1/publishers/google/models/g%3AstreamGenerateContent", recorded(Api::Gemini, Some("g"), true)),
            ("/v1beta/openai/chat/completions/", recorded(Api::OpenAiChat, None, false)),
            ("/v1/messages/count_tokens", Route::NoModelCall),
            ("/v1/images/generations", Route::Unknown),
        ] {
            assert_eq!(Route::of(&Method::POST, path), route, "{path}");
        }
        assert_eq!(Route::of(&Method::GET, "/v1/responses"), Route::NoModelCall);
    }
}
