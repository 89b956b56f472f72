"""Array types, and the small sparse-matrix operations that every layer needs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

Vector: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Indices: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Dense: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Matrix: TypeAlias = sp.csr_array

EPS = float(np.finfo(np.float64).eps)
_SHORT_VECTOR = 10_000  # up to this length, the call costs more than the pass, so temporaries and caches pay
_MAX_REMEMBERED = 200_000  # length of a random vector that is kept for the next solve of a loop
_ONES = np.ones(_SHORT_VECTOR)
_ONES.flags.writeable = False


def largest(v: Vector) -> float:
    """The infinity norm; NaN if v holds one."""
    if v.size > _SHORT_VECTOR:
        return max(float(v.max()), -float(v.min()))
    sizes = np.abs(v)
    return float(sizes.item(sizes.argmax())) if v.size else 0.0  # a reduction takes longer to set up


def norm(v: Vector) -> float:
    return math.sqrt(v.dot(v))


def row_lengths(M: Matrix) -> Indices:
    return M.indptr[1:] - M.indptr[:-1]


def entry_rows(M: Matrix, dtype: Any = None) -> Indices:
    """The row of each stored entry."""
    return np.arange(M.shape[0], dtype=dtype or M.indices.dtype).repeat(row_lengths(M))


def triples(M: Matrix) -> Iterator[tuple[int, int, float]]:
    return zip(entry_rows(M).tolist(), M.indices.tolist(), M.data.tolist(), strict=True)


def with_values(M: Matrix, values: Vector) -> Matrix:
    """A matrix that shares M's pattern. A shallow copy spares the constructor's checks."""
    twin = object.__new__(type(M))
    twin.__dict__ = M.__dict__.copy()
    twin.data = values
    return twin


def compressed(values: Vector, indices: Indices, starts: Indices, shape: tuple[int, int], kind: Any = Matrix) -> Matrix:
    """A matrix by rows, or by columns if `kind` says so, from arrays that need no check."""
    M = object.__new__(kind)
    M.__dict__ = {**_empty(kind, shape).__dict__, "data": values, "indices": indices, "indptr": starts}
    return M


@lru_cache(maxsize=64)
def _empty(kind: Any, shape: tuple[int, int]) -> Matrix:
    """SciPy's constructor costs more than a small product. This one is only copied, so it remembers no order."""
    M = kind(shape)
    M.indptr = M.indptr[:0].copy()
    return M


def transposed(M: Matrix) -> Matrix:
    """M', on M's own arrays."""
    kind = sp.csc_array if M.format == "csr" else sp.csr_array
    return compressed(M.data, M.indices, M.indptr, (M.shape[1], M.shape[0]), kind)


def magnitudes(M: Matrix) -> Matrix:
    return with_values(M, np.abs(M.data))


def scaled(M: Matrix, rows: Vector | None, columns: Vector) -> Matrix:
    """diag(rows) M diag(columns)."""
    values = columns.take(M.indices)
    values *= M.data
    if rows is not None:
        values *= rows.repeat(row_lengths(M))
    return with_values(M, values)


def reduce_rows(operation: np.ufunc, M: Matrix, values: Vector) -> Vector:
    """Reduce `values`, one for each entry of M, along M's rows. Empty rows give zero."""
    if operation is np.add and M.nnz > _SHORT_VECTOR:  # on short rows a product is several times quicker
        return with_values(M, values) @ np.ones(M.shape[1])
    filled = M.indptr[1:] > M.indptr[:-1]
    if values.size and np.count_nonzero(filled) == filled.size:
        return operation.reduceat(values, M.indptr[:-1], dtype=values.dtype)
    out = np.zeros(M.shape[0], dtype=values.dtype)
    out[filled] = operation.reduceat(values, M.indptr[:-1][filled])
    return out


def masked(M: Matrix, keep: Vector) -> Matrix:
    """M without the entries where `keep` is false."""
    places = np.flatnonzero(keep)
    part = with_values(M, M.data[places])
    part.indices, part.indptr = M.indices[places], np.searchsorted(places, M.indptr).astype(M.indptr.dtype)
    return part


def submatrix(M: Matrix, rows: Vector | None, columns: Vector) -> Matrix:
    """The rows and the columns that are marked, in one pass. None marks all rows."""
    keep = columns[M.indices]
    if rows is not None:
        keep &= rows.repeat(row_lengths(M))
    part, renumbered = masked(M, keep), np.cumsum(columns, dtype=M.indices.dtype) - 1
    starts = part.indptr if rows is None else part.indptr[np.append(rows, True)]
    shape = starts.size - 1, int(np.count_nonzero(columns))
    return compressed(part.data, renumbered[part.indices], starts, shape)


