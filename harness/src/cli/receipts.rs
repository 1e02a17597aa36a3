//! The flags by which a challenger requires a receipt, and checks its signer's enclave.

use std::{path::PathBuf, time::UNIX_EPOCH};

use clap::Args;
use eyre::{Result, bail};
use reprove::{
    input::{Size, TextFile},
    receipt::{Enclave, Measurement, Required, Signer},
};
use reprove_host::clock;

#[derive(Args, Clone)]
#[command(next_help_heading = "Receipts")]
pub(super) struct Receipts {
    /// A commitment without this signer's receipt for its own input and output is invalid. The signer is an address, or
    /// ed25519:KEY. Repeat it to accept any of several
    #[arg(long, value_name = "SIGNER")]
    require_receipt: Vec<Signer>,

    /// The provider's report with a TDX quote, to check that the signer's key is in a genuine enclave
    #[arg(long, value_name = "FILE", requires_all = ["require_receipt", "collateral"])]
    attestation: Option<PathBuf>,

    /// Intel's collateral for that quote, as JSON
    #[arg(long, value_name = "FILE", requires = "attestation")]
    collateral: Option<PathBuf>,

    /// Check the quote as of this time: seconds since 1970, 2026-06-11, or 2026-06-11T00:56:35Z [default: now]
    #[arg(long, value_name = "TIME", value_parser = moment, requires = "attestation")]
    attested_at: Option<u64>,

    /// A measurement that the enclave must have: mrtd, rtmr0 to rtmr3, or mrconfigid. Repeat it to pin several
    #[arg(long = "measurement", value_name = "NAME=HEX", requires = "attestation")]
    measurements: Vec<Measurement>,
}

fn moment(text: &str) -> Result<u64, &'static str> {
    let date = |text: &str| Some(humantime::parse_rfc3339_weak(text).ok()?.duration_since(UNIX_EPOCH).ok()?.as_secs());
    let parsed =
        text.parse::<u32>().map(u64::from).ok().or_else(|| date(text)).or_else(|| date(&format!("{text}T00:00:00Z")));
    parsed
        .ok_or("expected seconds since 1970, a date such as 2026-06-11, or a time in UTC such as 2026-06-11T00:56:35Z")
}

impl Receipts {
    /// Whose receipt is required, if anyone's. Any enclave is checked here, before any commitment is.
    pub(super) fn required(self) -> Result<Option<Required>> {
        let (Some(attestation), Some(collateral)) = (&self.attestation, &self.collateral) else {
            return Ok((!self.require_receipt.is_empty()).then(|| Required::new(self.require_receipt)));
        };
        let [signer] = self.require_receipt[..] else {
            bail!("a quote is for one key, so --attestation takes one --require-receipt")
        };
        let [attestation, collateral] = [attestation, collateral].map(|path| TextFile::read_up_to(path, Size::Small));
        let at = self.attested_at.unwrap_or_else(|| clock::now().as_secs());
        Ok(Some(Required::from_enclave(Enclave::attest(signer, &attestation?, &collateral?, at, &self.measurements)?)))
    }
}
