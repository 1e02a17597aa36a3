"""A recorder, a dispatcher or a stranger, each of which runs `reprove` with a home of its own."""

import subprocess
from pathlib import Path
from typing import Any

from reprove_command import PROGRAM, expect, reprove

# A sync that cannot advance fails the check, where by default it would wait for half an hour.
SYNC = ("sync", "--timeout", "1m")


class Party:
    def __init__(self, home: Path) -> None:
        self.home = home

    def run(self, *arguments: str | Path, code: int = 0) -> dict[str, Any]:
        return reprove(self.home, *map(str, arguments), codes=(code,))

    def says(self, words: str, *arguments: str | Path, code: int) -> None:
        """Expects the command to exit with `code`, and to have `words` in an error or a warning."""
        done = subprocess.run([PROGRAM, "--home", self.home, *arguments], capture_output=True, text=True, check=False)
        expect(
            done.returncode == code and words in done.stderr,
            f"reprove {arguments[0]} should exit with {code} and say {words!r}, "
            f"but exited with {done.returncode}\n{done.stdout}{done.stderr}",
        )

    def record(self, workflow: str, content: bytes) -> str:
        """Runs `cksum` on `content` as a stage, and returns the commitment's id."""
        file = self.home.with_suffix(".input")
        file.write_bytes(content)
        position = ("--workflow", workflow, "--stage", "1")
        return str(self.run("run", *position, "--policy", "exact", "--input", file, "--", "cksum")["id"])

    def sync(self, anchored: int) -> dict[str, Any]:
        synced = self.run(*SYNC)
        expect((synced["anchored"], synced["queued"]) == (anchored, 0), f"{anchored} should be anchored: {synced}")
        return synced

    def reproduce(self, commitment: str, *flags: str | Path) -> None:
        challenged = self.run("challenge", commitment, "--exec", "cksum", *flags)
        expect(challenged["verdict"] == "reproduced", f"not reproduced: {challenged}")

    def rebuild(self, commitments: int) -> None:
        """Deletes the journal, and expects a sync to bring back every commitment with its artifacts."""
        for file in self.home.glob("journal.sqlite*"):
            file.unlink()
        recovery = self.sync(commitments)["recovery"]
        whole = {"commitments": commitments, "missing": [], "unidentified": [], "unopened": []}
        expect(recovery == whole, f"not rebuilt: {recovery}")

    def file_name(self, commitment: str, artifact: str) -> str:
        """The name that a store has for the commitment's input or output."""
        return str(self.run("show", commitment)["commitment"][f"{artifact}_digest"]).removeprefix("0x")
