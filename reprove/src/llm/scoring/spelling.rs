//! Finds the tokens in which a model wrote an answer, given only the answer's text.
//!
//! A sampler may write `un` `believ` `able` where the tokeniser gives `unb` `eliev` `able`, and a server may trim the white
//! space at an answer's start. The tokeniser's tokens then look unlikely, although the claim is honest. So wherever a token
//! looks unlikely, the search here tries the model's own likelier ways to spell the same text.

use reprove_protocol::likelihood::{Sampler, Step};

use super::{Choices, Scorer, Token, misshapen, unscorable};
use crate::llm::error::LlmError;

/// Another spelling is looked for if a sampler picks the token, or a less likely one, at most this often.
const SUSPECT: f64 = 0.02;
/// How many tokens before a suspect one another spelling may start.
const LOOK_BACK: usize = 3;
/// The most calls in the search around one token.
const CALLS_FOR_A_DETOUR: usize = 24;
/// After this many calls for one answer, no other spelling is tried. An answer could be made to need one at every token.
const CALLS_FOR_AN_ANSWER: usize = 256;
/// How many tokens are scored at once after a detour. Each detour makes the scores of all later tokens useless.
const SHORT_WINDOW: usize = 32;

/// An answer, scored in the tokens that the model most likely wrote it in.
pub(super) struct Spelt {
    /// Each token's bytes and score. A token that could not be settled has no score.
    pub(super) tokens: Vec<(Vec<u8>, Option<Step>)>,
    /// The model's choices for the answer's first token.
    pub(super) first_choices: Choices,
    pub(super) calls: usize,
}

/// One token of a spelling.
#[derive(Clone)]
struct Placed {
    token: Token,
    /// How many bytes of the text are spelt with this token and all before it.
    end: usize,
    /// The model's choices before the token, once the server has been asked.
    choices: Choices,
    is_unsettled: bool,
}

/// The result of looking for another spelling around one token.
enum Detour {
    /// These tokens replace those from the index `from` on, up to the one that ends where they do.
    Found {
        from: usize,
        tokens: Vec<Placed>,
    },
    NoneExists,
    /// The search ran out of calls, or the server does not say what a likely token spells.
    Unknown,
}

struct Search<'a> {
    scorer: Scorer<'a>,
    prompt: &'a [Token],
    /// The answer without the white space at its start.
    text: &'a [u8],
    sampler: Sampler,
    spelling: Vec<Placed>,
    calls: usize,
}

/// Scores `answer` after `prompt`. `tokens` are the tokeniser's for `answer`, and `sampler` says what is unlikely.
pub(super) async fn find(
    scorer: Scorer<'_>,
    prompt: &[Token],
    tokens: Vec<Token>,
    answer: &str,
    sampler: Sampler,
) -> Result<Spelt, LlmError> {
    let text = answer.as_bytes().trim_ascii_start();
    let mut search = Search { scorer, prompt, text, sampler, spelling: Vec::new(), calls: 0 };
    let mut end = 0;
    for token in tokens {
        let Some(next) = search.advance(end, &token) else { break };
        end = next;
        search.spelling.push(Placed { token, end, choices: Vec::new(), is_unsettled: false });
    }
    if end < text.len() {
        return Err(unscorable("the model's tokeniser changes the answer's text"));
    }
    search.score_all().await?;

    let first_choices = search.spelling.first().map(|first| first.choices.clone()).unwrap_or_default();
    let mut tokens = Vec::new();
    for placed in search.spelling {
        let step = (!placed.is_unsettled).then(|| step_of(&placed.choices, &placed.token)).transpose()?;
        tokens.push((placed.token.bytes.unwrap_or_default(), step));
    }
    Ok(Spelt { tokens, first_choices, calls: search.calls })
}

fn step_of(choices: &Choices, token: &Token) -> Result<Step, LlmError> {
    let place = choices.iter().position(|(choice, _)| choice.id == token.id);
    Step::new(choices.iter().map(|(_, logprob)| *logprob).collect(), place).ok_or_else(|| misshapen("probabilities"))
}

/// Refuses a server that gives `token` other bytes among its `choices` than its tokeniser did. No other spelling could be
/// found with such a server, so honest claims would look unlikely. Some versions of vLLM drop a token's leading space.
fn check_same_bytes(choices: &Choices, token: &Token) -> Result<(), LlmError> {
    let listed = choices.iter().find(|(choice, _)| choice.id == token.id).and_then(|(choice, _)| choice.bytes.as_ref());
    if listed.is_some_and(|bytes| !bytes.is_empty() && Some(bytes) != token.bytes.as_ref()) {
        return Err(LlmError::permanent(
            "the server cannot score given tokens: it spells a token in two ways; a newer version of it may not",
        ));
    }
    Ok(())
}

