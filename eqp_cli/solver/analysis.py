"""From a strategy's factors to a model: A's rank, and H's curvature on its null space."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from eqp_cli.core.arrays import Indices, Vector, largest, norm, seeded_random
from eqp_cli.core.tolerances import NULL, ROUNDING
from eqp_cli.linalg.kkt.factors import SCHUR
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.null_basis import with_null_basis
from eqp_cli.linalg.kkt.probe import VANISHED
from eqp_cli.linalg.kkt.system import System
from eqp_cli.linalg.scaling import ScaleBy
from eqp_cli.solver import curvature, high_precision, null_vectors, rank, strategies
from eqp_cli.solver.attempt import Attempt, Care, Strategy
from eqp_cli.solver.context import Account, Context
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import FULL, Model, Preconditioner
from eqp_cli.solver.rank import Probed
from eqp_cli.solver.structure import Structure

_SMALL_SHIFT = 1e-7  # of H: far above rounding error, and below nearly all true curvature
_CLEAR_OF_ZERO = 1e3  # the same as a multiple of the zero threshold, where the data's digits widen that
_FIRST_TRY = 30  # H's norm over the first large shift
_MAX_SHIFTS = 10
_NEEDS_FITTED_SCALES = "K may be singular, which calls for a closer look at its scales"


def build_model(structure: Structure, strategy: Strategy, attempt: Attempt) -> Model:
    """Factorize K without its dependent rows, probe the factors, and examine what they show."""
    assert strategy.factorize is not None
    factorize = partial(strategy.factorize, structure, regularization=attempt.regularization)
    found, direction = rank.factorize_independent_rows(structure, factorize, attempt), None
    # What is singular only to rounding, and which x is shortest, must not depend on the user's units.
    has_users_units = attempt.scale_by is ScaleBy.LARGEST_ENTRY
    if found.test.null is not None:
        if has_users_units or attempt.scale_by is ScaleBy.EARLIER:
            raise Failure(Cause.NEARLY_SINGULAR, _NEEDS_FITTED_SCALES)
        if found.factors.kind == SCHUR:
            reason = "H is singular, and a Schur complement has no regularization for that"
            raise Failure(Cause.NEARLY_SINGULAR, reason)
        if structure.context.thresholds.are_default:
            deflated = with_null_basis(structure.system, found.factors, found.test, structure.context.tick)
            found = found._replace(factors=deflated)
    if not (found.shows_no_negative_curvature or structure.is_convex):
        if attempt.care is Care.QUICK:
            raise Failure(Cause.INERTIA, "K's inertia does not show a minimizer")
        found, direction = _seek_negative_curvature(structure, found)
    model = model_from(structure.system, found, strategy.reason, structure.context)
    model.negative_direction = direction
    if attempt.care is not Care.AS_GIVEN and not is_clearly_regular(model.inverse):
        raise Failure(Cause.NEARLY_SINGULAR, "K is singular to working precision")
    if found.test.null is not None or model.dropped.size:
        _confirm_null_vectors(model, found, structure)
    if has_users_units and model.rounded_rows:
        raise Failure(Cause.NEARLY_SINGULAR, _NEEDS_FITTED_SCALES)
    return model


def model_from(system: System, found: Probed, reason: str, context: Context) -> Model:
    """The model for G = H."""
    inverse = Inverse(system, found.factors, found.test, context.tick, context.thresholds.zero_curvature)
    return Model(inverse, Preconditioner(FULL, inverse, context.settings.refinements, True), reason, found.rank_method)


def is_clearly_regular(inverse: Inverse) -> bool:
    """False if K is within rounding of a singular matrix, although the probe found no null vector.

    That can happen only with weighted factors, or with no regularization. A step of inverse iteration shows it.
    """
    system, factors = inverse.system, inverse.factors
    if factors.row_weight == 1 and (factors.is_regularized or inverse.contraction <= VANISHED):
        return True
    z = inverse.correction(seeded_random(system.size, 2))
    worst_rounding = ROUNDING * np.sign(z) * system.residual_scale(z, np.zeros(z.size))
    return norm(inverse.correction(worst_rounding)) < norm(z)


def _confirm_null_vectors(model: Model, found: Probed, structure: Structure) -> None:
    """Test the dropped rows and the directions of zero curvature, and give the model a random combination of each."""
    system, inverse, context, null = model.system, model.inverse, structure.context, found.test.null
    candidates = []
    if model.dropped.size:
        context.phase("testing the dependent rows", Account.FIND_DEPENDENT)
        if (earlier := structure.earlier_dependency) and earlier.rows.size == model.dropped.size:
            dependency = inverse.refined_null_vector(earlier.z, NULL if earlier.is_rounded else None)
        else:
            dependency = null_vectors.random_dependency(inverse)
        candidates.append(dependency)
        null_vectors.confirm_dependency(dependency, inverse, context.thresholds)
        model.dependency, model.rounded_rows = dependency.z, null_vectors.is_rounded(dependency, system)
    if null is not None and model.negative_direction is None:
        context.phase("testing the directions of zero curvature", Account.FACTORIZE)
        candidates.append(direction := inverse.refined_null_vector(null / largest(null)))
        null_vectors.confirm_zero_curvature(direction, system, found.test, context.thresholds)
        model.null_direction, model.rounded_curvature = direction.z, null_vectors.is_rounded(direction, system)
    is_doubtful = context.thresholds.rank == NULL and any(
        null_vectors.may_hide_a_remainder(v, system) for v in candidates
    )
    if is_doubtful and high_precision.is_cheap(structure):
        raise Failure(Cause.NEARLY_SINGULAR, "long integers may cancel further than extended precision can tell")


def _seek_negative_curvature(structure: Structure, found: Probed) -> tuple[Probed, Vector | None]:
    """A direction of negative curvature, where the inertia suggests one; or else factors that show there is none.

    The factors at hand usually give it. If they do not, H is shifted: the nearer a shift that makes it definite comes
    to the least curvature, the sooner Lanczos finds that.
    """
    system, context = structure.system, structure.context
    context.phase("examining the curvature", Account.FACTORIZE)
    if (direction := curvature.negative_direction(system, found.factors, context)) is not None:
        return found, direction
    kept: Indices = np.delete(np.arange(system.m), found.factors.dropped)
    low = shift = max(_SMALL_SHIFT, _CLEAR_OF_ZERO * context.thresholds.zero_curvature)
    high = 2 * largest(system.magnitudes.H @ np.ones(system.n))
    for attempt in range(_MAX_SHIFTS if found.factors.negative_directions else 0):
        factors = rank.for_rows(system, partial(strategies.shifted, structure, shift=shift), kept, context)
        if factors.negative_directions != 0:
            low = shift
        elif (direction := curvature.negative_direction(system, factors, context)) is not None:
            return found, direction
        elif attempt:
            high = shift
        else:  # the regularization of the rows made a direction of zero curvature count as negative
            if (again := rank.probed(system, factors, found.rank_method, context)).shows_no_negative_curvature:
                return again, None
            break
        shift = math.sqrt(low * high) if attempt else max(high / _FIRST_TRY, 2 * low)
    raise Failure(Cause.INERTIA, "K's inertia suggests negative curvature, but no direction shows it beyond rounding")
