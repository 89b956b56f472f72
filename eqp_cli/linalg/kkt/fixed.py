"""K solved without the variables that a row of their own fixes, as boundary values and active bounds do."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import Dense, Indices, Matrix, Vector, row_lengths, submatrix, transposed
from eqp_cli.core.native import product
from eqp_cli.linalg.blocks import blank
from eqp_cli.linalg.kkt.factors import KKTFactors, Wrapper

_WITHOUT = ", without the fixed variables"


class Fixed(NamedTuple):
    """The variables, in rising order, and for each the first row that holds it alone, with that entry."""

    columns: Indices
    rows: Indices
    entries: Vector


def find_fixed(A: Matrix) -> Fixed:
    single = np.flatnonzero(row_lengths(A) == 1)
    places = A.indptr[single]
    columns, first = np.unique(A.indices[places], return_index=True)
    return Fixed(columns.astype(np.intp), single[first], A.data[places[first]])


class WithoutFixed(Wrapper):
    """`factorize` is given G and A without these variables and their rows, and a mark on the variables that are left.

    Each pair that goes is an exact 2 by 2 pivot with one eigenvalue of either sign, and it adds no fill. So the rest
    has K's dependent rows, and its zero and negative curvature.
    """

    def __init__(
        self, G: Matrix, A: Matrix, fixed: Fixed, factorize: Callable[[Matrix, Matrix, Vector], KKTFactors]
    ) -> None:
        is_free, is_left = np.ones(A.shape[1], dtype=bool), np.ones(A.shape[0], dtype=bool)
        is_free[fixed.columns] = is_left[fixed.rows] = False
        super().__init__(factorize(submatrix(G, is_free, is_free), submatrix(A, is_left, is_free), is_free), A)
        self.description = self.description.removesuffix(_WITHOUT) + _WITHOUT  # the rest may have fixed ones again
        self._fixed, self._free, self._left = fixed, np.flatnonzero(is_free), np.flatnonzero(is_left)
        self._G_columns, self._A_columns = submatrix(G, None, ~is_free), submatrix(A, is_left, ~is_free)

    @property
    def suspects(self) -> Indices:
        return self._left[self.inner.suspects]

    def solve(self, a: Dense, b: Dense) -> tuple[Dense, Dense]:
        columns, rows, entries = self._fixed
        G, A, free, left = self._G_columns, self._A_columns, self._free, self._left
        u, v = blank(a, a.shape[-1], self.dtype), blank(b, b.shape[-1], self.dtype)
        u[..., columns] = known = b[..., rows] / entries
        u[..., free], others = self.inner.solve((a - product(G, known))[..., free], b[..., left] - product(A, known))
        v[..., left] = others
        v[..., rows] = (a[..., columns] - product(transposed(G), u) - product(transposed(A), others)) / entries
        return u, v
