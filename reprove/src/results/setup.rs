//! The results of setting things up: a home, the contracts, a witness and a notary.

use alloy::primitives::TxHash;
use reprove_protocol::{Address, AnchorMode, Domain};
use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    home::{Home, HomeError},
    ledger::{Anvil, Contracts, Receipt, SharedChain},
};

/// A home's settings. The node's URL is left out, since a URL may hold an API key.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct InitResult {
    /// The home's folder.
    pub home: String,
    /// The account that signs the home's commitments.
    pub recorder: Address,
    /// The chain that the home anchors on.
    pub chain_id: u64,
    /// The address of the registry contract on that chain.
    pub registry: Address,
    /// Whether the chain is a local anvil inside the home, which is for trying things out.
    #[serde(rename = "local")]
    pub is_local: bool,
    /// How the home anchors.
    pub mode: AnchorMode,
    /// Where the home publishes artifacts, without any credentials.
    pub stores: Vec<String>,
    /// The witnesses that countersign the home's commitments, without any credentials.
    pub witness_urls: Vec<String>,
    /// Whether the home seals its stages, and so publishes only ciphertext.
    #[serde(rename = "sealed")]
    pub is_sealed: bool,
    /// The age recipient of a sealed home's own identity, by which another home can name this one as a reader.
    pub recipient: Option<String>,
    /// The age recipients that may open the home's sealed stages, besides the home itself.
    pub readers: Vec<String>,
    /// The files to back up. The home cannot be made again without them.
    pub back_up: Vec<String>,
}

impl InitResult {
    /// The settings of `home`.
    ///
    /// # Errors
    /// If the location of a store or a witness, or a sealed home's list of readers, is malformed.
    pub fn of(home: &Home) -> Result<Self, HomeError> {
        Ok(Self {
            home: home.path().to_string_lossy().into_owned(),
            recorder: home.address(),
            chain_id: home.domain().chain_id,
            registry: home.domain().registry,
            is_local: home.is_local(),
            mode: home.mode(),
            stores: home.stores()?.iter().map(ToString::to_string).collect(),
            witness_urls: home.witnesses()?.iter().map(ToString::to_string).collect(),
            is_sealed: home.is_sealed(),
            recipient: home.recipient().map(str::to_owned),
            readers: home.readers()?.iter().map(ToString::to_string).collect(),
            back_up: home.files_to_back_up().iter().map(|path| path.display().to_string()).collect(),
        })
    }
}

/// The contracts on a chain, and any transactions that were sent to deploy them.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct DeployResult {
    /// The chain.
    pub chain_id: u64,
    /// The address of `AnchorRegistryV2`.
    pub registry: Address,
    /// The address of `CheckpointRegistry`.
    pub checkpoints: Address,
    /// The address of `Disputes`.
    pub disputes: Address,
    /// The address of `Adjudicator`, if that was asked for.
    pub adjudicator: Option<Address>,
    /// The address of `Evaluators`, likewise.
    pub evaluators: Option<Address>,
    /// Whether anything was deployed. `false` means that the chain had the contracts already.
    #[serde(rename = "deployed")]
    pub has_deployed: bool,
    /// The transactions that were sent.
    pub tx_hashes: Vec<TxHash>,
}

impl DeployResult {
    /// `receipts` are those that [`Ledger::deploy`](crate::ledger::Ledger::deploy) gave on the chain of `domain`.
    pub fn new(domain: Domain, receipts: &[Receipt]) -> Self {
        let Contracts { registry, checkpoints, disputes, .. } = Contracts::of(domain.registry);
        let tx_hashes = receipts.iter().map(|receipt| receipt.transaction_hash).collect();
        Self {
            chain_id: domain.chain_id,
            registry,
            checkpoints,
            disputes,
            adjudicator: None,
            evaluators: None,
            has_deployed: !receipts.is_empty(),
            tx_hashes,
        }
    }

    /// This result for the receipts of [`Ledger::deploy_adjudicator`](crate::ledger::Ledger::deploy_adjudicator).
    #[must_use]
    pub fn with_adjudicator(self) -> Self {
        let Contracts { adjudicator, evaluators, .. } = Contracts::of(self.registry);
        Self { adjudicator: Some(adjudicator), evaluators: Some(evaluators), ..self }
    }
}

/// A chain that has started on this machine.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ChainResult {
    /// The chain's id.
    pub chain_id: u64,
    /// The URL to give to each home.
    pub url: String,
}

impl ChainResult {
    /// Where `chain` listens.
    pub fn of(chain: &SharedChain) -> Self {
        Self { chain_id: Anvil::CHAIN_ID, url: chain.url().to_owned() }
    }
}

/// A witness that has started to listen.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct WitnessResult {
    /// The account that countersigns.
    pub witness: Address,
    /// Where the witness listens.
    pub url: String,
}

impl WitnessResult {
    /// The witness with the account `witness`, listening on `url`.
    pub fn new(witness: Address, url: String) -> Self {
        Self { witness, url }
    }
}

/// A notary that has started to listen.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct NotaryResult {
    /// The account that signs the receipts.
    pub notary: Address,
    /// Where the notary listens.
    pub url: String,
    /// The scheme, host and port that the notary passes calls on to.
    pub upstream: String,
}

impl NotaryResult {
    /// The notary with the account `notary`, listening on `url` in front of `upstream`.
    pub fn new(notary: Address, url: String, upstream: String) -> Self {
        Self { notary, url, upstream }
    }
}
