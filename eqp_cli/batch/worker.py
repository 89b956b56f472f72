"""A child process that does one job after another, and the parent's handle on it."""

from __future__ import annotations

import math
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from eqp_cli.batch import transfer
from eqp_cli.batch.messages import Deadline, Ended, Interrupted, Job, Started, interruption_by

_GRACE_SECONDS = 0.4  # in which a solver that saw the limit itself can send its best point
_PROGRAMS_SECONDS = 5.0  # for the programs that a worker started, such as MPI's launcher, to end after it
_PR_SET_PDEATHSIG = 1
_STANDARD_STREAMS = 3

# A system that is short of memory kills a process, and a native library whose allocation fails aborts.
_MEMORY_SIGNALS = ("SIGKILL", "SIGABRT")
# Windows has exit codes for these: C's abort, no memory, the limit of committed memory, and Rust's abort.
_MEMORY_EXIT_CODES = (3, 0xC0000017, 0xC000012D, 0xC0000409)


def death(exit_code: int) -> Interrupted:
    """What a worker's exit code says of its end."""
    if exit_code < 0:
        name = next((known.name for known in signal.Signals if known == -exit_code), str(-exit_code))
        memory, detail = name in _MEMORY_SIGNALS, f"signal {name}"
    else:
        memory, detail = exit_code in _MEMORY_EXIT_CODES, f"exit code {exit_code}"
    return Interrupted("memory" if memory else "crash", detail, time.monotonic())


def _serve(connection: Any, lifeline: Any, *kept_open: object) -> None:
    """The life of a worker. `lifeline` is a pipe that stays open until it, and each program that it runs, has ended."""
    if os.name == "posix":
        os.set_inheritable(lifeline.fileno(), True)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux":  # do not outlive a parent that is killed outright
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # All output is the parent's, and native libraries print when they panic.
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    with suppress(OSError):  # there may be no standard input
        sys.stdin = open(0, closefd=False)  # noqa: SIM115  (multiprocessing has closed the original)
    emit = partial(transfer.send, connection)
    while True:
        work = connection.recv()
        try:
            work(emit)
        except BaseException as error:  # a panic in Rust is no Exception
            emit(interruption_by(error))
        emit(Ended())


class _ShellDescriptor:
    """A descriptor that stays open, under its number, in the spawned process that this is sent to."""

    def __init__(self, number: int) -> None:
        self._number = number

    def __reduce__(self) -> tuple[Any, ...]:
        from multiprocessing import reduction

        return id, (reduction.DupFd(self._number),)


def _shell_descriptors() -> Iterator[_ShellDescriptor]:
    """Those that the shell opened for us, as for `<(command)`. Python's own are not inheritable."""
    for number in map(int, os.listdir("/dev/fd") if os.path.isdir("/dev/fd") else []):
        with suppress(OSError):  # the listing's own descriptor is closed by now
            if number >= _STANDARD_STREAMS and os.get_inheritable(number):
                yield _ShellDescriptor(number)


@contextmanager
def _ctrl_c_held_back(spawning: bool) -> Iterator[None]:
    """A child that starts inside inherits the mask, so Ctrl-C cannot make it print a traceback as it starts up."""
    if sys.platform == "win32":
        yield
        return
    if spawning:
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # whose own start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Worker:
    """`job` is the number of the job in hand, or None.

    `may_fork` must be false in a process that has threads. `from_shell` says that this process is the user's command,
    whose open descriptors a job may name.
    """

    def __init__(self, may_fork: bool, from_shell: bool = True) -> None:
        # A fork spares the imports, but only Linux's system libraries survive one.
        can_fork = sys.platform == "linux" and multiprocessing.get_start_method(allow_none=True) != "spawn"
        spawning = not (can_fork and may_fork)
        context: Any = multiprocessing.get_context("spawn" if spawning else "fork")
        self.connection, theirs = context.Pipe()
        self._lifeline, held = context.Pipe(duplex=False)
        kept_open = _shell_descriptors() if spawning and from_shell else ()
        self._process = context.Process(target=_serve, args=(theirs, held, *kept_open), daemon=True)
        with _ctrl_c_held_back(spawning):
            self._process.start()
        theirs.close()
        held.close()
        self.job: int | None = None
        self.alive = True
        self._deadline, self._spoilt = math.inf, False

    def begin(self, number: int, job: Job) -> Started:
        self.job, self._deadline = number, math.inf
        with suppress(OSError):  # if the process is dead, `collect` will tell
            self.connection.send(job.work)
        return Started(time.monotonic())

    @property
    def overdue(self) -> bool:
        return time.monotonic() > self._deadline

    def collect(self) -> list[object]:
        """The next message, which must be ready, or what remains to tell of a job that is overdue."""
        if not self.overdue:
            return self._next()
        # The parent may have been busy, with a result that came in good time waiting in the pipe.
        messages: list[object] = []
        deadline, patience = self._deadline, time.monotonic() + _GRACE_SECONDS
        while self._deadline == deadline:
            if time.monotonic() > patience or not self.connection.poll():
                return messages + self._lost(Interrupted("time", "", time.monotonic()))
            messages += self._next()
        return messages

    def _next(self) -> list[object]:
        try:
            message = transfer.receive(self.connection)
        except (EOFError, OSError):
            self._process.join()
            return self._lost(death(self._process.exitcode))
        if isinstance(message, Deadline):
            seconds = math.inf if message.seconds is None else message.seconds
            self._deadline = time.monotonic() + seconds + _GRACE_SECONDS
            return []
        if isinstance(message, Interrupted):
            self._spoilt, self._deadline = True, math.inf
        elif isinstance(message, Ended):
            self.job, self._deadline = None, math.inf
            if self._spoilt:  # a lock may be held, or memory lost
                self.stop()
        return [message]

    def _lost(self, interruption: Interrupted) -> list[object]:
        self.stop()
        return [interruption, Ended()]

    def stop(self) -> None:
        self.job, self._deadline, self.alive = None, math.inf, False
        self._process.kill()
        self._process.join()  # so that `time` and its like count the worker's seconds and memory
        self.connection.close()
        with suppress(OSError), self._lifeline:  # it is closed already if this is the second call
            self._lifeline.poll(_PROGRAMS_SECONDS)
