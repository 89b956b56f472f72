"""K solved through a basis: A = [A1 A2] with A1 nonsingular, so that Z = [-A1^-1 A2; I] spans the null space."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from eqp_cli.core.arrays import (
    Dense,
    Matrix,
    Vector,
    diagonal_matrix,
    largest,
    scaled,
    seeded_random,
    upper_triangle,
)
from eqp_cli.core.tolerances import NOISE, NULL
from eqp_cli.linalg.backends.choice import Factorizer
from eqp_cli.linalg.backends.lapack import DenseCholesky, dense_bytes
from eqp_cli.linalg.backends.protocol import FactorizationError, Factors
from eqp_cli.linalg.backends.superlu import SuperLUFactors
from eqp_cli.linalg.basis import independent_part
from eqp_cli.linalg.kkt.factors import NULL_SPACE, KKTFactors
from eqp_cli.linalg.scaling import constraint_scaling

MAX_REDUCED_SIZE = 8000  # the dense reduced Hessian then takes half a gigabyte
_RELIABLE_GROWTH = 1e4  # Z'GZ squares it, and keeps half its digits
_MIN_THRESHOLD = 1e-6
_ENTRIES_AT_ONCE = 1 << 22  # of a slice of Z


class Basis:
    """A must have full row rank. `growth` estimates |A1^-1 A2| in scaled units."""

    def __init__(self, A: Matrix, threshold: float, by_transpose: bool, tick: Callable[[], None]) -> None:
        m, n = A.shape
        x, y = constraint_scaling(A)
        B = scaled(A, y, x)
        threshold = min(max(threshold, _MIN_THRESHOLD), 1.0)
        if by_transpose:
            self.basic = independent_part(B, threshold, NOISE, tick)[1]
        else:
            self.basic = independent_part(B.T.tocsr(), threshold, 100 * NULL, tick)[0]
        if self.basic.size != m:
            raise FactorizationError("no nonsingular basis of A was found")
        self.free = np.setdiff1d(np.arange(n), self.basic)
        self.A2, self._x, self._y = A[:, self.free], x[self.basic], y
        self._A1 = B[:, self.basic]
        self._lus: dict[Any, SuperLUFactors] = {}
        self.growth = largest(self.solve(self.A2 @ (x[self.free] * seeded_random(n - m, 2))) / self._x)

    def rescaled(self, A: Matrix, x_scale: Vector, y_scale: Vector) -> Basis:
        """The same basis, for the A that these scales have made of ours."""
        twin = copy.copy(self)
        twin.A2, twin._x, twin._y = A[:, self.free], self._x / x_scale[self.basic], self._y / y_scale
        return twin

    def _lu(self, dtype: Any) -> SuperLUFactors:
        if dtype not in self._lus:
            self._lus[dtype] = SuperLUFactors(self._A1.astype(dtype))
        return self._lus[dtype]

    @property
    def entries(self) -> int:
        return self._lu(np.dtype(np.float64)).entries if self.basic.size else 0

    def solve(self, b: Dense, transposed: bool = False) -> Dense:
        """Solve with A1 or its transpose, in b's precision, for a vector or the columns of a matrix."""
        if not b.size:
            return b
        before, after = (self._x, self._y) if transposed else (self._y, self._x)
        solution = self._lu(b.dtype).solve((before * b.T).astype(b.dtype, copy=False), transposed)
        return (after * solution).T.astype(b.dtype, copy=False)

    def extend(self, free_part: Dense, b: Dense | float = 0.0) -> Dense:
        """The u with A u = b that has the given free part."""
        u = np.empty((self.basic.size + self.free.size, *free_part.shape[1:]), dtype=free_part.dtype)
        u[self.free], u[self.basic] = free_part, self.solve((b - self.A2 @ free_part).astype(u.dtype, copy=False))
        return u

    def reduce(self, a: Dense) -> tuple[Dense, Dense]:
        """Z'a, and the v with A1'v = a1."""
        v = self.solve(a[self.basic], transposed=True)
        return (a[self.free] - self.A2.T @ v).astype(a.dtype, copy=False), v


