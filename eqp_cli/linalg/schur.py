"""K solved through the Schur complement S = A G^-1 A', for a G whose inverse is cheap."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from eqp_cli.core.arrays import (
    Dense,
    Indices,
    Matrix,
    Vector,
    density,
    diagonal_matrix,
    entry_rows,
    scaled,
    with_values,
)
from eqp_cli.linalg.backends import DENSE_SHARE, Factorizer
from eqp_cli.linalg.factors import Factors
from eqp_cli.linalg.kernels import shared_product
from eqp_cli.linalg.saddle import SCHUR, Saddle
from eqp_cli.linalg.scaling import Scaling
from eqp_cli.linalg.threads import dense_threads

_DENSE_PRODUCT_SHARE = 0.1  # of A; above it BLAS beats the sparse product
_COLUMNS_AT_ONCE = 1 << 20  # entries of a dense slice of A


def tiny_shift(dtype: Any) -> float:
    """On a unit diagonal, just enough that a dependent row's pivot is seldom zero or negative."""
    return 16 * float(np.finfo(dtype).eps)


def gram(B: Matrix) -> Matrix:
    """B B' with a tiny shift, and so with its whole diagonal stored."""
    return _shifted(shared_product(B, B.T.tocsr()))


def _shifted(S: Matrix) -> Matrix:
    shift, on_diagonal = tiny_shift(S.dtype), np.flatnonzero(S.indices == entry_rows(S))
    if on_diagonal.size < S.shape[0]:
        return S + diagonal_matrix(shift * np.maximum(S.diagonal(), 1))
    S.data[on_diagonal] += shift * np.maximum(S.data[on_diagonal], 1)
    return S


def dense_gram(B: Matrix) -> Dense:
    m, n = B.shape
    S = np.diag(np.full(m, tiny_shift(B.dtype), dtype=B.dtype))
    width = max(4 * m, _COLUMNS_AT_ONCE // m) if B.nnz < m * n * DENSE_SHARE else n
    with dense_threads(float(m) * m * n):
        for start in range(0, n, width):
            part = (B if width >= n else B[:, start : start + width]).toarray()
            S += part @ part.T
    return S


class DiagonalSchur(Saddle):
    """For a positive diagonal G, with `scaling.x` its inverse square root."""

    kind, description, definite = SCHUR, "Schur complement", True

    def __init__(self, A: Matrix, scaling: Scaling, factorizer: Factorizer, back_end: str | None, dtype: Any) -> None:
        self.A, self.dtype = A.astype(dtype, copy=False), dtype
        self._At = self.A.T
        self._inverse, self._rows = (scaling.x * scaling.x).astype(dtype), scaling.y.astype(dtype)
        if A.shape[0]:
            B = scaled(A, scaling.y, scaling.x).astype(dtype, copy=False)
            self.factors = self._factorize(B, factorizer, back_end)

    def _factorize(self, B: Matrix, factorizer: Factorizer, back_end: str | None) -> Factors:
        m = B.shape[0]
        if back_end in (None, "lapack") and density(B) > _DENSE_PRODUCT_SHARE:
            from eqp_cli.linalg.lapack import dense_factors

            self.matrix_entries, S = m * (m + 1) // 2, dense_gram(B)
            with factorizer.timed():
                return dense_factors(S, True)
        S = gram(B)
        self.matrix_entries = (S.nnz + m) // 2
        return factorizer.factorize(S, definite=True, back_end=back_end)

    def _multipliers(self, rhs: Vector) -> Vector:
        rhs *= self._rows
        return rhs if self.factors is None else self.factors.solve(rhs).astype(self.dtype, copy=False) * self._rows

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        a = a.astype(self.dtype, copy=False)
        rhs = self.A @ (a * self._inverse)
        rhs -= b
        v = self._multipliers(rhs)
        u = self._At @ v
        np.subtract(a, u, out=u)
        u *= self._inverse
        return u, v

    @cached_property
    def _touched(self) -> tuple[Indices | slice, Matrix, Matrix]:
        """The variables that A involves, if they are few; and on those, A G^-1 and A'."""
        few = 4 * self.A.nnz < self.A.shape[1]
        columns = np.unique(self.A.indices) if few else slice(None)
        A = self.A[:, columns] if few else self.A
        return columns, scaled(A, None, self._inverse[columns]), A.T

    def project(self, r: Vector) -> Vector:
        columns, weighted, At = self._touched
        r[columns] -= At @ self._multipliers(weighted @ r[columns])
        return r * self._inverse


class BlockSchur(Saddle):
    """For a positive definite G whose inverse is as sparse as G."""

    kind, description, definite = SCHUR, "Schur complement, with G inverted block by block", True

    def __init__(self, inverse: Matrix, A: Matrix, scaling: Scaling, factorizer: Factorizer, dtype: Any) -> None:
        self.A, self._inverse, self.dtype = A.astype(dtype, copy=False), inverse.astype(dtype, copy=False), dtype
        self._rows = scaling.y.astype(dtype)
        B = with_values(self.A, self.A.data * np.repeat(self._rows, np.diff(A.indptr)))
        S = _shifted(shared_product(shared_product(B, self._inverse), B.T.tocsr()))
        del B
        self.matrix_entries, self._S = (S.nnz + S.shape[0]) // 2, factorizer.factorize(S, definite=True)
        self.factors = self._S

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        a = a.astype(self.dtype, copy=False)
        rhs = (self._rows * (self.A @ (self._inverse @ a) - b)).astype(self.dtype, copy=False)
        v = self._rows * self._S.solve(rhs).astype(self.dtype, copy=False)
        return self._inverse @ (a - self.A.T @ v), v


class DenseSchur(Saddle):
    """For a dense positive definite G = L L': S = W'W, where W = L^-1 A'."""

    kind, description, definite = SCHUR, "Cholesky factors of G and of the Schur complement", True

    def __init__(self, G: Matrix, A: Matrix, scaling: Scaling, factorizer: Factorizer, dtype: Any) -> None:
        from scipy.linalg import get_blas_funcs

        from eqp_cli.linalg.lapack import DenseCholesky, dense_factors

        self.A, self.dtype = A.astype(dtype, copy=False), dtype
        m, n = A.shape
        with factorizer.timed():
            # Cholesky's errors do not depend on a symmetric scaling, so G needs none.
            self._G = self.factors = DenseCholesky(G.toarray().astype(dtype, copy=False))
            self.matrix_entries = self._G.entries
            self._W, self._rows = self.A.toarray().T, scaling.y.astype(dtype)
            if m:
                trsm, syrk = get_blas_funcs(("trsm", "syrk"), dtype=dtype)
                self._W *= self._rows
                with dense_threads(float(n) * n * m):
                    self._W = trsm(1.0, self._G.L, self._W, lower=True, overwrite_b=True)
                    S = syrk(1.0, self._W, trans=1, lower=True)
                S += np.tril(S, -1).T + np.diag(tiny_shift(dtype) * np.maximum(S.diagonal(), 1))
                self._S = dense_factors(S, True)

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        half = self._G.forward(a.astype(self.dtype, copy=False))
        v = (half @ self._W - self._rows * b).astype(self.dtype)
        if v.size:
            v = self._S.solve(v)
        return self._G.backward(half - self._W @ v), v * self._rows
