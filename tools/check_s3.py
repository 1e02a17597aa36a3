"""Publishes to moto's S3 API server, and challenges and rebuilds from it."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import boto3  # type: ignore[import-not-found]
from reprove_command import expect, reprove


def wait_for(port: int) -> None:
    for _ in range(100):
        try:
            return socket.create_connection(("127.0.0.1", port)).close()
        except OSError:
            time.sleep(0.2)
    sys.exit("failed: moto did not start")


def check(folder: Path) -> None:
    s3 = boto3.client("s3", region_name="us-east-1")
    s3.create_bucket(Bucket="bucket")
    home, stage = folder / "home", folder / "stage"
    stage.write_bytes(os.urandom(3 << 20))
    reprove(home, "init", "--store", "s3://bucket/some/prefix")
    position = ("--workflow", "w", "--stage", "1", "--policy", "exact")
    commitment = reprove(home, "run", *position, "--input", str(stage), "--", "cksum")["id"]
    reprove(home, "sync")
    expect(reprove(home, "challenge", commitment, "--exec", "cksum")["verdict"] == "reproduced", "not reproduced")

    (home / "journal.sqlite").unlink()
    expect(reprove(home, "sync")["recovery"] == {"commitments": 1, "missing": [], "unidentified": []}, "not rebuilt")

    digest = reprove(home, "show", commitment)["commitment"]["output_digest"].removeprefix("0x")
    s3.delete_object(Bucket="bucket", Key=f"some/prefix/{digest}")
    expect(reprove(home, "verify", commitment, codes=(3,))["missing"][0]["artifact"] == "output", "not missed")
    reprove(home, "sync", "--republish")
    reprove(home, "verify", commitment)
    print("S3: published, challenged, rebuilt, missed when deleted, and published again")


def main() -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    endpoint = f"http://127.0.0.1:{port}"
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(AWS_ENDPOINT_URL=endpoint, AWS_ACCESS_KEY_ID="test", AWS_SECRET_ACCESS_KEY="test")

    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            wait_for(port)
            with tempfile.TemporaryDirectory() as folder:
                check(Path(folder))
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
