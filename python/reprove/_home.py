"""Makes a home, and anchors what it has recorded."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

from . import _task
from ._errors import ReproveError, UsageError
from ._journal import Path
from ._options import InitOptions, SyncOptions
from ._results import InitResult, StatusResult, SyncResult

if TYPE_CHECKING:
    from typing_extensions import Unpack


def init(home: Path | None = None, *, exist_ok: bool = False, **options: Unpack[InitOptions]) -> InitResult:
    """Makes a home: the folder with a recorder's key, journal and settings.

    By default that is the folder in REPROVE_HOME, or ~/.reprove. With no `rpc_url` and no `chain_id`, the home gets a
    local chain of its own, which is for trying things out. With `exist_ok`, a home that is there already is kept as it is.
    """
    _task.check_names("init", options, InitOptions)
    if exist_ok:
        if options:
            raise UsageError("`exist_ok` takes no settings, since a home that exists would keep its own")
        with contextlib.suppress(ReproveError):
            return status(home)
    return _task.run(InitResult, "init", {"home": home, **options})


def sync(**options: Unpack[SyncOptions]) -> SyncResult:
    """Publishes and anchors the stages that have been recorded. It can be interrupted and run again."""
    _task.check_names("sync", options, SyncOptions)
    return _task.run(SyncResult, "sync", options)


def status(home: Path | None = None) -> StatusResult:
    """A home's settings, and how many of its commitments are queued, anchored and final."""
    return _task.run(StatusResult, "status", {"home": home})
