"""QDLDL: no pivoting and no supernodes, and so the fastest at low fill. Double precision only."""

from __future__ import annotations

import weakref
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Dense,
    Indices,
    Matrix,
    Vector,
    compressed,
    inverse_order,
    row_lengths,
    transposed,
    with_values,
)
from eqp_cli.core.native import can_substitute, substitute, transpose_by_rows
from eqp_cli.core.records import cached
from eqp_cli.linalg.backends.protocol import SMALL_PIVOT, FillUnknown, ZeroPivot, native_errors
from eqp_cli.linalg.blocks import for_each

_WIDE_BLOCK = 8  # vectors, from which one pass over a copy of L beats qdldl's pass for each


class _Columns(NamedTuple):
    """What is kept of L, which is too large to keep a copy of. `order` gives each pivot's row."""

    entries: int
    flops: float
    pivots: Vector
    order: Indices


class QdldlFactors:
    name = "qdldl"

    def __init__(self, solver: Any) -> None:
        self._solver = solver

    @cached
    def _columns(self) -> _Columns:
        L, pivots, order = self._solver.factors()
        heights = row_lengths(L).astype(np.float64) + 1.0
        return _Columns(L.data.size + pivots.size, float(heights.dot(heights)), pivots, order)

    @property
    def entries(self) -> int:
        return self._columns.entries

    @property
    def flops(self) -> float:
        return self._columns.flops

    @property
    def negative(self) -> int:
        return int(np.count_nonzero(self._columns.pivots < 0.0))

    @property
    def small_pivots(self) -> Indices:
        return self.pivots_under(SMALL_PIVOT)

    def pivots_under(self, floor: float) -> Indices:
        return np.sort(self._columns.order[self._columns.pivots < floor])

    @property
    def has_zero_pivot(self) -> bool:
        return not self._columns.pivots.all()

    def solve(self, b: Dense) -> Dense:
        if b.ndim == 1:
            return self._solver.solve(b)
        if len(b) < _WIDE_BLOCK or not can_substitute():
            return for_each(self._solver.solve, b)
        (forward, backward), (_, _, pivots, order) = self._triangles, self._columns
        X = b.T.take(order, axis=0).astype(np.float64, copy=False)
        substitute(forward, X)
        X = np.divide(X[::-1], pivots[::-1, None], order="C")
        substitute(backward, X)
        return X.take(self._reversed_places, axis=0).T

    @cached
    def _triangles(self) -> tuple[Matrix, Matrix]:
        """I - L, and the same for L' with its rows and columns reversed, which makes it lower triangular too."""
        L = self._solver.factors()[0]
        values, last = -L.data, L.shape[0] - 1
        backward = compressed(values[::-1].copy(), last - L.indices[::-1], values.size - L.indptr[::-1], L.shape)
        return transpose_by_rows(transposed(with_values(L, values))), backward

    @cached
    def _reversed_places(self) -> Indices:
        return inverse_order(self._columns.order[::-1])


class QdldlAnalysis(FillUnknown):
    costs = 32, 90

    def __init__(self) -> None:
        self._solver: Any = None
        self._user: weakref.ref[QdldlFactors] | None = None

    def factorize(self, U: Matrix) -> QdldlFactors:
        """U may be stored by columns too."""
        import qdldl

        columns = U if U.format == "csc" else transposed(transpose_by_rows(U))
        columns = columns if U.data.dtype == np.float64 else columns.astype(np.float64)
        # qdldl keeps its ordering only by overwriting its factors, so these must be out of use.
        reuse = self._user is not None and self._user() is None
        with native_errors(ValueError):
            try:
                if reuse:
                    self._solver.update(columns, upper=True)
                else:
                    self._solver = qdldl.Solver(columns, upper=True)
            except RuntimeError:  # it has no other cause, for an upper triangle with its whole diagonal
                raise ZeroPivot from None
        factors = QdldlFactors(self._solver)
        self._user = weakref.ref(factors)
        if reuse and factors.has_zero_pivot:  # the constructor raises on one, but update() stops without a word
            raise ZeroPivot
        return factors
