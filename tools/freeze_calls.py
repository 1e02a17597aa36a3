"""Writes homes with one proxied call of each stored form, for freeze.sh. The model is a stand-in on loopback."""

import base64
import contextlib
import json
import subprocess
import threading
import urllib.request
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from reprove_command import PROGRAM, reprove

CHAT = "/v1/chat/completions"
QUESTION = {"role": "user", "content": "Hi"}
FIRST = {"model": "m", "messages": [QUESTION]}
HELLO = {"role": "assistant", "content": "Hello."}
REPLIES = {
    "completions": {"model": "m", "choices": [{"message": HELLO, "finish_reason": "stop"}]},
    "embeddings": {"data": [{"index": 0, "embedding": [0.5, -0.25]}]},
    "generateContent": {"candidates": [{"content": {"parts": [{"text": "Hello."}]}, "finishReason": "STOP"}]},
    "generations": {"data": []},
}


class Model(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["content-length"]))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(next(body for end, body in REPLIES.items() if self.path.endswith(end))).encode())


def post(url: str, body: object, headers: dict[str, str]) -> None:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.open(urllib.request.Request(url, json.dumps(body).encode(), headers)).close()


def send_calls(url: str) -> None:
    in_run = {"x-reprove-workflow": "run"}
    post(url + CHAT, FIRST, in_run)
    post(url + CHAT, FIRST, in_run | {"openai-beta": "next"})
    post(url + CHAT, {"model": "m", "messages": [QUESTION, HELLO, QUESTION]}, {})
    post(url + "/v1/embeddings", {"model": "m", "input": "Hi"}, in_run)
    post(url + "/v1beta/models/m:generateContent", {"contents": [{"parts": [{"text": "Hi"}]}]}, in_run)
    post(url + "/v1/images/generations", {"prompt": "Hi"}, {})


def send_under_a_ticket(home: Path, url: str) -> None:
    request, ticket = home / "request.json", home / "ticket.json"
    request.write_text(json.dumps(FIRST))
    terms = ["--recorder", reprove(home, "status")["recorder"], "--workflow", "job", "--stage", "1"]
    reprove(home, "ticket", "issue", *terms, "--input", str(request), "--policy", "rank-test", "--out", str(ticket))
    post(url + CHAT, FIRST, {"x-reprove-ticket": base64.b64encode(ticket.read_bytes()).decode()})


@contextlib.contextmanager
def serving(home: Path, upstream: str, *arguments: str) -> Iterator[str]:
    """Runs the proxy or the notary of `home`, and gives its URL."""
    command = [str(PROGRAM), "--home", str(home), *arguments, "--listen", "127.0.0.1:0", "--upstream", upstream]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
        try:
            yield next(line for line in server.stdout or [] if "listening on" in line).split()[-1]
        finally:
            server.terminate()
            server.communicate()


def main() -> None:
    calls, notary, clear, sealed = map(Path, ["calls", "notary", "receipts", "sealed-receipts"])
    server = ThreadingHTTPServer(("127.0.0.1", 0), Model)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    model = f"http://127.0.0.1:{server.server_port}"

    reprove(calls, "init")
    with serving(calls, model, "proxy") as url:
        send_calls(url)
        send_under_a_ticket(calls, url)
    reprove(calls, "sync")

    reprove(notary, "init", "--chain-id", "1")
    reprove(clear, "init")
    reprove(sealed, "init", "--seal")
    with serving(notary, model, "notary") as notary_url:
        with serving(clear, notary_url, "proxy", "--receipts") as url:
            send_under_a_ticket(clear, url)
        with serving(sealed, notary_url, "proxy", "--receipts") as url:
            post(url + CHAT, FIRST, {})
    for home in (clear, sealed):
        reprove(home, "sync")
        reprove(home, "export", reprove(home, "log")["id"], "--out", f"{home}-bundle.json")


if __name__ == "__main__":
    main()
