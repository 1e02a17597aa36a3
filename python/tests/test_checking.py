"""`verify`, `challenge`, `audit` and `compare`, with functions as executors."""

import dataclasses
import functools
import itertools
import json
import multiprocessing
import re
import shutil
import signal
import subprocess
import sys
import threading
import typing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

import reprove
from reprove import _options

ROOT = Path(__file__).resolve().parents[2]
COMMAND = Path(sys.executable).with_name("reprove")


@reprove.stage(1, policy="exact")
def shout(text):
    return text.upper()


def record(texts, forged=()):
    def shout(text):
        return "forged" if text in forged else text.upper()

    with reprove.workflow() as run:
        for text in texts:
            reprove.stage(1, policy="exact")(shout)(text)
    reprove.sync()
    return run.ids


def test_a_verdict_is_a_result_and_trouble_is_an_exception(home):
    honest, forged = record(["a", "b"], forged=["b"])
    assert reprove.challenge(honest, str.upper)
    result = reprove.challenge(forged, shout, html="page.html")
    assert not result and (result.verdict, result.claim, result.samples[0].output) == ("diverged", "forged", "B")
    assert str(result).startswith("diverged") and result.json["id"] == forged
    assert "the function shout" in Path("page.html").read_text()
    assert "another output" in reprove.verify(honest, input="a", output="X").reason

    with pytest.raises(reprove.ReproveError, match="raised ZeroDivisionError") as raised:
        reprove.challenge(honest, lambda text: 1 / 0)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)
    with pytest.raises(reprove.UsageError, match="invalid value '2' for 'alpha='"):
        reprove.audit(shout, alpha=2)
    with pytest.raises(TypeError, match="unexpected keyword argument 'watch'"):
        reprove.sync(watch=True)
    with pytest.raises(reprove.UsageError, match="`ids` is empty"):
        reprove.audit(shout, ids=[])


def test_a_decorated_function_accuses_no_other_stage(home):
    @reprove.stage(1, policy="exact")
    def whisper(text):
        return text.lower()

    with reprove.workflow() as run:
        whisper("A")
        reprove.stage(2, policy="exact")(lambda text: text * 2)("b")
    record(["c"])
    for commitment, cause in zip(run.ids, ['the function "whisper" recorded it', "it is stage 2"], strict=True):
        with pytest.raises(reprove.ReproveError, match=cause):
            reprove.challenge(commitment, shout)
    result = reprove.audit(shout)
    assert (result.verdict, result.challenged) == ("reproduced", 1)
    assert [group.reason for group in result.left_out] == ["other_stage", "unsendable"]
    assert reprove.audit(shout, ids=[run.ids[0], *record(["d"])]).verdict == "incomplete"


def test_methods_of_one_name_are_told_apart(home):
    class Upper:
        @reprove.stage(1, policy="exact")
        @staticmethod
        def run(text):
            return text.upper()

    class Lower:
        @reprove.stage(1, policy="exact")
        def run(self, text):
            return text.lower()

    assert Upper().run("Aa") + Lower().run("Bb") == "AAbb"
    reprove.sync()
    assert reprove.audit(Upper().run).counts == {"reproduced": 1, "verified": 1}


def test_shards_on_a_pool_give_the_findings_of_one_audit(home):
    record("abcdefg", forged="cf")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        merged = reprove.audit(shout, pool=pool, shards=3)
    assert merged.findings == reprove.audit(shout).findings
    assert merged.counts == {"diverged": 2, "reproduced": 5}

    shards = [reprove.audit(shout, shard=f"{number}/2") for number in (1, 2)]
    assert reprove.merge(shards).findings == merged.findings
    with pytest.raises(reprove.ReproveError, match="shard 2/2 is missing"):
        reprove.merge(shards[:1])


def test_compare_takes_functions_and_runs_them_at_once_if_asked():
    together = threading.Barrier(3, timeout=60)
    calls = itertools.count()

    def reference(prompt):
        if next(calls) < 3:
            together.wait()
        return "It opened in 1974."

    async def candidate(prompt):
        return "It opened in 1974."

    result = reprove.compare([f"When {n}?" for n in range(8)], reference=reference, candidate=candidate, concurrency=5)
    assert result and (result.reference.calls, result.candidate.calls) == (40, 8)
    assert result.power.forged_share > 0.2


def test_compare_sends_each_key_to_its_own_side(model):
    reference, candidate = model("It opened in 1974."), model("It opened in 1983.")
    result = reprove.compare(
        reference="openai:m",
        reference_url=reference.url,
        reference_api_key="one",
        candidate="openai:m",
        candidate_url=candidate.url,
        candidate_api_key="two",
    )
    assert result.verdict == "differs" and result.prompts[0].answers.claim == "It opened in 1983."
    assert (reference.keys, candidate.keys) == ({"Bearer one"}, {"Bearer two"})


