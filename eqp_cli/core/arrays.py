"""Array types, and the small sparse-matrix operations that every layer needs."""

from __future__ import annotations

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
    return float(np.sqrt(v @ v))


def row_lengths(M: Matrix) -> Indices:
    return np.diff(M.indptr)


def entry_rows(M: Matrix) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(M.shape[0], dtype=M.indices.dtype), row_lengths(M))


def triples(M: Matrix) -> Iterator[tuple[int, int, float]]:
    return zip(entry_rows(M).tolist(), M.indices.tolist(), M.data.tolist(), strict=True)


def with_values(M: Matrix, values: Vector) -> Matrix:
    """A matrix that shares M's pattern."""
    return sp.csr_array((values, M.indices, M.indptr), shape=M.shape)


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
    out = np.zeros(M.shape[0], dtype=values.dtype)
    filled = row_lengths(M) > 0
    out[filled] = operation.reduceat(values, M.indptr[:-1][filled])
    return out


def masked(M: Matrix, keep: Vector) -> Matrix:
    """M without the entries where `keep` is false."""
    indptr = np.zeros_like(M.indptr)
    np.cumsum(reduce_rows(np.add, M, keep.astype(indptr.dtype)), out=indptr[1:])
    return sp.csr_array((M.data[keep], M.indices[keep], indptr), shape=M.shape)


def lower_triangle(M: Matrix) -> Matrix:
    return masked(M, M.indices <= entry_rows(M))


def upper_triangle(M: Matrix) -> Matrix:
    return masked(M, M.indices >= entry_rows(M))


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


def scattered_values(size: int, seed: int) -> Vector:
    """Reproducible values of mean 0 and variance 1, for probes and starting vectors."""
    return (np.random.Generator(np.random.SFC64(seed)).random(size) - 0.5) * np.sqrt(12.0)
