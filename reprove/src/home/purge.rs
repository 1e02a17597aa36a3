//! Deletes the files of erased stages from every store that a home has published to.

use std::path::Path;

use super::{Home, HomeError};
use crate::{
    journal::{Cursor, Journal, JournalError},
    results::StoreMiss,
    store::{Store, StoredFile},
};

/// How many erased stages are dealt with between two saves of a store's cursor.
const ERASURES_IN_A_STEP: u64 = 4096;

impl Home {
    /// Makes the home forget that it has published to `store`, so that [`Self::erase`] no longer reports that store as
    /// out of reach. `store` is the name in that report. Returns whether the home had published there.
    ///
    /// # Errors
    /// If the journal cannot be written.
    pub fn forget_store(&self, store: &str) -> Result<bool, HomeError> {
        let journal = self.journal()?;
        let is_known = journal.store_names()?.iter().any(|name| name == store);
        journal.forget_store(store)?;
        Ok(is_known)
    }

    /// The stores that the home has published to, and from which an erasure has not yet deleted all that it must.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn unpurged_stores(&self) -> Result<Vec<String>, HomeError> {
        Ok(self.unpurged_in(&self.journal()?)?)
    }

    pub(super) fn unpurged_in(&self, journal: &Journal) -> Result<Vec<String>, JournalError> {
        let mut unpurged = Vec::new();
        for store in journal.store_names()? {
            if journal.is_unpurged(&store)? && !self.has_moved_with_the_home(&store) {
                unpurged.push(store);
            }
        }
        Ok(unpurged)
    }

    /// Brings each store up to date with the journal's erasures. Returns the stores that are not.
    pub(super) async fn purge_stores(&self, journal: &Journal) -> Result<Vec<StoreMiss>, JournalError> {
        let latest = journal.latest_erasure()?;
        let mut failures = Vec::new();
        if latest == 0 {
            return Ok(failures);
        }
        for location in &self.config.stores {
            // A folder that is missing may be on a disk that is not mounted, so it is not created here.
            let folder = Store::folder_of(location).map(|folder| self.path.join(folder).display().to_string());
            let (store, cause) = match Store::open(folder.as_ref().unwrap_or(location)) {
                Ok(store) => (store.to_string(), purge(journal, &store, latest).await?),
                Err(error) => (error.store().to_owned(), Some(error.cause().to_owned())),
            };
            failures.extend(cause.map(|cause| StoreMiss { store, cause }));
        }
        for store in self.unpurged_in(journal)? {
            if !failures.iter().any(|failure| failure.store == store) {
                let cause = "the home has published there, and it is not among the home's stores".to_owned();
                failures.push(StoreMiss { store, cause });
            }
        }
        Ok(failures)
    }

    /// Whether `name` is the path that a store inside the home had before the home was moved.
    fn has_moved_with_the_home(&self, name: &str) -> bool {
        let path = Path::new(name);
        let is_its_old_path = |location: &String| Path::new(location).is_relative() && path.ends_with(location);
        path.is_absolute() && !path.exists() && self.config.stores.iter().any(is_its_old_path)
    }
}

/// Deletes from `store` the files of the erasures up to the number `latest`. Returns why the store could not, if so.
async fn purge(journal: &Journal, store: &Store, latest: u64) -> Result<Option<String>, JournalError> {
    let name = &store.to_string();
    let mut done = journal.cursor(Cursor::Purged(name))?;
    if store.is_an_empty_folder() && journal.cursor(Cursor::Published(name))? > 0 && journal.is_unpurged(name)? {
        return Ok(Some("the home has published there, and it is empty, as a disk that is not mounted is".to_owned()));
    }
    if done >= latest || store.is_read_only() {
        return Ok(None);
    }
    // A store names a checkpoint's files as it names artifacts, and a stage may have had one of them as its input.
    let checkpoint_files = journal.checkpoint_files()?;
    let has_receipts = journal.knows_receipts()? && store.keeps_locators();
    while done < latest {
        let through = latest.min(done + ERASURES_IN_A_STEP);
        let mut files = Vec::new();
        for entry in journal.erased_between(done, through)? {
            let remains = journal.remains_of(&entry)?.into_iter();
            let deleted = remains.filter(|(_, digest, is_held)| !is_held && !checkpoint_files.contains(digest));
            files.extend(deleted.map(|(_, digest, _)| StoredFile::Artifact(digest)));
            files.extend(journal.is_sealed().then_some(StoredFile::Wrap(entry.id)));
            files.extend(has_receipts.then_some(StoredFile::Receipt(entry.id)));
        }
        if let Err(error) = store.delete(files).await {
            return Ok(Some(error.cause().to_owned()));
        }
        journal.set_cursor(Cursor::Purged(name), through)?;
        done = through;
    }
    Ok(None)
}
