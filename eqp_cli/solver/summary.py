"""Turn the solver's last answer into a Result, with its message and GALAHAD's inform record."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqp_cli.control.keywords import KEYWORDS
from eqp_cli.control.settings import NORM_CONTROLS, Settings
from eqp_cli.core.arrays import Vector, is_diagonal
from eqp_cli.core.errors import listed, printable
from eqp_cli.core.events import ignore
from eqp_cli.core.inform import Inform, new_inform
from eqp_cli.core.problem import Problem, Quadratic
from eqp_cli.core.result import (
    FACTORIZATION_FAILED,
    GALAHAD_INFEASIBLE,
    ILL_CONDITIONED,
    OUT_OF_MEMORY,
    STATUS,
    Residuals,
    Result,
    TrustRegion,
)
from eqp_cli.linalg.scaling import Scaling
from eqp_cli.solver.attempt import Answer
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.gltr import Step
from eqp_cli.solver.model import Model, Preconditioner
from eqp_cli.solver.preconditioners import NAMES
from eqp_cli.verify.accuracy import Accuracy, Equations, optimal_value, reported_objective

_RITZ_SIZE = 100
_REMEDIES = {
    OUT_OF_MEMORY: "Try a cheaper preconditioner, such as --set EQP.preconditioner-used=3, or more memory.",
    FACTORIZATION_FAILED: "Try another back end, such as --set SBLS.symmetric-linear-equation-solver=feral.",
    -15: "Try another preconditioner-used or factorization-used.",
}
_REMEDY = "Remove rows that nearly repeat others, or bring the data's magnitudes closer together."


@dataclass
class Run:
    """The last answer that any route gave, and the last failure."""

    reused: bool = False
    alternative: bool = False
    answer: Answer | None = None
    model: Model | None = None
    preconditioner: Preconditioner | None = None
    failure: RouteFailure | None = None

    def record(self, answer: Answer, model: Model, preconditioner: Preconditioner) -> None:
        self.answer, self.model, self.preconditioner = answer, model, preconditioner


def route_name(preconditioner: Preconditioner) -> str:
    K = preconditioner.K
    details = [K.factors.name] if K.factors else []
    details += ["float32"] * (K.dtype == np.float32)
    factors = K.description + (f" ({', '.join(details)})" if details else "")
    return f"{NAMES[preconditioner.number]}{' perturbed' * preconditioner.perturbed}, {factors}"


def _finite(value: float | None) -> float | None:
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def summarize(problem: Problem, q: Quadratic, run: Run, context: Context) -> Result:
    settings = context.settings
    answer = run.answer or Answer("failed", np.zeros(problem.n), np.zeros(problem.m))
    x, y = (v if math.isfinite(v.sum()) else np.nan_to_num(v) for v in (answer.x, answer.y))
    objective = None
    exact = answer.accuracy and answer.accuracy.extended and not settings.single and not np.any(problem.x0)
    if answer.outcome == "solved" and answer.accuracy and exact:
        objective = _finite(problem.sense * optimal_value(q, x, y, answer.accuracy))
    if objective is None:
        objective = _finite(reported_objective(problem, q, x))
    if objective is None and answer.outcome in ("solved", "boundary"):
        answer.outcome, run.failure = "failed", RouteFailure("the objective overflows")
    failure = run.failure or RouteFailure("no scaling lets K be factorized", ILL_CONDITIONED)
    status = STATUS.get(answer.outcome, failure.status)
    accuracy = answer.accuracy or Accuracy(q, Equations(q, False), Scaling(np.ones(x.size), np.ones(y.size)), x, y)
    inform = _inform(run, answer, context)
    inform.update(status=status, obj=objective)
    if status == OUT_OF_MEMORY:
        inform.update(alloc_status=1, bad_alloc="factors")
    region = None
    if settings.has_radius:
        options = {key: value for key, value in settings.control.items() if KEYWORDS[key].field in NORM_CONTROLS}
        region = TrustRegion(radius=settings.radius, multiplier=inform["gltr_inform"]["multiplier"], options=options)
    dtype = np.float32 if settings.single and max(np.abs(x).max(), np.abs(y).max(initial=0)) < 3e38 else np.float64
    return Result(
        name=problem.name,
        status=status,
        outcome=answer.outcome,
        message=_message(problem, answer, run, failure),
        objective=objective,
        x=(x + 0.0).astype(dtype, copy=False),
        y=(problem.sense * y + 0.0).astype(dtype, copy=False),
        residuals=Residuals(primal=_finite(accuracy.primal), dual=_finite(accuracy.dual)),
        dependent_rows=(run.model.rows.dropped + 1).tolist() if run.model and settings.remove_dependencies else [],
        certificate=answer.certificate,
        route=route_name(run.preconditioner) if run.preconditioner else "",
        trust_region=region,
        inform=inform,
    )


def cut_short(name: str, problem: Problem | None, x: Vector | None, fault: str) -> Result:
    """The result of a solve that was ended from outside: by the time limit, or else by `fault`."""
    memory = fault.startswith(("MemoryError", "signal SIGKILL", "signal SIGABRT"))
    failure = RouteFailure(
        f"the solver's process ended ({fault})" + ", most likely for lack of memory" * memory,
        OUT_OF_MEMORY if memory else FACTORIZATION_FAILED,
    )
    if problem is None:
        if fault:
            return Result(
                name,
                failure.status,
                "failed",
                f"while the problem was read, {failure}",
                inform=new_inform(failure.status),
            )
        return Result(
            name,
            STATUS["time_limit"],
            "time_limit",
            "the time limit was reached while the problem was read",
            inform=new_inform(),
        )
    answer = Answer("failed" if fault else "time_limit", np.zeros(problem.n) if x is None else x, np.zeros(problem.m))
    with np.errstate(all="ignore"):
        return summarize(
            problem, problem.quadratic(), Run(answer=answer, failure=failure), Context(Settings({}), ignore)
        )


def _message(problem: Problem, answer: Answer, run: Run, failure: RouteFailure) -> str:
    best, falls = ("maximizer", "rises") if problem.maximize else ("minimizer", "falls")
    if answer.outcome == "solved":
        many = run.model is not None and run.model.curvature == "semidefinite"
        kind = f"a {best}, and there may be others" if many else f"the {best}"
        return f"x is {kind}" + (f", {answer.remark}" if answer.remark else "")
    if answer.outcome == "boundary":
        return "x is on the trust region's boundary" + (
            f"; {answer.remark}" if answer.remark else f" and is the {best} within it"
        )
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
    if answer.outcome == "time_limit":
        return "the time limit was reached; x is the best point so far"
    return f"no answer could be verified: {failure}. {_REMEDIES.get(failure.status, _REMEDY)}"


def _inform(run: Run, answer: Answer, context: Context) -> Inform:
    inform, factorizer = context.inform, context.factorizer
    times, fdc, sbls = inform["time"], inform["fdc_inform"], inform["sbls_inform"]
    times.update(total=time.process_time() - context.cpu_started, clock_total=time.perf_counter() - context.started)
    for kind, native in (("", factorizer.cpu_seconds), ("clock_", factorizer.clock_seconds)):
        fdc["time"][kind + "total"] = fdc["time"][kind + "factorize"] = times[kind + "find_dependent"]
        whole, apply = times[kind + "factorize"], times[kind + "solve"]
        parts = {
            "total": whole + apply,
            "form": max(whole - native, 0.0),
            "factorize": min(native, whole),
            "apply": apply,
        }
        sbls["time"].update({kind + name: seconds for name, seconds in parts.items()})
    if run.model and run.preconditioner:
        rows = run.model.rows
        rank = rows.m - rows.dropped.size
        fdc.update(status=GALAHAD_INFEASIBLE * (answer.outcome == "infeasible"), non_negligible_pivot=rows.least_pivot)
        fdc["uls_inform" if context.settings.rank_by_elimination else "sls_inform"]["rank"] = rank
        sbls.update(rank=rank, rank_def=rank < rows.m, alternative=run.alternative or run.preconditioner.alternative)
        _describe_factors(sbls, run.preconditioner, rank)
        inform.update({key: sbls[key] for key in ("factorization_integer", "factorization_real")})
    if step := answer.step:
        reached = step.products if step.intermediate is None else step.intermediate
        inform.update(cg_iter=step.products, cg_iter_inter=reached)
        late = 0.0 if step.intermediate_cpu is None else time.process_time() - step.intermediate_cpu
        times["solve_inter"] = max(times["solve"] - late, 0.0)
        inform["gltr_inform"].update(_gltr_fields(step))
    if run.model and run.model.curvature == "negative":
        inform["gltr_inform"]["negative_curvature"] = True
    return inform


def _describe_factors(sbls: Inform, preconditioner: Preconditioner, rank: int) -> None:
    K, G, factors = preconditioner.K, preconditioner.G, preconditioner.K.factors
    entries = factors.entries if factors else K.matrix_entries
    sbls.update(
        preconditioner=preconditioner.number,
        factorization=K.kind,
        perturbed=preconditioner.perturbed,
        d_plus=int((G.data > 0).sum()) if is_diagonal(G) else -1,
        factorization_real=entries,
        factorization_integer=entries if factors and factors.name in ("qdldl", "feral", "superlu") else 0,
    )
    sls = sbls["sls_inform"]
    sls.update(solver=factors.name if factors else "lapack", entries=K.matrix_entries, entries_in_factors=entries)
    if factors:
        sls.update(
            flops_elimination=int(factors.flops),
            negative_eigenvalues=-1 if factors.negative is None else factors.negative,
        )
    if preconditioner.basis:
        sbls["uls_inform"].update(entries_in_factors=preconditioner.basis.entries, rank=rank)


def _gltr_fields(step: Step) -> dict[str, Any]:
    diagonal, beside = step.diagonal[:_RITZ_SIZE], step.off_diagonal[: min(len(step.diagonal), _RITZ_SIZE) - 1]
    leftmost = pivot = None
    if diagonal and math.isfinite(sum(diagonal) + sum(beside)):
        leftmost = float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))[0])
        pivot = step.diagonal[0] + step.multiplier
        for delta, gamma in zip(step.diagonal[1:], step.off_diagonal, strict=False):
            pivot = delta + step.multiplier - gamma * gamma / (pivot or math.inf)
    return {
        "status": step.stop.value,
        "iter": step.iterations,
        "iter_pass2": step.second_pass,
        "obj": _finite(step.objective),
        "multiplier": _finite(step.multiplier),
        "mnormx": _finite(step.distance),
        "piv": _finite(pivot),
        "curv": _finite(step.curvature),
        "rayleigh": _finite(step.rayleigh),
        "leftmost": -step.multiplier if step.hard_case else leftmost,
        "negative_curvature": step.negative_curvature,
        "hard_case": step.hard_case,
    }
