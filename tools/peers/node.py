"""What the chain check needs of a node."""

import json
import urllib.request
from abc import ABC, abstractmethod
from typing import Any

from reprove_command import expect

COIN = 10**18
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Node(ABC):
    #: Whether `reprove deploy` can put the CREATE2 proxy's code in place with no transaction.
    sets_code: bool

    def __init__(self, url: str) -> None:
        self.url = url

    @abstractmethod
    def fund(self, address: str, amount: int) -> None:
        """Returns once the account has `amount`, in the coin's smallest unit."""

    @abstractmethod
    def time(self) -> int:
        """The chain's clock, by a block that has just been made."""

    def reply(self, method: str, *parameters: object) -> dict[str, Any]:
        body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": parameters}).encode()
        request = urllib.request.Request(self.url, body, {"Content-Type": "application/json"})
        with DIRECT.open(request, timeout=30) as response:
            return dict(json.load(response))

    def request(self, method: str, *parameters: object) -> Any:  # noqa: ANN401
        """The reply's result. An error ends the check."""
        reply = self.reply(method, *parameters)
        expect("result" in reply, f"{method} was answered with {reply}")
        return reply["result"]

    def head_time(self) -> int:
        return int(self.request("eth_getBlockByNumber", "latest", False)["timestamp"], 16)
