//! The witness's server: its book of commitments, its routes, and its rounds of comparison.

mod anchored;
mod book;
mod connections;
mod evidence;
mod peers;
mod rounds;
mod routes;

use std::{convert::Infallible, num::NonZeroU32, path::Path, sync::Arc, time::Duration};

pub use book::BookError;
use reprove_protocol::{Address, Domain};
use tokio::{net::TcpListener, sync::Notify};

use self::book::Book;
use super::{Client, ClientError, MOST_IN_A_REQUEST, wire};
use crate::{
    history::Gap,
    key::Key,
    ledger::{Ledger, LedgerError},
    store::Store,
};

/// What a witness warns of, and goes on.
#[derive(Debug, thiserror::Error)]
enum Trouble {
    #[error(transparent)]
    Book(#[from] BookError),
    #[error(transparent)]
    Peer(#[from] ClientError),
    #[error(transparent)]
    Ledger(#[from] LedgerError),
    #[error("cannot compare with the chain: {0}")]
    Gap(#[from] Gap),
    #[error("{recorder} has signed two branches, and the evidence is not on the chain yet: {cause}")]
    Unsubmitted { recorder: Address, cause: String },
}

/// Whom a witness serves, and whom it compares with.
#[derive(Clone)]
#[non_exhaustive]
pub struct WitnessOptions {
    /// The recorders that it takes commitments of. With none it takes anyone's, and its book can grow without bound.
    pub recorders: Vec<Address>,
    /// The requests that one client may make in a second, and twice as many in a burst.
    pub requests_per_second: NonZeroU32,
    /// Other witnesses.
    pub peers: Vec<Client>,
    /// The node through which it reads the chain and submits evidence. Without one it only keeps the evidence.
    pub rpc_url: Option<String>,
    /// Who pays for submitting evidence, if not the witness.
    pub payer: Option<Key>,
    /// Where recorders publish. A checkpoint cannot be compared without its list.
    pub stores: Vec<Store>,
    /// The time between comparisons.
    pub compare_every: Duration,
}

impl Default for WitnessOptions {
    fn default() -> Self {
        Self {
            recorders: Vec::new(),
            requests_per_second: NonZeroU32::MIN.saturating_add(9),
            peers: Vec::new(),
            rpc_url: None,
            payer: None,
            stores: Vec::new(),
            compare_every: Duration::from_secs(10),
        }
    }
}

/// A witness with its book open.
pub struct Witness {
    book: Book,
    key: Key,
    domain: Domain,
    options: WitnessOptions,
    /// Says that there is evidence to submit.
    found_fork: Notify,
}

impl Witness {
    /// Opens or creates the book at `path`. A witness that loses its book can be made to sign a second branch, so it must
    /// then take a new key.
    ///
    /// # Errors
    /// If the file is another witness's or chain's, of a newer version, or not a book.
    pub fn open(path: &Path, key: Key, domain: Domain, options: WitnessOptions) -> Result<Self, BookError> {
        Ok(Self { book: Book::open(path, key.address(), domain)?, key, domain, options, found_fork: Notify::new() })
    }

    /// Serves and compares until it is dropped. It may be killed at any moment.
    pub async fn serve(self, listener: TcpListener) -> Infallible {
        let witness = Arc::new(self);
        tokio::join!(connections::serve(listener, routes::router(witness.clone())), rounds::forever(&witness)).0
    }

    async fn ledger(&self) -> Result<Option<Ledger>, LedgerError> {
        let Some(url) = &self.options.rpc_url else { return Ok(None) };
        Ledger::connect_to(url, self.domain).await.map(Some)
    }

    fn serves(&self, recorder: Address) -> bool {
        self.options.recorders.is_empty() || self.options.recorders.contains(&recorder)
    }
}
