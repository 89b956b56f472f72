"""The result of a small problem whose solution is verified."""

from __future__ import annotations

from typing import NamedTuple

from eqp_cli.core.inform import Inform
from eqp_cli.core.result import Result
from eqp_cli.linalg.backends.protocol import Factors
from eqp_cli.linalg.kkt.factors import AUGMENTED
from eqp_cli.solver.model import FULL
from eqp_cli.solver.small.kernel import Solution


class Method(NamedTuple):
    """What a result says of the factors."""

    description: str
    solver: str
    matrix_entries: int
    entries: int
    flops: int

    @classmethod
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
) -> Result:
    """`found` is one problem's, and `inform` is filled in here but for its times."""
    objective = float(objective) + 0.0
    _describe(inform, found, method, objective)
    return Result(
        name,
        0,
        "solved",
        "x is the maximizer" if maximize else "x is the minimizer",
        objective,
        found.x,
        0.0 - found.y if maximize else found.y,
        {"primal": float(found.primal), "dual": float(found.dual)},
        route=method.route,
        inform=inform,
        error={"x": float(found.x_error), "objective": float(found.objective_error)},
        warnings=warnings,
    )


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
