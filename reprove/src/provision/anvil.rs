//! Finds or fetches the anvil binary.

use std::{
    env::consts::{ARCH, OS},
    io::{self, Read},
    path::PathBuf,
};

use alloy::primitives::b256;
use reprove_protocol::Digest;
use tokio::process::Command;

use super::{ProvisionError, cache_folder, check_hash, download_with, install_atomically, path_from_env, read_checked};

const VERSION: &str = "1.7.1";

/// The path of an anvil to run. In order of preference, it is `$REPROVE_ANVIL`, the copy in the cache, the pinned
/// version on `PATH`, or a fresh copy from npm.
///
/// Gas figures depend on anvil's version, so a version other than the pinned one is used only if `$REPROVE_ANVIL` names
/// it.
///
/// # Errors
/// If anvil is not found and cannot be fetched. The error says why, and how to supply one.
pub async fn anvil() -> Result<PathBuf, ProvisionError> {
    if let Some(named) = path_from_env("REPROVE_ANVIL") {
        return Ok(named);
    }
    let cached =
        pinned_binary().and_then(|PinnedBinary { path, digest, .. }| read_checked(&path, digest).map(|_| path));
    match cached {
        Ok(path) => Ok(path),
        Err(_) if is_on_path().await => Ok("anvil".into()),
        Err(_) => fetch().await.map_err(|attempt| ProvisionError {
            what: format!("anvil {VERSION}"),
            attempts: vec!["it is not in the cache or on PATH".to_owned(), attempt],
            remedy: "Install Node's npm, or install Foundry and set REPROVE_ANVIL to the path of its anvil.".to_owned(),
        }),
    }
}

/// The pinned anvil for this platform.
struct PinnedBinary {
    /// Where the binary belongs in the cache. It may not be there yet.
    path: PathBuf,
    /// npm's name for the platform, such as `linux-amd64`.
    platform: &'static str,
    digest: Digest,
}

fn pinned_binary() -> Result<PinnedBinary, String> {
    let (platform, pinned) = match (OS, ARCH) {
        ("linux", "x86_64") => {
            ("linux-amd64", b256!("10c1c727d6c1de973aeb160e59875b9a9a23464d6e74149ee8abb30b3500311b"))
        }
        ("linux", "aarch64") => {
            ("linux-arm64", b256!("bebaff5c1b6ff6f55b6f2f5f415bb5543f19b948197b5e909195e81ef1727be1"))
        }
        ("macos", "x86_64") => {
            ("darwin-amd64", b256!("50f019761f6054085e8d1c952ce4f4c53e8bebdfac90d4993c2e0ebd8915bda2"))
        }
        ("macos", "aarch64") => {
            ("darwin-arm64", b256!("5c9f9aad323062b1c0421a63595741430acaea150da3611e38c45071e4cf4e28"))
        }
        _ => return Err(format!("npm has no anvil for {OS} on {ARCH}")),
    };
    let path = cache_folder(&format!("anvil-{VERSION}-{platform}"))?.join("anvil");
    Ok(PinnedBinary { path, platform, digest: Digest(pinned) })
}

/// Whether the `anvil` on `PATH` has the pinned version.
async fn is_on_path() -> bool {
    let output = Command::new("anvil").arg("--version").kill_on_drop(true).output().await;
    output
        .is_ok_and(|output| String::from_utf8_lossy(&output.stdout).split([' ', '-', '\n']).any(|word| word == VERSION))
}

async fn fetch() -> Result<PathBuf, String> {
    let PinnedBinary { path, platform, digest } = pinned_binary()?;
    let package = format!("@foundry-rs/anvil-{platform}@{VERSION}");
    tracing::info!("fetching anvil {VERSION} with npm (20 MB, once)");
    let archive = download_with("npm", &["pack", "--loglevel=error", "--ignore-scripts", &package]).await?;
    let binary = unpack(archive).map_err(|error| format!("{package}: {error}"))?;
    check_hash(&format!("the anvil in {package}"), &binary, digest)?;
    install_atomically(&path, &binary, 0o755)?;
    Ok(path)
}

fn unpack(archive: impl Read) -> io::Result<Vec<u8>> {
    const LARGEST: u64 = 256 << 20;
    for entry in tar::Archive::new(flate2::read::GzDecoder::new(archive)).entries()? {
        let entry = entry?;
        if *entry.path_bytes() == *b"package/bin/anvil" {
            let mut binary = Vec::new();
            entry.take(LARGEST).read_to_end(&mut binary)?;
            return Ok(binary);
        }
    }
    Err(io::Error::other("the archive holds no anvil"))
}
