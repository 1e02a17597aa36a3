"""A Python function as what re-executes a stage, or answers for one side of a comparison."""

import asyncio
import concurrent.futures
import contextlib
import contextvars
import functools
import inspect
import itertools
import os
import threading
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

from . import _native
from ._errors import UsageError
from ._signature import Signature
from ._stage import name_of, running, stage_of
from ._values import encode

Function = Callable[..., Any]


class Executor:
    """Answers the library's calls with a function.

    A plain function runs in the caller's thread, or in a pool if `concurrency` is above 1. An async function runs on an
    event loop of this module's.
    """

    def __init__(
        self,
        function: Function,
        concurrency: int | None = None,
        *,
        token: str = "",
        needs_an_answer: bool = False,
    ) -> None:
        """`token` is added to the identity by which an interrupted check is resumed."""
        self._needs_an_answer = needs_an_answer
        if not callable(function):
            raise UsageError(f"expected a function, or a model such as 'openai:gpt-4o-mini', and got {function!r}")
        self._function = function
        self.stage = stage_of(function)
        self._signature = Signature(function, self.stage.ignored if self.stage else ())
        self._concurrency = concurrency or 1
        self._pool: concurrent.futures.ThreadPoolExecutor | None = None
        self._awaited: set[concurrent.futures.Future[None]] = set()
        # The last exception that the function raised.
        self.error: BaseException | None = None

        self._name = f"the function {name_of(function)}"
        own_stage = (self.stage.number, self.stage.name) if self.stage else None
        identity = f"{self._name} {_settings_of(function)} {token}"
        self.native = _native.Function(self._name, identity, self._concurrency, own_stage)

    def serve(self, call: _native.Call) -> None:
        if self._concurrency == 1:
            self._run(call)
            return
        self._pool = self._pool or concurrent.futures.ThreadPoolExecutor(self._concurrency, "reprove")
        self._pool.submit(contextvars.copy_context().run, self._run, call)

    def close(self) -> None:
        for future in self._awaited.copy():
            future.cancel()
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)

    def _run(self, call: _native.Call) -> None:
        try:
            bound = self._signature.decode(call.input, call.form)
        except Exception as error:
            call.fail(f"the input does not fit {self._name}: {str(error)[:300]}", True)
            return
        try:
            with running(call.entropy, is_re_execution=True):
                output = self._function(*bound.args, **bound.kwargs)
            if inspect.isawaitable(output):
                future = asyncio.run_coroutine_threadsafe(self._await(output, call), _event_loop(os.getpid()))
                self._awaited.add(future)
                future.add_done_callback(self._awaited.discard)
            else:
                call.answer(self._encode(output))
        except Exception as error:
            self._fail(call, error)

    async def _await(self, output: Awaitable[object], call: _native.Call) -> None:
        try:
            with running(call.entropy, is_re_execution=True):
                call.answer(self._encode(await output))
        except (Exception, SystemExit, asyncio.CancelledError) as error:
            self._fail(call, error)

    def _encode(self, output: object) -> bytes:
        if output is None and self._needs_an_answer:
            raise TypeError("it returned None, and not an answer")
        return encode(output)

    def _fail(self, call: _native.Call, error: BaseException) -> None:
        self.error = error
        cause = f"{self._name} raised {type(error).__name__}: {str(error)[:300]}"
        call.fail(cause.encode(errors="replace").decode(), False)


def _settings_of(function: object) -> list[object]:
    """What tells `function` from another of its name: a lambda's line, and the plain values that it was made with."""
    if isinstance(function, functools.partial):
        return [*_plain([*function.args, *itertools.chain(*function.keywords.items())]), *_settings_of(function.func)]
    code = getattr(function, "__code__", None)
    values = [code.co_firstlineno if code and code.co_name == "<lambda>" else None]
    values += getattr(function, "__defaults__", None) or ()
    values += getattr(getattr(function, "__self__", function), "__dict__", {}).values()
    for cell in getattr(function, "__closure__", None) or ():
        with contextlib.suppress(ValueError):
            values.append(cell.cell_contents)
    return _plain(values)


def _plain(values: Iterable[object]) -> list[object]:
    return [value for value in values if isinstance(value, str | int | float)]


@functools.cache
def _event_loop(process: int) -> asyncio.AbstractEventLoop:
    """One loop for the whole `process`, since an async client stays tied to the loop that first used it."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="reprove-loop", daemon=True).start()
    return loop
