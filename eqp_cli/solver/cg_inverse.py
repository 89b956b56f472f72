"""Solves with K by projected CG, for a diagonally dominant H that is never factorized."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Vector
from eqp_cli.core.events import ignore
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.probe import Probe
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.structure import LOG_REDUCTION
from eqp_cli.solver.trust_region.gltr import Gltr, Rules, Stop

# The eleven digits are gained in two runs, and the size of the second is the estimate of the error.
FIRST_REDUCTION, _CORRECTION_REDUCTION = 1e-7, 1e-4


class CGInverse(Inverse):
    """`factors` are for G = diag(H), with which CG is expected to take `iterations`. `products` counts those with H."""

    is_iterative, target = True, 1e-8

    def __init__(self, system: System, factors: KKTFactors, iterations: int, context: Context) -> None:
        super().__init__(system, factors, Probe(None, 0.0, 1.0, True), False, 0.0, context.tick)
        self._condition = max(1.0, (2 * iterations / LOG_REDUCTION) ** 2)  # CG's bound, read backwards
        self.budget, self.contraction = 2 * iterations + 20, _CORRECTION_REDUCTION * self._condition
        self._rules = Rules(_CORRECTION_REDUCTION, 0.0, self.budget, context.expired)
        self.products = 0

    def correction(self, r: Vector) -> Vector:
        H, n = self.system.H, self.system.n
        x = self.factors.solve(np.zeros(n), r[n:])[0].astype(np.float64, copy=False)
        step = Gltr(H, self.factors, self._rules, ignore).minimize(H @ x - r[:n], 0.0)
        self._tick()
        if step.stop is not Stop.CONVERGED:
            raise RouteFailure(f"CG did not converge in {step.iterations} iterations")
        self.products += step.products
        x += step.s
        return np.concatenate([x, self.factors.solve(r[:n] - H @ x, np.zeros(self.system.m))[1]])

    def response(self, r: Vector) -> Vector:
        return self._condition**0.5 * self.factors.apply(r)
