"""K solved by a symmetric indefinite factorization of K plus a small diagonal."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Matrix,
    Vector,
    diagonal_matrix,
    one_over_other,
    scaled,
    side_by_side,
    submatrix,
    transposed,
    upper_triangle,
)
from eqp_cli.linalg.backends.choice import Factorizer
from eqp_cli.linalg.kkt.factors import AUGMENTED, KKTFactors
from eqp_cli.linalg.kkt.schur import upper_gram


class Pivoting(NamedTuple):
    """Whether the back end must choose its pivots by their size, and what the user asked of it."""

    needed: bool
    back_end: str | None = None
    threshold: float | None = None


class Augmented(KKTFactors):
    """Factors of K + diag(shifts)."""

    kind = AUGMENTED

    def __init__(
        self, G: Matrix, A: Matrix, shifts: Vector, factorizer: Factorizer, pivoting: Pivoting, dtype: Any = np.float64
    ) -> None:
        self.A, self.dtype = A.astype(dtype, copy=False), dtype
        self.is_stable = pivoting.needed
        self.description = "pivoted LDL' of K" if pivoting.needed else "LDL' of K"
        self._factorize(G, A, None, shifts, factorizer, pivoting)

    def _factorize(
        self, G: Matrix, A: Matrix, corner: Matrix | None, shifts: Vector, factorizer: Factorizer, pivoting: Pivoting
    ) -> None:
        """Factorize [G A'; A corner] + diag(shifts). `corner` is an upper triangle."""
        n = A.shape[1]
        top = side_by_side(upper_triangle(G) + diagonal_matrix(shifts[:n]), transposed(A).tocsr())
        bottom = diagonal_matrix(shifts[n:]) if corner is None else corner + diagonal_matrix(shifts[n:])
        U = one_over_other(top, bottom, n).astype(self.dtype, copy=False)
        del top
        self.matrix_entries = U.nnz
        self.native = factorizer.factorize(
            U, "indefinite" if pivoting.needed else "quasi-definite", pivoting.back_end, pivoting.threshold
        )

    @property
    def negative_directions(self) -> int | None:
        assert self.native is not None
        return None if self.native.negative is None else self.native.negative - self.A.shape[0]

    def _solve_native(self, r: Vector) -> Vector:
        assert self.native is not None
        return self.native.solve(r.astype(self.dtype, copy=False)).astype(self.dtype, copy=False)

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        z = self._solve_native(np.concatenate([a, b]))
        return z[: a.size], z[a.size :]


class WeightedRows(Augmented):
    """Pivoted factors of K with A's rows multiplied by `weight`. The rows must be independent.

    Pivots then come from A, whose condition number is not squared: Björck, BIT 7 (1967). They fill in more.
    """

    def __init__(self, G: Matrix, A: Matrix, shifts: Vector, factorizer: Factorizer, weight: float) -> None:
        super().__init__(G, A * weight, shifts, factorizer, Pivoting(needed=True))
        self.A, self.row_weight, self.description = A, weight, "pivoted LDL' of K, with A weighted"

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        u, v = super().solve(a, b * self.row_weight)
        return u, v * self.row_weight


class PartlyEliminated(Augmented):
    """Factors of [G2 A2'; A2 -A1 G1^-1 A1'], where G1 is a positive diagonal part of G that is tied to no other.

    This is a Schur complement with some columns split off: those that are long, or that G couples or leaves flat.
    """

    def __init__(
        self,
        G: Matrix,
        A: Matrix,
        eliminated: Vector,
        shifts: Vector,
        factorizer: Factorizer,
        dtype: Any,
    ) -> None:
        self.A, self.dtype = A.astype(dtype, copy=False), dtype
        self._At, self._rest = transposed(self.A), np.flatnonzero(~eliminated)
        self.description = f"Schur complement, with {self._rest.size} columns split off"
        inverse = np.divide(1.0, G.diagonal(), out=np.zeros(eliminated.size), where=eliminated)
        self._inverse = inverse.astype(dtype)
        corner = -upper_gram(submatrix(scaled(A, None, np.sqrt(inverse)), None, eliminated))
        shifts = np.concatenate([shifts[self._rest], shifts[eliminated.size :]])
        G2, A2 = submatrix(G, ~eliminated, ~eliminated), submatrix(A, None, ~eliminated)
        self._factorize(G2, A2, corner, shifts, factorizer, Pivoting(needed=False))

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        a = a.astype(self.dtype, copy=False)
        z = self._solve_native(np.concatenate([a[self._rest], b - self.A @ (self._inverse * a)]))
        v = z[self._rest.size :]
        u = self._inverse * (a - self._At @ v)
        u[self._rest] = z[: self._rest.size]
        return u, v
