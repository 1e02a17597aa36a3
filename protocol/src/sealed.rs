//! The public parts of a sealed stage, whose artifacts are encrypted with [age](https://age-encryption.org).
//!
//! Each sealed stage has an age identity of its own, the *stage key*. The commitment digests the ciphertexts, so anyone
//! can check that they are anchored and served. The stage key is encrypted to the recorder's *readers* in a file beside
//! the artifacts, the *wrap*. Nothing commits to the wrap, so it can be replaced to add a reader, and deleted to erase
//! the stage.

use std::{collections::BTreeSet, fmt};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Commitment, CommitmentId, Context, Digest, ExecutionId, FormatError, Policy, WorkflowId,
    canonical::{self, Base64, MAX_SAFE_INTEGER},
};

const FORMAT: &str = "context";
/// A sealed context takes the version after those of [`Context`], so that an older program refuses it as too new.
const VERSION: u32 = 3;
const RECIPIENT_LENGTH: usize = 62;

/// The secret key of one sealed stage, as age writes an identity: `AGE-SECRET-KEY-1…`. `Debug` does not show it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
pub struct StageKey(String);

impl StageKey {
    /// The key with this text, which is not checked.
    pub fn new(text: String) -> Self {
        Self(text)
    }

    /// The key's text, which opens the stage for anyone who sees it.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for StageKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("StageKey(…)")
    }
}

/// The context artifact of a sealed stage: the encrypted [`Context`], and the little that is public.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SealedContext {
    version: u32,
    /// The public half of the stage key, `age1…`. All four artifacts are encrypted to it.
    pub recipient: String,
    /// A tag for each reader that the recorder had when it recorded the stage: see [`Self::names_reader`].
    readers: BTreeSet<Digest>,
    /// The commitment's execution id, which contract state does not always have.
    pub execution_id: ExecutionId,
    /// For how long the recorder must serve the stage: the longer of its policy's and its ticket's interval.
    pub retention_seconds: u64,
    ciphertext: Base64,
}

impl SealedContext {
    /// The name of the wrap's file for the commitment `id`.
    pub fn wrap_name(id: CommitmentId) -> String {
        format!("{:x}.age", id.0)
    }

    /// The sealed form of `context`. `ciphertext` is that context encrypted to `recipient`, and `sealed_input` is the
    /// digest of the encrypted input.
    pub fn new(
        recipient: &str,
        readers: &[String],
        context: &Context,
        policy: &Policy,
        sealed_input: Digest,
        ciphertext: Vec<u8>,
    ) -> Self {
        Self {
            version: VERSION,
            recipient: recipient.to_owned(),
            readers: readers.iter().map(|reader| reader_tag(recipient, reader)).collect(),
            execution_id: execution_id(recipient, context, sealed_input),
            retention_seconds: policy.retention_under(context.ticket.as_ref()),
            ciphertext: Base64(ciphertext),
        }
    }

    /// The stage's [`Context`], encrypted to [`Self::recipient`].
    pub fn ciphertext(&self) -> &[u8] {
        &self.ciphertext.0
    }

    /// Whether the recorder committed that the age recipient `reader` may open this stage. A wrap that leaves such a
    /// reader out is the recorder's fault.
    pub fn names_reader(&self, reader: &str) -> bool {
        self.readers.contains(&reader_tag(&self.recipient, reader))
    }

    /// Whether the stage may have a ticket. Without one, its execution id follows from the public parts alone.
    pub fn may_have_a_ticket(&self, commitment: &Commitment) -> bool {
        self.execution_id != unticketed_execution_id(&self.recipient, commitment.input_digest)
    }

