"""Turn the solver's last answer into a Result, in the user's units and with its message."""

from __future__ import annotations

import math

import numpy as np

from eqp_cli.control.keywords import KEYWORDS
from eqp_cli.control.settings import NORM_CONTROLS, Settings
from eqp_cli.core.arrays import Vector, largest
from eqp_cli.core.errors import listed, printable
from eqp_cli.core.inform import new_inform
from eqp_cli.core.operator import Operator
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import (
    BAD_PRECONDITIONER,
    FACTORIZATION_FAILED,
    OUT_OF_MEMORY,
    STATUS,
    ErrorEstimate,
    Outcome,
    Residuals,
    Result,
    TrustRegion,
    solved_message,
)
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.caveats import caveats
from eqp_cli.solver.context import Context, OutOfTime, RouteFailure
from eqp_cli.solver.inform_record import filled_inform, finite
from eqp_cli.solver.model import NAMES, Preconditioner
from eqp_cli.verify.accuracy import objective_at, user_residuals
from eqp_cli.verify.estimates import shifted_objective

_REMEDIES = {
    OUT_OF_MEMORY: (
        "Allow more with --memory-limit (memory_limit= in Python), use a larger machine, "
        "or spread the factors over several with --mpiexec."
    ),
    FACTORIZATION_FAILED: "Bring the data's magnitudes closer together.",
    BAD_PRECONDITIONER: "Try another preconditioner-used or factorization-used.",
}
_REMEDY = "Remove rows that nearly repeat others, or bring the data's magnitudes closer together."
_OPERATOR_REMEDY = "Give an estimate of H's diagonal as D, or give H as a matrix."
_TIME_LIMIT = "the time limit was reached; x is the best point so far"
_SINGLE = np.finfo(np.float32)


def route_name(preconditioner: Preconditioner) -> str:
    factors = preconditioner.factors
    details = [factors.native.name] if factors.native else []
    if factors.dtype == np.float32:
        details.append("float32")
    name = NAMES[preconditioner.number] + (" perturbed" if preconditioner.perturbed else "")
    return f"{name}, {factors.description}" + (f" ({', '.join(details)})" if details else "")


def build_result(
    problem: Problem, answer: Answer | None, failure: RouteFailure | OutOfTime | None, context: Context
) -> Result:
    """`failure` says why the answer, if there is one, has no outcome of its own."""
    settings, n = context.settings, problem.n
    z = np.zeros(n + problem.m) if answer is None else answer.z * answer.model.system.scale
    z = z if math.isfinite(z.sum()) else np.nan_to_num(z)
    x, y = z[:n], -z[n:]
    estimates = answer.estimates if answer else None
    if answer is None and isinstance(failure, RouteFailure):
        objective = None  # no point was found
    elif not estimates or settings.single or (problem.is_shifted and answer and answer.remark):
        objective = finite(objective_at(problem, x))
    elif problem.is_shifted:
        value, error = shifted_objective(problem, x, problem.sense * y)
        objective, estimates = finite(value), estimates._replace(objective_error=estimates.objective_error + error)
        if error > context.limits.error:
            failure = failure or RouteFailure(f"the objective is uncertain by {error:.0e} of its size")
    else:
        objective = finite(problem.sense * estimates.objective)
    if objective is None and answer and answer.outcome in ("solved", "boundary"):
        failure = RouteFailure("the objective overflows")
    outcome, status, message = _verdict(problem, answer, failure)
    inform = filled_inform(answer, context)
    inform.update(status=status, obj=objective)
    if status == OUT_OF_MEMORY:
        inform.update(alloc_status=1, bad_alloc="factors")
    accuracy = answer.accuracy if answer else None
    primal, dual = (accuracy.primal, accuracy.dual) if accuracy else user_residuals(problem.quadratic(), x, y)
    single = settings.single and largest(z) < _SINGLE.max
    dtype, least_error = (np.float32, float(_SINGLE.eps)) if single else (np.float64, 0.0)
    errors = (estimates.x_error, estimates.objective_error) if estimates else (None, None)
    x_error, objective_error = (finite(error and error + least_error) for error in errors)
    return Result(
        name=problem.name,
        status=status,
        outcome=outcome,
        message=message,
        objective=objective,
        x=(x + 0.0).astype(dtype, copy=False),
        y=(problem.sense * y + 0.0).astype(dtype, copy=False),
        residuals=Residuals(primal=finite(primal), dual=finite(dual)),
        dependent_rows=(answer.model.dropped + 1).tolist() if answer and settings.remove_dependencies else [],
        certificate=_certificate(answer) if answer and not failure else None,
        route=route_name(answer.preconditioner) if answer else "",
        trust_region=_region(settings, inform["gltr_inform"]["multiplier"]),
        inform=inform,
        error=ErrorEstimate(x=x_error, objective=objective_error),
        warnings=caveats(problem, answer, context) if answer and not isinstance(failure, OutOfTime) else [],
    )


