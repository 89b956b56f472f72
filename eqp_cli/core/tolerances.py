"""The tolerances that define an outcome, each with its reason.

"Scaled" means in the units of `linalg/scaling.py`, where the largest entries of K = [H A'; A 0] are about one. The
"terms" of a sum are the magnitudes that it adds up, which set the size of its rounding error. A method's own margins,
and constants that steer its cost, stand beside that method.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from eqp_cli.core.arrays import EPS

# ---- What counts as zero ----

# The objective, as a share of its terms, and only while that is under one; x, as a share of the scaled multipliers.
ZERO_OBJECTIVE = 1e-12
ZERO_X = 1e3 * EPS
# An entry under this share of its peers may be noise. It lies halfway to rounding level, so that units can move either.
SUSPECT_SHARE = 1e-8
# Assembly leaves a few units of the last place where a sum should cancel. A scaled entry this small is such noise.
NOISE = 1e-14
# Noise is made in the user's units, and scaling may lift it. It is still noise while it stays under this.
LIFTED_NOISE = 1e-8
# A scaled vector is in a matrix's null space if the product is this small. Rounding in long rows stays well below.
NULL = 1e-13
# Entries of z that should be zero leave this share of the largest term in a residual.
MIN_RESIDUAL = EPS**1.5
# Dependent rows conflict beyond this share of their constants, which are often printed with ten digits or so.
CONFLICT = 5e-10
# A direction of zero curvature descends beyond this share of the slope's terms, for the same reason.
SLOPE = 1e-10
# Residuals under this share of their terms add up to no such slope.
NO_SLOPE = SLOPE / 100
# An ill-conditioned H has a stationary point whose terms would hide any slope. They count up to this many times g,
# so that a slope beyond the promised accuracy of 1e-6 is seen.
SLOPE_TERMS_GROWTH = 1e4
# What a sum of many rounded terms may be off by, as a share of its terms.
ROUNDING = 16 * EPS
# Entries of a computed null vector under this share of the largest are its error, not its support.
NOISE_LEVELS = (1e-11, 1e-14, 1e-22, 0.0)
# A null vector cancels each row's terms at least this well. One that does not is small only in our units.
CANCELLATION = 1e-6

# Another solver's certificate need be null only to this share, since its outcome is confirmed by our own solve.
CLAIMED_NULL = 1e-7

# ---- Exact data ----

# Residuals in twice the working precision resolve 1e-32. Under this share of its terms, one is taken for a true zero.
EXTENDED_ZERO = 1e-26
# Longer integers than this can cancel to less than that without being zero, so higher precision has a look too.
LONG_INTEGER = 2.0**20
# A conflict or a slope of integers under 2^53 is at least this share of its terms, unless it is zero.
EXACT_GAP = 1e-19

# ---- Regularization of the scaled K ----

# With pivoting, it only has to outweigh rounding. H's is far larger than the rows', so that K's inertia counts zero
# curvature as positive even where H is indefinite.
PIVOTED_REGULARIZATION = (1e-11, 1e-14)
# Where rows are nearly dependent, A is weighted by this. Distances down to about NULL between rows are then resolved.
ROW_WEIGHT = 2.0**30
# In a fixed order, a pivot of the regularization's size makes entries grow by its inverse. The two errors balance
# near the root of the rounding unit, and under a few times that, rslab takes a 2 by 2 pivot for singular.
STATIC_REGULARIZATION_OVER_ROOT = 3.0
# Rows need only this where they have a diagonal of their own, or where a well-conditioned H can bear the growth. It
# resolves the small eigenvalues of a fine mesh's Schur complement.
SLIGHT_ROW_REGULARIZATION = 1e-12
# A small K with a sound diagonal gets this with no test of H: half way between the two in its exponent.
SMALL_ROW_REGULARIZATION = 1e-10
# Where the rows' regularization slows refinement or spoils the inertia, this share of it is tried in the same order.
ROW_REGULARIZATION_CUT = 1e-3
# A scaled diagonal entry of H from this size is a sound pivot, and is regularized no more than with pivoting.
SOUND_DIAGONAL = 0.25
# Regularizing H by this many times a curvature hides that curvature from the factors.
REGULARIZATION_OVER_ZERO = 30.0

# ---- Accuracy ----

# Larger estimates of the errors than these call for residuals in a higher precision, if there is one.
MAX_X_ERROR, MAX_OBJECTIVE_ERROR = 1e-7, 1e-9

# ---- Warnings ----

# Data saved with six digits, or as float32, are off by up to this share.
SAVED_ROUNDING = 5e-6
# A relative change in x that leaves none of its digits, and the sensitivity from which saving the data makes one.
UNDONE = 0.1
FRAGILE = UNDONE * EPS / SAVED_ROUNDING


class Thresholds(NamedTuple):
    """The tolerances that the controls can widen. `rounding` is the relative error that the data may hold."""

    rank: float = NULL
    zero_curvature: float = NULL
    rounding: float = ROUNDING

    @property
    def are_default(self) -> bool:
        return self == Thresholds()

    @classmethod
    def of(cls, zero_pivot: float | None, data_digits: int | None) -> Thresholds:
        rounding = ROUNDING if data_digits is None else max(ROUNDING, 5 * 10.0**-data_digits)
        rank = NULL if zero_pivot is None else min(max(zero_pivot, NOISE), 0.5)
        return cls(max(rank, rounding), max(NULL, rounding), rounding)


# A direct solver reaches this with ease, unless something is wrong. It is a quarter of what `check` allows, so that a
# check in other arithmetic or another norm agrees.
_DOUBLE_RESIDUAL, _CHECK_SLACK = 2.5e-10, 4


class Limits(NamedTuple):
    """What the judge holds an answer to.

    residual: each equation's, relative to its scale.
    floor: the error that may be assumed in every entry of x or y, relative to the largest, where that scale vanishes.
    error: the estimated errors of x and of the objective, relative to their sizes.
    null: as `residual`, for a certificate's A'w = 0 or Ad = 0.
    zero_curvature, rounding: as in Thresholds.
    representation: the rounding unit of the answer's own numbers.
    trusts_exact_data: integers and short binary fractions are taken to hold no error at all.
    reported: a residual's size is shown to nobody if it is under this, and so may be overstated.
    """

    residual: float
    floor: float
    error: float
    null: float = 1e-9
    zero_curvature: float = NULL
    rounding: float = ROUNDING
    representation: float = EPS
    trusts_exact_data: bool = True
    reported: float = _DOUBLE_RESIDUAL

    def widened(self, thresholds: Thresholds) -> Limits:
        """What is singular only to the data's accuracy leaves a residual: a sum of many such errors."""
        if thresholds.are_default:
            return self
        limits = self._replace(null=max(self.null, 100 * thresholds.rank), trusts_exact_data=False)
        if thresholds.rounding == ROUNDING:
            return limits._replace(floor=max(self.floor, self.residual))
        residual, error = (max(limit, 100 * thresholds.rounding) for limit in (self.residual, self.error))
        return limits._replace(
            residual=residual, floor=residual, error=error, zero_curvature=100 * thresholds.zero_curvature
        )

    def for_any_solver(self) -> Limits:
        """For `check`. Other solvers control only the norms of their errors, and compute in working precision."""
        residual = _CHECK_SLACK * self.residual
        return self._replace(
            residual=residual,
            floor=residual,
            null=max(self.null, CLAIMED_NULL),
            zero_curvature=10 * self.zero_curvature,
            rounding=0.0,
            reported=NULL,
        )


DOUBLE = Limits(residual=_DOUBLE_RESIDUAL, floor=1e-12, error=1e-6)
SINGLE = Limits(residual=2.5e-6, floor=2.5e-6, error=1e-3, representation=2.0**-23)


@cache
def tolerances_for(zero_pivot: float | None, data_digits: int | None, single: bool) -> tuple[Thresholds, Limits]:
    thresholds = Thresholds.of(zero_pivot, data_digits)
    return thresholds, (SINGLE if single else DOUBLE).widened(thresholds)
