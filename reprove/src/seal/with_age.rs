//! All of Reprove's calls to the `age` crate. Keys are passed as the text that age writes for them.

// The crate prefers its post-quantum keys to X25519. Few other implementations read those, and each would add 1.5 KB to
// every artifact.
#![expect(deprecated)]

use std::io::{self, Read, Write};

use age::{Decryptor, Encryptor, secrecy::ExposeSecret, x25519};

use super::{SealError, header};

pub(super) fn new_secret() -> Result<String, SealError> {
    Ok(x25519::Identity::generate().to_string().expose_secret().to_owned())
}

pub(super) fn recipient_of(secret: &str) -> Result<String, SealError> {
    Ok(identity(secret)?.to_public().to_string())
}

/// Checks a recipient, and returns it as age writes it.
pub(super) fn check_recipient(text: &str) -> Result<String, SealError> {
    let recipient: x25519::Recipient = text.parse().map_err(|_| SealError::NotARecipient)?;
    // A few points of the curve give a shared secret of zero whatever the other key is, and `age` panics on those.
    let point = bech32::decode(text).ok().and_then(|(_, bytes)| bytes.try_into().ok());
    let is_usable = point.is_some_and(|point| x25519_dalek::x25519([1; 32], point) != [0; 32]);
    if is_usable { Ok(recipient.to_string()) } else { Err(SealError::NotARecipient) }
}

/// Encrypts to `recipients`, each of which must have come from [`recipient_of`] or [`check_recipient`].
pub(super) fn encrypt(recipients: &[impl AsRef<str>], plaintext: &[u8]) -> Result<Vec<u8>, SealError> {
    let parsed: Result<Vec<x25519::Recipient>, _> = recipients.iter().map(|text| text.as_ref().parse()).collect();
    let parsed = parsed.map_err(|_| SealError::NotARecipient)?;
    let write = || -> io::Result<Vec<u8>> {
        let encryptor = Encryptor::with_recipients(parsed.iter().map(|recipient| recipient as _));
        let mut writer = encryptor.map_err(io::Error::other)?.wrap_output(Vec::with_capacity(plaintext.len() + 512))?;
        writer.write_all(plaintext)?;
        writer.finish()
    };
    write().map_err(|error| SealError::Encryption(error.to_string()))
}

/// Decrypts a file that is for no more than `most_recipients`.
pub(super) fn decrypt(secret: &str, ciphertext: &[u8], most_recipients: usize) -> Result<Vec<u8>, SealError> {
    let identity = identity(secret)?;
    let read = || {
        let mut reader = Decryptor::new_buffered(ciphertext).ok()?.decrypt([&identity as _].into_iter()).ok()?;
        let mut plaintext = Vec::with_capacity(ciphertext.len());
        reader.read_to_end(&mut plaintext).ok()?;
        Some(plaintext)
    };
    header::count_recipients(ciphertext, most_recipients).and_then(|_| read()).ok_or(SealError::DoesNotOpen)
}

fn identity(secret: &str) -> Result<x25519::Identity, SealError> {
    secret.parse().map_err(|_| SealError::NotAnIdentity)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recipient_on_which_age_would_panic_is_refused() {
        let mut one = [0; 32];
        one[0] = 1;
        for point in [[0; 32], one] {
            let text = bech32::encode::<bech32::Bech32>(bech32::Hrp::parse("age").unwrap(), &point).unwrap();
            assert!(text.parse::<x25519::Recipient>().is_ok());
            assert_eq!(check_recipient(&text), Err(SealError::NotARecipient));
        }
    }

    #[test]
    fn no_changed_or_cut_ciphertext_opens() {
        let secret = new_secret().unwrap();
        let ciphertext = encrypt(&[recipient_of(&secret).unwrap()], b"text").unwrap();
        assert_eq!(decrypt(&secret, &ciphertext, 1).unwrap(), b"text");
        for index in 0..ciphertext.len() {
            let mut changed = ciphertext.clone();
            changed[index] ^= 1;
            assert_eq!(decrypt(&secret, &changed, 1), Err(SealError::DoesNotOpen), "byte {index}");
            assert_eq!(decrypt(&secret, &ciphertext[..index], 1), Err(SealError::DoesNotOpen), "{index} bytes");
        }
        assert_eq!(decrypt(&secret, &[&ciphertext[..], b"0"].concat(), 1), Err(SealError::DoesNotOpen));
    }
}
