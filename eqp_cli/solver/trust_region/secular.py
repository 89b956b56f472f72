"""The trust-region problem in an eigenbasis: minimize g'h + h' diag(values) h / 2 with |h| <= radius."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import EPS, Vector, norm

_MAX_STEPS = 200  # Newton's method takes a handful, but creeps near the hard case


class SecularSolution(NamedTuple):
    h: Vector
    multiplier: float
    objective: float
    newton_steps: int
    on_boundary: bool
    hard_case: bool


def solve_secular(values: Vector, g: Vector, radius: float, equality: bool = False) -> SecularSolution:
    """`values` rise. The unknown is multiplier + values[0], which stays accurate however near the hard case."""
    gaps, g = values - values[0], g / radius

    def step(shift: float) -> Vector:
        return np.divide(-g, gaps + shift, out=np.zeros(g.size), where=g != 0)

    least = 0.0 if equality else max(float(values[0]), 0.0)
    shift = max(least, float((np.abs(g) - gaps).max()))
    h, steps, hard_case = step(shift), 0, False
    inside = shift == least and norm(h) < 1
    if inside and (values[0] < 0 or equality):
        h[0], inside, hard_case = math.sqrt(1 - float(h @ h)), False, True
    # Newton's method on 1/|h| rises to the root from below (Moré and Sorensen, SISC 4, 1983).
    while (length := norm(h)) > 1 + 4 * EPS and steps < _MAX_STEPS:
        slope = float(np.divide(h * h, gaps + shift, out=np.zeros(g.size), where=h != 0).sum())
        shift += (length - 1) * length**2 / slope
        h, steps = step(shift), steps + 1
    objective = radius**2 * float(h @ (g + 0.5 * values * h))
    return SecularSolution(radius * h, shift - float(values[0]), objective, steps, not inside, hard_case)
