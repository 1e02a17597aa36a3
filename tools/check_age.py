"""Opens sealed stages with pyrage, by following "Sealed stages" in docs/protocol.md and none of Reprove's code."""

import base64
import hashlib
import json
import tempfile
from pathlib import Path
from typing import Any

import pyrage
import rfc8785
from eth_abi.abi import encode
from eth_utils.crypto import keccak
from reprove_command import expect, reprove

INPUT = "pear\nñandú\napple\n".encode()
Json = dict[str, Any]


def sha256(data: bytes) -> str:
    return "0x" + hashlib.sha256(data).hexdigest()


def open_stage(bundle: Json, stage_key: str) -> tuple[Json, dict[str, bytes]]:
    """Returns the public part of the stage's context, and the plaintext of its four artifacts."""
    expect(bundle["version"] == 2, "a sealed bundle should have version 2")
    artifacts = {kind: base64.b64decode(text) for kind, text in bundle["artifacts"].items()}
    for kind, ciphertext in artifacts.items():
        expect(sha256(ciphertext) == bundle["commitment"][f"{kind}_digest"], f"the {kind} is not the committed one")
    public: Json = json.loads(artifacts["context"])
    expect(public["version"] == 3 and rfc8785.dumps(public) == artifacts["context"], "the context is not canonical")

    key = pyrage.x25519.Identity.from_str(stage_key)
    expect(str(key.to_public()) == public["recipient"], "the stage key is not the one that the context names")
    artifacts["context"] = base64.b64decode(public["ciphertext"])
    opened = {kind: pyrage.decrypt(ciphertext, [key]) for kind, ciphertext in artifacts.items()}

    ticket = json.loads(opened["context"]).get("ticket")
    workflow, stage = keccak(text=public["recipient"]), 0
    retention = json.loads(opened["policy"])["retention_seconds"]
    if ticket:
        terms, seal = ticket["terms"], ticket["seal"]
        expect(sorted(seal) == ["salt", "workflow"], "a context's ticket should have no key and no ciphertext")
        hidden = hashlib.sha256(bytes.fromhex(seal["salt"][2:]) + seal["workflow"].encode()).hexdigest()
        expect(terms["workflow"] == hidden, "the terms do not have the salted name")
        dispatcher = bytes.fromhex(terms["dispatcher"][2:])
        workflow = keccak(b"\xff" + dispatcher + keccak(text=hidden) + terms["attempt"].to_bytes(4, "big"))
        stage = terms["stage"]
        retention = max(retention, terms["retention_seconds"])
    input_digest = bytes.fromhex(bundle["commitment"]["input_digest"][2:])
    execution = "0x" + keccak(encode(["bytes32", "uint32", "bytes32"], [workflow, stage, input_digest])).hex()
    expect(public["execution_id"] == execution == bundle["commitment"]["execution_id"], "another execution id")
    expect(public["retention_seconds"] == retention, "another retention")
    return public, opened


def check(folder: Path) -> None:
    home = folder / "home"
    reader = pyrage.x25519.Identity.generate()
    recorder = reprove(home, "init", "--seal", "--reader", str(reader.to_public()))["recorder"]
    (folder / "input").write_bytes(INPUT)
    (folder / "reader").write_text(f"{reader}\n")
    stage = ("--input", str(folder / "input"), "--policy", "exact")
    position = ("--workflow", "run", "--stage", "7")
    ticket = str(folder / "ticket")
    reprove(home, "ticket", "issue", "--recorder", recorder, *position, *stage, "--retention", "90d", "--out", ticket)
    ids = [reprove(home, "run", *how, *stage, "--", "cat")["id"] for how in (position, ("--ticket", ticket))]
    reprove(home, "sync")

    for commitment in ids:
        bundle = folder / "bundle"
        reprove(home, "export", commitment, "--disclose", "--out", str(bundle))
        disclosed = json.loads(bundle.read_text())
        public, opened = open_stage(disclosed, disclosed["key"])
        expect(opened["input"] == opened["output"] == INPUT, "the stage opened to another text")
        expect(json.loads(opened["context"])["workflow"] == "run", "the context opened to another workflow")
        tag = sha256(f"{public['recipient']}{reader.to_public()}".encode())
        expect(tag in public["readers"] and public["readers"] == sorted(public["readers"]), "the reader has no tag")

        wrap = home / "artifacts" / f"{commitment[2:]}.age"
        expect(pyrage.decrypt(wrap.read_bytes(), [reader]).decode().split()[-1] == disclosed["key"], "another key")
        # The other way round: Reprove opens a wrap that pyrage made.
        wrap.write_bytes(pyrage.encrypt(f"{disclosed['key']}\n".encode(), [reader.to_public()]))
        challenged = reprove(home, "challenge", commitment, "--exec", "cat", "--identity", str(folder / "reader"))
        expect(challenged["verdict"] == "reproduced", "Reprove did not open pyrage's wrap")
    print("pyrage opened a disclosed stage with and without a ticket, and Reprove opened pyrage's wraps.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        check(Path(temporary))
