"""A small orthonormal basis inside A's null space, for Rayleigh-Ritz."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from eqp_cli.core.arrays import Dense, Vector
from eqp_cli.core.tolerances import NULL

Product = Callable[[Vector], Vector]

_MAX_CHANGE = 10  # a vector whose length changes more on its way back to the null space was rounding error


class Subspace:
    """The basis is orthonormal in `metric`, and `operator` is self-adjoint in it. `project` leads to the null space."""

    def __init__(self, operator: Product, metric: Product, project: Product, length: int, capacity: int) -> None:
        self._operator, self._metric, self._project = operator, metric, project
        self._vectors, self._duals, self._images = (np.empty((capacity, length)) for _ in range(3))
        self._projected = np.zeros((capacity, capacity))
        self.size = 0

    @property
    def basis(self) -> Dense:
        return self._vectors[: self.size]

    @property
    def images(self) -> Dense:
        """The operator's products with the basis."""
        return self._images[: self.size]

    def coordinates(self, v: Vector) -> Vector:
        return self._duals[: self.size] @ v

    def length(self, v: Vector) -> float:
        return math.sqrt(max(float(v @ self._metric(v)), 0.0))

    def outside(self, v: Vector) -> Vector:
        """The part of v that is orthogonal to the basis."""
        return v - self.coordinates(v) @ self.basis

    def add(self, v: Vector) -> bool:
        """Extend the basis by v's part outside it, if there is one and there is room."""
        before, v = self.length(v), self.outside(self.outside(v))
        if self.size == len(self._vectors) or not (after := self.length(v)) > NULL * before:
            return False
        # Cancellation magnifies the part that lies outside the null space.
        v = self.outside(self._project(v / after))
        if not 1 / _MAX_CHANGE < (length := self.length(v)) < _MAX_CHANGE:
            return False
        k, v = self.size, v / length
        self._vectors[k], self._duals[k], self._images[k] = v, self._metric(v), self._operator(v)
        self.size += 1
        self._projected[k, : k + 1] = self.coordinates(self._images[k])
        return True

    def ritz(self) -> tuple[Vector, Dense]:
        """Ritz values in rising order, and in columns the coordinates of their vectors."""
        values, coordinates = np.linalg.eigh(self._projected[: self.size, : self.size])
        return values, coordinates
