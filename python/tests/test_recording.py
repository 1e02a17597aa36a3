"""The decorator, workflows and the proxy."""

import asyncio
import dataclasses
import datetime
import functools
import json
import multiprocessing
import pickle
import random
import shutil
import sys
import urllib.request
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor

import pydantic
import pytest

import reprove

pytestmark = pytest.mark.usefixtures("home")


@reprove.stage(1, policy="exact")
def shout(text):
    return text.upper()


@reprove.stage(2, policy="exact")
async def count(text, of="A"):
    await asyncio.sleep(0)
    return {"count": text.count(of)}


@reprove.stage(3, policy="exact")
def total(counts):
    return sum(item["count"] for item in counts)


def test_a_workflow_links_each_stage_to_those_whose_output_it_got():
    async def pipeline():
        texts = [shout("banana"), shout("papaya!")]
        return total(await asyncio.gather(count(texts[0]), count(texts[1], of="!")))

    with reprove.workflow("fruit") as run:
        assert asyncio.run(pipeline()) == 4
    assert reprove.sync().anchored == 5

    result = reprove.verify(run)
    assert result and result.workflow == "fruit"
    parents = {number: [stage.parents for stage in result.stages if stage.stage == number] for number in (1, 2, 3)}
    assert parents[1] == [[], []]
    assert sorted(parents[2]) == sorted([[run.ids[0]], [run.ids[1]]])
    assert sorted(parents[3][0]) == sorted(run.ids[2:4])
    for commitment, function in zip(run.ids, [shout, shout, count, count, total], strict=True):
        assert reprove.challenge(commitment, function).verdict == "reproduced"
    assert reprove.status().queued == 0, "a re-execution was recorded"


HOLD = """
import sqlite3, sys
journal = sqlite3.connect(sys.argv[1], isolation_level=None)
journal.execute("BEGIN IMMEDIATE")
print("held", flush=True)
sys.stdin.read()
"""


def test_the_event_loop_goes_on_while_another_process_has_the_journal(home):
    async def pipeline():
        for text in "abc":
            await count(text)
        journal, pipe = f"{home.home}/journal.sqlite", asyncio.subprocess.PIPE
        other = await asyncio.create_subprocess_exec(sys.executable, "-c", HOLD, journal, stdin=pipe, stdout=pipe)
        assert await other.stdout.readline() == b"held\n"
        waiting = []
        for text in "de":
            waiting.append(asyncio.create_task(count(text)))
            await asyncio.sleep(0.05)
        assert not any(task.done() for task in waiting)
        await other.communicate(b"\n")
        await asyncio.gather(*waiting)

    asyncio.run(pipeline())
    assert reprove.status().queued == 5


def test_a_stage_that_got_no_output_follows_the_last_earlier_stage():
    with reprove.workflow() as run:
        total([{"count": len(shout("abc"))}])
    reprove.sync()
    assert reprove.verify(workflow=run.name).stages[1].parents == run.ids[:1]


def test_a_retry_gives_the_same_commitment_or_one_more():
    answers = iter(["first", "first", RuntimeError("down"), "second"])

    @reprove.stage(1, policy="standard")
    def ask(question):
        if isinstance(answer := next(answers), Exception):
            raise answer
        return answer

    def attempt():
        with reprove.workflow("job-7") as run:
            ask("why?")
        return run.ids

    first = attempt()
    assert attempt() == first
    with pytest.raises(RuntimeError, match="down"):
        attempt()
    assert attempt() != first
    assert reprove.sync().anchored == 2
    run = reprove.verify(workflow="job-7")
    assert run and [stage.repeat for stage in run.stages] == [0, 1] and "it is a repeat" in str(run)
    assert reprove.audit()


@dataclasses.dataclass
class Point:
    at: tuple[int, int]
    tags: frozenset[str]


class Order(pydantic.BaseModel):
    item: str
    amount: float


def test_a_challenger_gets_the_arguments_as_the_recorder_had_them():
    seen = []

    class Pipeline:
        @reprove.stage(1, policy="exact", ignore=["key"])
        def run(self, points: list[Point], order: Order, /, *rest, key="challenger's", **named):
            seen.append(repr((points, order, rest, key, named)))
            points.clear()
            return {"order": order, 7: {"b", "a"}}

    with reprove.workflow() as run:
        Pipeline().run([Point((1, 2), frozenset("x"))], Order(item="é", amount=0.1), 3, key="secret", z=1, a=None)
    reprove.sync()
    result = reprove.challenge(run.ids[0], Pipeline().run)
    assert result and result.claim == '{"7": ["a", "b"], "order": {"amount": 0.1, "item": "é"}}'
    assert seen[1] == seen[0].replace("'secret'", '"challenger\'s"')
    assert "secret" not in str(result)


@pytest.mark.parametrize(
    "argument", [(1, 2), {1: "a"}, object(), float("nan"), [b"x"], [OrderedDict(a=1)], Point((1, 2), frozenset())]
)
def test_an_argument_that_would_come_back_changed_is_refused_before_the_stage_runs(argument):
    recorded = reprove.stage(1, policy="exact")(lambda value: pytest.fail("it ran"))
    with pytest.raises(reprove.UsageError, match="the argument `value` cannot be recorded"):
        recorded(argument)


class Tagged(pydantic.BaseModel):
    tags: set[str]
    page_size: int = pydantic.Field(10, alias="pageSize")
    order: str = "new"


def test_a_models_sets_are_sorted_and_its_unset_fields_stay_unset():
    @reprove.stage(1, policy="exact")
    def echo(query: Tagged):
        return [query, sorted(query.model_fields_set)]

    with reprove.workflow() as run:
        echo(Tagged(tags=set("fedcba"), pageSize=5))
    reprove.sync()
    result = reprove.challenge(run.ids[0], echo)
    assert result and json.loads(result.claim)[0]["tags"] == list("abcdef")


