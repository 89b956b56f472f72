"""Feasible directions along which the objective falls without end."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Vector, largest, norm, without_noise
from eqp_cli.core.problem import Quadratic
from eqp_cli.core.tolerances import CANCELLATION, EXACT_GAP, MIN_RESIDUAL, NO_SLOPE, SLOPE, SLOPE_TERMS_GROWTH
from eqp_cli.linalg.blocks import TINY
from eqp_cli.linalg.kkt.matrix import Precision
from eqp_cli.solver.answer import Answer, Certificate, Evidence
from eqp_cli.solver.context import Context
from eqp_cli.solver.null_vectors import cleaned, is_exact_along

_DOUBTFUL = 0.1  # a slope this near to counting, which the rounding of Hx could explain, is worth a warning


def find_ray(q: Quadratic, answer: Answer, stationary: Vector | None, context: Context) -> Certificate | None:
    """A direction that shows the problem unbounded from the feasible point in `answer`, if there is one.

    `stationary` is that of `newton.stationary_point`.
    """
    model = answer.model
    if model.negative_direction is not None:
        K, d = model.system.given, model.negative_direction * model.system.x_scale
        curvature, slope = K.curvature(d), float(d @ (K.H @ answer.x + q.g))
        return Certificate(
            -d if slope > 0 else d, Evidence.NEGATIVE_CURVATURE, -curvature.value / (curvature.scale + TINY)
        )
    if model.null_direction is None:
        return None
    return _sloping_ray(q, answer, answer.z if stationary is None else stationary, context)


def _sloping_ray(q: Quadratic, answer: Answer, z: Vector, context: Context) -> Certificate | None:
    """Refinement cannot reduce the part of the residual that lies along K's null vectors. That part is the ray.

    The slope is measured at z, where the rest of the gradient is gone. This works in scaled units.
    """
    model, system, combination = answer.model, answer.model.system, answer.model.null_direction
    assert combination is not None
    z, b = z / system.scale, q.b * system.scale

    def is_exact(v: Vector) -> bool:
        return context.limits.trusts_exact_data and is_exact_along(v, system, q.b)

    has_exact_data = is_exact(combination)
    scale = system.residual_scale(z, b)
    # An ill-conditioned H has a stationary point so large that its scale would hide any slope.
    data_scale = np.minimum(
        scale, system.residual_scale(system.stacked(answer.x / system.x_scale), SLOPE_TERMS_GROWTH * b)
    )
    floor = MIN_RESIDUAL * max(largest(scale), largest(z) if system.H.data.size else 0.0)
    # Rounding error in large equations would hide a true slope among small ones.
    negligible = np.maximum(0.0 if has_exact_data else NO_SLOPE / 10 * data_scale, floor)
    rounding = context.thresholds.rounding
    for precision in (
        (Precision.EXTENDED,) if has_exact_data or system.is_small else (Precision.WORKING, Precision.EXTENDED)
    ):
        r = system.residual(z, b, precision)
        r[system.n + model.dropped] = 0
        unmet = np.where(np.abs(r) > negligible, r, 0.0)
        if not unmet.any() or (has_exact_data and abs(combination @ r) <= floor * norm(combination)):
            return None
        if not (v := model.inverse.null_vector_along(unmet))[: system.n].any():
            return None
        v = v / largest(v)
        if abs(v @ r) <= NO_SLOPE * norm(v * data_scale) and not is_exact(without_noise(v, CANCELLATION)):
            return None
    v = model.inverse.refined_null_vector(v).z
    slope, sizes = float(v @ system.residual(z, b, Precision.EXTENDED)), np.abs(v)
    if is_exact(v):
        least, rounding = EXACT_GAP * float(sizes @ data_scale), 0.0
    else:
        least = max(SLOPE * norm(sizes * data_scale), rounding * float(sizes @ data_scale))
    if abs(slope) <= rounding * float(sizes @ scale):
        answer.has_doubtful_slope = abs(slope) > _DOUBTFUL * least
        return None
    if not abs(slope) > max(least, floor * float(sizes.sum())):
        return None
    d = cleaned(system.stacked(np.sign(slope) * v[: system.n]), system, slice(system.n, None))[: system.n]
    return Certificate(d * system.x_scale, Evidence.SLOPE, abs(slope) / float(sizes @ scale))
