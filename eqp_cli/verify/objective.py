"""The objective at a given point, with the care that cancellation calls for."""

from __future__ import annotations

from eqp_cli.core.arrays import EPS, Vector
from eqp_cli.core.problem import Problem
from eqp_cli.core.tolerances import ZERO_OBJECTIVE
from eqp_cli.linalg.blocks import TINY
from eqp_cli.linalg.extended import extended_dot, extended_residual

_CANCELLED = 1e-5  # an objective under this share of its terms has lost digits that results print
_LARGEST_SPLIT = 1e285  # the splitting of products overflows near 1e300


def objective_at(problem: Problem, x: Vector) -> float:
    """In extended precision where its terms cancel."""
    value = problem.objective(x)
    is_plain = problem.w is None and problem.squares is None and problem.H.data.size > 0
    if is_plain and abs(value) < _CANCELLED * problem.quadratic().objective_terms(x) < _LARGEST_SPLIT:
        value = extended_dot(extended_residual(problem.H, 0.5 * x, problem.g), x, problem.f)
    return value


def least_distance(problem: Problem, x: Vector, y: Vector) -> tuple[float, float]:
    """The least-distance form's least value, and the relative error that rounding x leaves in it.

    Its constant is rounded when it is multiplied out, so it is evaluated as it stands. The Lagrangian takes out the
    first-order effect of x's error.
    """
    value = objective_at(problem, x) - float(y @ extended_residual(problem.A, x, problem.c))
    terms = abs(float(x @ (problem.H @ x)))
    return value, EPS**2 * terms / max(abs(value), min(1.0, ZERO_OBJECTIVE * terms), TINY)
