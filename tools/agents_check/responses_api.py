"""The stand-in's side of /v1/responses."""

import json
from collections.abc import Iterator

from .models import Conversation, Json, ToolCall, pieces


def read(request: Json) -> Conversation:
    items = request["input"]
    return Conversation(
        model=request["model"],
        task=next(item["content"] for item in items if item.get("role") == "user"),
        tools=[tool["name"] for tool in request["tools"]],
        tool_results=[item["output"] for item in items if item.get("type") == "function_call_output"],
    )


def whole(request: Json, reply: ToolCall | str, fresh_id: str) -> Json:
    item: Json
    if isinstance(reply, ToolCall):
        item = {"type": "function_call", "id": f"fc_{fresh_id}", "call_id": f"call_{fresh_id}", "name": reply.name}
        item["arguments"] = json.dumps(reply.arguments, separators=(",", ":"))
    else:
        item = {"type": "message", "id": f"msg_{fresh_id}", "role": "assistant"}
        item["content"] = [{"type": "output_text", "text": reply, "annotations": [], "logprobs": []}]
    return {
        "id": f"resp_{fresh_id}",
        "object": "response",
        "created_at": 1_750_000_000,
        "status": "completed",
        "model": request["model"],
        "instructions": request.get("instructions"),
        "tools": request["tools"],
        "tool_choice": "auto",
        "parallel_tool_calls": True,
        "output": [item | {"status": "completed"}],
        "usage": {
            "input_tokens": 80,
            "input_tokens_details": {"cached_tokens": 0},
            "output_tokens": 20,
            "output_tokens_details": {"reasoning_tokens": 0},
            "total_tokens": 100,
        },
    }


def item_events(index: int, item: Json) -> Iterator[tuple[str, Json]]:
    place = {"output_index": index, "item_id": item["id"]}
    started = item | {"status": "in_progress"}
    if item["type"] == "function_call":
        yield "output_item.added", {"output_index": index, "item": started | {"arguments": ""}}
        for piece in pieces(item["arguments"]):
            yield "function_call_arguments.delta", place | {"delta": piece}
        yield "function_call_arguments.done", place | {"name": item["name"], "arguments": item["arguments"]}
    else:
        [part] = item["content"]
        place["content_index"] = 0
        yield "output_item.added", {"output_index": index, "item": started | {"content": []}}
        yield "content_part.added", place | {"part": part | {"text": ""}}
        for piece in pieces(part["text"]):
            yield "output_text.delta", place | {"delta": piece, "logprobs": []}
        yield "output_text.done", place | {"text": part["text"], "logprobs": []}
        yield "content_part.done", place | {"part": part}
    yield "output_item.done", {"output_index": index, "item": item}


def stream(response: Json) -> Iterator[str]:
    """Tells a whole response as server-sent events."""
    started: Json = {"response": response | {"status": "in_progress", "output": [], "usage": None}}
    events = [("created", started), ("in_progress", started)]
    for index, item in enumerate(response["output"]):
        events.extend(item_events(index, item))
    events.append(("completed", {"response": response}))
    for number, (name, fields) in enumerate(events):
        event = {"type": f"response.{name}", "sequence_number": number, **fields}
        yield f"event: response.{name}\ndata: {json.dumps(event)}\n\n"
