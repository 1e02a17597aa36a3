//! A world whose recorder seals its stages, and a search for text that must not be there.

#![expect(deprecated, reason = "the `age` crate prefers its post-quantum keys to X25519")]

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use age::{secrecy::ExposeSecret, x25519::Identity};
use data_encoding::{BASE64, HEXLOWER};
use harness::{
    Setup,
    ledger::AnvilOptions,
    protocol::{AnchorMode, CommitmentId, SealedContext},
};

use super::world::World;

impl World {
    /// The file `reader` has the identity of the recorder's one reader, and `outsider` another party's.
    pub(crate) async fn sealed(mode: AnchorMode) -> Self {
        let reader = Identity::generate();
        let mut setup = Setup::default();
        setup.mode = mode;
        setup.seal = true;
        setup.readers = vec![reader.to_public().to_string().parse().unwrap()];
        let world = Self::set_up(setup, AnvilOptions::default()).await;
        world.write("reader", reader.to_string().expose_secret());
        world.write("outsider", Identity::generate().to_string().expose_secret());
        world
    }

    /// The identity in the file `name`.
    pub(crate) fn identity(&self, name: &str) -> Identity {
        fs::read_to_string(self.path(name)).unwrap().lines().last().unwrap().parse().unwrap()
    }

    /// The binary as someone runs it who knows the recorder and its store, and has no home.
    pub(crate) fn checker(&self, arguments: &str) -> Command {
        let state = if arguments.starts_with("audit") { "--state state" } else { "" };
        let (command, rest) = arguments.split_once(' ').unwrap_or((arguments, ""));
        self.stranger(&format!("{command} --store store --recorder {} {state} {rest}", self.home.address()))
    }

    pub(crate) fn wrap(&self, id: CommitmentId) -> PathBuf {
        self.path("store").join(SealedContext::wrap_name(id))
    }

    /// The key of the stage `id`, as its disclosed bundle has it.
    pub(crate) fn stage_key(&self, id: CommitmentId) -> String {
        self.home.export_sealed(id, true).unwrap().key.unwrap().expose().to_owned()
    }

    pub(crate) fn lose_the_journal(&self) {
        let files =
            ["journal.sqlite", "journal.sqlite-wal", "journal.sqlite-shm"].map(|name| self.path("home").join(name));
        for file in files.iter().filter(|file| file.exists()) {
            fs::remove_file(file).unwrap();
        }
    }
}

pub(crate) fn encrypt(identity: &Identity, plaintext: impl AsRef<[u8]>) -> Vec<u8> {
    age::encrypt(&identity.to_public(), plaintext.as_ref()).unwrap()
}

/// The name and the contents of every file under `folder`.
pub(crate) fn everything_in(folder: &Path) -> Vec<u8> {
    let read = |path: PathBuf| {
        let contents = if path.is_dir() { everything_in(&path) } else { fs::read(&path).unwrap() };
        [path.file_name().unwrap().as_encoded_bytes(), &contents].concat()
    };
    fs::read_dir(folder).unwrap().flat_map(|entry| read(entry.unwrap().path())).collect()
}

/// The names of the `secrets` that are in `haystack`: as they are, in hexadecimal, or anywhere in a base64 text.
pub(crate) fn found_in(haystack: &[u8], secrets: &[(String, Vec<u8>)]) -> Vec<String> {
    // Each byte becomes one character, so that the standard library's search can be used.
    let as_text = |bytes: &[u8]| String::from_iter(bytes.iter().copied().map(char::from));
    let haystack = as_text(haystack);
    let is_found = |secret: &[u8]| {
        let in_base64 = (0..3).map(|skipped| BASE64.encode(&secret[skipped..][..(secret.len() - skipped) / 3 * 3]));
        [as_text(secret), HEXLOWER.encode(secret)].into_iter().chain(in_base64).any(|form| haystack.contains(&form))
    };
    secrets.iter().filter(|(_, secret)| is_found(secret)).map(|(name, _)| name.clone()).collect()
}
