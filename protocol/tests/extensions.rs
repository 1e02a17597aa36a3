//! Checkpoints, tickets and countersignatures against the vectors that the Solidity tests read too.
#![cfg(test)]

use alloy_primitives::B256;
use reprove_protocol::{
    Address, Checkpoint, CheckpointProof, CommitmentId, Context, Countersignature, Digest, Domain, ListPage,
    MerkleTree, Seed, Sequence, Signature, Ticket,
};
use serde::de::DeserializeOwned;
use serde_json::Value;

fn vector<T: DeserializeOwned>(pointer: &str) -> T {
    let file: Value = serde_json::from_str(include_str!("../vectors/extensions.json")).unwrap();
    serde_json::from_value(file.pointer(pointer).unwrap().clone()).unwrap()
}

fn page() -> ListPage {
    ListPage::from_bytes(vector::<String>("/checkpoint/page").as_bytes()).unwrap()
}

#[test]
fn a_checkpoint_has_the_root_proofs_and_hashes_of_the_vectors() {
    let (header, domain): (Checkpoint, Domain) = (vector("/checkpoint/header"), vector("/domain"));
    let ids: Vec<CommitmentId> = page().commitments.iter().map(|signed| signed.commitment.id(&domain)).collect();
    let tree = MerkleTree::new(ids.clone());
    assert_eq!((tree.root(), Digest::of(&page().to_bytes().unwrap())), (header.root, header.list));
    assert_eq!(header.digest(), vector("/checkpoint/digest"));
    assert_eq!(Checkpoint::from_bytes(&header.to_bytes()).unwrap(), header);
    assert!(Checkpoint::from_bytes(&[header.to_bytes(), vec![0]].concat()).is_err());

    let signature: Signature = vector::<String>("/checkpoint/signature").parse().unwrap();
    let hash = header.signing_hash(domain.chain_id, vector("/checkpoint/contract"));
    assert_eq!(signature.recover_address_from_prehash(&hash).unwrap(), header.recorder);

    for (index, signed) in page().commitments.iter().enumerate() {
        let mut shown = CheckpointProof { header, proof: tree.proof(index) };
        assert_eq!(shown.proof, vector::<Vec<B256>>(&format!("/checkpoint/proofs/{index}")));
        assert!(shown.includes(&signed.commitment, ids[index]));
        assert!(!shown.includes(&signed.commitment, ids[(index + 1) % ids.len()]));
        shown.header.recorder = Address::ZERO;
        assert!(!shown.includes(&signed.commitment, ids[index]));
    }
}

#[test]
fn every_leaf_of_a_tree_of_any_size_has_a_proof_and_no_node_has_one() {
    let (commitment, header) = (page().commitments[0].commitment, vector::<Checkpoint>("/checkpoint/header"));
    for size in 1..=70_u8 {
        let ids: Vec<_> = (0..size).map(|number| CommitmentId(Digest::of(&[number]).0)).collect();
        let tree = MerkleTree::new(ids.clone());
        let shown = |proof| CheckpointProof { header: Checkpoint { root: tree.root(), ..header }, proof };
        assert!(ids.iter().enumerate().all(|(index, id)| shown(tree.proof(index)).includes(&commitment, *id)));
        assert!(!shown(Vec::new()).includes(&commitment, CommitmentId(tree.root())));
    }
}

#[test]
fn the_fullest_page_is_one_ipfs_block() {
    let mut signed = page().commitments.remove(0);
    signed.commitment.sequence = Sequence::try_from((1 << 48) - 1).unwrap();
    let bytes = ListPage::new(Some(Digest::of(b"")), vec![signed; ListPage::LENGTH]).to_bytes().unwrap();
    assert!(bytes.len() <= 1 << 20);
}

#[test]
fn a_countersignature_holds_for_one_commitment_on_one_chain() {
    let (witnessed, domain): (Countersignature, Domain) = (vector("/countersignature"), vector("/domain"));
    let listed = page().commitments;
    assert!(witnessed.is_for(&listed[4].commitment, &domain));
    assert!(!witnessed.is_for(&listed[3].commitment, &domain));
    assert!(!witnessed.is_for(&listed[4].commitment, &Domain { chain_id: 1, ..domain }));
}

#[test]
fn a_ticket_has_the_ids_of_the_vectors_and_survives_in_a_context() {
    let ticket = Ticket::from_json(&vector::<Value>("/ticket/file").to_string()).unwrap();
    assert_eq!((ticket.id(), ticket.terms.execution_id()), (vector("/ticket/id"), vector("/ticket/execution_id")));
    assert_eq!(Seed::of_ticket(&ticket).to_string(), vector::<String>("/ticket/seed"));
    assert_eq!(ticket.fault(&vector("/domain"), ticket.disputes), None);
    assert_eq!(ticket.fault(&vector("/domain"), Address::ZERO), Some("is for another chain or registry"));

    let mut context = Context::for_ticket(ticket.clone());
    assert_eq!(Context::from_bytes(&context.to_bytes().unwrap()).unwrap(), context);
    assert_eq!(context.execution_id(ticket.terms.input_digest), ticket.terms.execution_id());
    context.stage += 1;
    assert!(context.to_bytes().unwrap_err().to_string().contains("another workflow or stage"));
}

#[test]
fn a_repeat_has_the_execution_id_of_the_vectors() {
    let context = Context::from_bytes(vector::<String>("/repeat/context").as_bytes()).unwrap();
    assert_eq!(context.execution_id(vector("/repeat/input_digest")), vector("/repeat/execution_id"));
    assert_eq!((context.repeat(), &*context.headers()["anthropic-beta"]), (2, "long-context"));
}

#[test]
fn no_term_of_a_ticket_can_change_under_its_signatures() {
    let file: Value = vector("/ticket/file");
    for (key, value) in file["terms"].as_object().unwrap() {
        let mut changed = file.clone();
        changed["terms"][key] = match value {
            Value::Bool(flag) => (!flag).into(),
            Value::Number(number) => (number.as_u64().unwrap() + 1).into(),
            text => format!("0x{}", "0".repeat(text.as_str().unwrap().len() - 2)).into(),
        };
        let ticket = Ticket::from_json(&changed.to_string()).unwrap();
        assert_eq!(ticket.fault(&ticket.domain(), ticket.disputes), Some("is not signed by its dispatcher"), "{key}");
    }

    let mut ticket: Ticket = vector("/ticket/file");
    ticket.acceptance = Some(ticket.signature.clone());
    assert_eq!(ticket.fault(&ticket.domain(), ticket.disputes), Some("has an acceptance that is not its recorder's"));
    // On the chain a larger deadline would be another one.
    ticket.terms.deadline = 1 << 48;
    assert!(ticket.to_json().is_err());
}
