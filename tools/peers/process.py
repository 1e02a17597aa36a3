"""Runs a server on loopback for the length of a check."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from reprove_command import expect

LOOPBACK = "127.0.0.1"
PATIENCE_SECONDS = 90


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def wait_until(condition: Callable[[], bool], event: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        expect(time.monotonic() < deadline, f"waited {PATIENCE_SECONDS} seconds for {event}")
        time.sleep(0.2)


def environment(folder: Path) -> dict[str, str]:
    """An environment without the user's settings, such as a consent to telemetry."""
    return {"PATH": os.environ["PATH"], "HOME": str(folder), "HARDHAT_DISABLE_TELEMETRY": "true"}


@contextmanager
def serving(command: Sequence[str | Path], port: int, folder: Path, cwd: Path | None = None) -> Iterator[None]:
    """Enters once the server listens on `port`. If the check fails, prints the end of the server's log."""
    log = folder / "server.log"
    with log.open("wb") as output:
        server = subprocess.Popen(
            command, cwd=cwd or folder, env=environment(folder), stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )

    def listens() -> bool:
        expect(server.poll() is None, f"{command[0]} exited with {server.returncode}")
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, port)) == 0

    try:
        wait_until(listens, f"{command[0]} to listen")
        yield
    except (Exception, SystemExit):
        print("The server's log ends:", *log.read_text(errors="replace").splitlines()[-20:], sep="\n", file=sys.stderr)
        raise
    finally:
        server.terminate()
        try:
            server.wait(10)
        except subprocess.TimeoutExpired:
            server.kill()
            server.wait()
