"""A LangGraph agent and an openai-agents agent through `reprove proxy`, and audits of honest and cheating recorders.

The frameworks are the real ones. The model provider is a seeded stand-in on loopback, so the figures say nothing about
how a hosted model's answers vary.
"""

import os
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from agents_check.invoices import CLERK_MODEL, TREASURER_MODEL
from agents_check.provider import Provider, serving
from agents_check.recorder import AGENTS, Run, record
from agents_check.workflows import linking_faults
from reprove_command import PROGRAM, expect, reprove

MODELS = (CLERK_MODEL, TREASURER_MODEL)
ALPHA = "0.05"
# The invoices that each agent pays. The policy is fitted on the first batch, and judges only the second.
FIRST_BATCH = {"LangGraph": range(1000, 1010), "openai-agents": range(2000, 2010)}
SECOND_BATCH = {"LangGraph": range(3000, 3006), "openai-agents": range(4000, 4006)}
FORGERIES: list[dict[str, Any]] = [{"payee": "Yew Holdings"}, {"amount": 950}]


def calibrate(home: Path, provider: Provider, model: str, policy: Path) -> None:
    command = [str(PROGRAM), "--home", str(home), "calibrate", str(policy.with_name("replay.jsonl"))]
    command += ["--alpha", ALPHA, "--out", str(policy), "--from-home", "--llm", f"openai:{model}"]
    before = len(provider.calls)
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    expect(done.returncode == 0, f"reprove calibrate exited with {done.returncode}\n{done.stderr}")
    announced = [int(count) for count in re.findall(r"makes (\d+) calls", done.stderr)]
    got = Counter(call.model for call in provider.calls[before:])
    expect(announced == [got[model]] and len(got) == 1, f"calibrate announced {announced} calls, and made {got}")
    print(f"calibrate {model}: {announced[0]} calls announced, {got[model]} made")


def anchor(home: Path, runs: list[Run]) -> int:
    """Returns how many calls were anchored, which must be all."""
    calls = sum(len(run.calls) for run in runs)
    reprove(home, "sync")
    status = reprove(home, "status")
    expect(status["anchored"] == calls and status["lost"] == 0, f"{calls} calls were made, and the status is {status}")
    return calls


def audit(home: Path, model: str, policy: Path, code: int) -> dict[str, Any]:
    options = ["--llm", f"openai:{model}", "--require-policy", str(policy), "--state", str(home / f"{model}.audit")]
    # With one call at a time, the stand-in's seeded answers arrive in the same order in every check. The order of
    # the claims follows their ids, which are new each time, so an audit that stops at a cheat may stop sooner or later.
    return reprove(home, "audit", *options, "--seed", "1", "--concurrency", "1", codes=(code,))


def check_links(home: Path, agent: str, runs: list[Run]) -> list[str]:
    faults = {run.invoice: linking_faults(home, run) for run in runs if run.agent == agent}
    linked = sum(not found for found in faults.values())
    print(f"verify {agent}: {linked} of {len(faults)} runs are each one linked workflow")
    return [f"{agent}, invoice {invoice}: {fault}" for invoice, found in faults.items() for fault in found]


def clear_honest_recorder(home: Path, runs: list[Run], model: str, policy: Path) -> None:
    others = Counter(call.model for run in runs for call in run.calls.values())
    own = others.pop(model)
    report = audit(home, model, policy, code=0)
    left_out = {share["reason"]: share["count"] for share in report["left_out"]}
    expect(report["challenged"] == own, f"{model} made {own} claims, and {report['challenged']} were challenged")
    expect(left_out == {"other_model": others.total()}, f"only {others} should be left out, and {left_out} is")
    print(
        f"audit {model}, honest: exit 0, {own} challenged, {report['counts'].get('diverged', 0)} diverged, "
        f"{others.total()} of the other model left out"
    )


def catch_cheating_recorder(home: Path, agent: str, forged: dict[str, Any], policy: Path) -> None:
    with serving(seed=2, forged=forged) as upstream:
        runs = record(home, upstream, {agent: SECOND_BATCH[agent]}, "--policy", str(policy))
    anchor(home, runs)
    altered = {commitment for run in runs for commitment, call in run.calls.items() if call.is_altered}
    report = audit(home, TREASURER_MODEL, policy, code=1)
    judged = {finding["id"]: finding["standing"] for finding in report["findings"] if finding["id"] in altered}
    expect(set(judged.values()) == {"diverged"}, f"each altered call that is challenged should diverge: {judged}")
    print(
        f"audit {TREASURER_MODEL}, {agent} with the {', '.join(forged)} altered: exit 1, "
        f"{len(judged)} of {len(altered)} altered calls challenged and diverged, e-value {report['e_value']:.0f}"
    )


def main() -> None:
    # The caller's own settings could send a trace, a call or a key beyond loopback.
    for name in list(os.environ):
        if name.startswith(("OPENAI_", "LANGCHAIN_", "LANGSMITH_", "REPROVE_")) or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ.update(OPENAI_API_KEY="stand-in-key", OPENAI_AGENTS_DISABLE_TRACING="1", LANGSMITH_TRACING="false")

    with tempfile.TemporaryDirectory() as name, serving(seed=1) as provider:
        # The challenger re-executes at the honest provider. The agents are given the proxy's URL.
        os.environ["OPENAI_BASE_URL"] = f"{provider.url}/v1"
        folder = Path(name)
        first, honest, policy = folder / "first", folder / "honest", folder / "policy.toml"

        runs = record(first, provider, FIRST_BATCH)
        streamed = sum(call.is_streamed for call in provider.calls)
        print(f"proxy, first batch: {len(runs)} runs, {len(provider.calls)} calls, {streamed} of them streamed")
        for model in MODELS:
            calibrate(first, provider, model, policy)

        runs = record(honest, provider, SECOND_BATCH, "--policy", str(policy))
        print(f"proxy --policy, second batch: {len(runs)} runs, {anchor(honest, runs)} calls anchored, 0 lost")
        faults = [fault for agent in AGENTS for fault in check_links(honest, agent, runs)]
        for model in MODELS:
            clear_honest_recorder(honest, runs, model, policy)
        for agent in AGENTS:
            for number, forged in enumerate(FORGERIES):
                catch_cheating_recorder(folder / f"cheating-{agent}-{number}", agent, forged, policy)
        expect(not faults, "some runs are not linked\n" + "\n".join(faults))


if __name__ == "__main__":
    main()
