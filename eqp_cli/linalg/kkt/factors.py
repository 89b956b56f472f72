"""The interface to factors of K = [G A'; A 0], and the ways to leave rows of A out or to weight them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Dense, Indices, Matrix, Vector, transposed
from eqp_cli.core.native import eigenvalues
from eqp_cli.core.records import cached
from eqp_cli.linalg.backends.protocol import Factors
from eqp_cli.linalg.blocks import blank, for_each, joined

SCHUR, AUGMENTED, NULL_SPACE = 1, 2, 3  # GALAHAD's numbers for the kinds of factorization


class KKTFactors(ABC):
    """Factors of a matrix near K, computed once and used for many solves.

    dropped: rows of A that are left out. Their v is zero, and their b is ignored.
    is_stable: the back end chose its pivots by their size, so the factors are those of a matrix very near K.
    is_regularized: a small diagonal was added to K, so that the factors exist and tell its null vectors.
    can_be_lighter: rounding would not spoil factors of the same kind with less regularization.
    row_weight: A's rows were multiplied by this, so errors in v count for that much less.
    null_basis: K's directions of zero curvature, where the solves leave them out by such a basis.
    native: the back end's factors, of a matrix that has `matrix_entries` in one triangle.
    """

    kind: int
    description: str
    A: Matrix
    dtype: Any = np.float64
    dropped: Indices = np.arange(0)
    is_stable: bool = False
    is_regularized: bool = True
    can_be_lighter: bool = False
    takes_blocks: bool = True
    row_weight: float = 1.0
    null_basis: Dense | None = None
    native: Factors | None = None
    matrix_entries: int = 0

    def solve(self, a: Dense, b: Dense) -> tuple[Dense, Dense]:
        """Return (u, v) with G u + A'v = a and A u = b, more or less. a and b are not changed.

        A subclass defines this or `apply`, whichever is nearer to its method.
        """
        z = self.apply(joined(a, b)).astype(self.dtype, copy=False)
        return z[..., : a.shape[-1]], z[..., a.shape[-1] :]

    def apply(self, r: Dense) -> Dense:
        """The same for stacked vectors, in double precision. r may be a block, even unless `solve` `takes_blocks`."""
        if r.ndim > 1 and not self.takes_blocks:
            return for_each(self.apply, r)
        n = self.A.shape[1]
        return joined(*self.solve(r[..., :n], r[..., n:]))

    @property
    @abstractmethod
    def negative_directions(self) -> int | None:
        """How many the inertia shows for G on A's null space (Gould, Math. Program. 32, 1985), if it is known."""

    @property
    def suspects(self) -> Indices:
        """Rows that are likely to be dependent, where the pivots show that."""
        return np.arange(0)

    def project(self, r: Vector) -> Vector:
        """Return u for (r, 0), and take A'v from r in place, which keeps rounding in later projections small."""
        u, v = self.solve(r, np.zeros(self.A.shape[0], dtype=r.dtype))
        r -= transposed(self.A) @ v
        return u


class Wrapper(KKTFactors):
    """Factors that do their work through others, and are described as those are."""

    def __init__(self, inner: KKTFactors, A: Matrix) -> None:
        self.inner, self.A, self.dropped = inner, A, inner.dropped
        self.kind, self.description, self.dtype = inner.kind, inner.description, inner.dtype
        self.native, self.matrix_entries = inner.native, inner.matrix_entries
        self.is_stable, self.row_weight = inner.is_stable, inner.row_weight
        self.can_be_lighter, self.is_regularized = inner.can_be_lighter, inner.is_regularized
        self.takes_blocks = inner.takes_blocks

    @property
    def negative_directions(self) -> int | None:
        return self.inner.negative_directions


class RowSubset(Wrapper):
    """`inner` was factorized with the rows `kept` of A alone."""

    def __init__(self, inner: KKTFactors, A: Matrix, kept: Indices) -> None:
        super().__init__(inner, A)
        is_dropped = np.ones(A.shape[0], dtype=bool)
        is_dropped[kept] = False
        self._places = np.concatenate([np.arange(A.shape[1]), A.shape[1] + kept])
        is_dropped[kept[inner.dropped]] = True
        self.dropped = is_dropped.nonzero()[0]

    def apply(self, r: Dense) -> Dense:
        z = blank(r, r.shape[-1])
        z.T[self._places] = self.inner.apply(r.T.take(self._places, axis=0).T).T
        return z

    def project(self, r: Vector) -> Vector:
        return self.inner.project(r)


class Rescaled(Wrapper):
    """`inner` holds factors of K after a further scaling of the variables and the rows, which changes the pivots."""

    def __init__(self, inner: KKTFactors, A: Matrix, x_scale: Vector | float, y_scale: Vector | float) -> None:
        super().__init__(inner, A)
        self._x, self._y = x_scale, y_scale

    def solve(self, a: Dense, b: Dense) -> tuple[Dense, Dense]:
        u, v = self.inner.solve(a * self._x, b * self._y)
        return u * self._x, v * self._y


class WeightedRows(Rescaled):
    """`inner` holds pivoted factors of K with A's rows multiplied by `weight`. The rows must be independent.

    Pivots then come from A, whose condition number is not squared: Björck, BIT 7 (1967). They fill in more.
    """

    def __init__(self, inner: KKTFactors, A: Matrix, weight: float) -> None:
        super().__init__(inner, A, 1.0, weight)
        self.row_weight, self.description = weight, f"{inner.description}, with A weighted"


class DeflatedRows(Wrapper):
    """Leaves dependent rows out of regularized factors, without factorizing again.

    Each row of W is a dependency, W A = 0, with W[:, rows] = I. It gives the entry of b that makes the system
    consistent, and then moves v to the solution that is zero on `rows`.
    """

    def __init__(self, inner: KKTFactors, W: Dense, rows: list[int]) -> None:
        super().__init__(inner, inner.A)
        self.W, self.rows, self._places = W, rows, inner.A.shape[1] + np.array(rows)
        self.dropped = np.array(sorted([*inner.dropped.tolist(), *rows]))

    @cached
    def negative_directions(self) -> int | None:
        """Rounding may have made a deflated row's pivot positive. The inverse's corner tells (Haynsworth's formula)."""
        counted = self.inner.negative_directions
        if counted is None or self.kind == SCHUR:
            return counted
        m, n = self.A.shape
        units = np.zeros((len(self.rows), n + m))
        units[np.arange(len(units)), self._places] = 1.0
        corner = self.inner.apply(units)[:, self._places]
        return counted + int((eigenvalues(corner) > 0).sum()) if np.isfinite(corner).all() else None

    def apply(self, r: Dense) -> Dense:
        n, places, consistent = self.A.shape[1], self._places, r.copy(order="K")
        consistent[..., places] = 0
        consistent[..., places] = -(consistent[..., n:] @ self.W.T)
        z = self.inner.apply(consistent)
        z[..., n:] -= (self.W.T @ z[..., places].T).T
        z[..., places] = 0
        return z
