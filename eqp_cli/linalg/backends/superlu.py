"""SciPy's SuperLU: an unsymmetric LU, for bases of A. As a symmetric back end it tells nothing of the inertia."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Dense, Matrix, both_triangles
from eqp_cli.linalg.backends.protocol import Factors, FillUnknown, native_errors


class SuperLUFactors:
    name, negative, small_pivots = "superlu", None, np.arange(0)

    def __init__(self, M: Matrix) -> None:
        from scipy.sparse.linalg import splu

        # SuperLU can crash on a structurally singular matrix. With its whole diagonal stored, none is.
        M, steps = M.tocoo(), np.arange(M.shape[0])
        places = np.concatenate([M.row, steps]), np.concatenate([M.col, steps])
        M = sp.csc_array((np.concatenate([M.data, np.zeros(steps.size, M.dtype)]), places), shape=M.shape)
        with native_errors(RuntimeError):
            self._lu = splu(M)
        self.entries = int(self._lu.nnz)

    @property
    def flops(self) -> float:
        heights = np.diff(self._lu.L.indptr).astype(float)
        return float(heights @ heights)

    def solve(self, b: Dense, transposed: bool = False) -> Dense:
        return self._lu.solve(b.T, trans="T" if transposed else "N").T


class SuperLUAnalysis(FillUnknown):
    costs = 80, 100  # L and U, in an order that is made for an unsymmetric matrix

    def factorize(self, U: Matrix) -> Factors:
        return SuperLUFactors(both_triangles(U))
