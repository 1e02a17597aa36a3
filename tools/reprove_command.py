"""Runs the debug build of `reprove` for the checks in this folder."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

PROGRAM = Path(__file__).resolve().parent.parent / "target/debug/reprove"


def reprove(home: Path, *arguments: str, codes: tuple[int, ...] = (0,)) -> dict[str, Any]:
    """Returns what the command printed, and ends the check unless its exit code is one of `codes`."""
    done = subprocess.run([PROGRAM, "--json", "--home", home, *arguments], capture_output=True, text=True, check=False)
    expect(
        done.returncode in codes, f"reprove {arguments[0]} exited with {done.returncode}\n{done.stdout}{done.stderr}"
    )
    printed: dict[str, Any] = json.loads(done.stdout or "{}")
    return printed


def expect(condition: bool, failure: str) -> None:
    if not condition:
        sys.exit(f"failed: {failure}")
