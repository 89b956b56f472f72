"""Turn the solver's last answer into a Result, with its message."""

from __future__ import annotations

import math

import numpy as np

from eqp_cli import __version__
from eqp_cli.control.keywords import KEYWORDS
from eqp_cli.control.settings import NORM_CONTROLS, Settings
from eqp_cli.core.arrays import Vector, largest
from eqp_cli.core.errors import listed, printable
from eqp_cli.core.inform import new_inform
from eqp_cli.core.operator import Operator
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import FORMAT_VERSION, STATUS, Outcome, Residuals, Result, TrustRegion
from eqp_cli.core.tolerances import DOUBLE
from eqp_cli.linalg.kkt.matrix import kkt_matrix
from eqp_cli.solver.answer import Answer, Evidence
from eqp_cli.solver.caveats import caveats
from eqp_cli.solver.context import Context
from eqp_cli.solver.failure import Cause, Failure, OutOfTime
from eqp_cli.solver.inform_record import facts_of, finite
from eqp_cli.solver.trust_region.gltr import Step, Stop
from eqp_cli.verify.judge import Claim, judge
from eqp_cli.verify.objective import objective_at

_REMEDIES = {
    Cause.MEMORY: (
        "Allow more with --memory-limit (memory_limit= in Python), use a larger machine, "
        "or spread the factors over several with --mpiexec."
    ),
    Cause.BREAKDOWN: "If the controls choose the factorization, or --mpiexec is given, try again without that.",
    Cause.PRECONDITIONER: "Try another preconditioner-used or factorization-used.",
    Cause.REGION: "Try another radius, or measure the region in another norm with preconditioner-used.",
    Cause.OVERFLOW: "Choose units that bring the data and the answer nearer to one.",
}
_ILL_CONDITIONED = (
    "The problem is too ill-conditioned for double precision at this size. A coarser mesh, less contrast between stiff "
    "and soft terms, or better separated rows of A would help, as would stating a high derivative through constraints."
)
_OPERATOR_REMEDY = "Give an estimate of H's diagonal as D, or give H as a matrix."
_TIME_LIMIT = "the time limit was reached; x is the best point so far"
_EXCUSED = "with the dropped rows met only as closely as the controls ask"
_SINGLE = np.finfo(np.float32)


def build_result(
    problem: Problem, answer: Answer | None, failure: Failure | OutOfTime | None, context: Context
) -> Result:
    """`failure` says why the answer, if there is one, has no outcome of its own."""
    settings, (m, n) = context.settings, problem.A.shape
    z = np.zeros(n + m) if answer is None else answer.z if failure is None else np.nan_to_num(answer.z)
    x, y = z[:n] + 0.0, z[n:] + 0.0 if problem.maximize else 0.0 - z[n:]
    if answer is None and isinstance(failure, Failure):
        objective = None  # no point was found
    elif answer is None or answer.objective is None or settings.single:
        objective = finite(objective_at(problem, x))
    else:
        objective = finite(problem.sense * answer.objective)

    outcome, status, message = _outcome_and_message(problem, answer, failure, context)
    facts = facts_of(problem, answer, failure, status, objective, context)
    x_error, objective_error = answer.estimates[:2] if answer and answer.estimates else (math.nan, math.nan)
    if settings.single and largest(z) < _SINGLE.max:
        x, y = x.astype(np.float32), y.astype(np.float32)
        x_error, objective_error = x_error + float(_SINGLE.eps), objective_error + float(_SINGLE.eps)
    certificate = answer.certificate if answer and not failure else None
    dropped = answer.model.dropped.tolist() if answer and settings.remove_dependencies else []
    attributes = {
        "name": problem.name,
        "status": status,
        "outcome": outcome,
        "message": message,
        "objective": objective,
        "x": x,
        "y": y,
        "residuals": _residuals(problem, z, None if failure else answer),
        "dependent_rows": [row + 1 for row in dropped] if dropped else [],
        "certificate": certificate.vector / largest(certificate.vector) + 0.0 if certificate else None,
        "route": facts.factors.route if facts.factors else "",
        "trust_region": _region(settings, facts.step) if settings.has_radius else None,
        "inform": None,
        "format_version": FORMAT_VERSION,
        "error": {"x": finite(x_error), "objective": finite(objective_error)},
        "warnings": caveats(problem, answer, context) if answer and not isinstance(failure, OutOfTime) else [],
        "version": __version__,
    }
    return Result.deferring(attributes, "inform", facts.as_inform)