def test_an_interrupt_stops_a_comparison_that_can_then_go_on():
    asked = []

    def answer(prompt):
        asked.append(prompt)
        if len(asked) == 20:
            signal.raise_signal(signal.SIGINT)
        return "yes"

    with pytest.raises(KeyboardInterrupt):
        reprove.compare(reference=answer, candidate=answer, state="state")
    result = reprove.compare(reference=answer, candidate=answer, state="state")
    assert result and len(asked) == result.reference.calls + result.candidate.calls + 1


def test_a_comparison_is_not_resumed_with_another_functions_answers():
    calls = itertools.count()

    def answer(prompt, model):
        if next(calls) == 150:
            raise KeyboardInterrupt
        return model

    real, fake = (functools.partial(answer, model=model) for model in ("It is 1974.", "It is 1983."))
    with pytest.raises(KeyboardInterrupt):
        reprove.compare(reference=real, candidate=real, state="state")
    assert reprove.compare(reference=real, candidate=fake, state="state").json["resumed"] == 0
    with pytest.raises(reprove.ReproveError, match="it returned None"):
        reprove.compare(reference=real, candidate=lambda prompt: None)


def test_a_comparison_that_a_release_left_unfinished_goes_on():
    def answer(prompt):
        return "In 1974, café."

    states = list(ROOT.glob("harness/tests/released/*/comparison-state.jsonl"))
    assert states
    for state in states:
        result = reprove.compare(list("abcdefgh"), reference=answer, candidate=answer, state=shutil.copy(state, "."))
        assert result and result.json["resumed"] == 20
        assert all(len(prompt.answers.samples) == 1 for prompt in result.prompts)


WAITS_FOR_A_SILENT_SERVER = """
import socket, threading, reprove
server = socket.create_server(("127.0.0.1", 0))
# This thread runs only if the wait below has released the GIL.
threading.Thread(target=lambda: print(server.accept() and "waiting", flush=True) or threading.Event().wait(), daemon=True).start()
try:
    url = f"http://127.0.0.1:{server.getsockname()[1]}"
    reprove.compare(reference="openai:m", candidate="openai:m", reference_url=url, candidate_url=url, state="state")
except KeyboardInterrupt:
    print("interrupted")
"""


def test_ctrl_c_ends_a_wait_during_which_other_threads_run():
    with subprocess.Popen(
        [sys.executable, "-c", WAITS_FOR_A_SILENT_SERVER], stdout=subprocess.PIPE, text=True
    ) as child:
        assert child.stdout.readline() == "waiting\n"
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=60) == ("interrupted\n", None)


def test_the_command_is_installed_and_keeps_its_exit_codes(home):
    (forged,) = record(["a"], forged=["a"])
    done = subprocess.run([COMMAND, "challenge", forged, "--exec", "tr a-z A-Z"], capture_output=True, check=False)
    assert (done.returncode, done.stdout[:8]) == (1, b"diverged")
    assert subprocess.check_output([COMMAND, "--version"], text=True) == f"reprove {reprove.__version__}\n"


@pytest.mark.parametrize("command", ["init", "sync", "verify", "challenge", "audit", "compare"])
def test_the_keyword_arguments_are_the_commands_flags(command):
    text = subprocess.check_output([COMMAND, command, "-h"], text=True)
    flags = {flag.replace("-", "_") for flag in re.findall(r"^      --([a-z-]+)", text, re.MULTILINE)}
    own_parameters = {"input", "output", "workflow", "home", "reference", "candidate", "llm", "exec"}
    only_on_the_command_line = {"json", "watch", "interval", "merge", "dry_run"}
    keywords = getattr(_options, f"{command.title()}Options").__annotations__.keys()
    assert keywords - own_parameters == flags - own_parameters - only_on_the_command_line


@pytest.mark.parametrize(
    ("name", "definitions"),
    [
        *((name, [name]) for name in "InitResult SyncResult StatusResult AuditResult CompareResult".split()),  # noqa: SIM905
        ("VerifyResult", ["VerifiedCommitment", "UnopenedCommitment", "DefectiveCommitment"]),
        ("ChallengeResult", ["JudgedCommitment", "UnopenedCommitment", "DefectiveCommitment"]),
        ("WorkflowResult", ["WorkflowResult"]),
        ("WorkflowStage", ["VerifiedStage", "DefectDetails"]),
    ],
)
def test_every_field_of_a_result_is_in_the_published_schema(name, definitions):
    schema = json.loads((ROOT / "docs/json-output.schema.json").read_text())["$defs"]
    published = {field for definition in definitions for field in schema[definition]["properties"]}
    result = getattr(reprove, name)
    assert {field.name for field in dataclasses.fields(result)} - {"json", "text"} <= published
    assert typing.get_type_hints(result)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_first_example_of_a_page_prints_what_the_page_says(page):
    code, printed = re.search(r"```python\n(.*?)```.*?```text\n(.*?)```", (ROOT / page).read_text(), re.DOTALL).groups()
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == printed
