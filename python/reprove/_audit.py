"""Audits a recorder, in this process or in shards on a pool of workers."""

from __future__ import annotations

import contextlib
import functools
import json
import os
import secrets
import tempfile
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Protocol

from . import _task
from ._checks import with_executor
from ._errors import UsageError
from ._executor import Function
from ._journal import Path
from ._options import AuditOptions
from ._results import AuditResult
from ._stage import stage_of

if TYPE_CHECKING:
    from typing_extensions import Unpack


# The options that say which recorder is audited, and where its chain is.
_SOURCES = ("home", "rpc_url", "max_head_age", "registry", "store", "recorder", "fetch_timeout", "max_size")


class Pool(Protocol):
    """What runs shards: Dask's `Client`, or an executor of `concurrent.futures`."""

    def submit(self, function: Callable[[], AuditResult], /) -> Any: ...


def audit(
    executor: Function | str | None = None,
    *,
    pool: Pool | None = None,
    shards: int | None = None,
    **options: Unpack[AuditOptions],
) -> AuditResult:
    """Checks a recorder's whole chain, and challenges a random sample of it.

    Args:
        executor: A function that runs the stage, or a model such as "openai:gpt-4o-mini". A decorated function is
            given only the claims of its own stage. Without an executor, nothing is re-executed.
        pool: Where to run the shards. A worker that dies may be given its shard again.
        shards: Into how many parts to cut the chain. Each part has a `sample` of its own, and their results are merged
            into one verdict at one `alpha`.
    """
    _task.check_names("audit", options, AuditOptions)
    if own := stage_of(executor):
        options.setdefault("stage", own.number)
    if pool is None and shards is None:
        return _run(executor, dict(options))
    if pool is None or shards is None or shards < 2:
        raise UsageError("`pool` goes with `shards`, which must be 2 or more")
    if "shard" in options or "state" in options:
        raise UsageError("with a pool, each shard gets its own `shard` and `state`")

    # A worker has an environment of its own, and perhaps another folder to work in.
    if home := options.get("home") or os.environ.get("REPROVE_HOME"):
        options["home"] = os.path.abspath(home)
    html = options.pop("html", None)
    # Every shard ends at one commitment, and a shard that is run again draws the same sample.
    settled = {**options, "head": options.get("head") or _head(options)}
    settled.setdefault("seed", secrets.randbits(53))
    token = secrets.token_hex()
    parts = [{**settled, "shard": f"{number}/{shards}"} for number in range(1, shards + 1)]
    futures = [pool.submit(functools.partial(_run, executor, part, token)) for part in parts]
    try:
        return merge([future.result() for future in futures], html=html)
    finally:
        for future in futures:
            future.cancel()


def _head(options: AuditOptions) -> str:
    """The recorder's newest commitment, from an audit of a shard so thin that it has nothing to verify."""
    sources = {name: value for name, value in options.items() if name in _SOURCES}
    with tempfile.TemporaryDirectory() as folder:
        thin = {"shard": f"{2**40}/{2**40}", "state": os.path.join(folder, "state")}
        return _task.run(AuditResult, "audit", {**sources, **thin}).head


def _run(executor: Function | str | None, options: dict[str, Any], token: str = "") -> AuditResult:
    """One audit or shard. With a `token`, it resumes only what was begun with the same token."""
    flags, executors = with_executor(options, executor, token)
    with contextlib.ExitStack() as stack:
        # A name does not tell two functions apart, so their answers are kept only in a file that the caller names.
        if executors and not token and not flags.get("state"):
            flags["state"] = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "state")
        return _task.run(AuditResult, "audit", flags, executors=executors)


def merge(shards: Iterable[AuditResult], *, html: Path | None = None) -> AuditResult:
    """Joins the results of every shard of one audit into one verdict, at the `alpha` that they were run with.

    A missing, repeated or mismatched shard raises `ReproveError`.
    """
    lines = "\n".join(json.dumps(shard.json) for shard in shards)
    if not lines:
        raise UsageError("there is no shard to merge")
    return _task.run(AuditResult, "audit", {"html": html}, data={"shards": lines.encode()})
