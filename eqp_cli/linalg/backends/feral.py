"""FERAL: multifrontal LDL' with threshold pivoting, and so backward stable. Double precision only.

Its solver objects panic if any thread but their maker touches them, even to free them. So each has a thread of its
own, which makes, uses and frees it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from eqp_cli.core.arrays import Dense, Matrix
from eqp_cli.core.records import cached
from eqp_cli.linalg.backends.protocol import (
    Factors,
    FillUnknown,
    ZeroPivot,
    lower_columns,
    native_errors,
)
from eqp_cli.linalg.threads import DedicatedThread

PIVOT_THRESHOLD = 1e-3  # entries grow at most a thousandfold in a step, and few pivots are delayed
# FERAL takes a pivot under the rounding unit for zero, whatever the matrix's size. Whether it is, the probe decides.
_MAGNIFICATION = 2.0**100
_THRESHOLD_RANGE = 1e-12, 0.5


class FeralFactors:
    name, small_pivots = "feral", np.arange(0)

    def __init__(self, U: Matrix, threshold: float, ordering: str | None) -> None:
        import feral

        self._thread = DedicatedThread("feral")
        size, starts, rows, values = lower_columns(U)

        def factorize(kept: dict[str, Any]) -> tuple[bool, int, int]:
            solver = feral.Solver(pivot_threshold=threshold, ordering=ordering, scaling="none", parallel=False)
            kept["solver"] = solver
            status, inertia = solver.factor(
                feral.CscMatrix(size, starts, rows, values.astype(np.float64) * _MAGNIFICATION)
            )
            if status != feral.FactorStatus.SUCCESS or inertia.n_zero:
                return False, 0, 0
            return True, int(solver.factor_nnz), int(inertia.n_neg)

        with native_errors(feral.FeralError):
            succeeded, self.entries, self.negative = self._thread.run(factorize)
        if not succeeded:
            raise ZeroPivot

    @cached
    def flops(self) -> float:
        heights = self._thread.run(lambda kept: np.array(kept["solver"].symbolic().col_counts, dtype=float))
        return float(heights @ heights)

    def solve(self, b: Dense) -> Dense:
        columns = np.multiply(b.T, _MAGNIFICATION, dtype=np.float64, order="C")
        return self._thread.run(lambda kept: kept["solver"].solve(columns)).T


class FeralAnalysis(FillUnknown):
    """Delayed pivots depend on the values, so no analysis is kept."""

    costs = 22, 160

    def __init__(self, threshold: float | None, ordering: str | None) -> None:
        self._threshold = PIVOT_THRESHOLD if threshold is None else float(np.clip(threshold, *_THRESHOLD_RANGE))
        self._ordering = ordering if ordering in ("amd", "metis") else None

    def factorize(self, U: Matrix) -> Factors:
        return FeralFactors(U, self._threshold, self._ordering)
