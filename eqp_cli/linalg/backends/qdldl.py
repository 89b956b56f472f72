"""QDLDL: no pivoting and no supernodes, and so the fastest at low fill. Double precision only."""

from __future__ import annotations

import weakref
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.arrays import Indices, Matrix, Vector, row_lengths, transposed
from eqp_cli.core.native import transpose_by_rows
from eqp_cli.core.records import cached
from eqp_cli.linalg.backends.protocol import SMALL_PIVOT, FillUnknown, ZeroPivot, native_errors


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

    def solve(self, b: Vector) -> Vector:
        return self._solver.solve(b)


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
