//! The earlier replies that a request quotes. An agent sends its whole conversation with each call, so the history
//! shows which recorded reply a call follows.

use std::{collections::BTreeSet, ops::Range};

use reprove_protocol::{Api, Digest};
use serde_json::Value;

use super::body::{Request, is_system, words_of};
use crate::llm::{
    json::{self, text},
    reading::{Answer, Reading},
};

/// A text of this many bytes is unlikely to be the reply in two unrelated conversations.
const DISTINCTIVE_LENGTH: usize = 80;

/// How many messages at either end of a row of the model's messages may be a reply of their own.
const MOST_AT_AN_END: usize = 4;

/// What a model said in one turn, as far as a history repeats it.
#[derive(Clone, Debug)]
pub(crate) struct Quotable {
    /// The text and any refusal, with white space folded. JSON is in canonical form, since frameworks write it anew.
    text: String,
    /// Each action's id, and the digest of its gist.
    actions: Vec<(String, Digest)>,
    /// The digest of the conversation before this turn. System messages do not count: an agent that takes over a
    /// conversation brings its own.
    pub(crate) lead: Digest,
}

/// How a request's history stands to an earlier reply, from the weakest tie to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Quote {
    /// The history has no turn from that reply.
    None,
    /// The history has other content in that reply's place. An application may shorten, redact or label a reply.
    Reworded,
    /// The history has a part of the reply.
    Part,
    /// The history has one of the reply's tool calls, by its place and its id, with another tool or other arguments.
    AlteredCall,
    /// The history has the whole reply, or the request names it by its id.
    Whole,
}

/// The model's turns in a request.
#[derive(Debug)]
pub(crate) struct History {
    /// Each stretch of the model's messages that may be one reply, with its place among the messages, oldest first.
    ///
    /// Stretches overlap, since a request does not say where a reply ends. One reply can be several messages, such as a
    /// text and its calls, and one agent's reply can directly follow another's.
    pub(crate) turns: Vec<(Quotable, Range<usize>)>,
    /// The digest of the whole conversation. It is the `lead` of the reply to this request.
    lead: Digest,
    /// The reply that the request goes on from, if it names one by id in place of quoting it.
    pub(crate) previous: Option<Quotable>,
}

impl Quotable {
    fn new(answer: &Answer, lead: Digest) -> Self {
        let text = json::rejoin(&format!("{}{}", answer.text, answer.refusal));
        let text = match json::parse(&text) {
            Ok(value) if text.trim_start().starts_with(['{', '[']) => json::canonical(&value),
            _ => text.split_whitespace().collect::<Vec<_>>().join(" "),
        };
        let actions = answer.actions.iter().map(|action| (action.id.clone(), Digest::of(action.gist().as_bytes())));
        Self { text, actions: actions.collect(), lead }
    }

    /// A reply as OpenAI's `previous_response_id` or Anthropic's `previous_message_id` names it.
    fn by_id(id: &str) -> Self {
        let actions = vec![(id.to_owned(), Digest::of(format!("response {id}").as_bytes()))];
        Self { text: String::new(), actions, lead: Digest::default() }
    }

    fn is_empty(&self) -> bool {
        self.text.is_empty() && self.actions.is_empty()
    }

    /// What a reply is looked up by: its first action, or else its text.
    pub(crate) fn key(&self) -> Digest {
        self.actions.first().map_or_else(|| Digest::of(self.text.as_bytes()), |(_, gist)| *gist)
    }

    /// Equal for two turns if one is a whole quote of the other.
    pub(crate) fn fingerprint(&self) -> Digest {
        let gists = self.actions.iter().map(|(_, gist)| *gist);
        Digest::of(&Vec::from_iter(gists.chain([Digest::of(self.text.as_bytes())]).flat_map(|digest| digest.0)))
    }

    /// The id of its first action, or nothing.
    pub(crate) fn call_id(&self) -> &str {
        self.actions.first().map_or("", |(id, _)| id)
    }

    /// Whether its text alone tells it from the replies in other conversations.
    pub(crate) fn is_distinctive(&self) -> bool {
        self.actions.is_empty() && self.text.len() >= DISTINCTIVE_LENGTH
    }

