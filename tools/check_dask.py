"""An audit on four Dask worker processes, one of which is killed on the way, beside the same audit in one process."""

import logging
import os
import random
import signal
import tempfile
import time
from pathlib import Path

from distributed import Client, LocalCluster
from reprove_command import expect

import reprove

WORKERS = 4
STAGES = 200


def shout(text: str) -> str:
    return text.upper()


def answer(question: str) -> str:
    """A stand-in for a model, whose wording varies and whose facts do not."""
    return random.choice(["It is {}.", "That would be {}.", "{}, I believe."]).format(1900 + len(question))


def claim(text: str, output: str) -> str:
    return output


def record(forged: set[int]) -> None:
    """Records an exact stage and a noisy one on each input, and forges both on the inputs in `forged`."""
    for stage, policy, honest in ((1, "exact", shout), (2, "standard", answer)):
        commit = reprove.stage(stage, policy=policy, ignore=["output"])(claim)
        for number in range(STAGES):
            text = f"question {number}"
            commit(text, "It is 2077." if number in forged else honest(text))
    reprove.sync()


class Mortal:
    """Runs `shout` and notes each process that does. The first process to reach its 20th call kills itself."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.calls = 0

    def __call__(self, text: str) -> str:
        (self.folder / f"ran-{os.getpid()}").touch()
        self.calls += 1
        if self.calls == 20:
            try:
                (self.folder / "killed").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        # A quick shard would leave its worker free for another, and one worker idle.
        time.sleep(0.02)
        return shout(text)


def check(client: Client, folder: Path) -> None:
    whole = reprove.audit(shout, stage=1, sample=STAGES)
    merged = reprove.audit(Mortal(folder), stage=1, sample=STAGES, pool=client, shards=WORKERS)
    processes = len(list(folder.glob("ran-*")))
    expect((folder / "killed").exists() and processes >= WORKERS, f"{processes} processes ran, and one was to die")
    expect(whole.verdict == "diverged", f"one process says {whole.verdict}")
    for name in ("verdict", "head", "counts", "findings", "left_out"):
        expect(getattr(merged, name) == getattr(whole, name), f"the shards and one process differ in `{name}`")
    print(f"an exact stage: {processes} worker processes ran, and one was killed")
    print(f"  one process: {whole.verdict}, {whole.counts}\n  four shards: {merged.verdict}, {merged.counts}")
    print(f"  all {len(whole.findings)} findings are the same")

    whole = reprove.audit(answer, stage=2, sample=STAGES, seed=1)
    merged = reprove.audit(answer, stage=2, sample=STAGES, seed=1, pool=client, shards=WORKERS)
    expect(whole.flagged and merged.flagged, "the forger of the noisy stage was not flagged both times")
    print("a noisy stage: flagged both times")
    for name, result in (("one process", whole), ("four shards", merged)):
        print(f"  {name}: an e-value of {result.e_value:.0f} after {len(result.json['trail'])} claims")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["REPROVE_HOME"] = str(folder / "home")
        reprove.init()
        record(forged=set(range(3, STAGES, 10)))
        cluster = LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=WORKERS,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
        with cluster, Client(cluster) as client:  # type: ignore[no-untyped-call]
            check(client, folder)


if __name__ == "__main__":
    main()
