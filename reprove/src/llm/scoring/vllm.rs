//! Scores tokens on vLLM's server, which gives the probabilities at each token of a prompt as `prompt_logprobs`.

use serde_json::{Value, json};

use super::{Choices, Scorer, Token, misshapen};
use crate::llm::{
    error::LlmError,
    json::{self, list},
};

/// How many of the likeliest tokens are asked for. It is the most that the server allows by default.
const TOP: usize = 20;

/// The tokens of the prompt and of `answer`. The prompt is `raw_prompt`, or else the chat `request` in the model's template.
pub(super) async fn tokenize(
    scorer: Scorer<'_>,
    raw_prompt: Option<String>,
    request: &str,
    answer: &str,
) -> Result<(Vec<Token>, Vec<Token>), LlmError> {
    let of_text = |text: &str, is_prompt| {
        json!({"model": scorer.model, "prompt": text, "add_special_tokens": is_prompt}).to_string()
    };
    let ask = |body: String| scorer.post("tokenize", json::with_more(&body, r#""return_token_strs":true"#));
    let prompt = raw_prompt.map_or_else(|| request.to_owned(), |prompt| of_text(&prompt, true));
    let replies = [ask(prompt).await?, ask(of_text(answer, false)).await?];

    let names = replies.each_ref().map(|reply| Vec::from_iter(list(&reply["token_strs"]).iter().map(json::text)));
    let is_by_pieces = names.iter().flatten().any(|name| is_only_in_sentence_piece(name));
    let tokens_of = |index: usize| {
        let token = |(id, name): (&Value, &&str)| {
            let bytes = if is_by_pieces { Some(sentence_piece(name)) } else { byte_level(name) };
            // A special token's name is its text in either kind of vocabulary.
            Some(Token { id: id.as_u64()?, bytes: bytes.or_else(|| Some(name.as_bytes().to_vec())) })
        };
        let tokens: Option<Vec<Token>> = list(&replies[index]["tokens"]).iter().zip(&names[index]).map(token).collect();
        tokens.filter(|tokens| !tokens.is_empty()).ok_or_else(|| misshapen("tokens"))
    };
    Ok((tokens_of(0)?, tokens_of(1)?))
}

/// As [`Scorer::choices`], or `None` if the reply has another shape.
pub(super) async fn choices(
    scorer: Scorer<'_>,
    context: &[u64],
    count: usize,
) -> Result<Option<Vec<Choices>>, LlmError> {
    // The server gives the choices before each token, so any token will do to get those after the last.
    let prompt = Vec::from_iter(context.iter().chain(context.last()));
    let body = json!({"model": scorer.model, "prompt": prompt, "max_tokens": 1, "prompt_logprobs": TOP});
    let reply = scorer.post("v1/completions", body).await?;
    let positions = list(&reply["choices"][0]["prompt_logprobs"]);
    let choices_in = |position: &Value| {
        let choice = |(id, one): (&String, &Value)| {
            // A token that is a part of a character is decoded as nothing, or as U+FFFD.
            let text = one["decoded_token"].as_str().filter(|text| !text.is_empty() && !text.contains('\u{FFFD}'));
            Some((Token { id: id.parse().ok()?, bytes: text.map(Into::into) }, one["logprob"].as_f64()?))
        };
        let mut choices: Choices = position.as_object()?.iter().map(choice).collect::<Option<_>>()?;
        // The prompt's own token is listed too, however unlikely it is.
        choices.sort_by(|a, b| b.1.total_cmp(&a.1));
        choices.truncate(TOP);
        Some(choices)
    };
    let is_whole = positions.len() == prompt.len();
    Ok(is_whole.then(|| positions[positions.len() - count..].iter().map(choices_in).collect()).flatten())
}

/// The bytes of a token of a byte-level vocabulary, such as GPT-2's or Llama 3's. Such a vocabulary writes each
/// printable byte as itself, and the others in their order as U+0100 and up.
fn byte_level(name: &str) -> Option<Vec<u8>> {
    let is_printable = |byte: &u8| matches!(byte, b'!'..=b'~' | 0xA1..=0xAC | 0xAE..=0xFF);
    let byte_of = |character: char| match u8::try_from(character) {
        Ok(byte) => Some(byte).filter(is_printable),
        Err(_) => (0..=u8::MAX).filter(|byte| !is_printable(byte)).nth(character as usize - 0x100),
    };
    name.chars().map(byte_of).collect()
}

/// The bytes of a token of a SentencePiece vocabulary, which writes a space as `▁` and a lone byte as `<0x0A>`.
fn sentence_piece(name: &str) -> Vec<u8> {
    byte_piece(name).map_or_else(|| name.replace('▁', " ").into_bytes(), |byte| vec![byte])
}

/// Whether `name` shows that the vocabulary is SentencePiece's. A special token such as `<｜end▁of▁sentence｜>` does not.
fn is_only_in_sentence_piece(name: &str) -> bool {
    name.starts_with('▁') || byte_piece(name).is_some()
}

fn byte_piece(name: &str) -> Option<u8> {
    u8::from_str_radix(name.strip_prefix("<0x")?.strip_suffix('>')?, 16).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_read_from_either_kind_of_vocabulary() {
        assert_eq!(byte_level("ĠaĊä½ł").unwrap(), " a\n你".as_bytes());
        assert_eq!(
            ["▁a", "<0x0A>", "Ġa", "<｜end▁of▁sentence｜>"].map(is_only_in_sentence_piece),
            [true, true, false, false]
        );
        assert_eq!([sentence_piece("▁é"), sentence_piece("<0x0A>")].concat(), " é\n".as_bytes());
    }
}
