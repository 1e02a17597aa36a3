//! A case against the vectors that the Solidity tests read too.
#![cfg(test)]

use reprove_protocol::{Case, CaseTerms, Sequence, Signature};
use serde_json::{Value, from_value};

#[test]
fn a_case_has_the_hashes_of_the_vectors() {
    let vectors: Value = serde_json::from_str(include_str!("../vectors/adjudication.json")).unwrap();
    let case = Case::from_json(&vectors["file"].to_string()).unwrap();
    assert_eq!(case.id(), from_value(vectors["id"].clone()).unwrap());
    assert_eq!(Case::from_json(&case.to_json().unwrap()).unwrap(), case);
    let signer = Signature::from_raw(&case.signature).unwrap().recover_address_from_prehash(&case.id().0).unwrap();
    assert_eq!(signer, case.terms().dispatcher);

    let [last, salt] = ["last", "salt"].map(|key| vectors["delivery"][key].clone());
    let hash = case.delivery_hash(Sequence::try_from(7).unwrap(), from_value(last).unwrap(), from_value(salt).unwrap());
    assert_eq!(hash.to_string(), vectors["delivery"]["hash"]);
    assert_eq!(case.terms().false_rejection_bound(), 0.015);
    let unanimous = |accepts_inconclusive| CaseTerms { quorum: 3, accepts_inconclusive, ..case.terms().clone() };
    assert_eq!([true, false].map(|accepts| unanimous(accepts).false_rejection_bound()), [0.01, 0.03]);
}
