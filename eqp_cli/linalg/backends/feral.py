"""FERAL: multifrontal LDL' with threshold pivoting, and so backward stable. Double precision only.

Its solver objects panic if any thread but their maker touches them, even to free them. So one thread of our own makes,
uses and frees them all.
"""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable
from functools import cache, cached_property
from queue import SimpleQueue
from threading import Thread
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector
from eqp_cli.linalg.backends.protocol import (
    Factors,
    FillUnknown,
    ZeroPivot,
    lower_columns,
    native_errors,
)

PIVOT_THRESHOLD = 1e-3  # entries grow at most a thousandfold in a step, and few pivots are delayed
_THRESHOLD_RANGE = 1e-12, 0.5


class _Owner:
    """A thread that runs the calls given to it, in turn. Unlike an executor's, its queue is safe in a finalizer."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[tuple[Callable[[], Any], SimpleQueue[Any]]] = SimpleQueue()
        self.solvers: dict[object, Any] = {}
        Thread(target=self._serve, name="feral", daemon=True).start()

    def _serve(self) -> None:
        while True:
            call, reply = self._calls.get()
            try:
                reply.put((call(), None))
            except BaseException as error:  # raised again in the caller, without the frames that hold a solver
                reply.put((None, error.with_traceback(None)))
            del call, reply

    def run(self, call: Callable[[], Any]) -> Any:
        reply: SimpleQueue[Any] = SimpleQueue()
        self._calls.put((call, reply))
        value, error = reply.get()
        if error is not None:
            raise error
        return value

    def free(self, key: object) -> None:
        self._calls.put((lambda: bool(self.solvers.pop(key, None)), SimpleQueue()))


@cache
def _owner(process: int) -> _Owner:
    """One for each process, since a fork keeps no thread."""
    return _Owner()


class FeralFactors:
    name, small_pivots = "feral", np.arange(0)

    def __init__(self, U: Matrix, threshold: float, ordering: str | None) -> None:
        import feral

        self._owner, self._key = _owner(os.getpid()), object()
        weakref.finalize(self, self._owner.free, self._key)
        size, starts, rows, values = lower_columns(U)

        def factorize() -> tuple[bool, int, int]:
            solver = feral.Solver(pivot_threshold=threshold, ordering=ordering, scaling="none", parallel=False)
            self._owner.solvers[self._key] = solver
            status, inertia = solver.factor(feral.CscMatrix(size, starts, rows, values.astype(np.float64, copy=False)))
            if status != feral.FactorStatus.SUCCESS or inertia.n_zero:
                return False, 0, 0
            return True, int(solver.factor_nnz), int(inertia.n_neg)

        with native_errors(feral.FeralError):
            succeeded, self.entries, self.negative = self._owner.run(factorize)
        if not succeeded:
            raise ZeroPivot

    @cached_property
    def flops(self) -> float:
        heights = self._owner.run(lambda: np.array(self._owner.solvers[self._key].symbolic().col_counts, dtype=float))
        return float(heights @ heights)

    def solve(self, b: Vector) -> Vector:
        b = np.ascontiguousarray(b, dtype=np.float64)
        return self._owner.run(lambda: self._owner.solvers[self._key].solve(b))


class FeralAnalysis(FillUnknown):
    """Delayed pivots depend on the values, so no analysis is kept."""

    costs = 22, 160

    def __init__(self, threshold: float | None, ordering: str | None) -> None:
        self._threshold = PIVOT_THRESHOLD if threshold is None else float(np.clip(threshold, *_THRESHOLD_RANGE))
        self._ordering = ordering if ordering in ("amd", "metis") else None

    def factorize(self, U: Matrix) -> Factors:
        return FeralFactors(U, self._threshold, self._ordering)
