"""Gemini's `generateContent`."""

import json
from collections.abc import Iterable
from random import Random
from typing import ClassVar

import httpx
from google.genai import Client
from google.genai.types import (
    AutomaticFunctionCallingConfig,
    GenerateContentConfig,
    GenerateContentResponse,
    HttpOptions,
)

from clients.answers import Action, Answer, Features, canonical
from clients.dialect import BASE_URL, KEY, MODEL, Dialect
from clients.spelling import Event, Object, cut, optional, some_id

CONFIG = GenerateContentConfig(automatic_function_calling=AutomaticFunctionCallingConfig(disable=True))


class Gemini(Dialect):
    api = "gemini"
    request: ClassVar[Object] = {"contents": [{"role": "user", "parts": [{"text": "Hello"}]}]}
    features = Features(stops=("MAX_TOKENS", "SAFETY", "RECITATION"))
    takes_any_framing = False

    def __init__(self) -> None:
        super().__init__()
        # This client is built on httpx, where the other two are built on httpx2.
        transport = httpx.MockTransport(lambda _: httpx.Response(200, content=self.body))
        options = HttpOptions(base_url=BASE_URL, httpx_client=httpx.Client(transport=transport, trust_env=False))
        self.client = Client(vertexai=False, api_key=KEY, http_options=options)

    def whole(self, random: Random, answers: list[Answer]) -> Object:
        [answer] = answers
        return chunk(random, ([{"text": answer.text}] if answer.text else []) + calls(random, answer), ending(answer))

    def stream(self, random: Random, answers: list[Answer]) -> list[Event]:
        [answer] = answers
        groups: list[list[Object]] = [[]]
        for part in [{"text": piece} for piece in cut(random, answer.text)] + calls(random, answer):
            groups[-1].append(part)
            groups += [[]] if random.random() < 0.7 else []
        chunks = [chunk(random, parts, {}) for parts in groups[:-1]] + [chunk(random, groups[-1], ending(answer))]
        chunks += random.choice([[], [{"usageMetadata": {"candidatesTokenCount": 5}}]])
        return [Event(data) for data in chunks]

    def read_whole(self) -> list[Answer]:
        return [answer_of([self.client.models.generate_content(model=MODEL, contents="Hello", config=CONFIG)])]

    def read_stream(self) -> list[Answer]:
        return [answer_of(self.client.models.generate_content_stream(model=MODEL, contents="Hello", config=CONFIG))]


def calls(random: Random, answer: Answer) -> list[Object]:
    parts = []
    for action in answer.actions:
        rest = optional(random, args=json.loads(action.payload), id=random.choice([None, some_id(random, "call")]))
        signature = optional(random, thoughtSignature=random.choice([None, random.randbytes(4).hex()]))
        parts.append({"functionCall": {"name": action.name, **rest}, **signature})
    return parts


def ending(answer: Answer) -> Object:
    sources = [{"uri": url, "endIndex": 1} for url in answer.citations]
    cited = {"citationMetadata": {"citationSources": sources}} if sources else {}
    return {"finishReason": answer.stop or "STOP", **cited}


def chunk(random: Random, parts: list[Object], end: Object) -> Object:
    candidate = {"content": {"role": "model", **optional(random, parts=parts)}, **optional(random, index=0), **end}
    usage = optional(random, usageMetadata=random.choice([None, {"promptTokenCount": 3}]))
    return {"candidates": [candidate], "modelVersion": MODEL, **usage}


def answer_of(chunks: Iterable[GenerateContentResponse]) -> Answer:
    """The client has no accumulator, so this joins what its `text` and `function_calls` give for each chunk."""
    text, stop = "", ""
    actions: list[Action] = []
    citations: list[str] = []
    for reply in chunks:
        text += reply.text or ""
        for call in reply.function_calls or []:
            actions.append(Action("function_call", call.name or "", canonical(call.args or {})))
        for candidate in (reply.candidates or [])[:1]:
            stop = candidate.finish_reason.value if candidate.finish_reason else stop
            if candidate.citation_metadata:
                citations += [citation.uri or "" for citation in candidate.citation_metadata.citations or []]
    return Answer(text, "", tuple(actions), "" if stop == "STOP" else stop, tuple(citations))
