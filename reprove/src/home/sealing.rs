//! A sealed home's identity and readers, and the warning that a clear home gets in their place.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use reprove_host::{
    input::{InputError, Size, TextFile},
    replace_private_file,
};

use super::{Home, HomeError, KEYSTORE, config, init::write_private};
use crate::{
    journal::Cursor,
    lock,
    seal::{Identity, MOST_READERS, Recipient},
    store::Store,
};

const IDENTITY: &str = "identity.txt";
const READERS: &str = "readers.txt";
const READERS_HEADING: &str =
    "# The age recipients that may open this home's stages, one on each line. The next sync applies a change.\n";

impl Home {
    /// Whether the home [seals](crate::seal) the stages that it records.
    pub fn is_sealed(&self) -> bool {
        self.config.recipient.is_some()
    }

    /// The age recipient of a sealed home's own identity. Another home can name it as a reader.
    pub fn recipient(&self) -> Option<&str> {
        self.config.recipient.as_deref()
    }

    /// The identity with which a sealed home opens its own stages. A clear home has none.
    ///
    /// # Errors
    /// If the identity's file is missing, or has another identity.
    pub fn identity(&self) -> Result<Option<Identity>, HomeError> {
        let Some(recipient) = self.recipient() else { return Ok(None) };
        let path = self.path.join(IDENTITY);
        let identities = if path.exists() { Identity::read_all(&path)? } else { Vec::new() };
        let own = identities.into_iter().find(|identity| identity.recipient().as_str() == recipient);
        own.map(Some).ok_or_else(|| HomeError::IdentityLost { path, recipient: recipient.to_owned() })
    }

    /// The parties, other than the home itself, that may open its sealed stages.
    ///
    /// # Errors
    /// If a sealed home's `readers.txt` is missing or malformed.
    pub fn readers(&self) -> Result<Vec<Recipient>, HomeError> {
        if !self.is_sealed() {
            return Ok(Vec::new());
        }
        let path = self.path.join(READERS);
        // Taking a lost file for an empty one would leave every reader out of the wraps.
        if !path.exists() {
            return Err(HomeError::ReadersLost(path));
        }
        Ok(Recipient::all_in(&TextFile::read_up_to(&path, Size::Small)?)?)
    }

    /// Lets `readers` open every sealed stage of the home, the old ones included, once the next sync has ended.
    ///
    /// # Errors
    /// If the home is not sealed, would have too many readers, or cannot be written.
    pub async fn add_readers(&self, readers: &[Recipient]) -> Result<(), HomeError> {
        if !self.is_sealed() {
            return Err(HomeError::NotSealed);
        }
        let unwritable = |cause| HomeError::Unwritable { path: self.path.join(READERS), cause };
        let _lock = lock::exclusive(&self.path.join("home.lock")).await.map_err(unwritable)?;
        self.readers()?;
        append_readers(&self.path, readers)
    }

    /// The files that the home cannot be made again without.
    pub fn files_to_back_up(&self) -> Vec<PathBuf> {
        let names = [KEYSTORE, IDENTITY, READERS, config::FILE];
        names.into_iter().map(|name| self.path.join(name)).filter(|path| path.exists()).collect()
    }

    /// Every recipient that a stage key is wrapped for, the home's own included, in sorted order.
    pub(crate) fn all_readers(&self) -> Result<Vec<String>, HomeError> {
        let own = self.recipient().map(str::parse::<Recipient>).transpose()?;
        let all: BTreeSet<String> = self.readers()?.iter().chain(&own).map(ToString::to_string).collect();
        if all.len() > MOST_READERS { Err(HomeError::TooManyReaders) } else { Ok(Vec::from_iter(all)) }
    }

    /// Gives the journal the readers that the home has now.
    pub(super) async fn apply_readers(&self) -> Result<(), HomeError> {
        if !self.is_sealed() || self.has_lost_its_journal() {
            return Ok(());
        }
        let journal = self.journal()?;
        if journal.readers()? != self.all_readers()? {
            let _halted = journal.halt_publishing().await?;
            journal.set_readers(&self.all_readers()?)?;
            let in_use = Vec::from_iter(self.stores()?.iter().map(ToString::to_string));
            for store in journal.store_names()?.iter().filter(|name| !in_use.contains(name)) {
                tracing::warn!(
                    "the store {store} keeps its wraps for the earlier readers, until a sync publishes there"
                );
            }
        }
        Ok(())
    }

    /// Warns, once in the life of a clear home, if one of its stores is outside its own folder.
    pub(super) fn warn_of_clear_text(&self) -> Result<(), HomeError> {
        if self.is_sealed() || self.has_lost_its_journal() {
            return Ok(());
        }
        let home = self.path.canonicalize().unwrap_or_else(|_| self.path.clone());
        let is_shared = |store: &Store| !store.is_read_only() && !Path::new(&store.to_string()).starts_with(&home);
        let Some(store) = self.stores().into_iter().flatten().find(is_shared) else { return Ok(()) };
        let journal = self.journal()?;
        if !journal.is_sealed() && journal.cursor(Cursor::WarnedOfClearText)? == 0 {
            tracing::warn!(
                "this home is not sealed, so anyone who can read the store {store} gets its inputs and outputs in the \
                 clear; a sealed home publishes only ciphertext"
            );
            journal.set_cursor(Cursor::WarnedOfClearText, 1)?;
        }
        Ok(())
    }
}

/// Writes a new sealed home's identity and readers, and returns its recipient. The identity is `imported`, or else new.
///
/// An identity that is in the folder already is never replaced, since stages may be sealed for it.
pub(super) fn set_up(home: &Path, imported: Option<Identity>, readers: &[Recipient]) -> Result<String, HomeError> {
    let path = home.join(IDENTITY);
    let present = if path.exists() { Identity::read_all(&path)?.into_iter().next() } else { None };
    let identity = match (present, imported) {
        (Some(present), Some(imported)) if present.recipient() != imported.recipient() => {
            return Err(InputError::new(path.display(), "it has another identity than the one to import").into());
        }
        (Some(present), _) => present,
        (None, imported) => {
            let identity = imported.map_or_else(Identity::generate, Ok)?;
            write_private(&path, identity.to_file().as_bytes())
                .map_err(|cause| HomeError::Unwritable { path, cause })?;
            identity
        }
    };
    append_readers(home, readers)?;
    Ok(identity.recipient().to_string())
}

/// Adds a line to the home's list for each of `readers` that the list lacks. A missing list is created.
fn append_readers(home: &Path, readers: &[Recipient]) -> Result<(), HomeError> {
    let path = home.join(READERS);
    let file = if path.exists() {
        TextFile::read_up_to(&path, Size::Small)?
    } else {
        TextFile::built_in(READERS, READERS_HEADING)
    };
    let mut listed = BTreeSet::from_iter(Recipient::all_in(&file)?);
    let mut lines = Vec::from_iter(file.text().lines());
    for reader in readers {
        if listed.insert(reader.clone()) {
            lines.push(reader.as_str());
        }
    }
    // The home itself is a reader too.
    if listed.len() >= MOST_READERS {
        return Err(HomeError::TooManyReaders);
    }
    let text = lines.join("\n") + "\n";
    replace_private_file(home, READERS, text.as_bytes()).map_err(|cause| HomeError::Unwritable { path, cause })
}