def rows_of(M: Matrix, rows: Indices) -> Matrix:
    """M[rows], for rows in rising order. SciPy's indexing costs several times as much on a small matrix."""
    is_kept, lengths = np.zeros(M.shape[0], dtype=bool), row_lengths(M)
    is_kept[rows] = True
    starts, keep = np.zeros(rows.size + 1, M.indptr.dtype), is_kept.repeat(lengths)
    lengths.take(rows).cumsum(out=starts[1:])
    return compressed(M.data[keep], M.indices[keep], starts, (rows.size, M.shape[1]))


def widened(M: Matrix, width: int, indent: int = 0) -> Matrix:
    """M with empty columns on both sides, `indent` of them on the left."""
    return compressed(M.data, M.indices + indent if indent else M.indices, M.indptr, (M.shape[0], width))


def one_over_other(top: Matrix, bottom: Matrix, width: int | None = None) -> Matrix:
    """[top; bottom], with empty columns up to `width`. SciPy's vstack costs several times as much on a small matrix."""
    values, indices = np.concatenate([top.data, bottom.data]), np.concatenate([top.indices, bottom.indices])
    starts = np.concatenate([top.indptr[:-1], bottom.indptr + top.data.size])
    return compressed(values, indices, starts, (starts.size - 1, width or top.shape[1]))


def unsummed(M: Matrix, N: Matrix) -> Matrix:
    """M + N with the entries of both kept apart, so that no sum is rounded. Its rows are not sorted."""
    starts = M.indptr + N.indptr
    values, indices = np.empty(starts[-1]), np.empty(starts[-1], dtype=M.indices.dtype)
    for part, offsets in ((M, N.indptr[:-1]), (N, M.indptr[1:])):
        places = np.arange(part.data.size) + offsets.repeat(row_lengths(part))
        values[places], indices[places] = part.data, part.indices
    return compressed(values, indices, starts, M.shape)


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
    return compressed(values, steps[:-1], steps, (values.size, values.size))


def is_diagonal(M: Matrix) -> bool:
    return M.nnz <= M.shape[0] and bool((M.indices == entry_rows(M)).all())


def density(M: Matrix) -> float:
    return M.nnz / max(1, M.shape[0] * M.shape[1])


def same_values(u: Vector, v: Vector) -> bool:
    """For a short vector, zeros of opposite signs may count as different."""
    if u is v:
        return True
    return u.tobytes() == v.tobytes() if u.size <= _SHORT_VECTOR and u.dtype == v.dtype else np.array_equal(u, v)


def zero_matrix(rows: int, columns: int) -> Matrix:
    return compressed(np.zeros(0), np.zeros(0, np.int32), np.zeros(rows + 1, np.int32), (rows, columns))


def same_pattern(M: Matrix, N: Matrix) -> bool:
    return M.shape == N.shape and same_values(M.indptr, N.indptr) and same_values(M.indices, N.indices)


def same_matrix(M: Matrix, N: Matrix) -> bool:
    return same_pattern(M, N) and same_values(M.data, N.data)


def reciprocal(v: Vector, for_zero: float = 1.0) -> Vector:
    return np.divide(1.0, v, out=np.full(v.size, for_zero), where=v > 0)


def without_noise(v: Vector, level: float) -> Vector:
    """v with the entries zeroed that are under `level` times the largest."""
    return np.where(np.abs(v) > level * largest(v), v, 0.0)


def ones(size: int) -> Vector:
    """They are not to be changed."""
    return _ONES[:size] if size <= _SHORT_VECTOR else np.ones(size)


def seeded_random(size: int, seed: int) -> Vector:
    """Reproducible values of mean 0 and variance 1, for probes and starting vectors. They are not to be changed."""
    if size <= _SHORT_VECTOR:
        return _first_values(seed)[:size]
    return (_recently_drawn if size <= _MAX_REMEMBERED else _drawn)(size, seed)


@lru_cache(maxsize=32)
def _first_values(seed: int) -> Vector:
    """To start a generator costs as much as a small solve."""
    return _drawn(_SHORT_VECTOR, seed)


def _drawn(size: int, seed: int) -> Vector:
    values = np.random.Generator(np.random.SFC64(seed)).random(size)
    values -= 0.5
    values *= math.sqrt(12.0)
    values.flags.writeable = False
    return values


_recently_drawn = lru_cache(maxsize=3)(_drawn)
