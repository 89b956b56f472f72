"""QDLDL: no pivoting and no supernodes, and so the fastest at low fill. Double precision only."""

from __future__ import annotations

import weakref
from functools import cached_property
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Indices, Matrix, Vector, row_lengths
from eqp_cli.linalg.backends.protocol import SMALL_PIVOT, FactorizationError, Factors, FillUnknown, native_errors


class QdldlFactors:
    name = "qdldl"

    def __init__(self, solver: Any) -> None:
        self._solver = solver

    @cached_property
    def _columns(self) -> tuple[Vector, Vector, Vector]:
        """The height of each of L's columns, the pivots, and their rows. L itself is too large to keep a copy of."""
        L, pivots, order = self._solver.factors()
        return row_lengths(L) + 1.0, pivots, order

    @property
    def entries(self) -> int:
        return int(self._columns[0].sum())

    @property
    def flops(self) -> float:
        return float(self._columns[0] @ self._columns[0])

    @property
    def negative(self) -> int:
        return int((self._columns[1] < 0).sum())

    @property
    def small_pivots(self) -> Indices:
        _, pivots, order = self._columns
        return np.sort(order[pivots < SMALL_PIVOT])

    @property
    def has_zero_pivot(self) -> bool:
        return not self._columns[1].all()

    def solve(self, b: Vector) -> Vector:
        return self._solver.solve(b)


class QdldlAnalysis(FillUnknown):
    costs = 32, 90

    def __init__(self) -> None:
        self._solver: Any = None
        self._user: weakref.ref[QdldlFactors] | None = None

    def factorize(self, U: Matrix) -> Factors:
        """U may be stored by columns too."""
        import qdldl

        columns = U.astype(np.float64, copy=False).tocsc()
        # qdldl keeps its ordering only by overwriting its factors, so these must be out of use.
        reuse = self._user is not None and self._user() is None
        with native_errors(RuntimeError, ValueError):
            if reuse:
                self._solver.update(columns, upper=True)
            else:
                self._solver = qdldl.Solver(columns, upper=True)
        factors = QdldlFactors(self._solver)
        self._user = weakref.ref(factors)
        if reuse and factors.has_zero_pivot:  # the constructor raises on one, but update() stops without a word
            raise FactorizationError("a pivot is zero")
        return factors
