"""The residuals of a point, against the terms that they are made of."""

from __future__ import annotations

import math

import numpy as np

from eqp_cli.core.arrays import Indices, Vector, largest
from eqp_cli.core.problem import Problem, Quadratic
from eqp_cli.linalg.extended import doubled_dot, doubled_residual
from eqp_cli.linalg.kkt.system import System

# Where one equation's true terms are all zero, what is left in it is the other's rounding error. So its terms count as
# at least this share of the other's.
_LEAST_TERMS = 1e-5
_CANCELLED = 1e-5  # an objective under this share of its terms has lost digits that results print
_LARGEST_SPLIT = 1e285  # the splitting of products overflows near 1e300


class Accuracy:
    """The residuals of K z = b, dust included. `primal` and `dual` are the user's; tests are made in scaled units too.

    `pull` is the trust region's term, lambda G (x - centre). `terms` may be given if they are at hand.
    """

    def __init__(
        self, system: System, b: Vector, z: Vector, pull: Vector | None = None, terms: Vector | None = None
    ) -> None:
        self._system, self._b, self._pull, n = system, b, pull, system.n
        self._residual, self._terms = system.residual(z, b), system.terms(z, b) if terms is None else terms
        if system.dust:
            self._residual -= system.dust.times(z)
            self._terms = system.dust.terms(z, self._terms)
        if pull is not None:
            self._residual[:n] -= pull
            self._terms = np.maximum(self._terms, np.append(np.abs(pull), np.zeros(system.m)))
        self._user_residual, user_terms = self._residual / system.scale, self._terms / system.scale
        self._primal_size = max(1.0, largest(user_terms[n:]))
        self.primal = largest(self._user_residual[n:]) / self._primal_size
        self.dual = largest(self._user_residual[:n]) / max(1.0, largest(user_terms[:n]))
        self._dual_size = largest(self._terms[:n])
        self._floor = _LEAST_TERMS * max(largest(z[:n]), self._dual_size)

    def at(self, z: Vector) -> Accuracy:
        return Accuracy(self._system, self._b, z, self._pull)

    def primal_error(self, excused: Indices, dropped: Indices) -> float:
        """Dropped rows are judged in the user's units alone, and `excused` ones not at all."""
        n = self._system.n
        plain = (
            largest(np.delete(self._user_residual[n:], excused)) / self._primal_size if excused.size else self.primal
        )
        kept = np.delete(self._residual[n:], dropped) if dropped.size else self._residual[n:]
        return max(plain, ratio(largest(kept), max(largest(self._terms[n:]), self._floor)))

    def dual_error(self) -> float:
        floor = self._floor * (
            1.0 if self._system.has_hessian else _LEAST_TERMS**2
        )  # without H, x has next to no part in it
        return max(self.dual, ratio(largest(self._residual[: self._system.n]), max(self._dual_size, floor)))


def ratio(error: float, size: float) -> float:
    """error / size, where no error is none at any size."""
    return 0.0 if error == 0 else error / size if 0 < size < math.inf else math.inf


def user_residuals(q: Quadratic, x: Vector, y: Vector) -> tuple[float, float]:
    """The primal and the dual residual of a point for which there is no scaled system."""
    primal = largest(q.A @ x + q.c) / max(1.0, largest(q.primal_terms(x)))
    return primal, largest(q.H @ x + q.g - q.matrices.At @ y) / max(1.0, largest(q.dual_terms(x, y)))


def objective_at(problem: Problem, x: Vector) -> float:
    """The objective at x, with twice the precision where its terms cancel."""
    value = problem.objective(x)
    if problem.w is None and abs(value) < _CANCELLED * problem.quadratic().objective_terms(x) < _LARGEST_SPLIT:
        value = doubled_dot(doubled_residual(problem.H, 0.5 * x, problem.g), x, problem.f)
    return value
