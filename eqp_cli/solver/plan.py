"""The order of attempts. Each failure has a cause, and the next row that follows that cause is tried.

The rows go from cheap to expensive. Regularized factors come before those of K as it stands, so that a K which is
singular to within its rounding is recognized as such. The exceptions accept only a K that is clearly regular.
"""

from __future__ import annotations

from eqp_cli.linalg.scaling import ScaleBy
from eqp_cli.solver import cg_inverse, high_precision, networks
from eqp_cli.solver.attempt import Attempt, Care, Regularization
from eqp_cli.solver.dense import DENSE, UNSCALED_DENSE
from eqp_cli.solver.failure import Cause
from eqp_cli.solver.strategies import CONVEX_BAND, PIVOTED, SHORTCUTS, SMALL_SPARSE, UNSCALED, WEIGHTED

USUAL, HEAVY, LIGHT, UNREGULARIZED = Regularization

_ILL_CONDITIONED = frozenset({Cause.SLOW, Cause.INACCURATE, Cause.NEARLY_DEPENDENT})

# A small K whose H has zeros on its diagonal is first tried without the fit of scales, which costs more than its solve.
_SIMPLY_SCALED = SMALL_SPARSE._replace(
    suits=lambda structure: structure.lacks_diagonal and structure.is_small_and_sparse
)
# Exact data hide no singular matrix in their rounding, so they need not wait for higher precision to look for one.
_EXACT = UNSCALED._replace(suits=lambda structure: structure.is_exact)
_INEXACT = UNSCALED._replace(suits=lambda structure: not structure.is_exact)
_IF_CHEAP = (high_precision.WITHIN_ROUNDING._replace(suits=high_precision.is_cheap),)
_IF_EXPENSIVE = (high_precision.WITHIN_ROUNDING._replace(suits=high_precision.is_expensive),)
_DIRECT = (SMALL_SPARSE, *SHORTCUTS)

# The same factors with more regularization if they grew, and with less if it hid small eigenvalues.
_REGULARIZED_AGAIN = (
    Attempt(_DIRECT, HEAVY, after=frozenset({Cause.UNSTABLE})),
    Attempt(_DIRECT, LIGHT, after=frozenset({Cause.SLOW, Cause.INERTIA})),
)

# The quickest method that suits K's structure. It settles nearly every problem.
_QUICKEST = Attempt((SMALL_SPARSE, cg_inverse.DOMINANT, networks.NETWORK, *SHORTCUTS))

_FOR_ONE_SCALING = (
    _QUICKEST,
    # Sound factors whose answer fails on the user's own K suggest that the entries left out of them were real.
    _QUICKEST._replace(scale_by=ScaleBy.FACE_VALUE, after=frozenset({Cause.REJECTED})),
    *_REGULARIZED_AGAIN,
    # Long horizons and fine meshes: ill-conditioned, but clearly regular.
    Attempt((CONVEX_BAND, PIVOTED), UNREGULARIZED, scale_by=ScaleBy.FACE_VALUE, after=_ILL_CONDITIONED),
    # The general method, which finds any rank and curvature that a gap sets apart.
    Attempt((PIVOTED,), USUAL, Care.FULL),
    # A curvature can seem nearly zero only because odd units made an entry look like noise.
    Attempt((PIVOTED,), USUAL, Care.FULL, ScaleBy.FACE_VALUE, after=frozenset({Cause.NEARLY_SINGULAR})),
    # What a bare LU solves: in our scales, and then in the user's.
    Attempt((PIVOTED,), UNREGULARIZED, Care.FULL),
    Attempt((UNSCALED,), UNREGULARIZED, Care.FULL),
    # Rows that are nearly dependent, beside others that are exactly so.
    Attempt((WEIGHTED,), USUAL, Care.FULL),
    # K is singular to working precision.
    Attempt((_EXACT,), UNREGULARIZED, Care.AS_GIVEN),
    Attempt(_IF_CHEAP),
)

SPARSE_PLAN = (
    Attempt((_SIMPLY_SCALED,), scale_by=ScaleBy.LARGEST_ENTRY),
    *_FOR_ONE_SCALING,
    # If nothing succeeds without the entries that looked like noise, they were real.
    *(attempt._replace(scale_by=ScaleBy.FACE_VALUE) for attempt in _FOR_ONE_SCALING),
    # Higher precision costs most, so it comes last unless K is small.
    Attempt(_IF_EXPENSIVE),
    Attempt(_IF_EXPENSIVE, scale_by=ScaleBy.FACE_VALUE),
    # K is singular to working precision, but no singular matrix lies clearly within its rounding.
    Attempt((_INEXACT,), UNREGULARIZED, Care.AS_GIVEN, ScaleBy.FACE_VALUE),
    Attempt((high_precision.AS_GIVEN,), UNREGULARIZED, Care.AS_GIVEN, ScaleBy.FACE_VALUE),
    # Where factors do not fit in memory, these serve whatever they cost.
    Attempt((networks.LOW_MEMORY, cg_inverse.LOW_MEMORY), after=frozenset({Cause.MEMORY})),
)
_DENSE_PLAN = (
    Attempt((UNSCALED_DENSE,), UNREGULARIZED, scale_by=ScaleBy.NOTHING),
    Attempt((DENSE,), UNREGULARIZED, scale_by=ScaleBy.LARGEST_ENTRY),
)
PLAN = (*_DENSE_PLAN, *SPARSE_PLAN)
# For the square of a least-squares design. If these fail, the design itself is a better guide than further attempts.
NORMAL_PLAN = (*_DENSE_PLAN, Attempt((*_DIRECT, PIVOTED)), *_REGULARIZED_AGAIN)
# For a K that has so many right-hand sides that factors beat CG.
DIRECT_PLAN = (Attempt(SHORTCUTS), *SPARSE_PLAN)
