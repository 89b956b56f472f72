"""Operations that serve one vector and a block of vectors alike.

A block holds one vector in each row. A quantity that is a float for one vector is a column for a block, so that it
broadcasts against the block. For one vector these functions avoid NumPy's calls, which dominate a small solve. Sparse
kernels are quickest on a block that is stored by columns, and NumPy's operations keep that order.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from eqp_cli.core.arrays import Dense, Vector, largest

Values: TypeAlias = Any  # a float, or a column with one for each vector

TINY = float(np.finfo(np.float64).tiny)  # added to a divisor, it makes 0 / 0 zero
_LONG_ROW = 512  # entries, from which a pass over a row outweighs the cost of starting it
_SHORT = 2000  # length up to which copying vectors into one array costs less than a call for each


def peak(v: Dense) -> Values:
    """The infinity norm of each vector."""
    return largest(v) if v.ndim == 1 else _column_peaks(_by_columns(v))


def _by_columns(block: Dense) -> Dense:
    """The magnitudes, with one vector in each column."""
    return np.abs(block.T, order="C")


def _column_peaks(sizes: Dense) -> Values:
    """NumPy reduces short rows slowly, so many are first laid end to end."""
    length, count = sizes.shape
    if (together := _LONG_ROW // count) > 1 and length > 4 * together:
        whole = length - length % together
        folded = sizes[:whole].reshape(-1, together * count).max(axis=0).reshape(together, count)
        sizes = np.concatenate([folded, sizes[whole:]])
    return sizes.max(axis=0, initial=0.0)[:, None]


def part_peaks(n: int, *vectors: Dense) -> Any:
    """For each argument, the infinity norms of its first n entries and of the others."""
    first = vectors[0]
    if first.ndim > 1:
        return [(_column_peaks(sizes[:n]), _column_peaks(sizes[n:])) for sizes in (_by_columns(v) for v in vectors)]
    if n < first.size <= _SHORT:
        return np.maximum.reduceat(np.abs(vectors), (0, n), axis=1).tolist()
    return [(largest(v[:n]), largest(v[n:])) for v in vectors]


def dot(u: Dense, v: Dense) -> Values:
    if v.ndim == 1:
        return float(u.dot(v))
    is_by_rows = v.strides[-1] == v.itemsize  # each sum then has the bits that it would have alone
    return (np.vecdot(u, v) if is_by_rows else np.einsum("...i,...i->...", u, v))[..., None]


def matvec(M: Dense, v: Dense) -> Dense:
    """M may be one matrix, or a stack with one for each vector."""
    return M.dot(v) if v.ndim == 1 and M.ndim == 2 else np.matvec(M, v)


def joined(x: Dense, y: Dense) -> Dense:
    """The vectors (x, y) in double precision."""
    if x.ndim == 1:
        return np.concatenate([x, y], dtype=np.float64)
    return np.concatenate([x.T, y.T], dtype=np.float64).T


def blank(like: Dense, length: int, dtype: Any = np.float64) -> Dense:
    """As many vectors as `like` has, of this length and filled with zeros."""
    return np.zeros((*like.shape[:-1], length), dtype, order="F")


def any_of(marks: Values) -> bool:
    return marks if type(marks) is bool else bool(marks.any())


def extrema(v: Dense) -> tuple[Any, Any]:
    """The functions for the larger and the smaller of two quantities that belong to v."""
    return (max, min) if v.ndim == 1 else (np.maximum, np.minimum)


def for_each(function: Callable[..., Vector], *blocks: Dense) -> Dense:
    """Apply a function of single vectors."""
    return function(*blocks) if blocks[0].ndim == 1 else np.array(list(map(function, *blocks)))
