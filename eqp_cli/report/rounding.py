"""Show as zero what is only rounding error, so that text does not change with the last bit."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from eqp_cli.core.arrays import EPS, Vector, largest
from eqp_cli.core.problem import Problem, Quadratic
from eqp_cli.core.records import replaced
from eqp_cli.linalg.scaling import natural_scaling
from eqp_cli.report.fit_rounding import NOISE, FitRounding

_SHORT = 32  # entries up to which Python goes through a vector sooner than NumPy starts to
_MARGIN = 2.0  # on a bound, for its own rounding error


def _largest(v: Vector) -> float:
    return max(map(abs, v.tolist()), default=0.0) if v.size <= _SHORT else largest(v)


def _least_nonzero(v: Vector) -> float:
    if v.size <= _SHORT:
        return min(filter(None, map(abs, v.tolist())), default=math.inf)
    return float(np.abs(v[v != 0]).min(initial=math.inf))


def _objective_noise(linear_terms: float, all_terms: float) -> float:
    """A large minimizer's terms can dwarf a true objective, which the solver has evaluated with care."""
    return 4 * EPS * linear_terms + 1e3 * EPS**2 * all_terms


class Shown:
    """The values of a point, for printing. Nothing here fails on values that overflow.

    Most values lie far above rounding error. Bounds from the data's largest entries show that without any product.
    """

    def __init__(self, problem: Problem, x: Vector, y: Vector | None = None) -> None:
        self._problem = problem
        self._x, self._y = x.astype(float), np.zeros(problem.m) if y is None else y.astype(float)

    @cached_property
    def _q(self) -> Quadratic:
        return self._problem.quadratic()

    def objective(self, value: float | None = None) -> float:
        """`value` is the solver's, if it has given one."""
        if self._problem.squares:
            return self._objective_of_a_fit(value)
        if value is not None:
            (g, f), H, x_size = self._problem.expanded_terms(), self._problem.H.data, _largest(self._x)
            linear, quadratic = abs(f) + g.size * _largest(g) * x_size, H.size * _largest(H) * x_size * x_size
            if abs(value) > _MARGIN * _objective_noise(linear, linear + quadratic):
                return value
        return self._objective_by_its_terms(value)

    @np.errstate(all="ignore")
    def _objective_of_a_fit(self, value: float | None) -> float:
        """A sum of squares does not cancel, so only the penalty's terms can."""
        value = self._problem.objective(self._x) if value is None else value
        penalty = Shown(replaced(self._problem, squares=None), self._x)
        if not penalty.objective() and FitRounding(self._problem, self._x).is_exact():
            return 0.0
        return penalty.objective(value)

    @np.errstate(all="ignore")
    def _objective_by_its_terms(self, value: float | None) -> float:
        if value is None:
            value = self._problem.objective(self._x)
            return 0.0 if abs(value) <= 4 * EPS * self._q.objective_terms(self._x) < np.inf else value
        linear = abs(self._q.f) + float(np.abs(self._q.g) @ np.abs(self._x))
        return 0.0 if abs(value) <= _objective_noise(linear, self._q.objective_terms(self._x)) < np.inf else value

    @np.errstate(all="ignore")
    def violation(self) -> float:
        value = largest(self._q.A @ self._x + self._q.c)
        return 0.0 if value <= 10 * NOISE * largest(self._q.primal_terms(self._x)) else value

    def vectors(self) -> tuple[Vector, Vector]:
        """x and y."""
        problem, x, y = self._problem, self._x, self._y
        if problem.squares:
            fit = FitRounding(problem, x)
            return fit.x, fit.multipliers(y)
        H, A, g = problem.H.data, problem.A.data, problem.expanded_terms()[0]
        x_size, y_size, H_size, A_size = _largest(x), _largest(y), _largest(H), _largest(A)
        gradient = _MARGIN * (H.size * H_size * x_size + _largest(g) + A.size * A_size * y_size)
        x_is_clear = _least_nonzero(x) > NOISE * (x_size + EPS * gradient / (H_size or math.inf))
        y_is_clear = _least_nonzero(y) > NOISE * (y_size + gradient / (A_size or 1.0))
        return (x, y) if x_is_clear and y_is_clear else self._vectors_by_their_terms()

    @np.errstate(all="ignore")
    def _vectors_by_their_terms(self) -> tuple[Vector, Vector]:
        """An entry is zeroed only if it is negligible both as it stands and in balanced units."""
        q, x, y = self._q, self._x, self._y
        gradient = q.dual_terms(x, y)
        reach = largest(gradient) / (largest(q.A.data) or 1.0)
        tiny_x = np.abs(x) <= NOISE * max(largest(x), EPS * largest(gradient) / (largest(q.H.data) or np.inf))
        tiny_y = np.abs(y) <= NOISE * max(largest(y), reach)
        if x[tiny_x].any() or y[tiny_y].any():
            try:
                units = natural_scaling(q.H, q.A)
            except OverflowError:
                return x, y
            pull = largest(gradient * units.x)
            x = np.where(tiny_x & (np.abs(x / units.x) <= NOISE * max(largest(x / units.x), EPS * pull)), 0.0, x)
            y = np.where(tiny_y & (np.abs(y / units.y) <= NOISE * pull), 0.0, y)
        return x, y

    @np.errstate(all="ignore")
    def constraint_values(self) -> Vector:
        """Ax."""
        values, terms = self._q.A @ self._x, self._q.primal_terms(self._x)
        return np.where(np.abs(values) <= 10 * NOISE * terms, 0.0, values)


def residual(value: float | None) -> float | None:
    return 0.0 if value is not None and value <= 5 * NOISE else value
