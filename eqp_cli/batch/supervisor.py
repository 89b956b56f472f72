"""Run jobs in child processes, and hand on their messages in order.

A native factorization cannot be interrupted, and may abort when memory runs out. In a child it can be ended at a
time limit or by Ctrl-C, and its death becomes a result.
"""

from __future__ import annotations

import math
import os
import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

Emit = Callable[[object], None]

_GRACE_SECONDS = 0.4  # in which a solver that saw the limit itself can send its best point
_POLL_SECONDS = 0.1
_PR_SET_PDEATHSIG = 1


class Job(NamedTuple):
    """A `light` job is over in moments, and not worth a process."""

    work: Callable[[Emit], None]
    light: bool = False


class Deadline(NamedTuple):
    """From a job: end it if it still runs after this long. None lifts the deadline."""

    seconds: float | None


class Ended(NamedTuple):
    """The last message of every job. `fault` says how it died, if it did."""

    timed_out: bool = False
    fault: str = ""


class Idle(NamedTuple):
    """Nothing has come for a moment."""


def _child_main(work: Callable[[Emit], None], connection: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux":  # do not outlive a parent that is killed outright
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # All output is the parent's, and native libraries print when they panic.
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    sys.stdin = open(0, closefd=False)  # noqa: SIM115  (multiprocessing has closed the original)
    try:
        work(connection.send)
        connection.send(Ended())
    except Exception as error:
        connection.send(Ended(fault=f"{type(error).__name__}: {error}"))


class _Child:
    def __init__(self, job: Job) -> None:
        import multiprocessing

        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self.connection, theirs = context.Pipe(duplex=False)
        self._process = context.Process(target=_child_main, args=(job.work, theirs), daemon=True)
        self._process.start()
        theirs.close()
        self.messages: deque[object] = deque()
        self.running, self._deadline = True, math.inf

    def receive(self, ready: bool) -> None:
        if time.monotonic() > self._deadline and not (ready and time.monotonic() < self._deadline + _GRACE_SECONDS):
            self._end(Ended(timed_out=True))
        elif ready:
            try:
                message = self.connection.recv()
            except (EOFError, OSError):
                self._process.join()
                code = self._process.exitcode
                message = Ended(fault=f"signal {signal.Signals(-code).name}" if code < 0 else f"exit code {code}")
            if isinstance(message, Deadline):
                self._deadline = (
                    math.inf if message.seconds is None else time.monotonic() + message.seconds + _GRACE_SECONDS
                )
            elif isinstance(message, Ended):
                self._end(message)
            else:
                self.messages.append(message)

    def _end(self, message: Ended) -> None:
        self.messages.append(message)
        self.stop()

    def stop(self) -> None:
        if self.running:
            self.running = False
            self._process.kill()
            self.connection.close()


def run_jobs(jobs: Sequence[Job], width: int, receive: Callable[[int, object], None]) -> None:
    """Run up to `width` at once. `receive` gets all of the first job's messages, then all of the second's."""
    children: dict[int, _Child] = {}
    try:
        for index, job in enumerate(jobs):
            if job.light and width == 1:
                job.work(partial(receive, index))
                receive(index, Ended())
                continue
            for message in _messages(index, jobs, width, children):
                receive(index, message)
            del children[index]
    finally:
        for child in children.values():
            child.stop()


def _messages(index: int, jobs: Sequence[Job], width: int, children: dict[int, _Child]) -> Iterator[object]:
    from multiprocessing.connection import wait

    while True:
        # Finished jobs wait in memory for their turn, so only so many may run ahead.
        for upcoming in range(index, min(len(jobs), index + (4 * width if width > 1 else 1))):
            if upcoming not in children and sum(child.running for child in children.values()) < width:
                children[upcoming] = _Child(jobs[upcoming])
        while children[index].messages:
            yield children[index].messages.popleft()
        if not children[index].running:
            return
        running = [child for child in children.values() if child.running]
        ready = wait([child.connection for child in running], _POLL_SECONDS)
        for child in running:
            child.receive(child.connection in ready)
        if not children[index].messages:
            yield Idle()
