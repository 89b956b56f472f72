"""Preconditioned conjugate gradients: Hestenes and Stiefel, J. Res. NBS 49 (1952)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.kernels import SharedProduct, add_multiple

Product = Callable[[Vector], Vector]


class ConjugateGradients:
    """The recurrence that minimizes r'x + x'Mx/2 from x = 0. Callers alternate `curvature` and `step`, and stop it.

    r is the gradient, and is updated in place. g is r after `precondition`, which may also change r, as a projection
    with the residual update of Gould, Hribar and Nocedal does. p is the next direction.
    """

    def __init__(self, times: Product, precondition: Product, r: Vector, g: Vector | None = None) -> None:
        self._times, self._precondition, self._r = times, precondition, r
        self.g = precondition(r) if g is None else g
        self.x, self.p, self.rg = np.zeros_like(r), -self.g, max(float(r.dot(self.g)), 0.0)

    def curvature(self) -> float:
        """p'Mp, which must be positive for `step` to follow."""
        self._Mp = self._times(self.p)
        self._pMp = float(self.p.dot(self._Mp))
        return self._pMp

    def step(self) -> float:
        """Move to the minimizer along p, and return the beta that makes the next direction."""
        alpha = self.rg / self._pMp
        add_multiple(self._r, alpha, self._Mp)
        add_multiple(self.x, alpha, self.p)
        self.g = self._precondition(self._r)
        previous, self.rg = self.rg, max(float(self._r.dot(self.g)), 0.0)
        beta = self.rg / previous if previous else 0.0
        self.p *= beta
        self.p -= self.g
        return beta


class CGSolver:
    """Solves with a semidefinite M in at most `max_iterations`, or raises FactorizationError."""

    def __init__(self, M: Matrix, precondition: Product, max_iterations: int, tick: Callable[[], None]) -> None:
        self._M, self._precondition, self._max_iterations, self._tick = (
            SharedProduct(M),
            precondition,
            max_iterations,
            tick,
        )

    def solve(self, b: Vector, reduction: float) -> Vector:
        """x, with the residual reduced by this much in the preconditioner's norm. b is not changed."""
        cg = ConjugateGradients(self._M.__matmul__, self._precondition, np.negative(b, dtype=np.float64))
        enough = reduction**2 * cg.rg
        for _ in range(self._max_iterations):
            if cg.rg <= enough:
                return cg.x
            self._tick()
            if not cg.curvature() > 0:
                break
            cg.step()
        raise FactorizationError(f"CG did not converge in {self._max_iterations} iterations")
