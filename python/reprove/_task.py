"""Runs one of the command line's commands in this process, and waits for its result."""

import json
import os
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, TypeVar

from . import _native
from ._errors import UsageError, flush_log, from_native, in_python
from ._executor import Executor
from ._results import Result
from ._values import fields_of

R = TypeVar("R", bound=Result)


def run(
    result: type[R],
    command: str,
    options: Mapping[str, object],
    *,
    subject: object = None,
    executors: Mapping[str, Executor] | None = None,
    data: Mapping[str, bytes | None] | None = None,
) -> R:
    """Runs `command` with each of `options` as the flag of that name, and `subject` as its argument."""
    executors = executors or {}
    arguments = [command, *(flag for name, value in options.items() for flag in _flags(name, value))]
    if subject is not None:
        arguments += ["--", _word(subject)]
    functions = {role: executor.native for role, executor in executors.items()}
    given = {name: value for name, value in (data or {}).items() if value is not None}
    try:
        document, text = _wait(_native.Task(arguments, functions, given), executors)
    except _native.NativeError as error:
        raised = (executor.error for executor in executors.values() if executor.error)
        raise from_native(error) from next(raised, None)
    fields: dict[str, Any] = json.loads(document)
    return result(**{**fields_of(result, fields), "json": fields, "text": in_python(text)})


def _wait(task: _native.Task, executors: Mapping[str, Executor]) -> tuple[str, str]:
    try:
        # The task returns to Python many times a second, which is when Ctrl-C is raised.
        while not isinstance(event := task.next(), tuple):
            flush_log()
            if event is not None:
                executors[event.role].serve(event)
        return event
    finally:
        task.stop()
        for executor in executors.values():
            executor.close()
        flush_log()


def _flags(name: str, value: object) -> list[str]:
    flag = "--" + name.replace("_", "-")
    if value is None or value is False:
        return []
    if value is True:
        return [flag]
    if isinstance(value, list | tuple | set | frozenset):
        return [f"{flag}={_word(item)}" for item in value]
    return [f"{flag}={_word(value)}"]


def _word(value: object) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        # `str` would write 0.00001 with an exponent.
        return f"{value:.9f}".rstrip("0").rstrip(".")
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def check_names(function: str, options: Mapping[str, object], known: type) -> None:
    """Raises what Python would if `function` had the keys of the TypedDict `known` as its keyword parameters."""
    if unknown := options.keys() - known.__annotations__.keys():
        raise TypeError(f"{function}() got an unexpected keyword argument {min(unknown)!r}")
    for name in ("ids", "witness", "require_receipt"):
        if name in options and options[name] in ([], (), set()):
            raise UsageError(f"`{name}` is empty, which would be taken for no limit at all")
