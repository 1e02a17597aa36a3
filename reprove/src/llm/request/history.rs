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

/// The length in bytes from which a text is unlikely to be the reply in two unrelated conversations.
const DISTINCTIVE_LENGTH: usize = 80;

/// In a row of consecutive messages from the model, a reply of several messages is looked for only if it starts and
/// ends within this many messages of an end of the row.
const MOST_AT_AN_END: usize = 4;

/// What a model said in one turn, reduced to the parts that a later request's history repeats.
#[derive(Clone, Debug)]
pub(crate) struct Quotable {
    /// The text and any refusal, with white space folded. JSON is in canonical form, since frameworks write it anew.
    text: String,
    /// Each action's id, and the digest of the action's tool and arguments.
    actions: Vec<(String, Digest)>,
    /// The digest of the conversation before this turn. System messages do not count: an agent that takes over a
    /// conversation brings its own system messages.
    pub(crate) lead: Digest,
}

/// How closely a request's history quotes an earlier reply, from the weakest match to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Quote {
    /// The history has no turn from the reply.
    None,
    /// The history has other content in the reply's place. An application may shorten, redact or label a reply.
    Reworded,
    /// The history has a part of the reply.
    Part,
    /// The history has a tool call in the reply's place, with the id of one of the reply's calls but with another tool
    /// or other arguments.
    AlteredCall,
    /// The history has the whole reply, or the request names the reply by its id.
    Whole,
}

/// The conversation in a request, reduced to the model's turns.
#[derive(Debug)]
pub(crate) struct Conversation {
    /// Each stretch of the model's messages that may be one reply, with its place among the messages, oldest first.
    ///
    /// Stretches overlap, since a request does not say where a reply ends. One reply can be several messages, such as a
    /// text and its calls, and one agent's reply can directly follow another's.
    pub(crate) turns: Vec<(Quotable, Range<usize>)>,
    /// The digest of the whole conversation, which is the `lead` of the reply to this request.
    lead: Digest,
    /// The reply that the request goes on from, if the request names that reply by id instead of quoting it.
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

    /// The digest that a reply is looked up by: that of the reply's first action, or else of its text.
    pub(crate) fn key(&self) -> Digest {
        self.actions.first().map_or_else(|| Digest::of(self.text.as_bytes()), |(_, gist)| *gist)
    }

    /// A digest of the turn's actions and text. A turn and a whole quote of that turn have the same fingerprint.
    pub(crate) fn fingerprint(&self) -> Digest {
        let gists = self.actions.iter().map(|(_, gist)| *gist);
        Digest::of(&Vec::from_iter(gists.chain([Digest::of(self.text.as_bytes())]).flat_map(|digest| digest.0)))
    }

    /// The id of the turn's first action, or an empty string.
    pub(crate) fn call_id(&self) -> &str {
        self.actions.first().map_or("", |(id, _)| id)
    }

    /// Whether the turn is only text, and long enough to tell it from the replies in other conversations.
    pub(crate) fn is_distinctive(&self) -> bool {
        self.actions.is_empty() && self.text.len() >= DISTINCTIVE_LENGTH
    }

    /// How closely this turn of a history quotes `reply`.
    pub(crate) fn quotes(&self, reply: &Self) -> Quote {
        // Whether each of this turn's actions is in the reply, in the same order.
        let mut remaining = reply.actions.iter();
        let actions_are_in_reply = self.actions.iter().all(|(_, gist)| remaining.any(|(_, other)| other == gist));
        if actions_are_in_reply && self.text == reply.text && self.actions.len() == reply.actions.len() {
            return Quote::Whole;
        }
        let is_in_same_place = self.lead == reply.lead;
        // A few words that happen to occur in a reply are not a quote of the reply.
        let is_tied = is_in_same_place || !self.actions.is_empty() || self.text == reply.text;
        if actions_are_in_reply && is_tied && reply.text.contains(&self.text) {
            return Quote::Part;
        }
        if !is_in_same_place {
            return Quote::None;
        }
        let is_altered = |action: &(String, Digest)| {
            let (id, _) = action;
            !id.is_empty() && !reply.actions.contains(action) && reply.actions.iter().any(|(other, _)| other == id)
        };
        if self.actions.iter().any(is_altered) { Quote::AlteredCall } else { Quote::Reworded }
    }
}

