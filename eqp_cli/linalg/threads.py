"""Thread counts. BLAS sums in an order that depends on them, so they are fixed here and not by the environment."""

from __future__ import annotations

import os
import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

# BLAS's threads spin while they wait for each other, which is ruinous when other solves share the cores. Under this,
# they would save a tenth of a solve at best.
_THREADED_FLOPS = 2e10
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


class blas_threads:
    """Fixes the thread count of each BLAS, and restores it afterwards."""

    def __init__(self, count: int) -> None:
        self._count = count

    def __enter__(self) -> None:
        self._changed = [
            (library, old) for library in _libraries() if (old := library.get_num_threads()) != self._count
        ]
        for library, _ in self._changed:
            library.set_num_threads(self._count)

    def __exit__(self, *exception: object) -> None:
        for library, old in self._changed:
            library.set_num_threads(old)


def dense_threads(flops: float) -> AbstractContextManager[None]:
    """Use the machine's cores for a dense kernel that is large enough."""
    return blas_threads(min(os.cpu_count() or 1, _MOST_BLAS_THREADS)) if flops >= _THREADED_FLOPS else nullcontext()
