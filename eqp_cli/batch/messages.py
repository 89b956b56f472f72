"""A job, and the messages that concern its running. Times are those of `time.monotonic`, which processes share."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Literal, NamedTuple

Emit = Callable[[object], None]

POLL_SECONDS = 0.1  # the longest wait for a message before deadlines and progress are seen to


class Job(NamedTuple):
    """`work` can be pickled. A `light` job is over in moments, and not worth a process."""

    work: Callable[[Emit], None]
    light: bool = False


class Deadline(NamedTuple):
    """From a job: end it if it still runs after this long. None lifts the deadline."""

    seconds: float | None


class Handover(NamedTuple):
    """From a job: the rest of it, which opens no file and so can run on any machine. `work` is pickled."""

    work: bytes
    at: float


class Interrupted(NamedTuple):
    """Work that was under way will give no result.

    A `crash` is a process's death, a `bug` is an exception, and `cluster` is a fault of Dask's scheduler or workers.
    `ranks` is a fault of MPI, and its detail holds the remedy.
    """

    cause: Literal["time", "memory", "crash", "bug", "cluster", "ranks"]
    detail: str
    at: float


class Noted(NamedTuple):
    """From a job: a note for stderr, which unlike a warning reports no fault."""

    text: str


class Started(NamedTuple):
    """The first message of every job."""

    at: float


class Ended(NamedTuple):
    """The last message of every job."""


class Idle(NamedTuple):
    """Nothing has come for a moment."""


def interruption_by(error: BaseException) -> Interrupted:
    """What an exception that no part of the job expected means, with the last line of ours that it came through."""
    import traceback

    from eqp_cli.linalg.backends.mumps.ranks import RanksError

    if isinstance(error, RanksError):
        return Interrupted("ranks", str(error), time.monotonic())
    if isinstance(error, MemoryError):
        return Interrupted("memory", "MemoryError", time.monotonic())
    modules = [(frame.f_globals.get("__name__", ""), line) for frame, line in traceback.walk_tb(error.__traceback__)]
    places = [f", in {module} at line {line}" for module, line in modules if module.startswith("eqp_cli.")]
    return Interrupted("bug", f"{type(error).__name__}: {error}{''.join(places[-1:])}", time.monotonic())
