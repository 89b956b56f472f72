"""A result's warnings: what the answer takes for granted about the data, and how much hangs on their last digits."""

from __future__ import annotations

import math

from eqp_cli.core.arrays import EPS, Vector
from eqp_cli.core.errors import counted
from eqp_cli.core.exactness import looks_rounded
from eqp_cli.core.problem import Problem
from eqp_cli.core.tolerances import DOUBLE, SAVED_ROUNDING
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Context

_OPTION = "say how many they have with --data-digits (data_digits= in Python)"
_UNDONE = 0.1  # a relative change in x that leaves none of its digits
_FRAGILE = _UNDONE * EPS / SAVED_ROUNDING  # the sensitivity from which saving the data makes such a change


def caveats(problem: Problem, answer: Answer, context: Context) -> list[str]:
    model, digits = answer.model, context.settings.data_digits
    rounded_flat = model.rounded_flat and model.curvature == "semidefinite"
    found = rounding_caveats(model.dropped.size if model.rounded_rows else 0, rounded_flat, digits)
    if answer.has_doubtful_slope and answer.outcome == "solved":
        found.append(
            "g slopes along a flat direction, by no more than the rounding error of Hx. "
            "If that slope is meant, the problem is unbounded."
        )
    if model.by_lanczos and answer.outcome in ("solved", "boundary"):
        found.append(
            "H is an operator, so its curvature was tested by the Lanczos method from a random start, and not proved."
        )
    if model.doubt and not model.doubt.fatal:
        found.append(f"Higher precision could not be used, though {model.doubt.reason}.")
    if answer.outcome in ("infeasible", "unbounded"):
        what = {"conflict": "the conflict", "zero": "the slope", "negative": "the negative curvature"}[answer.remark]
        if digits is None and answer.margin <= 2 * SAVED_ROUNDING:
            found.append(_hint(f"that could explain {what}"))
    elif estimates := answer.estimates:
        data = () if digits else (problem.A.data, problem.H.data)
        found += conditioning_caveats(estimates.x_sensitivity, estimates.objective_sensitivity, *data)
    return found


def rounding_caveats(rounded_rows: int, rounded_flat: bool, digits: int | None = None) -> list[str]:
    """For rows that are dependent, and curvature that is zero, only to within the data's accuracy."""
    within, found = "rounding error" if digits is None else f"the data's {digits} digits", []
    if rounded_rows:
        rows = counted(rounded_rows, "row depends", "rows depend")
        found.append(f"{rows} on the others to within {within}, which was taken to be meant exactly.")
    if rounded_flat:
        found.append(f"Some curvature is zero to within {within}, which was taken to be meant exactly.")
    return found


def conditioning_caveats(x_sensitivity: float, objective_sensitivity: float, *data: Vector) -> list[str]:
    """For a minimizer. `data` are the entries of the matrices that may have been rounded."""
    found = []
    if (change := max(x_sensitivity, objective_sensitivity)) > DOUBLE.error:
        amount = "as much as its size" if change > _UNDONE else f"about 1e{math.ceil(math.log10(change))} of its size"
        found.append(
            f"The problem is ill-conditioned: a change in the data's last bit could move the answer by {amount}."
        )
    if x_sensitivity > _FRAGILE and any(map(looks_rounded, data)):
        found.append(_hint("that could hide a dependent row or a flat direction, which then decides x"))
    return found


def is_sensitive(x_sensitivity: Vector, objective_sensitivity: Vector) -> Vector:
    """Marks the problems for which `conditioning_caveats` may have something to say."""
    return (x_sensitivity > _FRAGILE) | (objective_sensitivity > DOUBLE.error)


def _hint(explanation: str) -> str:
    return f"If the data were rounded to 6 or 7 digits, {explanation}; {_OPTION}."
