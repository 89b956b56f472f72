"""The one test that every outcome must pass, whichever route or solver produced it.

It sees the user's data and the answer, and nothing of how that was found. Each equation is judged against its own
scale, |K||z| + |b| (Oettli and Prager, Numer. Math. 6, 1964). An equation whose scale vanishes gets the floor of
Arioli, Demmel and Duff (SIAM J. Matrix Anal. Appl. 10, 1989): what a tiny error in each entry of x and y would leave.

No product with the data can show that H has no negative curvature, or how far x is from the minimizer. Those come from
factors, and the judge holds the resulting error estimates to their limit.
"""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, Indices, Vector, largest, reduce_rows, row_lengths
from eqp_cli.core.exactness import is_exact
from eqp_cli.core.result import Outcome
from eqp_cli.core.tolerances import NOISE, NULL, Limits
from eqp_cli.linalg.blocks import TINY, Values, extrema, part_peaks
from eqp_cli.linalg.extended import extended_dot
from eqp_cli.linalg.kkt.matrix import KKT, Precision
from eqp_cli.linalg.kkt.refinement import Estimates

# If only noise in H stops a ray, and the minimizer along it lies this many times farther out than x, it is unbounded.
_FAR = 1e10
_NO_ROWS = np.arange(0)


class Condition(Enum):
    """What is tested: the statement that should hold, and the complaint if it does not."""

    FINITE = "the answer is finite", "the arithmetic overflowed"
    FEASIBLE = "Ax + c = 0", "the constraints are met only to {:.1e}"
    STATIONARY = "Hx + g = A'y", "the gradient is stationary only to {:.1e}"
    STATIONARY_IN_REGION = "Hx + g + lambda G (x - centre) = A'y", "the gradient is stationary only to {:.1e}"
    IN_REGION = "x is in the trust region", "x is outside the trust region by {:.1e} of the radius"
    ON_BOUNDARY = "x is on the trust region's boundary", "x misses the boundary by {:.1e} of the radius"
    MULTIPLIER = "lambda is not negative", "the region's multiplier has the wrong sign"
    ACCURATE_X = "x is the exact minimizer", "x is uncertain by {:.0e} of its size"
    ACCURATE_OBJECTIVE = "the objective is the optimal one", "the objective is uncertain by {:.0e} of its size"
    DEPENDENT = "A'w = 0", "the rows that seem to conflict are dependent only to {:.1e}"
    CONFLICTING = "c'w is not zero, beyond that error", "the conflict among the rows is within their rounding error"
    FEASIBLE_DIRECTION = "Ad = 0", "the direction of descent meets the constraints only to {:.1e}"
    NEGATIVE_CURVATURE = "d'Hd is negative", "a curvature is within rounding error of zero"
    NO_CURVATURE = "d'Hd is not positive, beyond rounding error", "the direction of descent has some curvature"
    DESCENDING = "the slope (Hx + g)'d is negative", "the slope along a direction is within rounding error of zero"

    def __init__(self, statement: str, complaint: str) -> None:
        self.statement, self.complaint = statement, complaint


class Region(NamedTuple):
    """(x - centre)'G(x - centre) <= radius^2, with its multiplier at x. K holds G in place of H."""

    K: KKT
    centre: Vector
    radius: float
    multiplier: float
    is_equality: bool = False


class Claim(NamedTuple):
    """An outcome and its evidence, in the user's units. z is (x, -y). For `solved` it may be a block.

    dropped: dependent rows, which inherit the errors of the others. They are not judged at all if they are `excused`.
    is_loose: the controls ask only for a feasible point on the way to the minimizer.
    """

    outcome: Outcome
    z: Dense
    estimates: Estimates | None = None
    certificate: Vector | None = None
    region: Region | None = None
    dropped: Indices = _NO_ROWS
    excused: bool = False
    is_loose: bool = False


Test = tuple[Condition, Values, float]  # with the error that was found, and its limit


class Verdict(NamedTuple):
    """`primal` and `dual` are the largest residuals, each over the larger of one and its equations' largest scale."""

    holds: Values
    tests: list[Test]
    primal: Values
    dual: Values

    @property
    def failed(self) -> Test:
        return next((condition, error, limit) for condition, error, limit in self.tests if not error <= limit)

    @property
    def complaint(self) -> str:
        condition, error, _ = self.failed
        return condition.complaint.format(error)


