//! A home's `config.toml`, which names its recorder, chain, stores and witnesses.

use std::{fs, io, path::Path};

use reprove_host::input::{InputError, Size, TextFile};
use reprove_protocol::{Address, AnchorMode, Domain, FormatError};
use serde::{Deserialize, Serialize};

use super::HomeError;

pub(super) const FILE: &str = "config.toml";
pub(super) const CLEAR_VERSION: u32 = 1;
/// The version of a sealed home. An older program must refuse it, and not record on in the clear.
pub(super) const SEALED_VERSION: u32 = 2;

/// A home's settings. Commitments are signed for `recorder`, `chain_id` and `registry`, so those three must not change.
/// The user may edit the rest.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Config {
    pub(super) version: u32,
    pub(super) recorder: Address,
    pub(super) chain_id: u64,
    pub(super) registry: Address,
    /// Whether the home uses the local chain that is saved in its folder.
    #[serde(default)]
    pub(super) local: bool,
    pub(super) rpc_url: Option<String>,
    /// The stores' locations. A relative path starts from the home.
    pub(super) stores: Vec<String>,
    pub(super) mode: AnchorMode,
    #[serde(default)]
    pub(super) witnesses: Vec<String>,
    pub(super) min_response_window_seconds: u64,
    /// In a sealed home, the age recipient of the home's own identity.
    pub(super) recipient: Option<String>,
}

impl Config {
    pub(super) fn domain(&self) -> Domain {
        Domain { chain_id: self.chain_id, registry: self.registry }
    }

    pub(super) fn read(home: &Path) -> Result<Self, HomeError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        let path = home.join(FILE);
        if fs::metadata(&path).is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
            return Err(HomeError::Absent(home.to_owned()));
        }
        let file = TextFile::read_up_to(&path, Size::Small)?;
        FormatError::check_version("home", parse::<Versioned>(&file)?.version, SEALED_VERSION)?;
        let config: Self = parse(&file)?;
        if config.recipient.is_some() != (config.version == SEALED_VERSION) {
            let cause = "a sealed home has version 2 and a recipient, and any other has version 1 and none";
            return Err(InputError::new(file.name(), cause).into());
        }
        Ok(config)
    }
}

/// Parses TOML. An error gives the line's number and not its text, which may hold an API key and which the `toml`
/// crate's own message would quote.
fn parse<T: serde::de::DeserializeOwned>(file: &TextFile) -> Result<T, InputError> {
    toml::from_str(file.text()).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let line = file.text().get(..offset).unwrap_or_default().matches('\n').count() + 1;
        file.error_at(line, error.message())
    })
}
