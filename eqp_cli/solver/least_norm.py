"""Of many minimizers, the one whose x has the least Euclidean norm in the user's units."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import EPS, Vector, largest
from eqp_cli.core.tolerances import MAX_X_ERROR
from eqp_cli.solver.explain.freedom import undetermined
from eqp_cli.solver.model import Model

_TOLERANCE, _MAX_RESTARTS = 1e-10, 4
_MIN_DIRECTIONS, _MAX_DIRECTIONS, _MAX_ENTRIES = 20, 500, 2e7  # that are kept between restarts


def of_least_norm(model: Model, z: Vector) -> tuple[Vector, bool]:
    """z moved along the directions of zero curvature, and whether it is known to be the shortest."""
    inverse, system, n = model.inverse, model.system, model.system.n
    units = np.where(undetermined(model), system.x_scale, 0.0)  # noise in the other variables must not count
    units /= largest(units) or 1.0
    max_steps = int(min(max(_MAX_ENTRIES // z.size, _MIN_DIRECTIONS), _MAX_DIRECTIONS, n + 1))
    z = z / system.scale
    # A long move leaves its own rounding error, and a fresh start shows whether anything is left.
    for _ in range(_MAX_RESTARTS):
        before = z
        z, has_converged = inverse.shortest_in(units * units, z, _TOLERANCE, max_steps)
        moved = largest((z - before)[:n] * units)
        if has_converged and moved <= MAX_X_ERROR * largest(z[:n] * units) + EPS * largest(before):
            return z * system.scale, not inverse.is_iterative  # products with an operator show only one direction
    return z * system.scale, False
