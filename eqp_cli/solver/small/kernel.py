"""Solve, refine and verify K z = b for a small K that is known to be nonsingular, with the inertia of a minimizer.

The same code serves one problem and a stack. In a stack, a number for each problem is a column.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, scattered_values
from eqp_cli.core.tolerances import DOUBLE, MARGIN, SMALL_ERROR, SUSPECT_SHARE, ZERO_OBJECTIVE, ZERO_X
from eqp_cli.solver.newton import NO_STEP

Values = Any  # a number for each problem

TINY_SIZE = 12  # n + m up to which SciPy's linear algebra saves nothing, and so is not even imported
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

    def noise(
        self, z_size: Values, x_scale: Values, b: Dense, x_change: Values, spread: Values
    ) -> tuple[Values, Values]:
        """What rounding in `residual` leaves in the user's x, whose largest scale is given, and in the objective.

        `x_change` and `spread` are what rounding the data would change the two by, the second over the rounding unit.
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
    if v.size <= TINY_SIZE:
        return max([least, *map(abs, v.tolist())])
    return max(abs(v.item(_index_of_largest()(v))), least)


@cache
def _index_of_largest() -> Callable[[Dense], int]:
    from scipy.linalg.blas import idamax

    return idamax


def dot(u: Dense, v: Dense) -> Values:
    return np.vecdot(u, v)[..., None] if v.ndim > 1 else float(u.dot(v))


def variable_weights(diagonal: Dense, top: Values) -> Dense:
    """The squares of the variables' scales: from H's diagonal where that is significant beside H's largest entry `top`.

    The variables' scales then stay within 1e4 of each other, so dust is never lifted to where it could give K its rank.
    """
    sizes = np.abs(diagonal)
    return 1 / np.where(sizes > SUSPECT_SHARE * top, sizes, top + (top <= _TINY))  # for H = 0 they are one


def scales_from(weights: Dense) -> Dense:
    """The powers of two that are nearest to their roots."""
    return np.ldexp(1.0, np.frexp(weights)[1] >> 1)


class _Refined(NamedTuple):
    """z, the objective without its constant in two parts, and the errors that refinement has left in them."""

    z: Dense
    z_size: Values
    leading: Values
    trailing: Values
    z_error: Values
    objective_error: Values


def _refine(system: SmallSystem, b: Dense) -> _Refined:
    z = system.inverse(b)
    for _ in range(_MOST_STEPS):
        r, leading, trailing = system.residual(z, b)
        d = system.inverse(r)
        z = z + d
        z_size, error = peak(z), system.contraction * peak(d)
        is_unfinished = error > system.target * z_size  # a plain bool for one problem, which spares np.any
        if is_unfinished is False or not np.any(is_unfinished):
            break
    # The Lagrangian is stationary, so z's error changes it only to second order.
    return _Refined(
        z, z_size, -0.5 * leading, -0.5 * (trailing + dot(z, r)), error, system.contraction * abs(dot(d, r))
    )


def _residuals(system: SmallSystem, z: Dense, b: Dense, terms: Dense) -> tuple[Values, Values, Values]:
    """The user's primal and dual ones, and the scaled dual one, since the user's units can hide a wrong y."""
    n, misses = system.n, b - system.times(z)
    residuals, user_terms = misses / system.scale, terms / system.scale
    return (
        peak(residuals[..., n:], 0.0) / peak(user_terms[..., n:], 1.0),
        peak(residuals[..., :n], 0.0) / peak(user_terms[..., :n], 1.0),
        peak(misses[..., :n], 0.0) / peak(terms[..., :n]),
    )


def _under_one(size: Values) -> Values:
    """About the lesser of `size` and one."""
    return size / (1 + size)


def solve(system: SmallSystem, g: Dense, c: Dense, f: Values) -> Solution:
    """Solve K z = (-g, -c), refine, and estimate the errors as `newton.settle` does.

    `verified` says that the residuals and both estimates pass.
    """
    n, scale = system.n, system.scale
    b, x_scales = np.concatenate([g, c], axis=-1) * -scale, scale[..., :n]
    z, z_size, leading, trailing, z_error, objective_error = _refine(system, b)
    objective, terms, point = (f + leading) + trailing, system.terms(z, b), z * scale + 0.0
    primal, dual, scaled_dual = _residuals(system, z, b, terms)

    # What rounding the data would do to x and to the objective.
    x_change = EPS * peak(system.inverse(terms * scattered_values(b.shape[-1], 9))[..., :n] * x_scales)
    weighted, value = z * terms, abs(objective)
    spread = dot(weighted, weighted) ** 0.5 + abs(f)

    x_size, x_scale = peak(point[..., :n]), peak(x_scales)
    x_noise, objective_noise = system.noise(z_size, x_scale, b, x_change, spread)
    x_zero = _under_one(ZERO_X * z_size * x_scale)
    x_error = EPS + (z_error * x_scale + x_noise) / (x_size + x_zero)
    objective_error = EPS + (objective_error + objective_noise) / (value + _under_one(ZERO_OBJECTIVE * spread) + _TINY)
    is_accurate = (x_error <= SMALL_ERROR) & (objective_error <= SMALL_ERROR) & (value + peak(point) < np.inf)

    b[..., n:] = 0
    step = system.inverse(b)
    has_moved = peak(step[..., :n]) > (NO_STEP + system.contraction) * (z_size + peak(step))
    return Solution(
        is_accurate & (primal + dual + scaled_dual <= MARGIN * DOUBLE.residual),
        point[..., :n],
        0.0 - point[..., n:],
        step[..., :n] * x_scales,
        abs(dot(step, b)) ** 0.5 * has_moved,
        objective,
        primal,
        dual,
        x_error,
        objective_error,
        x_change / x_size * (x_size > x_zero),
        EPS * spread / (value + 1),
    )
