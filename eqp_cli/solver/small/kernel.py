"""Solve, refine and verify K z = b for a small K that is known to have the inertia of a minimizer.

The same code serves one problem and a stack. In a stack, a number for each problem is a column.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, scattered_values
from eqp_cli.core.tolerances import DOUBLE, MARGIN, ROUNDING, SMALL_ERROR, SUSPECT_SHARE, ZERO_OBJECTIVE, ZERO_X
from eqp_cli.solver.newton import MET, NO_STEP

Values = Any  # a number for each problem

_MOST_STEPS, _MOST_EXTRA_STEPS = 10, 2
_TINY = float(np.finfo(np.float64).tiny)
_UNUSED = np.zeros(0)  # in place of the vectors that no result holds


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
        self, z_size: Values, x_scale: Values, b_size: Values, x_change: Values, spread: Values
    ) -> tuple[Values, Values]:
        """What rounding in `residual` leaves in the user's x, whose largest scale is given, and in the objective.

        `x_change` and `spread` are what rounding the data would change the two by, the second over the rounding unit.
        """


class Solution(NamedTuple):
    """In the user's units, but for the scaled `step` and `terms`. Only where `verified` is true does it mean anything.

    step: leads to z from the feasible point of least x'Hx, and has this `length` in H's norm.
    terms: those of the residual.
    """

    verified: Values
    x: Dense
    y: Dense
    step: Dense
    terms: Dense
    length: Values
    objective: Values
    primal: Values
    dual: Values
    x_error: Values
    objective_error: Values
    x_sensitivity: Values
    objective_sensitivity: Values


class Solutions:
    """A stack's `Solution`, from which each problem's is taken as far as a result needs it."""

    def __init__(self, found: Solution) -> None:
        _, self._x, self._y, _, _, *numbers = found
        self._numbers = np.hstack(numbers)

    def __getitem__(self, k: int) -> Solution:
        return Solution(True, self._x[k], self._y[k], _UNUSED, _UNUSED, *self._numbers[k].tolist())


def peak(v: Dense) -> Values:
    """The largest magnitude along the last axis. It is never quite zero, so it can be divided by."""
    sizes = np.abs(v)
    if v.ndim > 1:
        return sizes.max(axis=-1, initial=_TINY, keepdims=True)
    if not v.size:
        return _TINY
    found = sizes.item(sizes.argmax())
    return _TINY if found < _TINY else found


def matvec(M: Dense, v: Dense) -> Dense:
    return np.matvec(M, v) if v.ndim > 1 else M.dot(v)


def dot(u: Dense, v: Dense) -> Values:
    return np.vecdot(u, v)[..., None] if v.ndim > 1 else float(u.dot(v))


def variable_weights(diagonal: Dense, top: Values) -> Dense:
    """The squares of the variables' scales: from H's diagonal where that is significant beside H's largest entry `top`.

    The variables' scales then stay within 1e4 of each other, so dust is never lifted to where it could give K its rank.
    """
    sizes = np.abs(diagonal)
    np.copyto(sizes, top + (top <= _TINY), where=sizes <= SUSPECT_SHARE * top)  # for H = 0 they are one
    return 1.0 / sizes


def scales_from(weights: Dense) -> Dense:
    """The powers of two that are nearest to their roots. An infinite weight, as of an empty row, gives one."""
    return np.ldexp(1.0, np.frexp(weights)[1] >> 1)


class _Refined(NamedTuple):
    """z, the objective without its constant in two parts, and the errors that refinement has left in them."""

    z: Dense
    z_size: Values
    leading: Values
    trailing: Values
    z_error: Values
    objective_error: Values


def _refine(system: SmallSystem, b: Dense, z: Dense) -> _Refined:
    """In a stack, a problem that has finished is left as it is, so that its bits do not depend on the others."""
    refined = _corrected(system, b, z)
    for _ in range(_MOST_STEPS - 1):
        is_unfinished = refined.z_error > system.target * refined.z_size
        if not (is_unfinished.any() if b.ndim > 1 else is_unfinished):
            break
        before, refined = refined, _corrected(system, b, refined.z)
        if b.ndim > 1:
            refined = _Refined(*(np.where(is_unfinished, new, old) for new, old in zip(refined, before, strict=True)))
    return refined


def _corrected(system: SmallSystem, b: Dense, z: Dense) -> _Refined:
    r, leading, trailing = system.residual(z, b)
    d = system.inverse(r)
    z = z + d
    # The Lagrangian is stationary, so z's error changes it only to second order. Its two corrections may cancel.
    objective_error = system.contraction * abs(dot(d, r)) + EPS * (abs(trailing) + abs(correction := dot(z, r)))
    z_error = system.contraction * peak(d)
    return _Refined(z, peak(z), -0.5 * leading, -0.5 * (trailing + correction), z_error, objective_error)


def _meet_small_equations(system: SmallSystem, b: Dense, refined: _Refined) -> tuple[_Refined, Dense]:
    """Correct z for the unmet equations alone, which rounding in the others would swamp. Also returns z's terms."""
    z, terms = refined.z, system.terms(refined.z, b)
    for _ in range(_MOST_EXTRA_STEPS):
        r = b - system.times(z)
        r *= np.abs(r) > MET * terms
        if not peak(r) > EPS * EPS * peak(terms):
            break
        z = z + system.inverse(r)
        terms = system.terms(z, b)
    if z is refined.z:
        return refined, terms
    better = _refine(system, b, z)
    return better._replace(z=z, z_error=better.z_error + peak(better.z - z)), terms


