"""The route for an H that is an operator. K is factorized for a diagonal G, and H enters only through products.

Curvature is tested as `kkt/probe.py` tests factors, with CG for the solves: take a random z in A's null space, solve
H u = H z there, and look at z - u. CG is the Lanczos method, so it meets a negative curvature if z has a part along
one. If there is none, z - u is z's part along the flat directions.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, diagonal_matrix, largest, magnitudes, norm, scattered_values
from eqp_cli.core.events import ignore
from eqp_cli.core.operator import Operator
from eqp_cli.core.tolerances import OPERATOR_FLAT
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.probe import VANISHED
from eqp_cli.linalg.kkt.system import KKTMatrix, System
from eqp_cli.solver import curvature
from eqp_cli.solver.cg_inverse import FIRST_REDUCTION, SPARE_ITERATIONS, CGInverse
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.model import FULL_ACCURACY, IDENTITY, SUPPLIED, Curvature, Model
from eqp_cli.solver.trust_region.gltr import Gltr, Rules, Step, Stop

MOST_FORMED = 3000  # variables up to which H is formed from its products, if those alone cannot settle the answer
_MOST_ITERATIONS = 20_000  # of one run of CG; under it, some for each dimension, since rounding delays the end
_FOR_EACH_DIMENSION = 4
_PROBE_REDUCTIONS = 1e-10, 1e-6  # the second run begins from the true residual


class OperatorSystem(System):
    """`plain` is the system for G, whose scaling this one shares."""

    can_double = False

    def __init__(self, H: Operator, plain: System) -> None:
        super().__init__(H.scaled(plain.x_scale), plain.A, plain.scale, plain.metric, plain.dust)
        self.is_small, self.has_hessian = False, True
        self._signs = np.sign(scattered_values(self.n, 3))

    @cached_property
    def magnitudes(self) -> KKTMatrix:
        return KKTMatrix(diagonal_matrix(np.zeros(self.n)), magnitudes(self.A))

    @cached_property
    def is_exact(self) -> bool:
        return False

    def times(self, z: Vector) -> Vector:
        x = z[: self.n]
        return np.concatenate([self.H @ x + self.At @ z[self.n :], self.A @ x])

    def _least_terms(self, x: Vector) -> Vector:
        """A lower bound on |H||x|. Random signs undo the cancellation."""
        return np.maximum(np.abs(self.H @ x), np.abs(self.H @ (self._signs * x)))

    def terms(self, z: Vector, b: Vector) -> Vector:
        terms = super().terms(z, b)
        terms[: self.n] = np.maximum(terms[: self.n], self._least_terms(z[: self.n]))
        return terms

    def curvature(self, d: Vector) -> tuple[float, float]:
        return float(d @ (self.H @ d)), float(np.abs(d) @ self._least_terms(d))


def diagonal_for(H: Operator, D: Vector | None, context: Context) -> Matrix:
    """G: the user's D, or else the identity, in H's size unless it measures a trust region."""
    n = H.shape[0]
    if D is not None and context.settings.preconditioner != IDENTITY:
        return diagonal_matrix(np.maximum(D, context.settings.min_diagonal) if D.min() <= 0 else D)
    size = 1.0 if context.settings.has_radius else norm(H @ scattered_values(n, 0)) / math.sqrt(n)
    return diagonal_matrix(np.full(n, size or 1.0))


def build_model(H: Operator, plain: Model, is_supplied: bool, context: Context) -> Model:
    """From the model of G, that of H."""
    system, factors = OperatorSystem(H, plain.system), plain.preconditioner.factors
    budget = min(_FOR_EACH_DIMENSION * (system.n - system.m + plain.dropped.size) + SPARE_ITERATIONS, _MOST_ITERATIONS)
    context.phase("examining the curvature")
    found, vector, condition = _examine(system, factors, budget, context)
    if found != "positive" and system.n <= MOST_FORMED and (found != "negative" or context.settings.has_radius):
        raise RouteFailure("products alone cannot settle a curvature that is not positive")
    inverse = CGInverse(system, factors, condition, budget, context, flat=found == "semidefinite")
    preconditioner = replace(
        plain.preconditioner,
        number=SUPPLIED if is_supplied else IDENTITY,
        exact=False,
        budget=budget,
        target=FULL_ACCURACY if context.settings.has_radius else FIRST_REDUCTION,
    )
    return replace(
        plain,
        system=system,
        inverse=inverse,
        preconditioner=preconditioner,
        reason="H is an operator",
        curvature=found,
        direction=vector if found == "negative" else None,
        flat_direction=np.append(vector, np.zeros(system.m)) if found == "semidefinite" else None,
        by_lanczos=True,
    )


def _examine(system: System, factors: KKTFactors, budget: int, context: Context) -> tuple[Curvature, Vector, float]:
    """The curvature, a direction that shows it unless it is positive, and the condition number that CG met."""
    z = factors.solve(scattered_values(system.n, 5), np.zeros(system.m))[0].astype(np.float64)
    condition, size = 1.0, 0.0
    for reduction in _PROBE_REDUCTIONS:
        step = Gltr(system.H, factors, Rules(reduction, 0.0, budget, context.expired), ignore).minimize(system.H @ z, 0)
        context.tick()
        if step.direction is not None:
            direction = curvature.in_null_space(system, factors, step.direction / largest(step.direction))
            if curvature.is_negative(system, direction):
                return "negative", direction, condition
        elif step.stop is not Stop.CONVERGED:
            raise RouteFailure(f"the Lanczos test of the curvature did not end in {step.iterations} iterations")
        z, (least, most) = z + step.s, _ritz_range(step)
        condition, size = max(condition, most / least if least > 0 else 1.0), max(size, most)
        if norm(z) <= VANISHED:
            return "positive", z, condition
        left = system.H @ z
        factors.project(left)
        if norm(left) <= OPERATOR_FLAT * size * norm(z):
            return "semidefinite", curvature.in_null_space(system, factors, z / largest(z)), condition
    raise RouteFailure("H is too ill-conditioned for the Lanczos test of its curvature")


def _ritz_range(step: Step) -> tuple[float, float]:
    from scipy.linalg import eigvalsh_tridiagonal

    if not step.diagonal:
        return 0.0, 0.0
    diagonal, beside, last = np.array(step.diagonal), np.array(step.off_diagonal[:-1]), len(step.diagonal) - 1
    least, most = (eigvalsh_tridiagonal(diagonal, beside, "i", (k, k))[0] for k in (0, last))
    return float(least), float(most)
