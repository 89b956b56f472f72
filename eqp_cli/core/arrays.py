"""Array types, and the small sparse-matrix operations that every layer needs."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

Vector: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Indices: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Dense: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Matrix: TypeAlias = sp.csr_array

EPS = float(np.finfo(np.float64).eps)


def largest(v: Vector) -> float:
    """The infinity norm; NaN if v holds one."""
    return max(float(v.max()), -float(v.min())) if v.size else 0.0


def norm(v: Vector) -> float:
    return math.sqrt(v @ v)


def row_lengths(M: Matrix) -> Indices:
    return M.indptr[1:] - M.indptr[:-1]


def entry_rows(M: Matrix) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(M.shape[0], dtype=M.indices.dtype), row_lengths(M))


def triples(M: Matrix) -> Iterator[tuple[int, int, float]]:
    return zip(entry_rows(M).tolist(), M.indices.tolist(), M.data.tolist(), strict=True)


def with_values(M: Matrix, values: Vector) -> Matrix:
    """A matrix that shares M's pattern. A shallow copy spares the constructor's checks."""
    twin = copy.copy(M)
    twin.data = values
    return twin


def magnitudes(M: Matrix) -> Matrix:
    return with_values(M, np.abs(M.data))


def scaled(M: Matrix, rows: Vector | None, columns: Vector) -> Matrix:
    """diag(rows) M diag(columns)."""
    values = columns.take(M.indices)
    values *= M.data
    if rows is not None:
        values *= np.repeat(rows, row_lengths(M))
    return with_values(M, values)


def reduce_rows(operation: np.ufunc, M: Matrix, values: Vector) -> Vector:
    """Reduce `values`, one for each entry of M, along M's rows. Empty rows give zero."""
    filled = row_lengths(M) > 0
    if values.size and filled.all():
        return operation.reduceat(values, M.indptr[:-1], dtype=values.dtype)
    out = np.zeros(M.shape[0], dtype=values.dtype)
    out[filled] = operation.reduceat(values, M.indptr[:-1][filled])
    return out


def masked(M: Matrix, keep: Vector) -> Matrix:
    """M without the entries where `keep` is false."""
    places = np.flatnonzero(keep)
    part = with_values(M, M.data.take(places))
    part.indices, part.indptr = M.indices.take(places), np.searchsorted(places, M.indptr).astype(M.indptr.dtype)
    return part


def lower_triangle(M: Matrix) -> Matrix:
    return masked(M, M.indices <= entry_rows(M))


def upper_triangle(M: Matrix) -> Matrix:
    return masked(M, M.indices >= entry_rows(M))


def both_triangles(U: Matrix) -> Matrix:
    """The symmetric matrix whose upper triangle is U."""
    return U + masked(U, U.indices > entry_rows(U)).T.tocsr()


def inverse_order(order: Indices) -> Indices:
    place = np.empty_like(order)
    place[order] = np.arange(order.size)
    return place


def diagonal_matrix(values: Vector) -> Matrix:
    steps = np.arange(values.size + 1, dtype=np.int32)
    return sp.csr_array((values, steps[:-1], steps), shape=(values.size, values.size))


def is_diagonal(M: Matrix) -> bool:
    return M.nnz <= M.shape[0] and bool((M.indices == entry_rows(M)).all())


def density(M: Matrix) -> float:
    return M.nnz / max(1, M.shape[0] * M.shape[1])


def same_pattern(M: Matrix, N: Matrix) -> bool:
    return M.shape == N.shape and np.array_equal(M.indptr, N.indptr) and np.array_equal(M.indices, N.indices)


def same_matrix(M: Matrix, N: Matrix) -> bool:
    return same_pattern(M, N) and np.array_equal(M.data, N.data)


def reciprocal(v: Vector, for_zero: float = 1.0) -> Vector:
    return np.divide(1.0, v, out=np.full(v.size, for_zero), where=v > 0)


def without_noise(v: Vector, level: float) -> Vector:
    """v with the entries zeroed that are under `level` times the largest."""
    return np.where(np.abs(v) > level * largest(v), v, 0.0)


def scattered_values(size: int, seed: int) -> Vector:
    """Reproducible values of mean 0 and variance 1, for probes and starting vectors."""
    return (np.random.Generator(np.random.SFC64(seed)).random(size) - 0.5) * np.sqrt(12.0)