def test_a_time_in_a_named_zone_is_refused_since_only_its_offset_would_come_back():
    class Summer(datetime.tzinfo):
        def utcoffset(self, time):
            return datetime.timedelta(hours=2 if time.month > 3 else 1)

    @reprove.stage(1, policy="exact")
    def later(time: datetime.datetime):
        return time + datetime.timedelta(days=180)

    assert later(datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone.utc)).month == 6
    with pytest.raises(reprove.UsageError, match="come back from JSON as another value"):
        later(datetime.datetime(2020, 1, 1, tzinfo=Summer()))


def test_further_keyword_arguments_are_kept_from_the_recorder_too():
    def ask(text, **settings):
        return text + settings["url"]

    with reprove.workflow() as run:
        reprove.stage(1, policy="exact", ignore=["key"])(ask)("a", url="theirs", key="secret")
    reprove.sync()
    result = reprove.challenge(run.ids[0], functools.partial(ask, url="theirs"))
    assert result and "secret" not in str(result)
    with pytest.raises(reprove.ReproveError, match="another value for `url`"):
        reprove.challenge(run.ids[0], functools.partial(ask, url="mine"))
    with pytest.raises(reprove.ReproveError, match="'url', which is ignored"):
        reprove.challenge(run.ids[0], reprove.stage(1, policy="exact", ignore=["url"])(ask))


def test_an_output_that_cannot_be_recorded_is_not_lost():
    with pytest.raises(reprove.RecordError, match="cannot be written as JSON") as raised:
        reprove.stage(1, policy="exact")(lambda text: range(3))("a")
    assert pickle.loads(pickle.dumps(raised.value)).output == range(3)


def test_a_mistake_in_the_set_up_shows_before_the_stage_runs(tmp_path):
    with pytest.raises(reprove.ReproveError, match=r"no home at .*\nhint: run `reprove.init\(\)`.* home="):
        reprove.stage(1, policy="exact", home=tmp_path / "none")(lambda text: pytest.fail("it ran"))("a")
    with pytest.raises(reprove.ReproveError, match="neither a file nor one of"):
        reprove.stage(1, policy="exakt")
    with pytest.raises(reprove.UsageError, match="generator"):
        reprove.stage(1, policy="exact")(lambda: (yield))
    with pytest.raises(reprove.UsageError, match="'kye'"):
        reprove.stage(1, policy="exact", ignore=["kye"])(lambda key: key)


def test_a_recorder_sets_no_argument_that_the_challenger_keeps_to_itself():
    def fetch(question, url="https://challenger.example"):
        assert url == "https://challenger.example"
        return question

    with reprove.workflow() as run:
        reprove.stage(1, policy="exact")(functools.wraps(fetch)(lambda *_: "q"))("q", "https://recorder.example")
    reprove.sync()
    with pytest.raises(reprove.ReproveError, match="the argument 'url', which the function does not take"):
        reprove.challenge(run.ids[0], reprove.stage(1, policy="exact", ignore=["url"])(fetch))
    with pytest.raises(reprove.ReproveError, match="another value for `url`"):
        reprove.challenge(run.ids[0], functools.partial(fetch, url="https://challenger.example"))


def test_a_seeded_stage_is_given_its_seed_again():
    @reprove.stage(1, policy="seeded")
    def draw(data: bytes):
        return random.Random(reprove.seed()).randbytes(8) + data

    with reprove.workflow() as run:
        assert draw(b"\xff") != draw(b"\xff")
    reprove.sync()
    assert [reprove.challenge(commitment, draw).basis for commitment in run.ids] == ["seeded"] * 2
    assert reprove.audit(draw).verdict == "reproduced"
    assert reprove.challenge(run.ids[0], lambda data: random.randbytes(0) + data).verdict == "diverged"


def in_run(run, text):
    with run:
        return shout(text)


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
def test_threads_and_forked_processes_share_one_journal(caplog):
    with reprove.workflow() as run:
        shout("parent")
        with multiprocessing.get_context("fork").Pool(3) as processes:
            processes.map(functools.partial(in_run, run), [f"process {n}" for n in range(9)])
        with ThreadPoolExecutor(3) as threads:
            list(threads.map(functools.partial(in_run, run), [f"thread {n}" for n in range(9)]))
            threads.submit(shout, "astray").result()
    assert "its thread is in no workflow" in caplog.text
    assert reprove.sync().anchored == 20
    assert len(reprove.verify(run).stages) == 19


def test_a_home_that_was_made_anew_gets_the_next_record(home):
    shout("old")
    shutil.rmtree(home.home)
    reprove.init(seal=True)
    with reprove.workflow() as run:
        shout("new")
    assert reprove.sync().anchored == 1
    result = reprove.challenge(run.ids[0], shout)
    assert result and result.sealed


def test_the_proxy_records_calls_while_its_block_runs(model, monkeypatch):
    upstream = model("Paris")
    body = json.dumps({"model": "m", "messages": [{"role": "user", "content": "Capital?"}]}).encode()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with reprove.proxy(upstream.url) as proxy, reprove.workflow() as run:
        request = urllib.request.Request(f"{proxy.url}/v1/chat/completions", body, run.headers)
        with direct.open(request) as reply:
            assert b"Paris" in reply.read()
    with pytest.raises(OSError, match="refused"):
        direct.open(request)

    reprove.sync()
    assert [stage.id for stage in reprove.verify(run).stages] == proxy.ids
    monkeypatch.setenv("OPENAI_BASE_URL", model("Rome").url)
    assert reprove.challenge(proxy.ids[0], "openai:m", input=body, output="Paris").verdict == "diverged"