impl Search<'_> {
    /// How much of the text is spelt once `token` follows its first `start` bytes, if the token fits there. The last token
    /// may go on past the text, since a stop sequence can cut a token in two.
    fn advance(&self, start: usize, token: &Token) -> Option<usize> {
        let bytes = token.bytes.as_deref().filter(|bytes| !bytes.is_empty())?;
        let bytes = if start == 0 { bytes.trim_ascii_start() } else { bytes };
        let rest = &self.text[start..];
        (rest.starts_with(bytes) || bytes.starts_with(rest)).then(|| self.text.len().min(start + bytes.len()))
    }

    /// The model's choices after `tokens`, and after the `count - 1` prefixes before that.
    async fn choices_after<'t>(
        &self,
        tokens: impl Iterator<Item = &'t Placed>,
        count: usize,
    ) -> Result<Vec<Choices>, LlmError> {
        let ids = self.prompt.iter().map(|token| token.id).chain(tokens.map(|placed| placed.token.id));
        let context = Vec::from_iter(ids);
        self.scorer.choices(&context, count).await
    }

    /// Fills in the choices before each token, and takes a detour around each suspect token that has one.
    async fn score_all(&mut self) -> Result<(), LlmError> {
        let mut window = self.scorer.most_at_once(self.prompt.len() + self.spelling.len());
        let mut scored = 0;
        let mut index = 0;
        while index < self.spelling.len() {
            if index == scored {
                scored = self.spelling.len().min(index.saturating_add(window));
                let found = self.choices_after(self.spelling[..scored - 1].iter(), scored - index).await?;
                self.calls += 1;
                for (placed, choices) in self.spelling[index..].iter_mut().zip(found) {
                    placed.choices = choices;
                }
            }
            let Placed { token, choices, .. } = &self.spelling[index];
            check_same_bytes(choices, token)?;
            let tail = step_of(choices, token)?.tail(self.sampler);
            match if tail <= SUSPECT { self.detour(index, tail).await? } else { Detour::NoneExists } {
                Detour::Found { from, tokens } => {
                    let end = tokens.last().map_or(0, |last| last.end);
                    let rejoined = self.spelling.partition_point(|placed| placed.end <= end);
                    index = from + tokens.len();
                    scored = index;
                    window = window.min(SHORT_WINDOW);
                    self.spelling.splice(from..rejoined, tokens);
                }
                other => {
                    self.spelling[index].is_unsettled = matches!(other, Detour::Unknown);
                    index += 1;
                }
            }
        }
        Ok(())
    }

    /// Looks for a spelling of the text around the token at `suspect`, in which every token is likelier than its `tail`.
    async fn detour(&mut self, suspect: usize, tail: f64) -> Result<Detour, LlmError> {
        let mut open = Vec::new();
        let mut has_blind_spot = false;
        for from in suspect.saturating_sub(LOOK_BACK)..=suspect {
            let start = from.checked_sub(1).map_or(0, |before| self.spelling[before].end);
            let Placed { token, choices, .. } = &self.spelling[from];
            let others = self.next_tokens(start, choices, tail, &mut has_blind_spot)?;
            open.extend(others.into_iter().filter(|other| other.token.id != token.id).map(|other| (from, vec![other])));
        }
        if self.calls >= CALLS_FOR_AN_ANSWER && !open.is_empty() {
            return Ok(Detour::Unknown);
        }
        let mut calls_left = CALLS_FOR_A_DETOUR;
        while let Some((from, tokens)) = open.pop() {
            let end = tokens.last().map_or(0, |last| last.end);
            if self.spelling[suspect..].binary_search_by_key(&end, |placed| placed.end).is_ok() {
                return Ok(Detour::Found { from, tokens });
            }
            if calls_left == 0 {
                return Ok(Detour::Unknown);
            }
            let choices = self.choices_after(self.spelling[..from].iter().chain(&tokens), 1).await?.concat();
            calls_left -= 1;
            self.calls += 1;
            for next in self.next_tokens(end, &choices, tail, &mut has_blind_spot)? {
                open.push((from, tokens.iter().cloned().chain([next]).collect()));
            }
        }
        Ok(if has_blind_spot { Detour::Unknown } else { Detour::NoneExists })
    }

    /// Those of `choices` that fit the text at `start` and are likelier than `tail`, the likeliest last. Sets
    /// `has_blind_spot` if a token of unknown bytes might fit too.
    fn next_tokens(
        &self,
        start: usize,
        choices: &Choices,
        tail: f64,
        has_blind_spot: &mut bool,
    ) -> Result<Vec<Placed>, LlmError> {
        let (likeliest, _) = choices.first().ok_or_else(|| misshapen("probabilities"))?;
        let tails = step_of(choices, likeliest)?.tails(self.sampler);
        let is_beyond_ascii = !self.text[start..self.text.len().min(start + 2)].is_ascii();
        let mut fitting = Vec::new();
        for ((token, _), _) in choices.iter().zip(tails).filter(|(_, own_tail)| *own_tail > tail).rev() {
            *has_blind_spot |= token.bytes.is_none() && is_beyond_ascii;
            if let Some(end) = self.advance(start, token) {
                fitting.push(Placed { token: token.clone(), end, choices: choices.clone(), is_unsettled: false });
            }
        }
        Ok(fitting)
    }
}
