//! The commitment that an argument names: by its id, or by the file of its bundle.

use std::path::Path;

use eyre::{Result, WrapErr, bail};
use reprove::{
    Home,
    challenge::{Challenger, Target},
    history::Found,
    input::{Size, TextFile},
    protocol::Exhibit,
};

use super::files;

/// A file of that name wins over an id.
pub(super) async fn read(argument: &Path) -> Result<Target> {
    let text = argument.to_string_lossy().into_owned();
    if !argument.exists() && !files::is_stdio(argument) {
        return text.parse().map(Target::Id).wrap_err_with(|| format!("{text} is neither a file nor a commitment id"));
    }
    let path = argument.to_owned();
    let file = tokio::task::spawn_blocking(move || TextFile::read_up_to(&path, Size::Bundle)).await??;
    Target::from_bundle_file(file.text()).wrap_err(text)
}

/// If the user's own home has the commitment with the id of `target`, the home's account is the one to look under.
pub(super) fn require_own_recorder(target: &Target, home: Option<&Home>, challenger: &mut Challenger) {
    if let (Target::Id(id), Some(home)) = (target, home)
        && home.entry(*id).is_ok()
    {
        challenger.required.recorder.get_or_insert(home.address());
    }
}

/// Tells the user if `target` has failed a check only because their own home has not anchored it yet.
pub(super) fn mention_if_queued(target: &Target, home: Option<&Home>) {
    if let Some(home) = home
        && let (Ok(entry), Ok(progress)) = (home.entry(target.id()), home.progress())
        && entry.signed.commitment.sequence.get() > progress.anchored
    {
        tracing::info!("This home has the commitment in its queue. `reprove sync` anchors it.");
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
