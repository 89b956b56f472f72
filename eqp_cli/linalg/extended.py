"""Residuals in twice the working precision, from error-free transformations (Dekker; Rump, Ogita and Oishi).

They need no long double, so they are the same on every platform.
"""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, reduce_rows, row_lengths

_SPLITTER = 2.0**27 + 1
_ENTRIES_AT_ONCE = 1 << 18


def _halves(v: Vector) -> tuple[Vector, Vector]:
    spread = _SPLITTER * v
    high = spread - (spread - v)
    return high, v - high


def exact_residual(M: Matrix, x: Vector, b: Vector) -> Vector:
    """M x + b, rounded about once."""
    if M.nnz <= _ENTRIES_AT_ONCE or M.shape[0] == 1:
        return _rows(M, x, b)
    half = M.shape[0] // 2
    return np.concatenate([exact_residual(M[:half], x, b[:half]), exact_residual(M[half:], x, b[half:])])


def _rows(M: Matrix, x: Vector, b: Vector) -> Vector:
    factors = x.take(M.indices)
    products = M.data * factors
    (a, a_low), (v, v_low) = _halves(M.data), _halves(factors)
    errors = ((a * v - products) + a * v_low + a_low * v) + a_low * v_low
    # Rounded to a common grid in each row, the leading parts add up exactly.
    grid = np.ldexp(4.0, np.frexp(reduce_rows(np.add, M, np.abs(products)) + np.abs(b))[1])
    spread = np.repeat(grid, row_lengths(M))
    leading, b_leading = (spread + products) - spread, (grid + b) - grid
    trailing = reduce_rows(np.add, M, (products - leading) + errors) + (b - b_leading)
    return (reduce_rows(np.add, M, leading) + b_leading) + trailing
