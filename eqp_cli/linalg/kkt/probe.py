"""Test factors against the exact K, and find K's null vectors with them.

Take any z, solve K u = K z, and look at z - u. If K is nonsingular, that is zero. If not, it is z's part in K's null
space: regularized factors magnify null vectors, but K z holds none. So one random z shows whether the factors solve
accurately, and whether A has dependent rows or H flat directions.

It also vouches for the inertia. The iteration applies a polynomial in F^-1 K to z, where F is the matrix that was
factorized. If that takes z to zero with no root in the left half plane, F^-1 K has no negative eigenvalue. Then no
matrix between F and K is singular, and K has F's inertia, whatever the back end did about its pivots.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from eqp_cli.core.arrays import EPS, Vector, norm
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.gmres import gmres
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.system import System

VANISHED = 1e-6  # of z's typical entry: also the chance that a null vector has so little part in a random z
SLOW = 0.05  # a step that leaves more than this share is not worth repeating, and GMRES takes over
_STUCK = 0.7  # and if GMRES leaves more than this, the factors are useless
_UNSTABLE = 1e-3  # the share of the first residual that is far more than any shift would leave
SETTLED = 0.3  # a z that K all but annihilates is a null vector once a step leaves more than this of it
_ROUND_TOLERANCE = 1e-5  # of one round of GMRES; the next starts from the true residual
_MOST_ROUNDS = 16
MOST_ITERATIONS = 30  # of one run of GMRES, each of which keeps two vectors
# GMRES's iterations in all. Factors that could be bettered by pivoting get only as many as that would cost.
_PATIENCE, _SHORT_PATIENCE = 120, 20


class SlowFactors(FactorizationError):
    """Refinement gains too little. A smaller shift may mend that."""


class UnstableFactors(SlowFactors):
    """One solve leaves a residual that no shift explains, so entries have grown. A larger shift may mend that."""


class Probe(NamedTuple):
    """What became of z.

    null: its part in K's null space, or None if it has none.
    contraction: the share of an error that one solve with the factors leaves; one if GMRES was needed.
    slowest: the least eigenvalue of F^-1 K that GMRES met, in magnitude.
    keeps_inertia: False if GMRES met a negative one.
    dimension: about that of the null space, or less: the squared length of a random z's part along `null`.
    """

    null: Vector | None
    contraction: float
    slowest: float
    keeps_inertia: bool
    dimension: float = 0.0

    @classmethod
    def assumed(cls, contraction: float) -> Probe:
        """For solves that are not probed, since rank and curvature are known in another way."""
        return cls(None, contraction, 1.0, True)


def probe(
    system: System,
    factors: KKTFactors,
    z: Vector,
    tolerance: float,
    tick: Callable[[], None],
    is_impatient: bool = False,
) -> Probe:
    """Drive z, whose entries are about one, to zero or to a vector with |K z| <= tolerance |z|.

    Raises FactorizationError if the factors can do neither. If it `is_impatient`, SlowFactors takes the place of GMRES.
    """
    dropped = system.n + factors.dropped
    tolerance *= system.row_length

    def times(v: Vector) -> Vector:
        tick()
        product = system.times(v)
        product[dropped] = 0
        return product

    def size_of(v: Vector) -> float:
        return math.hypot(norm(v[: system.n]), norm(v[system.n :]) / factors.row_weight)

    start, z = z, z.copy()
    z[dropped] = 0
    r = times(z)
    sizes, residuals, ritz_values = [size_of(z)], [norm(r)], list[complex]()
    use_gmres, iterations = False, _PATIENCE if factors.is_stable else _SHORT_PATIENCE
    for _ in range(_MOST_ROUNDS):
        if use_gmres:
            run = gmres(times, r, _ROUND_TOLERANCE, min(iterations, MOST_ITERATIONS), factors.apply)
            z -= run.x
            iterations -= len(run.projected)
            ritz_values += run.ritz_values().tolist()
        else:
            z -= factors.apply(r)
        sizes.append(size_of(z))
        if sizes[-1] <= VANISHED:
            # The first ratio is an average over all directions, but what the first step left bounds the worst one.
            return _outcome(None, _worst_ratio(sizes[1:]) or sizes[1], ritz_values)
        r = times(z)
        residuals.append(norm(r))
        floor, shrinkage = tolerance * sizes[-1], sizes[-1] / sizes[-2]
        if residuals[-1] <= floor:
            if shrinkage > SETTLED:
                contraction = _worst_ratio([max(size, floor) for size in residuals], floor / SLOW)
                return _outcome(z, contraction, ritz_values)._replace(dimension=(float(start @ z) / norm(z)) ** 2)
            continue
        gain = min(shrinkage, residuals[-1] / residuals[-2])
        if not math.isfinite(sizes[-1] + residuals[-1]) or (use_gmres and gain > _STUCK) or iterations <= 0:
            break
        use_gmres = use_gmres or gain > SLOW
        if use_gmres and is_impatient:
            is_unstable = residuals[1] > _UNSTABLE * residuals[0]
            raise (UnstableFactors if is_unstable else SlowFactors)("the factors are too inaccurate")
    raise FactorizationError("the factors are too inaccurate")


def _worst_ratio(sizes: list[float], floor: float = 0.0) -> float:
    """Of successive sizes, while they are above `floor`; zero if there is no such pair."""
    return max((after / before for before, after in pairwise(sizes) if before > floor), default=0.0)


def _outcome(null: Vector | None, contraction: float, ritz_values: list[complex]) -> Probe:
    if not ritz_values:
        return Probe(null, min(max(contraction, EPS), 1.0), 1.0, True)
    return Probe(null, 1.0, min(map(abs, ritz_values)), all(value.real > 0 for value in ritz_values))
