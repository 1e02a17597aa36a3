"""Writes commitments.json with eth-account and rfc8785, which share no code with Reprove."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rfc8785
from eth_abi.abi import encode
from eth_account import Account
from eth_utils.crypto import keccak

Json = dict[str, Any]

# The example key of EIP-712. It guards nothing.
KEY = keccak(text="cow")
ZERO = "0x" + "00" * 32
FIELDS = [
    ("recorder", "recorder", "address"),
    ("sequence", "sequence", "uint48"),
    ("predecessor", "predecessor", "bytes32"),
    ("execution_id", "executionId", "bytes32"),
    ("input_digest", "inputDigest", "bytes32"),
    ("output_digest", "outputDigest", "bytes32"),
    ("context_digest", "contextDigest", "bytes32"),
    ("policy_digest", "policyDigest", "bytes32"),
]
COSINE = {
    "kind": "cosine",
    "model": "all-MiniLM-L6-v2",
    "weights_sha256": "0x53aa51172d142c89d9012cce15ae4d6cc0ca6895895114379cacb4fab128d9db",
    "tokenizer_sha256": "0xbe50c3628f2bf5bb5e3a7f17b1f74611b2561a3a27eeab05e5aa30f411572037",
    "window_tokens": 256,
}
MEDIAN = {"statistic": "median", "comparison": "<="}


@dataclass
class Stage:
    """What a recorder knows about one execution."""

    input: bytes
    output: bytes
    context: Json
    policy: Json


def hexed(data: bytes) -> str:
    return "0x" + bytes(data).hex()


def policy(metric: Json, rule: Json, environment: Json) -> Json:
    return {
        "version": 1,
        "metric": metric,
        "rule": rule | MEDIAN,
        "environment": environment,
        "retention_seconds": 2592000,
    }


def vector(domain: Json, sequence: int, predecessor: str, stage: Stage) -> Json:
    context, pinned = rfc8785.dumps(stage.context), rfc8785.dumps(stage.policy)
    digests = [hashlib.sha256(data).digest() for data in (stage.input, stage.output, context, pinned)]
    workflow, position = stage.context["workflow"], stage.context["stage"]
    execution = keccak(encode(["bytes32", "uint32", "bytes32"], [keccak(text=workflow), position, digests[0]]))
    values = [Account.from_key(KEY).address, sequence, predecessor, hexed(execution), *map(hexed, digests)]
    signed = Account.sign_typed_data(
        KEY,
        {"name": "Reprove", "version": "1", "chainId": domain["chain_id"], "verifyingContract": domain["registry"]},
        {"Commitment": [{"name": name, "type": kind} for _, name, kind in FIELDS]},
        {name: value for (_, name, _), value in zip(FIELDS, values, strict=True)},
    )
    return {
        "domain": domain,
        "workflow": workflow,
        "stage": position,
        "input": hexed(stage.input),
        "output": hexed(stage.output),
        "context": context.decode(),
        "policy": pinned.decode(),
        "commitment": {key: value for (key, _, _), value in zip(FIELDS, values, strict=True)},
        "id": hexed(signed.message_hash),
        "signature": hexed(signed.signature),
    }


def main() -> None:
    local = {"chain_id": 31337, "registry": "0x" + "11" * 20}
    answer = Stage(
        b"Where was Napoleon born?",
        b"On Corsica.",
        {"version": 1, "workflow": "run-1", "stage": 1, "parents": [], "model": "model-2026-01"},
        policy(
            COSINE,
            {"kind": "relative", "k": 5, "kappa_millionths": 1000000, "dispersion": "pairwise-population-sd"},
            {"model": "model", "system_prompt": 'Answer "briefly".\n', "temperature_millionths": 700000},
        ),
    )
    first = vector(local, 1, ZERO, answer)
    tool = Stage(
        b"",
        bytes([0, 255, 128]),
        {
            "version": 1,
            "workflow": "Zürich 東京",
            "stage": 2**32 - 1,
            "parents": [first["id"]],
            "entropy": {"source": "os", "value": "42"},
            "user": {"\U0001f600": 1.5, "\ufb33": None, "a": [True]},
        },
        policy({"kind": "exact"}, {"kind": "fixed", "k": 1, "tau_millionths": 0}, {}),
    )
    vectors = [
        first,
        vector(local, 2**48 - 1, first["id"], tool),
        vector({"chain_id": 11155111, "registry": "0x" + "22" * 20}, 86, ZERO, answer),
    ]
    text = json.dumps({"vectors": vectors}, indent=2, ensure_ascii=False) + "\n"
    Path(__file__).with_name("commitments.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
