"""The two phases of GALAHAD's manual: find a feasible point, then minimize without leaving the constraints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from eqp_cli.solver import feasibility, iteration, newton, rays
from eqp_cli.solver.acceptance import accept
from eqp_cli.solver.answer import Answer, ScaledProblem
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import Model, Preconditioner


def solve(
    problem: ScaledProblem, model: Model, choose: Callable[[Answer], Preconditioner], answer: Answer, context: Context
) -> None:
    """Fill in `answer` with a verified outcome, or raise RouteFailure.

    `model` has settled A's rank and H's curvature. `choose` gives the preconditioner, which may cost a factorization.
    """
    settings, model = context.settings, replace(model, inverse=model.inverse.for_one_solve())

    # The feasibility phase: meet the independent rows, and see whether the others follow.
    context.phase("finding a feasible point")
    answer.z = feasibility.first_point(problem, model, context)
    if conflict := feasibility.check_dropped_rows(problem, model, answer, context):
        return accept(problem, answer, context, "infeasible", conflict)

    # Without a trust region, negative curvature or a slope along a flat direction leaves no minimizer.
    if (stationary := rays.quick_stationary_point(problem, model, answer.x, context)) is not None:
        model, ray = replace(model, inverse=model.inverse.for_consistent_systems()), None
    else:
        stationary = newton.least_stationary_point(problem, model, answer.x)
        ray = rays.endless_descent(problem, model, answer, stationary, context)
    if ray and not settings.has_radius:
        answer.z = problem.stacked(feasibility.make_feasible(problem, model.projector, answer.x, doubled=True))
        return accept(problem, answer, context, "unbounded", ray)

    # The optimality phase starts from the feasible point of least x'Gx.
    answer.preconditioner = choose(answer)
    feasibility.move_to_centre(problem, model, answer, context)
    context.phase("minimizing")
    if answer.preconditioner.exact and not settings.steers_iteration:
        outcome = newton.minimize(problem, model, answer, stationary, context)
    else:
        outcome = iteration.minimize(problem, model, answer, context, is_bounded=ray is None)
    return accept(problem, answer, context, outcome)
