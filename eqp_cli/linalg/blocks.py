"""Operations that serve one vector and a block of vectors alike.

A block holds one vector in each row. A quantity that is a float for one vector is a column for a block, so that it
broadcasts against the block. For one vector these functions avoid NumPy's calls, which dominate a small solve.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from eqp_cli.core.arrays import Dense, Vector, largest

Values: TypeAlias = Any  # a float, or a column with one for each vector

TINY = float(np.finfo(np.float64).tiny)  # added to a divisor, it makes 0 / 0 zero
_SHORT = 2000  # length up to which copying vectors into one array costs less than a call for each


def peak(v: Dense) -> Values:
    """The infinity norm of each vector."""
    return largest(v) if v.ndim == 1 else np.abs(v).max(axis=-1, initial=0.0, keepdims=True)


def part_peaks(n: int, *vectors: Dense) -> Any:
    """For each argument, the infinity norms of its first n entries and of the others."""
    first = vectors[0]
    if first.ndim > 1:
        sizes = np.moveaxis(np.abs(np.broadcast_arrays(*vectors)), -1, 0).copy()  # a short last axis reduces slowly
        return np.stack([sizes[:n].max(axis=0), sizes[n:].max(axis=0, initial=0.0)], axis=1)[..., None]
    if n < first.size <= _SHORT:
        return np.maximum.reduceat(np.abs(vectors), (0, n), axis=1).tolist()
    return [(largest(v[:n]), largest(v[n:])) for v in vectors]


def dot(u: Dense, v: Dense) -> Values:
    return float(u.dot(v)) if v.ndim == 1 else np.vecdot(u, v)[..., None]


def matvec(M: Dense, v: Dense) -> Dense:
    """M may be one matrix, or a stack with one for each vector."""
    return M.dot(v) if v.ndim == 1 and M.ndim == 2 else np.matvec(M, v)


def extrema(v: Dense) -> tuple[Any, Any]:
    """The functions for the larger and the smaller of two quantities that belong to v."""
    return (max, min) if v.ndim == 1 else (np.maximum, np.minimum)


def for_each(function: Callable[..., Vector], *blocks: Dense) -> Dense:
    """Apply a function of single vectors."""
    return function(*blocks) if blocks[0].ndim == 1 else np.array(list(map(function, *blocks)))
