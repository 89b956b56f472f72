"""Find negative and flat curvature of a sparse H on A's null space, by Lanczos with factors of a shifted H."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import EPS, Matrix, Vector, diagonal_matrix, largest, scattered_values
from eqp_cli.core.problem import Matrices
from eqp_cli.linalg.saddle import Saddle
from eqp_cli.linalg.scaling import Scaling
from eqp_cli.linalg.spectral import NEGATIVE_CURVATURE
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.model import DIAGONAL, FULL, Preconditioner
from eqp_cli.solver.saddles import reliable
from eqp_cli.solver.subspace import Subspace

SHIFT = 1e-8  # on the scaled diagonal: far above rounding error, and below nearly all true curvature
_STEPS = 25
_FLAT = 1e-13


def dominance(matrices: Matrices) -> float:
    """A bound on how far diag(H)^-1 H's eigenvalues lie from one (Gershgorin). Under one, H is definite."""
    diagonal = matrices.diagonal
    if (diagonal < 0).any():
        return math.inf
    if matrices.H.nnz == np.count_nonzero(diagonal):
        return 0.0 if diagonal.all() else 1.0
    bound = math.inf
    for weights in (np.ones(diagonal.size), 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))):
        sums = matrices.abs_H @ weights
        ratios = np.divide(sums, diagonal * weights, out=np.where(sums > 0, np.inf, 2.0), where=diagonal > 0)
        bound = min(bound, float(ratios.max()) - 1)
        if bound < 1:
            break
    return 1.0 if abs(bound - 1) <= 16 * EPS else bound


def depth(matrices: Matrices, most: int) -> int:
    """For a weakly dominant H, the longest path to a strictly dominant row, plus one; 0 if it exceeds `most`.

    Where every row has such a path, H is definite (Taussky).
    """
    from scipy.sparse.csgraph import dijkstra

    slack = 2 - (matrices.abs_H @ np.ones(matrices.n)) / matrices.diagonal
    if not (slack >= -16 * EPS).all() or not (strict := np.flatnonzero(slack > 1e-3)).size:
        return 0
    longest = dijkstra(matrices.abs_H, indices=strict, unweighted=True, min_only=True, limit=most).max()
    return int(longest) + 1 if longest <= most else 0


def is_negative(matrices: Matrices, d: Vector) -> bool:
    size = np.abs(d)
    return bool(d @ (matrices.H @ d) < -NEGATIVE_CURVATURE * (size @ (matrices.abs_H @ size)))


def _growing(H: Matrix, K: Saddle, fit: Saddle, scaling: Scaling, r: Vector, context: Context) -> Iterator[Subspace]:
    """The Krylov space of K^-1 from r, after each step. It finds the least curvatures first."""
    weights = 1 / scaling.x**2
    space, zero = Subspace(H, diagonal_matrix(weights), fit, _STEPS), np.zeros(K.A.shape[0])
    while space.add(K.solve(r, zero)[0]):
        context.tick()
        yield space
        r = weights * space.basis[-1]


def _search_negative(matrices: Matrices, K: Saddle, fit: Saddle, scaling: Scaling, context: Context) -> Vector | None:
    for space in _growing(matrices.H, K, fit, scaling, scattered_values(matrices.n, 5) / scaling.x, context):
        values, coordinates = space.ritz()
        if values[0] < -_FLAT and is_negative(matrices, d := coordinates[:, 0] @ space.basis):
            return d
    return None


class Examined(NamedTuple):
    """A definite preconditioner, a direction of negative curvature if there is one, and see `Model.least_norm`."""

    shifted: Preconditioner
    direction: Vector | None = None
    least_norm: Preconditioner | None = None


def examine(matrices: Matrices, A: Matrix, scaling: Scaling, context: Context) -> Examined:
    """A's rows must be independent."""
    unit = 1 / scaling.x**2

    def shifted(shift: float) -> Preconditioner | None:
        G = matrices.H + diagonal_matrix(shift * unit)
        found = reliable(G, A, scaling, context)
        if found is None:
            raise RouteFailure("no factorization of K is accurate enough")
        if found[0].definite or (found[0].definite is None and convex):
            return Preconditioner(FULL, G, *found, perturbed=True)
        return None

    def search(near: Preconditioner) -> Vector | None:
        return _search_negative(matrices, near.accurate, least_norm.accurate, scaling, context)

    convex = dominance(matrices) <= 1
    near = shifted(SHIFT)
    if near and convex:
        return Examined(near)
    if (factors := reliable(diagonal_matrix(unit), A, scaling, context)) is None:
        raise RouteFailure("A is too ill-conditioned")
    least_norm = Preconditioner(DIAGONAL, diagonal_matrix(unit), *factors)
    if near:
        return Examined(near, search(near), least_norm)
    # The least eigenvalue is under -SHIFT. The nearer a definite shift comes to it, the sooner Lanczos finds it.
    low, high = SHIFT, 2 * largest(scaling.x * (matrices.abs_H @ scaling.x))
    for _ in range(10):
        shift = math.sqrt(low * high) if low > SHIFT or high < 1e-3 else high / 30
        near = shifted(shift)
        if near is None:
            low = shift
        elif (direction := search(near)) is not None:
            return Examined(near, direction, least_norm)
        else:
            high = shift
    raise RouteFailure("K's inertia suggests negative curvature, but no direction shows it")


def flat_part(
    H: Matrix, K: Saddle, fit: Saddle, scaling: Scaling, r: Vector, floor: float, context: Context
) -> tuple[Vector, Vector] | None:
    """Split the gradient r: descent along the flat directions, and the Newton step in the others.

    K is for the shifted H, so SHIFT K^-1 keeps what is flat and damps the rest.
    None means that r has no flat part above `floor`.
    """
    left, zero = r.copy(), np.zeros(K.A.shape[0])
    for _ in range(4):
        left = SHIFT * K.solve(left, zero)[0] / scaling.x**2
        if largest(left * scaling.x) <= floor:
            return None
    space = None
    for space in _growing(H, K, fit, scaling, r, context):
        if space.size >= 4 and space.ritz()[0][0] <= _FLAT:
            break
    if space is None:
        return None
    values, coordinates = space.ritz()
    slopes, flat = (space.basis @ r) @ coordinates, values <= _FLAT
    d = -(coordinates[:, flat] @ slopes[flat]) @ space.basis
    for _ in range(2):
        d = SHIFT * K.solve(d / scaling.x**2, zero)[0]
    return d, -(coordinates[:, ~flat] @ (slopes[~flat] / values[~flat])) @ space.basis
