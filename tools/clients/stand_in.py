"""A stand-in for the providers on a loopback port, and `reprove proxy` in front of it."""

import base64
import json
import struct
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from reprove_command import PROGRAM, expect, reprove

from clients.dialect import MODEL
from clients.spelling import Event, Object, write_plainly


@dataclass(frozen=True)
class Model:
    """What the stand-in answers with. The vector's components are exact as 32-bit floats."""

    city: str
    vector: tuple[float, ...]


HONEST = Model("Zürich", (0.5, -0.25, 0.125))
CHANGED = Model("Genève", (0.5, -0.25, 0.75))


def reply(model: Model, path: str, request: Object) -> Object:
    if path.endswith(":batchEmbedContents"):
        return {"embeddings": [{"values": model.vector} for _ in request["requests"]]}
    if path.endswith(":embedContent"):
        return {"embedding": {"values": model.vector}}
    if path.endswith("/embeddings"):
        packed = base64.b64encode(struct.pack(f"<{len(model.vector)}f", *model.vector)).decode()
        vector = packed if request.get("encoding_format") == "base64" else model.vector
        return {"object": "list", "model": MODEL, "data": [{"object": "embedding", "index": 0, "embedding": vector}]}
    if path.endswith("/chat/completions"):
        return {"choices": [{"message": {"role": "assistant", "content": model.city}, "finish_reason": "stop"}]}
    if path.endswith("/completions"):
        return {"choices": [{"text": model.city, "finish_reason": "stop"}]}
    if path.endswith("/responses"):
        return {"output": [{"type": "message", "content": [{"type": "output_text", "text": model.city}]}]}
    if path.endswith("/messages"):
        return {"content": [{"type": "text", "text": model.city}], "stop_reason": "end_turn"}
    call = {"functionCall": {"name": "get_weather", "args": {"city": model.city}}}
    return candidate(call if request.get("tools") else {"text": model.city}, finishReason="STOP")


def candidate(part: Object, **fields: str) -> Object:
    return {"candidates": [{"content": {"role": "model", "parts": [part]}, **fields}], "modelVersion": MODEL}


class StandIn(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.model = HONEST
        self.requests: list[Object] = []


class Handler(BaseHTTPRequestHandler):
    server: StandIn

    def do_POST(self) -> None:
        request, model = json.loads(self.rfile.read(int(self.headers["content-length"]))), self.server.model
        self.server.requests.append(request)
        path = self.path.partition("?")[0]
        if path.endswith(":streamGenerateContent"):
            chunks = [candidate({"text": model.city[:2]}), candidate({"text": model.city[2:]}, finishReason="STOP")]
            content_type, body = "text/event-stream", write_plainly([*map(Event, chunks)], True).encode()
        else:
            content_type, body = "application/json", json.dumps(reply(model, path, request)).encode()
        self.send_response(200)
        self.send_header("content-type", content_type)
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: object) -> None:
        """Keeps the requests out of the check's output."""


@dataclass(frozen=True)
class Proxy:
    url: str
    home: Path
    upstream: StandIn
    process: subprocess.Popen[bytes]
    output: Path

    def stop(self) -> list[str]:
        """Lets the calls under way finish, and returns the id of each recorded call."""
        self.process.terminate()
        self.process.wait()
        return self.output.read_text().split()


@contextmanager
def proxy_to_a_stand_in() -> Iterator[Proxy]:
    with tempfile.TemporaryDirectory() as folder, StandIn() as upstream:
        home, output, log = Path(folder, "home"), Path(folder, "output"), Path(folder, "log")
        reprove(home, "init")
        threading.Thread(target=upstream.serve_forever, daemon=True).start()
        command = [str(PROGRAM), "--home", str(home), "proxy", "--policy", "exact", "--listen", "127.0.0.1:0"]
        command += ["--upstream", upstream.url]
        # A pipe that nobody reads would fill up and stall the proxy, so it writes to files.
        with (
            output.open("w") as out,
            log.open("w") as err,
            subprocess.Popen(command, stdout=out, stderr=err) as process,
        ):
            try:
                yield Proxy(wait_for_address(process, log), home, upstream, process, output)
            finally:
                process.terminate()
                upstream.shutdown()


def wait_for_address(process: subprocess.Popen[bytes], log: Path) -> str:
    deadline = time.monotonic() + 30
    while "\n" not in (rest := log.read_text().partition("listening on ")[2]):
        expect(process.poll() is None and time.monotonic() < deadline, f"the proxy did not start\n{log.read_text()}")
        time.sleep(0.05)
    return rest.splitlines()[0]
