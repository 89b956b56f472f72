"""The interface to factors of K = [G A'; A 0], and the wrappers that leave out rows, add them or refine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Dense, Indices, Matrix, Vector
from eqp_cli.linalg.extended import exact_residual
from eqp_cli.linalg.factors import Factors

SCHUR, AUGMENTED, NULL_SPACE = 1, 2, 3  # GALAHAD's numbers


class Saddle(ABC):
    """Computed once and used for many solves. Rows of A that are left out have v = 0, and their b is ignored."""

    kind: int
    description: str
    A: Matrix
    dtype: Any = np.float64
    factors: Factors | None = None
    matrix_entries: int = 0

    @abstractmethod
    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        """Return (u, v) with G u + A'v = a and A u = b; a and b are not changed."""

    @property
    @abstractmethod
    def definite(self) -> bool | None:
        """Whether the inertia shows G positive definite on A's null space; None if it is not known."""

    def project(self, r: Vector) -> Vector:
        """Return u for (r, 0), and take A'v from r in place, which keeps rounding in later projections small."""
        u, v = self.solve(r, np.zeros(self.A.shape[0], dtype=r.dtype))
        r -= self.A.T @ v
        return u


class Wrapper(Saddle):
    def __init__(self, inner: Saddle, A: Matrix) -> None:
        self.inner, self.A = inner, A
        self.kind, self.description, self.dtype = inner.kind, inner.description, inner.dtype
        self.factors, self.matrix_entries = inner.factors, inner.matrix_entries

    @property
    def definite(self) -> bool | None:
        return self.inner.definite


class RowSubset(Wrapper):
    """`inner` was factorized with the rows `kept` of A alone."""

    def __init__(self, inner: Saddle, A: Matrix, kept: Indices) -> None:
        super().__init__(inner, A)
        self._kept = kept

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        v = np.zeros(b.size, dtype=self.dtype)
        u, v[self._kept] = self.inner.solve(a, b[self._kept])
        return u, v

    def project(self, r: Vector) -> Vector:
        return self.inner.project(r)


class PinnedRows(Wrapper):
    """`inner` was factorized with all rows, slightly regularized; this leaves some out without factorizing again.

    Each row of W is a dependency, W A = 0, with W[:, rows] = I.
    """

    def __init__(self, inner: Saddle, W: Dense, rows: list[int]) -> None:
        super().__init__(inner, inner.A)
        self.W, self.rows = W, rows

    @property
    def definite(self) -> bool | None:
        """Rounding signs the dependent rows' pivots, and a positive one could mask negative curvature."""
        if self.kind == SCHUR:
            return True
        (m, n), corner = self.A.shape, []
        for row in self.rows:
            corner.append(self.inner.solve(np.zeros(n), np.eye(1, m, row)[0])[1][self.rows])
        negative = (np.diagonal(corner) < 0).all()
        scale = np.abs(np.diagonal(corner)) ** -0.5
        return self.inner.definite if negative and np.linalg.eigvalsh(corner * scale * scale[:, None])[-1] < 0 else None

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        consistent = b.copy()
        consistent[self.rows] = 0
        consistent[self.rows] = -(self.W @ consistent)
        u, v = self.inner.solve(a, consistent)
        v -= v[self.rows] @ self.W
        v[self.rows] = 0
        return u, v


class Refined(Wrapper):
    """Iterative refinement against the exact K, a fixed number of times."""

    def __init__(self, inner: Saddle, G: Matrix, steps: int) -> None:
        super().__init__(inner, inner.A)
        self._G, self._steps = G.astype(self.dtype, copy=False), steps

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        u, v = self.inner.solve(a, b)
        for _ in range(self._steps):
            du, dv = self.inner.solve(a - self._G @ u - self.A.T @ v, b - self.A @ u)
            u, v = u + du, v + dv
        return u, v


class Bordered(Wrapper):
    """`inner` leaves out a few rows that nearly depend on the others; this brings them back.

    Their Schur complement is formed from their projections, where a product with A would cancel to nothing.
    """

    def __init__(self, inner: Saddle, G: Matrix, rows: Indices) -> None:
        super().__init__(inner, inner.A)
        self.description += f", bordered by {rows.size} nearly dependent row{'s' * (rows.size > 1)}"
        self._rows, self._border = rows, inner.A[rows]
        zero, At, parts = np.zeros(self.A.shape[0]), self.A.T.tocsr(), []
        for a in self._border.toarray():
            v = inner.solve(a, zero)[1]
            u, dv = inner.solve(exact_residual(At, -v, a), zero)
            parts.append((u, v + dv))
        self._U, self._V = (np.array(part) for part in zip(*parts, strict=True))
        S = self._U @ (G @ self._U.T)
        self._scale = 1 / np.sqrt(np.abs(S.diagonal()))
        self._inverse = np.linalg.inv(S * self._scale * self._scale[:, None])

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        u, v = self.inner.solve(a, b)
        t = self._scale * (self._inverse @ (self._scale * (self._border @ u - b[self._rows])))
        v = v - t @ self._V
        v[self._rows] = t
        return u - t @ self._U, v
