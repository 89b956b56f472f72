"""A basis of K's null space where that is small, as it is for a floating body or a field with a free constant."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from eqp_cli.core.arrays import Dense, Vector, norm, seeded_random
from eqp_cli.core.records import cached
from eqp_cli.core.tolerances import NULL
from eqp_cli.linalg.blocks import dot, joined
from eqp_cli.linalg.kkt.factors import KKTFactors, Wrapper
from eqp_cli.linalg.kkt.probe import SLOW, Probe
from eqp_cli.linalg.kkt.system import System

MAX_DIMENSION = 10  # beyond it, a basis costs more solves than it saves
_MAX_STEPS = 12
_ROUNDING_LEVEL = 3e-17  # the residual that a step must be expected to leave, for no further one to be needed
_NULL_PART, _NO_PART = 1e-4, 1e-13  # each eigenvalue of the null parts' cosines must be over one or under the other
_FIRST_SEED = 20


class DeflatedDirections(Wrapper):
    """Solves that ignore r's part along the rows of `null_basis`, and give the solution of least x.

    Those are orthonormal in the `metric` of x.
    """

    def __init__(self, inner: KKTFactors, null_basis: Dense, metric: Vector) -> None:
        super().__init__(inner, inner.A)
        self.null_basis, n = null_basis, metric.size
        self._duals = joined(null_basis[:, :n] * metric, np.zeros_like(null_basis[:, n:]))

    @cached
    def negative_directions(self) -> int | None:
        """Rounding may have made the pivot of a null direction negative. The inverse tells (Haynsworth's formula)."""
        if not (counted := self.inner.negative_directions):
            return counted
        corner = self.inner.apply(self._duals) @ self._duals.T
        return counted - int((np.linalg.eigvalsh(corner) < 0).sum()) if np.isfinite(corner).all() else None

    def apply(self, r: Dense) -> Dense:
        assert self.null_basis is not None
        return self.shortest(self.inner.apply(r - _combination(r @ self.null_basis.T, self._duals)))

    def shortest(self, z: Dense) -> Dense:
        assert self.null_basis is not None
        return z - _combination(z @ self._duals.T, self.null_basis)


def _combination(weights: Dense, vectors: Dense) -> Dense:
    """weights @ vectors, stored as sparse kernels store a block."""
    return (vectors.T @ weights.T).T


def null_parts(system: System, factors: KKTFactors, Z: Dense, tick: Callable[[], None]) -> Dense | None:
    """The part in K's null space of each vector of a block, by the probe's iteration. None if that is too slow."""
    dropped, last = system.n + factors.dropped, math.inf
    for _ in range(_MAX_STEPS):
        tick()
        r = system.times(Z)
        r[..., dropped] = 0
        change = factors.apply(r)
        Z = Z - change
        # A step also moves the null part, by the factors' rounding error, so progress is measured by the residual.
        size = math.sqrt(np.max(dot(r, r)) / system.size)
        if last < math.inf and size * min(size, last) <= _ROUNDING_LEVEL * last:
            return Z
        if not size < SLOW * last:
            return Z if size <= NULL else None
        if not (last := size):
            return Z
    return None


def with_null_basis(system: System, factors: KKTFactors, test: Probe, tick: Callable[[], None]) -> KKTFactors:
    """The factors deflated by a basis, if the null vector that the probe found belongs to a small space.

    Random vectors are projected on that space until one adds nothing to the others' span.
    """
    assert test.null is not None
    n = system.n
    if test.contraction > SLOW or not test.null[:n].any():
        return factors
    r = system.times(test.null)  # the probe stops at a small residual, and one more step makes its vector accurate
    r[n + factors.dropped] = 0
    found = (test.null - factors.apply(r))[None]
    # A random vector's part in k dimensions has a squared length of about k. Rounding in the factors can stretch it.
    dimension = (seeded_random(system.size, 1) @ test.null / norm(test.null)) ** 2
    while len(found) <= MAX_DIMENSION and dimension <= 2 * MAX_DIMENSION:
        count = min(max(round(dimension) + 1 - len(found), len(found)), MAX_DIMENSION + 1 - len(found))
        Z = np.array([seeded_random(system.size, _FIRST_SEED + len(found) + k) for k in range(count)], order="F")
        Z[:, n + factors.dropped] = 0
        if (parts := null_parts(system, factors, Z, tick)) is None:
            break
        found = np.concatenate([found, parts])
        gram = (found[:, :n] * system.metric) @ found[:, :n].T
        if not np.isfinite(units := gram.diagonal() ** -0.5).all():
            break
        values, vectors = np.linalg.eigh(gram * units * units[:, None])
        is_real = values > _NULL_PART
        if 0 < np.count_nonzero(is_real) < len(found) and (values[~is_real] <= _NO_PART).all():
            weights = (vectors[:, is_real] / np.sqrt(values[is_real])).T * units
            return DeflatedDirections(factors, weights @ found, system.metric)
    return factors
