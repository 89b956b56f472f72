"""Turn the solver's last answer into a Result, with its message."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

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
from eqp_cli.linalg.kkt.refinement import Estimates
from eqp_cli.solver.answer import Answer, Evidence, Relaxation
from eqp_cli.solver.caveats import caveats
from eqp_cli.solver.context import Context
from eqp_cli.solver.failure import Cause, Failure, OutOfTime
from eqp_cli.solver.inform_record import facts_of, finite
from eqp_cli.solver.trust_region.gltr import Stop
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
_NAME_KEYS = "variable_names", "constraint_names"
_SINGLE = np.finfo(np.float32)


def build_result(
    problem: Problem, answer: Answer | None, failure: Failure | OutOfTime | None, context: Context
) -> Result:
    """`failure` says why the answer, if there is one, has no outcome of its own."""
    template = Template(problem, answer, failure, context)
    if answer is None:
        z = np.zeros(problem.n + problem.m)
        objective = None if isinstance(failure, Failure) else _objective(problem, z)  # a failure found no point
        return template.filled(z, objective, _measured_residuals(problem, z))
    z, verdict = answer.z if failure is None else np.nan_to_num(answer.z), None if failure else answer.verdict
    objective = _objective(problem, z) if answer.objective is None or context.settings.single else answer.objective
    residuals = (verdict.primal, verdict.dual) if verdict else _measured_residuals(problem, z)
    return template.filled(z, objective, residuals, answer.estimates, answer.step_length)


def _objective(problem: Problem, z: Vector) -> float:
    return problem.sense * objective_at(problem, z[: problem.n])


class Template:
    """All of a result but its numbers. The results of a block share one, which holds no factors."""

    def __init__(
        self, problem: Problem, answer: Answer | None, failure: Failure | OutOfTime | None, context: Context
    ) -> None:
        settings = context.settings
        self._n, self._sense, self._is_single = problem.A.shape[1], problem.sense, settings.single
        outcome, status, message = _outcome_and_message(problem, answer, failure, context)
        self._facts = facts = facts_of(problem, answer, failure, status, context)
        certificate = answer.certificate if answer and not failure else None
        self._dropped = answer.model.dropped.tolist() if answer and settings.remove_dependencies else []
        self._warnings = caveats(problem, answer, context) if answer and not isinstance(failure, OutOfTime) else []
        self._names = [key for key in _NAME_KEYS if getattr(problem, key) is not None]
        self._attributes: dict[str, Any] = {
            "name": problem.name,
            "status": status,
            "outcome": outcome,
            "message": message,
            "objective": None,
            "x": None,
            "y": None,
            "residuals": None,
            "dependent_rows": None,
            "certificate": certificate.vector / largest(certificate.vector) + 0.0 if certificate else None,
            "route": facts.factors.route if facts.factors else "",
            "trust_region": _region(settings, answer) if settings.has_radius else None,
            "inform": None,
            "format_version": FORMAT_VERSION,
            "error": None,
            "warnings": None,
            "version": __version__,
            "unique": _is_unique(answer) if answer and not failure else None,
            "variable_names": problem.variable_names,
            "constraint_names": problem.constraint_names,
            "explanation": answer.explanation if answer and not failure else None,
            "fit": None,
        }

    def filled(
        self,
        z: Vector,
        minimized: float | None,
        residuals: tuple[float, float],
        estimates: Estimates | None = None,
        step_length: float | None = None,
    ) -> Result:
        """`minimized` is the objective, with its sign changed if the user maximizes."""
        n, objective = self._n, None if minimized is None else finite(self._sense * minimized)
        x, y = z[:n] + 0.0, z[n:] + 0.0 if self._sense < 0 else 0.0 - z[n:]
        x_error, objective_error = estimates[:2] if estimates else (math.nan, math.nan)
        if self._is_single and largest(z) < _SINGLE.max:
            x, y = x.astype(np.float32), y.astype(np.float32)
            x_error, objective_error = x_error + float(_SINGLE.eps), objective_error + float(_SINGLE.eps)
        attributes = self._attributes.copy()
        attributes["objective"], attributes["x"], attributes["y"] = objective, x, y
        attributes["residuals"] = {"primal": finite(residuals[0]), "dual": finite(residuals[1])}
        attributes["error"] = {"x": finite(x_error), "objective": finite(objective_error)}
        attributes["dependent_rows"] = [row + 1 for row in self._dropped] if self._dropped else []
        attributes["warnings"] = self._warnings.copy()
        for key in self._names:
            attributes[key] = attributes[key].copy()
        newton_step = None if step_length is None or minimized is None else (minimized, step_length)
        return Result.deferring(attributes, "inform", partial(self._facts.as_inform, objective, newton_step))


def _is_unique(answer: Answer) -> bool | None:
    """None where there is no minimizer, or x need not be one."""
    if answer.relaxation is Relaxation.TRUNCATED or answer.outcome not in ("solved", "boundary"):
        return None
    if answer.outcome == "solved":
        return not answer.model.inverse.is_singular
    # H + lambda G is definite but in the hard case, where the step's mirror image may be a minimizer too.
    return None if answer.is_hard_case else True


def cut_short(name: str, problem: Problem | None, x: Vector | None) -> Result:
    """The result of a solve that was ended from outside. x is the last point that it reported."""
    status = STATUS["time_limit"]
    if problem is None:
        message = "the time limit was reached while the problem was read"
        return Result(name, status, "time_limit", message, inform=new_inform())
    x, y = np.zeros(problem.n) if x is None else x, np.zeros(problem.m)
    with np.errstate(all="ignore"):
        objective, (primal, dual) = finite(objective_at(problem, x)), _measured_residuals(problem, np.append(x, y))
    residuals = Residuals(primal=finite(primal), dual=finite(dual))
    inform = new_inform(status) | {"obj": objective}
    result = Result(problem.name, status, "time_limit", _TIME_LIMIT, objective, x, y, residuals, inform=inform)
    return replace(result, variable_names=problem.variable_names, constraint_names=problem.constraint_names)


def _measured_residuals(problem: Problem, z: Vector) -> tuple[float, float]:
    q = problem.quadratic()
    verdict = judge(kkt_matrix(q.H, q.A), q.b, Claim("failed", z), DOUBLE)
    return verdict.primal, verdict.dual


def _region(settings: Settings, answer: Answer | None) -> TrustRegion:
    multiplier = (finite(answer.step.multiplier) or 0.0) if answer and answer.step else 0.0
    options = {key: value for key, value in settings.control.items() if KEYWORDS[key].field in NORM_CONTROLS}
    centre = answer.centre if answer else None
    centre = centre + 0.0 if centre is not None and np.isfinite(centre).all() else None
    return TrustRegion(radius=settings.radius, multiplier=multiplier, options=options, centre=centre)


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
