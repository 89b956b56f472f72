"""Sums of products in twice the working precision, from error-free transformations.

Products are split by Dekker, Numer. Math. 18 (1971), and summed by the extraction of Rump, Ogita and Oishi, SIAM J.
Sci. Comput. 31 (2008). They need no long double, so they are the same on every platform.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from eqp_cli.core.arrays import Dense, Matrix, Vector, ones, row_lengths, with_values
from eqp_cli.core.native import product
from eqp_cli.linalg.blocks import matvec
from eqp_cli.linalg.kernels import row_span

_SPLITTER = 2.0**27 + 1
_LEADING_MASK = np.int64(-1 << 27)  # keeps 26 bits of a double, so that the product of two such is exact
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


def extended_residual(M: Matrix, x: Vector, b: Vector) -> Vector:
    """M x + b, with an error of about eps times itself plus eps^2 times its terms."""
    if M.nnz <= _ENTRIES_AT_ONCE:
        return _extended_rows(M, x, b)
    cuts = np.unique(np.searchsorted(M.indptr, np.arange(_ENTRIES_AT_ONCE, M.nnz, _ENTRIES_AT_ONCE)))
    spans = pairwise([0, *cuts[cuts < M.shape[0]].tolist(), M.shape[0]])
    return np.concatenate([_extended_rows(row_span(M, start, end), x, b[start:end]) for start, end in spans])


def _extended_rows(M: Matrix, x: Vector, b: Vector) -> Vector:
    summing = ones(M.shape[1])

    def row_sums(values: Vector) -> Vector:
        return product(with_values(M, values), summing)

    products, errors = two_products(M.data, x[M.indices])
    grid = grid_for(row_sums(np.abs(products)) + np.abs(b))
    spread = grid.repeat(row_lengths(M))
    leading, b_leading = (spread + products) - spread, (grid + b) - grid
    trailing = row_sums((products - leading) + errors) + (b - b_leading)
    return (row_sums(leading) + b_leading) + trailing


def extended_dot(a: Vector, b: Vector, constant: float = 0.0) -> float:
    """a'b + constant, as accurately."""
    products, errors = two_products(a, b)
    grid = grid_for(np.abs(products).sum())
    leading = (grid + products) - grid
    parts = [float(leading.sum()), float(((products - leading) + errors).sum()), constant]
    return math.fsum(parts) if math.isfinite(sum(parts)) else float(products.sum()) + constant


def leading_bits(v: Vector, bound: float, bits: int) -> Vector:
    """v rounded to the leading bits of `bound`, which is at least its largest entry."""
    offset = math.ldexp(1.5, math.frexp(bound)[1] + 52 - bits) if bound < 2.0**900 else 0.0
    return (v + offset) - offset


def split_residual(M: Dense, x: Dense, b: Dense) -> Dense:
    """b - M x for a dense M or a stack of them, with an error of eps times itself plus 2^-23 eps times |M||x|.

    Only the products of the leading halves are exact. That takes half the calls of `extended_residual`.
    """
    M_high = (M.view(np.int64) & _LEADING_MASK).view(np.float64)
    x_high = (x.view(np.int64) & _LEADING_MASK).view(np.float64)
    products, summing = M_high * x_high[..., None, :], ones(x.shape[-1])
    grid = 4 * matvec(np.abs(products), summing)[..., None]
    leading = products + grid
    leading -= grid
    products -= leading
    rest = matvec(products, summing) + matvec(M_high, x - x_high) + matvec(M - M_high, x)
    return (b - matvec(leading, summing)) - rest
