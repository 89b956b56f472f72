"""The result of a small problem whose solution is verified."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from eqp_cli.core.arrays import Indices
from eqp_cli.core.inform import Inform
from eqp_cli.core.records import replaced
from eqp_cli.core.result import Result, solved_message
from eqp_cli.linalg.backends.protocol import Factors
from eqp_cli.linalg.kkt.factors import AUGMENTED
from eqp_cli.solver.model import FULL
from eqp_cli.solver.small.kernel import Solution

_SOLVED = Result("", 0, "solved", "")


class Method(NamedTuple):
    """What a result says of the factors."""

    description: str
    solver: str
    matrix_entries: int
    entries: int
    flops: int

    @classmethod
    @cache
    def dense(cls, size: int, description: str = "pivoted LDL' of K") -> Method:
        entries = size * (size + 1) // 2
        return cls(description, "lapack", entries, entries, size**3 // 3)

    @classmethod
    def of(cls, factors: Factors, matrix_entries: int) -> Method:
        return cls("LDL' of K", factors.name, matrix_entries, factors.entries, int(factors.flops))

    @property
    def route(self) -> str:
        return f"G = H, {self.description} ({self.solver})"


def solved(
    found: Solution,
    method: Method,
    objective: float,
    warnings: list[str],
    inform: Inform,
    name: str = "",
    maximize: bool = False,
    is_unique: bool = True,
) -> Result:
    """`found` is one problem's, and `inform` is filled in here but for its times."""
    objective = float(objective) + 0.0
    _describe(inform, found, method, objective)
    return replaced(
        _SOLVED,
        name=name,
        message=solved_message(maximize, is_unique),
        objective=objective,
        x=found.x,
        y=0.0 - found.y if maximize else found.y,
        residuals={"primal": float(found.primal), "dual": float(found.dual)},
        dependent_rows=[],
        route=method.route,
        inform=inform,
        error={"x": float(found.x_error) if is_unique else None, "objective": float(found.objective_error)},
        warnings=warnings,
    )


def without_rows(result: Result, dropped: Indices, are_listed: bool) -> Result:
    """The result of `solved`, where these rows were left out. Its inform is changed."""
    sbls = result.inform["sbls_inform"]
    result.inform["fdc_inform"]["sls_inform"]["rank"] = sbls["rank"] = result.y.size - dropped.size
    sbls["rank_def"] = dropped.size > 0
    return replaced(result, dependent_rows=[row + 1 for row in dropped.tolist() if are_listed])


def _describe(inform: Inform, found: Solution, method: Method, objective: float) -> None:
    m, length, sbls = found.y.size, float(found.length), inform["sbls_inform"]
    inform["obj"] = objective
    inform["cg_iter"] = inform["cg_iter_inter"] = steps = int(length > 0)
    inform["factorization_real"] = sbls["factorization_real"] = method.entries
    inform["factorization_integer"] = sbls["factorization_integer"] = 0 if method.solver == "lapack" else method.entries
    inform["fdc_inform"]["sls_inform"]["rank"] = sbls["rank"] = m
    sbls["preconditioner"], sbls["factorization"] = FULL, AUGMENTED
    sbls["sls_inform"].update(
        solver=method.solver,
        entries=method.matrix_entries,
        entries_in_factors=method.entries,
        flops_elimination=method.flops,
        negative_eigenvalues=m,
    )
    inform["gltr_inform"]["obj"] = float(found.objective) + 0.0
    if steps:  # with G = H, the Lanczos matrix is [1]
        inform["gltr_inform"].update(iter=1, mnormx=length, piv=1.0, curv=length * length, rayleigh=1.0, leftmost=1.0)
