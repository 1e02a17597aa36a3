//! Picks the code that reads a given API's replies.

use reprove_protocol::Api;
use serde_json::Value;

use super::{
    answer::Answer, anthropic, assembler::Assembler, chat, chat_message, contents::Reading, embeddings, gemini,
    responses, responses_items,
};

pub(super) fn assembler(api: Api) -> Box<dyn Assembler> {
    match api {
        Api::OpenAiChat | Api::OpenAiCompletions => Box::new(chat::ChatAssembler::new(api)),
        Api::OpenAiResponses => Box::<responses::ResponsesAssembler>::default(),
        Api::AnthropicMessages => Box::<anthropic::AnthropicAssembler>::default(),
        Api::Gemini => Box::<gemini::GeminiAssembler>::default(),
        Api::OpenAiEmbeddings | Api::GeminiEmbeddings => Box::new(embeddings::EmbeddingsAssembler::new(api)),
    }
}

impl Reading {
    /// The answer in a turn of a conversation's history. `messages` are the turn's messages in a request.
    pub(in crate::llm) fn quoted_in(api: Api, messages: &[Value]) -> Answer {
        let mut answer = Answer::default();
        // Notes and conflicts matter only in a reply, so those of a quote are thrown away.
        let reading = &mut Self::default();
        for message in messages {
            match api {
                Api::OpenAiResponses => responses_items::read_item(message, &mut answer, reading),
                Api::AnthropicMessages => anthropic::read_content(&message["content"], &mut answer, reading),
                Api::Gemini => gemini::read_content(message, &mut answer, reading),
                _ => chat_message::read_message(message, &mut answer, reading),
            }
        }
        answer
    }
}
