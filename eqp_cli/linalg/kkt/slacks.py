"""K solved by eliminating slack variables together with their rows, as the normal equations of least squares do."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import (
    Dense,
    Matrix,
    Vector,
    density,
    masked,
    reduce_rows,
    row_lengths,
    scaled,
    submatrix,
    transposed,
)
from eqp_cli.core.native import product, transpose_by_rows
from eqp_cli.linalg.blocks import blank
from eqp_cli.linalg.kkt.factors import KKTFactors, Wrapper
from eqp_cli.linalg.kkt.schur import DENSE_PRODUCT_SHARE, dense_gram

_MIN_PIVOT = 1e-7  # of a scaled row that is eliminated: the normal equations lose as many digits


class Slacks(NamedTuple):
    """Marks the slack variables and their rows. `pivots` holds the sum of a^2 / g over each such row's slacks."""

    columns: Vector
    rows: Vector
    pivots: Vector


def find_slacks(diagonal: Vector, A: Matrix, uncoupled: Vector, min_pivot: float = _MIN_PIVOT) -> Slacks:
    """A slack is in one row of A, and is one of the `uncoupled` variables, whose diagonal in G is positive."""
    columns = uncoupled & (np.bincount(A.indices, minlength=diagonal.size) == 1)
    inverse = np.divide(1.0, diagonal, out=np.zeros(diagonal.size), where=columns)
    pivots = reduce_rows(np.add, A, A.data**2 * inverse[A.indices])
    rows = pivots >= min_pivot
    columns[A.indices[np.repeat(~rows, row_lengths(A))]] = False
    return Slacks(columns, rows, pivots[rows])


class SlackElimination(Wrapper):
    """`inner` holds factors of what is left of K without the slacks, whose values follow from the multipliers."""

    def __init__(self, inner: KKTFactors, G: Matrix, A: Matrix, slacks: Slacks) -> None:
        super().__init__(inner, A)
        self._rest, self._rows, self._others = map(np.flatnonzero, (~slacks.columns, slacks.rows, ~slacks.rows))
        self._inverse = np.divide(1.0, G.diagonal(), out=np.zeros(G.shape[0]), where=slacks.columns)
        self._slack_columns = scaled(masked(A, slacks.columns[A.indices]), None, self._inverse)  # times G^-1

    def _constants(self, a: Dense, b: Dense) -> Dense:
        """Those of the slacks' rows, once the slacks are gone."""
        return (b - product(self._slack_columns, a))[..., self._rows]

    def _with_slacks(self, a: Dense, x: Dense, v: Dense) -> Dense:
        """All the variables, from the others and the multipliers."""
        u = (self._inverse * a - product(transposed(self._slack_columns), v)).astype(self.dtype, copy=False)
        u[..., self._rest] = x
        return u


class WithoutSlacks(SlackElimination):
    """Where B holds the slacks' rows and C their pivots, `factorize` is given G + B' C^-1 B and A's other rows."""

    def __init__(self, G: Matrix, A: Matrix, slacks: Slacks, factorize: Callable[[Matrix, Matrix], KKTFactors]) -> None:
        rest, self._pivots = ~slacks.columns, slacks.pivots
        self._B = submatrix(A, slacks.rows, rest)
        self._Bt = transposed(self._B)
        W = scaled(transpose_by_rows(self._B), None, self._pivots**-0.5)
        normal = sp.csr_array(dense_gram(W)) if density(W) > DENSE_PRODUCT_SHARE else W @ transpose_by_rows(W)
        normal.sort_indices()
        super().__init__(factorize(submatrix(G, rest, rest) + normal, submatrix(A, ~slacks.rows, rest)), G, A, slacks)
        self.description, self.is_stable = f"normal equations of {self._rows.size} rows with slacks", False

    def solve(self, a: Dense, b: Dense) -> tuple[Dense, Dense]:
        rest, rows, others = self._rest, self._rows, self._others
        left = self._constants(a, b) / self._pivots
        v = blank(b, b.shape[-1], self.dtype)
        x, v[..., others] = self.inner.solve(a[..., rest] + product(self._Bt, left), b[..., others])
        v[..., rows] = product(self._B, x) / self._pivots - left
        return self._with_slacks(a, x, v), v
