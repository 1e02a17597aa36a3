"""The stand-in's side of /v1/chat/completions."""

import json
from collections.abc import Iterator

from .models import Conversation, Json, ToolCall, pieces


def read(request: Json) -> Conversation:
    messages = request["messages"]
    return Conversation(
        model=request["model"],
        task=next(message["content"] for message in messages if message["role"] == "user"),
        tools=[tool["function"]["name"] for tool in request["tools"]],
        tool_results=[message["content"] for message in messages if message["role"] == "tool"],
    )


def whole(request: Json, reply: ToolCall | str, fresh_id: str) -> Json:
    message: Json = {"role": "assistant", "content": None, "refusal": None, "annotations": []}
    if isinstance(reply, ToolCall):
        function = {"name": reply.name, "arguments": json.dumps(reply.arguments, separators=(",", ":"))}
        message["tool_calls"] = [{"id": f"call_{fresh_id}", "type": "function", "function": function}]
    else:
        message["content"] = reply
    reason = "tool_calls" if isinstance(reply, ToolCall) else "stop"
    return {
        "id": f"chatcmpl-{fresh_id}",
        "object": "chat.completion",
        "created": 1_750_000_000,
        "model": request["model"],
        "choices": [{"index": 0, "message": message, "logprobs": None, "finish_reason": reason}],
        "usage": {"prompt_tokens": 80, "completion_tokens": 20, "total_tokens": 100},
    }


def deltas(message: Json) -> Iterator[Json]:
    yield {"role": "assistant", "content": None if message["content"] is None else "", "refusal": None}
    for piece in pieces(message["content"] or ""):
        yield {"content": piece}
    for index, call in enumerate(message.get("tool_calls", [])):
        yield {"tool_calls": [call | {"index": index, "function": call["function"] | {"arguments": ""}}]}
        for piece in pieces(call["function"]["arguments"]):
            yield {"tool_calls": [{"index": index, "function": {"arguments": piece}}]}


def stream(completion: Json) -> Iterator[str]:
    """Tells a whole completion as server-sent events."""

    def event(delta: Json, reason: str | None) -> str:
        choices = [{"index": 0, "delta": delta, "logprobs": None, "finish_reason": reason}]
        chunk = completion | {"object": "chat.completion.chunk", "choices": choices, "usage": None}
        return f"data: {json.dumps(chunk)}\n\n"

    [choice] = completion["choices"]
    for delta in deltas(choice["message"]):
        yield event(delta, None)
    yield event({}, choice["finish_reason"])
    yield "data: [DONE]\n\n"
