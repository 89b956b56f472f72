"""Test factors against K itself, and find K's null vectors with them.

Take any z, solve K u = K z, and look at z - u. If K is nonsingular, that is zero. If not, it is z's part in K's null
space: regularized factors magnify null vectors, but K z holds none. So one random z shows whether the factors solve
accurately, and whether A has dependent rows or H directions of zero curvature.

It also vouches for the inertia. The iteration applies a polynomial in F^-1 K to z, where F is the matrix that was
factorized. If that takes z to zero with no root in the left half plane, F^-1 K has no negative eigenvalue. Then no
matrix between F and K is singular, and K has F's inertia, whatever the back end did about its pivots.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import EPS, Vector, norm
from eqp_cli.core.tolerances import NULL
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.blocks import TINY, Values
from eqp_cli.linalg.gmres import gmres
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.matrix import Precision
from eqp_cli.linalg.kkt.system import System

VANISHED = 1e-6  # of z's typical entry: also the chance that a null vector has so little part in a random z
SLOW = 0.05  # a step that leaves more than this share is not worth repeating, and GMRES takes over
_STUCK = 0.7  # and if GMRES leaves more than this, the factors are useless
_UNSTABLE = 1e-3  # the share of the first residual that is far more than any regularization would leave
_SETTLED = 0.3  # a z that K all but annihilates is a null vector once a step leaves more than this of it
_ROUND_TOLERANCE = 1e-5  # of one round of GMRES; the next starts from the true residual
_MAX_ROUNDS = 16
MAX_GMRES_STEPS = 30  # of one run, each of which keeps two vectors
# GMRES's iterations in all. Factors that could be bettered by pivoting get only as many as that would cost.
_GMRES_BUDGET, _GMRES_BUDGET_WITHOUT_PIVOTING = 120, 20


class Effort(Enum):
    """How much the probe may do to make the factors serve."""

    STATIONARY = auto()  # plain iterative refinement
    GMRES = auto()
    EXTENDED = auto()  # GMRES with products in extended precision, for a K that is singular to working precision


class InaccurateFactors(FactorizationError):
    """No iteration on the factors solves with K."""


class SlowFactors(InaccurateFactors):
    """Refinement gains too little. Less regularization may mend that."""


class UnstableFactors(InaccurateFactors):
    """One solve leaves a residual that no regularization explains, so entries have grown. More may mend that."""


class Probe(NamedTuple):
    """What became of z.

    null: its part in K's null space, or None if it has none.
    contraction: the share of an error that one solve with the factors leaves; one if GMRES was needed.
    slowest: the least eigenvalue of F^-1 K that GMRES met, in magnitude.
    keeps_inertia: False if GMRES met a negative one.
    precision: that of the products with K.
    """

    null: Vector | None
    contraction: Values
    slowest: float = 1.0
    keeps_inertia: bool = True
    precision: Precision = Precision.WORKING

    @classmethod
    def assumed(cls, contraction: Values) -> Probe:
        """For solves that are not probed, since rank and curvature are known in another way."""
        return cls(None, contraction)


def probe(
    system: System,
    factors: KKTFactors,
    z: Vector,
    tick: Callable[[], None],
    effort: Effort = Effort.GMRES,
    tolerance: float = NULL,
) -> Probe:
    """Drive z, whose entries are about one, to zero or to a vector with |K z| <= tolerance |z|.

    Raises InaccurateFactors if the factors can do neither with this effort.
    """
    n, dropped = system.n, factors.dropped
    precision = Precision.EXTENDED if effort is Effort.EXTENDED else Precision.WORKING
    tolerance = 0.0 if effort is Effort.EXTENDED else tolerance * system.row_length

    def times(v: Vector) -> Vector:
        tick()
        product = system.residual(-v, np.zeros(v.size), precision) if effort is Effort.EXTENDED else system.times(v)
        if dropped.size:
            product[n + dropped] = 0
        return product

    def size_of(v: Vector) -> float:
        return norm(v) if factors.row_weight == 1 else math.hypot(norm(v[:n]), norm(v[n:]) / factors.row_weight)

    if dropped.size:
        z = z.copy()
        z[n + dropped] = 0
    first = r = times(z)
    sizes = [math.sqrt(z.size)]
    residuals: list[float] = []
    ritz_values: list[complex] = []
    use_gmres, budget = False, _GMRES_BUDGET if factors.is_stable else _GMRES_BUDGET_WITHOUT_PIVOTING
    for _ in range(_MAX_ROUNDS):
        if use_gmres:
            run = gmres(times, r, _ROUND_TOLERANCE, min(budget, MAX_GMRES_STEPS), factors.apply)
            z, budget = z - run.x, budget - len(run.projected)
            ritz_values += run.ritz_values().tolist()
        else:
            z = z - factors.apply(r)
        sizes.append(size_of(z))
        if sizes[-1] <= VANISHED:
            # The first ratio is an average over all directions, but what the first step left bounds the worst one.
            return _outcome(None, _worst_ratio(sizes[1:]) if residuals else sizes[1], ritz_values, precision)
        r = times(z)
        residuals += [norm(r)] if residuals else [norm(first), norm(r)]
        floor, shrinkage = tolerance * sizes[-1], sizes[-1] / sizes[-2]
        if residuals[-1] <= floor:
            if shrinkage > _SETTLED:
                contraction = _worst_ratio([max(size, floor) for size in residuals], floor / SLOW)
                return _outcome(z, contraction, ritz_values, precision)
            continue
        gain = min(shrinkage, residuals[-1] / (residuals[-2] + TINY))
        if not math.isfinite(sizes[-1] + residuals[-1]) or (use_gmres and gain > _STUCK) or budget <= 0:
            break
        use_gmres = use_gmres or gain > SLOW
        if use_gmres and effort is Effort.STATIONARY:
            is_unstable = residuals[1] > _UNSTABLE * residuals[0]
            raise (UnstableFactors if is_unstable else SlowFactors)("the factors are too inaccurate")
    raise InaccurateFactors("the factors are too inaccurate")


def _worst_ratio(sizes: list[float], floor: float = 0.0) -> float:
    """Of successive sizes, while they are above `floor`; zero if there is no such pair."""
    return max((after / before for before, after in pairwise(sizes) if before > floor), default=0.0)


def _outcome(null: Vector | None, contraction: float, ritz_values: list[complex], precision: Precision) -> Probe:
    if not ritz_values:
        return Probe(null, min(max(contraction, EPS), 1.0), 1.0, True, precision)
    return Probe(null, 1.0, min(map(abs, ritz_values)), all(value.real > 0 for value in ritz_values), precision)
