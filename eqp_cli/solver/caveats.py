"""A result's warnings: what the answer takes for granted about the data, and how much depends on their last digits."""

from __future__ import annotations

import math

from eqp_cli.core.errors import counted
from eqp_cli.core.exactness import is_exact
from eqp_cli.core.problem import Problem
from eqp_cli.core.tolerances import DOUBLE, FRAGILE, SAVED_ROUNDING, UNDONE
from eqp_cli.linalg.blocks import Values, any_of
from eqp_cli.linalg.kkt.matrix import KKT
from eqp_cli.linalg.kkt.refinement import Estimates
from eqp_cli.linalg.kkt.system import OperatorSystem
from eqp_cli.solver.answer import Answer, Evidence
from eqp_cli.solver.context import Context

_OPTION = "say how many they have with --data-digits (data_digits= in Python)"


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
        if answer.may_be_longer:
            found.append("x is a minimizer, but the search for the one of least norm could not be finished.")
        if isinstance(model.system, OperatorSystem):
            found.append(
                "H is an operator, so its curvature was tested by the Lanczos method from a random start, "
                "and not proved."
            )
    if answer.unexplained:
        found.append(f"There is no explanation, as {answer.unexplained}.")
    if (certificate := answer.certificate) and answer.outcome in ("infeasible", "unbounded"):
        parts = [problem.A.data, problem.c]
        if certificate.evidence is not Evidence.CONFLICT:
            parts = [problem.A.data, problem.H.data, *[problem.g] * (certificate.evidence is Evidence.SLOPE)]
        if digits is None and certificate.margin <= 2 * SAVED_ROUNDING and not all(map(is_exact, parts)):
            found.append(_hint(f"that could explain {certificate.evidence.value}"))
    elif answer.estimates and is_sensitive(answer.estimates, answer.K):
        found += _of_conditioning(answer.K, answer.estimates, digits)
    return found


def is_sensitive(estimates: Estimates, K: KKT) -> Values:
    """Whether a warning about the problem's conditioning may be due."""
    limit = FRAGILE if any_of(estimates.x_sensitivity > FRAGILE) and K.looks_rounded else DOUBLE.error
    return (estimates.x_sensitivity > limit) | (estimates.objective_sensitivity > DOUBLE.error)


def _of_conditioning(K: KKT, estimates: Estimates, digits: int | None) -> list[str]:
    found = []
    if (change := max(estimates.x_sensitivity, estimates.objective_sensitivity)) > DOUBLE.error:
        amount = "as much as its size" if change > UNDONE else f"about 1e{math.ceil(math.log10(change))} of its size"
        found.append(
            f"The problem is ill-conditioned: a change in the data's last bit could move the answer by {amount}."
        )
    if estimates.x_sensitivity > FRAGILE and digits is None and K.looks_rounded:
        found.append(_hint("that could hide a dependent row or a direction of zero curvature, which then decides x"))
    return found


def _hint(explanation: str) -> str:
    return f"If the data were rounded to 6 or 7 digits, {explanation}; {_OPTION}."
