"""Show as zero what is only rounding error, so that text does not change with the last bit."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import EPS, Vector, largest
from eqp_cli.core.problem import Problem
from eqp_cli.linalg.scaling import natural_scaling

NOISE = 2e-14


class Shown:
    """The values of a point, for printing. Nothing here fails on values that overflow."""

    def __init__(self, problem: Problem, x: Vector, y: Vector | None = None) -> None:
        self._problem, self._q = problem, problem.quadratic()
        self._x, self._y = x.astype(float), np.zeros(problem.m) if y is None else y.astype(float)

    @np.errstate(all="ignore")
    def objective(self, value: float | None = None) -> float:
        if value is None:
            value = self._problem.objective(self._x)
            return 0.0 if abs(value) <= 4 * EPS * self._q.objective_terms(self._x) < np.inf else value
        # A large minimizer's terms can dwarf a true objective, which the solver has evaluated with care.
        linear = abs(self._q.f) + float(np.abs(self._q.g) @ np.abs(self._x))
        terms = 4 * EPS * linear + 1e3 * EPS**2 * self._q.objective_terms(self._x)
        return 0.0 if abs(value) <= terms < np.inf else value

    @np.errstate(all="ignore")
    def violation(self) -> float:
        value = largest(self._q.A @ self._x + self._q.c)
        return 0.0 if value <= 10 * NOISE * largest(self._q.primal_terms(self._x)) else value

    @np.errstate(all="ignore")
    def vectors(self) -> tuple[Vector, Vector, Vector]:
        """x, y and Ax. An entry is zeroed only if it is negligible both as it stands and in balanced units."""
        q, x, y = self._q, self._x, self._y
        gradient = q.dual_terms(x, y)
        reach = largest(gradient) / (largest(q.A.data) or 1.0)
        tiny_x = np.abs(x) <= NOISE * max(largest(x), EPS * largest(gradient) / (largest(q.H.data) or np.inf))
        tiny_y = np.abs(y) <= NOISE * max(largest(y), reach)
        if x[tiny_x].any() or y[tiny_y].any():
            units = natural_scaling(q.H, q.A)
            pull = largest(gradient * units.x)
            x = np.where(tiny_x & (np.abs(x / units.x) <= NOISE * max(largest(x / units.x), EPS * pull)), 0.0, x)
            y = np.where(tiny_y & (np.abs(y / units.y) <= NOISE * pull), 0.0, y)
        values, terms = q.A @ x, q.primal_terms(x)
        return x, y, np.where(np.abs(values) <= 10 * NOISE * terms, 0.0, values)


def residual(value: float | None) -> float | None:
    return 0.0 if value is not None and value <= 5 * NOISE else value