def _disagreement(system: SmallSystem, b: Dense, z: Dense, value: float) -> float:
    """How far the Lagrangian's value is from x's own, beyond rounding. Noise in large multipliers shows here."""
    n, only_x = system.n, z.copy()
    only_x[n:] = 0.0
    direct = z[:n].dot(0.5 * system.times(only_x)[:n] - b[:n])
    return max(0.0, float(abs(direct - value) - ROUNDING * np.abs(z[:n]).dot(system.terms(only_x, b)[:n])))


def _peaks(n: int, vectors: list[Dense]) -> Any:
    """For each vector, the largest magnitude among its first n entries and that among the others, in one pass."""
    sizes = np.abs(np.array(vectors))
    if sizes.ndim == 2 and n < sizes.shape[1]:
        return np.maximum.reduceat(sizes, (0, n), axis=1).tolist()
    sizes = np.moveaxis(sizes, -1, 0).copy()  # NumPy reduces a short last axis slowly
    found = np.stack([sizes[:n].max(axis=0), sizes[n:].max(axis=0, initial=0.0)], axis=1)
    return found.tolist() if found.ndim == 2 else found[..., None]


def _under_one(size: Values) -> Values:
    """About the lesser of `size` and one."""
    return size / (1 + size)


def solve(system: SmallSystem, g: Dense, c: Dense, f: Values, meets_each: bool = False) -> Solution:
    """Solve K z = (-g, -c), refine, and estimate the errors as `newton.settle` does.

    `verified` says that the residuals and both estimates pass. For one problem, `meets_each` asks that every
    equation be met on its own scale, as far as that can be done.
    """
    n, scale = system.n, system.scale
    greater, root = (max, math.sqrt) if g.ndim == 1 else (np.maximum, np.sqrt)
    b = np.concatenate([g, c], axis=-1) * -scale
    refined = _refine(system, b, system.inverse(b))
    refined, terms = _meet_small_equations(system, b, refined) if meets_each else (refined, system.terms(refined.z, b))
    z, z_size, leading, trailing, z_error, objective_error = refined
    objective, point, misses = (f + leading) + trailing, z * scale + 0.0, b - system.times(z)
    if meets_each:
        objective_error += _disagreement(system, b, z, leading + trailing)

    # What rounding the data would do to z and to the objective.
    change, weighted = system.inverse(terms * scattered_values(b.shape[-1], 9)) * scale, z * terms
    spread = root(dot(weighted, weighted)) + abs(f)

    without_c = b.copy()
    without_c[..., n:] = 0.0
    step = system.inverse(without_c)

    peaks = _peaks(n, [misses / scale, terms / scale, misses, terms, point, change, scale, step, b, z])
    (dual, primal), (dual_terms, primal_terms), (scaled_dual, _), (scaled_terms, _), (x_size, y_size) = peaks[:5]
    (x_change, _), (x_scale, _), (x_step, y_step), (g_size, c_size), (scaled_x, _) = peaks[5:]
    primal, dual = primal / greater(primal_terms, 1.0), dual / greater(dual_terms, 1.0)
    # The scaled dual residual counts too, since the user's units can hide a wrong y.
    residual = primal + dual + scaled_dual / (scaled_terms + _TINY)

    x_change, x_size, value = EPS * x_change, x_size + _TINY, abs(objective)
    x_noise, objective_noise = system.noise(z_size, x_scale, greater(g_size, c_size), x_change, spread)
    x_zero = _under_one(EPS * z_size * x_scale) * (scaled_x <= EPS * z_size)  # as in `estimates.part_size`
    x_error = EPS + (z_error * x_scale + x_noise) / (x_size + x_zero)
    objective_error = EPS + (objective_error + objective_noise) / (value + _under_one(ZERO_OBJECTIVE * spread) + _TINY)
    is_accurate = (x_error <= SMALL_ERROR) & (objective_error <= SMALL_ERROR) & (value + x_size + y_size < np.inf)
    has_moved = x_step > (NO_STEP + system.contraction) * (z_size + greater(x_step, y_step))
    return Solution(
        is_accurate & (residual <= MARGIN * DOUBLE.residual),
        point[..., :n],
        0.0 - point[..., n:],
        step,
        terms,
        root(abs(dot(step, without_c))) * has_moved,
        objective,
        primal,
        dual,
        x_error,
        objective_error,
        x_change / x_size * (scaled_x > ZERO_X * z_size),
        EPS * spread / (value + 1),
    )
