"""The request fields and tool types that the installed official clients have."""

import ast
import inspect
from dataclasses import dataclass
from typing import Literal, get_args, get_origin

from anthropic.types import message_create_params
from anthropic.types.beta import message_create_params as beta_message_create_params
from google.genai import models
from google.genai.types import Tool
from openai.types import completion_create_params, embedding_create_params
from openai.types.beta import response_create_params as beta_response_create_params
from openai.types.chat import completion_create_params as chat_create_params
from openai.types.responses import response_create_params
from reprove_command import expect
from typing_extensions import get_type_hints, is_typeddict

from clients.anthropic_messages import AnthropicMessages
from clients.dialect import MODEL
from clients.gemini import Gemini
from clients.openai_chat import OpenAiChat
from clients.openai_responses import OpenAiResponses
from clients.spelling import Object

# The clients' types have these among the fields, but the clients send them as headers.
HEADERS = {"betas", "user_profile_id", "workspace_id"}
# Gemini's client puts `_url` in the path, and sends the other two only to `:predict`, which is not recorded.
NOT_IN_A_GEMINI_BODY = {"_url", "instances", "parameters"}


@dataclass(frozen=True)
class Endpoint:
    name: str
    vendor: str
    path: str
    request: Object
    """A small request that draws no warning."""
    fields: set[str]
    tools: set[str]


def literals(hint: object) -> set[str]:
    return set(get_args(hint)) if get_origin(hint) is Literal else set().union(*map(literals, get_args(hint)))


def tool_types(hint: object) -> set[str]:
    if not is_typeddict(hint):
        return set().union(*map(tool_types, get_args(hint)))
    kinds = literals(get_type_hints(hint).get("type"))
    expect(bool(kinds), f"the tool {hint} has no literal type")
    return kinds


def from_type(name: str, vendor: str, path: str, request: Object, parameters: type) -> Endpoint:
    hints = get_type_hints(parameters)
    tools = tool_types(hints.get("tools"))
    expect(bool(tools) == ("tools" in hints), f"found no tool types for {name}")
    return Endpoint(name, vendor, path, request, set(hints) - HEADERS, tools)


def gemini_fields(parameters: str, config: str) -> set[str]:
    """The top-level fields of a request to the Gemini API or to Vertex AI.

    The client has no type for the request on the wire. Its converters build it with `setv(object, [key, …], value)`.
    """
    fields = set()
    for converter, body in ((parameters, "to_object"), (config, "parent_object")):
        for backend in ("mldev", "vertex"):
            tree = ast.parse(inspect.getsource(getattr(models, f"_{converter}_to_{backend}")))
            calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call) and ast.unparse(node.func) == "setv"]
            keys = {ast.literal_eval(call.args[1])[0] for call in calls if ast.unparse(call.args[0]) == body}
            expect(bool(keys), f"found no fields in Gemini's converter of {converter} for {backend}")
            fields |= {key.removesuffix("[]") for key in keys}
    return fields - NOT_IN_A_GEMINI_BODY


def endpoints() -> list[Endpoint]:
    chat = ("openai", "/v1/chat/completions", OpenAiChat.request)
    completions = ("openai", "/v1/completions", {"model": MODEL, "prompt": "Hello"})
    responses = ("openai", "/v1/responses", OpenAiResponses.request)
    embeddings = ("openai", "/v1/embeddings", {"model": MODEL, "input": "Hello"})
    messages = ("anthropic", "/v1/messages", AnthropicMessages.request)
    generate = ("gemini", f"/v1beta/models/{MODEL}:generateContent", Gemini.request)
    embed = ("gemini", f"/v1beta/models/{MODEL}:embedContent", {"content": {"parts": [{"text": "Hello"}]}})
    gemini_tools = {field.alias or name for name, field in Tool.model_fields.items()}
    return [
        from_type("chat completions", *chat, chat_create_params.CompletionCreateParamsStreaming),
        from_type("completions", *completions, completion_create_params.CompletionCreateParamsStreaming),
        from_type("responses", *responses, response_create_params.ResponseCreateParamsStreaming),
        from_type("beta responses", *responses, beta_response_create_params.ResponseCreateParamsStreaming),
        from_type("embeddings", *embeddings, embedding_create_params.EmbeddingCreateParams),
        from_type("messages", *messages, message_create_params.MessageCreateParamsStreaming),
        from_type("beta messages", *messages, beta_message_create_params.MessageCreateParamsStreaming),
        Endpoint(
            "generateContent",
            *generate,
            gemini_fields("GenerateContentParameters", "GenerateContentConfig"),
            gemini_tools,
        ),
        Endpoint("embedContent", *embed, gemini_fields("EmbedContentParametersPrivate", "EmbedContentConfig"), set()),
    ]
