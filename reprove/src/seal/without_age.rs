//! What a build without the cargo feature `sealing` has in place of `with_age.rs`: a refusal that names the feature.

use super::SealError;

pub(super) fn new_secret() -> Result<String, SealError> {
    Err(SealError::NotBuilt)
}

pub(super) fn recipient_of(_secret: &str) -> Result<String, SealError> {
    Err(SealError::NotBuilt)
}

pub(super) fn check_recipient(_text: &str) -> Result<String, SealError> {
    Err(SealError::NotBuilt)
}

pub(super) fn encrypt(_recipients: &[impl AsRef<str>], _plaintext: &[u8]) -> Result<Vec<u8>, SealError> {
    Err(SealError::NotBuilt)
}

pub(super) fn decrypt(_secret: &str, _ciphertext: &[u8], _most_recipients: usize) -> Result<Vec<u8>, SealError> {
    Err(SealError::NotBuilt)
}
