"""Serves a GGUF file with llama.cpp's own HTTP server on a free loopback port, and prints its URL once it is ready.

The server comes from the wheel xllamacpp, so that nothing is compiled. conda-forge's build 9222 reports no AVX, and
took four times as long for each token. With the default options, a seed gives the same answer each time.
"""

import argparse
import os
import signal
import socket

import xllamacpp

CONTEXT_OF_A_SLOT = 2048


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="the model")
    parser.add_argument("--threads", type=int, default=min(os.cpu_count() or 1, 4))
    parser.add_argument("--slots", type=int, default=1, help="how many requests are computed together")
    parser.add_argument("--ubatch", type=int, default=512, help="the micro-batch: prompt tokens computed together")
    parser.add_argument("--flash-attention", action="store_true")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    settings = xllamacpp.CommonParams()
    settings.model.path = arguments.file
    settings.model_alias = {"smollm2"}
    settings.hostnames = ["127.0.0.1"]
    settings.port = free_port()
    settings.cpuparams.n_threads = settings.cpuparams_batch.n_threads = arguments.threads
    settings.n_parallel = arguments.slots
    settings.n_ctx = CONTEXT_OF_A_SLOT * arguments.slots
    settings.n_ubatch = arguments.ubatch
    settings.flash_attn_type = xllamacpp.llama_flash_attn_type(int(arguments.flash_attention))
    settings.cache_ram_mib = 0
    server = xllamacpp.Server(settings)
    print(f"serving {server.listening_address}", flush=True)
    signal.pause()


if __name__ == "__main__":
    main()
