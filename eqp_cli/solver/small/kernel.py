"""Solve, refine and verify K z = b for a small K that is known to be nonsingular, with the inertia of a minimizer.

The same code serves one problem and a stack. In a stack, a number for each problem is a column.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg.blas import idamax

from eqp_cli.core.arrays import EPS, Dense, scattered_values
from eqp_cli.core.tolerances import DOUBLE, MARGIN, SMALL_ERROR, SUSPECT_SHARE, ZERO_OBJECTIVE, ZERO_X
from eqp_cli.solver.newton import NO_STEP

Values = Any  # a number for each problem

_MOST_STEPS = 6
_TINY = float(np.finfo(np.float64).tiny)


class SmallSystem(Protocol):
    """A scaled K with its factors.

    scale: as `System.scale`.
    contraction: the share of an error that one solve leaves.
    target: the relative error at which refinement stops.
    """

    n: int
    scale: Dense
    contraction: Values
    target: float

    def times(self, z: Dense) -> Dense: ...

    def inverse(self, r: Dense) -> Dense: ...

    def terms(self, z: Dense, b: Dense) -> Dense:
        """As `KKTMatrix.terms`."""

    def residual(self, z: Dense, b: Dense) -> tuple[Dense, Values, Values]:
        """b - K z as accurately as the system can give it, and b'z in a leading and a trailing part."""

    def noise(self, z_size: Values, x_scale: Values, b: Dense, moved: Values, spread: Values) -> tuple[Values, Values]:
        """What rounding in `residual` leaves in the user's x, whose largest scale is given, and in the objective.

        `moved` and `spread` are what rounding the data would change the two by, the second over the rounding unit.
        """


class Solution(NamedTuple):
    """In the user's units. `step` leads to x from the feasible point of least x'Hx, and has this `length` in H's norm.

    Only where `verified` is true does the rest mean anything.
    """

    verified: Values
    x: Dense
    y: Dense
    step: Dense
    length: Values
    objective: Values
    primal: Values
    dual: Values
    x_error: Values
    objective_error: Values
    x_sensitivity: Values
    objective_sensitivity: Values


def peak(v: Dense, least: float = _TINY) -> Values:
    """The largest magnitude along the last axis, or `least`. It may overlook a NaN."""
    if v.ndim > 1:
        return np.abs(v).max(axis=-1, initial=least, keepdims=True)
    return max(abs(v.item(idamax(v))), least) if v.size else least


def dot(u: Dense, v: Dense) -> Values:
    return np.vecdot(u, v)[..., None] if v.ndim > 1 else float(u.dot(v))


def variable_weights(diagonal: Dense, top: Values) -> Dense:
    """The squares of the variables' scales: from H's diagonal where that is significant beside H's largest entry `top`.

    Scales then stay within 1e4 of each other, so dust is never lifted to where it could give K its rank.
    """
    sizes = np.abs(diagonal)
    return 1 / np.where(sizes > SUSPECT_SHARE * top, sizes, top + (top <= _TINY))


def scales_from(weights: Dense) -> Dense:
    """The powers of two that are nearest to their roots."""
    return np.ldexp(1.0, np.frexp(weights)[1] >> 1)


def solve(system: SmallSystem, g: Dense, c: Dense, f: Values) -> Solution:
    """The estimates are those of `newton.settle`."""
    n, scale = system.n, system.scale
    x_scales = scale[..., :n]
    b = np.concatenate([g, c], axis=-1) * -scale
    z = system.inverse(b)
    for _ in range(_MOST_STEPS):
        r, leading, trailing = system.residual(z, b)
        d = system.inverse(r)
        z = z + d
        z_size, left = peak(z), system.contraction * peak(d)
        is_unfinished = left > system.target * z_size
        if is_unfinished is False or not np.any(is_unfinished):
            break
    # The Lagrangian is stationary, so z's error changes it only to second order.
    objective = (f - 0.5 * leading) - 0.5 * (trailing + dot(z, r))

    terms, point = system.terms(z, b), z * scale + 0.0
    x = point[..., :n]
    misses = b - system.times(z)
    residuals, user_terms = misses / scale, terms / scale
    primal = peak(residuals[..., n:], 0.0) / peak(user_terms[..., n:], 1.0)
    dual = peak(residuals[..., :n], 0.0) / peak(user_terms[..., :n], 1.0)
    # The user's units can hide a y that is tiny beside x, and wrong.
    scaled_dual = peak(misses[..., :n], 0.0) / peak(terms[..., :n])

    moved = EPS * peak(system.inverse(terms * scattered_values(b.shape[-1], 9))[..., :n] * x_scales)
    weighted, value = z * terms, abs(objective)
    spread = dot(weighted, weighted) ** 0.5 + abs(f)
    x_size, x_scale = peak(x), peak(x_scales)
    x_noise, objective_noise = system.noise(z_size, x_scale, b, moved, spread)
    x_zero = ZERO_X * z_size * x_scale
    x_error = EPS + (left * x_scale + x_noise) / (x_size + x_zero)
    x_sensitivity = moved / x_size * (x_size > x_zero)
    least_value = ZERO_OBJECTIVE * spread / (1 + ZERO_OBJECTIVE * spread) + _TINY
    objective_error = EPS + (objective_noise + system.contraction * abs(dot(d, r))) / (value + least_value)

    b[..., n:] = 0
    step = system.inverse(b)
    has_moved = peak(step[..., :n]) > (NO_STEP + system.contraction) * (z_size + peak(step))
    is_accurate = (x_error <= SMALL_ERROR) & (objective_error <= SMALL_ERROR) & (value < np.inf)
    return Solution(
        is_accurate & (primal + dual + scaled_dual <= MARGIN * DOUBLE.residual),
        x,
        0.0 - point[..., n:],
        step[..., :n] * x_scales,
        abs(dot(step, b)) ** 0.5 * has_moved,
        objective,
        primal,
        dual,
        x_error,
        objective_error,
        x_sensitivity,
        EPS * spread / (value + 1),
    )
