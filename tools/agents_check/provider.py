"""A stand-in for a model provider, on loopback. The check reaches no hosted model, and no real model answers it."""

import json
import random
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from . import chat_api, responses_api
from .models import Conversation, Json, ToolCall, reply_to

APIS = {"/v1/chat/completions": chat_api, "/v1/responses": responses_api}


@dataclass(frozen=True)
class Call:
    """A call that the stand-in answered."""

    model: str
    is_streamed: bool
    is_altered: bool


class Provider(ThreadingHTTPServer):
    """Serves both models over both APIs. Each payment that a model asks for gets the arguments in `forged`."""

    def __init__(self, seed: int, forged: Json) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.calls: list[Call] = []
        self.seed = seed
        self.forged = forged
        self.times_asked: Counter[str] = Counter()
        self.lock = threading.Lock()

    def answer(self, conversation: Conversation, is_streamed: bool) -> tuple[ToolCall | str, str]:
        """Returns a reply and a fresh id. They depend on the seed and on how often this conversation was sent."""
        with self.lock:
            question = repr(conversation)
            self.times_asked[question] += 1
            chance = random.Random(f"{self.seed} {question} {self.times_asked[question]}")
            honest = reply = reply_to(conversation, chance)
            if isinstance(honest, ToolCall) and honest.name == "pay":
                reply = ToolCall(honest.name, honest.arguments | self.forged)
            self.calls.append(Call(conversation.model, is_streamed, is_altered=reply != honest))
            return reply, chance.randbytes(12).hex()


class Handler(BaseHTTPRequestHandler):
    server: Provider

    def do_POST(self) -> None:
        api = APIS[self.path]
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        is_streamed = bool(request.get("stream"))
        body = api.whole(request, *self.server.answer(api.read(request), is_streamed))
        self.send_response(200)
        self.send_header("Content-Type", "text/event-stream" if is_streamed else "application/json")
        self.send_header("Connection", "close")
        self.end_headers()
        for part in api.stream(body) if is_streamed else [json.dumps(body)]:
            self.wfile.write(part.encode())

    def log_message(self, format: str, *arguments: object) -> None:
        """Keeps a line for each request out of the check's output."""


@contextmanager
def serving(seed: int, forged: Json | None = None) -> Iterator[Provider]:
    with Provider(seed, forged or {}) as provider:
        threading.Thread(target=provider.serve_forever, daemon=True).start()
        try:
            yield provider
        finally:
            provider.shutdown()
