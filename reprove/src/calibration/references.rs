//! Finds out whether a server repeats itself, and takes the reference prompts of a seeded policy from it.

use futures::{StreamExt, TryStreamExt, stream};
use reprove_protocol::{
    Digest, Seed,
    rule::{MAX_REFERENCE_BYTES, MAX_REFERENCES, Reference},
};

use crate::executor::{Executor, ExecutorError, Origin};

/// What makes a server give one answer for one seed, and the same answer as another server.
pub(crate) const SETTINGS_TO_CHECK: &str = "Check the weights, the server's build, the kind of CPU or GPU, the chat template \
    and the default sampler. On llama.cpp check --parallel 1, --flash-attn off, --ubatch-size and --batch-size, and on vLLM \
    VLLM_BATCH_INVARIANT=1";
/// How many lines of a harbour's log each built-in prompt has. Only a prompt that is longer than a server's micro-batch
/// shows that batch's size, and the last has about 1,300 tokens.
const LOG_LINES: [usize; 5] = [0, 1, 7, 30, 62];

/// Why a server cannot be used under a seeded policy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum ReferenceError {
    #[error("cannot run the reference prompts: {0}")]
    Executor(#[from] ExecutorError),
    #[error("a seeded policy is calibrated on a live stage, and not on samples that were drawn earlier")]
    Replayed,
    #[error("there is no prompt of up to {} KiB that the stage takes", MAX_REFERENCE_BYTES >> 10)]
    NoPrompt,
    #[error(
        "the server does not repeat itself: one seed gave two results for a prompt of {0} bytes. {SETTINGS_TO_CHECK}"
    )]
    Alone(usize),
    #[error(
        "the server repeats itself alone, but not under load: a prompt of {0} bytes gave another result beside other \
         requests. On llama.cpp check --parallel 1, and on vLLM VLLM_BATCH_INVARIANT=1"
    )]
    UnderLoad(usize),
}

/// The prompts on which a server has repeated itself.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct References {
    /// The prompts with their results, the shortest first.
    pub references: Vec<Reference>,
    /// How many requests were under way at once in the test under load. With 1, there was no such test.
    pub concurrency: usize,
}

impl References {
    /// How often [`Self::take`] runs each prompt at most: twice alone, and once under load.
    pub const CALLS_FOR_A_PROMPT: usize = 3;

    /// Prompts for any chat model, from a few tokens to about 1,300. Each invites an answer that varies much.
    pub fn built_in_prompts() -> Vec<String> {
        const SHIPS: [&str; 5] = ["Möwe", "Estrella", "Надежда", "Kestrel", "海燕"];
        const CARGOES: [&str; 7] = ["salt", "timber", "copper", "wool", "lemons", "coal", "glass"];
        let line = |n: usize| {
            format!(
                "Day {}: the {} brought {} tons of {}.\n",
                n + 1,
                SHIPS[n % SHIPS.len()],
                13 + n * 37 % 211,
                CARGOES[n % CARGOES.len()]
            )
        };
        let prompt = |lines| (0..lines).map(line).collect::<String>() + "Write a surprising poem about a harbour.";
        LOG_LINES.map(prompt).into()
    }

    /// At most [`MAX_REFERENCES`] of `prompts`, spread evenly from the shortest to the longest that a policy can hold.
    pub fn choose(mut prompts: Vec<String>) -> Vec<String> {
        prompts.retain(|prompt| prompt.len() <= MAX_REFERENCE_BYTES);
        prompts.sort_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
        prompts.dedup();
        let count = prompts.len().min(MAX_REFERENCES);
        (0..count).map(|place| prompts[place * (prompts.len() - 1) / (count - 1).max(1)].clone()).collect()
    }

    /// Runs each of `prompts` with a seed: one at a time, again in reverse order, and then as many at once as `executor`
    /// allows. `advance` is called after each run. A prompt that the server refuses is left out, with a warning.
    ///
    /// # Errors
    /// If the executor fails or replays, or any prompt gives two results.
    pub async fn take(
        executor: &dyn Executor,
        prompts: Vec<String>,
        advance: impl Fn(),
    ) -> Result<Self, ReferenceError> {
        if executor.origin() == Origin::Replayed {
            return Err(ReferenceError::Replayed);
        }
        let run = async |prompt: &str, seed| -> Result<Digest, ExecutorError> {
            executor.fingerprint(prompt, Seed::from_bits(seed)).await.inspect(|_| advance())
        };
        let mut references = Vec::new();
        for (seed, prompt) in (1..).zip(prompts) {
            match run(&prompt, seed).await {
                Err(error) if error.is_for_this_input() => {
                    tracing::warn!("a prompt of {} bytes is left out: {error}", prompt.len());
                }
                fingerprint => references.push(Reference::new(prompt, seed, fingerprint?)),
            }
        }
        if references.is_empty() {
            return Err(ReferenceError::NoPrompt);
        }

        let repeat = async |reference: &Reference, fault: fn(usize) -> ReferenceError| {
            let is_repeated = run(&reference.prompt, reference.seed).await? == reference.fingerprint;
            if is_repeated { Ok(()) } else { Err(fault(reference.prompt.len())) }
        };
        for reference in references.iter().rev() {
            repeat(reference, ReferenceError::Alone).await?;
        }
        let concurrency = executor.concurrency().min(references.len());
        if concurrency > 1 {
            let repeats = stream::iter(&references).map(|reference| repeat(reference, ReferenceError::UnderLoad));
            repeats.buffer_unordered(concurrency).try_collect::<()>().await?;
        }
        Ok(Self { references, concurrency })
    }
}
