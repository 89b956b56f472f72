"""Sums of products in twice the working precision, from error-free transformations.

Products are split by Dekker, Numer. Math. 18 (1971), and summed by the extraction of Rump, Ogita and Oishi, SIAM J.
Sci. Comput. 31 (2008). They need no long double, so they are the same on every platform.
"""

from __future__ import annotations

import math

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, reduce_rows, row_lengths
from eqp_cli.linalg.kernels import halves

_SPLITTER = 2.0**27 + 1
_ENTRIES_AT_ONCE = 1 << 15  # so that the dozen temporaries stay in the cache


def _split(v: Vector) -> tuple[Vector, Vector]:
    spread = _SPLITTER * v
    high = spread - (spread - v)
    return high, v - high


def two_products(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """The rounded products a b, and exactly what rounding took from them."""
    products = a * b
    (a_high, a_low), (b_high, b_low) = _split(a), _split(b)
    return products, ((a_high * b_high - products) + a_high * b_low + a_low * b_high) + a_low * b_low


def two_sums(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """The rounded sums a + b, and exactly what rounding took from them (Knuth)."""
    sums = a + b
    b_part = sums - a
    return sums, (a - (sums - b_part)) + (b - b_part)


def grid_for(bound: Vector) -> Vector:
    """A power of two such that terms whose magnitudes sum to `bound` add up exactly, once rounded to its last place."""
    return np.ldexp(4.0, np.frexp(bound)[1])


def doubled_residual(M: Matrix, x: Vector, b: Vector) -> Vector:
    """M x + b, with an error of about eps times itself plus eps^2 times its terms."""
    if M.nnz > _ENTRIES_AT_ONCE and M.shape[0] > 1:
        top, bottom = halves(M)
        return np.concatenate(
            [doubled_residual(top, x, b[: top.shape[0]]), doubled_residual(bottom, x, b[top.shape[0] :])]
        )
    products, errors = two_products(M.data, x.take(M.indices))
    grid = grid_for(reduce_rows(np.add, M, np.abs(products)) + np.abs(b))
    spread = np.repeat(grid, row_lengths(M))
    leading, b_leading = (spread + products) - spread, (grid + b) - grid
    trailing = reduce_rows(np.add, M, (products - leading) + errors) + (b - b_leading)
    return (reduce_rows(np.add, M, leading) + b_leading) + trailing


def doubled_dot(a: Vector, b: Vector, constant: float = 0.0) -> float:
    """a'b + constant, as accurately."""
    products, errors = two_products(a, b)
    grid = grid_for(np.abs(products).sum())
    leading = (grid + products) - grid
    parts = [float(leading.sum()), float(((products - leading) + errors).sum()), constant]
    return math.fsum(parts) if math.isfinite(sum(parts)) else float(products.sum()) + constant
