"""The result of a job that was interrupted, from what it had told by then."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from eqp_cli.batch import jobs
from eqp_cli.batch.messages import Interrupted
from eqp_cli.core.arrays import Vector
from eqp_cli.core.errors import InputError
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import FACTORIZATION_FAILED, OUT_OF_MEMORY, SOLVE_FAILED, Result
from eqp_cli.solver.results import cut_short

_STATUS = {
    "memory": OUT_OF_MEMORY,
    "crash": FACTORIZATION_FAILED,
    "bug": SOLVE_FAILED,
    "cluster": FACTORIZATION_FAILED,
    "ranks": FACTORIZATION_FAILED,
}
_EXPLANATIONS = {
    "memory": "the solver's process ended ({}), most likely for lack of memory. Try a cheaper preconditioner, "
    "such as --set EQP.preconditioner-used=3, fewer --jobs, or more memory.",
    "crash": "the solver's process crashed ({}), which says nothing of the problem. "
    "Please report it, with the problem's file.",
    "bug": "this is a bug in galahad-eqp, and no fault of the problem ({}). Please report it, with the problem's file.",
    "cluster": "the cluster gave no result: {}. See its logs, mend it and run this problem again.",
    "ranks": "MPI gave no result: {}",
}


class SoFar(NamedTuple):
    """`problem` is None until the solve begins, and `best` until it has a point."""

    problem: Problem | None
    best: Vector | None
    iterations: int
    since: float


def unreadable(source: jobs.Source, interruption: Interrupted) -> Result:
    """For a reader that broke down, where it should have refused the file."""
    message = (
        f"{jobs.shown_files(source)}: it could not be read ({interruption.detail}). It may be damaged, "
        "but not to say how is a bug in galahad-eqp. Please report it, with the file."
    )
    return jobs.refusal(jobs.name_of(source), InputError(message))


def interrupted_result(name: str, so_far: SoFar, interruption: Interrupted) -> Result:
    result = cut_short(name, so_far.problem, so_far.best)
    # A killed process takes its CPU time with it, so the time that passed stands for both.
    seconds = interruption.at - so_far.since
    times = result.inform["time"] | {"total": seconds, "clock_total": seconds}
    result = replace(result, inform=result.inform | {"cg_iter": so_far.iterations, "time": times})
    if interruption.cause == "time":
        if so_far.problem is not None and so_far.best is None:
            return replace(result, message="the time limit was reached before the first step; x is zero")
        return result
    status, message = _STATUS[interruption.cause], _EXPLANATIONS[interruption.cause].format(interruption.detail)
    inform = result.inform | {"status": status}
    if status == OUT_OF_MEMORY:
        inform |= {"alloc_status": 1, "bad_alloc": "factors" if so_far.problem else "problem"}
    if so_far.problem is None and status == OUT_OF_MEMORY:
        message = (
            f"memory ran out while the problem was read ({interruption.detail}). Try fewer --jobs, or more memory."
        )
    return replace(result, status=status, outcome="failed", message=message, inform=inform)
