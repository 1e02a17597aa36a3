//! Questions in HotpotQA's two schemas, and the sample set that is built in.

use reprove_host::input::{Id, InputError, TextFile};
use serde::{Deserialize, Serialize};

/// A question and the paragraphs to search for its answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Question {
    /// The question's id in the data set.
    pub id: Id,
    /// The question.
    pub text: String,
    /// The paragraphs to search. There are usually ten, but some of HotpotQA's questions have fewer.
    pub paragraphs: Vec<Paragraph>,
}

/// A paragraph of an article.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Paragraph {
    /// The article's title.
    pub title: String,
    /// The paragraph.
    pub text: String,
}

#[derive(Deserialize)]
struct Row {
    #[serde(alias = "_id")]
    id: Id,
    question: String,
    context: Paragraphs,
}

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "`context` is neither [[title, [sentence, …]], …] nor {\"title\": […], \"sentences\": […]}"
)]
enum Paragraphs {
    Original(Vec<(String, Vec<String>)>),
    HuggingFace { title: Vec<String>, sentences: Vec<Vec<String>> },
}

/// Reads questions in HotpotQA's original schema or the Hugging Face one, as a JSON array or JSON Lines.
///
/// # Errors
/// Names the line of the first question that fits neither schema.
pub fn parse_dataset(file: &TextFile) -> Result<Vec<Question>, InputError> {
    let questions = file.json_records::<Row>()?.into_iter().map(|(line, row)| {
        let articles = match row.context {
            Paragraphs::Original(articles) => articles,
            Paragraphs::HuggingFace { title, sentences } if title.len() == sentences.len() => {
                title.into_iter().zip(sentences).collect()
            }
            Paragraphs::HuggingFace { .. } => {
                return Err(file.error_at(line, "`context` has not as many titles as lists of sentences"));
            }
        };
        let join = |sentences: Vec<String>| sentences.iter().map(|s| s.trim()).collect::<Vec<_>>().join(" ");
        let paragraphs = articles.into_iter().map(|(title, sentences)| Paragraph { title, text: join(sentences) });
        Ok(Question { id: row.id, text: row.question, paragraphs: paragraphs.collect() })
    });
    questions.collect()
}

/// 60 model-written two-hop questions in HotpotQA's schema. They are not HotpotQA, and are not fact-checked.
pub fn sample_dataset() -> TextFile {
    TextFile::built_in("sample/questions.json", include_str!("../../data/sample/questions.json"))
}

/// Model-generated answers and model-labelled forgeries for [`sample_dataset`].
pub fn sample_replay() -> TextFile {
    TextFile::built_in("sample/replay.jsonl", include_str!("../../data/sample/replay.jsonl"))
}

/// Answers of SmolLM2-135M to some of the built-in questions, for a recorder that uses a cheaper model.
pub fn sample_other_model() -> TextFile {
    TextFile::built_in("sample/other-model.jsonl", include_str!("../../data/sample/other-model.jsonl"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &'static str) -> Result<Vec<Question>, InputError> {
        parse_dataset(&TextFile::built_in("q.json", text))
    }

    #[test]
    fn both_schemas_give_the_same_question() {
        let original = parse(r#"[{"_id": "1", "question": "Q?", "context": [["T", ["One.", " Two."]]]}]"#).unwrap();
        let hub = parse(r#"{"id": 1, "question": "Q?", "context": {"title": ["T"], "sentences": [["One.", "Two."]]}}"#);
        assert_eq!(original, hub.unwrap());
        assert_eq!(original[0].paragraphs, [Paragraph { title: "T".into(), text: "One. Two.".into() }]);
    }

    #[test]
    fn titles_and_sentences_must_pair_up() {
        let error = parse("\n{\"id\": 1, \"question\": \"Q?\", \"context\": {\"title\": [\"T\"], \"sentences\": []}}");
        assert!(error.unwrap_err().to_string().starts_with("q.json, line 2: `context` has not"));
    }
}
