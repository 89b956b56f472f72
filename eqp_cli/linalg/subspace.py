"""A small orthonormal basis inside A's null space, for Rayleigh-Ritz."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Dense, Matrix, Vector
from eqp_cli.core.tolerances import NULL
from eqp_cli.linalg.kkt.factors import KKTFactors

_MOST_CHANGE = 10  # a vector whose length changes more on its way back to the null space was rounding error


class Subspace:
    """The basis is orthonormal in `metric`. K, for any G, serves to keep it in the null space."""

    def __init__(self, H: Matrix, metric: Matrix, K: KKTFactors, capacity: int) -> None:
        self._H, self._metric, self._K = H, metric, K
        self._rows, self._projected = np.empty((capacity, H.shape[0])), np.zeros((capacity, capacity))
        self.size = 0

    @property
    def basis(self) -> Dense:
        return self._rows[: self.size]

    def _length(self, v: Vector) -> float:
        return float(np.sqrt(max(v @ (self._metric @ v), 0.0)))

    def _orthogonal(self, v: Vector) -> Vector:
        return v - (self.basis @ (self._metric @ v)) @ self.basis

    def add(self, v: Vector) -> bool:
        """Extend the basis by v's part outside it, if there is one."""
        before = self._length(v)
        v = self._orthogonal(self._orthogonal(v))
        after = self._length(v)
        if self.size == len(self._rows) or not after > NULL * before:
            return False
        # Cancellation magnifies the part that lies outside the null space.
        v = v / after
        v = self._orthogonal(v - self._K.solve(np.zeros_like(v), self._K.A @ v)[0])
        if not 1 / _MOST_CHANGE < (length := self._length(v)) < _MOST_CHANGE:
            return False
        self._rows[self.size] = v / length
        self.size += 1
        self._projected[self.size - 1, : self.size] = self.basis @ (self._H @ self.basis[-1])
        return True

    def ritz(self) -> tuple[Vector, Dense]:
        """Ritz values in rising order, and in columns the coordinates of their vectors."""
        values, coordinates = np.linalg.eigh(self._projected[: self.size, : self.size])
        return values, coordinates
