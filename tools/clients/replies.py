"""Holds Reprove's reader of replies against an official client, on generated bodies.

Two properties must hold. Honest spellings of one answer are reproduced. Bodies that the client reads as different
answers are never reproduced without a warning. A body on which the client raises an error gives it no answer, and so
falls under neither.
"""

import json
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

from reprove_command import PROGRAM, expect

from clients.answers import Answer, neighbours, some_answer
from clients.dialect import Dialect
from clients.mutations import mutate
from clients.spelling import Event, Object, write, write_plainly

POLICY = 'metric = "exact"\n[rule]\nkind = "fixed"\nk = 1\ntau = 0\n'
SPELLINGS = 4
MUTATIONS = 24
CONTROLS = 20


@dataclass(frozen=True)
class Body:
    text: str
    answers: list[Answer] | None
    """What the official client takes from it."""


@dataclass(frozen=True)
class Case:
    name: str
    claim: Body
    sample: Body


class Cases:
    """The generated pairs of bodies for one API."""

    def __init__(self, dialect: Dialect, random: Random) -> None:
        self.dialect, self.random = dialect, random
        self.honest: list[Case] = []
        self.changed: list[Case] = []
        self.mutated: list[Case] = []

    def events(self, answers: list[Answer], is_stream: bool) -> list[Event]:
        if is_stream:
            return self.dialect.stream(self.random, answers)
        return [Event(self.dialect.whole(self.random, answers))]

    def honest_body(self, text: str, answers: list[Answer], is_stream: bool) -> Body:
        read = self.dialect.read(text, is_stream)
        expect(read == answers, f"{self.dialect.api}: the client read {read} and not {answers} in {text!r}")
        return Body(text, read)

    def spelling(self, answers: list[Answer]) -> Body:
        is_stream = self.random.random() < 0.7
        text = write(self.random, self.events(answers, is_stream), is_stream, self.dialect.takes_any_framing)
        return self.honest_body(text, answers, is_stream)

    def add_an_answer(self) -> None:
        random, features = self.random, self.dialect.features
        count = features.most_choices if random.random() < 0.2 else 1
        answers = [some_answer(random, features) for _ in range(count)]
        spellings = [self.spelling(answers) for _ in range(SPELLINGS)]
        self.honest += [Case("another spelling", body, spellings[at - 1]) for at, body in enumerate(spellings)]

        *rest, last = answers
        pairs = [pair for pair in neighbours(random, last, features) if pair[1] != pair[2]]
        for name, one, other in random.sample(pairs, min(len(pairs), 3)):
            self.changed.append(Case(name, self.spelling([*rest, other]), self.spelling([*rest, one])))

        for is_stream, count in ((False, MUTATIONS // 4), (True, MUTATIONS - MUTATIONS // 4)):
            # The same draws give both replies the same ids, so that the events of one can pass for the other's.
            neighbour, state = [*rest, random.choice(pairs)[2]], random.getstate()
            others = self.events(neighbour, is_stream)
            random.setstate(state)
            events = self.events(answers, is_stream)
            original = self.honest_body(write_plainly(events, is_stream), answers, is_stream)
            for _ in range(count):
                name, text = mutate(random, events, others, is_stream)
                self.mutated.append(Case(name, Body(text, self.dialect.read(text, is_stream)), original))


def judge(dialect: Dialect, cases: list[Case], names_the_api: bool = True) -> list[Object]:
    """Reprove's ruling on each case."""
    request = json.dumps(dialect.request)
    lines = (json.dumps({"input": request, "claim": case.claim.text, "samples": [case.sample.text]}) for case in cases)
    with tempfile.TemporaryDirectory() as folder:
        policy, file = Path(folder, "policy.toml"), Path(folder, "cases.jsonl")
        policy.write_text(POLICY + (f'[environment]\napi = "{dialect.api}"\n' if names_the_api else ""))
        file.write_text("\n".join(lines))
        command = [str(PROGRAM), "--home", folder, "judge", "--policy", str(policy), str(file)]
        done = subprocess.run(command, capture_output=True, check=False)
    rulings = [json.loads(line) for line in done.stdout.splitlines()]
    stopped_at = cases[len(rulings) : len(rulings) + 1]
    expect(done.returncode == 0 and not stopped_at, f"reprove judge stopped at {stopped_at}\n{done.stderr.decode()}")
    return rulings


def is_rejected(ruling: Object) -> bool:
    return bool(ruling["verdict"] != "reproduced")


def passes_silently(ruling: Object) -> bool:
    return not is_rejected(ruling) and not ruling["warnings"]


def faults(title: str, cases: list[Case], rulings: list[Object], is_wrong: Callable[[Object], bool]) -> list[str]:
    """The shortest case with a wrong ruling, for each name that a case can have."""
    wrong = [(case, ruling) for case, ruling in zip(cases, rulings, strict=True) if is_wrong(ruling)]
    wrong.sort(key=lambda pair: len(pair[0].claim.text), reverse=True)
    counts = Counter(case.name for case, _ in wrong)
    return [
        f"{title}: {name} ({counts[name]})\n  ruling: {ruling['verdict']} {ruling.get('reason', '')}\n"
        f"  claim: {case.claim.text!r}\n  read as: {case.claim.answers}\n"
        f"  sample: {case.sample.text!r}\n  read as: {case.sample.answers}"
        for name, (case, ruling) in sorted({case.name: (case, ruling) for case, ruling in wrong}.items())
    ]


def tally(rulings: list[Object]) -> str:
    counts = Counter(
        "reproduced with a warning" if not is_rejected(ruling) and ruling["warnings"] else ruling["verdict"]
        for ruling in rulings
    )
    return ", ".join(f"{count} {verdict}" for verdict, count in sorted(counts.items()))


def check_that_both_properties_can_fail(dialect: Dialect, cases: Cases) -> None:
    # A policy that names no API compares bytes, and so stands for a reader that minds spelling.
    rulings = judge(dialect, cases.honest[:CONTROLS], names_the_api=False)
    expect(any(map(is_rejected, rulings)), f"{dialect.api}: the honest spellings do not differ")
    # A body against itself stands for a reader that misses a change. If an honest body drew a warning here, any
    # mutation of it would pass with that warning.
    originals = {case.sample.text: replace(case, claim=case.sample) for case in cases.changed + cases.mutated}
    for case, ruling in zip(originals.values(), judge(dialect, list(originals.values())), strict=True):
        expect(passes_silently(ruling), f"{dialect.api}: {case.claim.text!r} against itself gives {ruling}")


def check(dialect: Dialect, seed: int, answers: int) -> list[str]:
    """Prints the counts, and returns the faults."""
    cases = Cases(dialect, Random(f"{seed} {dialect.api}"))
    for _ in range(answers):
        cases.add_an_answer()
    check_that_both_properties_can_fail(dialect, cases)
    readable = [case for case in cases.mutated if case.claim.answers is not None]
    different = [case for case in readable if case.claim.answers != case.sample.answers]
    expect(bool(different), f"{dialect.api}: no mutation changed an answer")

    print(f"{dialect.api}: {answers} answers")
    found = []
    for title, group, is_wrong in (
        ("honest spellings", cases.honest, is_rejected),
        ("changed answers", cases.changed, passes_silently),
        ("mutations that change the client's answer", different, passes_silently),
    ):
        rulings = judge(dialect, group)
        print(f"  {len(group)} {title}: {tally(rulings)}; {sum(map(is_wrong, rulings))} wrong")
        found += faults(f"{dialect.api}, {title}", group, rulings, is_wrong)
    refused = len(cases.mutated) - len(readable)
    print(f"  {len(readable) - len(different)} more mutations leave its answer alone, and it refuses {refused}")
    return found
