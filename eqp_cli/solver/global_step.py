"""The global minimizer in a trust region, where GLTR's Krylov space misses it: the hard case and its neighbours.

A stationary point with multiplier λ is global exactly when H + λG is semidefinite on A's null space.
"""

from __future__ import annotations

import math

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, norm, scattered_values
from eqp_cli.linalg.saddle import Saddle
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.gltr import Step, Stop
from eqp_cli.solver.model import Model, Preconditioner
from eqp_cli.solver.saddles import definite_factors
from eqp_cli.solver.secular import SecularSolution, solve_secular
from eqp_cli.solver.subspace import Subspace

_CAPACITY = 60
_MARGIN = 1e-9


class Pencil:
    """H + λG on A's null space, as λ varies."""

    def __init__(self, H: Matrix, model: Model, preconditioner: Preconditioner, context: Context) -> None:
        self._H, self._G, self._K = H, preconditioner.G, preconditioner.accurate
        self._model, self._context = model, context
        self._A = model.preconditioner.K.A
        self._zero = np.zeros(self._A.shape[0])
        self._start = self._K.solve(scattered_values(H.shape[0], 6) / model.scaling.x, self._zero)[0].astype(float)

    def _factors(self, multiplier: float) -> Saddle | None:
        rows = self._model.rows
        found = definite_factors(self._H + multiplier * self._G, rows.of(self._A), self._context)
        return found and rows.widen(found[0], self._A)

    def _margin(self, multiplier: float, v: Vector) -> float:
        """A rise in λ that lifts zero curvature along v clear of rounding error."""
        size, length = np.abs(v), float(v @ (self._G @ v))
        terms = float(size @ (abs(self._H) @ size + 1e-2 * abs(multiplier) * (abs(self._G) @ size)))
        return _MARGIN * (abs(multiplier) + 1e-2 * terms / length) if length > 0 else 1.0

    def proves(self, multiplier: float, s: Vector) -> bool:
        if self._model.curvature != "negative" and multiplier >= 0:
            return True
        return self._factors(multiplier + self._margin(multiplier, s if s.any() else self._start)) is not None

    def minimize(self, r: Vector, f: float, step: Step, level: bool) -> None:
        """Replace `step` by the global one: Davidson's method, preconditioned by H + λG for a nearby λ.

        `level` says that the objective is known to be constant along every flat direction.
        """
        settings = self._context.settings
        low, gap = step.multiplier, max(1e6 * self._margin(step.multiplier, self._start), 1e-300)
        for _ in range(40):
            if near := self._factors(high := step.multiplier + gap):
                break
            low, gap = high, 8 * gap
        else:
            raise RouteFailure("no multiple of G makes H definite")
        r = r.astype(float)
        self._K.project(r)
        seeds = [step.s.astype(float), self._start]
        for _ in range(30):
            small, s, lowest, converged = self._sweep(r, seeds, near, level)
            if converged and self.proves(small.multiplier, s):
                break
            low, seeds = max(low, small.multiplier), [s, lowest, self._start]
            trial = low + (high - low) / 8 if low < high else low + self._margin(low, s)
            if closer := self._factors(trial):
                near, high = closer, trial
            else:
                low = trial
        else:
            raise RouteFailure("the trust-region problem's hard case did not converge")
        step.hard_case = step.multiplier < small.multiplier * (1 - 1e-6) and self._model.curvature == "negative"
        step.s, step.multiplier, step.objective, step.stop = s, small.multiplier, f + small.objective, Stop.CONVERGED
        step.on_boundary, step.distance = small.on_boundary, min(norm(small.h), settings.radius)

    def _sweep(
        self, r: Vector, seeds: list[Vector], near: Saddle, level: bool
    ) -> tuple[SecularSolution, Vector, Vector, bool]:
        settings = self._context.settings
        space = Subspace(self._H, self._G, self._K, _CAPACITY)
        for seed in seeds:
            space.add(seed)
        if not space.size:
            raise RouteFailure("the feasible set is one point, which is not on the boundary", final=True)
        while True:
            self._context.tick()
            values, coordinates = space.ritz()
            slopes, scale = (space.basis @ r) @ coordinates, float(np.abs(values).max())
            if level and not settings.equality_problem:
                flat = values <= 1e-13 * scale
                values, slopes = np.where(flat, 0.0, values), np.where(flat, 0.0, slopes)
            small = solve_secular(values, slopes, settings.radius, settings.equality_problem)
            s, lowest = (coordinates @ small.h) @ space.basis, coordinates[:, 0] @ space.basis
            residual = r + self._H @ s + small.multiplier * (self._G @ s)
            error = math.sqrt(abs(self._K.project(residual) @ residual))
            converged = error <= 1e-13 * (norm(slopes) + (scale + abs(small.multiplier)) * norm(small.h))
            grew = space.add(near.solve(self._G @ lowest, self._zero)[0]) if space.size < 12 or not converged else False
            if not converged:
                grew |= space.add(near.solve(residual, self._zero)[0])
            if not grew:
                return small, s, lowest, converged or space.size < _CAPACITY
