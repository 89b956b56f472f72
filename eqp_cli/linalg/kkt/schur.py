"""K solved through the Schur complement S = A G^-1 A', for a positive definite G whose inverse is cheap."""

from __future__ import annotations

from typing import Any

import numpy as np

from eqp_cli.core.arrays import (
    Dense,
    Indices,
    Matrix,
    Vector,
    density,
    diagonal_matrix,
    row_lengths,
    scaled,
    transposed,
    upper_triangle,
)
from eqp_cli.core.native import as_dense, product, transpose_by_rows
from eqp_cli.core.records import cached
from eqp_cli.linalg.backends.choice import DENSE_SHARE, Factorizer
from eqp_cli.linalg.backends.lapack import DenseCholesky, dense_bytes, dense_factors, routine
from eqp_cli.linalg.kernels import row_span, shared_product
from eqp_cli.linalg.kkt.factors import SCHUR, KKTFactors

DENSE_PRODUCT_SHARE = 0.1  # of A; above it BLAS beats the sparse product
_COLUMNS_AT_ONCE = 1 << 20  # entries of a dense slice of A
_SHORT_SCHUR = 200  # rows up to which S may fill in
GALAHAD_LONGEST_COLUMN, _LONG_COLUMN_OVER_MEAN = 35, 10


