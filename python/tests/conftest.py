import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import reprove


@pytest.fixture(autouse=True)
def clean_environment(tmp_path, monkeypatch):
    kept = ("REPROVE_CACHE", "REPROVE_ANVIL")
    for name in list(os.environ):
        if name.startswith(("REPROVE_", "OPENAI_", "ANTHROPIC_")) and name not in kept:
            monkeypatch.delenv(name)
    monkeypatch.setenv("REPROVE_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def home():
    return reprove.init()


@pytest.fixture
def model():
    """Starts a stand-in for a hosted model that always says `text`. Its `keys` are the API keys that it was sent."""
    servers = []

    def start(text):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                self.rfile.read(int(self.headers["Content-Length"]))
                server.keys.add(self.headers["Authorization"])
                choice = {"index": 0, "finish_reason": "stop", "message": {"role": "assistant", "content": text}}
                body = json.dumps({"model": "m", "choices": [choice]}).encode()
                self.send_response(200)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *arguments):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        server.keys, server.url = set(), f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()
