"""What runs on a worker of a Dask cluster.

The work goes to a child process, for the reasons in `supervisor`. So a crash, a time limit or Ctrl-C ends that child,
and never the cluster's worker, which may hold other people's tasks.
"""

from __future__ import annotations

import multiprocessing
import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from distributed import Reschedule, Status, get_worker

from eqp_cli import __version__
from eqp_cli.batch.messages import POLL_SECONDS, Emit, Ended, Interrupted, Job, Started
from eqp_cli.batch.worker import Worker

_SPARE_SECONDS = 20  # that a child waits for more work, which then saves its imports, before its memory is given back
_CLOSING = (Status.closing, Status.closed)

_lock = threading.Lock()
_spares: dict[Worker, threading.Timer] = {}


def perform(version: str, work: bytes) -> bytes:
    """Do the pickled work of a client that has this version, and return the list of its messages, pickled.

    Machines share no clock, so the time of an interruption is counted from the start of the work.
    Every release must keep this function's name and arguments, so that it can refuse another's work.
    """
    if version != __version__:
        raise ImportError(f"it has galahad-eqp {__version__}")
    child = _spare_child() or _new_child()
    started = child.begin(0, Job(partial(_unpack_and_do, work))).at
    messages: list[object] = []
    try:
        for message in _messages_of(child):
            if isinstance(message, Started):
                started = message.at
            elif isinstance(message, Interrupted):
                messages.append(message._replace(at=message.at - started))
            elif not isinstance(message, Ended):
                messages.append(message)
    except BaseException:
        child.stop()
        raise
    if child.alive:
        _keep(child)
    return pickle.dumps(messages)


def _unpack_and_do(work: bytes, emit: Emit) -> None:
    unpacked = pickle.loads(work)
    emit(Started(time.monotonic()))  # only now, since a new child's imports are not the problem's time
    unpacked(emit)


def _messages_of(child: Worker) -> Iterator[object]:
    while child.job is not None:
        if _is_called_off():
            raise Reschedule  # the scheduler drops the task, or gives it to another worker if it is still wanted
        if child.connection.poll(POLL_SECONDS) or child.overdue:
            yield from child.collect()


def _is_called_off() -> bool:
    """Dask cannot end a running task. It marks it as cancelled when its client has let go of it, or is gone."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled" or worker.status in _CLOSING


@contextmanager
def _children_allowed() -> Iterator[None]:
    """Dask's workers are daemons, which `multiprocessing` forbids to have children in case they leave orphans.

    Ours leave none: a child ends when its connection does.
    """
    process = multiprocessing.current_process()
    was_daemon, process.daemon = process.daemon, False
    try:
        yield
    finally:
        process.daemon = was_daemon


def _new_child() -> Worker:
    with _lock, _children_allowed():
        return Worker(may_fork=False, from_shell=False)


def _keep(child: Worker) -> None:
    timer = threading.Timer(_SPARE_SECONDS, _dismiss, [child])
    timer.daemon = True
    with _lock:
        _spares[child] = timer
    timer.start()


def _dismiss(child: Worker) -> None:
    with _lock:
        if _spares.get(child) is threading.current_thread():  # else it was taken just as this timer ran out
            del _spares[child]
            child.stop()


def _spare_child() -> Worker | None:
    with _lock:
        if not _spares:
            return None
        child, timer = _spares.popitem()
    timer.cancel()
    return child