def long_columns(A: Matrix, longest: int | None = None) -> Vector:
    """Mark the columns that would fill A A' in."""
    m, n = A.shape
    if m <= _SHORT_SCHUR:
        return np.zeros(n, dtype=bool)
    if longest is None:
        longest = max(GALAHAD_LONGEST_COLUMN, _LONG_COLUMN_OVER_MEAN * A.nnz // n)
    return np.bincount(A.indices, minlength=n) > longest


def upper_gram(B: Matrix) -> Matrix:
    """The upper triangle of B B', as the back ends take it."""
    return _shifted_triangle(shared_product(B, transpose_by_rows(B)))


def _shift(diagonal: Vector) -> Vector:
    """Just enough that a dependent row's pivot is seldom zero or negative."""
    return 16 * np.finfo(diagonal.dtype).eps * np.maximum(diagonal, 1)


def _shifted_triangle(S: Matrix) -> Matrix:
    U = upper_triangle(S)
    U.sort_indices()
    if not row_lengths(U).all():  # an empty row of A
        return U + diagonal_matrix(_shift(U.diagonal()))
    U.data[U.indptr[:-1]] += _shift(U.data[U.indptr[:-1]])
    return U


def _slice_width(B: Matrix) -> int:
    m, n = B.shape
    return min(n, max(4 * m, _COLUMNS_AT_ONCE // m)) if density(B) < DENSE_SHARE else n


def dense_gram(B: Matrix) -> Dense:
    """B B', by BLAS on slices of B's columns."""
    m, n = B.shape
    width = _slice_width(B)
    if width >= n:
        whole = as_dense(B)
        return whole @ whole.T
    S, columns = np.zeros((m, m), dtype=B.dtype), transpose_by_rows(B)  # to slice B itself would scan all of it
    for start in range(0, n, width):
        part = as_dense(row_span(columns, start, min(start + width, n)))
        S += part.T @ part
    return S


class _Schur(KKTFactors):
    """`native` holds the factors of S, unless A has no rows."""

    kind, negative_directions = SCHUR, 0

    @property
    def suspects(self) -> Indices:
        return np.arange(0) if self.native is None else self.native.small_pivots

    def _multipliers(self, rhs: Dense) -> Dense:
        rhs = rhs.astype(self.dtype, copy=False)
        return rhs if self.native is None else self.native.solve(rhs).astype(self.dtype, copy=False)


class DiagonalSchur(_Schur):
    """For a positive diagonal G."""

    description = "Schur complement"

    def __init__(self, diagonal: Vector, A: Matrix, factorizer: Factorizer, back_end: str | None, dtype: Any) -> None:
        self.A, self.dtype, m = A.astype(dtype, copy=False), dtype, A.shape[0]
        self._At, self._inverse = transposed(self.A), (1 / diagonal).astype(dtype)
        if not m:
            return
        B = scaled(self.A, None, np.sqrt(self._inverse))
        if back_end in (None, "lapack") and density(B) > DENSE_PRODUCT_SHARE:
            factorizer.budget.reserve(1.5 * dense_bytes(m) + 8 * m * _slice_width(B) + B.data.nbytes + B.indices.nbytes)
            self.matrix_entries, S = m * (m + 1) // 2, dense_gram(B)
            with factorizer.timed():
                self.native = dense_factors(S + np.diag(_shift(S.diagonal())), definite=True)
        else:
            U = upper_gram(B)
            del B
            self.matrix_entries, self.native = U.nnz, factorizer.factorize(U, "definite", back_end)

    def solve(self, a: Dense, b: Dense) -> tuple[Dense, Dense]:
        a = a.astype(self.dtype, copy=False)
        rhs = product(self.A, a * self._inverse)
        rhs -= b
        v = self._multipliers(rhs)
        u = product(self._At, v)
        np.subtract(a, u, out=u)
        u *= self._inverse
        return u, v

    @cached
    def _touched(self) -> tuple[Indices | slice, Matrix, Matrix]:
        """The variables that A involves, if they are few; and on those, A G^-1 and A'."""
        few = 4 * self.A.nnz < self.A.shape[1]
        columns = np.unique(self.A.indices).astype(np.intp) if few else slice(None)
        A = self.A[:, columns] if few else self.A
        return columns, scaled(A, None, self._inverse[columns]), transposed(A)

    def project(self, r: Vector) -> Vector:
        columns, weighted, At = self._touched
        touched = r[columns]
        touched -= product(At, self._multipliers(product(weighted, touched)))
        r[columns] = touched
        return r * self._inverse


class BlockSchur(_Schur):
    """For a G whose inverse is as sparse as G."""

    description = "Schur complement, with G inverted block by block"

    def __init__(self, inverse: Matrix, A: Matrix, factorizer: Factorizer, dtype: Any) -> None:
        self.A, self._inverse, self.dtype = A.astype(dtype, copy=False), inverse.astype(dtype, copy=False), dtype
        self._At = transposed(self.A)
        U = _shifted_triangle(shared_product(shared_product(self.A, self._inverse), transpose_by_rows(self.A)))
        self.matrix_entries, self.native = U.nnz, factorizer.factorize(U, "definite")

    def solve(self, a: Dense, b: Dense) -> tuple[Dense, Dense]:
        a = a.astype(self.dtype, copy=False)
        v = self._multipliers(product(self.A, product(self._inverse, a)) - b)
        return product(self._inverse, a - product(self._At, v)), v


class DenseSchur(KKTFactors):
    """For a dense G = L L': S = W'W, where W = L^-1 A'. Raises FactorizationError unless G is positive definite."""

    kind, description, negative_directions = SCHUR, "Cholesky factors of G and of the Schur complement", 0

    def __init__(self, G: Matrix, A: Matrix, factorizer: Factorizer, dtype: Any) -> None:
        self.A, self.dtype = A.astype(dtype, copy=False), dtype
        m, n = A.shape
        factorizer.budget.reserve(dense_bytes(n) / 2 + 8 * m * n + 1.5 * dense_bytes(m))
        with factorizer.timed():
            self._G = self.native = DenseCholesky(G.toarray().astype(dtype, copy=False))
            self.matrix_entries, self._W = self._G.entries, self.A.toarray().T
            if m:
                self._W = routine("trsm", dtype)(1.0, self._G.L, self._W, lower=True, overwrite_b=True)
                S = routine("syrk", dtype)(1.0, self._W, trans=1, lower=True).T
                self._S = dense_factors(S + np.diag(_shift(S.diagonal())), definite=True)

    def solve(self, a: Dense, b: Dense) -> tuple[Dense, Dense]:
        half = self._G.substitute(a.astype(self.dtype, copy=False))
        v = (half @ self._W - b).astype(self.dtype)
        if v.size:
            v = self._S.solve(v)
        return self._G.substitute(half - v @ self._W.T, transposed=True), v
