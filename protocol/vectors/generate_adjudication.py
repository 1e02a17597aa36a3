"""Writes adjudication.json: a case with its delivery and a ballot, with no code from Reprove."""

import json
from pathlib import Path

import rfc8785
from eth_abi.abi import encode
from eth_utils.crypto import keccak
from generate import KEY, Json, hexed
from generate_extensions import CHAIN_ID, EXACT, OTHER, OTHER_KEY, RECORDER, REGISTRY, sha256, sign

ADJUDICATOR = "0x" + "55" * 20
VALIDATORS = ["0x" + byte * 20 for byte in ("66", "77", "88")]
SECRET, SALT, LAST, EVIDENCE = (keccak(text=name) for name in ("secret", "salt", "last", "evidence"))


def main() -> None:
    brief: Json = {
        "salt": hexed(SALT),
        "work": {"inputs": sorted(hexed(sha256(text)) for text in (b"a", b"b"))},
        "policy": EXACT,
        "re_execution": "--exec sort",
        "stores": ["https://artifacts.example/"],
        "readers": [],
        "receipt_signers": [],
    }
    rows: list[tuple[str, str, str, object]] = [
        ("dispatcher", "address", "dispatcher", OTHER),
        ("recorder", "address", "recorder", RECORDER),
        ("brief", "bytes32", "brief", hexed(sha256(rfc8785.dumps(brief)))),
        ("validators", "address[]", "validators", VALIDATORS),
        ("quorum", "uint8", "quorum", 2),
        ("sample_size", "uint32", "sampleSize", 30),
        ("alpha_millionths", "uint32", "alphaMillionths", 10_000),
        ("deliver_by", "uint48", "deliverBy", 1_800_000_000),
        ("contest_window_seconds", "uint32", "contestWindow", 3_600),
        ("commit_window_seconds", "uint32", "commitWindow", 7_200),
        ("reveal_window_seconds", "uint32", "revealWindow", 10_800),
        ("secret_hash", "bytes32", "secretHash", hexed(keccak(SECRET))),
        ("accepts_inconclusive", "bool", "acceptsInconclusive", True),
    ]
    id_, signature = sign(OTHER_KEY, ADJUDICATOR, "Terms", [row[1:] for row in rows])
    terms = {key: value for key, _, _, value in rows}
    delivery: list[tuple[str, str, object]] = [
        ("bytes32", "id", id_),
        ("uint48", "firstSequence", 7),
        ("bytes32", "last", hexed(LAST)),
        ("bytes32", "salt", hexed(SALT)),
    ]
    ballot = [bytes.fromhex(id_[2:]), VALIDATORS[0], True, EVIDENCE, SALT]
    vectors = {
        "brief_digest": terms.pop("brief"),
        "file": {
            "version": 1,
            "chain_id": CHAIN_ID,
            "registry": REGISTRY,
            "adjudicator": ADJUDICATOR,
            "terms": terms,
            "brief": brief,
            "signature": signature,
        },
        "id": id_,
        "recorder_signature": sign(KEY, ADJUDICATOR, "Terms", [row[1:] for row in rows])[1],
        "delivery": {name: value for _, name, value in delivery}
        | {"hash": sign(KEY, ADJUDICATOR, "Delivery", delivery)[0]},
        "ballot": {
            "evidence": hexed(EVIDENCE),
            "hash": hexed(keccak(encode(["bytes32", "address", "bool", "bytes32", "bytes32"], ballot))),
        },
    }
    Path(__file__).with_name("adjudication.json").write_text(json.dumps(vectors, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
