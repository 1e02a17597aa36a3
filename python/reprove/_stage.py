"""The decorator that records a function as a stage."""

import asyncio
import contextlib
import functools
import inspect
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar, cast

from . import _journal, _workflow
from ._errors import RecordError, ReproveError, UsageError, logger
from ._journal import Path, Place
from ._signature import Signature
from ._values import encode

F = TypeVar("F", bound=Callable[..., Any])

_entropy: ContextVar[str | None] = ContextVar("reprove.entropy", default=None)
_is_re_executing: ContextVar[bool] = ContextVar("reprove.is_re_executing", default=False)


def stage(
    number: int,
    *,
    policy: Path,
    ignore: Collection[str] = (),
    model: str | None = None,
    home: Path | None = None,
) -> Callable[[F], F]:
    """Records each call of a function, plain or async, as stage `number` of the current workflow.

    The arguments are the stage's input, and the return value is its output. A call that raises is not recorded.

    Args:
        number: The stage's position in the pipeline.
        policy: How a challenger will judge the output: "exact", "standard" for a model's text, another built-in name, or
            a policy file.
        ignore: Parameters that are no input of the stage, such as a client or an API key. They are not recorded.
        model: The model that the function calls.
        home: The home to record in. By default the workflow's, or the one in REPROVE_HOME, or ~/.reprove.
    """
    if type(number) is not int or not 0 <= number < 2**32:
        raise UsageError('a stage takes its number first, as in @reprove.stage(1, policy="standard")')
    policy_text = _journal.read_policy(policy)
    ignored = frozenset([ignore] if isinstance(ignore, str) else ignore)

    def decorate(function: F) -> F:
        if isinstance(function, staticmethod | classmethod):
            return cast(F, type(function)(decorate(cast(F, function.__func__))))
        if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
            raise UsageError("a generator has no one output to record; decorate a function that joins what it yields")
        signature = inspect.signature(function)
        parameters = list(signature.parameters)
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values())
        if not takes_any and (unknown := ignored.difference(parameters)):
            raise UsageError(f"`ignore` names {min(unknown)!r}, which is not a parameter of the function")
        # A method's own object is no input.
        left_out = ignored | {"self", "cls"}.intersection(parameters[:1])
        name = name_of(function)
        recorded = Stage(number, name, policy_text, left_out, model, home, function, Signature(function, left_out))

        # The wrappers use no global of this module, so that cloudpickle can send them to a worker.
        def call(*args: object, **kwargs: object) -> object:
            return recorded.call(args, kwargs)

        async def call_async(*args: object, **kwargs: object) -> object:
            return await recorded.call_async(args, kwargs)

        wrapper = functools.wraps(function)(call_async if inspect.iscoroutinefunction(function) else call)
        wrapper._reprove_stage = recorded  # type: ignore[attr-defined]
        return cast(F, wrapper)

    return decorate


def entropy() -> str | None:
    """Inside a stage, the outside value that is committed with it, such as its seed. Otherwise None."""
    return _entropy.get()


def seed() -> int:
    """Inside a stage under a seeded policy, the seed that it must use. A re-execution gets the same one."""
    try:
        return int(_entropy.get() or "")
    except ValueError:
        raise UsageError("there is no seed here; only a stage under a seeded policy has one") from None


@contextlib.contextmanager
def running(value: str | None, *, is_re_execution: bool) -> Iterator[None]:
    """Gives a stage its entropy. During a re-execution, no stage is recorded."""
    entropy_token = _entropy.set(value)
    token = _is_re_executing.set(is_re_execution)
    try:
        yield
    finally:
        _is_re_executing.reset(token)
        _entropy.reset(entropy_token)


class _Run(NamedTuple):
    """One call of a stage, before the function has run."""

    workflow: _workflow.Workflow
    home: Path | None
    place: Place
    input: bytes

    @property
    def entropy(self) -> str | None:
        return self.place.entropy[1] if self.place.entropy else None


@dataclass(frozen=True)
class Stage:
    """A decorated function."""

    number: int
    name: str
    policy: str
    ignored: frozenset[str]
    model: str | None
    home: Path | None
    function: Callable[..., Any]
    signature: Signature

    def call(self, args: tuple[object, ...], kwargs: dict[str, object]) -> object:
        if _is_re_executing.get():
            return self.function(*args, **kwargs)
        run = self._prepare(args, kwargs)
        with running(run.entropy, is_re_execution=False):
            output = self.function(*args, **kwargs)
        self._record(run, output, self._encode(output))
        return output

    async def call_async(self, args: tuple[object, ...], kwargs: dict[str, object]) -> object:
        if _is_re_executing.get():
            return await self.function(*args, **kwargs)
        run = self._prepare(args, kwargs)
        with running(run.entropy, is_re_execution=False):
            output = await self.function(*args, **kwargs)
        data = self._encode(output)
        if _journal.is_quick(run.home, len(run.input) + len(data)):
            self._record(run, output, data)
        else:
            await asyncio.to_thread(self._record, run, output, data)
        return output

    def _prepare(self, args: tuple[object, ...], kwargs: dict[str, object]) -> _Run:
        """Fixes the input before the function can change it, and raises before the function is paid for."""
        workflow = _workflow.current()
        if workflow is None:
            if _workflow.is_any_open():
                logger.warning(
                    "%s is recorded as a run of its own, since its thread is in no workflow; enter `with run:` there",
                    self.name,
                )
            workflow = _workflow.Workflow()
        values = self.signature.values(args, kwargs)
        data, form = self.signature.encode(values)
        parents = workflow._parents(self.number, values.values())
        drawn = _journal.draw_seed(self.policy, data)
        place = Place(workflow.name, self.number, parents, self.name, form, self.model, drawn)
        home = self.home or workflow.home
        _journal.check(home, place)
        return _Run(workflow, home, place, data)

    def _encode(self, output: object) -> bytes:
        try:
            return encode(output)
        except (TypeError, ValueError, RecursionError) as error:
            raise self._not_recorded(error, output) from None

    def _record(self, run: _Run, output: object, data: bytes) -> None:
        try:
            commitment = _journal.record(run.home, self.policy, run.place, run.input, data)
        except (ReproveError, TypeError, ValueError) as error:
            raise self._not_recorded(error, output) from None
        run.workflow._add(commitment, self.number, data)

    def _not_recorded(self, cause: Exception, output: object) -> RecordError:
        return RecordError(f"{self.name} ran, and was not recorded: {cause}", output)


def name_of(function: object) -> str:
    """A function's name with that of its class, if it has one. Its module is `__main__` for some, and so is left out."""
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__qualname__", type(function).__name__)).rpartition("<locals>.")[2]


def stage_of(function: object) -> Stage | None:
    """The stage that `function` is, or is a method or a partial of."""
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "_reprove_stage", None)
