"""Solves with the scaled K, by factors that have passed the probe."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import Dense, Vector, largest, ones, seeded_random
from eqp_cli.core.tolerances import CANCELLATION, EXTENDED_ZERO, NULL
from eqp_cli.linalg.blocks import Values, for_each
from eqp_cli.linalg.extended import leading_bits
from eqp_cli.linalg.gmres import gmres
from eqp_cli.linalg.kkt.factors import KKTFactors, Wrapper
from eqp_cli.linalg.kkt.matrix import KKT, Precision
from eqp_cli.linalg.kkt.null_basis import DeflatedDirections
from eqp_cli.linalg.kkt.probe import MAX_GMRES_STEPS, SLOW, InaccurateFactors, Probe, probe
from eqp_cli.linalg.kkt.system import System

_GMRES_GAIN = 1e-3  # the share of the error that GMRES is to leave, even in the slowest direction
_EASY_GMRES_GAIN = 3e-6  # the same where no direction is very slow: two long runs then take fewer steps than four
_MIN_GMRES_TOLERANCE = 1e-13  # its own rounding allows no less
_MAX_DEFLATIONS = 6
_SHORT_BITS = 32  # a null vector of exact data often needs no more, and is then found exactly by rounding
_METRIC_TOLERANCE = 3e-6  # rounding in the factors leaves about this share of a step undone, so the next is far less
_EXHAUSTED = 1e-7  # a direction that has less than this share outside the earlier ones is rounding error
_MAX_NULL_CORRECTIONS = 16
_PROJECTION_DIGITS = 0.7  # the share of all digits that projected CG needs from its solves
_SLIGHT_CHANGE = 1e-12  # in a null vector: the rounding error of its product with K is far under EXTENDED_ZERO


class NullVector(NamedTuple):
    """`residual` is the largest entry of K z over that of z, free of z's own rounding."""

    z: Vector
    residual: float


class Amplification(NamedTuple):
    """`gain` is the largest entry of x, in the user's units, for a random residual of the size of K's row sums.

    `scaled_gain` is the same for all of z, in scaled units, and so is about K's condition number.
    """

    gain: Values
    scaled_gain: Values
    row_sum: Values


