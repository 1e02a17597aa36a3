"""Tests whether one endpoint answers like another."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from . import _task
from ._errors import UsageError
from ._executor import Executor, Function
from ._journal import Path
from ._options import CompareOptions
from ._results import CompareResult

if TYPE_CHECKING:
    from typing_extensions import Unpack


def compare(
    prompts: Path | Iterable[str | Mapping[str, object]] | None = None,
    *,
    reference: Function | str,
    candidate: Function | str,
    reference_api_key: str | None = None,
    candidate_api_key: str | None = None,
    **options: Unpack[CompareOptions],
) -> CompareResult:
    """Tests whether `candidate` answers like `reference`. It needs no home, key or chain.

    Args:
        prompts: A list of prompts or of request bodies, or the path of a file with them. By default, a built-in set.
        reference: The model that you trust, such as "openai:gpt-4o-mini", or a function from a prompt to an answer.
        candidate: The model or function to test.
        reference_api_key: The key for `reference_url`, which goes nowhere else.
        candidate_api_key: The key for `candidate_url`, which goes nowhere else.
    """
    _task.check_names("compare", options, CompareOptions)
    flags: dict[str, object] = dict(options)
    data: dict[str, bytes | None] = {}
    executors = {}
    for role, side, key in (("reference", reference, reference_api_key), ("candidate", candidate, candidate_api_key)):
        if isinstance(side, str):
            flags[role] = side
            data[f"{role}_api_key"] = key.encode() if key else None
        elif key or flags.get(f"{role}_url"):
            raise UsageError(f"the {role} is a function, which takes no URL or key from here")
        else:
            executors[role] = Executor(side, options.get("concurrency"), token=role, needs_an_answer=True)
    if executors and "timeout" in options:
        raise UsageError("`timeout` cannot stop a Python function; give the function's own client a timeout")
    path = prompts if isinstance(prompts, str | os.PathLike) else None
    if not isinstance(prompts, str | os.PathLike | None):
        records = ({"input": prompt} if isinstance(prompt, str) else dict(prompt) for prompt in prompts)
        data["prompts"] = "\n".join(json.dumps(record) for record in records).encode()

    with tempfile.TemporaryDirectory() as folder:
        # A name does not tell two functions apart, so their answers are kept only in a file that the caller names.
        if executors and not flags.get("state"):
            flags["state"] = os.path.join(folder, "state")
        return _task.run(CompareResult, "compare", flags, subject=path, executors=executors, data=data)
