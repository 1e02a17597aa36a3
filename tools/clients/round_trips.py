"""Gemini's official client and OpenAI's embeddings through `reprove proxy`, and two challenges of each call."""

import os

from google.genai import Client
from google.genai.types import FunctionDeclaration, HttpOptions, Tool
from openai import OpenAI
from reprove_command import expect, reprove

from clients.dialect import KEY, MODEL
from clients.gemini import CONFIG
from clients.stand_in import CHANGED, HONEST, Proxy, proxy_to_a_stand_in

QUESTION = "Which is the largest city of Switzerland?"


def call_gemini(proxy: Proxy) -> list[str]:
    """Makes each call, and returns their names."""
    with Client(vertexai=False, api_key=KEY, http_options=HttpOptions(base_url=proxy.url)) as client:
        text = client.models.generate_content(model=MODEL, contents=QUESTION, config=CONFIG).text
        expect(text == HONEST.city, f"generate_content gave {text!r}")

        chunks = client.models.generate_content_stream(model=MODEL, contents=QUESTION, config=CONFIG)
        pieces = [chunk.text or "" for chunk in chunks]
        expect(len(pieces) > 1 and "".join(pieces) == HONEST.city, f"generate_content_stream gave {pieces}")

        tool = Tool(function_declarations=[FunctionDeclaration(name="get_weather")])
        config = CONFIG.model_copy(update={"tools": [tool]})
        reply = client.models.generate_content(model=MODEL, contents=QUESTION, config=config)
        calls = [(call.name, call.args) for call in reply.function_calls or []]
        expect(calls == [("get_weather", {"city": HONEST.city})], f"the function call gave {calls}")

        embeddings = client.models.embed_content(model=MODEL, contents=QUESTION).embeddings or []
        expect([item.values for item in embeddings] == [list(HONEST.vector)], f"embed_content gave {embeddings}")
    return ["generate_content", "generate_content_stream", "a function call", "embed_content"]


def call_openai(proxy: Proxy) -> list[str]:
    """Makes the call, and returns its name."""
    with OpenAI(base_url=f"{proxy.url}/v1", api_key=KEY, max_retries=0) as client:
        vector = client.embeddings.create(model=MODEL, input=QUESTION).data[0].embedding
    expect(proxy.upstream.requests[-1].get("encoding_format") == "base64", "OpenAI's client did not ask for base64")
    expect(vector == list(HONEST.vector), f"embeddings.create gave {vector}")
    return ["embeddings.create"]


def check() -> list[str]:
    """Prints the verdicts, and returns the faults."""
    faults = []
    with proxy_to_a_stand_in() as proxy:
        calls = [("gemini", name) for name in call_gemini(proxy)] + [("openai", name) for name in call_openai(proxy)]
        commitments, upstream = proxy.stop(), proxy.upstream
        expect(len(commitments) == len(calls), f"{len(commitments)} of {len(calls)} calls were recorded")
        expect(reprove(proxy.home, "sync")["anchored"] == len(calls), "the calls, and only they, should be anchored")

        # A challenger prefers GOOGLE_API_KEY, so a user's own key is replaced there too.
        os.environ.update(GEMINI_API_KEY=KEY, GOOGLE_API_KEY="", GOOGLE_GEMINI_BASE_URL=upstream.url)
        os.environ.update(OPENAI_API_KEY=KEY, OPENAI_BASE_URL=f"{upstream.url}/v1")
        for (provider, name), commitment in zip(calls, commitments, strict=True):
            verdicts = []
            for model in (HONEST, CHANGED):
                upstream.model = model
                judged = reprove(proxy.home, "challenge", commitment, "--llm", f"{provider}:{MODEL}", codes=(0, 1))
                verdicts.append(judged["verdict"])
            outcome = f"{provider}, {name}: {verdicts[0]} by the honest model, {verdicts[1]} by a changed one"
            print(outcome)
            if verdicts != ["reproduced", "diverged"]:
                faults.append(outcome)
    return faults
