//! The trait that each API implements to build answers from a reply, and the last step that all APIs share.

use serde_json::Value;

use super::{
    answer::Answer,
    contents::{REASONING, Reading},
};

/// Builds the answers of one API, from a whole body or from a stream's events.
pub(super) trait Assembler: Send + Sync {
    /// Reads a reply that came as one JSON document.
    fn read_whole(&mut self, body: &Value, reading: &mut Reading);

    /// Reads the data of one event of a stream.
    fn read_event(&mut self, event: &Value, reading: &mut Reading);

    /// Whether the reply would be an answer if it ended here. `is_done` says that the stream has sent `[DONE]`.
    fn is_complete(&self, is_done: bool) -> bool;

    /// The answers in all that has been read.
    fn into_answers(self: Box<Self>, reading: &mut Reading) -> Vec<Answer>;
}

impl Reading {
    /// Finishes the reading: takes the answers from `assembler`, and notes the details of them that are not compared.
    pub(super) fn with_answers_of(mut self, assembler: Box<dyn Assembler>) -> Self {
        let mut answers = assembler.into_answers(&mut self);
        let has_reasoning = self.uncompared.contains(REASONING);
        for answer in &mut answers {
            // Servers that take reasoning or tool calls out of a model's text leave different blank lines behind.
            if has_reasoning || (!answer.actions.is_empty() && answer.text.trim().is_empty()) {
                if !has_reasoning && !answer.text.is_empty() {
                    self.skip("white space beside the tool calls");
                }
                answer.text = answer.text.trim_start().to_owned();
            }
            answer.add_other(std::mem::take(&mut self.sources));
            if answer.stops_in_upper_case {
                self.skip("the case of the reason to stop");
            }
            if answer.text_blocks > 1 {
                self.skip("where the text is split into blocks");
            }
            let calls_tools = !answer.actions.is_empty();
            if answer.stop.is_none() && answer.says_it_calls.is_some_and(|says| says != calls_tools) {
                self.skip("a reason to stop that disagrees with whether tools are called");
            }
        }
        Self { answers, ..self }
    }
}
