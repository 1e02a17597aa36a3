//! The secp256k1 key of a recorder, payer, dispatcher or witness.

use std::{env, fmt, fs::Permissions, io, os::unix::fs::PermissionsExt, path::Path, process::Command};

use alloy::{
    primitives::{B256, Bytes},
    signers::k256::ecdsa::SigningKey,
};
use reprove_protocol::{Address, Commitment, Domain, Signature, SignedCommitment, Terms, Ticket};
use secp256k1::{Message, SECP256K1, SecretKey};

use crate::compare::Role;

/// The environment variable that holds a private key in hexadecimal.
pub const KEY_VARIABLE: &str = "REPROVE_PRIVATE_KEY";
/// The environment variable that holds the key of an account that relays and pays for a recorder.
pub const PAYER_VARIABLE: &str = "REPROVE_PAYER_KEY";
/// The environment variable that holds a keystore's password. If it is unset, the password is empty.
pub const PASSWORD_VARIABLE: &str = "REPROVE_KEYSTORE_PASSWORD";

/// The environment variable that holds the API key with which a proxy asks for the receipts that an earlier proxy left.
pub const RECEIPTS_KEY_VARIABLE: &str = "REPROVE_RECEIPTS_API_KEY";

/// The environment variables that are removed before a child process starts.
pub(crate) const SECRET_VARIABLES: [&str; 6] = [
    KEY_VARIABLE,
    PAYER_VARIABLE,
    PASSWORD_VARIABLE,
    RECEIPTS_KEY_VARIABLE,
    Role::Reference.key_variable(),
    Role::Candidate.key_variable(),
];

