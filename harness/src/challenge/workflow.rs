//! Verifies a whole run: every stage of a workflow instance, and all that fed them.

use std::collections::{BTreeMap, HashSet};

use futures::TryStreamExt;
use reprove_protocol::{Address, ArtifactKind, CommitmentId, Context};

use super::{ChallengeError, Challenger, Defect, Verified};
use crate::store;

const FETCHES_AT_ONCE: usize = 8;
/// A bound on what a recorder can make a challenger hold by naming parents.
const MOST_STAGES: usize = 100_000;

/// One commitment of a run. It keeps no artifact, so that a long run fits in memory.
#[derive(Clone, Debug)]
pub struct Link {
    /// Its id.
    pub id: CommitmentId,
    /// Its context, with its policy in words, or what is wrong with it.
    pub outcome: Result<(Context, String), Defect>,
    /// Whether its input is, byte for byte, the output of one of its parents. Otherwise the link is the recorder's
    /// word, since a pipeline may change what it passes on.
    pub takes_parents_output: bool,
}

impl Challenger {
    /// Searches `recorder`'s whole chain for the commitments of a workflow instance, oldest first.
    ///
    /// A commitment whose context is not served might be one of them. It is included unless its retention has ended,
    /// so that withholding a context does not hide a stage.
    ///
    /// # Errors
    /// If the chain cannot be read.
    pub async fn find_workflow(&self, recorder: Address, workflow: &str) -> Result<Vec<CommitmentId>, ChallengeError> {
        let challenger = self.for_whole_chain();
        let may_belong = async |(id, record): (CommitmentId, crate::ledger::Record)| {
            let belongs = match store::fetch(&self.stores, record.digest(ArtifactKind::Context), self.limits).await {
                Ok(bytes) => Context::from_bytes(&bytes).ok().is_none_or(|context| context.workflow == workflow),
                Err(_) if challenger.verify_record(id, &record).await?.is_err_and(|defect| defect.is_excused()) => {
                    tracing::warn!(
                        "{id} may belong to the run: its context is not served, and its retention has ended"
                    );
                    false
                }
                Err(_) => true,
            };
            Ok(belongs.then_some(id))
        };
        let chain = self.ledger.walk_back(self.ledger.head(recorder).await?.id).map_err(ChallengeError::from);
        let found: Vec<_> = chain.map_ok(may_belong).try_buffered(FETCHES_AT_ONCE).try_collect().await?;
        Ok(found.into_iter().rev().flatten().collect())
    }

    /// Verifies `stages`, and then each commitment that they name as a parent, back to the first.
    ///
    /// # Errors
    /// As [`Self::verify`].
    pub async fn verify_run(&self, stages: &[CommitmentId]) -> Result<Vec<Link>, ChallengeError> {
        // What fed a run may be another node's work, under a policy of its own.
        let of_anyone = Self { required_recorder: None, required_policy: None, ..self.clone() };
        let (mut queue, mut seen) = (stages.to_vec(), stages.iter().copied().collect::<HashSet<_>>());
        let (mut links, mut digests, mut parents) = (Vec::new(), BTreeMap::new(), 0);
        while let Some(&id) = queue.get(links.len()) {
            let challenger = if links.len() < stages.len() { self } else { &of_anyone };
            let outcome = challenger.verify(id).await?.map(|Verified { commitment, context, policy, .. }| {
                digests.insert(id, (commitment.input_digest, commitment.output_digest));
                queue.extend(context.parents.iter().filter(|parent| seen.insert(**parent)));
                let mut position = Context::new(context.workflow, context.stage);
                position.parents = context.parents;
                (position, policy.to_string())
            });
            parents += outcome.as_ref().map_or(0, |(context, _)| context.parents.len());
            if queue.len() > MOST_STAGES || parents > 10 * MOST_STAGES {
                return Err(ChallengeError::RunTooLong(MOST_STAGES));
            }
            links.push(Link { id, outcome, takes_parents_output: false });
        }
        for link in &mut links {
            let (Ok((context, _)), Some((input, _))) = (&link.outcome, digests.get(&link.id)) else { continue };
            link.takes_parents_output =
                context.parents.iter().any(|p| digests.get(p).is_some_and(|(_, output)| output == input));
        }
        Ok(links)
    }
}
