"""Iterative refinement against the user's K, with estimates of the errors that it leaves.

The size of the last correction, and the rate at which corrections shrink, bound the error: Demmel, Hida, Kahan, Li,
Mukherjee and Riedy, ACM Trans. Math. Software 32 (2006). To that is added the effect of rounding in the residual, which
one more solve measures. Vectors are in the user's units, and each may be a block.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, norm, seeded_random
from eqp_cli.core.tolerances import ROUNDING, ZERO_OBJECTIVE, ZERO_X
from eqp_cli.linalg.blocks import TINY, Values, dot, extrema, part_peaks, peak
from eqp_cli.linalg.extended import two_sums
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.matrix import KKT, Precision
from eqp_cli.linalg.kkt.system import System

_MAX_STEPS = 30
# The relative errors at which to stop. With the first, most entries are rounded correctly, and so are the same on any
# machine. With the others, so are entries that are far smaller than the largest.
_TARGETS = {Precision.SPLIT: EPS / 100, Precision.EXTENDED: EPS**1.5, Precision.DECIMAL: EPS**1.5}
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
    inverse: Inverse, b: Dense, precision: Precision, z: Dense | None = None, f: Values = 0.0, K: KKT | None = None
) -> Refined:
    """Solve K z = b, from the given z if there is one, until the error is negligible or corrections stop shrinking.

    K is the user's by default. In extended precision z is held as a sum of two doubles. Otherwise the residual that its
    rounding leaves would leak, through the factors' error, into entries that are far smaller. In a block, a vector that
    has finished is left as it is, so that its bits do not depend on the others.
    """
    system, (larger, smaller) = inverse.system, extrema(b)
    K, n, scale = K or system.given, system.n, system.scale
    target = inverse.target if precision is Precision.WORKING else _TARGETS[precision]
    target = max(target, Inverse.target) if inverse.is_iterative else target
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
        sizes = part_peaks(n, scaled_change, change, new / scale, new, scale, b)
        (x_step, y_step), (x_moved, y_moved), (scaled_x, scaled_y), (x_size, y_size) = sizes[:4]
        (x_scale, y_scale), (_, c_size) = sizes[4:]
        moved, whole = larger(x_step, y_step), larger(scaled_x, scaled_y)
        observed = moved / ((whole if is_from_zero and not step else last_moved) + TINY)
        rate = smaller(larger(inverse.contraction, observed), 1.0)

        # A part of z that is under the other's rounding error counts as zero, and is measured against that error.
        # x can be zero only if c is.
        zero = EPS * whole
        x_size = larger(x_size, ((scaled_x <= zero) & (c_size == 0)) * smaller(zero * x_scale, 1.0))
        y_size = larger(y_size, (scaled_y <= zero) * smaller(zero * y_scale, 1.0))
        x_error, y_error = rate * moved * x_scale, smaller(y_moved, rate * moved * y_scale)
        if not inverse.by_gmres:  # which controls only the norm of a correction, and may leave a small part of it out
            x_error = smaller(x_moved, x_error)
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
        if not (is_active if b.ndim == 1 else np.any(is_active)):
            break
        z, tail = (new, None) if precision is Precision.WORKING else two_sums(z, d)
        last_moved, last_x_moved = moved, x_moved
    assert found is not None
    return found


def _merged(is_new: Values, new: Refined, old: Refined) -> Refined:
    return Refined._make(np.where(is_new, *pair) for pair in zip(new, old, strict=True))


def estimate_errors(inverse: Inverse, found: Refined, b: Dense, f: Values, precision: Precision) -> Estimates:
    """Add the effect of rounding in the residuals to the errors that `refine` left."""
    system, z, scaled_x, whole = inverse.system, found.z, found.scaled_x, found.scaled_z
    (larger, smaller), n, scale = extrema(z), system.n, system.scale

    def effect_on_x(r: Dense) -> Values:
        return peak((inverse.response(r * scale) * scale)[..., :n])

    residual_scale = system.given.residual_scale(z, b)
    rounding = residual_scale * (EPS * seeded_random(system.size, 9))
    weighted = z * residual_scale
    x_change, spread = effect_on_x(rounding), dot(weighted, weighted) ** 0.5 + abs(f)
    x_noise, objective_noise = precision.unit / EPS * x_change, precision.unit * spread
    if (measured := system.given.residual_error(z, rounding, precision)) is not None:
        x_noise, objective_noise = effect_on_x(measured), objective_noise + norm(z * measured)

    x_size, value = found.x_size + TINY, abs(found.objective)
    size = larger(value, smaller(ZERO_OBJECTIVE * larger(spread, EPS * whole * whole), 1.0)) + TINY
    return Estimates(
        EPS + (found.x_error + _CORRELATED * x_noise) / x_size,
        EPS + (found.objective_error + _CORRELATED * objective_noise) / size,
        x_change / x_size * (scaled_x > ZERO_X * whole),  # every change would dwarf an x that is zero
        EPS * spread / larger(value, 1.0),
    )


def without_rounding_noise(z: Dense, system: System, level: float = ROUNDING) -> Dense:
    """z with the entries zeroed that are under `level` of the largest in their part, in scaled units.

    If x or y is under that share of the other, all of it is zeroed.
    """
    sizes, n = np.abs(z / system.scale), system.n
    ((x_size, y_size),) = part_peaks(n, sizes)
    floors = np.empty(z.size)
    floors[:n] = level * (x_size if x_size > level * y_size else y_size)
    floors[n:] = level * (y_size if y_size > level * x_size else x_size)
    return np.where(sizes <= floors, 0.0, z)
