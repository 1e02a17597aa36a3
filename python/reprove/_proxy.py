"""Runs the proxy that records a client's model calls."""

import contextlib
import os
import threading
from collections.abc import Iterator
from datetime import timedelta

from . import _journal, _native
from ._errors import flush_log, from_native
from ._journal import Path


class Proxy:
    """A proxy that is listening. `url` stands in for the upstream's URL, so OpenAI's client takes `url + "/v1"`."""

    def __init__(self, native: _native.Proxy) -> None:
        self._native = native
        self.url: str = native.url

    @property
    def ids(self) -> list[str]:
        """The ids of the calls that have been recorded, in order."""
        return self._native.ids


@contextlib.contextmanager
def proxy(
    upstream: str,
    *,
    policy: Path = "standard",
    strict: bool = False,
    receipts: bool = False,
    port: int = 0,
    drain: float = 120,
    home: Path | None = None,
) -> Iterator[Proxy]:
    """A context manager that records every model call that passes through it.

    Args:
        upstream: The API to pass calls on to, such as "https://api.openai.com".
        policy: How a challenger will judge each answer: a built-in name or a policy file.
        strict: Whether the client gets an error in place of any answer that would not be recorded.
        receipts: Whether to fetch each call's receipt from the upstream, which is a provider that signs or a notary.
        port: Where on 127.0.0.1 to listen. 0 takes a free port.
        drain: For how many seconds the calls under way may go on once the block is left.
        home: The home to record in. By default the one in REPROVE_HOME, or ~/.reprove.
    """
    parsed = _journal.parsed_policy(_journal.read_policy(policy))
    is_over = threading.Event()
    try:
        recorder = _native.Recorder(os.path.abspath(home) if home else None)
        native = _native.Proxy(recorder, upstream, parsed, strict, receipts, port, timedelta(seconds=drain))
    except _native.NativeError as error:
        raise from_native(error) from None
    try:
        threading.Thread(target=_pass_log_on, args=(is_over,), name="reprove-log", daemon=True).start()
        yield Proxy(native)
    finally:
        try:
            while not native.drain():
                pass
        except _native.NativeError as error:
            raise from_native(error) from None
        finally:
            native.stop()
            is_over.set()
            flush_log()


def _pass_log_on(is_over: threading.Event) -> None:
    while not is_over.wait(0.2):
        flush_log()
