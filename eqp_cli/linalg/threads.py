"""Thread counts, and the locks and threads that let solves share a process.

BLAS sums in an order that depends on its thread count, and in most builds that count is the whole process's. So a solve
always gives BLAS one thread: no other count suits every solve under way, and every limit that the caller may have set.
"""

from __future__ import annotations

import os
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")

MAX_WORKERS = 8  # sparse kernels are bound by memory traffic beyond this
MIN_THREADED_ORDER = 40  # no BLAS starts a thread for a smaller matrix
_LIMIT_VARIABLES = ("OMP_NUM_THREADS", "RAYON_NUM_THREADS")  # each BLAS reads its own, and reports the limit


class ForkSafeLock:
    """A re-entrant lock for `with`. A forked child gets a free one, since the holder may be a thread that it lacks."""

    __slots__ = ("_by_process",)

    def __init__(self) -> None:
        self._by_process: dict[int, threading.RLock] = {}

    def _lock(self) -> threading.RLock:
        process = os.getpid()
        return self._by_process.get(process) or self._by_process.setdefault(process, threading.RLock())

    # As properties, these hand `with` the lock's own compiled methods, which Ctrl-C cannot cut short.
    @property
    def __enter__(self) -> Callable[[], bool]:
        return self._lock().__enter__

    @property
    def __exit__(self) -> Callable[..., None]:
        return self._lock().__exit__


class _Blas(NamedTuple):
    """One loaded library. Its count `is_shared` by the process, or else each thread has its own."""

    get_count: Callable[[], int]
    set_count: Callable[[int], object]
    is_shared: bool


@cache
def _libraries() -> list[_Blas]:
    """Those that have threads and that threadpoolctl can govern, which leaves out Apple's Accelerate."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    libraries = []
    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        api, layer = library.internal_api, getattr(library, "threading_layer", None)
        if layer in ("disabled", "sequential") or library.get_num_threads() is None:
            continue
        is_per_thread = api == "mkl" or ((api, layer) == ("openblas", "openmp") and sys.platform != "win32")
        # OpenBLAS's set_num_threads obeys only the first thread to call it, until that one gives up its control. We
        # must neither take that control from the caller, nor be ignored while the caller has it.
        set_count = getattr(library, "_real_set_num_threads", library.set_num_threads)
        libraries.append(_Blas(library.get_num_threads, set_count, not is_per_thread))
    return libraries


class _BlasLimit:
    """The solves under way, and the caller's counts that they have lowered.

    Ctrl-C can come between any two steps, so a count is saved before it is lowered and forgotten after it is restored,
    and `release` may be repeated.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()  # held while the counts change, never during a solve
        self._holders: dict[object, int] = {}  # the thread of each
        self._saved: dict[tuple[int, int | None], int] = {}  # by the library's index, and the thread unless shared

    def acquire(self, holder: object) -> None:
        libraries, thread = _libraries(), threading.get_ident()
        with self.lock:
            self._holders[holder] = thread
            for index, library in enumerate(libraries):
                if (count := library.get_count()) > 1:
                    self._saved[index, None if library.is_shared else thread] = count
                    library.set_count(1)

    def release(self, holder: object) -> None:
        thread = threading.get_ident()
        with self.lock:
            self._holders.pop(holder, None)
            # A thread's own counts return after its last solve, and the shared ones after the process's last.
            finished = {thread, None} if not self._holders else {thread} - set(self._holders.values())
            for (index, owner), count in list(self._saved.items()):
                if owner in finished:
                    library = _libraries()[index]
                    if library.get_count() == 1:  # otherwise the caller has set a new count meanwhile
                        library.set_count(count)
                    self._saved.pop((index, owner), None)

    def callers_counts(self) -> list[int]:
        libraries, thread = _libraries(), threading.get_ident()
        with self.lock:
            return [
                self._saved.get((index, None if library.is_shared else thread)) or library.get_count()
                for index, library in enumerate(libraries)
            ]

    def after_fork_in_child(self) -> None:
        """The solves of other threads will never end here, so their hold is given up for them."""
        thread = threading.get_ident()
        self._holders = {holder: owner for holder, owner in self._holders.items() if owner == thread}
        self._saved = {key: count for key, count in self._saved.items() if key[1] in (None, thread)}
        self.lock.release()
        self.release(None)


_limit, _NO_LIMIT = _BlasLimit(), nullcontext()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_limit.lock.acquire, after_in_parent=_limit.lock.release, after_in_child=_limit.after_fork_in_child
    )


def single_threaded_blas(order: int = MIN_THREADED_ORDER) -> AbstractContextManager[None]:
    """BLAS has one thread inside this, and the caller's count again once no solve is under way.

    It may be nested, and entered by many threads at once. `order` is that of the largest matrix, if known: for a tiny
    one nothing need be done, or imported.
    """
    return _holding_limit() if order >= MIN_THREADED_ORDER else _NO_LIMIT


@contextmanager
def _holding_limit() -> Iterator[None]:
    """If Ctrl-C keeps `with` from resuming this generator, it releases the limit when it is collected."""
    holder = object()
    try:
        _limit.acquire(holder)
        yield
        _limit.release(holder)
    except BaseException:  # also one that has cut the release short
        _limit.release(holder)
        raise


def worker_count() -> int:
    """Threads for work whose result does not depend on their number.

    It is within this thread's CPU affinity, and every limit that the caller has set on BLAS, OpenMP or Rayon.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # OpenMP takes a list, whose first number is for the outermost level.
    stated = (os.environ.get(name, "").partition(",")[0].strip() for name in _LIMIT_VARIABLES)
    limits = [int(text) for text in stated if text.isdecimal() and int(text) > 0]
    return min(cores, MAX_WORKERS, *limits, *_limit.callers_counts())


class DedicatedThread:
    """A thread that runs calls in turn, for a library that is bound to one. It ends when this object is collected.

    Each call is given the same dictionary, to keep what only that thread may touch or free. A call whose caller was
    interrupted runs to its end, and its result is dropped.
    """

    def __init__(self, name: str) -> None:
        self._process = os.getpid()
        self._calls: SimpleQueue[Any] = SimpleQueue()  # unlike an executor's queue, it is safe in a finalizer
        weakref.finalize(self, self._calls.put, None).atexit = False
        thread = threading.Thread(target=self._serve, args=(self._calls,), name=name, daemon=True)
        thread.start()
        self.identity = thread.ident or 0

    @staticmethod
    def _serve(calls: SimpleQueue[Any]) -> None:
        kept: dict[str, Any] = {}
        for call, reply in iter(calls.get, None):
            try:
                reply.put((call(kept), None))
            except BaseException as error:  # raised again in the caller, without the frames that hold what is kept
                reply.put((None, error.with_traceback(None)))
            del call, reply

    def run(self, call: Callable[[dict[str, Any]], T]) -> T:
        if self._process != os.getpid():
            raise RuntimeError("factors that were made before a fork cannot be used after it")
        reply: SimpleQueue[Any] = SimpleQueue()
        self._calls.put((call, reply))
        value, error = reply.get()
        if error is not None:
            raise error
        return value
