//! The vectors that the Solidity tests read too, and those of RFC 8785.
#![cfg(test)]

use std::{env, fs, path::Path};

use alloy_primitives::{Bytes, U256, uint};
use reprove_protocol::{
    Commitment, CommitmentId, Context, Digest, Domain, Policy, Signature, SignedCommitment, canonical,
};
use serde::Deserialize;
use serde_json::{Value, json};

#[derive(Deserialize)]
struct Vector {
    domain: Domain,
    input: Bytes,
    output: Bytes,
    context: String,
    policy: String,
    commitment: Commitment,
    id: CommitmentId,
    signature: Bytes,
}

fn vectors() -> Vec<Vector> {
    let file: Value = serde_json::from_str(include_str!("../vectors/commitments.json")).unwrap();
    let vectors: Vec<Vector> = serde_json::from_value(file["vectors"].clone()).unwrap();
    assert!(!vectors.is_empty());
    vectors
}

#[test]
fn every_vector_hashes_to_its_id() {
    for vector in vectors() {
        let context = Context::from_bytes(vector.context.as_bytes()).unwrap();
        let policy = Policy::from_bytes(vector.policy.as_bytes()).unwrap();
        let rebuilt = Commitment {
            execution_id: context.execution_id(Digest::of(&vector.input)),
            input_digest: Digest::of(&vector.input),
            output_digest: Digest::of(&vector.output),
            context_digest: Digest::of(&context.to_bytes().unwrap()),
            policy_digest: Digest::of(&policy.to_bytes().unwrap()),
            ..vector.commitment
        };
        assert_eq!(rebuilt, vector.commitment);
        assert_eq!(rebuilt.id(&vector.domain), vector.id);
    }
}

#[test]
fn a_signature_is_authentic_only_as_the_registry_would_take_it() {
    const CURVE_ORDER: U256 = uint!(0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141_U256);
    for Vector { domain, commitment, signature, .. } in vectors() {
        let is_authentic = |signature: &[u8], domain| {
            SignedCommitment { commitment, signature: signature.to_vec().into() }.is_authentic(&domain)
        };
        assert!(is_authentic(&signature, domain));
        assert!(!is_authentic(&signature, Domain { chain_id: 1, ..domain }));
        assert!(!is_authentic(&signature, Domain { registry: commitment.recorder, ..domain }));
        assert!(!is_authentic(&signature[..64], domain));

        let parsed = Signature::from_raw(&signature).unwrap();
        let malleated = Signature::new(parsed.r(), CURVE_ORDER - parsed.s(), !parsed.v());
        assert!(!is_authentic(&malleated.as_bytes(), domain));
        assert!(!is_authentic(&[&signature[..64], &[signature[64] - 27]].concat(), domain));
    }
}

#[test]
fn canonical_json_orders_keys_by_utf16_and_prints_numbers_as_javascript_does() {
    let value = json!({"\u{fb33}": 1e21, "\u{1f600}": 1e-7, "a": [10.0, -0.0, "\u{7f}\n\u{1}"]});
    let expected = "{\"a\":[10,0,\"\u{7f}\\n\\u0001\"],\"\u{1f600}\":1e-7,\"\u{fb33}\":1e+21}";
    assert_eq!(canonical::to_vec("test", &value).unwrap(), expected.as_bytes());
}

#[test]
#[ignore = "needs the third-party data in REPROVE_TEST_DATA"]
fn third_party_canonical_json_matches_the_rfc_8785_test_data() {
    let folder = Path::new(&env::var_os("REPROVE_TEST_DATA").unwrap_or_default()).join("vectors/jcs");
    assert!(folder.is_dir(), "the folder in REPROVE_TEST_DATA has no vectors/jcs");
    let inputs: Vec<_> = fs::read_dir(folder.join("input")).unwrap().map(Result::unwrap).collect();
    assert_eq!(inputs.len(), 6);
    for input in inputs {
        let value: Value = serde_json::from_slice(&fs::read(input.path()).unwrap()).unwrap();
        let expected = fs::read(folder.join("output").join(input.file_name())).unwrap();
        assert_eq!(canonical::to_vec("test", &value).unwrap(), expected, "{:?}", input.file_name());
    }
}
