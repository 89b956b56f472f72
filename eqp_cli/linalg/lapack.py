"""Dense and banded factorizations from SciPy's LAPACK, in the matrix's own precision."""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from eqp_cli.core.arrays import Dense, Indices, Matrix, Vector, entry_rows, inverse_order
from eqp_cli.linalg.factors import FactorizationError, Factors
from eqp_cli.linalg.threads import dense_threads


class _Square:
    name = "lapack"

    def __init__(self, size: int) -> None:
        self.entries, self.flops = size * (size + 1) // 2, size**3 / 3


class DenseCholesky(_Square):
    """M = L L'. M is overwritten."""

    negative = 0

    def __init__(self, M: Dense) -> None:
        super().__init__(len(M))
        potrf = get_lapack_funcs("potrf", (M,))
        with dense_threads(self.flops):
            self.L, info = potrf(M if M.flags.f_contiguous else M.T, lower=True, overwrite_a=True, clean=False)
        if info:
            raise FactorizationError("the matrix is not positive definite")
        self._trsv = get_blas_funcs("trsv", (M,))

    def forward(self, b: Vector) -> Vector:
        return self._trsv(self.L, b, lower=True)

    def backward(self, b: Vector) -> Vector:
        return self._trsv(self.L, b, lower=True, trans=1)

    def solve(self, b: Vector) -> Vector:
        return self.backward(self.forward(b))


class DenseIndefinite(_Square):
    """Bunch and Kaufman's L D L'. M is overwritten."""

    def __init__(self, M: Dense) -> None:
        super().__init__(len(M))
        sytrf, self._sytrs = get_lapack_funcs(("sytrf", "sytrs"), (M,))
        with dense_threads(self.flops):
            self._L, self._pivots, info = sytrf(M.T, lower=True, lwork=64 * len(M), overwrite_a=True)
        if info:
            raise FactorizationError("the matrix is singular")
        # Each 2 by 2 block, marked by two negative indices, has one eigenvalue of either sign.
        paired = self._pivots < 0
        self.negative = int(paired.sum()) // 2 + int((self._L.diagonal()[~paired] < 0).sum())

    def solve(self, b: Vector) -> Vector:
        return self._sytrs(self._L, self._pivots, b, lower=True)[0]


class DenseAnalysis:
    def __init__(self, definite: bool) -> None:
        self._definite = definite

    def factorize(self, M: Matrix, shift: Vector | None) -> Factors:
        return dense_factors(M.toarray(), self._definite)


def dense_factors(M: Dense, definite: bool) -> Factors:
    if definite:
        try:
            return DenseCholesky(M.copy())
        except FactorizationError:
            pass  # rounding can push a semidefinite matrix's last pivots below zero
    return DenseIndefinite(M)


class BandedCholesky:
    name, negative = "banded", 0

    def __init__(self, band: Dense, order: Indices | None) -> None:
        pbtrf, self._pbtrs = get_lapack_funcs(("pbtrf", "pbtrs"), (band,))
        self._L, info = pbtrf(band, lower=True, overwrite_ab=True)
        if info:
            raise FactorizationError("the matrix is not positive definite")
        self._order = order
        self.entries, self.flops = band.size, float(band.size * len(band))

    def solve(self, b: Vector) -> Vector:
        if self._order is None:
            return self._pbtrs(self._L, b, lower=True)[0]
        x = np.empty_like(b)
        x[self._order] = self._pbtrs(self._L, b[self._order], lower=True)[0]
        return x


class BandedAnalysis:
    """For a positive definite matrix that is narrow in the given order."""

    def __init__(self, order: Indices | None) -> None:
        self._order = order

    def factorize(self, M: Matrix, shift: Vector | None) -> Factors:
        offsets, columns = entry_rows(M), M.indices
        if self._order is not None:
            place = inverse_order(self._order)
            offsets, columns = place.take(offsets), place.take(columns)
        offsets -= columns
        height, lower = int(offsets.max()) + 1, offsets >= 0
        band = np.zeros(height * M.shape[0], dtype=M.dtype)
        band[columns[lower] * np.intp(height) + offsets[lower]] = M.data[lower]
        return BandedCholesky(band.reshape((height, -1), order="F"), self._order)
