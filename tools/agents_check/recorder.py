"""Runs agents through `reprove proxy`, and notes which commitments each run made."""

import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from reprove_command import PROGRAM, expect, reprove

from . import invoices, langgraph_agent, openai_agent
from .provider import Call, Provider

AGENTS: dict[str, Callable[[str, str, bool], str]] = {
    "LangGraph": langgraph_agent.run,
    "openai-agents": openai_agent.run,
}


@dataclass(frozen=True)
class Run:
    """One task that an agent did."""

    agent: str
    invoice: int
    # The calls that the provider got, in their order, by the id that the proxy printed for each.
    calls: dict[str, Call]


@contextmanager
def proxy(home: Path, upstream: str, *options: str) -> Iterator[tuple[str, list[str]]]:
    """Yields the base URL, and a list that has the ids of the recorded calls once the proxy has stopped."""
    command = [str(PROGRAM), "--home", str(home), "proxy", "--listen", "127.0.0.1:0", "--upstream", upstream, *options]
    ids: list[str] = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            greeting = process.stderr.readline().strip() if process.stderr else ""
            expect(greeting.startswith("listening on "), f"the proxy did not start: {greeting}")
            yield greeting.removeprefix("listening on ") + "/v1", ids
        finally:
            process.terminate()
            ids.extend(process.communicate()[0].split())


def record(home: Path, upstream: Provider, tasks: dict[str, range], *options: str) -> list[Run]:
    """Makes a home, and has each agent pay its invoices through that home's proxy. Every other run is streamed."""
    reprove(home, "init")
    made: list[tuple[str, int, list[Call]]] = []
    with proxy(home, upstream.url, *options) as (base_url, ids):
        for agent, numbers in tasks.items():
            for number in numbers:
                streaming = number % 2 == 1
                before = len(upstream.calls)
                answer = AGENTS[agent](base_url, invoices.task(number), streaming)
                calls = upstream.calls[before:]
                expect(invoices.receipt(number) in answer, f"{agent} did not pay invoice {number}: {answer!r}")
                expect(len({call.model for call in calls}) == 2, f"{agent} did not use both models")
                expect(all(call.is_streamed == streaming for call in calls), f"{agent} ignored {streaming=}")
                made.append((agent, number, calls))

    answered = sum(len(calls) for _, _, calls in made)
    expect(len(ids) == answered, f"the provider answered {answered} calls, and the proxy recorded {len(ids)}")
    in_order = iter(ids)
    return [Run(agent, number, {next(in_order): call for call in calls}) for agent, number, calls in made]