class Inverse:
    """`correction(r)` solves K d = r, leaving about `contraction` of d as its error.

    is_singular: H has directions of zero curvature on A's null space. Corrections have no part along them.
    is_iterative: each correction is a run of CG. `work` is then that of one right-hand side, in entries of products.
    target: the relative error at which refinement with working-precision residuals may stop.
    amplification: if it is known, how far rounding can move x, for a scaled z whose entries are at most one.
    """

    is_iterative, work, target = False, 0.0, 1e-13
    amplification: Amplification | None = None

    def __init__(
        self, system: System, factors: KKTFactors, test: Probe, tick: Callable[[], None], tolerance: float = NULL
    ) -> None:
        self.system, self.factors, self.is_singular = system, factors, test.null is not None
        self._test, self._tick, self._tolerance, self.slowest = test, tick, tolerance, test.slowest
        self.by_gmres = system.scale.ndim == 1 and test.contraction > SLOW  # a stack leaves such problems out
        self._deflates = self.is_singular and factors.null_basis is None  # by a second solve, for want of a basis
        self._gain = _EASY_GMRES_GAIN if test.slowest > SLOW and not self._deflates else _GMRES_GAIN
        self.contraction: Values = self._gain if self.by_gmres else test.contraction * (1 + self._deflates)

    @property
    def precisions(self) -> tuple[Precision, ...]:
        """Those to try for the residuals of refinement, in order."""
        return self.system.given.precisions if self._test.precision is Precision.WORKING else (self._test.precision,)

    def correct(self, K: KKT, b: Dense, z: Dense, tail: Dense | None, r: Dense) -> Dense:
        """The scaled correction to z + tail, where r = b - K z is in the user's units."""
        return self.correction((r if tail is None else r - K.times(tail)) * self.system.scale)

    def correction(self, r: Dense) -> Dense:
        if self.by_gmres:
            return for_each(partial(self._by_gmres, gain=self._gain), r)
        return for_each(self._deflated, r) if self._deflates else self.factors.apply(r)

    def first_solve(self, r: Dense) -> Dense:
        """A solve that only starts refinement, with a relative error of about `first_error`."""
        return for_each(partial(self._by_gmres, gain=_GMRES_GAIN), r) if self.by_gmres else self.correction(r)

    @property
    def first_error(self) -> Values:
        return _GMRES_GAIN if self.by_gmres else self.contraction

    def response(self, r: Dense) -> Dense:
        """A vector of about the size of K^-1 r, entry by entry."""
        return for_each(partial(self._by_gmres, gain=SLOW), r) if self.by_gmres else self.correction(r)

    def for_consistent_sides(self) -> Inverse:
        """For an r with no part along the null vectors, where a slight move along them is harmless. It is quicker."""
        if not self._deflates or self.by_gmres or self.is_iterative or not self.factors.is_regularized:
            return self
        return Inverse(self.system, self.factors, self._test._replace(null=None), self._tick)

    def measure_amplification(self) -> None:
        """One solve here spares each later right-hand side its own, unless K is ill-conditioned."""
        system = self.system
        row_sums = system.magnitudes_times(ones(system.size))
        moved = self.response(row_sums * seeded_random(system.size, 9))
        self.amplification = Amplification(
            largest(moved[: system.n] * system.x_scale), largest(moved), largest(row_sums)
        )

    def _deflated(self, r: Vector) -> Vector:
        """The factors magnify r's part along null vectors, and applying F^-1 K removes it.

        Where that part dominates, its rounding error would swamp the rest. It is then taken out of r, to start again.
        """
        self._tick()
        if not self._deflates:
            return self.factors.apply(r)
        system = self.system
        for _ in range(_MAX_DEFLATIONS):
            magnified = self.factors.apply(r)
            d = self.factors.apply(system.times(magnified))
            v = magnified - d
            if not largest(d) < SLOW * min(self._test.slowest, 1.0) * largest(v[: system.n]):
                break
            v /= largest(v)
            weighted = system.stacked(system.metric * v[: system.n])
            r = r - weighted * (float(v @ r) / float(v @ weighted))
        return d

    def _by_gmres(self, r: Vector, gain: float) -> Vector:
        """GMRES-IR, for factors that gain too little alone: Carson and Higham, SIAM J. Sci. Comput. 39 (2017)."""
        d, zero, test = self._deflated(r), np.zeros(r.size), self._test
        if not 0 < largest(d) < math.inf:
            return d
        tolerance = max(gain * min(test.slowest, 1.0) ** (1 + self._deflates), _MIN_GMRES_TOLERANCE)
        run = gmres(
            lambda v: self._deflated(self.system.residual(-v, zero, test.precision)), d, tolerance, MAX_GMRES_STEPS
        )
        if not run.left * min(max(gain, _GMRES_GAIN), SLOW) <= SLOW * tolerance:
            raise InaccurateFactors("GMRES cannot correct the factors' error")
        return run.x

    def null_vector_along(self, r: Vector) -> Vector:
        """The direction of zero curvature along which r is steepest; zero if r has no part along any."""
        if (basis := self.factors.null_basis) is not None:
            return (basis @ r) @ basis
        z = self.factors.apply(r)
        size = largest(z)
        null = probe(self.system, self.factors, z / size, self._tick, tolerance=self._tolerance).null if size else None
        return np.zeros(z.size) if null is None else null

    def refined_null_vector(self, z: Vector, enough: float | None = None) -> NullVector:
        """The null vector nearest to z that has z's values on the dropped rows. If z has no x, nor has the result.

        It is refined as far as extended precision can tell, or in working precision to a residual of `enough`.
        """
        system, n, zero = self.system, self.system.n, np.zeros(z.size)
        dropped, is_dependency, plain = n + self.factors.dropped, not z[:n].any(), self.for_consistent_sides()

        def change_for(r: Vector) -> Vector:
            change = plain.correction(r)
            change[: n * is_dependency] = 0
            return change

        def size_of(r: Vector) -> float:
            r[dropped] = 0
            return largest(r) / largest(z)

        # Each stage ends when it stalls. The last one's corrections are too small for z to hold, and are kept apart.
        stages = [(Precision.WORKING, enough or NULL), (Precision.EXTENDED, EXTENDED_ZERO)]
        for precision, target in stages[:1] if enough else stages:
            if precision is Precision.EXTENDED and (exact := self._rounded_if_exact(z)) is not None:
                return NullVector(exact, 0.0)
            r, tail = system.residual(z, zero, precision), zero
            last_size = last_change = math.inf
            for _ in range(_MAX_NULL_CORRECTIONS):
                if not target < (size := size_of(r)) < last_size / 2:
                    break
                change, last_size = change_for(r), size
                tail = tail + change
                if (moved := largest(tail) / largest(z)) > _SLIGHT_CHANGE:
                    z, tail = z + tail, zero
                    r = system.residual(z, zero, precision)
                    if moved < last_change / 2:  # z is converging, though its own rounding keeps r from showing it
                        last_size, last_change = math.inf, moved
                else:
                    r = r - system.times(change)
            z = z + tail
        return NullVector(z, size)

    def _rounded_if_exact(self, z: Vector) -> Vector | None:
        """z rounded to a few leading bits, if that makes it a null vector to the last bit."""
        system, short = self.system, leading_bits(z, largest(z), _SHORT_BITS)
        if np.count_nonzero(system.times(short)) or not np.array_equal(
            short != 0, np.abs(z) > CANCELLATION * largest(z)
        ):
            return None
        return None if np.count_nonzero(system.residual(short, np.zeros(z.size), Precision.EXTENDED)) else short

    def of_least_norm(self, z: Vector) -> Vector:
        """z moved along the directions of zero curvature to where x is least, in the system's metric."""
        if isinstance(self.factors, DeflatedDirections):
            return self.factors.shortest(z)
        return self.shortest_in(self.system.metric, z, _METRIC_TOLERANCE, _MAX_DEFLATIONS)[0]

    def shortest_in(self, weights: Vector, z: Vector, tolerance: float, max_steps: int) -> tuple[Vector, bool]:
        """The same for the norm with these weights of x's squares, and whether the last step was under the tolerance.

        This is CG on the null space, with each direction made orthogonal to all the earlier ones. Weights other than
        the metric are inverted between two projections: Elman, SIAM J. Sci. Comput. 20 (1999).
        """
        system, n, metric = self.system, self.system.n, self.system.metric
        directions = np.empty((max_steps, z.size))  # whose memory is taken only as it is filled
        for count in range(max_steps):
            self._tick()
            q, earlier = self.null_vector_along(system.stacked(weights * z[:n])), directions[:count]
            if weights is not metric and (size := largest(q)):
                inverse = np.divide(metric * metric, weights, out=np.zeros(n), where=weights > 0)
                q = self.null_vector_along(system.stacked(inverse * q[:n] / size))
            before = math.sqrt(q[:n] @ (weights * q[:n]))
            for _ in range(2):
                q = q - (earlier[:, :n] @ (weights * q[:n])) @ earlier
            if not (length := math.sqrt(q[:n] @ (weights * q[:n]))) > _EXHAUSTED * before:
                return z, True
            directions[count] = q = q / length
            step = float(q[:n] @ (weights * z[:n]))
            z = z - step * q
            if abs(step) <= tolerance * math.sqrt(z[:n] @ (weights * z[:n])):
                return z, True
        return z, False


class Projector(Wrapper):
    """The solves of projected CG, each refined `steps` times, or as often as CG needs."""

    def __init__(self, inverse: Inverse, steps: int | None = None) -> None:
        super().__init__(inverse.factors, inverse.factors.A)
        if steps is None:
            wanted = _PROJECTION_DIGITS * math.log(np.finfo(self.dtype).eps)
            steps = math.ceil(wanted / math.log(min(inverse.contraction, SLOW))) - 1
        self._inverse, self._steps, self.takes_blocks = inverse, steps, False

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        rhs = np.concatenate([a, b], dtype=np.float64)
        z = self._inverse.correction(rhs)
        for _ in range(self._steps):
            z += self._inverse.correction(self._inverse.system.residual(z, rhs))
        z = z.astype(self.dtype, copy=False)
        return z[: a.size], z[a.size :]

    def project(self, r: Vector) -> Vector:
        inverse = self._inverse
        return super().project(r) if self._steps or inverse.by_gmres or inverse.is_singular else self.inner.project(r)