impl Conversation {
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

    /// The strongest match between this history and a reply, given as its [`Self::quotables`].
    pub(crate) fn quotes(&self, reply: &[Quotable]) -> Quote {
        let turns = self.turns.iter().map(|(turn, _)| turn).chain(&self.previous);
        turns.flat_map(|turn| reply.iter().map(|reply| turn.quotes(reply))).max().unwrap_or(Quote::None)
    }
}

impl Request<'_> {
    /// Finds the model's turns in the request's conversation.
    pub(crate) fn history(&self) -> Conversation {
        let previous =
            self.value["previous_response_id"].as_str().or(self.value["thread"]["previous_message_id"].as_str());
        let previous = previous.filter(|id| !id.is_empty());
        let mut lead = Digest::default();
        for words in [previous, self.value["input"].as_str()].into_iter().flatten() {
            lead = extend_lead(lead, words);
        }
        let mut turns = Vec::new();
        let mut row_start = 0;
        // A row is either consecutive messages from the model, or one message from anyone else.
        for row in self.messages().chunk_by(|a, b| self.is_from_model(a) && self.is_from_model(b)) {
            if self.is_from_model(&row[0]) {
                // The digest of the conversation before each message of the row.
                let mut leads = Vec::new();
                for message in row {
                    leads.push(lead);
                    let turn = self.read_turn(std::slice::from_ref(message), lead);
                    if !turn.is_empty() {
                        lead = extend_lead(lead, &turn.key().hex());
                    }
                }
                for span in stretches(row.len()) {
                    let turn = self.read_turn(&row[span.clone()], leads[span.start]);
                    if !turn.is_empty() {
                        turns.push((turn, row_start + span.start..row_start + span.end));
                    }
                }
            } else if !is_system(&row[0]) {
                lead = extend_lead(lead, &words_of(&row[0]));
            }
            row_start += row.len();
        }
        Conversation { turns, lead, previous: previous.map(Quotable::by_id) }
    }

    /// Reads `messages` as one turn of the model, which follows a conversation with the digest `lead`.
    fn read_turn(&self, messages: &[Value], lead: Digest) -> Quotable {
        Quotable::new(&Reading::quoted_in(self.api, messages), lead)
    }

    /// Whether a model wrote `message`. `/responses` has a model's reasoning and calls as items with no role.
    fn is_from_model(&self, message: &Value) -> bool {
        let kind = text(&message["type"]);
        matches!(text(&message["role"]), "assistant" | "model")
            || (self.api == Api::OpenAiResponses && (kind == "reasoning" || kind.ends_with("_call")))
    }
}

/// The digest of a conversation that had the digest `lead`, after `words` are added.
fn extend_lead(lead: Digest, words: &str) -> Digest {
    Digest::of(&[lead.0.as_slice(), words.as_bytes()].concat())
}

/// The stretches of a row of `length` messages that are tried as one reply: each message by itself, and each stretch
/// that starts and ends near an end of the row. The stretches are sorted by where they end, and then shortest first.
fn stretches(length: usize) -> impl Iterator<Item = Range<usize>> {
    let cuts = Vec::from_iter((0..=length).filter(|cut| *cut <= MOST_AT_AN_END || length - cut <= MOST_AT_AN_END));
    let mut by_end_and_length = BTreeSet::from_iter((1..=length).map(|end| (end, 1)));
    for &end in &cuts {
        by_end_and_length.extend(cuts.iter().filter(|&&start| start < end).map(|start| (end, end - start)));
    }
    by_end_and_length.into_iter().map(|(end, length)| end - length..end)
}
