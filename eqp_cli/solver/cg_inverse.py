"""Solves with K by projected CG, for an H that is never factorized."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Vector
from eqp_cli.core.events import ignore
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.probe import Probe
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.trust_region.gltr import Gltr, Rules, Stop

# The eleven digits are gained in two runs, and the size of the second is the estimate of the error.
FIRST_REDUCTION, _CORRECTION_REDUCTION = 1e-7, 1e-4
SPARE_ITERATIONS = 20  # beyond any budget, since the bounds on CG say little of its first steps
_MOST_CONTRACTION = 0.05  # the error falls by the residual's reduction times the condition number, at worst


class CGInverse(Inverse):
    """`factors` are for a diagonal G, with which H has this `condition` number. `products` counts those with H.

    If H has `flat` directions, CG never moves along them.
    """

    is_iterative, target = True, 1e-8

    def __init__(
        self, system: System, factors: KKTFactors, condition: float, budget: int, context: Context, flat: bool = False
    ) -> None:
        super().__init__(system, factors, Probe.assumed(0.0), flat, 0.0, context.tick)
        reduction = min(_CORRECTION_REDUCTION, _MOST_CONTRACTION / condition)
        self._condition, self.budget, self.contraction = condition, budget, reduction * condition
        self._rules = Rules(reduction, 0.0, budget, context.expired)
        self.products, self.deflates = 0, False
        self.noise = 0.0  # of the gradient, where CG must stop lest it follow that along a flat direction

    def for_consistent_systems(self) -> Inverse:
        return self

    def shortened(self, z: Vector) -> Vector:
        return z

    def correction(self, r: Vector) -> Vector:
        H, n = self.system.H, self.system.n
        x = self.factors.solve(np.zeros(n), r[n:])[0].astype(np.float64, copy=False)
        step = Gltr(H, self.factors, self._rules._replace(noise=self.noise), ignore).minimize(H @ x - r[:n], 0.0)
        self._tick()
        if step.stop is not Stop.CONVERGED:
            raise RouteFailure(f"CG did not converge in {step.iterations} iterations")
        self.products += step.products
        x += step.s
        return np.concatenate([x, self.factors.solve(r[:n] - H @ x, np.zeros(self.system.m))[1]])

    def response(self, r: Vector) -> Vector:
        return self._condition**0.5 * self.factors.apply(r)
