"""Dense and banded factorizations from SciPy's LAPACK, in the matrix's own precision."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Dense, Indices, Matrix, Vector, entry_rows, inverse_order, row_lengths
from eqp_cli.linalg.backends.protocol import SMALL_PIVOT, FactorizationError, Factors, ZeroPivot
from eqp_cli.linalg.blocks import TINY

_SPARSE_BYTES = 50  # for each entry of U, which is held while it is spread out


@cache
def routine(name: str, dtype: Any) -> Any:
    """A routine of LAPACK or BLAS in the given precision. SciPy's linear algebra is imported on first use."""
    from scipy.linalg import blas, lapack

    name = ("s" if dtype == np.float32 else "d") + name
    return getattr(lapack, name, None) or getattr(blas, name)


class Square:
    """The counts for dense factors of this order."""

    name = "lapack"

    def __init__(self, size: int, negative: int = 0) -> None:
        self.entries, self.flops, self.negative = size * (size + 1) // 2, size**3 / 3, negative


class DenseCholesky(Square):
    """M = L L'. M is overwritten. If it is stored by rows, only its upper triangle is read."""

    def __init__(self, M: Dense) -> None:
        super().__init__(len(M))
        potrf = routine("potrf", M.dtype)
        self.L, info = potrf(M if M.flags.f_contiguous else M.T, lower=True, overwrite_a=True, clean=False)
        if info:
            raise FactorizationError("the matrix is not positive definite")

    @property
    def small_pivots(self) -> Indices:
        return np.flatnonzero(self.L.diagonal() ** 2 < SMALL_PIVOT)

    def substitute(self, b: Dense, transposed: bool = False) -> Dense:
        """Solve with L, or with L'."""
        if b.ndim == 1:
            return routine("trsv", self.L.dtype)(self.L, b, lower=True, trans=transposed)
        return routine("trsm", self.L.dtype)(1.0, self.L, b, side=1, lower=True, trans_a=not transposed)

    def solve(self, b: Dense) -> Dense:
        return self.substitute(self.substitute(b), transposed=True)


class DenseIndefinite(Square):
    """L D L' by Bunch and Kaufman, Math. Comp. 31 (1977). Only M's upper triangle is read, and M is overwritten."""

    small_pivots = np.arange(0)

    def __init__(self, M: Dense) -> None:
        super().__init__(len(M))
        sytrf, self._sytrs = routine("sytrf", M.dtype), routine("sytrs", M.dtype)
        self._L, self._pivots, info = sytrf(M.T, lower=True, lwork=64 * len(M), overwrite_a=True)
        if info:
            raise ZeroPivot
        # Each 2 by 2 block, marked by two negative indices, has one eigenvalue of either sign.
        blocks = zip(self._pivots.tolist(), self._L.diagonal().tolist(), strict=True)
        self.negative = int(sum([0.5 if index < 0 else pivot < 0 for index, pivot in blocks]))

    def condition(self, norm: float) -> float:
        """LAPACK's estimate of M's condition number, given its 1-norm. It is seldom low by more than a few times."""
        return 1 / (routine("sycon", self._L.dtype)(self._L, self._pivots, norm, lower=True)[0] + TINY)

    def solve(self, b: Dense) -> Dense:
        return self._sytrs(self._L, self._pivots, b.T, lower=True)[0].T


class DenseAnalysis:
    def __init__(self, definite: bool) -> None:
        self._definite = definite

    def bytes_needed(self, U: Matrix) -> float:
        return dense_bytes(U.shape[0]) + _SPARSE_BYTES * U.nnz

    def factorize(self, U: Matrix) -> Factors:
        return dense_factors(U.toarray(), self._definite)


def dense_bytes(size: int) -> float:
    """For a matrix of this order and its factors."""
    return 2.0 * 8 * size * size


def dense_factors(M: Dense, definite: bool) -> Factors:
    """Factors from the upper triangle of M, which is stored by rows and may be overwritten."""
    if definite:
        try:
            return DenseCholesky(M.copy())
        except FactorizationError:
            pass  # rounding can push a semidefinite matrix's last pivots below zero
    return DenseIndefinite(M)


