"""Checks that the calls of each run, and only they, verify as one linked workflow."""

import json
import subprocess
from pathlib import Path

from reprove_command import PROGRAM, reprove

from .recorder import Run


def logged_workflows(home: Path) -> dict[str, list[str]]:
    """Returns the ids in each of a home's workflows, oldest first."""
    log = subprocess.run([PROGRAM, "--json", "--home", home, "log"], stdout=subprocess.PIPE, text=True, check=True)
    workflows: dict[str, list[str]] = {}
    for entry in map(json.loads, log.stdout.splitlines()):
        workflows.setdefault(entry["workflow"], []).append(entry["id"])
    return workflows


def linking_faults(home: Path, run: Run) -> list[str]:
    """Returns each way in which the record of `run` is not one workflow whose calls each quote the one before."""
    ids = list(run.calls)
    names = [name for name, logged in logged_workflows(home).items() if logged == ids]
    if not names:
        return [f"no workflow has its {len(ids)} calls and no others"]
    verified = reprove(home, "verify", "--workflow", names[0], codes=(0, 3, 4))
    stages = {stage["id"]: stage for stage in verified["stages"]}
    if verified["verdict"] != "verified" or stages.keys() != set(ids):
        return [f"its workflow is {verified['verdict']}, with {len(stages)} stages for {len(ids)} calls"]

    faults = []
    names_of_calls = {commitment: f"call {number}" for number, commitment in enumerate(ids, start=1)}
    previous: list[str] = []
    for commitment, name in names_of_calls.items():
        stage = stages[commitment]
        parents = [names_of_calls.get(parent, parent) for parent in stage["parents"]]
        quotes = [names_of_calls.get(quoted, quoted) for quoted in stage["quotes"]]
        unrecorded_turns = stage["unrecorded_turns"]
        if parents != previous or quotes != previous or unrecorded_turns != 0:
            faults.append(f"{name} follows {previous}, and has {parents=}, {quotes=}, {unrecorded_turns=}")
        previous = [name]
    return faults
