//! Checks that a signer's key is in a genuine Intel TDX enclave, from a kept quote and Intel's collateral, with no network.
//!
//! A *quote* is the processor's signed report on an enclave. It has *measurements*, which are digests of what the enclave
//! booted, and 64 bytes of the enclave's own choice, which name its key. *Collateral* is Intel's list of revoked
//! certificates and of up-to-date firmware, and expires within a month.

use std::{collections::BTreeMap, str::FromStr};

use alloy::hex;
use reprove_protocol::{Digest, canonical};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::Signer;
use crate::{
    clock::utc,
    input::{InputError, TextFile},
    llm::json::list,
};

/// The names of a quote's measurements.
const REGISTERS: [&str; 6] = ["mrtd", "mrconfigid", "rtmr0", "rtmr1", "rtmr2", "rtmr3"];

/// Why a signer's key is not shown to be in an enclave. The files are the challenger's, so this says nothing of a recorder.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum AttestationError {
    #[error("this program was built without the cargo feature `attestation`, so it cannot check a quote")]
    NotBuilt,
    #[error("{file}: {cause}")]
    Malformed { file: String, cause: String },
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("the quote does not verify up to Intel's root as of {}: {cause}", utc(*at))]
    NotGenuine { at: u64, cause: String },
    #[error("the quote is genuine, and is for another key than {0}")]
    OtherKey(Signer),
    #[error("the enclave's keys had expired by {}", utc(*.0))]
    KeysExpired(u64),
    #[error("the enclave's {name} is {found}, and not the pinned {pinned}")]
    OtherMeasurement { name: &'static str, found: String, pinned: String },
}

/// A measurement that a challenger pins, written as `NAME=HEX`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Measurement {
    name: &'static str,
    value: String,
}

impl FromStr for Measurement {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, value) = text.split_once('=').unwrap_or_default();
        let name = REGISTERS.into_iter().find(|known| known.eq_ignore_ascii_case(&name.replace('_', "")));
        match (name, hex::decode(value)) {
            (Some(name), Ok(value)) if value.len() == 48 => Ok(Self { name, value: hex::encode(value) }),
            _ => Err(format!("expected one of {}, then =, then 96 hexadecimal digits", REGISTERS.join(", "))),
        }
    }
}

/// A genuine enclave that holds a signer's key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Enclave {
    /// The signer whose key the enclave holds.
    pub signer: Signer,
    /// The time as of which the quote and the collateral were checked.
    pub as_of: u64,
    /// What Intel said of the machine's firmware, such as `UpToDate` or `OutOfDate`.
    pub status: String,
    /// Intel's advisories that apply to the machine.
    pub advisories: Vec<String>,
    /// The enclave's measurements in hexadecimal, by name.
    pub measurements: BTreeMap<&'static str, String>,
    /// The measurements that the challenger pinned. Without the right ones, nothing shows which model ran.
    pub pinned: Vec<&'static str>,
}

/// What a genuine quote says.
struct Report {
    status: String,
    advisories: Vec<String>,
    /// In the order of [`REGISTERS`].
    measurements: [[u8; 48]; 6],
    data: [u8; 64],
}

impl Enclave {
    /// Checks that the key of `signer` is in an enclave with the `pinned` measurements, as of the time `at`.
    ///
    /// `attestation` is the provider's report as JSON, or the quote in hexadecimal. `collateral` is JSON, as `dcap-qvl`
    /// writes it.
    ///
    /// # Errors
    /// If any link from the key to Intel's root certificate fails.
    pub fn attest(
        signer: Signer,
        attestation: &TextFile,
        collateral: &TextFile,
        at: u64,
        pinned: &[Measurement],
    ) -> Result<Self, AttestationError> {
        let document: Value = match attestation.text().trim() {
            bare if !bare.contains('{') => bare.into(),
            _ => attestation.parse(|text| serde_json::from_str(text))?,
        };
        let places =
            [&document["intel_quote"], &document["attestation"]["evidence"]["quote"], &document["quote"], &document];
        let quote =
            places.into_iter().find_map(|text| hex::decode(text.as_str()?).ok()).filter(|quote| !quote.is_empty());
        let quote = quote
            .ok_or_else(|| malformed(attestation, "expected JSON with a quote in `intel_quote`, in hexadecimal"))?;

        let Report { status, advisories, measurements, data } = verify(&quote, collateral, at)?;
        check_key(signer, &document, &data, at)?;
        let measurements: BTreeMap<_, _> = REGISTERS.into_iter().zip(measurements.map(hex::encode)).collect();
        if let Some(Measurement { name, value }) = pinned.iter().find(|pin| measurements[pin.name] != pin.value) {
            return Err(AttestationError::OtherMeasurement {
                name,
                found: measurements[name].clone(),
                pinned: value.clone(),
            });
        }
        let pinned = REGISTERS.into_iter().filter(|name| pinned.iter().any(|pin| pin.name == *name)).collect();
        Ok(Self { signer, as_of: at, status, advisories, measurements, pinned })
    }

