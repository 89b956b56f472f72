"""NumPy's and SciPy's compiled kernels, called without their wrappers.

On a small problem a wrapper's checks cost several times the arithmetic. The kernels have kept their names and arguments
for over ten years, but they are not public. So each function here falls back on the public call, and no other file
imports them.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Dense, Matrix, Vector, compressed, one_over_other, transposed, widened

_DOUBLE, _INDEX = np.dtype(np.float64), np.dtype(np.int32)


def _kernels(module: str, names: str) -> Any:
    """The module, or None unless it has all these."""
    try:
        found = importlib.import_module(module)
    except ImportError:
        return None
    return found if all(hasattr(found, name) for name in names.split()) else None


_sparse = _kernels(
    "scipy.sparse._sparsetools",
    "csr_diagonal csr_has_canonical_format csr_matvec csc_matvec csr_matvecs csc_matvecs csr_plus_csr csr_tocsc "
    "csr_todense",
)
_dense = _kernels("numpy.linalg._umath_linalg", "inv eigvalsh_lo")


def _has_plain_indices(M: Matrix) -> bool:
    return M.indices.dtype == M.indptr.dtype == _INDEX


def is_canonical(M: Matrix) -> bool:
    """Whether each row is sorted, with no entry repeated."""
    if _sparse is None:
        return bool(M.has_canonical_format)
    return bool(_sparse.csr_has_canonical_format(M.indptr.size - 1, M.indptr, M.indices))


def accumulator(M: Matrix) -> Callable[[Vector, Vector], object]:
    """A function of v and `out` that adds M v to `out`, with no temporary. M is stored by rows or by columns.

    It checks nothing: the sizes must fit, and `out` must be contiguous and as precise as M and v.
    """
    if _sparse is None:
        return lambda v, out: np.add(out, M @ v, out=out)
    kernel = _sparse.csr_matvec if M.format == "csr" else _sparse.csc_matvec
    return partial(kernel, *M.shape, M.indptr, M.indices, M.data)


def product(M: Matrix, v: Dense) -> Dense:
    """M v, for a vector or for each row of a block. A block's product is stored by columns."""
    rows, columns = M.shape
    if M.data.dtype != _DOUBLE or v.shape != (columns,):
        return (M @ v.T).T
    accumulator(M)(v, out := np.zeros(rows))
    return out


def substitute(M: Matrix, X: Dense) -> None:
    """Overwrite X with (I - M)^-1 X. M is strictly lower triangular, and X is an array of doubles stored by rows.

    The kernels add M X to a second array, a row or a column of M at a time. If that array is X itself, they do forward
    substitution on all its columns together. The caller must have checked `can_substitute`.
    """
    kernel = _sparse.csr_matvecs if M.format == "csr" else _sparse.csc_matvecs
    kernel(*M.shape, X.shape[1], M.indptr, M.indices, M.data, flat := X.reshape(-1), flat)


def can_substitute() -> bool:
    return _sparse is not None and _kernels_work_in_place()


@cache
def _kernels_work_in_place() -> bool:
    """Whether they go through the rows in the order that `substitute` needs."""
    M, X = Matrix(np.tri(3, k=-1)), np.ones((3, 2))
    substitute(M, X)
    substitute(M.tocsc(), X)
    return X.tolist() == [[1, 1], [3, 3], [8, 8]]


def diagonal_of(M: Matrix) -> Vector:
    """M is square, and stored by rows."""
    if _sparse is None:
        return M.diagonal()
    _sparse.csr_diagonal(0, *M.shape, M.indptr, M.indices, M.data, out := np.empty(M.shape[0], M.data.dtype))
    return out


def plus(M: Matrix, N: Matrix) -> Matrix:
    """M + N, without the entries that are zero. Both are stored by sorted rows."""
    most, are_alike = M.data.size + N.data.size, M.shape == N.shape and M.data.dtype == N.data.dtype == _DOUBLE
    if _sparse is None or not (are_alike and _has_plain_indices(M) and _has_plain_indices(N) and most < 2**31):
        return M + N
    starts, indices, values = np.empty(M.indptr.size, _INDEX), np.empty(most, _INDEX), np.empty(most)
    _sparse.csr_plus_csr(*M.shape, M.indptr, M.indices, M.data, N.indptr, N.indices, N.data, starts, indices, values)
    count = starts.item(-1)
    return compressed(values[:count], indices[:count], starts, M.shape)


def transpose_by_rows(M: Matrix) -> Matrix:
    """M', stored by sorted rows as M is."""
    if _sparse is None or not _has_plain_indices(M):
        return M.T.tocsr()
    rows, columns = M.shape
    starts, indices = np.empty(columns + 1, _INDEX), np.empty(M.data.size, _INDEX)
    values = np.empty(M.data.size, M.data.dtype)
    _sparse.csr_tocsc(rows, columns, M.indptr, M.indices, M.data, starts, indices, values)
    return compressed(values, indices, starts, (columns, rows))


def by_rows(M: Matrix) -> Matrix:
    """M, which may be stored by columns."""
    return M if M.format == "csr" else transpose_by_rows(transposed(M))


def saddle_matrix(H: Matrix, A: Matrix) -> Matrix:
    """[H A'; A 0]."""
    size, n = sum(A.shape), A.shape[1]
    return one_over_other(plus(widened(H, size), widened(transpose_by_rows(A), size, n)), A)


def as_dense(M: Matrix) -> Dense:
    """M is stored by rows."""
    if _sparse is None:
        return M.toarray()
    dense = np.zeros(M.shape, M.data.dtype)
    _sparse.csr_todense(*dense.shape, M.indptr, M.indices, M.data, dense)
    return dense


def eigenvalues(M: Dense) -> Vector:
    """Those of a symmetric matrix, in rising order; NaN if it is not finite."""
    return np.linalg.eigvalsh(M) if _dense is None else _dense.eigvalsh_lo(M)


def inverses(M: Dense) -> Dense:
    """Of a matrix or a stack of them, with NaN for a singular one. NumPy's warnings must be off."""
    if _dense is not None:
        return _dense.inv(M)
    regular, found = np.isfinite(np.linalg.slogdet(M).logabsdet), np.full(M.shape, np.nan)
    found[regular] = np.linalg.inv(M[regular])
    return found
