"""Anthropic's messages."""

import json
from dataclasses import replace
from random import Random
from typing import ClassVar

from anthropic import Anthropic
from anthropic.types import Message

from clients.answers import Action, Answer, Features, canonical
from clients.dialect import BASE_URL, KEY, MODEL, Dialect
from clients.spelling import Event, Object, cut, optional, some_id, typed, write_json


class AnthropicMessages(Dialect):
    api = "anthropic-messages"
    request: ClassVar[Object] = {"model": MODEL, "max_tokens": 9, "messages": [{"role": "user", "content": "Hello"}]}
    features = Features(stops=("max_tokens", "refusal", "pause_turn", "model_context_window_exceeded"))

    def __init__(self) -> None:
        super().__init__()
        self.client = Anthropic(base_url=BASE_URL, api_key=KEY, http_client=self.http, max_retries=0)

    def whole(self, random: Random, answers: list[Answer]) -> Object:
        [answer] = answers
        citations = [
            {"type": "web_search_result_location", "url": url, "cited_text": "ok"}
            | optional(random, title=None, encrypted_index=some_id(random, "index"))
            for url in answer.citations
        ]
        blocks = [{"type": "text", "text": answer.text, **optional(random, citations=citations)}] if answer.text else []
        for action in answer.actions:
            call = {"id": some_id(random, "toolu"), "name": action.name, "input": json.loads(action.payload)}
            blocks.append({"type": "tool_use", **call, **random.choice([{}, {"caller": {"type": "direct"}}])})
        return {
            "id": some_id(random, "msg"),
            "type": "message",
            "role": "assistant",
            "model": MODEL,
            "content": blocks,
            "stop_reason": answer.stop or ("tool_use" if answer.actions else "end_turn"),
            "usage": {"input_tokens": 3, "output_tokens": 5},
            **optional(random, stop_sequence=None, container=None),
        }

    def stream(self, random: Random, answers: list[Answer]) -> list[Event]:
        message = self.whole(random, answers)
        events = [typed("message_start", message=message | {"content": [], "stop_reason": None})]
        for index, block in enumerate(message["content"]):
            start, deltas = streamed(random, block)
            events.append(typed("content_block_start", index=index, content_block=start))
            events += [typed("content_block_delta", index=index, delta=delta) for delta in deltas]
            events.append(typed("content_block_stop", index=index))
        end = {"stop_reason": message["stop_reason"], **optional(random, stop_sequence=None)}
        events += [typed("message_delta", delta=end, usage={"output_tokens": 5}), typed("message_stop")]
        for _ in range(random.randint(0, 2)):
            events.insert(random.randrange(len(events)), typed("ping"))
        return events

    def read_whole(self) -> list[Answer]:
        return [answer_of(self.client.messages.create(model=MODEL, max_tokens=9, messages=[]))]

    def read_stream(self) -> list[Answer]:
        with self.client.messages.stream(model=MODEL, max_tokens=9, messages=[]) as stream:
            printed = "".join(stream.text_stream)
            answer = answer_of(stream.get_final_message())
        return [replace(answer, printed="" if printed == answer.text else printed)]


def streamed(random: Random, block: Object) -> tuple[Object, list[Object]]:
    """What `block` starts as, and its deltas."""
    if block["type"] == "text":
        deltas = [{"type": "citations_delta", "citation": citation} for citation in block.get("citations") or []]
        deltas += [{"type": "text_delta", "text": piece} for piece in cut(random, block["text"])]
        return {"type": "text", "text": "", **optional(random, citations=[])}, deltas
    pieces = cut(random, write_json(random, block["input"])) if block["input"] else random.choice([[], [""], ["{}"]])
    return block | {"input": {}}, [{"type": "input_json_delta", "partial_json": piece} for piece in pieces]


def answer_of(message: Message) -> Answer:
    texts = [block for block in message.content if block.type == "text"]
    calls = [block for block in message.content if block.type == "tool_use"]
    citations = [citation for block in texts for citation in block.citations or []]
    return Answer(
        text="".join(block.text for block in texts),
        actions=tuple(Action("function_call", call.name, canonical(call.input or {})) for call in calls),
        stop="" if message.stop_reason in ("end_turn", "tool_use") else message.stop_reason or "",
        citations=tuple(citation.url for citation in citations if citation.type == "web_search_result_location"),
    )
