"""Writes a home with one proxied call of each stored form, for freeze.sh. The model is a stand-in on loopback."""

import base64
import json
import subprocess
import sys
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from reprove_command import PROGRAM, reprove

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


def send_calls(home: Path, url: str) -> None:
    def post(path: str, body: object, headers: dict[str, str]) -> None:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        opener.open(urllib.request.Request(url + path, json.dumps(body).encode(), headers)).close()

    chat, in_run = "/v1/chat/completions", {"x-reprove-workflow": "run"}
    question = {"role": "user", "content": "Hi"}
    first = {"model": "m", "messages": [question]}
    post(chat, first, in_run)
    post(chat, first, in_run | {"openai-beta": "next"})
    post(chat, {"model": "m", "messages": [question, HELLO, question]}, {})
    post("/v1/embeddings", {"model": "m", "input": "Hi"}, in_run)
    post("/v1beta/models/m:generateContent", {"contents": [{"parts": [{"text": "Hi"}]}]}, in_run)
    post("/v1/images/generations", {"prompt": "Hi"}, {})

    request, ticket = home / "request.json", home / "ticket.json"
    request.write_text(json.dumps(first))
    terms = ["--recorder", reprove(home, "status")["recorder"], "--workflow", "job", "--stage", "1"]
    reprove(home, "ticket", "issue", *terms, "--input", str(request), "--policy", "rank-test", "--out", str(ticket))
    post(chat, first, {"x-reprove-ticket": base64.b64encode(ticket.read_bytes()).decode()})


def main() -> None:
    home = Path(sys.argv[1])
    reprove(home, "init")
    server = ThreadingHTTPServer(("127.0.0.1", 0), Model)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    command = [str(PROGRAM), "--home", str(home), "proxy", "--listen", "127.0.0.1:0"]
    command += ["--upstream", f"http://127.0.0.1:{server.server_port}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as proxy:
        try:
            send_calls(home, proxy.stderr.readline().split()[-1] if proxy.stderr else "")
        finally:
            proxy.terminate()
            proxy.communicate()
    reprove(home, "sync")


if __name__ == "__main__":
    main()