class BandedCholesky:
    """Cholesky factors of a matrix in LAPACK's lower band storage, whose rows were put in `order`."""

    name, negative = "banded", 0

    def __init__(self, band: Dense, order: Indices | None) -> None:
        pbtrf, self._pbtrs = routine("pbtrf", band.dtype), routine("pbtrs", band.dtype)
        self._L, info = pbtrf(band, lower=True, overwrite_ab=True)
        if info:
            raise FactorizationError("the matrix is not positive definite")
        self._order = order
        self.entries, self.flops = band.size, float(band.size * len(band))

    @property
    def small_pivots(self) -> Indices:
        places = np.flatnonzero(self._L[0] ** 2 < SMALL_PIVOT)
        return places if self._order is None else np.sort(self._order[places])

    def solve(self, b: Dense) -> Dense:
        if self._order is None:
            return self._pbtrs(self._L, b.T, lower=True)[0].T
        x = np.empty_like(b)
        x[..., self._order] = self._pbtrs(self._L, b.take(self._order, axis=-1).T, lower=True)[0].T
        return x


class BandedLU:
    """Pivoted LU factors of [G A'; A 0] + diag(regularization), which has this half `width` in this `order`."""

    name, negative, small_pivots = "banded", None, np.arange(0)

    def __init__(self, order: Indices, width: int, G: Matrix, A: Matrix, regularization: Vector) -> None:
        self._order, self._place = order.astype(np.intp), inverse_order(order).astype(np.intp)
        height, self._width, n = 3 * width + 1, width, G.shape[0]
        # LAPACK keeps entry (i, j) in row 2 width + i - j of column j, so its place is a sum of two parts.
        band, of_row, of_column = np.zeros(height * order.size), self._place, (height - 1) * self._place + 2 * width
        band[of_column[:n].repeat(row_lengths(G)) + of_row[G.indices]] = G.data
        band[of_column[n:].repeat(row_lengths(A)) + of_row[A.indices]] = A.data
        band[of_row[n:].repeat(row_lengths(A)) + of_column[A.indices]] = A.data
        band[of_row + of_column] += regularization
        gbtrf, self._gbtrs = routine("gbtrf", np.float64), routine("gbtrs", np.float64)
        self._LU, self._pivots, info = gbtrf(band.reshape((height, -1), order="F"), width, width, overwrite_ab=True)
        if info:
            raise ZeroPivot
        self.entries, self.flops = band.size, float(band.size * width)

    def solve(self, b: Dense) -> Dense:
        ordered = b.take(self._order, axis=-1).T
        x = self._gbtrs(self._LU, self._width, self._width, ordered, self._pivots, overwrite_b=True)[0]
        return x.take(self._place, axis=0).T


def band_bytes(size: int, height: int, entries: int) -> float:
    """For a band of this order and height, and the sparse triangle that is spread out in it."""
    return 8.0 * height * size + _SPARSE_BYTES * entries


class BandedAnalysis:
    """For a positive definite matrix that is narrow in the given order."""

    def __init__(self, U: Matrix, order: Indices | None) -> None:
        self._order = order
        self._height = int(self._places(U)[1].max()) + 1

    def _places(self, U: Matrix) -> tuple[Indices, Indices]:
        """The column of each entry in the band, and its distance from the diagonal."""
        rows, columns = entry_rows(U), U.indices
        if self._order is not None:
            place = inverse_order(self._order)
            rows, columns = place[rows], place[columns]
        return np.minimum(rows, columns), np.abs(columns - rows)

    def bytes_needed(self, U: Matrix) -> float:
        return band_bytes(U.shape[0], self._height, U.nnz)

    def factorize(self, U: Matrix) -> Factors:
        (columns, offsets), height = self._places(U), self._height
        band = np.zeros(height * U.shape[0], dtype=U.dtype)
        band[columns * np.intp(height) + offsets] = U.data
        return BandedCholesky(band.reshape((height, -1), order="F"), self._order)
