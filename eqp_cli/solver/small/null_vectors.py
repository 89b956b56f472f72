"""Probe the factors of a small shifted K, and collect the few null vectors that they show.

The argument is that of `kkt/probe.py`. Here there is no GMRES: factors that would need it are given up.
"""

from __future__ import annotations

import math
from bisect import bisect
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, Vector, largest, norm, scattered_values
from eqp_cli.core.native import eigenvalues, inverses
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.basis import extended_basis
from eqp_cli.linalg.kkt.probe import SETTLED, SLOW, VANISHED, SlowFactors
from eqp_cli.solver.small.kernel import SmallSystem

MOST_NULL_VECTORS = 24  # each costs a few solves, and more cost more than the routes' search
_SURELY_TOO_MANY = 1.5 * MOST_NULL_VECTORS  # for an estimate of their number, which scatters by its root
_ANNIHILATED = 8 * EPS  # |K z| / |z| for a null vector, which is then accurate enough to be judged entry by entry
_AT_REST = 1e-13  # the same where rounding in long rows keeps it from falling further
_MOST_STEPS = 10


class ManyDependentRows(FactorizationError):
    """There are too many to collect one by one."""


class NullVectors(NamedTuple):
    """The rows of V span K's null space, and V[:, pivots] = I. Each is zero in x or in the multipliers.

    contraction: the share of an error that one solve leaves, apart from these.
    """

    V: Dense
    pivots: list[int]
    contraction: float


def null_vectors(system: SmallSystem, pivot_share: float) -> NullVectors:
    """A vector's pivot is the last of its entries that have `pivot_share` of the largest one's size."""
    size = system.scale.size
    V, pivots = np.zeros((0, size)), list[int]()
    while True:
        start = scattered_values(size, 1 + len(pivots))
        z, contraction = _probe(system, start, V, pivots)
        if z is None:
            return NullVectors(V, pivots, contraction)
        # A random vector's part in k dimensions has a squared length of about k, and z can show no more.
        if len(pivots) == MOST_NULL_VECTORS or start.dot(z) ** 2 > _SURELY_TOO_MANY * z.dot(z):
            is_of_rows = norm(z[system.n :]) > norm(z[: system.n])
            raise ManyDependentRows if is_of_rows else FactorizationError("K has many flat directions")
        _keep_one_side(system, z)
        pivots.append(pivot := int((np.abs(z) >= pivot_share * largest(z)).nonzero()[0][-1]))
        V = extended_basis(V, z, pivot)


def polished(system: SmallSystem, found: NullVectors) -> NullVectors:
    """After one more correction, the vectors' small entries are accurate too."""
    V, pivots = found.V - np.array([system.inverse(system.times(v)) for v in found.V]), found.pivots
    for v, pivot in zip(V, pivots, strict=True):
        v[slice(system.n, None) if pivot < system.n else slice(system.n)] = 0
    V = inverses(V.take(pivots, axis=1)).dot(V)
    V[:, pivots] = np.eye(len(pivots))
    return found._replace(V=V)


def shows_minimizer(system: SmallSystem, found: NullVectors, negative_pivots: int | None) -> bool:
    """Whether K has one negative eigenvalue for each independent row, and no more.

    Rounding may give the factors either sign along a null vector. Their inverse there tells which, by Haynsworth's
    formula.
    """
    independent_rows = system.scale.size - system.n - sum(pivot >= system.n for pivot in found.pivots)
    if not found.pivots:
        return negative_pivots == independent_rows
    corner = found.V.dot(np.array([system.inverse(v) for v in found.V]).T)
    if not largest(corner) < math.inf:
        return False
    return negative_pivots == independent_rows + bisect(eigenvalues(corner).tolist(), 0.0)


def _probe(system: SmallSystem, z: Vector, V: Dense, pivots: list[int]) -> tuple[Vector | None, float]:
    """Drive z, whose entries are about one, to a null vector that is zero at the pivots; or to zero, and give None."""
    r, size, residual = system.times(z), 1.0, math.inf
    for step in range(_MOST_STEPS):
        z = z - system.inverse(r)
        if pivots:
            z -= z.take(pivots).dot(V)
        last_size, size = size, norm(z)
        shrinkage = size / last_size
        if size <= VANISHED and (shrinkage <= SLOW or step == 0):
            return None, max(shrinkage, EPS)
        r = system.times(z)
        last_residual, residual = residual, norm(r)
        has_stalled = not residual <= SLOW * last_residual
        is_annihilated = residual <= (_AT_REST if has_stalled else _ANNIHILATED) * size
        if is_annihilated and shrinkage > SETTLED and step > 0:
            return z, 1.0
        if has_stalled and not shrinkage <= SLOW:  # neither z nor K z is falling
            break
    raise SlowFactors("K is ill-conditioned")


def _keep_one_side(system: SmallSystem, z: Vector) -> None:
    """Keep the null vector's flat direction or its dependency, whichever is larger. Each must be null on its own."""
    lesser, greater = sorted((z[: system.n], z[system.n :]), key=norm)
    has_both, size = norm(lesser) > VANISHED * norm(greater), norm(greater)
    lesser[:] = 0
    if has_both and not norm(system.times(z)) <= VANISHED**2 * size:
        raise FactorizationError("a flat direction moves the multipliers")
