"""What the check needs of each API: a way to write its replies, and its official client to read them."""

from abc import ABC, abstractmethod
from random import Random
from typing import ClassVar

import httpx2

from clients.answers import Answer, Features
from clients.spelling import Event, Object

MODEL = "stand-in"
KEY = "not-a-key"
# The clients have a transport that opens no connection, so nothing is sent to this address.
BASE_URL = "http://127.0.0.1"


class Dialect(ABC):
    api: str
    """The API's name in a policy."""
    request: ClassVar[Object]
    features: Features
    takes_any_framing = True
    """Whether the client reads all of the standard for server-sent events, such as comments."""

    def __init__(self) -> None:
        self.body, self.content_type = b"", ""
        self.http = httpx2.Client(transport=httpx2.MockTransport(self.respond), trust_env=False)

    def respond(self, _request: httpx2.Request) -> httpx2.Response:
        return httpx2.Response(200, content=self.body, headers={"content-type": self.content_type})

    def read(self, body: str, is_stream: bool) -> list[Answer] | None:
        """The answers that the official client takes from `body`, or `None` if the client raises an error."""
        self.body, self.content_type = body.encode(), "text/event-stream" if is_stream else "application/json"
        try:
            return self.read_stream() if is_stream else self.read_whole()
        except Exception:  # noqa: BLE001
            # The clients hardly validate a reply, so a malformed one can raise an error of any type.
            return None

    @abstractmethod
    def whole(self, random: Random, answers: list[Answer]) -> Object:
        """A reply that gives `answers` in one document."""

    @abstractmethod
    def stream(self, random: Random, answers: list[Answer]) -> list[Event]:
        """A stream that gives `answers`."""

    @abstractmethod
    def read_whole(self) -> list[Answer]:
        """Makes a call with the official client."""

    @abstractmethod
    def read_stream(self) -> list[Answer]:
        """Makes a streamed call with the official client."""
