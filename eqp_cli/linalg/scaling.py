"""Diagonal scalings of K = [H A'; A 0] that undo the user's choice of units, and that noise has no say in.

H's diagonal gives each variable a scale that is the same in any units. A variable whose diagonal is zero, or may be
noise, takes its scale from the entries that tie it to the others, by `scale_fit.py`. Equilibration alone would not do:
it has many fixed points, and remembers where it began.
"""

from __future__ import annotations

import math
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Dense,
    Matrix,
    Vector,
    largest,
    reciprocal,
    reduce_rows,
    row_lengths,
    scaled,
    transposed,
    with_values,
    zero_matrix,
)
from eqp_cli.core.native import diagonal_of, product
from eqp_cli.core.tolerances import NOISE, SUSPECT_SHARE
from eqp_cli.linalg.blocks import TINY, Values, matvec, peak
from eqp_cli.linalg.scale_fit import LOPSIDED, best_fit

_BALANCED = 2.0  # the largest scaled entry that needs no equilibration
_MAX_SWEEPS = 20
_MIN_SQUARED = 1e-150  # an entry whose square does not underflow
_LARGEST_POWERED = 1e30  # an entry whose eighth power does not overflow


class ScaleBy(IntEnum):
    """Where a variable gets its scale if its diagonal entry of H is zero, or so small that it may be noise."""

    NOTHING = auto()  # for a small dense K, whose factors show if it is well conditioned in the user's own units
    LARGEST_ENTRY = auto()  # H's largest entry, which costs nothing but depends on the user's units
    FIT = auto()  # a fit to its other entries
    FACE_VALUE = auto()  # the same fit, but no entry is suspected of being noise
    EARLIER = auto()  # the scales of similar values on the same pattern


class Scaling(NamedTuple):
    """The scaled matrices are diag(x) H diag(x) and diag(y) A diag(x)."""

    x: Vector
    y: Vector


def with_unit_rows(A: Matrix, x: Vector) -> Scaling:
    """The scaling with these x in which A's rows have length one."""
    squares = x.take(A.indices)
    squares *= A.data
    squares *= squares
    lengths = np.sqrt(product(with_values(A, squares), np.ones(x.size)))
    if not np.count_nonzero(is_lost := lengths < _MIN_SQUARED):
        return Scaling(x, 1 / lengths)
    if (is_lost := is_lost & (row_lengths(A) > 0)).any():
        lengths[is_lost] = reduce_rows(np.hypot, A, np.abs(x[A.indices] * A.data))[is_lost]
        if not lengths[is_lost].all():
            raise OverflowError("a row's scale is out of range")
    return Scaling(x, reciprocal(lengths))


def diagonal_scales(diagonal: Dense, top: Values) -> Dense:
    """The variables' scales from the magnitudes of H's diagonal, with H's largest entry `top` for any that is suspect.

    They stay within 1e4 of each other, so noise is never magnified enough to give K its rank.
    """
    return np.where(diagonal > SUSPECT_SHARE * top, diagonal, top + (top < TINY)) ** -0.5


def dense_scaling(H: Dense, A: Dense) -> Dense:
    """The scales of the variables and then the rows, as ScaleBy.LARGEST_ENTRY gives them, for a stack too."""
    x = diagonal_scales(np.abs(H.diagonal(0, -2, -1)), peak(H.reshape(*H.shape[:-2], -1)))
    return np.concatenate([x, matvec(A * A, x * x) ** -0.5], axis=-1)


def nearest_powers_of_two(v: Dense) -> Dense:
    """Scaling by these rounds nothing. An infinite scale, as of an empty row, becomes one."""
    return np.ldexp(1.0, np.frexp(v * math.sqrt(0.5))[1])


