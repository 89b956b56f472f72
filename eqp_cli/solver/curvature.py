"""H's curvature on A's null space: what its diagonal proves, and the search for a direction where it is negative."""

from __future__ import annotations

import math

import numpy as np

from eqp_cli.core.arrays import EPS, Vector, largest, magnitudes, seeded_random
from eqp_cli.core.tolerances import NULL, ROUNDING
from eqp_cli.linalg.cg import ConjugateGradients
from eqp_cli.linalg.extended import extended_residual
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.system import System
from eqp_cli.linalg.subspace import Subspace
from eqp_cli.solver.context import Context
from eqp_cli.solver.null_vectors import cleaned

_AMPLE_MARGIN = 1e-8  # of -d'Hd over |d|'|H||d|, which a user's plain arithmetic can confirm
_CLEAR_OF_ROUNDING = 4  # so that the judge, which has no multipliers, agrees
_LANCZOS_STEPS = 25
_MAX_CORRECTIONS = 8
_TRIAL_STEPS, _TRIAL_GAIN = 8, 0.01  # which CG reaches with a condition number up to about ten
_STRICT = 1e-3  # the share of its diagonal by which a row must be dominant to hold its neighbours
_UNEVEN = 1e3  # entries that differ more can hide a soft part behind a short path


def dominance(system: System) -> float:
    """A bound on how far the eigenvalues of diag(H)^-1 H lie from one, by Gershgorin's discs.

    Under one, H is definite; at one, it is semidefinite. The discs are drawn in the user's units and in the diagonal's.
    """
    diagonal = system.diagonal
    if (diagonal < 0).any():
        return math.inf
    if system.H.nnz == np.count_nonzero(diagonal):
        return 0.0 if diagonal.all() else 1.0
    bound, sizes = math.inf, magnitudes(system.H)  # not the system's own, which would be held beside the factors
    for weights in (1 / system.x_scale, 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))):
        sums = sizes @ weights
        ratios = np.divide(sums, diagonal * weights, out=np.where(sums > 0, np.inf, 2.0), where=diagonal > 0)
        bound = min(bound, float(ratios.max()) - 1)
        if bound < 1 - ROUNDING:
            break
    return 1.0 if abs(bound - 1) <= ROUNDING else bound


def depth(system: System, most: int) -> int:
    """For a weakly dominant H, the longest path to a strictly dominant row, plus one; 0 if it exceeds `most`.

    Where every row has such a path, H is definite: Taussky, Amer. Math. Monthly 56 (1949).
    """
    from scipy.sparse.csgraph import dijkstra

    sizes = abs(system.user_H())
    slack = 2 - (sizes @ np.ones(system.n)) / sizes.diagonal()
    strict = np.flatnonzero(slack > _STRICT)
    if not (strict.size and (slack >= -ROUNDING).all() and sizes.data.max() <= _UNEVEN * sizes.data.min()):
        return 0
    longest = dijkstra(sizes, indices=strict, unweighted=True, min_only=True, limit=most).max()
    return int(longest) + 1 if longest <= most else 0


def seems_well_conditioned(system: System) -> bool:
    """Whether a few steps of CG solve with H, as they do with a mass matrix. It is a hint, and proves nothing."""
    cg = ConjugateGradients(system.H.__matmul__, np.copy, seeded_random(system.n, 8) * (system.diagonal != 0))
    enough = _TRIAL_GAIN**2 * cg.rg
    for _ in range(_TRIAL_STEPS):
        if not cg.curvature() > 0:
            return False
        cg.step()
        if cg.rg <= enough:
            return True
    return False


def negative_direction(system: System, factors: KKTFactors, context: Context) -> Vector | None:
    """A direction in A's null space whose curvature is negative beyond rounding, or None if none is found.

    Rayleigh-Ritz on the Krylov space of the factors, which finds the curvatures nearest to minus their shift first.
    """
    r, zero, metric = seeded_random(system.n, 5), np.zeros(system.m), system.metric

    def project(v: Vector) -> Vector:
        return v - factors.solve(np.zeros(v.size), system.A @ v)[0]

    space = Subspace(lambda v: system.H @ v / metric, metric.__mul__, project, system.n, _LANCZOS_STEPS)
    least = EPS if context.thresholds.zero_curvature == NULL else context.thresholds.zero_curvature * system.row_length
    best, best_margin = None, 0.0
    while best_margin < _AMPLE_MARGIN and space.add(factors.solve(r, zero)[0]):
        context.tick()
        values, coordinates = space.ritz()
        if values[0] < -least:
            d = in_null_space(system, factors, coordinates[:, 0] @ space.basis)
            curvature = system.curvature(d)
            if -curvature.value > best_margin * curvature.scale and is_negative(system, factors, d):
                best, best_margin = d, -curvature.value / curvature.scale
        r = metric * space.basis[-1]
    return best


def in_null_space(system: System, factors: KKTFactors, d: Vector) -> Vector:
    """d, moved into A's null space to rounding error."""
    for _ in range(_MAX_CORRECTIONS):
        change = factors.solve(np.zeros(system.n), extended_residual(system.A, d, np.zeros(system.m)))[0]
        d = d - change
        if largest(change) <= EPS * largest(d):
            break
    return cleaned(system.stacked(d), system, slice(system.n, None))[: system.n]


def is_negative(system: System, factors: KKTFactors, d: Vector) -> bool:
    """Whether no rounding of H or of A could explain d'Hd < 0. The multipliers of Hd price an error in Ad = 0."""
    curvature, v = system.curvature(d), factors.solve(system.H @ d, np.zeros(system.m))[1]
    of_A = 2 * float(np.abs(v) @ system.magnitudes_times(system.stacked(np.abs(d)))[system.n :])
    leak = 2 * abs(float(v @ extended_residual(system.A, d, np.zeros(system.m))))
    return curvature.value < -_CLEAR_OF_ROUNDING * (ROUNDING * (curvature.scale + of_A) + leak) - NULL**2 * float(d @ d)
