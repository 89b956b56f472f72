"""GALAHAD's inform record for an answer."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.arrays import largest
from eqp_cli.core.inform import Inform, new_inform
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import GALAHAD_INFEASIBLE, STATUS
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Clock, Context
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import FactorFacts
from eqp_cli.solver.newton import as_one_step
from eqp_cli.solver.trust_region.gltr import Step

_RITZ_SIZE = 100  # of the Lanczos matrix, whose least eigenvalue is reported
_WITH_INDICES = ("qdldl", "feral", "superlu")  # the back ends that store an integer for each entry of their factors


def finite(value: float | None) -> float | None:
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


class Facts(NamedTuple):
    """All that the record is made from. It holds no factors, so a result can keep it until the record is read."""

    status: int
    clock: Clock
    native_times: dict[str, float]
    failure: Exception | None = None
    factors: FactorFacts | None = None
    step: Step | None = None
    rank_by_elimination: bool = False
    is_replaced: bool = False
    is_indefinite: bool = False
    norm_residual: float = -1.0

    def as_inform(self, objective: float | None, newton_step: tuple[float, float] | None) -> Inform:
        """`newton_step` is the minimized objective and the step's length, where that step was all."""
        inform = new_inform(self.status)
        fdc, sbls = inform["fdc_inform"], inform["sbls_inform"]
        inform["obj"], sbls["norm_residual"] = objective, self.norm_residual
        _record_times(inform, self.clock, self.native_times)
        if isinstance(self.failure, Failure):
            sbls["status"] = self.failure.sbls_status
            if self.failure.cause is Cause.MEMORY:
                inform.update(alloc_status=1, bad_alloc="factors")
        if self.factors:
            fdc["status"] = GALAHAD_INFEASIBLE if self.status == STATUS["infeasible"] else 0
            fdc["uls_inform" if self.rank_by_elimination else "sls_inform"]["rank"] = self.factors.rank
            _record_factors(inform, self.factors)
            sbls["alternative"] |= self.is_replaced
        if step := as_one_step(*newton_step) if newton_step else self.step:
            inform["cg_iter"] = step.products
            inform["cg_iter_inter"] = step.products if step.intermediate is None else step.intermediate
            late = 0.0 if step.intermediate_cpu is None else self.clock.cpu_now - step.intermediate_cpu
            inform["time"]["solve_inter"] = max(inform["time"]["solve"] - late, 0.0)
            inform["gltr_inform"].update(_gltr_fields(step))
        inform["gltr_inform"]["negative_curvature"] |= self.is_indefinite
        return inform


def facts_of(
    problem: Problem,
    answer: Answer | None,
    failure: Exception | None,
    status: int,
    context: Context,
) -> Facts:
    context.clock.stop()
    if answer is None:
        return Facts(status, context.clock, context.factorizer.times, failure)
    settings, miss = context.settings, -1.0
    if settings.get_norm_residual and answer.centre is not None:
        miss = largest(problem.A @ answer.centre + problem.c)
    return Facts(
        status,
        context.clock,
        context.factorizer.times,
        failure,
        answer.preconditioner.facts,
        answer.step,
        settings.rank_by_elimination,
        answer.is_replaced,
        answer.model.negative_direction is not None,
        miss,
    )


def _record_times(inform: Inform, clock: Clock, native_times: dict[str, float]) -> None:
    times, fdc, sbls = inform["time"], inform["fdc_inform"]["time"], inform["sbls_inform"]["time"]
    for prefix, accounts in (("", clock.cpu), ("clock_", clock.wall)):
        finding, factorizing, solving = (seconds / clock.shared_by for seconds in accounts)
        natively = min(native_times.get(prefix + "native", 0.0), factorizing)
        times[prefix + "total"], times[prefix + "factorize"] = finding + factorizing + solving, factorizing
        times[prefix + "find_dependent"] = fdc[prefix + "total"] = fdc[prefix + "factorize"] = finding
        times[prefix + "solve"] = sbls[prefix + "apply"] = solving
        sbls[prefix + "total"] = factorizing + solving
        sbls[prefix + "form"], sbls[prefix + "factorize"] = factorizing - natively, natively


def _record_factors(inform: Inform, factors: FactorFacts) -> None:
    sbls, solver = inform["sbls_inform"], factors.solver or "lapack"
    sizes = {
        "factorization_real": factors.entries,
        "factorization_integer": factors.entries * (solver in _WITH_INDICES),
    }
    inform.update(sizes)
    sbls.update(
        sizes,
        preconditioner=factors.preconditioner,
        factorization=factors.kind,
        d_plus=factors.positive_diagonals,
        rank=factors.rank,
        rank_def=factors.is_rank_deficient,
        perturbed=factors.is_perturbed,
        alternative=factors.is_alternative,
    )
    sbls["sls_inform"].update(
        solver=solver,
        entries=factors.matrix_entries,
        entries_in_factors=factors.entries,
        flops_elimination=int(factors.flops),
        negative_eigenvalues=-1 if factors.negative is None else factors.negative,
    )
    if factors.basis_entries is not None:
        sbls["uls_inform"].update(entries_in_factors=factors.basis_entries, rank=factors.rank)


def _gltr_fields(step: Step) -> dict[str, Any]:
    diagonal, beside = step.diagonal[:_RITZ_SIZE], step.off_diagonal[: min(len(step.diagonal), _RITZ_SIZE) - 1]
    leftmost = pivot = None
    if diagonal and math.isfinite(sum(diagonal) + sum(beside)):
        leftmost = float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))[0]) if beside else diagonal[0]
        pivot = step.diagonal[0] + step.multiplier
        for delta, gamma in zip(step.diagonal[1:], step.off_diagonal, strict=False):
            pivot = delta + step.multiplier - gamma * gamma / (pivot or math.inf)
    return {
        "status": step.stop.value,
        "iter": step.iterations,
        "iter_pass2": step.second_pass,
        "obj": finite(step.objective),
        "multiplier": finite(step.multiplier),
        "mnormx": finite(step.distance),
        "piv": finite(pivot),
        "curv": finite(step.curvature),
        "rayleigh": finite(step.rayleigh),
        "leftmost": -step.multiplier if step.hard_case else leftmost,
        "negative_curvature": step.negative_curvature,
        "hard_case": step.hard_case,
    }
