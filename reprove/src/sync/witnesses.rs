//! Shows a journal's commitments to its witnesses, and keeps their countersignatures. This needs no chain and no key.

use futures::future::join_all;

use super::SyncError;
use crate::{
    journal::{Cursor, Journal, JournalError},
    witness::{Client, ClientError, MOST_IN_A_REQUEST},
};

/// Brings each witness up to date, and returns the error of each witness that failed. Such a failure stops nothing
/// else: a witness is a stranger's service, and may be down or lying.
pub(crate) async fn collect_countersignatures(
    journal: &Journal,
    witnesses: &[Client],
) -> Result<Vec<ClientError>, JournalError> {
    let mut failures = Vec::new();
    for outcome in join_all(witnesses.iter().map(|witness| collect(journal, witness))).await {
        match outcome {
            Err(SyncError::Witness(failure)) => failures.push(failure),
            Err(SyncError::Journal(error)) => return Err(error),
            _ => {}
        }
    }
    Ok(failures)
}

async fn collect(journal: &Journal, witness: &Client) -> Result<(), SyncError> {
    let name = witness.to_string();
    let mut known = journal.cursor(Cursor::Witnessed(&name))?;
    let goal = journal.progress()?.recorded;
    let mut has_gone_back = false;
    while known < goal {
        let entries = journal.entries(known + 1..=goal.min(known + MOST_IN_A_REQUEST as u64))?;
        let commitments: Vec<_> = entries.into_iter().map(|entry| entry.signed).collect();
        match witness.countersign(&commitments, &journal.domain()).await {
            Ok(given) => {
                journal.add_countersignatures(&name, known, &given)?;
                known += given.len() as u64;
            }
            // The witness has lost commitments that it was shown. They are shown again, but only once.
            Err(ClientError::Behind { head, .. }) if head.sequence.get() < known && !has_gone_back => {
                known = head.sequence.get();
                has_gone_back = true;
            }
            Err(failure) => return Err(failure.into()),
        }
    }
    Ok(())
}
