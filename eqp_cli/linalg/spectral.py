"""K solved in A's null space by dense orthogonal decompositions, which show every eigenvalue's sign."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import EPS, Matrix, Vector, scaled
from eqp_cli.linalg.factors import FactorizationError
from eqp_cli.linalg.saddle import NULL_SPACE, Saddle
from eqp_cli.linalg.scaling import Scaling
from eqp_cli.linalg.threads import dense_threads

# Curvature counts as negative beyond this share of the magnitudes in d'Gd; nearer zero, a user could not confirm it.
NEGATIVE_CURVATURE = 2e-12
_LEAST_SINGULAR_VALUE = 1e-14


class Spectral(Saddle):
    """A must have full row rank. Flat directions are left out of each solve, and negative curvature is mirrored."""

    kind, description = NULL_SPACE, "dense null-space method"

    def __init__(self, G: Matrix, A: Matrix, scaling: Scaling) -> None:
        self.A, self._scaling = A, scaling
        m, n = A.shape
        self._G = scaled(G, scaling.x, scaling.x).toarray()
        B = scaled(A, scaling.y, scaling.x).toarray()
        if not (np.isfinite(self._G).all() and np.isfinite(B).all()):
            raise FactorizationError("scaling overflows")
        self.matrix_entries = n * (n + m)
        with dense_threads(float(n) ** 3):
            U, singular, Vt = np.linalg.svd(B) if m else (np.zeros((0, 0)), np.ones(0), np.eye(n))
            self.condition = float(singular[0] / singular[-1]) if m else 1.0
            if m > n or not self.condition < 1 / _LEAST_SINGULAR_VALUE:
                raise FactorizationError("A's rows are too nearly dependent in this scaling")
            self._inverse = (Vt[:m].T / singular) @ U.T
            Z = Vt[m:].T
            self.eigenvalues, Q = np.linalg.eigh(Z.T @ self._G @ Z)
            self._N = Z @ Q
            self._classify(float(singular[0]) if m else 0.0)

    def _classify(self, norm_A: float) -> None:
        """Compare each eigenvalue with what rounding, in G and in the null space, could have made of a zero."""
        size, abs_G = np.abs(self._N), np.abs(self._G)
        spread = abs_G @ size
        terms = (size * spread).sum(axis=0)
        leverage = np.linalg.norm(self._inverse.T @ (self._G @ self._N), axis=0) * norm_A
        norm_G = abs_G.sum(axis=0).max()
        norm_reduced = np.abs(self.eigenvalues).max(initial=0.0)
        noise = EPS * (16 * (terms + norm_reduced) + 8 * leverage) + (16 * EPS * self.condition) ** 2 * norm_G
        self.negative = self.eigenvalues < -np.maximum(noise, NEGATIVE_CURVATURE * terms)
        self.flat = ~self.negative & (self.eigenvalues <= noise)
        self._weights = np.divide(1.0, np.abs(self.eigenvalues), out=np.zeros(noise.size), where=~self.flat)

    @property
    def definite(self) -> bool:
        return not (self.flat.any() or self.negative.any())

    def lowest_direction(self) -> Vector:
        return self._scaling.x * self._N[:, np.argmax(self.negative)]

    def flat_descent(self, r: Vector) -> Vector:
        """The steepest descent for the gradient r among the flat directions."""
        F = self._N[:, self.flat]
        return -self._scaling.x * (F @ ((self._scaling.x * r) @ F))

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        x, y = self._scaling
        a = x * a
        u = self._inverse @ (y * b)
        u += self._N @ (self._weights * ((a - self._G @ u) @ self._N))
        return x * u, y * ((a - self._G @ u) @ self._inverse)
