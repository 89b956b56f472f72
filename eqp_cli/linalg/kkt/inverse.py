"""Solves with the exact K, by factors that have passed the probe."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

import numpy as np

from eqp_cli.core.arrays import EPS, Vector, largest, norm
from eqp_cli.linalg.gcr import RecyclingSolver
from eqp_cli.linalg.gmres import gmres
from eqp_cli.linalg.kkt.factors import KKTFactors, Wrapper
from eqp_cli.linalg.kkt.flats import flat_basis
from eqp_cli.linalg.kkt.probe import MOST_ITERATIONS, VANISHED, Probe, probe
from eqp_cli.linalg.kkt.system import System

_MOST_CONTRACTION = 0.05  # beyond this, a correction is made by GMRES
_GMRES_GAIN = 1e-3  # the share of the error that it is to leave, even in the slowest direction
_LEAST_TOLERANCE = 1e-13  # GMRES's own rounding allows no less
_MOST_DEFLATIONS = 4
_PROJECTION_DIGITS = 0.7  # the share of all digits that projected CG needs from its solves


class Inverse:
    """`correction(r)` solves K d = r, leaving about `contraction` of d as its error.

    flat: K is singular, as H has flat directions on A's null space. Corrections then leave those out.
    ill_conditioned: K is singular to working precision for another reason, such as nearly dependent rows.
    basis: of the flat directions, where they are few.
    """

    is_iterative = False
    _recycling: RecyclingSolver | None = None
    target = 1e-13  # the relative error at which refinement with working-precision residuals may stop

    def __init__(
        self, system: System, factors: KKTFactors, test: Probe, flat: bool, tolerance: float, tick: Callable[[], None]
    ) -> None:
        self.system, self.factors, self.flat = system, factors, flat
        self._tolerance, self._tick, self.deflates = tolerance, tick, flat
        self.ill_conditioned = test.null is not None and not flat
        # Where H is indefinite, flat directions have a part in the multipliers, so error along them would reach y.
        self._flats_move_v = test.null is not None and norm(test.null[system.n :]) > VANISHED * norm(test.null)
        self.by_gmres = self.ill_conditioned or test.contraction > _MOST_CONTRACTION
        self.contraction = _GMRES_GAIN if self.by_gmres else test.contraction
        self._gmres_tolerance = max(0.0 if self.ill_conditioned else _GMRES_GAIN * test.slowest, _LEAST_TOLERANCE)
        has_basis = flat and not (self.by_gmres or system.is_small)
        self.basis = flat_basis(system, factors, test, tolerance, tick) if has_basis else None

    def for_one_solve(self) -> Inverse:
        """A twin that may learn from its corrections, without a later solve depending on that."""
        if not self.by_gmres:
            return self
        twin = copy.copy(self)
        twin._recycling = None if self.flat or self.ill_conditioned or self.system.is_small else RecyclingSolver()
        return twin

    def for_consistent_systems(self) -> Inverse:
        """A cheaper twin, for an r with no part along flat directions. Its rounding error along them stays in d."""
        if not self.flat or self.by_gmres or self.system.is_small or self._flats_move_v:
            return self
        twin = copy.copy(self)
        twin.deflates = False
        return twin

    def null_part(self, z: Vector) -> Vector:
        """z's part along the flat directions; zero if that is under a millionth of z."""
        size = largest(z)
        if self.basis:
            part = self.basis.part_of(z)
            return part * (largest(part) > VANISHED * size)
        null = probe(self.system, self.factors, z / size, self._tolerance, self._tick).null if size else None
        return np.zeros(z.size) if null is None else size * null

    def _precondition(self, r: Vector) -> Vector:
        self._tick()
        d = self.factors.apply(r)
        for _ in range(_MOST_DEFLATIONS if self.deflates else 0):
            flat_part = self.null_part(d)
            d = d - flat_part
            if not largest(flat_part) > largest(d):  # else its rounding error is all that we see
                break
        return d

    def correction(self, r: Vector) -> Vector:
        """Where the factors alone gain too little, by GMRES-IR: Carson and Higham, SIAM J. Sci. Comput. 39 (2017)."""
        d = self._precondition(r)
        if not (self.by_gmres and 0 < largest(d) < math.inf):
            return d
        zero = np.zeros(r.size)

        def operator(v: Vector) -> Vector:
            return self._precondition(-self.system.residual(v, zero, doubled=self.ill_conditioned))

        if self._recycling and (found := self._recycling.solve(operator, d, self._gmres_tolerance)) is not None:
            return found
        self._recycling = None
        run = gmres(operator, d, self._gmres_tolerance, MOST_ITERATIONS)
        self.contraction = max(self.contraction, min(_GMRES_GAIN * run.left / self._gmres_tolerance, 1.0))
        return run.x

    def response(self, r: Vector) -> Vector:
        """A vector of about the size of K^-1 r, entry by entry."""
        return self.correction(r)

    def shortened(self, z: Vector) -> Vector:
        """z moved along the flat directions to where x is least, in the system's metric."""
        if self.basis:
            return z - self.basis.part_of(z)
        n, metric = self.system.n, self.system.metric
        for _ in range(_MOST_DEFLATIONS):  # rounding in the factors leaves a share of the move undone each time
            q = self.null_part(self.factors.apply(np.append(metric * z[:n], np.zeros(self.system.m))))
            if not q[:n].any():
                break
            q /= largest(q)
            step = q * (float(q[:n] @ (metric * z[:n])) / float(q[:n] @ (metric * q[:n])))
            z = z - step
            share = norm(step) / (norm(z) or 1.0)
            # Where the whole move is rounding error, it is about that share too.
            if (share if self.deflates else share**2) <= EPS**_PROJECTION_DIGITS:
                break
        return z


class Refined(Wrapper):
    """Factors whose every solve is refined against the exact K: `steps` times, or as often as projected CG needs."""

    def __init__(self, inverse: Inverse, steps: int | None = None) -> None:
        super().__init__(inverse.factors, inverse.factors.A)
        if steps is None:
            wanted = _PROJECTION_DIGITS * math.log(np.finfo(self.dtype).eps)
            steps = math.ceil(wanted / math.log(min(inverse.contraction, _MOST_CONTRACTION))) - 1
        self._inverse, self._steps = inverse, steps

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        rhs = np.concatenate([a, b], dtype=np.float64)
        z = self._inverse.correction(rhs)
        for _ in range(self._steps):
            z += self._inverse.correction(self._inverse.system.residual(z, rhs))
        z = z.astype(self.dtype, copy=False)
        return z[: a.size], z[a.size :]

    def project(self, r: Vector) -> Vector:
        return super().project(r) if self._steps or self._inverse.by_gmres else self.inner.project(r)
