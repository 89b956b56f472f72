"""The tolerances that define an outcome, each with its reason.

"Scaled" means in the units of `linalg/scaling.py`, where the largest entries of K = [H A'; A 0] are about one. The
"terms" of a sum are the magnitudes that it adds up, which set the size of its rounding error. A method's own margins,
and constants that steer its cost, stand beside that method.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from eqp_cli.core.arrays import EPS


class Limits(NamedTuple):
    """What a verified answer meets. Residuals are relative to their terms, and errors to the answer's size."""

    residual: float
    objective: float  # between the values at two points that both solve the problem
    error: float  # of x and of the objective

    def widened(self, thresholds: Thresholds) -> Limits:
        """What is flat or dependent only to the data's accuracy leaves a residual: a sum of such errors."""
        if thresholds.rounding == ROUNDING:
            return self
        return Limits(*(max(limit, 100 * thresholds.rounding) for limit in self))


# A direct solver reaches these with ease, unless something is wrong.
DOUBLE = Limits(residual=1e-9, objective=1e-9, error=1e-6)
SINGLE = Limits(residual=1e-5, objective=1e-4, error=1e-3)
# An answer meets this share of each limit, so that a check in other arithmetic agrees.
MARGIN = 0.5
# A small problem's answer stands without the routes' closer look if a bound on its error is under this.
SMALL_ERROR = 1e-7
# Beyond these condition numbers its inertia is in doubt: from LAPACK's pivots, and from the inverses of a stack, whose
# error grows with the square.
SMALL_CONDITION, STACK_CONDITION = 1e11, 5e6

# ---- What counts as zero ----

# The objective, as a share of its terms, and only while that is under one; x, as a share of the scaled multipliers.
ZERO_OBJECTIVE = 1e-12
ZERO_X = 1e3 * EPS
# An entry under this share of its peers may be dust. It lies halfway to rounding level, so that units can move either.
SUSPECT_SHARE = 1e-8
# Assembly leaves a few units of the last place where a sum should cancel. A scaled entry this small is such dust.
DUST = 1e-14
# Dust is made in the user's units, and scaling may lift it. It is still dust while it stays under this.
LIFTED_DUST = 1e-8
# A scaled vector is in a matrix's null space if the product is this small. Rounding in long rows stays well below.
NULL = 1e-13
# The same for an operator, whose products cannot be doubled and hide their terms.
OPERATOR_FLAT = 10 * NULL
# Entries of z that should be zero leave this share of the largest term in a residual.
LEAST_RESIDUAL = EPS**1.5
# Curvature is negative beyond this share of its terms. Nearer zero, a user's own arithmetic could not confirm it.
NEGATIVE_CURVATURE = 2e-12
# Dependent rows conflict beyond this share of their constants, which are often printed with ten digits or so.
CONFLICT = 1e-9
# A flat direction descends beyond this share of the slope's terms, for the same reason.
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
DOUBLED_ZERO = 1e-26
# Longer integers than this can cancel to less than that without being zero, so higher precision has a look too.
LONG_INTEGER = 2.0**20
# A conflict or a slope of integers under 2^53 is at least this share of its terms, unless it is zero.
EXACT_GAP = 1e-19

# ---- Regularization of the scaled K ----

# With pivoting, the shifts only have to outweigh rounding. H's is far the larger, so that K's inertia counts a flat
# direction as positive even where H is indefinite.
PIVOTED_SHIFTS = (1e-11, 1e-14)
# Where rows are nearly dependent, A is weighted by this. Distances down to about NULL between rows are then resolved.
ROW_WEIGHT = 2.0**30
# With a fixed pivot order, a shift that is taken as a pivot makes entries grow by its inverse. Growth and shift balance
# near the root of the rounding unit, and under a few times that, rslab takes a 2 by 2 pivot for singular.
STATIC_SHIFT_OVER_ROOT = 3.0
# Rows need only this where they have a diagonal of their own, or where a well-conditioned H can bear the growth. It
# resolves the small eigenvalues of a fine mesh's Schur complement.
SLIGHT_ROW_SHIFT = 1e-12
# A small K with a sound diagonal gets this with no test of H: half way between the two in its exponent.
SMALL_ROW_SHIFT = 1e-10
# Where the rows' shift slows refinement or spoils the inertia, the same pivot order is tried with this share of it.
ROW_SHIFT_CUT = 1e-3
# A scaled diagonal entry of H from this size is a sound pivot, and needs no more shift than pivoting would give it.
SOUND_DIAGONAL = 0.25
# A shift of H this many times a curvature makes that curvature look flat to the factors.
SHIFT_OVER_FLAT = 30.0

# ---- Warnings ----

# Data saved with six digits, or as float32, are off by up to this share.
SAVED_ROUNDING = 5e-6


class Thresholds(NamedTuple):
    """The tolerances that the controls can widen. `rounding` is the relative error that the data may hold."""

    rank: float = NULL
    flat: float = NULL
    rounding: float = ROUNDING

    @property
    def are_default(self) -> bool:
        return self == Thresholds()

    @classmethod
    @cache
    def of(cls, zero_pivot: float | None, data_digits: int | None) -> Thresholds:
        rounding = ROUNDING if data_digits is None else max(ROUNDING, 5 * 10.0**-data_digits)
        rank = NULL if zero_pivot is None else min(max(zero_pivot, DUST), 0.5)
        return cls(max(rank, rounding), max(NULL, rounding), rounding)
