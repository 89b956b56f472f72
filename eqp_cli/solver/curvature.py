"""H's curvature on A's null space: what its diagonal proves, flat directions, and the search for a negative one."""

from __future__ import annotations

import math

import numpy as np

from eqp_cli.core.arrays import EPS, Vector, diagonal_matrix, largest, magnitudes, scattered_values
from eqp_cli.core.tolerances import DOUBLED_ZERO, NEGATIVE_CURVATURE, ROUNDING
from eqp_cli.linalg.extended import doubled_residual
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.system import System
from eqp_cli.linalg.subspace import Subspace
from eqp_cli.solver.context import Context
from eqp_cli.solver.rank import NullVector
from eqp_cli.verify.certificates import cleaned

_LANCZOS_STEPS = 25
_MOST_CORRECTIONS = 8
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
    r = scattered_values(system.n, 8) * (system.diagonal != 0)
    p, rr = r, float(r @ r)
    enough = _TRIAL_GAIN**2 * rr
    for _ in range(_TRIAL_STEPS):
        Hp = system.H @ p
        if not (curvature := float(p @ Hp)) > 0:
            return False
        r = r - rr / curvature * Hp
        previous, rr = rr, float(r @ r)
        if rr <= enough:
            return True
        p = r + rr / previous * p
    return False


def sharpened(inverse: Inverse, v: Vector) -> NullVector:
    """K's null vector v, whose entries are about one, refined with doubled residuals."""
    system, zero = inverse.system, np.zeros(v.size)
    dropped = system.n + inverse.factors.dropped
    v = v + inverse.correction(system.residual(v, zero, doubled=True))
    r, tail = system.residual(v, zero, doubled=True), zero
    # The corrections that v is too short to hold go on in the residual alone.
    for _ in range(_MOST_CORRECTIONS):
        r[dropped] = 0
        before = largest(r)
        if before <= DOUBLED_ZERO:
            break
        change = inverse.correction(r)
        r, tail = r - system.times(change), tail + change
        r[dropped] = 0
        if not largest(r) < before / 2:
            break
    return NullVector(v + tail, largest(r))


def least_curved(system: System, factors: KKTFactors, context: Context) -> Vector | None:
    """A direction in A's null space whose curvature is under the flat threshold's negative, or None if none is found.

    Rayleigh-Ritz on the Krylov space of the factors, which finds the curvatures nearest to minus their shift first.
    """
    space = Subspace(system.H, diagonal_matrix(system.metric), factors, _LANCZOS_STEPS)
    r, zero, found = scattered_values(system.n, 5), np.zeros(system.m), None
    while space.add(factors.solve(r, zero)[0]):
        context.tick()
        values, coordinates = space.ritz()
        if values[0] < -context.thresholds.flat * system.row_length:
            found = in_null_space(system, factors, coordinates[:, 0] @ space.basis)
            if is_negative(system, found):
                break
        r = system.metric * space.basis[-1]
    return found


def in_null_space(system: System, factors: KKTFactors, d: Vector) -> Vector:
    for _ in range(_MOST_CORRECTIONS):
        change = factors.solve(np.zeros(system.n), doubled_residual(system.A, d, np.zeros(system.m)))[0]
        d = d - change
        if largest(change) <= EPS * largest(d):
            break
    return cleaned(d, system.A, system.magnitudes.A)


def is_negative(system: System, d: Vector) -> bool:
    curvature, terms = system.curvature(d)
    return curvature < -NEGATIVE_CURVATURE * terms