    /// How this turn of a history stands to `reply`.
    pub(crate) fn quotes(&self, reply: &Self) -> Quote {
        let mut rest = reply.actions.iter();
        let has_its_actions = self.actions.iter().all(|(_, gist)| rest.any(|(_, other)| other == gist));
        if has_its_actions && self.text == reply.text && self.actions.len() == reply.actions.len() {
            return Quote::Whole;
        }
        let has_its_place = self.lead == reply.lead;
        // A few words that happen to occur in a reply are no quote of it.
        let is_tied = has_its_place || !self.actions.is_empty() || self.text == reply.text;
        if has_its_actions && is_tied && reply.text.contains(&self.text) {
            return Quote::Part;
        }
        let is_altered = |action: &(String, Digest)| {
            !action.0.is_empty()
                && !reply.actions.contains(action)
                && reply.actions.iter().any(|(id, _)| *id == action.0)
        };
        match has_its_place {
            true if self.actions.iter().any(is_altered) => Quote::AlteredCall,
            true => Quote::Reworded,
            false => Quote::None,
        }
    }
}

impl History {
    /// Each way in which a later request could quote `reply`, which answers this request.
    pub(crate) fn quotables(&self, api: Api, reply: &Reading) -> Vec<Quotable> {
        if api.is_for_embeddings() {
            return Vec::new();
        }
        let answers = reply.answers.iter().map(|answer| Quotable::new(answer, self.lead));
        let by_id = (matches!(api, Api::OpenAiResponses | Api::AnthropicMessages) && !reply.id.is_empty())
            .then(|| Quotable::by_id(&reply.id));
        answers.chain(by_id).filter(|quotable| !quotable.is_empty()).collect()
    }

    /// The strongest tie between this history and a reply, given as its [`Self::quotables`].
    pub(crate) fn quotes(&self, reply: &[Quotable]) -> Quote {
        let turns = self.turns.iter().map(|(turn, _)| turn).chain(&self.previous);
        turns.flat_map(|turn| reply.iter().map(|reply| turn.quotes(reply))).max().unwrap_or(Quote::None)
    }
}

impl Request<'_> {
    pub(crate) fn history(&self) -> History {
        let (mut turns, mut lead) = (Vec::new(), Digest::default());
        let extend = |lead: Digest, words: &str| Digest::of(&[lead.0.as_slice(), words.as_bytes()].concat());
        let previous =
            self.value["previous_response_id"].as_str().or(self.value["thread"]["previous_message_id"].as_str());
        let previous = previous.filter(|id| !id.is_empty());
        for words in [previous, self.value["input"].as_str()].into_iter().flatten() {
            lead = extend(lead, words);
        }
        let mut start = 0;
        for row in self.messages().chunk_by(|a, b| self.is_the_models(a) && self.is_the_models(b)) {
            if self.is_the_models(&row[0]) {
                let read =
                    |span: &Range<usize>, lead| Quotable::new(&Reading::quoted_in(self.api, &row[span.clone()]), lead);
                let mut leads = Vec::new();
                for index in 0..row.len() {
                    leads.push(lead);
                    let message = read(&(index..index + 1), lead);
                    lead = if message.is_empty() { lead } else { extend(lead, &message.key().hex()) };
                }
                let stretches = stretches(row.len())
                    .map(|span| (read(&span, leads[span.start]), start + span.start..start + span.end));
                turns.extend(stretches.filter(|(turn, _)| !turn.is_empty()));
            } else if !is_system(&row[0]) {
                lead = extend(lead, &words_of(&row[0]));
            }
            start += row.len();
        }
        History { turns, lead, previous: previous.map(Quotable::by_id) }
    }

    /// Whether a model wrote `message`. `/responses` has a model's reasoning and calls as items with no role.
    fn is_the_models(&self, message: &Value) -> bool {
        let kind = text(&message["type"]);
        matches!(text(&message["role"]), "assistant" | "model")
            || (self.api == Api::OpenAiResponses && (kind == "reasoning" || kind.ends_with("_call")))
    }
}

/// The stretches of a row of `length` messages that are tried as one reply: each message by itself, and each stretch that
/// starts and ends near an end of the row. They are in the order of their ends, and then the longest is last.
fn stretches(length: usize) -> impl Iterator<Item = Range<usize>> {
    let cuts = Vec::from_iter((0..=length).filter(|cut| *cut <= MOST_AT_AN_END || length - cut <= MOST_AT_AN_END));
    let between_cuts =
        cuts.iter().flat_map(|end| cuts.iter().filter(move |start| *start < end).map(move |start| (*end, end - start)));
    let by_end_and_length = BTreeSet::from_iter(between_cuts.chain((1..=length).map(|end| (end, 1))));
    by_end_and_length.into_iter().map(|(end, length)| end - length..end)
}