def judge(K: KKT, b: Dense, claim: Claim, limits: Limits) -> Verdict:
    """Test the claim against K = [H A'; A 0] and b = (-g, -c). An outcome that promises nothing is only measured."""
    outcome, region = claim.outcome, claim.region
    finite, feasible, stationary, primal, dual = _residuals(K, b, claim, limits)
    tests: list[Test] = [(Condition.FINITE, finite, 0.0)]
    if outcome == "infeasible":
        tests += _conflict(K, b, claim, limits)
    elif outcome in ("solved", "boundary", "unbounded"):
        tests.append((Condition.FEASIBLE, feasible, limits.residual))
    if outcome == "unbounded":
        tests += _ray(K, b, claim, limits)
    elif outcome in ("solved", "boundary"):
        if region:
            tests.append(_distance(region, claim.z[: K.n], outcome == "boundary" and not claim.is_loose, limits))
        if not claim.is_loose:
            condition = Condition.STATIONARY_IN_REGION if region else Condition.STATIONARY
            tests.append((condition, stationary, limits.residual))
            if region and not region.is_equality:
                tests.append(_holds(Condition.MULTIPLIER, region.multiplier >= 0))
            if claim.estimates:  # `check` has none for another solver's answer
                tests.append((Condition.ACCURATE_X, claim.estimates.x, limits.error))
                tests.append((Condition.ACCURATE_OBJECTIVE, claim.estimates.objective, limits.error))
    holds = True
    for _, error, limit in tests:
        holds &= error <= limit
    return Verdict(holds, tests, primal, dual)


def _residuals(K: KKT, b: Dense, claim: Claim, limits: Limits) -> tuple[Values, ...]:
    """Five numbers: NaN if anything overflowed, or else zero; the backward errors of the constraints and of the
    gradient; and the same two residuals as a result reports them.
    """
    z, n, region, (larger, _) = claim.z, K.n, claim.region, extrema(claim.z)
    r, scale = K.residual(z, b), K.residual_scale(z, b)
    if region and region.multiplier:
        s = z[:n] - region.centre
        rounding = 4 * EPS / limits.residual * (np.abs(z[:n]) + np.abs(region.centre))  # of s, as a difference
        r[:n] -= region.multiplier * region.K.hessian_times(s)
        scale[:n] += abs(region.multiplier) * region.K.magnitudes_times(K.stacked(np.abs(s) + rounding))[:n]
    (dual, primal), (dual_scale, primal_scale), (stationary, feasible) = part_peaks(n, r, scale, r / (scale + TINY))
    finite = 0.0 * (dual + primal + dual_scale + primal_scale)
    primal, dual = primal / larger(primal_scale, 1.0), dual / larger(dual_scale, 1.0)
    is_met = (stationary <= limits.reported) & (feasible <= limits.reported)
    if is_met if z.ndim == 1 else is_met.all():  # the floor could only lower these, so its product is skipped
        return finite, feasible, stationary, primal, dual

    floor = _floor(K, z)
    weights = np.full(K.size, limits.floor / limits.residual)
    weights[n + claim.dropped] = 1.0
    if claim.excused:
        r[n + claim.dropped] = 0
    (stationary, feasible), (_, unexcused) = part_peaks(n, r / (scale + weights * floor + TINY), r)
    # In extreme units the floor of one equation can exceed the scales of all, so the plain norms count too.
    return finite, larger(feasible, unexcused / larger(primal_scale, 1.0)), larger(stationary, dual), primal, dual


def _floor(K: KKT, z: Dense) -> Dense:
    """|K| times a z whose entries are all as large as the largest of x, or of y."""
    ((x_size, y_size),), sizes = part_peaks(K.n, z), np.empty(z.shape)
    sizes[..., : K.n], sizes[..., K.n :] = x_size, y_size
    return K.magnitudes_times(sizes)


