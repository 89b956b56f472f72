"""RSLAB: supernodal and threaded, with the same bits for any thread count. It pivots only inside a supernode."""

from __future__ import annotations

import os
import sys
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Indices, Matrix, Vector
from eqp_cli.linalg.backends.protocol import lower_columns, native_errors
from eqp_cli.linalg.threads import worker_count

_DISSECTION_PAYS = 40_000  # nested dissection costs about as much for each entry as this many flops of factorization
_THREADED_SWEEP = 6_000_000  # entries; left to itself, rslab chooses between serial and threaded sweeps by timing them

_pools_are_dead = False


def _after_fork() -> None:
    """A forked child inherits rslab's thread pools without their threads, and would wait on them for ever."""
    global _pools_are_dead
    _pools_are_dead = "rslab" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _threading() -> dict[str, Any]:
    if _pools_are_dead:
        return {"threads": 1, "solve_par_min_work": sys.maxsize}
    return {"threads": worker_count(), "solve_par_min_work": _THREADED_SWEEP}


class RslabFactors:
    name = "rslab"

    def __init__(self, native: Any, flops: float) -> None:
        self.native, self.flops = native, flops
        self.entries, self.negative = int(native.factor_nnz), int(native.inertia[1])

    def solve(self, b: Vector) -> Vector:
        return self.native.solve(np.ascontiguousarray(b))


class RslabAnalysis:
    """Orders by minimum fill, and by nested dissection too where the factorization is dear enough to repay it."""

    def __init__(self, U: Matrix, ordering: str | None = None, rescale: bool = False) -> None:
        self._scaling = "one_pass" if rescale else "identity"
        self.flops, self._symbolic = _analyse(U, ordering or "amf")
        if ordering is None and self.flops > _DISSECTION_PAYS * U.nnz:
            dissected = _analyse(U, "metis")
            if dissected[0] < self.flops:
                self.flops, self._symbolic = dissected

    def factorize(self, U: Matrix, **options: Any) -> RslabFactors:
        # Tiny pivots are let through: the probe learns more from them than from an exception.
        with native_errors(RuntimeError):
            native = self._symbolic.factor(U.data, scaling=self._scaling, force_accept=True, **options)
        return RslabFactors(native, self.flops)


def _analyse(U: Matrix, ordering: str) -> tuple[float, Any]:
    from rslab import _rslab

    with native_errors(RuntimeError):
        symbolic = _rslab.analyze_ldlt(*lower_columns(U), ordering=ordering, **_threading())
    return float(symbolic.estimate_memory()["factor_flops"]), symbolic


def small_pivots(U: Matrix, floor: float) -> Indices:
    """The rows of a semidefinite matrix with unit diagonal whose Cholesky pivots fall under `floor`."""
    rows, columns, _ = RslabAnalysis(U).factorize(U, preconditioner=floor).native.perturbations()
    return np.union1d(rows, columns).astype(np.intp)
