"""Checks one commitment, or one run of a pipeline."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, overload

from . import _task
from ._errors import UsageError
from ._executor import Executor, Function
from ._journal import Path
from ._options import ChallengeOptions, VerifyOptions
from ._results import ChallengeResult, VerifyResult, WorkflowResult
from ._values import encode
from ._workflow import Workflow

if TYPE_CHECKING:
    from typing_extensions import Unpack


@overload
def verify(subject: Workflow, **options: Unpack[VerifyOptions]) -> WorkflowResult: ...
@overload
def verify(*, workflow: str, **options: Unpack[VerifyOptions]) -> WorkflowResult: ...
@overload
def verify(
    subject: Path, *, input: str | bytes | None = None, output: object = None, **options: Unpack[VerifyOptions]
) -> VerifyResult: ...
def verify(
    subject: Path | Workflow | None = None,
    *,
    workflow: str | None = None,
    input: str | bytes | None = None,
    output: object = None,
    **options: Unpack[VerifyOptions],
) -> VerifyResult | WorkflowResult:
    """Checks that a commitment, or each one of a run, is anchored and has the committed files. Nothing is re-executed.

    Args:
        subject: A commitment's id, the file of its bundle, or a `Workflow`.
        workflow: The name of a run, in place of `subject`.
        input: What you sent. A commitment for another input is invalid.
        output: What you got. A commitment for another output is invalid.
    """
    _task.check_names("verify", options, VerifyOptions)
    if (subject is None) == (workflow is None):
        raise UsageError("give either a commitment or a workflow")
    if not isinstance(subject, Workflow | None):
        _check_is_one(subject)
        return _task.run(VerifyResult, "verify", options, subject=subject, data=_exchange(input, output))
    if input is not None or output is not None:
        raise UsageError("`input` and `output` are those of one commitment, and not of a workflow")
    run = subject or Workflow(workflow)
    return _task.run(WorkflowResult, "verify", {"home": run.home, **options, "workflow": run.name})


def challenge(
    subject: Path,
    executor: Function | str,
    *,
    input: str | bytes | None = None,
    output: object = None,
    **options: Unpack[ChallengeOptions],
) -> ChallengeResult:
    """Verifies a commitment, re-executes its stage, and decides under the stage's policy.

    Args:
        subject: A commitment's id, or the file of its bundle.
        executor: A function that runs the stage, or a model such as "openai:gpt-4o-mini".
        input: What you sent. A commitment for another input is invalid.
        output: What you got. A commitment for another output is invalid.
    """
    _task.check_names("challenge", options, ChallengeOptions)
    _check_is_one(subject)
    flags, executors = with_executor(options, executor)
    data = _exchange(input, output)
    return _task.run(ChallengeResult, "challenge", flags, subject=subject, executors=executors, data=data)


def _check_is_one(subject: object) -> None:
    if not isinstance(subject, str | os.PathLike):
        raise UsageError(f"expected one commitment, such as run.ids[0], and got a {type(subject).__name__}")


def _exchange(sent: object, got: object) -> dict[str, bytes | None]:
    return {"input": None if sent is None else encode(sent), "output": None if got is None else encode(got)}


def with_executor(
    options: Mapping[str, Any], executor: Function | str | None, token: str = ""
) -> tuple[dict[str, object], dict[str, Executor]]:
    """The flags and the functions by which a command re-executes with `executor`."""
    if executor is None or isinstance(executor, str):
        return {**options, "llm": executor}, {}
    if "timeout" in options:
        raise UsageError("`timeout` cannot stop a Python function; give the function's own client a timeout")
    function = Executor(executor, options.get("concurrency"), token=token)
    return dict(options), {"function": function}
