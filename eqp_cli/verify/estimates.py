"""How far an answer may be from the exact one, and how far the data's last bits could move it.

Errors in x are measured in the user's units, by the largest entry. A size of zero would make any error infinite, so x
and the objective each count as zero under what rounding leaves of their terms, as long as that is under one.
"""

from __future__ import annotations

from typing import NamedTuple

from eqp_cli.core.arrays import EPS, Vector, largest
from eqp_cli.core.problem import Problem
from eqp_cli.core.tolerances import ZERO_OBJECTIVE, ZERO_X
from eqp_cli.linalg.extended import doubled_residual
from eqp_cli.linalg.kkt.system import System
from eqp_cli.verify.accuracy import objective_at, ratio


class Estimates(NamedTuple):
    """Relative errors, and the changes that rounding the data once more would make. Those of x need a unique x."""

    objective: float
    objective_error: float
    objective_sensitivity: float
    x_error: float | None = None
    x_sensitivity: float = 0.0


def part_size(part: Vector, whole: float, scale: Vector) -> float:
    """The size in the user's units of x or y, where `whole` is the scaled size of both."""
    size = largest(part * scale)
    return size if largest(part) > EPS * whole else max(size, min(1.0, EPS * whole * largest(scale)))


def x_share(system: System, change: Vector, z: Vector) -> float:
    """The size of a change in x, relative to x."""
    n = system.n
    return ratio(largest(change[:n] * system.x_scale), part_size(z[:n], largest(z), system.x_scale))


def x_sensitivity(system: System, change: Vector, z: Vector) -> float:
    """As `x_share`, but nothing where x is zero to rounding, since every change would then dwarf it."""
    return x_share(system, change, z) if largest(z[: system.n]) > ZERO_X * largest(z) else 0.0


def objective_size(value: float, terms: float) -> float:
    return max(abs(value), min(1.0, ZERO_OBJECTIVE * terms))


def objective_sensitivity(value: float, spread: float) -> float:
    """`spread` is the root sum of squares of the objective's terms. A small objective is judged absolutely."""
    return EPS * spread / max(abs(value), 1.0)


def shifted_objective(problem: Problem, x: Vector, y: Vector) -> tuple[float, float]:
    """The least-distance form's least value, and the relative error that rounding x leaves in it.

    Its constant is rounded when it is multiplied out, so it is evaluated as it stands. The Lagrangian takes out the
    first-order effect of x's error.
    """
    value = objective_at(problem, x) - float(y @ doubled_residual(problem.A, x, problem.c))
    terms = abs(float(x @ (problem.H @ x)))
    return value, ratio(EPS**2 * terms, objective_size(value, terms))