def _distance(region: Region, x: Vector, is_active: bool, limits: Limits) -> Test:
    """The test of x's distance from the centre, beyond what rounding x itself can change in that."""
    s = (x - region.centre) / region.radius
    rounding = max(4 * EPS, limits.representation) * math.sqrt(region.K.curvature(x / region.radius).scale)
    excess = math.sqrt(abs(region.K.curvature(s).value)) - 1
    error = max((abs(excess) if is_active else excess) - rounding, 0.0)
    return Condition.ON_BOUNDARY if is_active else Condition.IN_REGION, error, 10 * limits.residual


def _null_error(
    K: KKT, z: Vector, equations: slice, limits: Limits, noise: Vector | float = 0.0
) -> tuple[float, Vector]:
    """The backward error of K z = 0 in these equations, and what they leave beyond the rounding of their own terms.

    `noise` is what each may leave besides.
    """
    product = np.abs(K.residual(z, np.zeros(K.size), Precision.EXTENDED)[equations])
    scale, floor = K.magnitudes_times(np.abs(z))[equations], _floor(K, z)[equations]
    error = largest(product / (scale + limits.floor / limits.residual * floor + noise / limits.null + TINY))
    return error, np.maximum(product - limits.null * scale, 0.0)


def _holds(condition: Condition, is_true: bool) -> Test:
    return condition, 0.0 if is_true else math.inf, 0.0


def _conflict(K: KKT, b: Vector, claim: Claim, limits: Limits) -> list[Test]:
    assert claim.certificate is not None
    n, w = K.n, claim.certificate / (largest(claim.certificate) or 1.0)
    z, c = K.on_rows(w), -b[K.n :]
    has_exact_rows = limits.trusts_exact_data and K.is_exact_on(z != 0)
    # Assembly can leave a whole column of A as noise, which is small only beside the other entries of its rows.
    row_sizes = np.abs(w) * reduce_rows(np.maximum, K.A, np.abs(K.A.data))
    noise = 0.0 if has_exact_rows else NOISE * np.bincount(K.A.indices, row_sizes.repeat(row_lengths(K.A)), n)
    error, excess = _null_error(K, z, slice(n), limits, noise)
    has_exact_data = has_exact_rows and is_exact(c[w != 0])
    doubt = 0.0 if has_exact_data and error <= EPS else max(error, EPS) * float(np.abs(c) @ np.abs(w))
    # Nor may entries of A that were taken for noise explain the conflict, for any point of x's size.
    doubt += largest(claim.z[:n]) * float(excess.sum())
    return [(Condition.DEPENDENT, error, limits.null), _holds(Condition.CONFLICTING, abs(extended_dot(c, w)) > doubt)]


def _ray(K: KKT, b: Vector, claim: Claim, limits: Limits) -> list[Test]:
    assert claim.certificate is not None
    n, x, d = K.n, claim.z[: K.n], claim.certificate / (largest(claim.certificate) or 1.0)
    z = K.stacked(d)
    error, _ = _null_error(K, z, slice(n, None), limits)
    tests: list[Test] = [(Condition.FEASIBLE_DIRECTION, error, limits.null)]

    curvature, has_exact_data = K.curvature(d), limits.trusts_exact_data and K.is_exact_on(z != 0)
    # An error in d lets in curvature that the null space does not have, and so does an error in H.
    curvature_error = (
        2 * max(error, 2 * EPS) * curvature.first_order
        + (EPS**2 if has_exact_data else limits.rounding) * curvature.scale
    )
    if curvature.value < -curvature_error:
        return [*tests, _holds(Condition.NEGATIVE_CURVATURE, True)]

    gradient = -K.residual(K.stacked(x), b, Precision.EXTENDED)[:n]
    slope = extended_dot(gradient, d)
    positive_part = (
        curvature.value - curvature_error - (NULL**2 if has_exact_data else limits.zero_curvature) * curvature.scale
    )
    noise = (
        (NULL**2 if has_exact_data else NOISE) * largest(K.magnitudes_times(K.stacked(np.ones(n)))[:n]) * float(d @ d)
    )
    has_no_curvature = positive_part <= 0 or (
        positive_part <= noise and -slope > _FAR * max(largest(x), 1.0) * positive_part
    )
    slope_error = 0.0 if has_exact_data and error <= EPS else error * float(np.abs(gradient) @ np.abs(d))
    return [
        *tests,
        _holds(Condition.NO_CURVATURE, has_no_curvature),
        _holds(Condition.DESCENDING, slope < -slope_error),
    ]
