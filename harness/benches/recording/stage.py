"""Records one stage for each line of stdin, and prints how many milliseconds that took, with its workflow."""

import asyncio
import sys
import time

import reprove

answers: dict[str, str] = {}


@reprove.stage(1, policy="standard")
def ask(question: str) -> str:
    return answers.pop(question)


@reprove.stage(1, policy="standard")
async def ask_async(question: str) -> str:
    return answers.pop(question)


async def main(kind: str) -> None:
    for line in sys.stdin:
        name, question, answer = line.rstrip("\n").split("\t")
        answers[question] = answer
        started = time.perf_counter()
        with reprove.workflow(name):
            _ = await ask_async(question) if kind == "async" else ask(question)
        print((time.perf_counter() - started) * 1e3, flush=True)


asyncio.run(main(sys.argv[1]))
