"""The explanation of an infeasible problem, and its best point of least violation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Vector
from eqp_cli.core.problem import Quadratic
from eqp_cli.core.tolerances import NOISE
from eqp_cli.linalg.basis import pivoted_columns
from eqp_cli.linalg.extended import extended_residual
from eqp_cli.solver import feasibility
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Context
from eqp_cli.solver.explain.left_null_space import LeftNullSpace, LeftNullSpaces, Solve
from eqp_cli.solver.explain.suspects import Search, Suspect
from eqp_cli.solver.model import Model

Minimize = Callable[[Quadratic], Answer | None]  # with the same H and A; None if there is no minimizer


def explain_conflict(
    q: Quadratic, model: Model, context: Context, minimize: Minimize, new_solver: Callable[[], Solve]
) -> tuple[dict[str, Any], Vector]:
    """The explanation, and z at the point of least violation that has the least objective, if one has."""
    spaces, weights = LeftNullSpaces(model, context, new_solver), model.system.y_scale
    balanced = spaces.weighted(weights)
    suspects = _suspects(q, model, balanced, context)
    plain = balanced if weights.min() == weights.max() else spaces.weighted(np.ones(weights.size))
    c = q.c - plain.project(q.c)
    c -= plain.project(c)
    # The projection's rounding error must not count as a conflict, so the dropped rows take what the others imply.
    point = _meeting_kept_rows(q.with_c(c), model)
    c[model.dropped] = -(q.A @ point.x)[model.dropped]
    best = minimize(q.with_c(c)) or point
    # Rounding c piles an error up on the dropped rows. One step of refinement spreads it as least squares would.
    violation = extended_residual(q.A, best.x, q.c)
    step = _meeting_kept_rows(q.with_c(violation - plain.project(violation)), model)
    listed = [{"row": row + 1, "off_by": off_by, "alternatives": count} for row, off_by, count in suspects]
    return {"suspects": listed}, best.z + step.z


def _meeting_kept_rows(q: Quadratic, model: Model) -> Answer:
    answer = Answer.at_zero(model)
    feasibility.refine_point(q, answer)
    return answer


def _suspects(q: Quadratic, model: Model, space: LeftNullSpace, context: Context) -> list[Suspect]:
    """In the user's units."""
    weights = model.system.y_scale

    def has_conflict(c: Vector) -> bool:
        answer = Answer.at_zero(model)
        return feasibility.find_point_or_conflict(q.with_c(c), answer, context) is not None

    found, is_complete = Search(space, q.c, weights, has_conflict).suspects()
    return found if is_complete else _with_dropped_rows(q, model, found)


def _with_dropped_rows(q: Quadratic, model: Model, found: list[Suspect]) -> list[Suspect]:
    """Where too many rows are off for the search, to change the dropped rows always serves.

    Each kept row that was found takes the place of one of them.
    """
    dropped, weights = model.dropped, model.system.y_scale
    kept = np.setdiff1d([suspect.row for suspect in found], dropped).astype(np.intp)

    def misses(c: Vector) -> Vector:
        return (extended_residual(q.A, _meeting_kept_rows(q.with_c(c), model).x, c) * weights)[dropped]

    c = q.c.copy()
    if kept.size:
        effects = np.array([misses(np.eye(1, c.size, row)[0]) for row in kept])
        spared = pivoted_columns(effects.copy())[0][: kept.size]
        c[kept] -= np.linalg.solve(effects[:, spared].T, misses(c)[spared])
    x = _meeting_kept_rows(q.with_c(c), model).x
    off_by = q.c - c
    off_by[dropped] = extended_residual(q.A, x, c)[dropped]
    off_by[np.abs(off_by) <= NOISE * q.primal_terms(x)] = 0.0
    first = [suspect.row for suspect in found]
    rows = dict.fromkeys([*first, *np.argsort(-np.abs(off_by * weights), kind="stable").tolist()])
    return [Suspect(row, off_by.item(row), None) for row in rows if off_by[row]]
