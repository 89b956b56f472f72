"""Thread counts. BLAS sums in an order that depends on them, so they are fixed here and not by the environment."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_THREADED_FLOPS = 5e8
_lock = threading.RLock()


def worker_count() -> int:
    """Threads for work whose result does not depend on their number."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, 8)


@cache
def _libraries(scipy_loaded: bool) -> Any:
    """SciPy brings a BLAS of its own, so the search is made again once it is loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    # The setting is the whole process's, so concurrent solves take turns.
    with _lock, _libraries("scipy.linalg" in sys.modules).limit(limits=count, user_api="blas"):
        yield


@contextmanager
def dense_threads(flops: float) -> Iterator[None]:
    """Use the machine's cores for a dense kernel that is large enough."""
    if flops < _THREADED_FLOPS:
        yield
    else:
        with blas_threads(min(os.cpu_count() or 1, 4)):
            yield
