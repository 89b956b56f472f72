"""Thread counts. BLAS sums in an order that depends on them, so they are fixed here and not by the environment."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_THREADED_FLOPS = 5e8  # under this, waking BLAS's threads costs more than they save
_MOST_WORKERS, _MOST_BLAS_THREADS = 8, 4

_turns = threading.RLock()


def _new_lock() -> None:
    """A forked child may inherit the lock from a thread that it does not have."""
    global _turns
    _turns = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


def turn() -> threading.RLock:
    """The lock that a solve holds. BLAS's thread count is the whole process's, so concurrent solves take turns."""
    return _turns


def worker_count() -> int:
    """Threads for work whose result does not depend on their number."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_WORKERS)


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Fix the thread count of each BLAS, and restore it afterwards."""
    before = [(library, library.get_num_threads()) for library in _libraries()]
    try:
        for library, _ in before:
            library.set_num_threads(count)
        yield
    finally:
        for library, old in before:
            library.set_num_threads(old)


@contextmanager
def dense_threads(flops: float) -> Iterator[None]:
    """Use the machine's cores for a dense kernel that is large enough."""
    if flops < _THREADED_FLOPS:
        yield
    else:
        with blas_threads(min(os.cpu_count() or 1, _MOST_BLAS_THREADS)):
            yield
