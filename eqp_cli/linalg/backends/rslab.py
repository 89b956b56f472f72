"""RSLAB: supernodal and threaded, with the same bits for any thread count. It pivots only inside a supernode."""

from __future__ import annotations

import importlib
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Dense, Indices, Matrix, Vector
from eqp_cli.linalg.backends.protocol import SMALL_PIVOT, lower_columns, native_errors
from eqp_cli.linalg.memory import Budget, release_freed_memory
from eqp_cli.linalg.threads import DedicatedThread, worker_count

_DISSECTION_PAYS = 40_000  # nested dissection costs about as much for each entry as this many flops of factorization
_DISSECTION_SAVES = 2.5  # at most this factor of the memory; if that is not enough, the refusal need not wait for it
_ANALYSIS_BYTES = 80  # for each entry of U
# Threads save time from the first of these flops. Their heaps take about 40 MB, so they also wait for factors with so
# many entries that this is little beside them.
_THREADED_FLOPS, _THREADED_FACTORS = 2e8, 4_000_000
_THREADED_ENTRIES = 500_000  # for an analysis, which must go by the size of U
_THREADED_SWEEP = 6_000_000  # entries; left to itself, rslab chooses between serial and threaded sweeps by timing them

_SLIGHT = 1e-9  # under the root of the rounding unit

_MAX_RECYCLED_STACKS = 256  # more than a process is likely to have had threads when it forked
_importers: dict[int, DedicatedThread] = {}  # by their identities; kept, so that they never end
_thread_with_dead_pools: int | None = None


def _library() -> Any:
    """The compiled module, loaded by a thread that never ends.

    Its allocator, mimalloc, crashes if the thread that loaded it ends and a later thread is given the same identity.
    """
    if "rslab" not in sys.modules and threading.current_thread() is not threading.main_thread():
        importer = DedicatedThread("rslab import")
        _importers[importer.identity] = importer
        importer.run(lambda _: importlib.import_module("rslab"))
    from rslab import _rslab

    return _rslab


def _after_fork() -> None:
    """rslab keeps pools for each calling thread. The one that forked would wait for ever on their lost workers."""
    global _thread_with_dead_pools
    if "rslab" in sys.modules:
        _thread_with_dead_pools = threading.get_ident()
        _stand_in.cache_clear()
        _replace_importers()


def _replace_importers() -> None:
    """A child's new threads take the stacks, and so the identities, of those that it lost. An importer's must last."""
    lost = set(_importers)
    started: list[DedicatedThread] = []  # held meanwhile, so that each takes another stack
    while lost and len(started) < _MAX_RECYCLED_STACKS:
        started.append(thread := DedicatedThread("rslab import"))
        if thread.identity in lost:
            lost.remove(thread.identity)
            _importers[thread.identity] = thread


@cache
def _stand_in() -> DedicatedThread:
    return DedicatedThread("rslab")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _call(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call one of rslab's functions from a thread whose pools work."""
    if threading.get_ident() == _thread_with_dead_pools:
        return _stand_in().run(lambda _: function(*arguments, **keywords))
    return function(*arguments, **keywords)


def _threading(is_worthwhile: bool) -> dict[str, Any]:
    count = worker_count() if is_worthwhile else 1
    return {"threads": count, "solve_par_min_work": _THREADED_SWEEP if count > 1 else sys.maxsize}


class RslabFactors:
    name = "rslab"

    def __init__(self, native: Any, flops: float) -> None:
        self.native, self.flops = native, flops
        self.entries, self.negative = int(native.factor_nnz), int(native.inertia[1])

    @property
    def small_pivots(self) -> Indices:
        rows, columns, _ = self.native.perturbations()
        return np.union1d(rows, columns).astype(np.intp)

    def solve(self, b: Dense) -> Dense:
        return _call(self.native.solve if b.ndim == 1 else self.native.solve_many, np.ascontiguousarray(b.T)).T


class RslabAnalysis:
    """Orders by minimum fill, and by nested dissection too where the factorization is expensive enough to repay it."""

    def __init__(
        self,
        U: Matrix,
        definite: bool,
        ordering: str | None = None,
        rescale: bool = False,
        budget: Budget | None = None,
    ) -> None:
        self._floor = SMALL_PIVOT if definite and U.dtype == np.float64 else None
        self._rescale = rescale
        self._estimate, self._symbolic = _analyse(U, ordering or "amf")
        may_fit = budget is None or budget.fits(self.bytes_needed(U) / _DISSECTION_SAVES)
        if ordering is None and may_fit and self.flops > _DISSECTION_PAYS * U.nnz:
            dissected = _analyse(U, "metis")
            if dissected[0]["factor_flops"] < self.flops:
                self._estimate, self._symbolic = dissected
        self.entries = int(self._symbolic.factor_nnz)

    def bytes_needed(self, U: Matrix) -> float:
        return float(self._estimate["transient_peak_bytes"]) + _ANALYSIS_BYTES * U.nnz

    @property
    def flops(self) -> float:
        return float(self._estimate["factor_flops"])

    def factorize(self, U: Matrix, floor: float | None = None) -> RslabFactors:
        """Pivots under `floor` are lifted to it. Without one they pass, since the probe learns more from them."""
        scaling = "one_pass" if self._rescale else _weights(U)
        release_freed_memory(U.nnz)
        with native_errors(RuntimeError):
            native = _call(
                self._symbolic.factor,
                U.data,
                scaling=scaling,
                force_accept=True,
                preconditioner=floor or self._floor,
                **_threading(self.flops >= _THREADED_FLOPS and self.entries >= _THREADED_FACTORS),
            )
        return RslabFactors(native, self.flops)


def _weights(U: Matrix) -> Vector | str:
    """Bring a slight negative diagonal to minus one. Otherwise rslab takes 2 by 2 pivots near it for singular."""
    diagonal = U.data[U.indptr[:-1]]
    slight = (diagonal < 0) & (diagonal > -_SLIGHT)
    return np.where(slight, -diagonal, 1.0) ** -0.5 if slight.any() else "identity"


def _analyse(U: Matrix, ordering: str) -> tuple[dict[str, float], Any]:
    """The estimates of the factors' cost, and the analysis."""
    columns = lower_columns(U)
    release_freed_memory(U.nnz)
    with native_errors(RuntimeError):
        symbolic = _call(
            _library().analyze_ldlt,
            *columns,
            ordering=ordering,
            **_threading(ordering == "metis" or U.nnz >= _THREADED_ENTRIES),
        )
    return symbolic.estimate_memory(U.dtype.name), symbolic
