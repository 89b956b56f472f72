"""K solved by a symmetric indefinite factorization of K plus a small diagonal."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Dense,
    Matrix,
    Vector,
    diagonal_matrix,
    lower_triangle,
    one_over_other,
    scaled,
    submatrix,
    transposed,
    widened,
    with_values,
)
from eqp_cli.core.native import plus, product, transpose_by_rows
from eqp_cli.linalg.backends.choice import Factorizer, Kind
from eqp_cli.linalg.blocks import TINY, joined
from eqp_cli.linalg.kkt.factors import AUGMENTED, KKTFactors
from eqp_cli.linalg.kkt.schur import upper_gram


class Pivoting(NamedTuple):
    """Whether the back end must choose its pivots by their size, and the other arguments of `Factorizer.factorize`."""

    needed: bool
    back_end: str | None = None
    threshold: float | None = None
    envelope: float = math.inf
    is_far: bool = False


class Augmented(KKTFactors):
    """Factors of K + diag(regularization)."""

    kind = AUGMENTED

    def __init__(
        self,
        G: Matrix,
        A: Matrix,
        regularization: Vector,
        factorizer: Factorizer,
        pivoting: Pivoting,
        dtype: Any = np.float64,
    ) -> None:
        self.A, self.dtype = A.astype(dtype, copy=False), dtype
        self.is_stable, self.is_regularized = pivoting.needed, bool(regularization[0])
        self.description = "pivoted LDL' of K" if pivoting.needed else "LDL' of K"
        self._factorize(G, A, None, regularization, factorizer, pivoting)

    def _factorize(
        self,
        G: Matrix,
        A: Matrix,
        corner: Matrix | None,
        regularization: Vector,
        factorizer: Factorizer,
        pivoting: Pivoting,
    ) -> None:
        """Factorize [G A'; A corner] + diag(regularization). `corner` is a lower triangle."""
        kind: Kind = "indefinite" if pivoting.needed else "quasi-definite"
        # No name holds the matrix here, so it is freed if the back end needs it in another form.
        self.native = factorizer.factorize(self._upper_triangle(G, A, corner, regularization), kind, *pivoting[1:])

    def _upper_triangle(self, G: Matrix, A: Matrix, corner: Matrix | None, regularization: Vector) -> Matrix:
        """By columns, which are the rows of the lower one."""
        bottom = (
            A
            if corner is None
            else plus(widened(A, regularization.size), widened(corner, regularization.size, A.shape[1]))
        )
        # Back ends need the whole diagonal stored, and a sum drops zeros.
        diagonal = regularization if self.is_regularized else np.full(regularization.size, TINY)
        lower = plus(one_over_other(lower_triangle(G), bottom, regularization.size), diagonal_matrix(diagonal))
        if not self.is_regularized:
            lower.data[lower.data == TINY] = 0.0
        self.matrix_entries = lower.nnz
        return transposed(with_values(lower, lower.data.astype(self.dtype, copy=False)))

    @property
    def negative_directions(self) -> int | None:
        assert self.native is not None
        return None if self.native.negative is None else self.native.negative - self.A.shape[0]

    def apply(self, r: Dense) -> Dense:
        assert self.native is not None
        if self.dtype is np.float64:
            return self.native.solve(r)
        return self.native.solve(r.astype(self.dtype)).astype(np.float64)


class PartlyEliminated(Augmented):
    """Factors of [G2 A2'; A2 -A1 G1^-1 A1'], where G1 is a positive diagonal part of G that is tied to no other.

    This is a Schur complement with some columns split off: long ones, and those that G couples or gives no curvature.
    """

    def __init__(
        self,
        G: Matrix,
        A: Matrix,
        eliminated: Vector,
        regularization: Vector,
        factorizer: Factorizer,
        dtype: Any,
    ) -> None:
        self.A, self.dtype = A.astype(dtype, copy=False), dtype
        self._At, self._rest = transposed(self.A), np.flatnonzero(~eliminated)
        self.description = f"Schur complement, with {self._rest.size} columns split off"
        inverse = np.divide(1.0, G.diagonal(), out=np.zeros(eliminated.size), where=eliminated)
        self._inverse = inverse.astype(dtype)
        corner = transpose_by_rows(upper_gram(submatrix(scaled(A, None, np.sqrt(inverse)), None, eliminated)))
        corner.data *= -1
        regularization = np.concatenate([regularization[self._rest], regularization[eliminated.size :]])
        G2, A2 = submatrix(G, ~eliminated, ~eliminated), submatrix(A, None, ~eliminated)
        self._factorize(G2, A2, corner, regularization, factorizer, Pivoting(needed=False))

    def apply(self, r: Dense) -> Dense:
        n, rest = self._inverse.size, self._rest
        a, b = r[..., :n].astype(self.dtype, copy=False), r[..., n:]
        z = super().apply(joined(a[..., rest], b - product(self.A, self._inverse * a)))
        v = z[..., rest.size :].astype(self.dtype, copy=False)
        u = self._inverse * (a - product(self._At, v))
        u[..., rest] = z[..., : rest.size]
        return joined(u, v)
