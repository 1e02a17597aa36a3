"""Writes extensions.json: a checkpoint, a ticket, a repeat and a countersignature, with no code from Reprove."""

import hashlib
import json
from pathlib import Path

import rfc8785
from eth_abi.abi import encode
from eth_account import Account
from eth_utils.crypto import keccak
from generate import KEY, ZERO, Json, Stage, hexed, policy, vector

CHAIN_ID = 31337
REGISTRY, CHECKPOINTS, DISPUTES = ("0x" + byte * 20 for byte in ("11", "33", "44"))
# It dispatches and witnesses, and guards nothing.
OTHER_KEY = keccak(text="calf")
RECORDER, OTHER = (Account.from_key(key).address for key in (KEY, OTHER_KEY))
EXACT = policy({"kind": "exact"}, {"kind": "fixed", "k": 1, "tau_millionths": 0}, {})


def sha256(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def sign(key: bytes, contract: str, name: str, fields: list[tuple[str, str, object]]) -> tuple[str, str]:
    """The EIP-712 hash and the signature of a struct, given each field's type, name and value."""
    signed = Account.sign_typed_data(
        key,
        {"name": "Reprove", "version": "1", "chainId": CHAIN_ID, "verifyingContract": contract},
        {name: [{"name": field, "type": kind} for kind, field, _ in fields]},
        {field: value for _, field, value in fields},
    )
    return hexed(signed.message_hash), hexed(signed.signature)


def merkle(ids: list[str], index: int) -> tuple[str, list[str]]:
    nodes = [keccak(hexstr=id_) for id_ in ids]
    proof: list[str] = []
    while len(nodes) > 1:
        proof += map(hexed, nodes[index ^ 1 : (index ^ 1) + 1])
        pairs = [sorted(nodes[start : start + 2]) for start in range(0, len(nodes), 2)]
        nodes, index = [keccak(b"".join(pair)) if len(pair) == 2 else pair[0] for pair in pairs], index // 2
    return hexed(nodes[0]), proof


def checkpoint(chain: list[Json]) -> Json:
    ids = [link["id"] for link in chain]
    listed = [
        {"commitment": link["commitment"] | {"recorder": RECORDER.lower()}, "signature": link["signature"]}
        for link in chain
    ]
    page = rfc8785.dumps({"version": 1, "commitments": listed})
    fields: list[tuple[str, str, object]] = [
        ("address", "recorder", RECORDER),
        ("uint48", "sequence", len(chain)),
        ("bytes32", "previous", bytes(32)),
        ("bytes32", "root", bytes.fromhex(merkle(ids, 0)[0][2:])),
        ("bytes32", "list", sha256(page)),
    ]
    return {
        "contract": CHECKPOINTS,
        "ids": ids,
        "page": page.decode(),
        "header": {name: hexed(value) if isinstance(value, bytes) else value for _, name, value in fields},
        "digest": hexed(sha256(encode([kind for kind, _, _ in fields], [value for _, _, value in fields]))),
        "signature": sign(KEY, CHECKPOINTS, "Checkpoint", fields)[1],
        "proofs": [merkle(ids, index)[1] for index in range(len(ids))],
    }


def ticket() -> Json:
    name, stage, attempt, input_digest = "Zürich 東京", 3, 2, sha256(b"input")
    rows: list[tuple[str, str, str, object]] = [
        ("dispatcher", "address", "dispatcher", OTHER),
        ("recorder", "address", "recorder", RECORDER),
        ("registry", "address", "registry", REGISTRY),
        ("workflow", "bytes32", "workflow", keccak(text=name)),
        ("stage", "uint32", "stage", stage),
        ("attempt", "uint32", "attempt", attempt),
        ("input_digest", "bytes32", "inputDigest", hexed(input_digest)),
        ("policy_digest", "bytes32", "policyDigest", hexed(sha256(rfc8785.dumps(EXACT)))),
        ("deadline", "uint48", "deadline", 1_800_000_000),
        ("retention_seconds", "uint32", "retention", 2_592_000),
        ("response_window_seconds", "uint32", "responseWindow", 86_400),
        ("artifact_demands", "bool", "artifactDemands", True),
    ]
    id_, signature = sign(OTHER_KEY, DISPUTES, "Ticket", [row[1:] for row in rows])
    workflow = keccak(b"\xff" + bytes.fromhex(OTHER[2:]) + keccak(text=name) + attempt.to_bytes(4))
    return {
        "file": {
            "version": 1,
            "chain_id": CHAIN_ID,
            "disputes": DISPUTES,
            "terms": {key: value for key, _, _, value in rows} | {"workflow": name},
            "signature": signature,
            "acceptance": sign(KEY, DISPUTES, "Acceptance", [("bytes32", "ticket", id_)])[1],
        },
        "id": id_,
        "seed": str(int.from_bytes(sha256(b"reprove seed" + bytes.fromhex(id_[2:]))[:4]) % 2**31),
        "execution_id": hexed(keccak(encode(["bytes32", "uint32", "bytes32"], [workflow, stage, input_digest]))),
    }


def repeat() -> Json:
    name, stage, count, input_digest = "run-1", 3, 2, sha256(b"input")
    workflow = keccak(b"\xfe" + keccak(text=name) + count.to_bytes(4))
    context: Json = {"version": 2, "workflow": name, "stage": stage, "parents": [], "repeat": count}
    return {
        "context": rfc8785.dumps(context | {"headers": {"anthropic-beta": "long-context"}}).decode(),
        "input_digest": hexed(input_digest),
        "execution_id": hexed(keccak(encode(["bytes32", "uint32", "bytes32"], [workflow, stage, input_digest]))),
    }


def main() -> None:
    domain = {"chain_id": CHAIN_ID, "registry": REGISTRY}
    chain: list[Json] = []
    for number in range(1, 6):
        context = {"version": 1, "workflow": "run-1", "stage": number, "parents": []}
        chain.append(vector(domain, number, chain[-1]["id"] if chain else ZERO, Stage(b"a", b"A", context, EXACT)))
    head: list[tuple[str, str, object]] = [
        ("address", "recorder", RECORDER),
        ("uint48", "sequence", len(chain)),
        ("bytes32", "id", chain[-1]["id"]),
    ]
    vectors = {
        "domain": domain,
        "checkpoint": checkpoint(chain),
        "countersignature": {"witness": OTHER, "signature": sign(OTHER_KEY, REGISTRY, "Countersignature", head)[1]},
        "ticket": ticket(),
        "repeat": repeat(),
    }
    text = json.dumps(vectors, indent=2, ensure_ascii=False) + "\n"
    Path(__file__).with_name("extensions.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
