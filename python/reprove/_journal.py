"""The journals that this process has open, and the policies that it has read."""

import functools
import os
import threading
import time
from typing import NamedTuple

from . import _native
from ._errors import flush_log, from_native

Path = str | os.PathLike[str]


class Place(NamedTuple):
    """Where a stage stands in its run, and what it depended on."""

    workflow: str
    stage: int
    parents: list[str]
    function: str
    form: str
    model: str | None
    entropy: tuple[str, str] | None


# Held while a journal is in use, so that a fork finds none in use.
_lock = threading.RLock()
# Each home's recorder, with the inode of its journal.
_open: dict[tuple[str | None, str | None], tuple[_native.Recorder, int | None]] = {}


# An event loop records by itself if that takes under this many seconds. A trip to a thread would take as long as the write.
_QUICK = 0.002
_QUICK_BYTES = 1 << 16
# How long the last record in each home took.
_last_duration: dict[tuple[str | None, str | None], float] = {}


def _close_before_fork() -> None:
    """SQLite loses writes if a child inherits an open file. Each process opens the journal again when it needs it."""
    _lock.acquire()
    _open.clear()


def _unlock_in_child() -> None:
    global _lock
    _lock = threading.RLock()


os.register_at_fork(before=_close_before_fork, after_in_parent=lambda: _lock.release(), after_in_child=_unlock_in_child)


def _inode(recorder: _native.Recorder) -> int | None:
    try:
        return os.stat(recorder.journal).st_ino
    except OSError:
        return None


def _key(home: Path | None) -> tuple[str | None, str | None]:
    """The folder of `home` if anything names one, and otherwise what the default home depends on."""
    home = home or os.environ.get("REPROVE_HOME")
    return (os.path.abspath(home), None) if home else (None, os.environ.get("HOME"))


def recorder(home: Path | None) -> _native.Recorder:
    """The recorder of `home`. It is opened again if the journal has been replaced."""
    key = _key(home)
    with _lock:
        known = _open.get(key)
        if known is None or _inode(known[0]) != known[1]:
            _open.pop(key, None)
            opened = _native.Recorder(key[0])
            known = _open[key] = (opened, _inode(opened))
        return known[0]


def check(home: Path | None, place: Place) -> None:
    """Raises what can be known to stop a stage from being recorded before the stage has run."""
    # Another thread may be waiting for the journal, and an event loop must not wait with it.
    has_the_lock = _lock.acquire(blocking=False)
    try:
        if has_the_lock:
            recorder(home)
        _native.Recorder.check(place)
    except _native.NativeError as error:
        raise from_native(error) from None
    finally:
        if has_the_lock:
            _lock.release()


def is_quick(home: Path | None, size: int) -> bool:
    """Whether a stage of `size` bytes can be recorded at once: nobody else is writing, and the disk has been fast."""
    if size > _QUICK_BYTES or not _lock.acquire(blocking=False):
        return False
    try:
        key = _key(home)
        return key in _open and _last_duration.get(key, _QUICK) < _QUICK and _open[key][0].is_free()
    finally:
        _lock.release()


def record(home: Path | None, policy: str, place: Place, data: bytes, output: bytes) -> str:
    """Commits one run of a stage under the policy with the text `policy`, and gives the commitment's id."""
    try:
        with _lock:
            opened, started = recorder(home), time.perf_counter()
            commitment = opened.record(parsed_policy(policy), place, data, output)
            _last_duration[_key(home)] = time.perf_counter() - started
            return commitment
    except _native.NativeError as error:
        raise from_native(error) from None
    finally:
        flush_log()


def read_policy(name: Path) -> str:
    """The text of a built-in policy or a policy file. Text can be pickled, as an orchestrator does with a stage."""
    try:
        return _native.Policy.read(name)
    except _native.NativeError as error:
        raise from_native(error) from None


def draw_seed(policy: str, data: bytes) -> tuple[str, str] | None:
    """The source and the value of a new seed for a stage on `data`, if the policy is seeded."""
    try:
        return parsed_policy(policy).draw_seed(data)
    except _native.NativeError as error:
        raise from_native(error) from None


parsed_policy = functools.lru_cache(maxsize=256)(_native.Policy)
