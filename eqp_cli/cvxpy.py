"""A solver for CVXPY's models with a quadratic objective and equations alone: `problem.solve(solver=EQP())`."""

from __future__ import annotations

import copy
import math
import time
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from eqp_cli import Result, Solver, __version__
from eqp_cli.core.messages import warn_caller

try:
    from cvxpy import settings
    from cvxpy.constraints import Zero
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
except ModuleNotFoundError as error:
    if (error.name or "").partition(".")[0] != "cvxpy":
        raise
    raise ModuleNotFoundError(
        "eqp_cli.cvxpy needs CVXPY. Install the extra cvxpy: pip install 'galahad-eqp[cvxpy]'", name="cvxpy"
    ) from None

__all__ = ["EQP"]

_NAME = "GALAHAD_EQP"
_STATUSES = {
    "solved": settings.OPTIMAL,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    # The radius is a limit of the user's too: the model's own minimizer, if it has one, lies beyond it.
    "boundary": settings.USER_LIMIT,
    "iteration_limit": settings.USER_LIMIT,
    "time_limit": settings.USER_LIMIT,
}
# The keywords of `Solver` that say how to solve. The others would change the model behind CVXPY's back.
_OPTIONS = ("data_digits", "memory_limit", "options", "precision", "spec", "time_limit")
_OPTIONS_OF_CVXPY = ("use_quad_obj",)  # which it hands on to every solver


class _Kept(NamedTuple):
    """A solver with its factors, and what they were made from."""

    solver: Solver
    P: sp.csc_array
    A: sp.csc_array
    options: dict[str, Any]


class _Solved(NamedTuple):
    result: Result
    seconds: float
    b: np.ndarray


def _same(old: sp.csc_array, new: sp.csc_array) -> bool:
    parts = ("shape", "indptr", "indices", "data")
    return all(np.array_equal(getattr(old, part), getattr(new, part)) for part in parts)


def _symmetric(P: sp.csc_array) -> sp.csc_array:
    """CVXPY lets through a P that is symmetric only to a tolerance of its own."""
    return (P + P.T) / 2


def _prepared(kept: _Kept | None, P: sp.csc_array, A: sp.csc_array, options: dict[str, Any]) -> _Kept:
    """A solver for these matrices, which keeps as much of the last one's work as they allow."""
    if kept is None or kept.options != options or kept.A.shape != A.shape:
        return _Kept(Solver(_symmetric(P), A=A, **options), P, A, copy.deepcopy(options))
    new_P, new_A = not _same(kept.P, P), not _same(kept.A, A)
    if new_P or new_A:
        kept.solver.update(H=_symmetric(P) if new_P else None, A=A if new_A else None)
    return kept._replace(P=P, A=A)


def _checked(solver_opts: dict[str, Any]) -> dict[str, Any]:
    options = {key: value for key, value in solver_opts.items() if key not in _OPTIONS_OF_CVXPY}
    if unknown := options.keys() - set(_OPTIONS):
        raise TypeError(f"{_NAME} has no option {min(unknown)!r}. It has {', '.join(_OPTIONS)}.")
    return options


def _by_constraint(duals: np.ndarray, inverse_data: Any) -> dict[Any, Any]:
    """Each constraint's part of `duals`, under its id."""
    try:
        constraints = inverse_data[QpSolver.EQ_CONSTR]
    except KeyError:  # older releases of CVXPY take the whole vector, and split it themselves
        return {QpSolver.DUAL_VAR_ID: duals}
    parts, start = {}, 0
    for constraint in constraints:
        parts[constraint.id] = duals[start] if constraint.size == 1 else duals[start : start + constraint.size]
        start += constraint.size
    return parts


def _farkas(solution: _Solved) -> np.ndarray:
    """The certificate of infeasibility with the sign that CVXPY expects: A'y = 0 and b'y < 0."""
    y = np.asarray(solution.result.certificate, dtype=float)
    return -y if y @ solution.b > 0 else y


class EQP(QpSolver):
    """Options of `problem.solve` go to `eqp_cli.Solver`, and `problem.solver_stats.extra_stats` is its result.

    A model's factors are kept from one solve to the next, unless `warm_start` is off.
    """

    SUPPORTED_CONSTRAINTS = [Zero]  # noqa: RUF012  (CVXPY's attribute)

    # CVXPY compiles a model again, and drops its factors, unless the solver equals the last one.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return _NAME

    def name(self) -> str:
        return _NAME

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return f"@misc{{galahad-eqp,\n  title = {{galahad-eqp}},\n  note = {{Version {__version__}}}\n}}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> _Solved:
        """Minimize x'Px/2 + q'x subject to Ax = b."""
        if data[settings.F].shape[0]:  # older releases of CVXPY do not heed SUPPORTED_CONSTRAINTS
            raise SolverError(f"The solver {_NAME} cannot solve this problem.")
        started, cache = time.perf_counter(), {} if solver_cache is None else solver_cache
        P, A = sp.csc_array(data[settings.P]), sp.csc_array(data[settings.A])
        kept = cache[_NAME] = _prepared(cache.get(_NAME) if warm_start else None, P, A, _checked(solver_opts))
        result = kept.solver.solve(g=data[settings.Q], b=data[settings.B])
        if verbose:
            print(result)
        for warning in result.warnings:
            warn_caller(warning, RuntimeWarning)
        return _Solved(result, time.perf_counter() - started, data[settings.B])

    def invert(self, solution: _Solved, inverse_data: Any) -> Solution:
        result = solution.result
        if result.outcome not in _STATUSES:
            raise SolverError(f"Solver '{_NAME}' failed: {result.message}")
        status = _STATUSES[result.outcome]
        statistics = {
            settings.SOLVE_TIME: solution.seconds,
            settings.NUM_ITERS: result.inform["cg_iter"],
            settings.EXTRA_STATS: result,
        }
        if status == settings.INFEASIBLE:
            return Solution(status, math.inf, {}, _by_constraint(_farkas(solution), inverse_data), statistics)
        if status == settings.UNBOUNDED:
            return Solution(status, -math.inf, {}, {}, statistics)
        value = math.nan if result.objective is None else result.objective + inverse_data[settings.OFFSET]
        # CVXPY's Lagrangian adds y'(Ax - b), where ours subtracts it.
        duals = _by_constraint(-result.y.astype(float), inverse_data)
        return Solution(status, value, {self.VAR_ID: result.x.astype(float)}, duals, statistics)
