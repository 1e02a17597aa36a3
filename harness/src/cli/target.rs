//! The commitment that an argument names: by its id, or by the file of its bundle.

use std::path::Path;

use eyre::{Result, bail};
use reprove::{
    Home,
    challenge::{Challenger, Target},
    history::Found,
    input::{Size, TextFile},
    protocol::{Address, Exhibit},
};

use super::{ids::Id, sources::Sources};

/// What an argument names, before any chain has been asked.
pub(super) enum Named {
    Id(Id),
    Bundle(Target),
}

pub(super) async fn read(argument: &Path) -> Result<Named> {
    if let Some(id) = Id::unless_a_file(argument)? {
        return Ok(Named::Id(id));
    }
    let path = argument.to_owned();
    let file = tokio::task::spawn_blocking(move || TextFile::read_up_to(&path, Size::Bundle)).await??;
    Ok(Named::Bundle(file.parse(Target::from_bundle_file)?))
}

impl Named {
    /// The commitment, with the whole id if only its start was given.
    pub(super) async fn find(self, home: Option<&Home>, challenger: &Challenger) -> Result<Target> {
        match self {
            Self::Id(id) => id.find(home, challenger).await.map(Target::Id),
            Self::Bundle(target) => Ok(target),
        }
    }
}

/// The recorder that a bundle names.
pub(super) fn recorder_of(target: &Target) -> Option<Address> {
    match target {
        Target::Id(_) => None,
        Target::Bundle(bundle) => Some(bundle.signed.commitment.recorder),
        Target::SealedBundle(sealed) => Some(sealed.bundle.signed.commitment.recorder),
    }
}

/// The account of `home`, if that home has recorded `target`.
pub(super) fn own_recorder(target: &Target, home: Option<&Home>) -> Option<Address> {
    home.filter(|home| home.entry(target.id()).is_ok()).map(Home::address)
}

/// If the user's own home has the commitment with the id of `target`, the home's account is the one to look under.
pub(super) fn require_own_recorder(target: &Target, home: Option<&Home>, challenger: &mut Challenger) {
    if matches!(target, Target::Id(_))
        && let Some(recorder) = own_recorder(target, home)
    {
        challenger.required.recorder.get_or_insert(recorder);
    }
}

/// Tells the user if `target` may have failed a check only because of their own `home`.
pub(super) fn explain_defect(target: &Target, home: Option<&Home>, sources: &Sources) {
    let Some(home) = home else { return };
    match (home.entry(target.id()), home.progress()) {
        (Ok(entry), Ok(progress)) if entry.signed.commitment.sequence.get() > progress.anchored => {
            tracing::warn!("This home has the commitment in its queue. `reprove sync` anchors it.");
        }
        (Err(_), _) if sources.reads_the_private_chain_of(home) => {
            tracing::warn!(
                "Only this home's private chain was asked. Check the id, or give another party's chain with --rpc-url."
            );
        }
        _ => {}
    }
}

/// The commitment as the `Disputes` contract takes it. An id must be anchored, and a bundle need only be signed.
pub(super) async fn exhibit(target: &Target, challenger: &Challenger) -> Result<Exhibit> {
    let id = match target {
        Target::Id(id) => *id,
        Target::Bundle(bundle) => return Ok(bundle.exhibit()),
        Target::SealedBundle(sealed) => return Ok(sealed.bundle.exhibit()),
    };
    match challenger.find(id).await? {
        Found::Anchored(record) => match challenger.history().exhibit(&record).await? {
            Some(exhibit) => Ok(exhibit),
            None => bail!("no store and no log has the execution id of {id}; give its bundle"),
        },
        Found::Absent => bail!("{id} is not anchored, or is in a checkpoint that takes --store and --recorder to find"),
        Found::Unknown(gap) => bail!("cannot find {id}: {gap}"),
    }
}
