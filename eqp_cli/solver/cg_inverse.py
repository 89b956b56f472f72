"""Solves with K by projected CG, for an H that is never factorized; and the strategy that does so for a dominant H."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from eqp_cli.core.arrays import Dense, Vector, diagonal_matrix
from eqp_cli.core.events import ignore
from eqp_cli.linalg.kkt.inverse import Inverse, NullVector
from eqp_cli.linalg.kkt.probe import Probe
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver import analysis, strategies
from eqp_cli.solver.attempt import Attempt, Strategy
from eqp_cli.solver.context import Context
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import DIAGONAL, Model, Preconditioner
from eqp_cli.solver.structure import LOG_REDUCTION, Structure
from eqp_cli.solver.trust_region.gltr import Gltr, Rules, Stop

# Twelve digits are gained in two runs, and the size of the second is the estimate of the error.
FIRST_REDUCTION, _CORRECTION_REDUCTION = 1e-7, 1e-5
SPARE_ITERATIONS = 20  # beyond any budget, since the bounds on CG say little of its first steps
_VECTOR_PASSES = 10  # in one iteration, beside its products
_MAX_CONTRACTION = 0.05  # the error falls by the residual's reduction times the condition number, at worst
_WELL_CONDITIONED = 1e4  # up to this condition number, a bound on K^-1 r serves for a solve


class CGInverse(Inverse):
    """H has this `condition` number with the diagonal `preconditioner`. `products` counts those with H.

    `null` is a direction of zero curvature, if there is any. CG never moves along those.
    """

    is_iterative, target = True, 1e-8

    def __init__(
        self,
        system: System,
        preconditioner: Preconditioner,
        condition: float,
        context: Context,
        null: Vector | None = None,
    ) -> None:
        reduction = min(_CORRECTION_REDUCTION, _MAX_CONTRACTION / condition)
        super().__init__(system, preconditioner.projector, Probe(null, reduction * condition / 2), context.tick)
        self._condition, self._rules = condition, Rules(reduction, 0.0, preconditioner.budget, context.expired)
        self.products, self._null = 0, null
        self.noise = 0.0  # of the gradient, where CG must stop lest it follow that along a direction of zero curvature

    def correction(self, r: Dense) -> Dense:
        H, n = self.system.H, self.system.n
        x = self.factors.solve(np.zeros(n), r[n:])[0].astype(np.float64, copy=False)
        step = Gltr(H, self.factors, self._rules._replace(noise=self.noise), ignore).minimize(H @ x - r[:n], 0.0)
        self._tick()
        if step.stop is not Stop.CONVERGED:
            raise Failure(Cause.NOT_CONVERGED, f"CG did not converge in {step.iterations} iterations")
        self.products += step.products
        x += step.s
        return np.concatenate([x, self.factors.solve(r[:n] - H @ x, np.zeros(self.system.m))[1]])

    def response(self, r: Dense) -> Dense:
        if self._condition <= _WELL_CONDITIONED or self.is_singular:
            return self._condition * self.factors.apply(r)
        return self.correction(r)

    def null_vector_along(self, r: Vector) -> Vector:
        assert self._null is not None
        return self._null

    def refined_null_vector(self, z: Vector, enough: float | None = None) -> NullVector:
        return NullVector(z, 0.0)


def _build_model(structure: Structure, strategy: Strategy, attempt: Attempt) -> Model:
    """From the model of diag(H), that of H. Dominance proves H definite."""
    system, context, iterations = structure.system, structure.context, structure.cg_iterations
    diagonal = Structure.of(system.with_hessian(diagonal_matrix(system.diagonal)), context)
    model = analysis.build_model(diagonal, strategy, attempt)
    condition = max(1.0, (2 * iterations / LOG_REDUCTION) ** 2)  # CG's bound, read backwards
    # Unrefined solves may serve for the few digits that each run gains.
    are_accurate = context.settings.are_automatic and model.inverse.contraction <= FIRST_REDUCTION / condition
    refinements = 0 if are_accurate else context.settings.refinements
    budget = 2 * iterations + SPARE_ITERATIONS
    preconditioner = Preconditioner(DIAGONAL, model.inverse, refinements, budget=budget, target=FIRST_REDUCTION)
    inverse, native = CGInverse(system, preconditioner, condition, context), model.inverse.factors.native
    inverse.work = iterations * (system.entries + 2 * (native.entries if native else 0) + _VECTOR_PASSES * system.size)
    return replace(model, inverse=inverse, preconditioner=preconditioner)


DOMINANT = strategies.shortcut(
    "H is diagonally dominant, so CG needs few iterations",
    Structure.cg_beats_factors,
    strategies.diagonal_schur,
    _build_model,
)
LOW_MEMORY = DOMINANT._replace(
    reason="H is diagonally dominant, and its factors would not fit", suits=Structure.cg_will_converge
)
