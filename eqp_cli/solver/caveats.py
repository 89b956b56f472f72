"""A result's warnings: what the answer takes for granted about the data, and how much depends on their last digits."""

from __future__ import annotations

import math

from eqp_cli.core.arrays import EPS
from eqp_cli.core.errors import counted
from eqp_cli.core.exactness import is_exact, looks_rounded
from eqp_cli.core.problem import Problem
from eqp_cli.core.tolerances import DOUBLE, SAVED_ROUNDING
from eqp_cli.linalg.blocks import Values
from eqp_cli.linalg.kkt.refinement import Estimates
from eqp_cli.linalg.kkt.system import OperatorSystem
from eqp_cli.solver.answer import Answer, Evidence
from eqp_cli.solver.context import Context

_OPTION = "say how many they have with --data-digits (data_digits= in Python)"
_UNDONE = 0.1  # a relative change in x that leaves none of its digits
_FRAGILE = _UNDONE * EPS / SAVED_ROUNDING  # the sensitivity from which saving the data makes such a change


def caveats(problem: Problem, answer: Answer, context: Context) -> list[str]:
    model, digits, found = answer.model, context.settings.data_digits, []
    within = "rounding error" if digits is None else f"the data's {digits} digits"
    if model.rounded_rows:
        rows = counted(model.dropped.size, "row depends", "rows depend")
        found.append(f"{rows} on the others to within {within}, which was taken to be meant exactly.")
    if model.rounded_curvature:
        found.append(f"Some curvature is zero to within {within}, which was taken to be meant exactly.")
    if answer.outcome in ("solved", "boundary"):
        if answer.conflict and not answer.excuses_dropped_rows:
            found.append(
                f"Dependent rows disagree by about 1e{math.ceil(math.log10(answer.conflict))} of their size, which was "
                "taken for an error in the last digits of c. If it is meant, the problem is infeasible."
            )
        if answer.has_doubtful_slope:
            found.append(
                "g slopes along a direction of zero curvature, by no more than the rounding error of Hx. "
                "If that slope is meant, the problem is unbounded."
            )
        if isinstance(model.system, OperatorSystem):
            found.append(
                "H is an operator, so its curvature was tested by the Lanczos method from a random start, "
                "and not proved."
            )
    if (certificate := answer.certificate) and answer.outcome in ("infeasible", "unbounded"):
        parts = [problem.A.data, problem.c]
        if certificate.evidence is not Evidence.CONFLICT:
            parts = [problem.A.data, problem.H.data, *[problem.g] * (certificate.evidence is Evidence.SLOPE)]
        if digits is None and certificate.margin <= 2 * SAVED_ROUNDING and not all(map(is_exact, parts)):
            found.append(_hint(f"that could explain {certificate.evidence.value}"))
    elif answer.estimates and is_sensitive(answer.estimates):
        found += _of_conditioning(problem, answer.estimates, digits)
    return found


def is_sensitive(estimates: Estimates) -> Values:
    """Whether a warning about the problem's conditioning may be due."""
    return (estimates.x_sensitivity > _FRAGILE) | (estimates.objective_sensitivity > DOUBLE.error)


def _of_conditioning(problem: Problem, estimates: Estimates, digits: int | None) -> list[str]:
    found = []
    if (change := max(estimates.x_sensitivity, estimates.objective_sensitivity)) > DOUBLE.error:
        amount = "as much as its size" if change > _UNDONE else f"about 1e{math.ceil(math.log10(change))} of its size"
        found.append(
            f"The problem is ill-conditioned: a change in the data's last bit could move the answer by {amount}."
        )
    may_be_rounded = digits is None and (looks_rounded(problem.A.data) or looks_rounded(problem.H.data))
    if estimates.x_sensitivity > _FRAGILE and may_be_rounded:
        found.append(_hint("that could hide a dependent row or a direction of zero curvature, which then decides x"))
    return found


def _hint(explanation: str) -> str:
    return f"If the data were rounded to 6 or 7 digits, {explanation}; {_OPTION}."