def natural_scaling(H: Matrix, A: Matrix, method: ScaleBy = ScaleBy.FIT) -> Scaling:
    """A scaling in which H's diagonal is one wherever it is significant, and no entry is much larger."""
    diagonal, top = np.abs(diagonal_of(H)), largest(H.data)
    trusted = diagonal > (0.0 if method is ScaleBy.FACE_VALUE else SUSPECT_SHARE * top)
    if np.count_nonzero(trusted) == trusted.size:
        x = 1 / np.sqrt(diagonal)
    elif method is ScaleBy.LARGEST_ENTRY:
        x = diagonal_scales(diagonal, top)
    else:
        x = _scales_with_suspects(H, A, diagonal, trusted)
    scaling = with_unit_rows(A, x)
    may_exceed = H.data.size > np.count_nonzero(diagonal) and top * largest(x) ** 2 > _BALANCED
    excess = largest(scaled(H, x, x).data) if may_exceed else 0.0
    if _BALANCED < excess < math.inf:
        for _ in range(math.ceil(math.log(excess, _LARGEST_POWERED))):
            scaling = with_unit_rows(A, _equilibrated(H, A, scaling))
    return scaling


def _scales_with_suspects(H: Matrix, A: Matrix, diagonal: Vector, trusted: Vector) -> Vector:
    """Small diagonal entries are taken for real, and in odd units, if no gap separates them from the trusted ones."""
    suspects = diagonal[~trusted]
    if suspects.any() and (largest(suspects) > NOISE * largest(H.data) or diagonal.all()):
        x = 1 / np.sqrt(diagonal) if diagonal.all() else _fitted(H, A, diagonal, diagonal > 0)
        if not _is_lopsided(H, A, x):
            return x
    return _fitted(H, A, diagonal, trusted)


def constraint_scaling(A: Matrix) -> Scaling:
    """A scaling by A's entries alone."""
    n = A.shape[1]
    return natural_scaling(zero_matrix(n, n), A)


def row_shares(M: Matrix) -> Vector:
    """The magnitude of each entry over the largest of its row."""
    sizes = np.abs(M.data)
    return sizes * np.repeat(reciprocal(reduce_rows(np.maximum, M, sizes)), row_lengths(M))


def _is_lopsided(H: Matrix, A: Matrix, x: Vector) -> bool:
    """Whether these scales make some entries dwarf others that they do not dwarf in the user's units."""
    shrunk = row_shares(scaled(A, None, x)) < LOPSIDED
    return (
        bool(shrunk.any() and (row_shares(A)[shrunk] > SUSPECT_SHARE).any())
        or largest(scaled(H, x, x).data) * LOPSIDED > 1
    )


def _fitted(H: Matrix, A: Matrix, diagonal: Vector, trusted: Vector) -> Vector:
    """The variables' scales: from the diagonal where it is or proves to be significant, and from the fit elsewhere."""
    x, trusted = best_fit(H, A, diagonal, trusted)
    # The fit makes the typical entry one. Pivots need the largest to be.
    peaks = reduce_rows(np.maximum, H, np.abs(H.data) * x[H.indices])
    np.maximum.at(peaks, A.indices, np.abs(A.data) * with_unit_rows(A, x).y.repeat(row_lengths(A)))
    return np.where(trusted, x, x * reciprocal(peaks * x))


def _equilibrated(H: Matrix, A: Matrix, start: Scaling) -> Vector:
    """The variables' scales that make each row's largest entry in K about one: Ruiz, report RAL-TR-2001-034.

    A row's norm of order 8 stands for its largest entry, since a sparse product gives it.
    """
    H8, A8 = _eighth_powers(scaled(H, start.x, start.x)), _eighth_powers(scaled(A, start.y, start.x))
    x8, y8 = np.ones(start.x.size), np.ones(start.y.size)
    for _ in range(_MAX_SWEEPS):
        peaks = np.concatenate([(H8 @ x8 + transposed(A8) @ y8) * x8, (A8 @ x8) * y8])
        peaks[peaks == 0] = 1.0
        if peaks.min() > _BALANCED**-8 and peaks.max() < _BALANCED**8:
            break
        x8, y8 = x8 / np.sqrt(peaks[: x8.size]), y8 / np.sqrt(peaks[x8.size :])
    return start.x * x8 ** (1 / 8)


def _eighth_powers(M: Matrix) -> Matrix:
    values = np.minimum(np.abs(M.data), _LARGEST_POWERED)
    for _ in range(3):
        values *= values
    return with_values(M, values)
