"""Preconditioned conjugate gradients for a semidefinite matrix: Hestenes and Stiefel, J. Res. NBS 49 (1952)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.kernels import SharedProduct, add_multiple


class ConjugateGradients:
    """Solves with M in at most `most` iterations, or raises FactorizationError. `iterations` counts them all."""

    def __init__(
        self, M: Matrix, precondition: Callable[[Vector], Vector], most: int, tick: Callable[[], None]
    ) -> None:
        self._M, self._precondition, self._most, self._tick = SharedProduct(M), precondition, most, tick
        self.iterations = 0

    def solve(self, b: Vector, reduction: float) -> Vector:
        """x, with the residual reduced by this much in the preconditioner's norm. b is not changed."""
        x, r = np.zeros(b.size), b.astype(np.float64)
        p = self._precondition(r)
        rz = float(r @ p)
        enough = reduction**2 * rz
        for _ in range(self._most):
            if rz <= enough:
                return x
            self._tick()
            Mp = self._M @ p
            if not (curvature := float(p @ Mp)) > 0:
                break
            add_multiple(x, rz / curvature, p)
            add_multiple(r, -rz / curvature, Mp)
            z = self._precondition(r)
            previous, rz = rz, float(r @ z)
            add_multiple(z, rz / previous, p)
            p, self.iterations = z, self.iterations + 1
        raise FactorizationError(f"CG did not converge in {self._most} iterations")
