//! Compares a witness's chains with those of a peer, another witness.

use reprove_protocol::{Address, SignedCommitment};

use super::{Client, MOST_IN_A_REQUEST, RoundError, Witness, book::Extension, wire::RecorderHead};

/// The most pages of commitments that are copied from one peer in one round. A later round copies the rest.
const MOST_PAGES: usize = 256;

/// Copies into the book the commitments that `peer` holds and this witness lacks. If they are on another branch, adding
/// them to the book finds the conflict.
///
/// One call covers a page of the recorders whose addresses sort after `after`. It moves `after` to the next page, or
/// back to zero after the last page or if the peer does not send the page.
pub(super) async fn compare(witness: &Witness, peer: &Client, after: &mut Address) -> Result<(), RoundError> {
    let book = &witness.book;
    let mut pages_left = MOST_PAGES;
    let heads = peer.heads(std::mem::take(after)).await?;
    if heads.len() >= MOST_IN_A_REQUEST {
        *after = heads.last().map(|head| head.recorder).unwrap_or_default();
    }
    for RecorderHead { recorder, id, .. } in heads {
        while witness.serves(recorder) && !book.holds(id)? && !book.has_forked(recorder)? && pages_left > 0 {
            pages_left -= 1;
            let run = after_last_shared(witness, peer, recorder).await?;
            let before = book.head(recorder)?;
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

/// A page of the peer's commitments that follow the last commitment which both witnesses hold.
///
/// The peer has a successor for each commitment in the book up to where the two chains part, and for none after, so a
/// binary search finds that point.
async fn after_last_shared(
    witness: &Witness,
    peer: &Client,
    recorder: Address,
) -> Result<Vec<SignedCommitment>, RoundError> {
    let successors_of = async |sequence| {
        let id = witness.book.id_at(recorder, sequence)?;
        Ok::<_, RoundError>(peer.successors(recorder, id, &witness.domain).await?)
    };
    let head = witness.book.head(recorder)?.sequence.get();
    let ahead = successors_of(head).await?;
    if !ahead.is_empty() {
        return Ok(ahead);
    }
    let mut shared = 0;
    let mut unshared = head;
    while shared + 1 < unshared {
        let middle = shared.midpoint(unshared);
        if successors_of(middle).await?.is_empty() {
            unshared = middle;
        } else {
            shared = middle;
        }
    }
    successors_of(shared).await
}
