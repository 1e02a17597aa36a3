"""Writes two cases that are under way into the folder `court`, with the state of their chain, for freeze.sh.

In `voting.json` all three validators have committed, and only the third has revealed. `delivered.json` is not contested yet.
"""

import json
import os
import subprocess
import time
import urllib.request
from pathlib import Path

from reprove_command import PROGRAM, reprove

VALIDATORS = [Path(name) for name in ("first", "second", "third")]
CUSTOMER, RECORDER = Path("customer"), Path("recorder")


def deliver(case: str, contest_window: str, accounts: dict[Path, str]) -> None:
    """Agrees on a case with one input, and delivers a forgery."""
    validators = ",".join(accounts[home] for home in VALIDATORS)
    terms = f"""--recorder {accounts[RECORDER]} --validator {validators} --inputs ../input --policy exact --exec sort
        --store shared --contest-window {contest_window} --commit-window 1y --reveal-window 1y --out {case}"""
    reprove(CUSTOMER, "adjudicate", "propose", *terms.split())
    reprove(RECORDER, "adjudicate", "accept", case)
    reprove(RECORDER, *f"run --workflow {case} --stage 1 --policy exact --input ../input -- cat".split())
    reprove(RECORDER, "sync")
    reprove(RECORDER, "adjudicate", "deliver", case)


def play(url: str) -> None:
    accounts = {home: reprove(home, "init", "--rpc-url", url)["recorder"] for home in VALIDATORS}
    for home in (CUSTOMER, RECORDER):
        accounts[home] = reprove(home, "init", "--rpc-url", url, "--store", "shared")["recorder"]
    deliver("delivered.json", "1y", accounts)
    deliver("voting.json", "5s", accounts)
    reprove(CUSTOMER, "adjudicate", "contest", "voting.json")
    time.sleep(7)
    for home in VALIDATORS:
        reprove(home, "adjudicate", "validate", "voting.json", "--exec", "sort", "--store", "shared")


def main() -> None:
    Path("court").mkdir()
    os.chdir("court")
    with subprocess.Popen([PROGRAM, "--json", "chain", "--port", "0"], stdout=subprocess.PIPE, text=True) as chain:
        try:
            url = json.loads(chain.stdout.readline() if chain.stdout else "")["url"]
            play(url)
            dump = json.dumps({"jsonrpc": "2.0", "id": 1, "method": "anvil_dumpState", "params": []}).encode()
            request = urllib.request.Request(url, dump, {"content-type": "application/json"})
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
                Path("chain-state").write_text(json.load(reply)["result"])
        finally:
            chain.terminate()


if __name__ == "__main__":
    main()
