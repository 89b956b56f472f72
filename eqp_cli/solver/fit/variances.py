"""The variances of a fit's unknowns: the diagonal of K's inverse, a block of columns at a time."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, Indices, Vector
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.matrix import KKT, Precision
from eqp_cli.linalg.kkt.refinement import refine
from eqp_cli.solver.block import blank_block, block_slices
from eqp_cli.solver.context import Context
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import Model

_TOLERANCE = 1e-8  # of a variance
_COLUMN_ERROR = 1e-5  # a variance's error is the square of its column's
_PROMISED = 1e-6
_REPORTS = 100  # of progress, at most


def variances(model: Model, wanted: Indices, context: Context, exact: KKT | None = None) -> Vector:
    """For these variables, none of which moves along a direction of zero curvature.

    `exact` gives the products with K, where the model's K is a rounded square.
    """
    inverse, system = model.inverse, model.system
    if inverse.amplification is None:
        inverse.measure_amplification()
    assert inverse.amplification is not None
    gain, plain = inverse.amplification.scaled_gain, inverse.for_consistent_sides()
    is_sensitive = not EPS * gain <= _TOLERANCE
    K = exact if is_sensitive else None
    # Where the design is ill-conditioned, residuals need a higher precision unless they are formed from it.
    last = Precision.WORKING if exact else inverse.precisions[-1]
    first = last if is_sensitive or exact else inverse.precisions[0]
    found, slices = np.empty(wanted.size), block_slices(wanted.size, system.size, context)
    for count, part in enumerate(slices):
        if count % (len(slices) // _REPORTS + 1) == 0:
            context.phase(f"standard errors: {part.start} of {wanted.size}")
        context.tick()
        values, errors = _diagonal(plain, wanted[part], first, K, _COLUMN_ERROR)
        # A variance can be far smaller than its column, and is zero where the constraints fix the variable.
        if (again := np.flatnonzero(~(errors <= _TOLERANCE * values))).size:
            values[again], errors[again] = _diagonal(inverse, wanted[part][again], last, K, None)
        floor = (EPS * gain * system.x_scale[wanted[part]]) ** 2
        is_zero = np.abs(values) <= np.minimum(floor, EPS**1.5 * system.x_scale[wanted[part]] ** 2) + errors
        if not (is_zero | (errors <= _PROMISED * values)).all():
            raise Failure(Cause.INACCURATE, "the design is too ill-conditioned for them")
        found[part] = np.where(is_zero, 0.0, values)
    return found


def _diagonal(
    inverse: Inverse, columns: Indices, precision: Precision, K: KKT | None, target: float | None
) -> tuple[Vector, Vector]:
    """These entries of the inverse's diagonal, each minus twice a quadratic program's value, and their errors."""
    b: Dense = blank_block(inverse.system, columns.size)
    b[np.arange(columns.size), columns] = 1.0
    if precision is Precision.DECIMAL or inverse.is_iterative:
        each = [refine(inverse, row, precision, K=K, target=target) for row in b]
        return np.array([-2 * one.objective for one in each]), np.array([2 * one.objective_error for one in each])
    found = refine(inverse, b, precision, f=np.zeros((columns.size, 1)), K=K, target=target)
    return -2 * found.objective[:, 0], 2 * found.objective_error[:, 0]
