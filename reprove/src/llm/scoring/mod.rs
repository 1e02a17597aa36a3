//! Has a server of open weights say how likely its model was to write each token of a claimed answer.
//!
//! [`llama_cpp`] and [`vllm`] speak each server's own routes. [`spelling`] finds the tokens that the model would have
//! written the answer in.

mod llama_cpp;
mod spelling;
mod vllm;

use reprove_protocol::likelihood::Sampler;
use serde_json::Value;

use super::{
    endpoint::Endpoint,
    error::LlmError,
    json::list,
    request::{NEUTRAL, Request, Resend},
};
use crate::executor::Scored;

/// A kind of server that can score given tokens.
pub(super) enum Server {
    /// llama.cpp's server, with the settings that it uses where a request states none.
    LlamaCpp(Value),
    Vllm,
}

/// One token of a model's vocabulary.
#[derive(Clone, Debug)]
struct Token {
    id: u64,
    /// What the token spells, which may be a part of a character. `None` if the server does not say.
    bytes: Option<Vec<u8>>,
}

/// The likeliest next tokens after some text, the likeliest first, each with its log-probability.
type Choices = Vec<(Token, f64)>;

impl Server {
    /// Asks what kind of server `endpoint` is.
    pub(super) async fn detect(endpoint: &Endpoint, model: &str) -> Result<Self, LlmError> {
        let get = async |path| match endpoint.call(path, model, None).await {
            Err(error) if !error.is_about_the_route() => Err(error),
            reply => Ok(reply.unwrap_or_default()),
        };
        if let defaults @ Value::Object(_) = &get("props").await?["default_generation_settings"]["params"] {
            return Ok(Self::LlamaCpp(defaults.clone()));
        }
        if list(&get("v1/models").await?["data"]).iter().any(|model| model["owned_by"] == "vllm") {
            return Ok(Self::Vllm);
        }
        Err(LlmError::permanent(
            "the server cannot score given tokens; the likelihood test takes llama.cpp's or vLLM's own server, with no \
             gateway in front",
        ))
    }
}

/// One model on a server that can score.
#[derive(Clone, Copy)]
pub(super) struct Scorer<'a> {
    pub(super) endpoint: &'a Endpoint,
    pub(super) model: &'a str,
    pub(super) server: &'a Server,
}

impl Scorer<'_> {
    /// Scores `answer` as the reply to `resend`. See [`Executor::score`](crate::executor::Executor::score).
    pub(super) async fn score(self, resend: &Resend, answer: &str, defaults: Sampler) -> Result<Scored, LlmError> {
        if !resend.api.takes_a_seed() {
            return Err(unscorable(format!("it is a call to the API {}", resend.api)));
        }
        let request = Request::parse(resend.api, resend.body.as_bytes())?;
        let stated = request.sampler().map_err(|what| unscorable(format!("its request has {what}")))?.or(defaults);
        let own_defaults = self.own_defaults(&request)?;
        let (prompt, tokens) = self.tokenize(&request, resend, answer).await?;
        let spelt = spelling::find(self, &prompt, tokens, answer, stated.or(own_defaults)).await?;
        if follows_reasoning(&prompt, &spelt.first_choices, answer) {
            return Err(unscorable(
                "the model would start with reasoning or a special token, which the claim does not show",
            ));
        }
        Ok(Scored { tokens: spelt.tokens, stated, own_defaults, calls: spelt.calls })
    }

    /// How many tokens the prompt of `resend` has.
    pub(super) async fn prompt_length(self, resend: &Resend) -> Result<usize, LlmError> {
        let request = Request::parse(resend.api, resend.body.as_bytes())?;
        Ok(self.tokenize(&request, resend, "a").await?.0.len())
    }

    /// The tokens of the prompt and of `answer`. `request` is the body of `resend`, parsed.
    async fn tokenize(
        self,
        request: &Request<'_>,
        resend: &Resend,
        answer: &str,
    ) -> Result<(Vec<Token>, Vec<Token>), LlmError> {
        match self.server {
            Server::LlamaCpp(_) => llama_cpp::tokenize(self, request.prompt(), &resend.body, answer).await,
            Server::Vllm => vllm::tokenize(self, request.prompt(), &resend.body, answer).await,
        }
    }

    /// The sampler that the challenger's own server uses where a request states none. vLLM does not tell.
    ///
    /// # Errors
    /// If the server has a default that the test does not follow, since the recorder's server may well have it too.
    fn own_defaults(self, request: &Request) -> Result<Sampler, LlmError> {
        let Server::LlamaCpp(defaults) = self.server else { return Ok(Sampler::default()) };
        let is_on = |(name, off): &&(&str, f64)| {
            !request.states(name) && defaults[name].as_f64().is_some_and(|own| own != *off)
        };
        match NEUTRAL.iter().find(is_on) {
            Some((name, _)) => {
                Err(unscorable(format!("its request leaves `{name}` to the server, and yours has that on")))
            }
            None => Ok(Sampler::from_names(|name| defaults[name].as_f64())),
        }
    }

    /// The model's choices after each of the `count` longest prefixes of `context`, the shortest first. One call.
    async fn choices(self, context: &[u64], count: usize) -> Result<Vec<Choices>, LlmError> {
        let found = match self.server {
            Server::LlamaCpp(_) => llama_cpp::choices(self, context, count).await?,
            Server::Vllm => vllm::choices(self, context, count).await?,
        };
        found.filter(|found| found.len() == count).ok_or_else(|| misshapen("probabilities"))
    }

    /// The most prefixes of a context of `length` tokens that one call of [`Self::choices`] should ask for.
    fn most_at_once(self, length: usize) -> usize {
        match self.server {
            Server::LlamaCpp(_) => llama_cpp::most_at_once(length),
            Server::Vllm => usize::MAX,
        }
    }

    async fn post(self, path: &str, body: impl ToString) -> Result<Value, LlmError> {
        self.endpoint.call(path, self.model, Some(body.to_string())).await
    }
}

/// Whether the model would write reasoning that `answer` does not have: the `prompt` opens a block of reasoning, or the
/// model most likely starts with a marker such as `<think>`. Every token of the answer then has a context that is unknown.
fn follows_reasoning(prompt: &[Token], first_choices: &Choices, answer: &str) -> bool {
    let text_of = |token: &Token| String::from_utf8_lossy(token.bytes.as_deref().unwrap_or(b"?")).into_owned();
    let end_of_prompt: String = prompt[prompt.len().saturating_sub(4)..].iter().map(text_of).collect();
    let is_opened = end_of_prompt.trim_end().ends_with("<think>") && !answer.contains("</think>");
    let starts_with_a_marker = first_choices.first().is_some_and(|(token, logprob)| {
        let text = text_of(token);
        let is_marker = text.len() > 2 && (text.starts_with('<') && text.ends_with('>') || text == "[THINK]");
        // llama.cpp gives a special token no text.
        logprob.exp() > 0.5 && (text.is_empty() || is_marker && !answer.trim_start().starts_with(&text))
    });
    is_opened || starts_with_a_marker
}

fn unscorable(cause: impl AsRef<str>) -> LlmError {
    LlmError::about_the_request(format!("the likelihood test cannot judge this claim: {}", cause.as_ref()))
}

fn misshapen(what: &str) -> LlmError {
    LlmError::permanent(format!(
        "the server cannot score given tokens: its reply does not have the {what} that were asked for"
    ))
}
