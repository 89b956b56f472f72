"""The strategies of last resort: factors in many digits, which tell rank and curvature by their pivots."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from eqp_cli.core.arrays import Vector, entry_rows, largest, seeded_random
from eqp_cli.core.exactness import inexact_places
from eqp_cli.core.tolerances import NULL
from eqp_cli.linalg.kkt.precise import PIVOT_COST, Allowance, PreciseFactors
from eqp_cli.linalg.kkt.precise_inverse import PreciseInverse
from eqp_cli.solver import null_vectors
from eqp_cli.solver.attempt import Attempt, Strategy
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import FULL, Model, Preconditioner
from eqp_cli.solver.structure import Structure

MAX_UPDATES = 2e7  # of an entry, each about half a microsecond: a dense K of order 500, or a narrow band of 400,000
_CHEAP_SHARE = 0.05  # of those, which take about a second
_BYTES_FOR_EACH_ENTRY = 600  # of K or its factors, as Python objects
_GAP = 300  # between the pivots that are taken for zero and the others, each relative to its own rounding error


def _updates(structure: Structure) -> float:
    return structure.flops / 2 + structure.given.entries + PIVOT_COST * structure.given.size


def _is_affordable(structure: Structure, share: float = 1.0) -> bool:
    K = structure.given
    if K.entries + PIVOT_COST * K.size > share * MAX_UPDATES or _updates(structure) > share * MAX_UPDATES:
        return False
    return structure.context.budget.fits(_BYTES_FOR_EACH_ENTRY * (K.entries + math.sqrt(structure.flops * K.size)))


def is_cheap(structure: Structure) -> bool:
    return _is_affordable(structure, _CHEAP_SHARE)


def is_expensive(structure: Structure) -> bool:
    return _is_affordable(structure) and not is_cheap(structure)


def _data_errors(structure: Structure) -> Vector:
    """The relative error that the entries of each row of H, and then of A, may hold."""
    system, thresholds, settings = structure.system, structure.context.thresholds, structure.settings
    errors = np.full(system.size, 0.0 if settings.data_digits is None else thresholds.rounding)
    for first, M in ((0, system.user_H()), (system.n, system.user_A())):
        errors[first + entry_rows(M)[inexact_places(M.data)]] = thresholds.rounding
    if settings.zero_pivot is not None:
        errors[system.n :] = np.maximum(errors[system.n :], thresholds.rank)
    return errors


def _build_model(structure: Structure, strategy: Strategy, attempt: Attempt, is_as_given: bool) -> Model:
    system, context = structure.system, structure.context
    context.phase("factorizing in higher precision")
    allowance = Allowance(MAX_UPDATES, context.budget.spare / _BYTES_FOR_EACH_ENTRY)
    errors = np.zeros(system.size) if is_as_given else _data_errors(structure)
    factors = PreciseFactors(system, errors, allowance, context.tick)
    if context.thresholds.rank == NULL and factors.least_pivot < _GAP * factors.largest_zero:
        raise Failure(Cause.NEARLY_SINGULAR, "no gap separates K's least pivots from zero")

    inverse = PreciseInverse(system, factors, context.tick)
    model = Model(inverse, Preconditioner(FULL, inverse, 0, True), strategy.reason, "elimination in higher precision")
    is_rounded = factors.largest_zero > 0 or system.noise is not None
    if factors.dropped.size:
        model.dependency, model.rounded_rows = null_vectors.random_dependency(inverse).z, is_rounded
    if factors.direction is not None:
        if is_as_given and not context.settings.has_radius:  # the attempt that allowed for rounding did not find it
            raise Failure(Cause.NEARLY_SINGULAR, "H is indefinite, but only by its rounding error", is_final=True)
        d = system.stacked(factors.direction / largest(factors.direction))
        model.negative_direction = null_vectors.cleaned(d, system, slice(system.n, None))[: system.n]
    elif factors.without_curvature:
        z = seeded_random(system.size, 1).copy()
        z[system.n :] = 0
        model.null_direction, model.rounded_curvature = inverse.refined_null_vector(z).z, is_rounded
    return model


_REASON = "working precision cannot settle the answer"
WITHIN_ROUNDING = Strategy(_REASON, _is_affordable, build=partial(_build_model, is_as_given=False))
AS_GIVEN = Strategy(
    _REASON,
    lambda structure: bool(_data_errors(structure).any()) and _is_affordable(structure),
    build=partial(_build_model, is_as_given=True),
)
