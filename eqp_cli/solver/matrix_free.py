"""The model for an H that is an operator. K is factorized for a diagonal G, and H enters only through products.

Curvature is tested as `kkt/probe.py` tests factors, with CG for the solves: take a random z in A's null space, solve
H u = H z there, and look at z - u. CG is the Lanczos method, so it meets a negative curvature if z has a part along
one. If there is none, z - u is z's part along the directions of zero curvature.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, diagonal_matrix, largest, norm, seeded_random
from eqp_cli.core.coerce import as_matrix
from eqp_cli.core.events import ignore
from eqp_cli.core.operator import Operator
from eqp_cli.core.tolerances import NULL, ROUNDING
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.probe import VANISHED
from eqp_cli.linalg.kkt.system import OperatorSystem, System
from eqp_cli.solver import curvature
from eqp_cli.solver.cg_inverse import FIRST_REDUCTION, SPARE_ITERATIONS, CGInverse
from eqp_cli.solver.context import Account, Context
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import FULL_ACCURACY, IDENTITY, SUPPLIED, Model
from eqp_cli.solver.trust_region.gltr import Gltr, Rules, Step, Stop

# Variables up to which H is formed from its products, if those alone cannot settle the answer; and up to which that is
# so cheap that it is done for any singular H.
MAX_FORMED, ALWAYS_FORMED = 30_000, 3000
_FORMED_BYTES = 60  # for each entry of that H, with its copies
_MAX_ITERATIONS = 20_000  # of one run of CG; under it, some for each dimension, since rounding delays the end
_FOR_EACH_DIMENSION = 4
_PROBE_REDUCTIONS = 1e-10, 1e-6, 1e-6  # each run begins from the true residual
_MAX_CONDITION = 1e12  # of the rest of H, beside a direction of zero curvature: beyond it there is no gap


class _Examined(NamedTuple):
    """The condition number that CG met, and a direction of negative or of zero curvature if it met one."""

    condition: float
    negative: Vector | None = None
    null: Vector | None = None


def diagonal_for(H: Operator, D: Vector | None, context: Context) -> Matrix:
    """G: the user's D, or else the identity, in H's size unless it measures a trust region."""
    n = H.shape[0]
    if D is not None and context.settings.preconditioner != IDENTITY:
        return diagonal_matrix(np.maximum(D, context.settings.min_diagonal) if D.min() <= 0 else D)
    size = 1.0 if context.settings.has_radius else norm(H @ seeded_random(n, 0)) / math.sqrt(n)
    return diagonal_matrix(np.full(n, size or 1.0))


def formed(H: Operator, context: Context) -> Matrix:
    """H as a sparse matrix, by a product with each column of the identity. Raises TooLarge if it does not fit."""
    n, entries = H.shape[0], 0
    unit, indices, values = np.zeros(n), [], []
    for j in range(n):
        context.tick()
        unit[j] = 1.0
        column, unit[j] = H @ unit, 0.0
        indices.append(places := column.nonzero()[0].astype(np.int32))
        values.append(column[places])
        entries += places.size
        context.budget.reserve(_FORMED_BYTES * entries)
    M = Matrix((np.concatenate(values), np.concatenate(indices), np.cumsum([0, *map(len, indices)])), shape=(n, n))
    return as_matrix("H", 0.5 * M + 0.5 * M.T)


def build_model(H: Operator, plain: Model, has_D: bool, context: Context) -> Model:
    """From the model of G, whose rank serves for H too, that of H."""
    own, settings = plain.preconditioner, context.settings
    system = OperatorSystem(H, own.inverse.system)
    budget = min(_FOR_EACH_DIMENSION * (system.n - system.m + plain.dropped.size) + SPARE_ITERATIONS, _MAX_ITERATIONS)
    preconditioner = replace(
        own,
        number=SUPPLIED if has_D and settings.preconditioner != IDENTITY else IDENTITY,
        is_exact=False,
        budget=budget,
        target=FULL_ACCURACY if settings.has_radius else FIRST_REDUCTION,
    )
    context.phase("examining the curvature", Account.FACTORIZE)
    found = _examine(system, preconditioner.projector, budget, context)
    return replace(
        plain,
        inverse=CGInverse(system, preconditioner, found.condition, context, found.null),
        preconditioner=preconditioner,
        reason="H is an operator",
        negative_direction=found.negative,
        null_direction=found.null,
        rounded_curvature=False,
        for_operator=None,
    )


def _examine(system: System, factors: KKTFactors, budget: int, context: Context) -> _Examined:
    z = factors.solve(seeded_random(system.n, 5), np.zeros(system.m))[0].astype(np.float64)
    condition, size = 1.0, 0.0
    for reduction in _PROBE_REDUCTIONS:
        rules = Rules(reduction, 0.0, budget, context.expired)
        step = Gltr(system.H, factors, rules, ignore).minimize(system.hessian_times(z), 0)
        context.tick()
        if step.direction is not None:
            direction = curvature.in_null_space(system, factors, step.direction / largest(step.direction))
            if curvature.is_negative(system, factors, direction):
                return _Examined(condition, negative=direction)
        elif step.stop is not Stop.CONVERGED:
            reason = f"the Lanczos test of the curvature did not end in {step.iterations} iterations"
            raise Failure(Cause.NOT_CONVERGED, reason)
        z, (least, most) = z + step.s, _ritz_range(step)
        condition, size = max(condition, most / least if least > 0 else 1.0), max(size, most)
        if norm(z) <= VANISHED:
            return _Examined(condition)
        left = system.hessian_times(z)
        factors.project(left)
        if norm(left) <= 10 * NULL * size * norm(z) and condition <= _MAX_CONDITION:
            d = curvature.in_null_space(system, factors, z / largest(z))
            if abs((found := system.curvature(d)).value) <= ROUNDING * found.scale + NULL**2 * size * float(d @ d):
                if system.n <= min(ALWAYS_FORMED, MAX_FORMED):
                    break
                return _Examined(condition, null=system.stacked(d))
    raise Failure(Cause.NEARLY_SINGULAR, "H is too ill-conditioned for the Lanczos test of its curvature")


def _ritz_range(step: Step) -> tuple[float, float]:
    from scipy.linalg import eigvalsh_tridiagonal

    if not step.diagonal:
        return 0.0, 0.0
    diagonal, beside, last = np.array(step.diagonal), np.array(step.off_diagonal[:-1]), len(step.diagonal) - 1
    least, most = (eigvalsh_tridiagonal(diagonal, beside, "i", (k, k))[0] for k in (0, last))
    return float(least), float(most)
