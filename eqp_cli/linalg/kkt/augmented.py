"""K solved by a symmetric indefinite factorization of K plus a small diagonal."""

from __future__ import annotations

import math
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Dense,
    Matrix,
    Vector,
    diagonal_matrix,
    lower_triangle,
    one_over_other,
    scaled,
    submatrix,
    transposed,
    widened,
    with_values,
)
from eqp_cli.core.native import plus, product, transpose_by_rows
from eqp_cli.linalg.backends.choice import Factorizer, Kind
from eqp_cli.linalg.blocks import joined
from eqp_cli.linalg.kkt.factors import AUGMENTED, KKTFactors
from eqp_cli.linalg.kkt.schur import upper_gram


class Pivoting(NamedTuple):
    """Whether the back end must choose its pivots by their size, and the other arguments of `Factorizer.factorize`."""

    needed: bool
    back_end: str | None = None
    threshold: float | None = None
    envelope: float = math.inf
    is_far: bool = False


class Augmented(KKTFactors):
    """Factors of K + diag(regularization)."""

    kind = AUGMENTED
    _layout: tuple[bytes, ...] = ()  # what the pattern depends on, beside the blocks

    def __init__(
        self,
        G: Matrix,
        A: Matrix,
        regularization: Vector,
        factorizer: Factorizer,
        pivoting: Pivoting,
        dtype: Any = np.float64,
    ) -> None:
        self.A, self.dtype = A.astype(dtype, copy=False), dtype
        self.is_stable, self.is_regularized = pivoting.needed, bool(regularization[0])
        self.description = "pivoted LDL' of K" if pivoting.needed else "LDL' of K"
        self._factorize(G, A, None, regularization, factorizer, pivoting)

    def _factorize(
        self,
        G: Matrix,
        A: Matrix,
        corner: Matrix | None,
        regularization: Vector,
        factorizer: Factorizer,
        pivoting: Pivoting,
    ) -> None:
        """Factorize [G A'; A corner] + diag(regularization). `corner` is a lower triangle."""
        kind: Kind = "indefinite" if pivoting.needed else "quasi-definite"
        # No name holds the matrix here, so it is freed if the back end needs it in another form.
        self.native = factorizer.factorize(
            self._upper_triangle(G, A, corner, regularization, factorizer), kind, *pivoting[1:]
        )

    def _upper_triangle(
        self, G: Matrix, A: Matrix, corner: Matrix | None, regularization: Vector, factorizer: Factorizer
    ) -> Matrix:
        """By columns, which are the rows of the lower one. The entries' sources are kept for the same patterns."""
        blocks = [G, A] if corner is None else [G, A, corner]
        places = factorizer.kept_for((type(self), *self._layout), blocks, lambda: self._places(*_numbered(blocks)))
        values = np.concatenate([[0.0], *(M.data for M in blocks)]).take(places.data)
        values[places.indptr[1:] - 1] += regularization
        self.matrix_entries = values.size
        return transposed(with_values(places, values.astype(self.dtype, copy=False)))

    def _places(self, G: Matrix, A: Matrix, corner: Matrix | None = None) -> Matrix:
        """The lower triangle of these blocks of numbers, with zeros in the other entries that it needs."""
        size = sum(A.shape)
        bottom = A if corner is None else plus(widened(A, size), widened(corner, size, A.shape[1]))
        lower = one_over_other(lower_triangle(G), bottom, size)
        places = plus(lower, self._needed(lower))  # a sum drops zeros, so these are fractions until it is done
        return with_values(places, places.data.astype(places.indptr.dtype))

    def _needed(self, lower: Matrix) -> Matrix:
        """The entries that must be stored, each a half. Back ends need the whole diagonal."""
        return diagonal_matrix(np.full(lower.shape[0], 0.5))

    @property
    def negative_directions(self) -> int | None:
        assert self.native is not None
        return None if self.native.negative is None else self.native.negative - self.A.shape[0]

    def apply(self, r: Dense) -> Dense:
        assert self.native is not None
        if self.dtype is np.float64:
            return self.native.solve(r)
        return self.native.solve(r.astype(self.dtype)).astype(np.float64)


def _numbered(blocks: list[Matrix]) -> list[Matrix]:
    """The same patterns, with their entries numbered from one."""
    ends = list(accumulate((M.data.size for M in blocks), initial=1))
    return [with_values(M, np.arange(*span, dtype=np.float64)) for M, span in zip(blocks, pairwise(ends), strict=True)]


class PartlyEliminated(Augmented):
    """Factors of [G2 A2'; A2 -A1 G1^-1 A1'], where G1 is a positive diagonal part of G that is tied to no other.

    This is a Schur complement with some columns split off: long ones, and those that G couples or gives no curvature.
    """

    def __init__(
        self,
        G: Matrix,
        A: Matrix,
        eliminated: Vector,
        regularization: Vector,
        factorizer: Factorizer,
        dtype: Any,
    ) -> None:
        self.A, self.dtype = A.astype(dtype, copy=False), dtype
        self._At, self._rest = transposed(self.A), np.flatnonzero(~eliminated)
        self.description = f"Schur complement, with {self._rest.size} columns split off"
        inverse = np.divide(1.0, G.diagonal(), out=np.zeros(eliminated.size), where=eliminated)
        self._inverse = inverse.astype(dtype)
        corner = transpose_by_rows(upper_gram(submatrix(scaled(A, None, np.sqrt(inverse)), None, eliminated)))
        corner.data *= -1
        regularization = np.concatenate([regularization[self._rest], regularization[eliminated.size :]])
        G2, A2 = submatrix(G, ~eliminated, ~eliminated), submatrix(A, None, ~eliminated)
        self._factorize(G2, A2, corner, regularization, factorizer, Pivoting(needed=False))

    def apply(self, r: Dense) -> Dense:
        n, rest = self._inverse.size, self._rest
        a, b = r[..., :n].astype(self.dtype, copy=False), r[..., n:]
        z = super().apply(joined(a[..., rest], b - product(self.A, self._inverse * a)))
        v = z[..., rest.size :].astype(self.dtype, copy=False)
        u = self._inverse * (a - product(self._At, v))
        u[..., rest] = z[..., : rest.size]
        return joined(u, v)
