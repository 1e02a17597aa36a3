//! Holds a witness's chains against another witness's.

use reprove_protocol::{Address, SignedCommitment};

use super::{Client, MOST_IN_A_REQUEST, Trouble, Witness, book::Extension, wire::RecorderHead};

/// What one peer may make a round cost, in pages of commitments. The next round goes on from there.
const MOST_PAGES: usize = 256;

/// Takes over what the peer holds beyond this witness, for a page of the recorders after `after`. If that is another
/// branch, taking it over finds the conflict.
pub(super) async fn compare(witness: &Witness, peer: &Client, after: &mut Address) -> Result<(), Trouble> {
    let (book, mut pages) = (&witness.book, 0..MOST_PAGES);
    let heads = peer.heads(std::mem::take(after)).await?;
    if heads.len() >= MOST_IN_A_REQUEST {
        *after = heads.last().map(|head| head.recorder).unwrap_or_default();
    }
    for RecorderHead { recorder, id, .. } in heads {
        while witness.serves(recorder) && !book.holds(id)? && !book.has_forked(recorder)? && pages.next().is_some() {
            let (run, before) = (after_last_shared(witness, peer, recorder).await?, book.head(recorder)?);
            if book.extend(recorder, &run)? == Extension::Forked {
                witness.found_fork.notify_one();
            }
            if book.head(recorder)? == before {
                break;
            }
        }
    }
    Ok(())
}

/// The peer has a successor for each commitment of ours up to where the two part, and for none after.
async fn after_last_shared(
    witness: &Witness,
    peer: &Client,
    recorder: Address,
) -> Result<Vec<SignedCommitment>, Trouble> {
    let after = async |sequence| {
        Ok::<_, Trouble>(peer.successors(recorder, witness.book.id_at(recorder, sequence)?, &witness.domain).await?)
    };
    let (mut shared, mut unshared) = (0, witness.book.head(recorder)?.sequence.get());
    if let ahead @ [_, ..] = &after(unshared).await?[..] {
        return Ok(ahead.to_vec());
    }
    while shared + 1 < unshared {
        let middle = shared.midpoint(unshared);
        (shared, unshared) = if after(middle).await?.is_empty() { (shared, middle) } else { (middle, unshared) };
    }
    after(shared).await
}
