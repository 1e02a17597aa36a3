"""The official `openai` client through `reprove proxy` to the server in OPENAI_BASE_URL, and a challenge of each call."""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import IO

from openai import OpenAI
from openai.types.chat import ChatCompletionMessageParam
from reprove_command import PROGRAM, expect, reprove

MODEL = "smollm2"
MESSAGES: list[ChatCompletionMessageParam] = [{"role": "user", "content": "What is the capital of France?"}]


def next_line(pipe: IO[str] | None) -> str:
    return pipe.readline().strip() if pipe else ""


def ask(client: OpenAI, streaming: bool) -> str:
    if streaming:
        chunks = list(client.chat.completions.create(model=MODEL, messages=MESSAGES, max_tokens=24, stream=True))
        expect(len(chunks) > 2, "the reply was not streamed")
        return "".join(chunk.choices[0].delta.content or "" for chunk in chunks)
    return (
        client.chat.completions.create(model=MODEL, messages=MESSAGES, max_tokens=24).choices[0].message.content or ""
    )


def text_of(claim: str) -> str:
    """A reply that was cut off at its limit is claimed as JSON, which also says why it stopped."""
    return str(json.loads(claim)[0]["text"]) if claim.startswith('[{"stop"') else claim


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        reprove(home, "init")
        command = [str(PROGRAM), "--home", folder, "proxy", "--policy", "paper-fixed", "--listen", "127.0.0.1:0"]
        command += ["--upstream", os.environ["OPENAI_BASE_URL"]]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as proxy:
            try:
                client = OpenAI(base_url=next_line(proxy.stderr).removeprefix("listening on ") + "/v1", max_retries=0)
                expect(bool(client.models.list().data), "the list of models did not pass through")
                calls = [(streaming, ask(client, streaming), next_line(proxy.stdout)) for streaming in (False, True)]
            finally:
                proxy.terminate()

        expect(reprove(home, "sync")["anchored"] == len(calls), "the calls, and only they, should be anchored")
        for streaming, answer, commitment in calls:
            # The model samples, so either verdict can be right.
            judged = reprove(
                home, "challenge", commitment, "--llm", f"openai:{MODEL}", "--concurrency", "1", codes=(0, 1)
            )
            claimed = text_of(judged["claim"])
            expect(claimed == answer, f"the client read {answer!r}, and the claim is {claimed!r}")
            expect(len(judged["samples"]) == 5 and judged["origin"] == "live", "it was not re-executed five times")
            print(
                f"stream={streaming}: {answer!r} is {judged['verdict']}, {judged['score']} against {judged['threshold']}"
            )


if __name__ == "__main__":
    main()
