"""The exceptions, and the library's messages in the words of Python."""

import logging
import re

from . import _native

logger = logging.getLogger("reprove")

# What the command line's advice is called here, where that is not a keyword argument of the same name.
_WORDING = {
    "--exec or --llm": "a function or a model",
    "with --exec": "as a function",
    "--llm <SPEC>": "a model as the executor",
    "`reprove audit --merge`": "`reprove.merge`",
    "every shard's --json result": "every shard's result",
    "--json": "the attribute `json`",
    "`reprove init`": "`reprove.init()`",
    "`reprove sync`": "`reprove.sync()`",
}


class ReproveError(Exception):
    """An operation gave no result. That is the caller's own trouble, and says nothing of a recorder or a candidate."""


class UsageError(ReproveError, ValueError):
    """An argument was refused, and nothing was run."""


class RecordError(ReproveError):
    """A stage ran, and could not be recorded. `output` is what the stage returned."""

    def __init__(self, message: str, output: object = None) -> None:
        super().__init__(message)
        self.output = output


def in_python(text: str) -> str:
    """`text` with keyword arguments in place of the command line's flags. What is in quotes stays as it is."""
    parts = re.split(r'("(?:[^"\\\n]|\\.)*")', text)
    for index in range(0, len(parts), 2):
        for flags, words in _WORDING.items():
            parts[index] = parts[index].replace(flags, words)
        parts[index] = re.sub(r"(`reprove [^`]*`)|(?<![\w/-])--([a-z][a-z-]*)( <[^>]*>)?", _as_keyword, parts[index])
    return "".join(parts)


def _as_keyword(match: re.Match[str]) -> str:
    return match[1] or match[2].replace("-", "_") + "="


def from_native(error: _native.NativeError) -> ReproveError:
    message, hint, is_usage = error.args
    text = in_python(f"{message}\nhint: {hint}" if hint else message)
    return UsageError(text) if is_usage else ReproveError(text)


def flush_log() -> None:
    """Passes what the library has logged to the logger `reprove`."""
    for level, line in _native.take_log():
        logger.log(level, "%s", in_python(line))
