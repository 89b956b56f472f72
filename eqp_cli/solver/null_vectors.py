"""Decide whether a K that looks singular to its factors is singular, or only ill-conditioned.

Exact data must cancel exactly. Other data must cancel to within their rounding, and the rest of K's spectrum must lie
well above that. A floating body has three eigenvalues at rounding level and then a jump. A finely meshed cantilever's
rise steadily, so it is only ill-conditioned.
"""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Vector, largest, norm, seeded_random, without_noise
from eqp_cli.core.exactness import is_exact
from eqp_cli.core.tolerances import CANCELLATION, EXTENDED_ZERO, LONG_INTEGER, NOISE_LEVELS, NULL, ROUNDING, Thresholds
from eqp_cli.linalg.extended import extended_dot
from eqp_cli.linalg.kkt.factors import DeflatedRows
from eqp_cli.linalg.kkt.inverse import Inverse, NullVector
from eqp_cli.linalg.kkt.matrix import Precision
from eqp_cli.linalg.kkt.null_basis import DeflatedDirections
from eqp_cli.linalg.kkt.probe import SLOW, Probe
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver.failure import Cause, Failure

_WEIGHT_STEP = 2.0**-12  # short weights keep a combination of exact dependencies short
_SUM_OF_ERRORS = 10  # a random combination adds up the errors of many null vectors
# A dependency among the kept rows leaves random constants missed by about one, or needs an x of 1 / NULL. By chance it
# hides under these once in 10,000 times.
_CLEAR_MISS, _CLEAR_LENGTH = 1e-4, 1e-4 / NULL


def random_dependency(inverse: Inverse) -> NullVector:
    """A random combination of the null vectors (0, w) of the dropped rows. It is null only if they all are."""
    system, dropped = inverse.system, inverse.factors.dropped
    z = np.zeros(system.size)
    weights = seeded_random(dropped.size, 6) if dropped.size > 1 else np.ones(1)
    z[system.n + dropped] = np.copysign(np.ceil(np.abs(weights) / _WEIGHT_STEP), weights) * _WEIGHT_STEP
    if isinstance(factors := inverse.factors, DeflatedDirections):
        factors = factors.inner
    if isinstance(factors, DeflatedRows) and factors.inner.dropped.size == 0:
        z[system.n :] = z[system.n :][factors.rows] @ factors.W
    return inverse.refined_null_vector(z)


def is_rounded(found: NullVector, system: System) -> bool:
    """Whether the vector is null only to within the rounding of the user's K."""
    return found.residual > EXTENDED_ZERO or bool(system.noise and system.noise.times(cleaned(found.z, system)).any())


def confirm_dependency(found: NullVector, inverse: Inverse, thresholds: Thresholds) -> None:
    """Raise Failure unless the dropped rows are dependent."""
    if found.residual <= EXTENDED_ZERO:
        return
    if not _cancels(found, inverse.system, thresholds.rank):
        raise Failure(Cause.NEARLY_DEPENDENT, "the dropped rows are only nearly dependent")
    # Regularized factors converge only where the kept rows are far from dependent. Others need a test for the gap.
    factors = inverse.factors
    if thresholds.rank == NULL and (factors.row_weight > 1 or not factors.is_regularized):
        constants = seeded_random(inverse.system.m, 11)
        x = factors.solve(np.zeros(inverse.system.n), constants)[0]
        misses = np.delete(inverse.system.A @ x - constants, factors.dropped)
        if not (norm(x) <= _CLEAR_LENGTH and norm(misses) <= _CLEAR_MISS):
            raise Failure(Cause.NEARLY_DEPENDENT, "no gap separates the dependent rows from the others")


def confirm_zero_curvature(found: NullVector, system: System, test: Probe, thresholds: Thresholds) -> None:
    """Raise Failure unless H is singular on A's null space."""
    if found.residual <= EXTENDED_ZERO:
        return
    if not _cancels(found, system, thresholds.zero_curvature):
        raise Failure(Cause.NEARLY_SINGULAR, "a curvature is only nearly zero")
    if thresholds.zero_curvature > NULL:
        return
    # The curvature feels the data's rounding to first order, and the vector's only to second.
    z, zero = found.z / largest(found.z), np.zeros(system.size)
    curvature = extended_dot(z, system.residual(z, zero, Precision.EXTENDED))
    if not abs(curvature) <= ROUNDING / 2 * float(np.abs(z) @ system.residual_scale(z, zero)) + NULL**2:
        raise Failure(Cause.NEARLY_SINGULAR, "a curvature is only nearly zero")
    if test.slowest < SLOW:  # a curvature that is not zero lies far under the regularization
        raise Failure(Cause.NEARLY_SINGULAR, "no gap separates the least curvatures from zero")


def _cancels(found: NullVector, system: System, tolerance: float) -> bool:
    """Whether rounded data explain the residual. Each equation must cancel on its own scale, whatever the units."""
    z, zero = found.z / largest(found.z), np.zeros(system.size)
    if not found.residual <= _SUM_OF_ERRORS * tolerance * max(largest(system.residual_scale(z, zero)), 1.0):
        return False
    if tolerance > NULL:  # the user has said what counts as zero
        return True
    if system.given.is_exact_on(without_noise(z, NOISE_LEVELS[0]) != 0):
        return False
    supports = (without_noise(z, level) for level in (CANCELLATION / 100, *NOISE_LEVELS))
    return any((np.abs(system.times(u)) <= CANCELLATION * system.residual_scale(u, zero)).all() for u in supports)


def may_hide_a_remainder(found: NullVector, system: System) -> bool:
    """Whether the data are integers so long that they can cancel to EXTENDED_ZERO without being singular."""
    given = system.given
    has_long_entries = max(largest(given.A.data), largest(given.H.data) * found.z[: system.n].any()) > LONG_INTEGER
    return 0 < found.residual <= EXTENDED_ZERO and has_long_entries and given.is_exact_on(found.z != 0)


def cleaned(z: Vector, system: System, equations: slice = slice(None)) -> Vector:
    """A null vector of these equations of K, without its rounding error if that can be told from the rest."""
    zero = np.zeros(z.size)
    for level in NOISE_LEVELS:
        clean = without_noise(z, level)
        if (np.abs(system.times(clean)) <= 10 * NULL * system.residual_scale(clean, zero))[equations].all():
            return clean
    return z


def exact_support(z: Vector, system: System) -> Vector | None:
    """Marks the entries of the scaled null vector z that are not noise; None unless K's columns there are exact."""
    support = without_noise(z, NOISE_LEVELS[0]) != 0
    return support if system.given.is_exact_on(support) else None


def is_exact_along(z: Vector, system: System, b: Vector) -> bool:
    """Whether all the data that the scaled null vector z combines are exact."""
    return (support := exact_support(z, system)) is not None and is_exact(b[support])
