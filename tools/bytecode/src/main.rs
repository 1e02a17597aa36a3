//! Writes `reprove/contracts/*.json` and `experiments/contracts/*.json`: the ABI and bytecode that let the crates build and install without solc.
//!
//! Its test fails when those files have drifted from the Solidity sources or from `foundry.toml`.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use eyre::{Result, WrapErr, ensure, eyre};
use foundry_compilers::{Graph, ProjectPathsConfig, artifacts::Source, resolver::parse::SolParser, solc::Solc};
use serde_json::{Map, Value, json};

/// Each contract's name, its source, and the crate that embeds it.
const CONTRACTS: [[&str; 3]; 7] = [
    ["AnchorRegistryV2", "contracts/AnchorRegistryV2.sol", "reprove"],
    ["CheckpointRegistry", "contracts/CheckpointRegistry.sol", "reprove"],
    ["Disputes", "contracts/Disputes.sol", "reprove"],
    ["Adjudicator", "contracts/Adjudicator.sol", "reprove"],
    ["Evaluators", "contracts/Evaluators.sol", "reprove"],
    ["Escrow", "test/support/Escrow.sol", "experiments"],
    ["Token", "test/support/Escrow.sol", "experiments"],
];

fn main() -> Result<()> {
    for [name, source, embedder] in CONTRACTS {
        fs::write(artifact_path(name, embedder)?, compile(name, source)?)?;
    }
    Ok(())
}

fn root() -> Result<PathBuf> {
    Ok(Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize()?)
}

fn artifact_path(name: &str, embedder: &str) -> Result<PathBuf> {
    Ok(root()?.join(format!("{embedder}/contracts/{name}.json")))
}

fn compile(name: &str, source: &str) -> Result<String> {
    let root = root()?;
    let config: Value = toml::from_str(&fs::read_to_string(root.join("foundry.toml"))?)?;
    let config = &config["profile"]["default"];
    let input = json!({
        "language": "Solidity",
        "sources": sources(&root, source, config)?,
        "settings": {
            "evmVersion": config["evm_version"],
            "optimizer": {"enabled": config["optimizer"], "runs": config["optimizer_runs"]},
            "metadata": {"bytecodeHash": config["bytecode_hash"], "appendCBOR": config["cbor_metadata"]},
            "remappings": config["remappings"],
            "outputSelection": {"*": {name: ["abi", "evm.bytecode.object", "evm.deployedBytecode.object"]}},
        },
    });

    let path = env::var_os("FOUNDRY_SOLC").map_or_else(|| root.join("lib/solc.js"), PathBuf::from);
    let solc = Solc::new(path).wrap_err("solc does not run; `make setup` installs it")?;
    let version = solc.version_short().to_string();
    ensure!(config["solc"] == version, "foundry.toml pins solc {}, and this is {version}", config["solc"]);
    let output: Value = solc.compile_as(&input)?;
    let contract = &output["contracts"][source][name];
    let code = |kind: &str| {
        let object = contract["evm"][kind]["object"].as_str();
        object.map(|hex| format!("0x{hex}")).ok_or_else(|| eyre!("{name} did not compile: {:#}", output["errors"]))
    };
    let artifact =
        json!({"abi": contract["abi"], "bytecode": code("bytecode")?, "deployedBytecode": code("deployedBytecode")?});
    Ok(format!("{artifact:#}\n"))
}

/// The file `source` and all that it imports, by path from the root.
fn sources(root: &Path, source: &str, config: &Value) -> Result<Map<String, Value>> {
    let mut paths = ProjectPathsConfig::builder().root(root).sources(root.join("contracts"));
    for remapping in config["remappings"].as_array().into_iter().flatten().filter_map(Value::as_str) {
        paths = paths.remapping(remapping.parse()?);
    }
    let paths: ProjectPathsConfig = paths.build()?;
    let (sources, _) =
        Graph::<SolParser>::resolve_sources(&paths.clone().with_language(), Source::read_all([root.join(source)])?)?
            .into_sources();
    let relative = |path: &Path| path.strip_prefix(root).unwrap_or(path).display().to_string();
    Ok(sources.into_iter().map(|(path, source)| (relative(&path), json!({"content": *source.content}))).collect())
}

#[test]
fn the_embedded_artifacts_match_the_sources() {
    for [name, source, embedder] in CONTRACTS {
        let embedded = fs::read_to_string(artifact_path(name, embedder).unwrap()).unwrap();
        assert!(embedded == compile(name, source).unwrap(), "{name} has changed; run `make bytecode`");
    }
}
