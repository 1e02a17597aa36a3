"""Runs `reprove` against real chain nodes and store servers, each started on loopback and stopped afterwards."""

import argparse
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from peers import chain_check, hardhat, injective, nginx, s3, store_check


def on_hardhat(major: int, folder: Path) -> None:
    with hardhat.running(major, folder) as node:
        chain_check.check(node, folder)


def on_injective(folder: Path) -> None:
    with injective.running(folder) as node:
        chain_check.check(node, folder)


def on_nginx(folder: Path) -> None:
    with nginx.running(folder) as server:
        store_check.check_webdav(server, folder)


def on_s3(folder: Path) -> None:
    with s3.running(folder) as server:
        store_check.check_s3(server, folder)


CHECKS: dict[str, Callable[[Path], None]] = {
    "hardhat2": lambda folder: on_hardhat(2, folder),
    "hardhat3": lambda folder: on_hardhat(3, folder),
    "injective": on_injective,
    "nginx": on_nginx,
    "s3": on_s3,
}


def forget_accounts() -> None:
    """Keeps the user's own keys, node and bucket out of the check."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "REPROVE_")) and name not in ("REPROVE_ANVIL", "REPROVE_CACHE"):
            del os.environ[name]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=CHECKS)
    peer = parser.parse_args().peer
    forget_accounts()
    # An exit, unlike the signal's default action, stops the server and removes the folder.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        CHECKS[peer](Path(folder))
    print(f"{peer}: passed in {time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    main()
