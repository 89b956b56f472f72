"""Many values of g, c and f for one small dense K. Each NumPy call serves them all."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.problem import Matrices, Problem
from eqp_cli.core.result import Result
from eqp_cli.solver.caveats import conditioning_caveats
from eqp_cli.solver.context import Context
from eqp_cli.solver.inform_record import record_times, with_share_of_times
from eqp_cli.solver.small import kernel
from eqp_cli.solver.small.dense import DenseSystem
from eqp_cli.solver.small.outcome import solved
from eqp_cli.solver.small.single import SmallModel


def solve_updates(
    model: SmallModel, matrices: Matrices, problems: list[Problem], context: Context
) -> list[Result | None]:
    """The verified result of each problem, or None where it must be solved alone. None depends on the others."""
    results: list[Result | None] = [None] * len(problems)
    if model.degeneracy or not isinstance(model.system, DenseSystem):
        return results
    quadratics = [problem.quadratic(matrices) for problem in problems]
    g, c = np.array([q.g for q in quadratics]), np.array([q.c for q in quadratics])
    with context.timed("solve"):
        found = kernel.solve(model.system.repeated(len(problems)), g, c, np.array([[q.f] for q in quadratics]))
    record_times(context)
    new_inform, solutions = with_share_of_times(context.inform, len(problems)), kernel.Solutions(found)
    for k, problem in enumerate(problems):
        if found.verified[k, 0] and not problem.is_shifted:
            one = solutions[k]
            warnings = conditioning_caveats(
                one.x_sensitivity, one.objective_sensitivity, matrices.A.data, matrices.H.data
            )
            objective = problem.sense * one.objective
            results[k] = solved(one, model.method, objective, warnings, new_inform(), problem.name, problem.maximize)
    return results
