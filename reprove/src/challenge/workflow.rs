//! Verifies a whole run: every stage of a workflow instance, and all that fed them.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    pin::pin,
};

use futures::TryStreamExt;
use reprove_protocol::{Address, ArtifactKind, CommitmentId, Context};

use super::{ChallengeError, Challenger, Defect, Requirements, Uniqueness, Verified, defect_of, quotes::Quotes};
use crate::{
    history::{Gap, Heads, Record},
    redact, store,
};

const FETCHES_AT_ONCE: usize = 8;
/// A bound on what a recorder can make a challenger hold by naming parents.
const MOST_STAGES: usize = 100_000;
const MOST_HELD_BYTES: usize = 1 << 30;

/// One commitment of a run. It keeps no artifact, so that a long run fits in memory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Link {
    /// Its id.
    pub id: CommitmentId,
    /// What it is, or what is wrong with it.
    pub outcome: Result<Summary, Defect>,
    /// Whether its input is, byte for byte, the output of one of its parents. Otherwise the link is the recorder's
    /// word, since a pipeline may change what it passes on.
    pub takes_parents_output: bool,
    /// For a model call, the parents whose whole reply is a turn of the conversation in its request.
    pub quotes: Vec<CommitmentId>,
    /// The parents of whose reply that conversation has only a part.
    pub quotes_in_part: Vec<CommitmentId>,
    /// The parents in whose place that conversation has other content.
    pub misquotes: Vec<CommitmentId>,
    /// How many of the model's turns in that conversation are not, word for word, a reply in this run.
    pub unrecorded_turns: usize,
}

/// What is kept of a verified stage of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// The name of its workflow instance.
    pub workflow: String,
    /// Its position in that.
    pub stage: u32,
    /// The commitments that fed it.
    pub parents: Vec<CommitmentId>,
    /// Its policy in words.
    pub policy: String,
    /// The start of why it gave no output, if it commits a failure.
    pub failure: Option<String>,
    /// Who answers for its being the only claim.
    pub uniqueness: Uniqueness,
    /// When its recorder was proven to have equivocated, if it was.
    pub marked_at: Option<u64>,
    /// As [`Verified::warnings`].
    pub warnings: BTreeSet<String>,
    /// As [`Verified::is_final`].
    pub is_final: Option<bool>,
}

impl Challenger {
    /// Searches `recorder`'s whole chain for the commitments of a workflow instance, oldest first. It ends in a defect if
    /// a part of the chain cannot be read, since that might hide a stage.
    ///
    /// So might a context that is not served. Its commitment is included unless its retention has ended.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn find_workflow(
        &self,
        recorder: Address,
        workflow: &str,
    ) -> Result<Result<Vec<CommitmentId>, Defect>, ChallengeError> {
        let challenger = &self.for_whole_chain().pinned().await?;
        let keep = |step: Result<Record, Gap>| async move {
            Ok::<_, ChallengeError>(match step {
                Ok(record) => {
                    Ok(challenger.may_belong(&record, workflow).await?.then(|| (record.sequence(), record.id)))
                }
                Err(gap) => Err(defect_of(gap)?),
            })
        };
        let walk = challenger
            .history()
            .walk(recorder, Heads::read(&challenger.ledger, recorder).await?)
            .map_err(ChallengeError::from);
        let (mut steps, mut found) = (pin!(walk.map_ok(keep).try_buffered(FETCHES_AT_ONCE)), BTreeSet::new());
        while let Some(step) = steps.try_next().await? {
            match step {
                Ok(stage) => found.extend(stage),
                Err(defect) => return Ok(challenger.ledger.check_fresh().await.map(|()| Err(defect))?),
            }
        }
        Ok(Ok(found.into_iter().map(|(_, id)| id).collect()))
    }

    async fn may_belong(&self, record: &Record, workflow: &str) -> Result<bool, ChallengeError> {
        Ok(match store::fetch(&self.stores, record.digest(ArtifactKind::Context), self.limits).await {
            Ok(bytes) => Context::from_bytes(&bytes).ok().is_none_or(|context| context.workflow == workflow),
            Err(_) => match self.verify_record(record).await? {
                Ok(verified) => verified.context.workflow == workflow,
                Err(defect) if defect.is_excused() => {
                    tracing::warn!(
                        "{} may belong to the run: its context is not served, and its retention has ended",
                        record.id
                    );
                    false
                }
                Err(_) => true,
            },
        })
    }

    /// Verifies `stages`, and then each commitment that they name as a parent, back to the first.
    ///
    /// # Errors
    /// As [`Self::verify`].
    pub async fn verify_run(&self, stages: &[CommitmentId]) -> Result<Vec<Link>, ChallengeError> {
        let own = self.pinned().await?;
        // What fed a run may be another node's work, under a policy of its own.
        let required = Requirements { min_retention: self.required.min_retention, ..Requirements::default() };
        let of_anyone =
            Self { required, likely_recorder: self.required.recorder.or(self.likely_recorder), ..own.clone() };
        let (mut queue, mut seen) = (stages.to_vec(), stages.iter().copied().collect::<HashSet<_>>());
        let (mut links, mut digests, mut parents) = (Vec::new(), BTreeMap::new(), 0);
        let (mut quotes, mut executions) = (Quotes::default(), HashMap::new());
        while let Some(&id) = queue.get(links.len()) {
            let challenger = if links.len() < stages.len() { &own } else { &of_anyone };
            let checked = challenger.verify(id).await?.and_then(|claim| {
                match executions.insert((claim.commitment.recorder, claim.commitment.execution_id), id) {
                    Some(other) => Err(Defect::Invalid(format!(
                        "it has the execution id of {other}; `reprove dispute fork {other} {id}` proves that"
                    ))),
                    None => Ok(claim),
                }
            });
            let outcome = checked.inspect(|verified| quotes.add(verified)).map(
                |Verified { commitment, context, policy, uniqueness, marked_at, warnings, is_final, .. }| {
                    digests.insert(id, (commitment.input_digest, commitment.output_digest));
                    queue.extend(context.parents.iter().filter(|parent| seen.insert(**parent)));
                    let Context { workflow, stage, parents, failure, .. } = context;
                    Summary {
                        workflow,
                        stage,
                        parents,
                        policy: policy.to_string(),
                        failure: failure.as_deref().map(redact::excerpt),
                        uniqueness,
                        marked_at,
                        warnings,
                        is_final,
                    }
                },
            );
            parents += outcome.as_ref().map_or(0, |summary| summary.parents.len());
            if queue.len() > MOST_STAGES || parents > 10 * MOST_STAGES || quotes.held_bytes > MOST_HELD_BYTES {
                return Err(ChallengeError::RunTooLong(MOST_STAGES));
            }
            links.push(Link {
                id,
                outcome,
                takes_parents_output: false,
                quotes: Vec::new(),
                quotes_in_part: Vec::new(),
                misquotes: Vec::new(),
                unrecorded_turns: 0,
            });
        }
        for link in &mut links {
            let (Ok(summary), Some((input, _))) = (&link.outcome, digests.get(&link.id)) else { continue };
            link.takes_parents_output =
                summary.parents.iter().any(|p| digests.get(p).is_some_and(|(_, output)| output == input));
        }
        quotes.settle(&mut links);
        if links.iter().any(|link| link.outcome.is_err()) {
            own.ledger.check_fresh().await?;
        }
        Ok(links)
    }
}
