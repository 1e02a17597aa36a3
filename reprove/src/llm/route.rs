//! Tells from a path which API it calls.

use percent_encoding::percent_decode_str;
use reprove_protocol::Api;

/// The end of each API's path, in lower case.
const ENDINGS: [(&str, Api); 9] = [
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

/// What the path of a model call says. Only Gemini has the model and the choice to stream in the path. The other APIs
/// have them in the body.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Route {
    pub(crate) api: Api,
    pub(crate) model: Option<String>,
    pub(crate) is_streamed: bool,
}

impl Route {
    /// `None` if `path` is that of no known API.
    pub(crate) fn of(path: &str) -> Option<Self> {
        let path = Self::decoded(path);
        let lower_case = path.to_ascii_lowercase();
        let (ending, api) = ENDINGS.into_iter().find(|(ending, _)| lower_case.ends_with(ending))?;
        let resource = &path[..path.len() - ending.len()];
        let model = resource.rsplit_once("/models/").or_else(|| resource.rsplit_once('/')).map(|(_, name)| name);
        Some(Self {
            api,
            model: model.filter(|_| ending.starts_with(':')).map(str::to_owned),
            is_streamed: ending.starts_with(":stream"),
        })
    }

    /// `path` as a server reads it.
    pub(crate) fn decoded(path: &str) -> String {
        percent_decode_str(path.trim_end_matches('/')).decode_utf8_lossy().into_owned()
    }
}