    /// Whether the pinned measurements cover all that the enclave booted: its firmware, kernel and application.
    pub fn is_wholly_pinned(&self) -> bool {
        REGISTERS.iter().all(|name| *name == "mrconfigid" || self.pinned.contains(name))
    }
}

fn malformed(file: &TextFile, cause: impl ToString) -> AttestationError {
    AttestationError::Malformed { file: file.name().to_owned(), cause: cause.to_string() }
}

/// Checks that a quote's `data` names the key of `signer`. `document` is the provider's report.
fn check_key(signer: Signer, document: &Value, data: &[u8; 64], at: u64) -> Result<(), AttestationError> {
    let (named, rest) = data.split_at(32);
    let is_named = match signer {
        // The other half is a nonce, which shows only that the quote was fresh when it was fetched.
        Signer::Account(address) => named[..20] == address[..] && named[20..] == [0; 12],
        // ACI names a set of keys, through a statement that has the set's digest and the nonce.
        Signer::Ed25519(key) => {
            let keys = &document["attestation"]["workload_keyset"];
            let digest_of = |value: &Value| Digest::of(&canonical::to_vec("attestation", value).unwrap_or_default());
            let statement = json!({
                "keyset_digest": format!("sha256:{}", digest_of(keys).hex()),
                "nonce": document["request_nonce"],
                "purpose": "aci.report_data.v1",
            });
            let is_the_key = |entry: &Value| entry["algo"] == "ed25519" && entry["public_key"] == hex::encode(key);
            let is_listed = list(&keys["receipt_signing_keys"]).iter().any(is_the_key);
            if is_listed && keys["not_after"].as_u64().is_none_or(|end| end <= at) {
                return Err(AttestationError::KeysExpired(at));
            }
            is_listed && named == digest_of(&statement).0 && rest == [0; 32]
        }
    };
    if is_named { Ok(()) } else { Err(AttestationError::OtherKey(signer)) }
}

#[cfg(feature = "attestation")]
fn verify(quote: &[u8], collateral: &TextFile, at: u64) -> Result<Report, AttestationError> {
    let collateral = collateral.parse(|text| serde_json::from_str(text))?;
    let not_genuine = |cause: String| AttestationError::NotGenuine { at, cause: crate::redact::excerpt(&cause) };
    let verified =
        dcap_qvl::verify::verify(quote, &collateral, at).map_err(|error| not_genuine(format!("{error:#}")))?;
    let report = verified.report.as_td10().ok_or_else(|| not_genuine("it is not a quote of TDX".to_owned()))?;
    Ok(Report {
        measurements: [report.mr_td, report.mr_config_id, report.rt_mr0, report.rt_mr1, report.rt_mr2, report.rt_mr3],
        data: report.report_data,
        status: verified.status,
        advisories: verified.advisory_ids,
    })
}

#[cfg(not(feature = "attestation"))]
fn verify(_quote: &[u8], _collateral: &TextFile, _at: u64) -> Result<Report, AttestationError> {
    Err(AttestationError::NotBuilt)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_aci_quote_names_a_key_only_through_its_own_set_and_nonce() {
        let (key, nonce) = ("ab".repeat(32), "cd".repeat(32));
        let keys = format!(r#"{{"not_after":100,"receipt_signing_keys":[{{"algo":"ed25519","public_key":"{key}"}}]}}"#);
        let digest = Digest::of(keys.as_bytes()).hex();
        let statement =
            format!(r#"{{"keyset_digest":"sha256:{digest}","nonce":"{nonce}","purpose":"aci.report_data.v1"}}"#);
        let mut data = [0; 64];
        data[..32].copy_from_slice(Digest::of(statement.as_bytes()).0.as_slice());
        let report = format!(r#"{{"request_nonce": "{nonce}", "attestation": {{"workload_keyset": {keys}}}}}"#);
        let check = |signer: &str, report: &str, at| {
            check_key(signer.parse().unwrap(), &serde_json::from_str(report).unwrap(), &data, at)
                .map_err(|error| error.to_string())
        };

        assert_eq!(check(&key, &report, 99), Ok(()));
        assert!(check(&key, &report, 100).unwrap_err().contains("had expired"));
        assert!(check(&nonce, &report, 99).unwrap_err().contains("another key"));
        assert!(check(&nonce, &report.replace(&key, &nonce), 99).unwrap_err().contains("another key"));
    }
}
