"""Sparse products on two threads, and the vector update of a cheap iteration."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Matrix, Vector, one_over_other
from eqp_cli.core.native import accumulator
from eqp_cli.linalg.backends.lapack import routine
from eqp_cli.linalg.threads import worker_count

_LONG_VECTOR = 10_000  # from this length, a temporary costs more than a call of BLAS
_SHARED_ENTRIES = 500_000  # from this size, a product outlasts the handing over to a second thread


def add_multiple(y: Vector, alpha: float, x: Vector) -> None:
    """y += alpha x, in one pass and with no temporary. y must be contiguous."""
    if y.size < _LONG_VECTOR:
        y += alpha * x
    else:
        routine("axpy", y.dtype)(x, y, a=alpha)


def row_span(M: Matrix, start: int, end: int) -> Matrix:
    """A view: slicing, and the constructor's pruning, would copy."""
    part, entries = sp.csr_array((end - start, M.shape[1]), dtype=M.dtype), slice(M.indptr[start], M.indptr[end])
    part.data, part.indices, part.indptr = (
        M.data[entries],
        M.indices[entries],
        M.indptr[start : end + 1] - M.indptr[start],
    )
    return part


def halves(M: Matrix) -> tuple[Matrix, Matrix]:
    """Views of the upper and the lower rows, with about as many entries in each. M has at least two rows."""
    middle = min(max(int(np.searchsorted(M.indptr, M.nnz // 2)), 1), M.shape[0] - 1)
    return row_span(M, 0, middle), row_span(M, middle, M.shape[0])


class SharedProduct:
    """M v, with a large M's rows shared between two threads. Each row is summed as it would be by one."""

    def __init__(self, M: Matrix) -> None:
        self._M, self._pool = M, None
        if M.nnz >= _SHARED_ENTRIES and worker_count() > 1:
            from concurrent.futures import ThreadPoolExecutor

            self._halves = halves(M)
            self._pool = ThreadPoolExecutor(1)  # its thread ends when it is collected

    def __matmul__(self, v: Vector) -> Vector:
        if self._pool is None:
            return self._M @ v
        (upper, lower), v = self._halves, v.reshape(self._M.shape[1])
        out = np.zeros(self._M.shape[0], dtype=np.result_type(self._M.dtype, v.dtype))
        second = self._pool.submit(accumulator(lower), v, out[upper.shape[0] :])
        accumulator(upper)(v, out[: upper.shape[0]])
        second.result()
        return out


def shared_product(L: Matrix, R: Matrix) -> Matrix:
    """L R, with a large L's rows shared between two threads."""
    if L.nnz < _SHARED_ENTRIES or L.shape[0] < 2 or worker_count() == 1:
        return L @ R
    return one_over_other(*in_parallel(lambda half: half @ R, halves(L)))


def in_parallel(function: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
    """The function of each part, each on its own thread if there are cores. It must release Python's lock."""
    if len(parts) == 1 or worker_count() == 1:
        return list(map(function, parts))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(len(parts)) as pool:
        return list(pool.map(np.errstate(all="ignore")(function), parts))
