//! The witness's server: its book of commitments, its routes, and its rounds of comparison.

mod anchored;
mod book;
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
    limits::{self, Limits},
    store::Store,
};

/// What went wrong in a round of comparing or of submitting evidence. The witness warns of it and goes on.
#[derive(Debug, thiserror::Error)]
enum RoundError {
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

/// Which recorders a witness serves, and which peers and node it compares its book with.
#[derive(Clone)]
#[non_exhaustive]
pub struct WitnessOptions {
    /// The recorders whose commitments the witness accepts. If the list is empty it accepts anyone's, and its book can
    /// grow without bound.
    pub recorders: Vec<Address>,
    /// How many requests one client may make in a second. A burst may have twice as many.
    pub requests_per_second: NonZeroU32,
    /// The other witnesses to compare with.
    pub peers: Vec<Client>,
    /// The node through which the witness reads the chain and submits evidence of forks. Without a node, the evidence
    /// only stays in the book.
    pub rpc_url: Option<String>,
    /// The account that pays for submitting evidence, if not the witness's own.
    pub payer: Option<Key>,
    /// The stores that recorders publish to. A checkpoint can be compared only if its list is in one of them.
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

/// A witness's server. Its book is an SQLite file of the commitments that it has seen.
pub struct Witness {
    book: Book,
    key: Key,
    domain: Domain,
    options: WitnessOptions,
    /// Wakes the loop that submits evidence when a fork is found.
    found_fork: Notify,
}

impl Witness {
    /// Opens or creates the book at `path`. A witness that has lost its book must take a new key, since it could be
    /// made to countersign a second branch.
    ///
    /// # Errors
    /// If the file is another witness's or chain's, of a newer version, or not a book.
    pub fn open(path: &Path, key: Key, domain: Domain, options: WitnessOptions) -> Result<Self, BookError> {
        Ok(Self { book: Book::open(path, key.address(), domain)?, key, domain, options, found_fork: Notify::new() })
    }

    /// Answers requests on `listener`, and compares the book with peers and the chain, until the future is dropped. The
    /// process may safely be killed at any moment.
    pub async fn serve(self, listener: TcpListener) -> Infallible {
        let requests_per_second = self.options.requests_per_second;
        let limits = Limits { requests_per_second, deadline: Duration::from_secs(10), most_of_one_client: 16 };
        let witness = Arc::new(self);
        tokio::join!(limits::serve(listener, routes::router(witness.clone()), limits), rounds::forever(&witness)).0
    }

    async fn ledger(&self) -> Result<Option<Ledger>, LedgerError> {
        let Some(url) = &self.options.rpc_url else { return Ok(None) };
        Ledger::connect_to(url, self.domain).await.map(Some)
    }

    fn serves(&self, recorder: Address) -> bool {
        self.options.recorders.is_empty() || self.options.recorders.contains(&recorder)
    }
}
