"""What a model leaves open: the directions along which x can move and remain a minimizer."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from eqp_cli.core.arrays import EPS, Vector, largest, seeded_random
from eqp_cli.core.tolerances import EXTENDED_ZERO, PIVOTED_REGULARIZATION
from eqp_cli.linalg.kkt.precise import PreciseFactors
from eqp_cli.solver import rank, strategies
from eqp_cli.solver.context import Context
from eqp_cli.solver.definite import kept_rows
from eqp_cli.solver.model import Model
from eqp_cli.solver.structure import Structure

_CLEAR_OF_NOISE = 300  # an entry of a null vector is real if it is this many times what rounding could put there
_NOISE_SEEDS = 13, 14


def explain_freedom(model: Model, context: Context) -> dict[str, Any]:
    if model.null_direction is None:
        return {"free_directions": 0, "undetermined": []}
    return {
        "free_directions": free_directions(model, context),
        "undetermined": (np.flatnonzero(undetermined(model)) + 1).tolist(),
    }


def free_directions(model: Model, context: Context) -> int | None:
    """The dimension of H's null space within A's; None for a large operator, whose products cannot tell.

    Without a basis, it is the count of curvatures that a slight negative shift of H makes negative (Sylvester's law).
    """
    inverse, factors = model.inverse, model.inverse.factors
    if not inverse.is_singular:
        return 0
    if factors.null_basis is not None:
        return len(factors.null_basis)
    if isinstance(factors, PreciseFactors):
        return len(factors.without_curvature)
    if inverse.is_iterative:
        return None
    # Refinement converged, so no curvature lies between zero and the regularization, or that times its slowest rate.
    shift = max(PIVOTED_REGULARIZATION[0] * min(inverse.slowest, 1.0) / 2, context.thresholds.zero_curvature)
    factorize = partial(strategies.shifted, Structure.of(model.system, context), shift=-shift)
    return rank.for_rows(model.system, factorize, kept_rows(model), context).negative_directions


def undetermined(model: Model) -> Vector:
    """Marks the variables that differ among the minimizers: the support of a random null vector, beyond its noise."""
    system, z = model.system, model.null_direction
    assert z is not None
    scale = system.magnitudes_times(np.abs(z)) * (
        EPS if model.rounded_curvature or model.inverse.is_iterative else EXTENDED_ZERO
    )
    noise = np.max(
        [np.abs(model.inverse.response(scale * seeded_random(z.size, seed))) for seed in _NOISE_SEEDS], axis=0
    )
    return (np.abs(z) > _CLEAR_OF_NOISE * noise + EPS**1.5 * largest(z))[: system.n]
