"""One run of a pipeline, which links the stages that are recorded in it."""

import contextlib
import hashlib
import uuid
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import NamedTuple, final

from ._journal import Path
from ._values import encode

# The workflows that the current thread or task is in, the innermost last.
_entered: ContextVar[tuple["Workflow", ...]] = ContextVar("reprove.workflow", default=())
# The workflows that any thread or task is in, once for each entry.
_open_anywhere: list["Workflow"] = []


class _Recorded(NamedTuple):
    id: str
    stage: int


@final
class Workflow:
    """One run of a pipeline. The stages that are called inside `with run:` are recorded under its name.

    A new thread or process is in no workflow, so enter the same object there again.
    """

    def __init__(self, name: str | None = None, *, home: Path | None = None) -> None:
        self.name: str = f"run-{uuid.uuid4().hex}" if name is None else name
        self.home = home
        # The id of each stage that has finished, in order, with the stage's number.
        self._stages: dict[str, int] = {}
        self._by_output: dict[bytes, _Recorded] = {}

    @property
    def ids(self) -> list[str]:
        """The ids of the commitments that this process has recorded in the run, in the order that they finished."""
        return list(self._stages)

    @property
    def headers(self) -> dict[str, str]:
        """The request headers that place a call through the proxy in this run."""
        return {"X-Reprove-Workflow": self.name}

    def __enter__(self) -> "Workflow":
        _entered.set((*_entered.get(), self))
        _open_anywhere.append(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _entered.set(_entered.get()[:-1])
        _open_anywhere.remove(self)

    def __repr__(self) -> str:
        return f"Workflow({self.name!r})"

    def _add(self, commitment: str, stage: int, output: bytes) -> None:
        self._stages[commitment] = stage
        self._by_output[hashlib.sha256(output).digest()] = _Recorded(commitment, stage)

    def _parents(self, stage: int, arguments: Iterable[object]) -> list[str]:
        """The earlier stages whose outputs are among `arguments`, or else the last earlier stage that has finished."""
        if not self._stages:
            return []
        found = (self._by_output.get(hashlib.sha256(data).digest()) for data in _encoded_parts(arguments))
        parents = dict.fromkeys(match.id for match in found if match and match.stage < stage)
        earlier = (commitment for commitment, number in reversed(self._stages.copy().items()) if number < stage)
        last = None if parents else next(earlier, None)
        return [last] if last else list(parents)


def _encoded_parts(arguments: Iterable[object]) -> Iterator[bytes]:
    """Each argument as it would be as an output, and so each item of an argument that gathers several outputs."""
    for argument in arguments:
        parts = [argument]
        if isinstance(argument, list | tuple | dict):
            parts.extend(argument.values() if isinstance(argument, dict) else argument)
        for part in parts:
            with contextlib.suppress(TypeError, ValueError):
                yield encode(part)


def workflow(name: str | None = None, *, home: Path | None = None) -> Workflow:
    """A context manager for one run of a pipeline. Without a `name`, the run gets a random one.

    Each stage in the run names as its parents the earlier stages whose outputs it was given. A stage that was given
    none of them names the last earlier stage that finished.
    """
    return Workflow(name, home=home)


def current() -> Workflow | None:
    entered = _entered.get()
    return entered[-1] if entered else None


def is_any_open() -> bool:
    return bool(_open_anywhere)
