"""GCR, which keeps its directions from one right-hand side to the next.

Eisenstat, Elman and Schultz, SIAM J. Numer. Anal. 20 (1983). Where a few eigenvalues slow an iteration, each run of
GMRES must find them again. Here the first runs do that for the later ones.
"""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Vector, largest, norm
from eqp_cli.linalg.gmres import Operator

_MOST_DIRECTIONS = 30  # each keeps two vectors
_LEAST_NEW = 1e-6  # a product with less that is new has lost too many digits to the others


class RecyclingSolver:
    """The `images` of the `directions` under the operator are orthonormal."""

    def __init__(self) -> None:
        self._directions: list[Vector] = []
        self._images: list[Vector] = []

    def solve(self, operator: Operator, b: Vector, tolerance: float) -> Vector | None:
        """An x with |b - operator(x)| <= tolerance |b|, or None. The operator is always the same, and b is not zero."""
        peak = largest(b)
        x, r = np.zeros(b.size), b / peak
        enough = tolerance * norm(r)
        for k in range(_MOST_DIRECTIONS):
            if k == len(self._images) and not self._extend(operator, r):
                break
            x += (weight := float(self._images[k] @ r)) * self._directions[k]
            r -= weight * self._images[k]
            if norm(r) <= enough:
                return peak * x
        return None

    def _extend(self, operator: Operator, r: Vector) -> bool:
        direction, image = r.copy(), operator(r)
        whole = norm(image)
        for known_direction, known in zip(self._directions, self._images, strict=True):
            direction -= (part := float(known @ image)) * known_direction
            image -= part * known
        if not (new := norm(image)) > _LEAST_NEW * whole:
            return False
        self._directions.append(direction / new)
        self._images.append(image / new)
        return True
