"""Serves a GGUF file with llama.cpp's own HTTP server on a free loopback port, and prints its URL once it is ready.

Usage: llama_server.py FILE

The server comes from the wheel xllamacpp, so that nothing is compiled. conda-forge's build 9222 reports no AVX, and
took four times as long for each token.
"""

import os
import signal
import socket
import sys

import xllamacpp


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    settings = xllamacpp.CommonParams()
    settings.model.path = sys.argv[1]
    settings.hostnames = ["127.0.0.1"]
    settings.port = free_port()
    settings.cpuparams.n_threads = settings.cpuparams_batch.n_threads = min(os.cpu_count() or 1, 4)
    settings.n_parallel = 1
    settings.n_ctx = 2048
    settings.cache_ram_mib = 0
    server = xllamacpp.Server(settings)
    print(f"serving {server.listening_address}", flush=True)
    signal.pause()


if __name__ == "__main__":
    main()