    /// The first public part that does not follow from the opened `context` and `policy` of `commitment`.
    pub fn mismatch(&self, commitment: &Commitment, context: &Context, policy: &Policy) -> Option<&'static str> {
        let parts = [
            ("execution id", self.execution_id == execution_id(&self.recipient, context, commitment.input_digest)),
            ("retention", self.retention_seconds == policy.retention_under(context.ticket.as_ref())),
        ];
        parts.into_iter().find(|(_, matches)| !matches).map(|(part, _)| part)
    }

    /// The canonical bytes that a commitment digests.
    ///
    /// # Errors
    /// If they would be larger than 1 MiB.
    pub fn to_bytes(&self) -> Result<Vec<u8>, FormatError> {
        canonical::write("sealed context", self)
    }

    /// Parses a context artifact that is sealed. [`CommittedContext::from_bytes`] takes a clear one too.
    ///
    /// # Errors
    /// If the bytes are anything but the canonical form of a sealed context.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let sealed: Self = canonical::parse(FORMAT, VERSION, bytes)?;
        if sealed.version != VERSION {
            return Err(FormatError::malformed(FORMAT, format!("its keys are those of version {VERSION}")));
        }
        let is_a_recipient = sealed.recipient.len() == RECIPIENT_LENGTH
            && sealed.recipient.starts_with("age1")
            && sealed.recipient.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit());
        if !is_a_recipient {
            return Err(FormatError::malformed(FORMAT, "its recipient is not an X25519 recipient of age"));
        }
        if sealed.retention_seconds > MAX_SAFE_INTEGER {
            return Err(FormatError::malformed(FORMAT, "retention_seconds must be below 2^53"));
        }
        Ok(sealed)
    }
}

/// The tag differs from stage to stage, so only someone who knows `reader` can recognise it.
fn reader_tag(stage_recipient: &str, reader: &str) -> Digest {
    Digest::of([stage_recipient, reader].concat().as_bytes())
}

/// The execution id of a sealed stage. It must not depend on the workflow's name, which could then be guessed.
fn execution_id(recipient: &str, context: &Context, sealed_input: Digest) -> ExecutionId {
    match &context.ticket {
        Some(ticket) => ticket.terms.execution_id(),
        None => unticketed_execution_id(recipient, sealed_input),
    }
}

fn unticketed_execution_id(recipient: &str, sealed_input: Digest) -> ExecutionId {
    ExecutionId::new(WorkflowId::named(recipient), 0, sealed_input)
}

/// A commitment's context artifact, in either form.
#[derive(Clone, Debug, PartialEq)]
pub enum CommittedContext {
    /// The stage is published in the clear.
    Clear(Box<Context>),
    /// The stage is sealed.
    Sealed(SealedContext),
}

impl CommittedContext {
    /// Parses a context artifact.
    ///
    /// # Errors
    /// If the bytes are not canonical, have an unknown field, or are of a newer version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        match Context::from_bytes(bytes) {
            Err(FormatError::NewerVersion { .. }) => SealedContext::from_bytes(bytes).map(Self::Sealed),
            parsed => parsed.map(|context| Self::Clear(Box::new(context))),
        }
    }

    /// The execution id of a commitment with this context and the input digest `input`.
    pub fn execution_id(&self, input: Digest) -> ExecutionId {
        match self {
            Self::Clear(context) => context.execution_id(input),
            Self::Sealed(sealed) => sealed.execution_id,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RECIPIENT: &str = "age1ql3z7hjy54pw3hyww5ayyfg7zqgvc7w3j2elw8zmrj2kg5sfn9aqmcac8p";

    fn sealed() -> SealedContext {
        let context = Context::new("w", 1);
        SealedContext::new(RECIPIENT, &["reader".to_owned()], &context, &Policy::exact(), Digest::of(b"in"), vec![1])
    }

    #[test]
    fn a_sealed_context_is_too_new_for_a_program_that_reads_clear_ones() {
        let bytes = sealed().to_bytes().unwrap();
        assert!(matches!(Context::from_bytes(&bytes), Err(FormatError::NewerVersion { found: 3, .. })));
        assert_eq!(CommittedContext::from_bytes(&bytes).unwrap(), CommittedContext::Sealed(sealed()));
        assert!(sealed().names_reader("reader") && !sealed().names_reader("stranger"));
    }

    #[test]
    fn only_the_canonical_spelling_of_version_3_is_read() {
        let text = String::from_utf8(sealed().to_bytes().unwrap()).unwrap();
        for (from, to, cause) in [
            (r#""version":3"#, r#""version":4"#, "context format version 4 is newer than this program knows (3)"),
            (r#""version":3"#, r#""version":2"#, "unknown field"),
            ("age1q", r"age1\u001b", "not an X25519 recipient"),
            ("AQ==", "AQ", "base64"),
            ("2592000", "9007199254740992", "2^53"),
        ] {
            let changed = text.replace(from, to);
            let error = CommittedContext::from_bytes(changed.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
            assert!(SealedContext::from_bytes(changed.as_bytes()).is_err());
        }
    }
}
