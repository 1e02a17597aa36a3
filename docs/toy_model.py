"""A stand-in for a language model, for the tutorial. It speaks OpenAI's API on this machine, and needs no key.

It knows when a few things were built. Like a real model, it words its answer differently each time.
Usage: python3 toy_model.py [PORT]
"""

import itertools
import json
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

YEARS = {"Sears Tower": 1974, "Eiffel Tower": 1889, "Golden Gate Bridge": 1937}
WORDINGS = itertools.cycle(
    ["The {} was completed in {}.", "The {} was finished in {}.", "Work on the {} was completed in {}."]
)


def answer(question: str) -> str:
    known = (next(WORDINGS).format(name, year) for name, year in YEARS.items() if name in question)
    return next(known, "I do not know.")


class Model(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["content-length"])))
        message = {"role": "assistant", "content": answer(request["messages"][-1]["content"])}
        reply = json.dumps({"model": "toy", "choices": [{"message": message, "finish_reason": "stop"}]})
        self.send_response(200)
        self.send_header("content-type", "application/json")
        self.end_headers()
        self.wfile.write(f"{reply}\n".encode())

    def log_message(self, format: str, *args: object) -> None:
        """Keeps the terminal quiet."""


if __name__ == "__main__":
    server = HTTPServer(("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 8080), Model)
    print(f"toy model listening on http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()
