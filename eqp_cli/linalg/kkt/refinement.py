"""Iterative refinement against the user's K, with estimates of the errors that it leaves.

The size of the last correction, and the rate at which corrections shrink, bound the error: Demmel, Hida, Kahan, Li,
Mukherjee and Riedy, ACM Trans. Math. Software 32 (2006). To that is added the effect of rounding in the residual, which
one more solve measures. Vectors are in the user's units, and each may be a block.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, Vector, norm
from eqp_cli.core.tolerances import FRAGILE, ROUNDING, ZERO_OBJECTIVE, ZERO_X
from eqp_cli.linalg.blocks import TINY, Values, any_of, dot, extrema, part_peaks, peak
from eqp_cli.linalg.extended import two_sums
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.matrix import KKT, Precision

_MAX_STEPS = 30
# Regularized factors converge slowly where K is ill-conditioned, and rounded residuals then leave more error too.
# Steps beyond that would gain nothing.
_NOISE_OVER_RATE, _MAX_NOISE = 2e-8, 1e-10
_NO_WARNING = 5e-10  # a bound on the sensitivity under this leaves the errors far inside every limit
_CORRELATED = 16  # rounding in a residual, over that of one random draw: the errors of like rows can add up


class Refined(NamedTuple):
    """z, and the objective there. The errors are absolute: what further steps would still change in x and in that.

    x_size: the largest entry of x; or where x is only the multipliers' rounding error, the size of that.
    scaled_x, scaled_z: the largest scaled entries of x and of all z.
    """

    z: Dense
    objective: Values
    x_error: Values
    objective_error: Values
    x_size: Values
    scaled_x: Values
    scaled_z: Values


class Estimates(NamedTuple):
    """The relative errors of an answer, and the relative changes that rounding the data once more would make in it."""

    x: Values
    objective: Values
    x_sensitivity: Values = 0.0
    objective_sensitivity: Values = 0.0


def refine(
    inverse: Inverse,
    b: Dense,
    precision: Precision,
    z: Dense | None = None,
    f: Values = 0.0,
    K: KKT | None = None,
    target: float | None = None,
) -> Refined:
    """Solve K z = b, from the given z if there is one, until the error is negligible or corrections stop shrinking.

    K is the user's by default, and `target` the precision's. In extended precision z is held as a sum of two doubles.
    Otherwise the residual that its rounding leaves would leak, through the factors' error, into entries that are far
    smaller. In a block, a vector that has finished is left as it is, so that its bits do not depend on the others.
    """
    system, (larger, smaller) = inverse.system, extrema(b)
    K, n, scale = K or system.given, system.n, system.scale
    wanted, (x_scale, y_scale) = target or precision.target or inverse.target, system.scale_peaks
    target = wanted = max(wanted, Inverse.target) if inverse.is_iterative else wanted
    is_from_zero, tail, found, is_active = z is None, None, None, True
    if z is None:
        z = inverse.correction(b * scale) * scale
    last_moved = last_x_moved = math.inf
    for step in range(_MAX_STEPS):
        r, value = K.residual_and_value(z, b, f, precision)
        scaled_change = inverse.correct(K, b, z, tail, r)
        change = scaled_change * scale
        d = change if tail is None else tail + change
        new = z + d
        sizes = part_peaks(n, scaled_change, change, new / scale, new)
        (x_step, y_step), (x_moved, y_moved), (scaled_x, scaled_y), (x_size, y_size) = sizes
        moved, whole = larger(x_step, y_step), larger(scaled_x, scaled_y)
        observed = moved / ((whole if is_from_zero and not step else last_moved) + TINY)
        rate = smaller(larger(inverse.contraction, observed), 1.0)

        # A part of z that is under the other's rounding error counts as zero, and is measured against that error.
        # x can be zero only if c is.
        zero = EPS * whole
        if any_of(is_lost := scaled_x <= zero):
            x_size = larger(x_size, (is_lost & (peak(b[..., n:]) == 0)) * smaller(zero * x_scale, 1.0))
        y_size = larger(y_size, (scaled_y <= zero) * smaller(zero * y_scale, 1.0))
        x_error, y_error = rate * moved * x_scale, smaller(y_moved, rate * moved * y_scale)
        if not inverse.by_gmres:  # which controls only the norm of a correction, and may leave a small part of it out
            x_error = smaller(x_moved, x_error)
        if precision is Precision.WORKING:
            slowness = 1.0 if inverse.by_gmres else rate
            target = larger(wanted, smaller(_NOISE_OVER_RATE * slowness, _MAX_NOISE))
        is_inaccurate = (x_error > target * x_size) | (rate * moved > target * whole)
        if precision is not Precision.WORKING:  # whose rounding would never let a small y settle
            is_inaccurate |= y_error > target * y_size

        # The Lagrangian is stationary, so z's error changes it only to second order.
        # In decimal arithmetic d is more accurate than this r, and b'd is the same number.
        second_order = 0.5 * (dot(b, d) if precision is Precision.DECIMAL else dot(new, r))
        objective_error = rate * abs(dot(change, r)) + EPS * abs(second_order)
        latest = Refined(new, value - second_order, x_error, objective_error, x_size, scaled_x, whole)
        found = latest if found is None or b.ndim == 1 else _merged(is_active, latest, found)
        is_active &= is_inaccurate & ((moved <= last_moved / 2) | (x_moved < last_x_moved / 2))
        if not any_of(is_active):
            break
        z, tail = (new, None) if precision is Precision.WORKING else two_sums(z, d)
        last_moved, last_x_moved = moved, x_moved
    assert found is not None
    return found


def _merged(is_new: Values, new: Refined, old: Refined) -> Refined:
    return Refined._make(np.where(is_new, *pair) for pair in zip(new, old, strict=True)) if any_of(~is_new) else new


def estimate_errors(
    inverse: Inverse, found: Refined, b: Dense, f: Values, precision: Precision, K: KKT | None = None
) -> Estimates:
    """Add the effect of rounding in the residuals to the errors that `refine` left.

    That effect is measured by a solve, unless the inverse's measure for all vectors shows it to be of no consequence.
    """
    if inverse.amplification is None or (K and K is not inverse.system.given):
        return _measured(inverse, K or inverse.system.given, found, b, f, precision)
    (gain, _, row_sum), whole, system = inverse.amplification, found.scaled_z, inverse.system
    x_change, spread = 2 * EPS * gain * whole, 2 * row_sum * whole * whole * system.size**0.5 + abs(f)
    x_noise, objective_noise = precision.unit / EPS * x_change, precision.unit * spread
    bounds = _estimates(found, x_change / (found.x_size + TINY), spread, x_noise, objective_noise)
    x_limit = FRAGILE if system.is_small or system.given.looks_rounded else _NO_WARNING
    is_loose = (
        (bounds.x_sensitivity > x_limit)
        | (bounds.objective > _NO_WARNING)
        | (bounds.objective_sensitivity > _NO_WARNING)
    )
    if not any_of(is_loose):
        return bounds
    measured = _measured(inverse, system.given, found, b, f, precision)
    return measured if b.ndim == 1 else Estimates._make(np.where(is_loose, measured, bounds))


def _measured(inverse: Inverse, K: KKT, found: Refined, b: Dense, f: Values, precision: Precision) -> Estimates:
    system, z, (larger, smaller) = inverse.system, found.z, extrema(found.z)
    n, scale = system.n, system.scale

    def effect_on_x(r: Dense) -> Values:
        return peak((inverse.response(r * scale) * scale)[..., :n])

    rounding, spread = K.rounding(z, b, f)
    x_change = effect_on_x(rounding)
    x_noise, objective_noise = precision.unit / EPS * x_change, precision.unit * spread
    if (measured := K.residual_error(z, rounding, precision)) is not None:
        x_noise, objective_noise = effect_on_x(measured), objective_noise + norm(z * measured)

    sensitivity = x_change / (found.x_size + TINY)
    if any_of(sensitivity > FRAGILE):
        # Near a solution, as in an SQP code's last steps, x is a small difference of terms of g's size. That does not
        # make the problem ill-conditioned, so a step under one is measured against the step that g alone would cause.
        unconstrained = smaller(peak(b[..., :n] * system.x_scale**2), 1.0)
        is_nonzero = found.scaled_x > ZERO_X * found.scaled_z  # every change would dwarf an x that is zero
        sensitivity = is_nonzero * x_change / (larger(found.x_size, unconstrained) + TINY)
    return _estimates(found, sensitivity, spread, x_noise, objective_noise, K.zero_objective(z))


def _estimates(
    found: Refined, sensitivity: Values, spread: Values, x_noise: Values, objective_noise: Values, zero: float = 0.0
) -> Estimates:
    """`spread` is the scale of the objective's rounding error. The noises are what rounded residuals leave."""
    (larger, smaller), value, whole = extrema(found.z), abs(found.objective), found.scaled_z
    size = larger(value, smaller(ZERO_OBJECTIVE * larger(spread, EPS * whole * whole) + zero, 1.0)) + TINY
    return Estimates(
        EPS + (found.x_error + _CORRELATED * x_noise) / (found.x_size + TINY),
        EPS + (found.objective_error + _CORRELATED * objective_noise) / size,
        sensitivity,
        EPS * spread / larger(value, 1.0),
    )


def without_rounding_noise(z: Vector, scale: Vector, n: int, level: float = ROUNDING) -> Dense:
    """z with the entries zeroed that are under `level` of the largest in their part, in scaled units.

    If x or y is under that share of the other, all of it is zeroed.
    """
    sizes = np.abs(z / scale)
    ((x_size, y_size),) = part_peaks(n, sizes)
    floors = np.empty(z.size)
    floors[:n] = level * (x_size if x_size > level * y_size else y_size)
    floors[n:] = level * (y_size if y_size > level * x_size else x_size)
    return np.where(sizes <= floors, 0.0, z)