def cut_short(name: str, problem: Problem | None, x: Vector | None) -> Result:
    """The result of a solve that was ended from outside. x is the last point that it reported."""
    status = STATUS["time_limit"]
    if problem is None:
        message = "the time limit was reached while the problem was read"
        return Result(name, status, "time_limit", message, inform=new_inform())
    x, y = np.zeros(problem.n) if x is None else x, np.zeros(problem.m)
    with np.errstate(all="ignore"):
        objective, residuals = finite(objective_at(problem, x)), _residuals(problem, np.append(x, y), None)
    inform = new_inform(status) | {"obj": objective}
    return Result(problem.name, status, "time_limit", _TIME_LIMIT, objective, x, y, residuals, inform=inform)


def _residuals(problem: Problem, z: Vector, accepted: Answer | None) -> Residuals:
    if accepted and accepted.verdict:
        verdict = accepted.verdict
    else:
        q = problem.quadratic()
        verdict = judge(kkt_matrix(q.H, q.A), q.b, Claim("failed", z), DOUBLE)
    return {"primal": finite(verdict.primal), "dual": finite(verdict.dual)}


def _region(settings: Settings, step: Step | None) -> TrustRegion:
    multiplier = (finite(step.multiplier) or 0.0) if step else 0.0
    options = {key: value for key, value in settings.control.items() if KEYWORDS[key].field in NORM_CONTROLS}
    return TrustRegion(radius=settings.radius, multiplier=multiplier, options=options)


def _outcome_and_message(
    problem: Problem, answer: Answer | None, failure: Failure | OutOfTime | None, context: Context
) -> tuple[Outcome, int, str]:
    if isinstance(failure, OutOfTime):
        return "time_limit", STATUS["time_limit"], _TIME_LIMIT
    if failure is not None:
        remedy = _REMEDIES.get(failure.cause, _OPERATOR_REMEDY if isinstance(problem.H, Operator) else _ILL_CONDITIONED)
        return "failed", failure.status, f"no answer could be verified: {failure}. {remedy}"
    assert answer is not None
    return answer.outcome, STATUS[answer.outcome], _message(problem, answer, context)


def _message(problem: Problem, answer: Answer, context: Context) -> str:
    best, falls = ("maximizer", "rises") if problem.maximize else ("minimizer", "falls")
    remark = answer.relaxation.value if answer.relaxation else ""
    if (
        not remark
        and answer.excuses_dropped_rows
        and answer.verdict
        and answer.verdict.primal > context.limits.residual
    ):
        remark = _EXCUSED
    if answer.outcome == "solved":
        message = f"x is a {best}, and there may be others" if answer.model.inverse.is_singular else f"x is the {best}"
        return message + (f", {remark}" if remark else "")
    if answer.outcome == "boundary":
        return "x is on the trust region's boundary" + (f"; {remark}" if remark else f" and is the {best} within it")
    if answer.certificate and answer.outcome == "infeasible":
        rows = np.flatnonzero(answer.certificate.vector).tolist()
        names = [
            f"{i + 1} ({printable(problem.constraint_name(i))})" if problem.constraint_names else i + 1 for i in rows
        ]
        if len(rows) == 1:
            return f"no feasible point: row {names[0]} of A is empty, but its entry of c is not zero"
        return f"no feasible point: rows {listed(names, 12)} conflict"
    if answer.certificate:
        curvature = (
            "zero" if answer.certificate.evidence is Evidence.SLOPE else "positive" if problem.maximize else "negative"
        )
        return f"the objective {falls} without end along a feasible direction of {curvature} curvature"
    if answer.step and answer.outcome == "iteration_limit":
        if answer.step.stop is Stop.SMALL_OBJECTIVE:
            return "the objective fell below small-f-stop; x is the best point so far"
        return f"the limit was reached after {answer.step.iterations} iterations; x is the best point so far"
    return _TIME_LIMIT
