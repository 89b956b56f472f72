"""The whole symmetric H, from a triangle of it or from a matrix that is symmetric but for rounding."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import (
    EPS,
    Matrix,
    Vector,
    entry_rows,
    reduce_rows,
    same_pattern,
    same_values,
    seeded_random,
    with_values,
)
from eqp_cli.core.coerce import as_matrix
from eqp_cli.core.errors import BAD_INPUT, UPPER_TRIANGLE, InputError, quoted
from eqp_cli.core.messages import option
from eqp_cli.core.native import transpose_by_rows

TRIANGLES = ("lower", "upper", "full")

# Beyond so many entries, two products with a vector are quicker than the transpose, and need no copy of H.
_MAX_TRANSPOSED = 100_000

# How far H_ij and H_ji may differ. The first two cover sums of products in double precision.
_ENTRY_ROUNDING = 1e-12  # of the entries themselves
_SUM_ROUNDING = 64 * EPS  # of the largest entries in their rows, since the terms of a sum may cancel
# The next two are shares of sqrt(H_ii H_jj), which a scaling of the variables leaves alone.
_INVERSE_ROUNDING = 1e-6  # an inverse is unsymmetric by about 1e-17 times its condition number
_SINGLE_ROUNDING = 1e-5  # long sums in single precision
# Two values with no more digits than this were typed, not computed, so a difference between them is a mistake.
_TYPED_DIGITS = 4


def as_hessian(given: Any, triangle: str | None) -> Matrix:
    """Both triangles of H, from any array or sparse matrix that holds the part named by `triangle`."""
    if triangle is not None and triangle not in TRIANGLES:
        raise InputError(f"the Hessian triangle cannot be {quoted(triangle)}. Give lower, upper or full.")
    H = as_matrix("H", given)
    if H.shape[0] != H.shape[1]:
        raise InputError(f"H is {H.shape[0]} by {H.shape[1]}, but it must be square.")
    if H.data.size > _MAX_TRANSPOSED and _is_symmetric(H):
        return H
    mirror = transpose_by_rows(H)
    if same_pattern(H, mirror):
        if same_values(H.data, mirror.data):
            return H
        half, other = 0.5 * H.data, 0.5 * mirror.data
        if not np.count_nonzero(np.abs(half - other) > _ENTRY_ROUNDING * np.abs(half)):  # as D H D leaves it
            return with_values(H, half + other)
    return _completed(H, triangle)


def _is_symmetric(H: Matrix) -> bool:
    """For a large H. A true answer may miss a difference at rounding level."""
    below, above = _sides(H)
    if not (below and above):
        return not (below or above)
    # For a symmetric H, both products add the same terms in the same order.
    z = seeded_random(H.shape[0], 0)
    with np.errstate(all="ignore"):
        return np.array_equal(H @ z, H.T @ z)


def _sides(H: Matrix) -> tuple[bool, bool]:
    """Whether H has entries below its diagonal, and above it."""
    rows = (H.indptr[1:] != H.indptr[:-1]).nonzero()[0]
    first, last = H.indices.take(H.indptr.take(rows)), H.indices.take(H.indptr.take(rows + 1) - 1)
    return bool(np.count_nonzero(first < rows)), bool(np.count_nonzero(last > rows))


def _completed(H: Matrix, triangle: str | None) -> Matrix:
    below, above = _sides(H)
    if not (below or above):
        return H
    if (below and above) or triangle == "full":
        return _symmetrized(H)
    if above != (triangle == "upper"):
        k = int(np.flatnonzero(H.indices != entry_rows(H))[0])
        held, other = ("upper", "the lower triangle or the whole matrix") if above else ("lower", "the whole matrix")
        raise InputError(
            f"H holds only its {held} triangle (first at row {entry_rows(H)[k] + 1}, column {H.indices[k] + 1}). "
            "Pass " + option("hessian_triangle", held) + f", or give {other}.",
            UPPER_TRIANGLE if above else BAD_INPUT,
        )
    mirror = H.tocsc().T
    mirror.data[mirror.indices == entry_rows(mirror)] = 0
    return H + mirror


def _symmetrized(H: Matrix) -> Matrix:
    """(H + H')/2, which has the same x'Hx, provided that only rounding sets the triangles apart."""
    gap = sp.tril(H - H.T, format="coo")
    if not gap.nnz:
        return H
    lower, upper = H[gap.row, gap.col], H[gap.col, gap.row]
    faults = np.flatnonzero(~_is_rounding(H, gap, lower, upper))
    if not faults.size:
        return as_matrix("H", H * 0.5 + H.T * 0.5)
    k = faults[np.abs(gap.data[faults]).argmax()]
    i, j = gap.row[k] + 1, gap.col[k] + 1
    raise InputError(
        f"H is not symmetric: row {i}, column {j} holds {float(lower[k])!r}, but row {j}, column {i}, in the upper "
        f"triangle, holds {float(upper[k])!r}. Give the lower triangle alone, or the whole symmetric matrix.",
        UPPER_TRIANGLE if lower[k] == 0 else BAD_INPUT,
    )


def _is_rounding(H: Matrix, gap: sp.coo_array, lower: Vector, upper: Vector) -> Vector:
    """For each entry of `gap`, which is `lower` - `upper`, whether rounding explains it."""
    difference, size = np.abs(gap.data), np.maximum(np.abs(lower), np.abs(upper))
    row_root = np.sqrt(reduce_rows(np.maximum, H, np.abs(H.data)))
    slight = difference <= _ENTRY_ROUNDING * size + _SUM_ROUNDING * row_root[gap.row] * row_root[gap.col]

    root = np.sqrt(np.abs(H.diagonal()))
    with np.errstate(all="ignore"):
        single = np.array_equal(H.data, H.data.astype(np.float32))
        typed = _has_few_digits(lower) & _has_few_digits(upper)
    allowed = (_SINGLE_ROUNDING if single else _INVERSE_ROUNDING) * np.maximum(size, root[gap.row] * root[gap.col])
    # Among many computed values, a few are short by chance.
    return slight | ((difference <= allowed) & (not typed.all()))


def _has_few_digits(values: Vector) -> Vector:
    digits = values / 10.0 ** (np.floor(np.log10(np.abs(values))) + 1 - _TYPED_DIGITS)
    return (values == 0) | (np.abs(digits - np.round(digits)) <= _ENTRY_ROUNDING * np.abs(digits))
