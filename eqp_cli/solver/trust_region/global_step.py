"""The global minimizer in a trust region, where GLTR's Krylov space misses it: the hard case and its neighbours.

A stationary point with multiplier λ is global exactly when H + λG is semidefinite on A's null space.
"""

from __future__ import annotations

import math
import sys

import numpy as np

from eqp_cli.core.arrays import Vector, norm, scattered_values
from eqp_cli.core.tolerances import NULL
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.subspace import Subspace
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.definite import definite_factors
from eqp_cli.solver.model import Model, Preconditioner
from eqp_cli.solver.trust_region.gltr import Step, Stop
from eqp_cli.solver.trust_region.secular import SecularSolution, solve_secular

_CAPACITY = 60  # vectors of one sweep
_LEAST_SEARCH = 12  # of them go to the least curvature even after the residual is gone, lest it hide a hard case
_MARGIN = 1e-9  # of the multiplier: its accuracy, and so the slack in the proof that it is global
_TERMS_WEIGHT = 1e-2  # the margin's share of the terms is this much smaller, and still far above their rounding
_STALLED = 1e-11  # of its terms: a residual that a whole sweep leaves at this is rounding error
_FIRST_GAP = 1e6  # margins above the multiplier at which definite factors are first sought
_GROWTH = 8  # of that gap while none are found; the bracket then shrinks by as much
_MOST_GROWTHS, _MOST_SWEEPS = 40, 30
_RAISED = 1e-6  # a multiplier that had to rise by more than this share shows the hard case


class Pencil:
    """H + λG on A's null space, as λ varies."""

    def __init__(self, model: Model, preconditioner: Preconditioner, context: Context) -> None:
        self._H, self._G, self._K = model.system.H, preconditioner.G, preconditioner.factors
        self._model, self._context, self._zero = model, context, np.zeros(model.system.m)
        self._start = self._K.solve(scattered_values(model.system.n, 6), self._zero)[0].astype(float)

    def _factors(self, multiplier: float) -> KKTFactors | None:
        return definite_factors(self._H + multiplier * self._G, self._model, self._context)

    def _margin(self, multiplier: float, v: Vector) -> float:
        """A rise in λ that lifts zero curvature along v clear of rounding error."""
        if self._model.by_lanczos:  # every proof and every search begins here
            raise RouteFailure("with H an operator, this step in the trust region cannot be proved global")
        size, length = np.abs(v), float(v @ (self._G @ v))
        terms = float(size @ (abs(self._H) @ size + _TERMS_WEIGHT * abs(multiplier) * (abs(self._G) @ size)))
        return _MARGIN * (abs(multiplier) + _TERMS_WEIGHT * terms / length) if length > 0 else 1.0

    def proves(self, multiplier: float, s: Vector) -> bool:
        """Whether the stationary step s with this multiplier is global: Moré and Sorensen, SISC 4 (1983)."""
        if self._model.curvature != "negative" and multiplier >= 0:
            return True
        return self._factors(multiplier + self._margin(multiplier, s if s.any() else self._start)) is not None

    def minimize(self, r: Vector, f: float, step: Step, level: bool) -> None:
        """Replace `step` by the global one: Davidson's method, preconditioned by H + λG for a nearby λ.

        `level` says that the objective is known to be constant along every flat direction.
        """
        settings = self._context.settings
        low, gap = step.multiplier, max(_FIRST_GAP * self._margin(step.multiplier, self._start), sys.float_info.min)
        for _ in range(_MOST_GROWTHS):
            if near := self._factors(high := step.multiplier + gap):
                break
            low, gap = high, _GROWTH * gap
        else:
            raise RouteFailure("no multiple of G makes H definite")
        r = r.astype(float)
        self._K.project(r)
        seeds = [step.s.astype(float), self._start]
        for _ in range(_MOST_SWEEPS):
            small, s, lowest, converged = self._sweep(r, seeds, near, level)
            if converged and self.proves(small.multiplier, s):
                break
            low, seeds = max(low, small.multiplier), [s, lowest, self._start]
            trial = low + (high - low) / _GROWTH if low < high else low + self._margin(low, s)
            if closer := self._factors(trial):
                near, high = closer, trial
            else:
                low = trial
        else:
            raise RouteFailure("the trust-region problem's hard case did not converge")
        step.hard_case = step.multiplier < small.multiplier * (1 - _RAISED) and self._model.curvature == "negative"
        step.s, step.multiplier, step.objective, step.stop = s, small.multiplier, f + small.objective, Stop.CONVERGED
        step.on_boundary, step.distance = small.on_boundary, min(norm(small.h), settings.radius)

    def _sweep(
        self, r: Vector, seeds: list[Vector], near: KKTFactors, level: bool
    ) -> tuple[SecularSolution, Vector, Vector, bool]:
        """Grow a subspace from the seeds. Returns its solution, step, least curved direction, and if it is done."""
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
                flat = values <= NULL * scale
                values, slopes = np.where(flat, 0.0, values), np.where(flat, 0.0, slopes)
            small = solve_secular(values, slopes, settings.radius, settings.equality_problem)
            s, lowest = (coordinates @ small.h) @ space.basis, coordinates[:, 0] @ space.basis
            residual = r + self._H @ s + small.multiplier * (self._G @ s)
            error = math.sqrt(abs(self._K.project(residual) @ residual))
            terms = norm(slopes) + (scale + abs(small.multiplier)) * norm(small.h)
            converged = error <= NULL * terms
            grew = (
                space.add(near.solve(self._G @ lowest, self._zero)[0])
                if space.size < _LEAST_SEARCH or not converged
                else False
            )
            if not converged:
                grew |= space.add(near.solve(residual, self._zero)[0])
            if not grew:
                return small, s, lowest, error <= _STALLED * terms or space.size < _CAPACITY
