"""Newton steps against the exact equations, until the correction stops shrinking."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from eqp_cli.core.arrays import EPS, Vector, largest
from eqp_cli.linalg.scaling import Scaling
from eqp_cli.solver.model import Preconditioner
from eqp_cli.verify.accuracy import Equations

_MOST_STEPS = 40


def _share(change: Vector, scale: Vector, size: float) -> float:
    moved = largest(change / scale)
    return moved and moved / max(size, moved)


class _Progress:
    """Says when refinement is done: the next change, foretold by the last two, is negligible, or none is halved."""

    def __init__(self, preconditioner: Preconditioner, equations: Equations) -> None:
        eps = float(np.finfo(preconditioner.K.dtype).eps)
        self._extended, self._contraction = equations.extended and eps == EPS, preconditioner.contraction
        self._target = eps if self._extended or eps > EPS else 1e-11
        self._changes: list[float] = []

    def done(self, change: float) -> bool:
        self._changes.append(change)
        # Parts of a problem that nothing connects can dwarf each other, and the changes show only the largest.
        if self._extended and len(self._changes) < 5 and self._contraction ** len(self._changes) > 1e-28:
            return False
        if change <= self._target or len(self._changes) >= _MOST_STEPS or not math.isfinite(change):
            return True
        if len(self._changes) == 1:
            return False
        rate = change / self._changes[-2]
        if rate > 0.5:
            return len(self._changes) > 3 or change < 1e-3
        return not self._extended and change * max(rate, self._contraction) <= self._target


def make_feasible(x: Vector, equations: Equations, preconditioner: Preconditioner, scaling: Scaling) -> Vector:
    progress, zero = _Progress(preconditioner, equations), np.zeros(x.size)
    while True:
        dx = preconditioner.K.solve(zero, equations.primal(x))[0]
        x = x - dx
        if progress.done(_share(dx, scaling.x, largest(x / scaling.x))):
            return x


def make_stationary(
    x: Vector,
    y: Vector,
    equations: Equations,
    preconditioner: Preconditioner,
    scaling: Scaling,
    watch: Callable[[Vector], None],
) -> tuple[Vector, Vector, float]:
    """For G = H. Returns x, y and the relative size of x's last correction; `watch` sees each correction."""
    progress = _Progress(preconditioner, equations)
    while True:
        dx, dy = preconditioner.K.solve(equations.dual(x, y), equations.primal(x))
        watch(dx)
        x, y = x - dx, y + dy
        # Either part may be truly zero, and then it is only as accurate as the other's rounding allows.
        x_size, y_size = largest(x / scaling.x), largest(y / scaling.y)
        floor = (EPS if equations.extended else 1e-8) * max(x_size, y_size)
        if progress.done(max(_share(dx, scaling.x, max(x_size, floor)), _share(dy, scaling.y, max(y_size, floor)))):
            return x, y, _share(dx, scaling.x, max(x_size, 1e-8 * y_size))
