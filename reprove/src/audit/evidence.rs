//! The evidence that one claim gives against its recorder. The auditor chooses how the evidence is measured.

use reprove_protocol::{
    Millionths, Policy,
    facts::{Scorer, small_edit},
    rule::{Bets, DEFAULT_AUDIT_CAP, EProcess, FIRST_LOOK, Wager},
};
use serde::{Deserialize, Serialize};

use super::Examiner;
use crate::{
    challenge::{ChallengeError, Reexecutions, Ruling, Testable, applied_to, scored_part_of},
    metric,
};

/// How much of a claim is searched for something to edit.
const EDITED_BYTES: usize = 1 << 16;

/// What an audit would have made of a claim after a [`small_edit`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum IfEdited {
    /// A rule that never rejects an honest claim would have rejected the edited claim, which is a verdict by itself.
    Refuted,
    /// The bets against the edited claim would have returned about this.
    Bets(Bets),
}

/// The result of an audit's bets against one claim.
pub(super) struct ClaimEvidence {
    pub(super) bets: Bets,
    /// `None` if the claim has nothing to edit.
    pub(super) if_edited: Option<IfEdited>,
    /// The error that stopped the re-executions while the claim still stood out, if one did. The bets are then still
    /// valid, and may be too low.
    pub(super) interruption: Option<ChallengeError>,
}

impl ClaimEvidence {
    /// The evidence of a claim on which no bet can be made, so that an edit would have gone unnoticed.
    const NONE: Self = Self { bets: Bets::NEUTRAL, if_edited: Some(IfEdited::Bets(Bets::NEUTRAL)), interruption: None };

    /// The evidence of a claim that `policy` has settled by its distance from a re-execution. No bet is made.
    pub(super) fn settled(policy: &Policy, claim: Testable<'_>, ruling: &Ruling) -> Self {
        // An output with no word or number, such as a picture, is forged by any other bytes.
        let edited = edited(claim).unwrap_or_else(|| [claim.compared, b"0"].concat());
        let distance = ruling.samples.first().and_then(|sample| policy.metric.distance(&edited, &sample.output));
        let is_refuted = distance.is_some_and(|distance| distance > ruling.decision.threshold);
        if is_refuted { Self { if_edited: Some(IfEdited::Refuted), ..Self::NONE } } else { Self::NONE }
    }
}

/// The claim with a small edit near its start.
fn edited(claim: Testable<'_>) -> Option<Vec<u8>> {
    let head = metric::leading_text(claim.compared, EDITED_BYTES);
    Some([&small_edit(head, b"", claim.position)?, &claim.compared[head.len()..]].concat())
}

impl Examiner<'_> {
    /// Bets against `claim`, and keeps re-executing while the claim stands out. Stops early once the bets and the
    /// evidence `so_far` are enough to stop.
    ///
    /// # Errors
    /// If the first few re-executions fail.
    pub(super) async fn bet(
        &self,
        reexecutions: &Reexecutions<'_>,
        claim: Testable<'_>,
        so_far: &EProcess,
    ) -> Result<ClaimEvidence, ChallengeError> {
        let cap = reexecutions.faithful_samples(self.cap.max(FIRST_LOOK));
        if cap < FIRST_LOOK {
            return Ok(ClaimEvidence::NONE);
        }
        // The named parts of the recorder's policy are not used: a part that always varies would hide every other sign.
        let required = self.required.map(|required| applied_to(required, claim.policy));
        let scorer = Scorer::with_parts(required.as_ref().map_or(&[], |policy| &policy.parts))?;
        let input = scored_part_of(claim.input);
        let mut wager = Wager::new(&scorer, input, scored(claim.compared), cap)?;
        draw(reexecutions, &mut wager).await?;
        let forgery = edited(claim);
        let if_edited = forgery.map(|forgery| IfEdited::Bets(wager.bets_against(&scorer, input, scored(&forgery))));

        // A claim that the seed in its request reproduces is odd for an innocent reason, so the bets gain nothing.
        let is_suspect = wager.wanted() > 0 || wager.bets() != wager.bets().without_gains();
        if is_suspect && reexecutions.is_given_by_its_seed().await? {
            return Ok(ClaimEvidence { bets: wager.bets().without_gains(), if_edited, interruption: None });
        }
        let mut interruption = None;
        while wager.wanted() > 0 && interruption.is_none() && !would_flag(*so_far, &wager.bets(), self.stop_at) {
            interruption = draw(reexecutions, &mut wager).await.err();
        }
        Ok(ClaimEvidence { bets: wager.bets(), if_edited, interruption })
    }
}

/// The fewest claims that flag a recorder at `alpha` under a rank test, each being as unlike its re-executions as can be.
pub(crate) fn fewest_claims_that_flag(alpha: Millionths) -> Result<usize, ChallengeError> {
    let mut wager = Wager::new(&Scorer::with_parts(&[])?, b"", b"No: 7 pears.", DEFAULT_AUDIT_CAP)?;
    while wager.wanted() > 0 {
        (0..wager.wanted()).for_each(|_| wager.add(b"Yes, it was built in 1974."));
    }
    let mut process = EProcess::default();
    let flags = |_: &usize| {
        process.add_bets(&wager.bets());
        process.flags(alpha)
    };
    Ok((1..100).find(flags).unwrap_or(100))
}

/// Gives `wager` the re-executions that it wants for its next look.
async fn draw(reexecutions: &Reexecutions<'_>, wager: &mut Wager) -> Result<(), ChallengeError> {
    let samples = reexecutions.samples(wager.drawn(), wager.wanted()).await?;
    for sample in &samples {
        wager.add(scored(&sample.output));
    }
    Ok(())
}

/// The start of an output, as far as the score reads. The claim is cut like the rest, so the bets stay fair.
fn scored(output: &[u8]) -> &[u8] {
    let end = str::from_utf8(output).map_or(output.len(), |text| text.floor_char_boundary(metric::MAX_TEXT_BYTES));
    &output[..end]
}

/// Whether adding `bets` to the evidence in `process` would flag the recorder.
fn would_flag(mut process: EProcess, bets: &Bets, alpha: Millionths) -> bool {
    process.add_bets(bets);
    process.flags(alpha)
}