def reliable_basis(A: Matrix, threshold: float, by_transpose: bool, tick: Callable[[], None]) -> tuple[Basis, bool]:
    """A basis, and whether it had to be chosen again, with the largest pivots, for being ill-conditioned."""
    try:
        first = Basis(A, threshold, by_transpose, tick)
        if first.growth <= _RELIABLE_GROWTH:
            return first, False
    except FactorizationError:
        return Basis(A, 1.0, True, tick), True
    second = Basis(A, 1.0, True, tick)
    return (first, False) if first.growth <= second.growth else (second, True)


class _Reduced(KKTFactors):
    """Holds factors of Z'GZ, scaled to a unit diagonal."""

    kind, takes_blocks = NULL_SPACE, False

    def __init__(self, A: Matrix, basis: Basis, dtype: Any) -> None:
        self.A, self.basis, self.dtype = A.astype(dtype, copy=False), basis, dtype
        self._scale: Vector = np.zeros(0)

    def _unit_scale(self, diagonal: Vector) -> Vector:
        if not (diagonal > 0).all():
            raise FactorizationError("G is not positive definite on A's null space")
        self._scale = 1 / np.sqrt(diagonal)
        return self._scale

    def _solve_reduced(self, rhs: Vector) -> Vector:
        if self.native is None:
            return rhs
        return (self._scale * self.native.solve((self._scale * rhs).astype(self.dtype))).astype(self.dtype)

    @property
    def negative_directions(self) -> int | None:
        return 0 if self.native is None else self.native.negative


class Implicit(_Reduced):
    """G is zero but for G22, so K is never formed (Dollar, Gould, Schilders and Wathen, SIMAX 28, 2006)."""

    description = "implicit factors on a basis of A"

    def __init__(self, G: Matrix, A: Matrix, basis: Basis, factorizer: Factorizer, dtype: Any) -> None:
        super().__init__(A, basis, dtype)
        if basis.free.size:
            G22 = G[basis.free][:, basis.free]
            scale = self._unit_scale(G22.diagonal())
            self.matrix_entries = (G22.nnz + scale.size) // 2
            self.native = factorizer.factorize(upper_triangle(scaled(G22, scale, scale)).astype(dtype), "definite")

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        reduced, v = self.basis.reduce(a.astype(self.dtype, copy=False))
        return self.basis.extend(self._solve_reduced(reduced), b), v


class NullSpace(_Reduced):
    """Dense Cholesky factors of Z'GZ, for any G."""

    description = "null-space method on a basis of A"

    def __init__(self, G: Matrix, A: Matrix, basis: Basis, factorizer: Factorizer, dtype: Any) -> None:
        super().__init__(A, basis, dtype)
        self._G = G.astype(dtype, copy=False)
        if basis.free.size:
            factorizer.budget.reserve(dense_bytes(basis.free.size))
            with factorizer.timed():
                self.native = self._factorize(G)

    def _factorize(self, G: Matrix) -> Factors:
        """Form Z'GZ a slice of columns at a time, since Z may be too large to hold."""
        size = self.basis.free.size
        identity, reduced = diagonal_matrix(np.ones(size)), np.empty((size, size), dtype=self.dtype)
        width = max(1, _ENTRIES_AT_ONCE // G.shape[0])
        for start in range(0, size, width):
            Z = self.basis.extend(identity[start : start + width].toarray().T)
            reduced[start : start + width] = self.basis.reduce(G @ Z)[0].T
        scale = self._unit_scale(reduced.diagonal())
        reduced *= scale
        reduced *= scale[:, None]
        self.matrix_entries = size * (size + 1) // 2
        return DenseCholesky(reduced)

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        a = a.astype(self.dtype, copy=False)
        u = self.basis.extend(np.zeros(self.basis.free.size, dtype=self.dtype), b)
        u += self.basis.extend(self._solve_reduced(self.basis.reduce(a - self._G @ u)[0]))
        return u, self.basis.reduce(a - self._G @ u)[1]
