"""Measure a point against the original data."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import EPS, Indices, Matrix, Vector, largest, norm
from eqp_cli.core.problem import Problem, Quadratic
from eqp_cli.linalg.extended import exact_residual
from eqp_cli.linalg.scaling import Scaling


class Tolerances(NamedTuple):
    residual: float
    objective: float


DOUBLE = Tolerances(1e-9, 1e-9)
SINGLE = Tolerances(1e-5, 1e-4)


class Equations:
    """The residuals of Ax + c = 0 and Hx + g = A'y, in working precision or in twice that."""

    def __init__(self, quadratic: Quadratic, extended: bool) -> None:
        self._q, self.extended = quadratic, extended

    @cached_property
    def _top(self) -> Matrix:
        return sp.hstack([self._q.H, self._q.matrices.At.tocsr()], format="csr")

    def primal(self, x: Vector) -> Vector:
        q = self._q
        return exact_residual(q.A, x, q.c) if self.extended else q.A @ x + q.c

    def dual(self, x: Vector, y: Vector) -> Vector:
        q = self._q
        if self.extended:
            return exact_residual(self._top, np.concatenate([x, -y]), q.g)
        r = q.H @ x
        r += q.g
        if y.any():
            r -= q.matrices.At @ y
        return r


class Accuracy:
    """`primal` and `dual` are in the user's units; the tests are made in scaled units as well.

    `pull` is the trust region's term λG(x - centre) in the dual equation.
    """

    def __init__(
        self, q: Quadratic, equations: Equations, scaling: Scaling, x: Vector, y: Vector, pull: Vector | None = None
    ) -> None:
        self._q, self._scaling, self._x, self._y, self.extended = q, scaling, x, y, equations.extended
        self.primal_residual, self.dual_residual = equations.primal(x), equations.dual(x, y)
        self.primal_terms, self.dual_terms = q.primal_terms(x), q.dual_terms(x, y)
        if pull is not None:
            self.dual_residual += pull
            self.dual_terms = np.maximum(self.dual_terms, np.abs(pull))
        self.primal = largest(self.primal_residual) / max(1.0, largest(self.primal_terms))
        self.dual = largest(self.dual_residual) / max(1.0, largest(self.dual_terms))
        self._dual_size = largest(self.dual_terms * scaling.x)
        # Where the true terms are all zero, what is left is the other equation's rounding error.
        self._floor = 1e-5 * max(largest(x / scaling.x), self._dual_size)

    def primal_error(self, excused: Indices, dropped: Indices) -> float:
        """Dropped rows are judged in the user's units alone, and `excused` ones not at all."""
        residual, y = self.primal_residual.copy(), self._scaling.y
        residual[excused] = 0
        plain = largest(residual) / max(1.0, largest(self.primal_terms))
        residual[dropped] = 0
        return max(plain, _ratio(largest(residual * y), max(largest(self.primal_terms * y), self._floor)))

    @cached_property
    def dual_error(self) -> float:
        floor = self._floor if self._q.H.nnz else 0.0  # without H, x has no part in this equation
        return max(self.dual, _ratio(largest(self.dual_residual * self._scaling.x), max(self._dual_size, floor)))

    @cached_property
    def objective_error(self) -> float:
        """The first-order effect of the primal residual, and of the part of it that rounding may hide."""
        error = abs(float(self._y @ self.primal_residual))
        if not self.extended:
            error += 4 * EPS * norm(self._y * self.primal_terms)
        size = abs(self._q.objective(self._x))
        if error > 1e-12 * size:
            size += 1e-3 * self._q.objective_terms(self._x) + self._floor * self._floor
        return _ratio(error, size)


def reported_objective(problem: Problem, q: Quadratic, x: Vector) -> float:
    """The objective at x, with twice the precision where its terms cancel."""
    value = problem.objective(x)
    if problem.w is None and 1e5 * abs(value) < q.objective_terms(x) < 1e290:
        slopes = exact_residual(problem.H, 0.5 * x, problem.g)
        value = float(exact_residual(sp.csr_array(slopes[None]), x, np.array([problem.f]))[0])
    return value


def optimal_value(q: Quadratic, x: Vector, y: Vector, accuracy: Accuracy) -> float:
    """The Lagrangian at a solution, from extended residuals.

    The rounding of x and y affects it only to second order, so its digits are the same on any machine.
    """
    r, p = accuracy.dual_residual, accuracy.primal_residual
    terms = sp.csr_array(np.concatenate([q.g, r, -q.c, -p])[None])
    return float(exact_residual(terms, 0.5 * np.concatenate([x, x, y, y]), np.array([q.f]))[0])


def _ratio(error: float, size: float) -> float:
    return 0.0 if error == 0 else error / size if 0 < size < math.inf else math.inf
