"""CG in the place of factors, for a definite matrix with a unit diagonal that is well conditioned but fills in."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from eqp_cli.core.arrays import Dense, Matrix, Vector, both_triangles, seeded_random
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.blocks import for_each
from eqp_cli.linalg.cg import CGSolver

BYTES_FOR_EACH_ENTRY = 70  # of one triangle, while both are put together
_REDUCTION = 1e-9  # so that two solves reach rounding level
_TRIAL_REDUCTION, _TRIAL_ITERATIONS = 1e-4, 60
_MAX_ITERATIONS = 400


class IterativeFactors:
    name, negative, small_pivots = "cg", 0, np.arange(0)

    def __init__(self, M: Matrix, tick: Callable[[], None]) -> None:
        inverse = 1 / M.diagonal()
        self._trial = CGSolver(M, inverse.__mul__, _TRIAL_ITERATIONS, tick)
        self._cg = CGSolver(M, inverse.__mul__, _MAX_ITERATIONS, tick)
        self.entries, self.flops = inverse.size, 0.0

    def converges_on(self, b: Vector) -> bool:
        try:
            self._trial.solve(b, _TRIAL_REDUCTION)
        except FactorizationError:
            return False
        return True

    def solve(self, b: Dense) -> Dense:
        return for_each(lambda v: self._cg.solve(v, _REDUCTION), b)


def iterative_factors(U: Matrix, tick: Callable[[], None]) -> IterativeFactors | None:
    """None unless a short trial shows CG to converge quickly. That also shows the matrix to be far from singular."""
    factors = IterativeFactors(both_triangles(U), tick)
    return factors if factors.converges_on(seeded_random(U.shape[0], 2)) else None