/// Why a key cannot be read or used. No message contains key material.
#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    /// The named environment variable holds something other than a key.
    #[error("{0} is not a private key: expected 64 hexadecimal digits")]
    Malformed(&'static str),
    /// The keystore cannot be read, written or decrypted.
    #[error("cannot open the keystore {path}: {cause}; its password is read from {PASSWORD_VARIABLE}")]
    Keystore {
        /// The keystore's path.
        path: String,
        /// Why the keystore could not be used.
        cause: String,
    },
    /// The signer failed.
    #[error("cannot sign: {0}")]
    Signing(#[from] alloy::signers::Error),
}

/// A secp256k1 private key. Its `Debug` output shows only the address.
#[derive(Clone)]
pub struct Key {
    /// Wiped when the key is dropped.
    secret: SigningKey,
    address: Address,
}

impl Key {
    /// A new key from the operating system's randomness.
    pub fn random() -> Self {
        Self::new(SigningKey::random(&mut rand_core_06::OsRng))
    }

    fn new(secret: SigningKey) -> Self {
        Self { address: Address::from_private_key(&secret), secret }
    }

    fn secret_bytes(&self) -> B256 {
        B256::from_slice(&self.secret.to_bytes())
    }

    /// The key in the environment variable `name`, if that is set.
    ///
    /// # Errors
    /// If the variable holds something other than a private key.
    pub fn from_env(name: &'static str) -> Result<Option<Self>, KeyError> {
        let Some(value) = env::var_os(name).filter(|value| !value.is_empty()) else { return Ok(None) };
        let bytes: Option<B256> = value.to_str().and_then(|text| text.trim().parse().ok());
        let secret = bytes.and_then(|bytes| SigningKey::from_slice(bytes.as_slice()).ok());
        Ok(Some(Self::new(secret.ok_or(KeyError::Malformed(name))?)))
    }

    /// Decrypts a Web3 Secret Storage file, such as `cast wallet` and geth write.
    ///
    /// # Errors
    /// If the file is not a keystore or the password in [`PASSWORD_VARIABLE`] is wrong.
    pub fn from_keystore(path: &Path) -> Result<Self, KeyError> {
        let failed = |cause: String| KeyError::Keystore { path: path.display().to_string(), cause };
        let text = std::fs::read(path).map_err(|error| failed(error.to_string()))?;
        if !has_expected_lengths(&text) {
            return Err(failed("it is not a version 3 keystore".to_owned()));
        }
        let password = env::var(PASSWORD_VARIABLE).unwrap_or_default();
        let mismatch = if password.is_empty() { "it has a password, and none is set" } else { "wrong password" };
        let bytes = eth_keystore::decrypt_key(path, password)
            .map_err(|error| failed(error.to_string().replace("Mac Mismatch", mismatch)))?;
        SigningKey::from_slice(&bytes).map(Self::new).map_err(|_| failed("it holds no secp256k1 key".to_owned()))
    }

    /// The key as a keystore, under the password in [`PASSWORD_VARIABLE`].
    pub(crate) fn to_keystore(&self) -> io::Result<Vec<u8>> {
        // `eth_keystore` can only write to a file in a folder.
        let folder = tempfile::Builder::new().permissions(Permissions::from_mode(0o700)).tempdir()?;
        let password = env::var(PASSWORD_VARIABLE).unwrap_or_default();
        eth_keystore::encrypt_key(&folder, &mut rand_core_06::OsRng, self.secret_bytes(), password, Some("key"))
            .map_err(io::Error::other)?;
        std::fs::read(folder.path().join("key"))
    }

    /// Hands the key to a child process in the environment variable `name`, where other users cannot read it.
    pub fn lend_to<'a>(&self, command: &'a mut Command, name: &str) -> &'a mut Command {
        command.env(name, self.secret_bytes().to_string())
    }

    /// The key's account.
    pub fn address(&self) -> Address {
        self.address
    }

    /// Signs a commitment for one registry.
    ///
    /// # Errors
    /// If the signer fails.
    pub fn sign(&self, commitment: Commitment, domain: &Domain) -> Result<SignedCommitment, KeyError> {
        Ok(SignedCommitment { commitment, signature: self.signature(&commitment.id(domain).0)? })
    }

    /// Makes a ticket by signing `terms` as the dispatcher, for the chain `chain_id` and the `Disputes` contract at
    /// `disputes`.
    ///
    /// # Errors
    /// If the signer fails.
    pub fn issue(&self, terms: Terms, chain_id: u64, disputes: Address) -> Result<Ticket, KeyError> {
        let mut ticket = Ticket::unsigned(terms, chain_id, disputes);
        ticket.signature = self.signature(&ticket.id())?;
        Ok(ticket)
    }

    /// Signs `hash`, and returns the 65 bytes that the contracts take.
    pub(crate) fn signature(&self, hash: &B256) -> Result<Bytes, KeyError> {
        Ok(self.sign_hash(hash)?.as_bytes().into())
    }

    /// Signs `hash` with libsecp256k1, which gives the same signature as k256 (RFC 6979) in a quarter of the time.
    pub(crate) fn sign_hash(&self, hash: &B256) -> Result<Signature, KeyError> {
        let secret = SecretKey::from_byte_array(self.secret_bytes().0).map_err(alloy::signers::Error::other)?;
        let (recovery, bytes) =
            SECP256K1.sign_ecdsa_recoverable(Message::from_digest(hash.0), &secret).serialize_compact();
        Ok(Signature::from_bytes_and_parity(&bytes, i32::from(recovery) == 1))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({})", self.address())
    }
}

/// Whether a keystore's derived key and IV have the usual lengths. `eth_keystore` slices by both unchecked, and would
/// panic on other lengths.
fn has_expected_lengths(keystore: &[u8]) -> bool {
    let Ok(json) = serde_json::from_slice::<serde_json::Value>(keystore) else { return false };
    let crypto = &json["crypto"];
    crypto["kdfparams"]["dklen"].as_u64() == Some(32)
        && crypto["cipherparams"]["iv"].as_str().is_some_and(|iv| iv.len() == 32)
}

#[cfg(test)]
mod tests {
    use alloy::primitives::keccak256;

    use super::*;

    /// A rebuild signs again what an earlier release signed with k256, and must get the same bytes.
    #[test]
    fn a_signature_is_the_one_that_k256_gives() {
        for number in 0..50_u8 {
            let key = Key::new(SigningKey::from_slice(keccak256([number]).as_slice()).unwrap());
            let hash = keccak256([number, 1]);
            let expected = key.secret.sign_prehash_recoverable(hash.as_slice()).unwrap();
            assert_eq!(key.sign_hash(&hash).unwrap(), Signature::from(expected));
        }
    }
}
