"""A basis of K's flat directions, where they are few. To take them out of a vector then needs no solve."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from eqp_cli.core.arrays import Dense, Vector, largest, norm, scattered_values
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.basis import extended_basis
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.probe import VANISHED, Probe, probe
from eqp_cli.linalg.kkt.system import System

_MOST_FLATS = 6  # a rigid body's. Each costs three solves, and more cost more than they save
_LOST_ACCURACY = 30  # what a null vector's residual may grow by, as the earlier ones are taken out of it
_FIRST_SEED = 20  # beyond those of the probes for dependent rows


class FlatBasis:
    """The rows of V span the flat directions. Each is one in an entry where the others are zero."""

    def __init__(self, V: Dense, metric: Vector) -> None:
        self.V, weighted = V, V[:, : metric.size] * metric
        self._coordinates = np.linalg.solve(weighted @ V[:, : metric.size].T, weighted)

    def part_of(self, z: Vector) -> Vector:
        """What leaves the least x, in the system's metric, when it is taken from z."""
        return (self._coordinates @ z[: self._coordinates.shape[1]]) @ self.V


def flat_basis(
    system: System, factors: KKTFactors, test: Probe, tolerance: float, tick: Callable[[], None]
) -> FlatBasis | None:
    """From the probe that met a flat direction, and more like it. None unless they soon show no new one."""
    V, pivots = np.zeros((0, system.size)), list[int]()
    while test.null is not None and test.dimension <= 2 * _MOST_FLATS:
        z = test.null - test.null[pivots] @ V
        if pivots and norm(z) <= VANISHED:  # not relative to the null vector, which rounding may have stretched
            return FlatBasis(V, system.metric)
        residual = system.times(z)
        residual[system.n + factors.dropped] = 0
        is_null = norm(residual) <= _LOST_ACCURACY * tolerance * system.row_length * norm(z)
        if not is_null or len(pivots) == _MOST_FLATS or not largest(z[: system.n]):
            break
        pivots.append(pivot := int(np.abs(z[: system.n]).argmax()))
        V = extended_basis(V, z, pivot)
        try:
            test = probe(system, factors, scattered_values(system.size, _FIRST_SEED + len(pivots)), tolerance, tick)
        except FactorizationError:
            break
    return None
