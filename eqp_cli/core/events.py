"""What the solver tells its observer as it works. `report/` turns these into text."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from eqp_cli.core.arrays import Vector


class Phase(NamedTuple):
    """A step that may take long has begun."""

    name: str


class Note(NamedTuple):
    """A departure from what the user asked for, shown at every print level."""

    text: str


class RouteTaken(NamedTuple):
    """A way to solve was chosen, or given up."""

    text: str


class RowsExamined(NamedTuple):
    """The test for dependent rows is over. `miss` is the largest residual of a dropped row."""

    method: str
    dropped: int
    kept_entries: int
    miss: float
    consistent: bool


class Factorized(NamedTuple):
    preconditioner: str
    description: str
    solver: str
    perturbed: bool
    seconds: float


class FeasiblePoint(NamedTuple):
    x: Vector


class KrylovStart(NamedTuple):
    tolerance: float
    radius: float


class CGStep(NamedTuple):
    """Iteration 0 has only an objective and a gradient norm."""

    iteration: int
    objective: float
    gradient_norm: float
    step: float = 0.0
    direction_norm: float = 0.0
    distance: float = 0.0
    curvature: float = 0.0


class LanczosStep(NamedTuple):
    iteration: int
    objective: float
    gradient_norm: float
    multiplier: float
    off_diagonal: float
    newton_steps: int
    on_boundary: bool
    ritz_values: Vector


class KrylovEnd(NamedTuple):
    """`objective` is the value that the recurrences gave."""

    status: int
    iterations: int
    objective: float
    gradient_norm: float
    tolerance: float
    x: Vector
    seconds: float


Event = (
    Phase
    | Note
    | RouteTaken
    | RowsExamined
    | Factorized
    | FeasiblePoint
    | KrylovStart
    | CGStep
    | LanczosStep
    | KrylovEnd
)
Observer = Callable[[Event], None]


def ignore(event: Event) -> None:
    """The observer of a solve that nobody watches."""
