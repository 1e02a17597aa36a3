"""OpenAI's responses."""

import json
from dataclasses import replace
from random import Random
from typing import ClassVar

from openai import OpenAI
from openai.types.responses import Response

from clients.answers import Action, Answer, Features, call_of, canonical
from clients.dialect import BASE_URL, KEY, MODEL, Dialect
from clients.spelling import Event, Object, cut, optional, some_id, typed, write_json

# The key under which each kind of action has what it is to do.
PAYLOADS = {
    "function_call": "arguments",
    "custom_tool_call": "input",
    "shell_call": "action",
    "apply_patch_call": "operation",
    "computer_call": "action",
}


class OpenAiResponses(Dialect):
    api = "openai-responses"
    request: ClassVar[Object] = {"model": MODEL, "input": "Hello"}
    features = Features(("max_output_tokens", "content_filter"), ("function_call", *PAYLOADS), has_refusals=True)

    def __init__(self) -> None:
        super().__init__()
        self.client = OpenAI(base_url=BASE_URL, api_key=KEY, http_client=self.http, max_retries=0)

    def whole(self, random: Random, answers: list[Answer]) -> Object:
        [answer] = answers
        output = [message(random, answer)] if answer.text or answer.refusal else []
        output += [item(random, action) for action in answer.actions]
        return {
            "id": some_id(random, "resp"),
            "object": "response",
            "model": MODEL,
            "status": "incomplete" if answer.stop else "completed",
            "output": output,
            **optional(random, incomplete_details={"reason": answer.stop} if answer.stop else None, error=None),
            **optional(random, usage=random.choice([None, {"input_tokens": 3, "output_tokens": 5}])),
        }

    def stream(self, random: Random, answers: list[Answer]) -> list[Event]:
        response = self.whole(random, answers)
        begun: Object = response | {"status": "in_progress", "output": [], "incomplete_details": None}
        events = [typed("response.created", response=begun)]
        events += random.choice([[], [typed("response.in_progress", response=begun)], [typed("keepalive")]])
        for index, finished in enumerate(response["output"]):
            events += item_events(random, index, finished)
        events.append(typed(f"response.{response['status']}", response=response))
        is_named = random.random() < 0.7
        return [
            Event(event.data | {"sequence_number": number}, event.name if is_named else "")
            for number, event in enumerate(events)
        ]

    def read_whole(self) -> list[Answer]:
        return [answer_of(self.client.responses.create(model=MODEL, input=""))]

    def read_stream(self) -> list[Answer]:
        printed, incomplete = "", None
        with self.client.responses.stream(model=MODEL, input="") as stream:
            for event in stream:
                if event.type == "response.output_text.delta":
                    printed += event.delta
                elif event.type == "response.incomplete":
                    # The client's final response is only ever a completed one.
                    incomplete = event.response
            answer = answer_of(incomplete or stream.get_final_response())
        return [replace(answer, printed="" if printed == answer.text else printed)]


def message(random: Random, answer: Answer) -> Object:
    cited = {"type": "url_citation", "title": "Source", "start_index": 0, "end_index": 1}
    annotations = [cited | {"url": url} for url in answer.citations]
    part: Object = {
        "type": "output_text",
        "text": answer.text,
        **optional(random, annotations=annotations, logprobs=[]),
    }
    if answer.refusal:
        part = {"type": "refusal", "refusal": answer.refusal}
    head = {"type": "message", "id": some_id(random, "msg"), "role": "assistant", "status": "completed"}
    return head | {"content": [part]} | optional(random, phase=None)


def item(random: Random, action: Action) -> Object:
    payload = json.loads(action.payload)
    if action.kind == "function_call":
        payload = write_json(random, payload)
    elif action.kind == "shell_call":
        payload |= optional(random, timeout_ms=None)
    head = {"type": action.kind, "id": some_id(random, "item"), "call_id": some_id(random, "call")}
    return head | {"status": "completed", PAYLOADS[action.kind]: payload} | optional(random, name=action.name or None)


def item_events(random: Random, index: int, finished: Object) -> list[Event]:
    """The events that announce an item, stream its contents and finish it."""
    kind, place = finished["type"], {"output_index": index, "item_id": finished["id"]}
    begun = finished | {"status": "in_progress"}
    events: list[Event] = []

    def tell(subject: str, key: str, value: str, where: Object) -> None:
        events.extend(typed(f"response.{subject}.delta", delta=piece, **where) for piece in cut(random, value))
        events.append(typed(f"response.{subject}.done", **{key: value}, **where))

    if kind == "message":
        [part], begun["content"], place["content_index"] = finished["content"], [], 0
        key = "refusal" if part["type"] == "refusal" else "text"
        events.append(typed("response.content_part.added", part={"type": part["type"], key: ""}, **place))
        tell(part["type"], key, part[key], place)
        for position, annotation in enumerate(part.get("annotations") or []):
            added = {"annotation": annotation, "annotation_index": position}
            events.insert(-1, typed("response.output_text.annotation.added", **added, **place))
        events.append(typed("response.content_part.done", part=part, **place))
    elif kind in ("function_call", "custom_tool_call"):
        key = PAYLOADS[kind]
        begun[key] = ""
        tell(f"{kind}_{key}", key, finished[key], place)
    elif kind == "shell_call":
        begun["action"] = finished["action"] | {"commands": []}
        for position, command in enumerate(finished["action"]["commands"]):
            where = {"output_index": index, "command_index": position}
            events.append(typed("response.shell_call_command.added", command="", **where))
            tell("shell_call_command", "command", command, where)
    return [
        typed("response.output_item.added", output_index=index, item=begun),
        *events,
        typed("response.output_item.done", output_index=index, item=finished),
    ]


def answer_of(response: Response) -> Answer:
    refusal, actions = "", []
    citations: list[str] = []
    for output in response.output:
        if output.type == "message":
            for part in output.content:
                if part.type == "refusal":
                    refusal += part.refusal
                elif part.type == "output_text":
                    citations += [cited.url for cited in part.annotations or [] if cited.type == "url_citation"]
        elif output.type == "function_call":
            actions.append(call_of(output.name, output.arguments))
        elif output.type in PAYLOADS:
            fields = output.model_dump(exclude_none=True, warnings=False)
            actions.append(Action(output.type, fields.get("name", ""), canonical(fields[PAYLOADS[output.type]])))
    stop: str = "" if response.status == "completed" else response.status or ""
    if response.incomplete_details:
        stop = response.incomplete_details.reason or stop
    return Answer(response.output_text, refusal, tuple(actions), stop, tuple(citations))
