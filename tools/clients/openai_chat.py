"""OpenAI's chat completions."""

import json
from random import Random
from typing import ClassVar

from openai import OpenAI
from openai.types.chat import ChatCompletionMessage

from clients.answers import Action, Answer, Features, call_of
from clients.dialect import BASE_URL, KEY, MODEL, Dialect
from clients.spelling import DONE, Event, Object, cut, interleave, optional, some_id, write_json

USAGE = {"prompt_tokens": 3, "completion_tokens": 5, "total_tokens": 8}


class OpenAiChat(Dialect):
    api = "openai-chat"
    request: ClassVar[Object] = {"model": MODEL, "messages": [{"role": "user", "content": "Hello"}]}
    features = Features(stops=("length", "content_filter"), has_refusals=True, most_choices=2)

    def __init__(self) -> None:
        super().__init__()
        self.client = OpenAI(base_url=BASE_URL, api_key=KEY, http_client=self.http, max_retries=0)

    def whole(self, random: Random, answers: list[Answer]) -> Object:
        choices = []
        for index, answer in enumerate(answers):
            calls = [call(random, action, arguments(random, action)) for action in answer.actions]
            message = optional(
                random, content=answer.text, refusal=answer.refusal, tool_calls=calls, annotations=annotations(answer)
            )
            choice = {"index": index, "message": {"role": "assistant", **message}, "finish_reason": reason(answer)}
            choices.append(choice | optional(random, logprobs=None))
        return envelope(random, "chat.completion") | {"choices": choices, "usage": USAGE}

    def stream(self, random: Random, answers: list[Answer]) -> list[Event]:
        queues = [pieces(random, index, answer) for index, answer in enumerate(answers)]
        # Choices begin in the order of their indices, and then take turns.
        choices = [queue[0] for queue in queues] + interleave(random, [queue[1:] for queue in queues])
        head = envelope(random, "chat.completion.chunk")
        chunks = [head | {"choices": [choice]} | optional(random, usage=None) for choice in choices]
        chunks += random.choice([[], [head | {"choices": [], "usage": USAGE}]])
        return [*map(Event, chunks), *random.choice([[], [Event(DONE)], [Event(DONE)]])]

    def read_whole(self) -> list[Answer]:
        completion = self.client.chat.completions.create(model=MODEL, messages=[])
        return [answer_of(choice.message, choice.finish_reason) for choice in completion.choices]

    def read_stream(self) -> list[Answer]:
        with self.client.chat.completions.stream(model=MODEL, messages=[]) as stream:
            # `get_final_completion` would raise an error for an answer that was cut at its length.
            completion = stream.until_done().current_completion_snapshot
        return [answer_of(choice.message, choice.finish_reason) for choice in completion.choices]


def envelope(random: Random, kind: str) -> Object:
    head = {"id": some_id(random, "chat"), "object": kind, "created": random.randrange(99), "model": MODEL}
    return head | optional(random, system_fingerprint=random.choice([None, some_id(random, "fp")]))


def reason(answer: Answer) -> str:
    return answer.stop or ("tool_calls" if answer.actions else "stop")


def arguments(random: Random, action: Action) -> str:
    return write_json(random, json.loads(action.payload))


def call(random: Random, action: Action, written: str) -> Object:
    return {"id": some_id(random, "call"), "type": "function", "function": {"name": action.name, "arguments": written}}


def annotations(answer: Answer) -> list[Object]:
    cited = {"title": "Source", "start_index": 0, "end_index": 1}
    return [{"type": "url_citation", "url_citation": cited | {"url": url}} for url in answer.citations]


def pieces(random: Random, index: int, answer: Answer) -> list[Object]:
    """One choice of a stream, as the chunks have it."""
    deltas: list[Object] = [{"role": "assistant", **optional(random, content="", refusal=None)}]
    deltas += [{"content": piece} for piece in cut(random, answer.text)]
    deltas += [{"refusal": piece} for piece in cut(random, answer.refusal)]
    deltas += [{"annotations": annotations(answer)}] if answer.citations else []
    starts, rests = [], []
    for position, action in enumerate(answer.actions):
        first, *rest = random.choice([[], [""]]) + cut(random, arguments(random, action))
        starts.append({"index": position, **call(random, action, first)})
        rests.append([{"index": position, "function": {"arguments": piece}} for piece in rest])
    in_turn = [piece for start, rest in zip(starts, rests, strict=True) for piece in (start, *rest)]
    for piece in random.choice([in_turn, starts + interleave(random, rests)]):
        deltas.append({"tool_calls": [piece], **optional(random, content=None)})
    deltas += random.choice([[], [{}]])
    choices = [{"index": index, "delta": delta, **optional(random, finish_reason=None)} for delta in deltas]
    choices[-1]["finish_reason"] = reason(answer)
    return choices


def answer_of(message: ChatCompletionMessage, finish_reason: str | None) -> Answer:
    calls = [call.function for call in message.tool_calls or [] if call.type != "custom"]
    return Answer(
        text=message.content or "",
        refusal=message.refusal or "",
        actions=tuple(call_of(call.name, call.arguments) for call in calls),
        stop="" if finish_reason in ("stop", "tool_calls") else finish_reason or "",
        citations=tuple(annotation.url_citation.url for annotation in message.annotations or []),
    )
