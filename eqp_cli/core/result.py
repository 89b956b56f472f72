"""The result of a solve. Its attributes are the keys of the JSON result."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

import numpy as np

from eqp_cli import __version__
from eqp_cli.core.arrays import Vector
from eqp_cli.core.errors import counted, quoted
from eqp_cli.core.records import Deferring

Outcome = Literal[
    "solved", "boundary", "infeasible", "unbounded", "iteration_limit", "time_limit", "failed", "bad_input"
]

FORMAT_VERSION = 1
GALAHAD_INFEASIBLE = -5
OUT_OF_MEMORY, FACTORIZATION_FAILED, SOLVE_FAILED, BAD_PRECONDITIONER, ILL_CONDITIONED = -1, -10, -11, -15, -16
STATUS: dict[str, int] = {
    "solved": 0,
    "boundary": 0,
    "infeasible": -7,
    "unbounded": -44,
    "iteration_limit": -18,
    "time_limit": -19,
}


class Residuals(TypedDict):
    """The largest residuals of Ax + c = 0 and Hx + g = A'y, each over max(1, its largest term)."""

    primal: float | None
    dual: float | None


class ErrorEstimate(TypedDict):
    """How far x and the objective may be from the exact answer, relative to their sizes. None is no estimate."""

    x: float | None
    objective: float | None


class TrustRegion(TypedDict):
    """What defines the region |x - centre|_G <= radius, and its multiplier at the solution."""

    radius: float
    multiplier: float
    options: dict[str, Any]
    centre: Vector | None


class Fit(TypedDict):
    """The statistics of a least-squares fit. A standard error that the data leave open is NaN."""

    residuals: Vector
    sum_of_squares: float
    degrees_of_freedom: int | None
    standard_errors: Vector | None


@dataclass(frozen=True, eq=False, repr=False)
class Result(Deferring):
    """The outcome of a solve and the evidence for it."""

    name: str
    status: int
    outcome: Outcome
    message: str
    objective: float | None = None
    x: Vector = field(default_factory=lambda: np.zeros(0))
    y: Vector = field(default_factory=lambda: np.zeros(0))
    residuals: Residuals = field(default_factory=lambda: Residuals(primal=None, dual=None))
    dependent_rows: list[int] = field(default_factory=list)
    certificate: Vector | None = None
    route: str = ""
    trust_region: TrustRegion | None = None
    inform: dict[str, Any] = field(default_factory=dict)
    format_version: int = FORMAT_VERSION
    error: ErrorEstimate = field(default_factory=lambda: ErrorEstimate(x=None, objective=None))
    warnings: list[str] = field(default_factory=list)
    version: str = __version__
    unique: bool | None = None
    variable_names: list[str] | None = None
    constraint_names: list[str] | None = None
    explanation: dict[str, Any] | None = None
    fit: Fit | None = None

    def __repr__(self) -> str:
        """One line, with no arrays."""
        facts = [f"n = {self.x.size}, m = {self.y.size}"]
        if self.objective is not None and self.outcome not in ("infeasible", "unbounded"):
            facts.insert(0, f"objective {self.objective:.10g}")
        if self.warnings:
            facts.append(counted(len(self.warnings), "warning"))
        name = f" {quoted(self.name)}" if self.name else ""
        return f"<Result{name}: {self.outcome}, {', '.join(facts)}; {self.message}>"