def cut_short(name: str, problem: Problem | None, x: Vector | None) -> Result:
    """The result of a solve that was ended from outside. x is the last point that it reported."""
    status = STATUS["time_limit"]
    if problem is None:
        message = "the time limit was reached while the problem was read"
        return Result(name, status, "time_limit", message, inform=new_inform())
    x, y = np.zeros(problem.n) if x is None else x, np.zeros(problem.m)
    with np.errstate(all="ignore"):
        objective, (primal, dual) = finite(objective_at(problem, x)), user_residuals(problem.quadratic(), x, y)
    residuals, inform = Residuals(primal=finite(primal), dual=finite(dual)), new_inform(status) | {"obj": objective}
    return Result(problem.name, status, "time_limit", _TIME_LIMIT, objective, x, y, residuals, inform=inform)


def _certificate(answer: Answer) -> Vector | None:
    """In the user's units, with a largest entry of one."""
    if answer.certificate is None:
        return None
    system = answer.model.system
    v = answer.certificate * (system.y_scale if answer.outcome == "infeasible" else system.x_scale)
    return v / largest(v) + 0.0


def _region(settings: Settings, multiplier: float) -> TrustRegion | None:
    if not settings.has_radius:
        return None
    options = {key: value for key, value in settings.control.items() if KEYWORDS[key].field in NORM_CONTROLS}
    return TrustRegion(radius=settings.radius, multiplier=multiplier, options=options)


def _verdict(
    problem: Problem, answer: Answer | None, failure: RouteFailure | OutOfTime | None
) -> tuple[Outcome, int, str]:
    """The outcome, the status and the message."""
    if isinstance(failure, OutOfTime):
        return "time_limit", STATUS["time_limit"], _TIME_LIMIT
    if failure is not None or answer is None:
        failure = failure or RouteFailure("no route is left to try")
        remedy = _REMEDIES.get(failure.status, _OPERATOR_REMEDY if isinstance(problem.H, Operator) else _REMEDY)
        return (
            "failed",
            failure.status,
            f"no answer could be verified: {failure}. {remedy}",
        )
    return answer.outcome, STATUS[answer.outcome], _message(problem, answer)


def _message(problem: Problem, answer: Answer) -> str:
    best, falls = ("maximizer", "rises") if problem.maximize else ("minimizer", "falls")
    if answer.outcome == "solved":
        message = solved_message(problem.maximize, answer.model.curvature != "semidefinite")
        return message + (f", {answer.remark}" if answer.remark else "")
    if answer.outcome == "boundary":
        ending = f"; {answer.remark}" if answer.remark else f" and is the {best} within it"
        return "x is on the trust region's boundary" + ending
    if answer.outcome == "infeasible":
        assert answer.certificate is not None
        rows = np.flatnonzero(answer.certificate).tolist()
        names = [
            f"{i + 1} ({printable(problem.constraint_name(i))})" if problem.constraint_names else i + 1 for i in rows
        ]
        if len(rows) == 1:
            return f"no feasible point: row {names[0]} of A is empty, but its entry of c is not zero"
        return f"no feasible point: rows {listed(names, 12)} conflict"
    if answer.outcome == "unbounded":
        curvature = "positive" if problem.maximize and answer.remark == "negative" else answer.remark
        return f"the objective {falls} without end along a feasible direction of {curvature} curvature"
    if answer.outcome == "iteration_limit":
        return f"{answer.remark}; x is the best point so far"
    return _TIME_LIMIT
