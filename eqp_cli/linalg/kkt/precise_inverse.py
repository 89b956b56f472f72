"""Solves with K by factors in many digits, from residuals in the same arithmetic. Doubles would lose what they gain."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal, localcontext

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, Vector, triples
from eqp_cli.linalg.kkt.inverse import Inverse, NullVector
from eqp_cli.linalg.kkt.matrix import KKT, Precision
from eqp_cli.linalg.kkt.precise import ARITHMETIC, PreciseFactors, decimals
from eqp_cli.linalg.kkt.probe import Probe
from eqp_cli.linalg.kkt.system import System

_MAX_BASIS_WORK = 200_000  # directions of zero curvature times K's order, up to which a basis of them is made


class PreciseInverse(Inverse):
    """Without a basis of K's directions of zero curvature, x is zero in as many variables, and not the shortest."""

    factors: PreciseFactors

    def __init__(self, system: System, factors: PreciseFactors, tick: Callable[[], None]) -> None:
        super().__init__(system, factors, Probe.assumed(EPS), tick)
        self.is_singular = bool(factors.without_curvature)
        self._basis: Dense | None = None
        if 0 < len(factors.without_curvature) * system.size <= _MAX_BASIS_WORK:
            self._basis = np.array([factors.null_vector({i: 1}) for i in factors.without_curvature])
            # Its rows weigh x so that their products with the basis make the identity.
            root = np.sqrt(system.metric)
            self._dual_basis = np.linalg.pinv((self._basis[:, : system.n] * root).T, rcond=0.0) * root

    @property
    def precisions(self) -> tuple[Precision, ...]:
        return (Precision.DECIMAL,)

    def correction(self, r: Vector) -> Vector:
        return self._solve(decimals(r))

    def correct(self, K: KKT, b: Vector, z: Vector, tail: Vector | None, r: Vector) -> Vector:
        if K is not self.system.given:  # a part of K, whose residual is accurate enough as it is
            return super().correct(K, b, z, tail, r)
        with localcontext(ARITHMETIC):
            point = decimals(z) if tail is None else list(map(Decimal.__add__, decimals(z), decimals(tail)))
            residual = decimals(b)
            for i, j, value in triples(K.whole):
                residual[i] -= Decimal(value) * point[j]
            return self._solve(list(map(Decimal.__mul__, residual, decimals(self.system.scale))))

    def _solve(self, r: list[Decimal]) -> Vector:
        """What r has along the null vectors is left in the residual, spread over all their equations."""
        if self._basis is not None:
            unmet = self.system.stacked(self.factors.slopes(r) @ self._dual_basis)
            with localcontext(ARITHMETIC):
                r = list(map(Decimal.__sub__, r, decimals(unmet)))
        return self.factors.solve_decimals(r)

    def null_vector_along(self, r: Vector) -> Vector:
        slopes = self.factors.slopes(decimals(r))
        if self._basis is not None:
            slopes = self._dual_basis @ (slopes @ self._dual_basis / self.system.metric)
        return self.factors.null_vector(dict(zip(self.factors.without_curvature, slopes.tolist(), strict=True)))

    def refined_null_vector(self, z: Vector, enough: float | None = None) -> NullVector:
        free = [*self.factors.without_curvature, *(self.system.n + self.factors.dropped).tolist()]
        return NullVector(self.factors.null_vector({i: z.item(i) for i in free}), 0.0)

    def of_least_norm(self, z: Vector) -> Vector:
        return z if self._basis is None else z - (self._dual_basis @ z[: self.system.n]) @ self._basis
