"""The answer that the driver builds for one right-hand side."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.arrays import Vector
from eqp_cli.core.result import Outcome
from eqp_cli.linalg.kkt.least_squares import FitKKT
from eqp_cli.linalg.kkt.matrix import KKT
from eqp_cli.linalg.kkt.refinement import Estimates
from eqp_cli.solver.model import Model, Preconditioner
from eqp_cli.solver.trust_region.gltr import Step
from eqp_cli.verify.judge import Region, Verdict


class Evidence(Enum):
    """What a certificate shows."""

    CONFLICT = "the conflict"
    SLOPE = "the slope"
    NEGATIVE_CURVATURE = "the negative curvature"


class Certificate(NamedTuple):
    """A w with A'w = 0 or a d with Ad = 0. `margin` is the size of its evidence, relative to the scale of that sum."""

    vector: Vector
    evidence: Evidence
    margin: float


class Relaxation(Enum):
    """How the controls let an answer fall short of the minimizer."""

    TOLERANCE = "to the accuracy that the controls ask for"
    TRUNCATED = "as the controls ask, x improves on the feasible point but need not be the minimizer"


@dataclass
class Answer:
    """In the user's units. It is filled in step by step, so that a failure or the time limit leaves the best point.

    z: (x, -y).
    objective: more accurate than an evaluation at the rounded x, where there is one.
    centre: the feasible point of least x'Gx.
    step: the record of CG. Where Newton's step takes its place, there is only its `step_length`.
    conflict: the largest miss of a dropped row that was taken for an error in c, relative to its scale.
    excuses_dropped_rows: the controls allow x to miss them.
    unsquared: K with a least-squares design, where the model's H is that design's square.
    may_be_longer: the least norm was wanted, but x is not known to have it.
    unexplained: why there is no explanation, where one was wanted.
    is_replaced: the user's preconditioner did not serve.
    has_doubtful_slope: a slope that is clear beside g was taken for rounding error in a far larger Hx.
    """

    model: Model
    preconditioner: Preconditioner
    z: Vector
    outcome: Outcome = "failed"
    verdict: Verdict | None = None
    objective: float | None = None
    estimates: Estimates | None = None
    certificate: Certificate | None = None
    centre: Vector | None = None
    region: Region | None = None
    step: Step | None = None
    step_length: float | None = None
    relaxation: Relaxation | None = None
    conflict: float = 0.0
    excuses_dropped_rows: bool = False
    explanation: dict[str, Any] | None = None
    unsquared: FitKKT | None = None
    may_be_longer: bool = False
    unexplained: str = ""
    is_hard_case: bool = False
    is_replaced: bool = False
    has_doubtful_slope: bool = False

    @classmethod
    def at_zero(cls, model: Model) -> Answer:
        """The one to start from, with the model's own preconditioner."""
        return cls(model, model.preconditioner, np.zeros(model.system.size))

    @property
    def K(self) -> KKT:
        """The user's data, against which the answer is refined and judged."""
        return self.unsquared or self.model.system.given

    @property
    def x(self) -> Vector:
        return self.z[: self.model.system.n]
