"""Fill in GALAHAD's inform record from an answer."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from eqp_cli.core.arrays import is_diagonal
from eqp_cli.core.inform import Inform, new_inform
from eqp_cli.core.result import GALAHAD_INFEASIBLE
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import Preconditioner
from eqp_cli.solver.trust_region.gltr import Step

_RITZ_SIZE = 100  # of the Lanczos matrix, whose least eigenvalue is reported
_TIME_NAMES = [
    [prefix + name for name in ("total", "form", "factorize", "apply", "solve", "find_dependent", "native")]
    for prefix in ("", "clock_")
]


def finite(value: float | None) -> float | None:
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def record_times(context: Context) -> None:
    """Close the solve's times, and share them out."""
    times = context.inform["time"]
    times["total"] = time.process_time() - context.cpu_started
    times["clock_total"] = time.perf_counter() - context.started
    share_out_times(context)


def share_out_times(context: Context) -> None:
    """Among the records of FDC and SBLS."""
    inform, factorizer = context.inform, context.factorizer
    times, fdc, sbls = inform["time"], inform["fdc_inform"]["time"], inform["sbls_inform"]["time"]
    for total, form, factorize, apply, solve, find_dependent, native in _TIME_NAMES:
        whole, natively = times[factorize], min(factorizer.times[native], times[factorize])
        fdc[total] = fdc[factorize] = times[find_dependent]
        sbls[total], sbls[apply] = whole + times[solve], times[solve]
        sbls[form], sbls[factorize] = whole - natively, natively


def with_share_of_times(inform: Inform, count: int) -> Callable[[], Inform]:
    """Makes a new record for each of so many solves that were timed together."""

    def all_times(record: Inform) -> tuple[dict[str, float], ...]:
        return record["time"], record["fdc_inform"]["time"], record["sbls_inform"]["time"]

    shares = [{name: seconds / count for name, seconds in times.items()} for times in all_times(inform)]

    def make() -> Inform:
        record = new_inform()
        for times, share in zip(all_times(record), shares, strict=True):
            times.update(share)
        return record

    return make


def filled_inform(answer: Answer | None, context: Context) -> Inform:
    record_times(context)
    inform = context.inform
    times, fdc, sbls = inform["time"], inform["fdc_inform"], inform["sbls_inform"]
    if answer is None:
        return inform
    model, preconditioner = answer.model, answer.preconditioner
    rank = model.system.m - model.dropped.size
    fdc["status"] = GALAHAD_INFEASIBLE if answer.outcome == "infeasible" else 0
    fdc["uls_inform" if context.settings.rank_by_elimination else "sls_inform"]["rank"] = rank
    sbls.update(rank=rank, rank_def=rank < model.system.m, alternative=answer.replaced or bool(preconditioner.notes))
    _describe_factors(sbls, preconditioner, rank)
    inform.update({key: sbls[key] for key in ("factorization_integer", "factorization_real")})
    if step := answer.step:
        reached = step.products if step.intermediate is None else step.intermediate
        inform.update(cg_iter=step.products, cg_iter_inter=reached)
        late = 0.0 if step.intermediate_cpu is None else time.process_time() - step.intermediate_cpu
        times["solve_inter"] = max(times["solve"] - late, 0.0)
        inform["gltr_inform"].update(_gltr_fields(step))
    if model.curvature == "negative":
        inform["gltr_inform"]["negative_curvature"] = True
    return inform


def _describe_factors(sbls: Inform, preconditioner: Preconditioner, rank: int) -> None:
    K, G, factors = preconditioner.factors, preconditioner.G, preconditioner.factors.native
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
