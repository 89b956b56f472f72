"""The explanation of an infeasible problem, and its best point of least violation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Vector, largest
from eqp_cli.core.problem import Quadratic
from eqp_cli.core.tolerances import NOISE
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
    answer = Answer(model, model.preconditioner, np.zeros(model.system.size))
    feasibility.refine_point(q, answer)
    return answer


def _suspects(q: Quadratic, model: Model, space: LeftNullSpace, context: Context) -> list[Suspect]:
    """In the user's units."""
    weights = model.system.y_scale

    def has_conflict(c: Vector) -> bool:
        answer = Answer(model, model.preconditioner, np.zeros(model.system.size))
        return feasibility.find_point_or_conflict(q.with_c(c), answer, context) is not None

    found, is_complete = Search(space, q.c, weights, has_conflict).suspects()
    if is_complete:
        return found

    # Too many rows are off for the search. To change the dropped rows always serves.
    c = q.c.copy()
    c[[suspect.row for suspect in found]] -= [suspect.off_by for suspect in found]
    x = _meeting_kept_rows(q.with_c(c), model).x
    misses, by_row = extended_residual(q.A, x, c), {suspect.row: suspect.off_by for suspect in found}
    rows = model.dropped[np.abs(misses[model.dropped]) > NOISE * q.with_c(c).primal_terms(x)[model.dropped]]
    for row in rows[np.argsort(-np.abs(misses * weights)[rows] / largest(misses * weights), kind="stable")].tolist():
        by_row[row] = by_row.get(row, 0.0) + misses.item(row)
    return [Suspect(row, off_by, None) for row, off_by in by_row.items()]
