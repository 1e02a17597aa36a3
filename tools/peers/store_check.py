"""Publishes to a store's server, reads back from it, and expects its refusals to be told from missing files."""

import os
from pathlib import Path

from reprove_command import expect

from .nginx import Nginx
from .party import SYNC, Party
from .s3 import BUCKET, S3

LARGE = 3 << 20


def recorder_with(home: Path, *stores: str) -> Party:
    """A recorder on a local chain."""
    recorder = Party(home)
    recorder.run("init", *(word for store in stores for word in ("--store", store)))
    return recorder


def check_round_trip(recorder: Party, files: Path, size: int) -> str:
    """`files` is the folder in which the server keeps the store. Returns the commitment that was published."""
    commitment = recorder.record("published", os.urandom(size))
    recorder.sync(anchored=1)
    recorder.reproduce(commitment)
    recorder.rebuild(commitments=1)

    (files / recorder.file_name(commitment, "output")).unlink()
    missing = recorder.run("verify", commitment, code=3)["missing"]
    expect([entry["artifact"] for entry in missing] == ["output"], f"the output should be missing: {missing}")
    recorder.run(*SYNC, "--republish")
    recorder.run("verify", commitment)
    return commitment


def publish_sealed(home: Path, store: str) -> tuple[Party, str]:
    """Returns a sealed recorder whose journal was rebuilt from `store`, and its one commitment."""
    recorder = Party(home)
    recorder.run("init", "--seal", "--store", store)
    commitment = recorder.record("sealed", b"Private.")
    recorder.sync(anchored=1)
    recorder.rebuild(commitments=1)
    recorder.reproduce(commitment)
    return recorder, commitment


def check_erasure(home: Path, store: str, files: Path) -> None:
    recorder, commitment = publish_sealed(home, store)
    expect(len(list(files.glob("*.age"))) == 1, "the store should have one wrap")
    for _ in range(2):
        recorder.run("erase", commitment, "--yes")
    expect(not list(files.glob("*.age")), "the store still has the wrap")
    recorder.run("verify", commitment, code=3)
    print("sealed, rebuilt from the wrap, and erased")


def check_sync_fails(recorder: Party, words: str) -> None:
    recorder.record("refused", b"No store takes this.")
    recorder.says(words, *SYNC, code=2)
    expect(recorder.run("status")["queued"] == 1, "a commitment was anchored although no store has its artifacts")


def check_body_limit(server: Nginx, folder: Path) -> None:
    alone = recorder_with(folder / "limited", server.location("limited/alone"))
    alone.record("large", os.urandom(LARGE))
    alone.says("413", *SYNC, code=2)
    expect(alone.run("status")["queued"] == 1, "a commitment was anchored although no store has its input")

    paired = recorder_with(folder / "paired", server.location("limited/pair"), server.location("roomy/pair"))
    commitment = paired.record("large", os.urandom(LARGE))
    paired.says("413", *SYNC, code=0)
    for artifact, expected in (("input", ["roomy"]), ("output", ["limited", "roomy"])):
        copies = server.files.glob(f"*/pair/{paired.file_name(commitment, artifact)}")
        stores = sorted(copy.parent.parent.name for copy in copies)
        expect(stores == expected, f"the {artifact} is in {stores}, and should be in {expected}")
    paired.reproduce(commitment)


def check_webdav(server: Nginx, folder: Path) -> None:
    recorder = recorder_with(folder / "roomy", server.location("roomy/some/prefix"))
    commitment = check_round_trip(recorder, server.files / "roomy/some/prefix", LARGE)
    print("published, challenged, rebuilt, missed when deleted, and published again")

    check_round_trip(recorder_with(folder / "plain", server.location("plain")), server.files / "plain", 1000)
    # nginx answers 500 for a folder that does not exist, where WebDAV has 409.
    check_sync_fails(recorder_with(folder / "no-folder", server.location("plain/absent")), "500")
    print("the same without create_full_put_path, where a folder that does not exist fails a sync")

    check_erasure(folder / "sealed", server.location("roomy/sealed"), server.files / "roomy/sealed")
    recorder_without_delete, sealed = publish_sealed(folder / "undeletable", server.location("limited/sealed"))
    failures = recorder_without_delete.run("erase", sealed, "--yes", code=2)["failures"]
    expect("405" in failures[0]["cause"], f"the store should be named: {failures}")
    print("a store that allows no DELETE is named by an erasure")

    check_body_limit(server, folder)
    print("a file over the body limit stops a sync, or goes to a second store with a warning")

    wrong_password = server.location("roomy/some/prefix", password="wrong-password")
    check_sync_fails(recorder_with(folder / "wrong", wrong_password), "401")
    recorder.says("401", "verify", commitment, "--store", wrong_password, code=2)
    print("a wrong password fails a sync, and gives no verdict")

    check_sync_fails(recorder_with(folder / "gated", server.location("gated")), "302")
    recorder.run("verify", commitment, "--store", server.location("gated"), code=2)
    print("a redirect to a login page fails a sync, and gives no verdict")


def check_s3(server: S3, folder: Path) -> None:
    os.environ.update(server.variables())
    recorder = recorder_with(folder / "recorder", f"s3://{BUCKET}/some/prefix")
    commitment = check_round_trip(recorder, server.files / "some/prefix", LARGE)
    print("published, challenged, rebuilt, missed when deleted, and published again")

    check_erasure(folder / "sealed", f"s3://{BUCKET}/sealed", server.files / "sealed")

    os.environ.update(server.variables(secret="wrong-secret"))
    check_sync_fails(recorder, "403")
    recorder.says("403", "verify", commitment, code=2)
    os.environ.update(server.variables())
    recorder.sync(anchored=2)
    print("a wrong secret fails a sync and gives no verdict, and the right one then publishes")
