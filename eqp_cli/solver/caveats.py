"""A result's warnings: what the answer takes for granted about the data, and how much hangs on their last digits."""

from __future__ import annotations

import math

from eqp_cli.core.arrays import EPS
from eqp_cli.core.errors import counted
from eqp_cli.core.exactness import looks_rounded
from eqp_cli.core.problem import Problem
from eqp_cli.core.tolerances import DOUBLE, SAVED_ROUNDING
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Context

_OPTION = "say how many they have with --data-digits (data_digits= in Python)"
_UNDONE = 0.1  # a relative change in x that leaves none of its digits


def caveats(problem: Problem, answer: Answer, context: Context) -> list[str]:
    model, digits, found = answer.model, context.settings.data_digits, []
    within = "rounding error" if digits is None else f"the data's {digits} digits"
    if model.rounded_rows:
        rows = counted(model.dropped.size, "row depends", "rows depend")
        found.append(f"{rows} on the others to within {within}, which was taken to be meant exactly.")
    if model.rounded_flat and model.curvature == "semidefinite":
        found.append(f"Some curvature is zero to within {within}, which was taken to be meant exactly.")
    if model.doubt and not model.doubt.fatal:
        found.append(f"Higher precision could not be used, though {model.doubt.reason}.")
    if estimates := answer.estimates:
        change = max(estimates.x_sensitivity, estimates.objective_sensitivity)
        if change > DOUBLE.error:
            amount = (
                "as much as its size" if change > _UNDONE else f"about 1e{math.ceil(math.log10(change))} of its size"
            )
            found.append(
                f"The problem is ill-conditioned: a change in the data's last bit could move the answer by {amount}."
            )
    if digits is None and (hint := _rounding_hint(problem, answer)):
        found.append(f"If the data were rounded to 6 or 7 digits, {hint}; {_OPTION}.")
    return found


def _rounding_hint(problem: Problem, answer: Answer) -> str:
    """What rounding the data, as people do to save them, could explain."""
    if answer.outcome in ("infeasible", "unbounded"):
        what = {"conflict": "the conflict", "zero": "the slope", "negative": "the negative curvature"}[answer.remark]
        return f"that could explain {what}" if answer.margin <= 2 * SAVED_ROUNDING else ""
    fragile = answer.estimates and answer.estimates.x_sensitivity * SAVED_ROUNDING / EPS > _UNDONE
    if fragile and (looks_rounded(problem.A.data) or looks_rounded(problem.H.data)):
        return "that could hide a dependent row or a flat direction, which then decides x"
    return ""
