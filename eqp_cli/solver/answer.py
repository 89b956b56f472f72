"""The problem in a system's scaled units, and the answer that the driver gives for it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from eqp_cli.core.arrays import Indices, Vector
from eqp_cli.core.exactness import is_exact
from eqp_cli.core.problem import Quadratic
from eqp_cli.core.result import Outcome
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver.model import Findings, Preconditioner
from eqp_cli.solver.trust_region.gltr import Step
from eqp_cli.verify.accuracy import Accuracy
from eqp_cli.verify.estimates import Estimates


class ScaledProblem:
    """K z = b at a solution, where b is (-g, -c), scaled. The objective's values are the user's."""

    def __init__(self, q: Quadratic, system: System) -> None:
        self.given, self.system, self.f = q, system, q.f
        self.b = -np.concatenate([q.g, q.c]) * system.scale
        self.minus_g, self.minus_c = self.b[: system.n], self.b[system.n :]

    def objective(self, x: Vector) -> float:
        if not x.any():
            return self.f
        return self.f + float(x @ (0.5 * (self.system.H @ x) - self.minus_g))

    def gradient(self, x: Vector) -> Vector:
        return self.system.H @ x - self.minus_g

    def stacked(self, x: Vector) -> Vector:
        """z for x, with no multipliers."""
        return np.concatenate([x, np.zeros(self.system.m)])

    @cached_property
    def has_exact_constraints(self) -> bool:
        return is_exact(self.given.c) and self.system.has_exact_A

    @cached_property
    def is_exact(self) -> bool:
        return is_exact(self.given.g) and self.has_exact_constraints and self.system.is_exact


@dataclass
class Answer:
    """The driver fills this in as it goes, so that a route that fails or runs out of time leaves its best point.

    z, certificate: in the scaled units of `model.system`.
    remark: qualifies the outcome.
    excused: dropped rows that the controls allow x to miss.
    margin: how clearly the certificate holds, as the share of its terms that the conflict, slope or curvature is.
    replaced: the user's preconditioner did not serve.
    has_doubtful_slope: a slope that is clear beside g was taken for rounding error in a far larger Hx.
    """

    model: Findings
    preconditioner: Preconditioner
    z: Vector
    outcome: Outcome = "failed"
    remark: str = ""
    certificate: Vector | None = None
    margin: float = 1.0
    excused: Indices = field(default_factory=lambda: np.arange(0))
    estimates: Estimates | None = None
    accuracy: Accuracy | None = None
    step: Step | None = None
    replaced: bool = False
    has_doubtful_slope: bool = False

    @property
    def x(self) -> Vector:
        return self.z[: self.model.system.n]
