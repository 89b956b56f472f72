"""A small sparse K, shifted and factorized in a fixed order. A probe, as in `kkt/probe.py`, vouches for the factors."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import (
    EPS,
    Dense,
    Matrix,
    Vector,
    compressed,
    entry_rows,
    norm,
    row_lengths,
    scattered_values,
    transposed,
    with_values,
)
from eqp_cli.core.tolerances import PIVOTED_SHIFTS, SMALL_ROW_SHIFT, SOUND_DIAGONAL, STATIC_SHIFT_OVER_ROOT
from eqp_cli.linalg.backends.choice import Factorizer
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.probe import SLOW, VANISHED
from eqp_cli.solver.newton import PLAIN_NOISE
from eqp_cli.solver.small.kernel import Values, dot, peak, scales_from, variable_weights

_MOST_UNKNOWNS, _MOST_ENTRIES = 6000, 100_000  # beyond these, the routes' shortcuts repay their look at the structure
# Minimum degree eliminates shorter rows of K with little fill. The others may fill in, so they must be few.
_SHORT_ROW, _MOST_LONGER_ROWS = 3, 1200
_MOST_PROBE_STEPS = 4
_NEGLIGIBLE = PIVOTED_SHIFTS[0] / 10  # entries under the least shift, such as dust, would only add fill to the factors


def suits(H: Matrix, A: Matrix) -> bool:
    """Whether K is small enough to factorize with no look at its fill."""
    m, n = A.shape
    if n + m > _MOST_UNKNOWNS or H.nnz + 2 * A.nnz > _MOST_ENTRIES:
        return False
    if n + m <= _MOST_LONGER_ROWS:
        return True
    others = row_lengths(H) - 1 + np.bincount(A.indices, minlength=n)
    return int(np.count_nonzero(np.append(others, row_lengths(A)) > _SHORT_ROW)) <= _MOST_LONGER_ROWS


class SparseSystem:
    """K = L + L', where L is its lower triangle with half the diagonal.

    Raises FactorizationError unless K proves nonsingular, with the inertia of a minimizer.
    """

    target = Inverse.target

    def __init__(self, H: Matrix, A: Matrix, factorizer: Factorizer) -> None:
        m, self.n = A.shape
        n, diagonal = self.n, np.concatenate([H.diagonal(), np.zeros(m)])
        H_rows, A_rows = entry_rows(H), entry_rows(A)
        weights = variable_weights(diagonal[:n], peak(H.data))
        squares = np.bincount(A_rows, A.data * A.data * weights.take(A.indices), m)
        self.scale = scale = scales_from(np.concatenate([weights, 1 / squares]))
        diagonal *= scale * scale

        below = np.flatnonzero(H.indices < H_rows)
        rows = np.concatenate([H_rows.take(below), A_rows + n])
        columns = np.concatenate([H.indices.take(below), A.indices])
        values = np.concatenate([H.data.take(below), A.data]) * scale.take(rows) * scale.take(columns)
        shifted = diagonal + self._shifts(diagonal)
        upper = factorized = _by_columns(rows, columns, values, shifted)
        if np.count_nonzero(matters := np.abs(values) > _NEGLIGIBLE) < values.size:
            factorized = _by_columns(rows[matters], columns[matters], values[matters], shifted)
        self.factors = factorizer.factorize(factorized, "quasi-definite", "qdldl")
        self.inverse, self.entries = self.factors.solve, factorized.nnz
        upper.data[upper.indptr[1:] - 1] = 0.5 * diagonal
        self._upper, self._lower = upper, transposed(upper)
        sizes = np.abs(upper.data)
        self._upper_sizes, self._lower_sizes = with_values(upper, sizes), with_values(self._lower, sizes)
        self.contraction = self._probe()
        if self.factors.negative != m:
            raise FactorizationError("the inertia is not a minimizer's")

    def _shifts(self, diagonal: Vector) -> Vector:
        balanced, is_sound = STATIC_SHIFT_OVER_ROOT * math.sqrt(EPS), diagonal >= SOUND_DIAGONAL
        shifts = np.where(is_sound, PIVOTED_SHIFTS[0], balanced)
        shifts[self.n :] = -SMALL_ROW_SHIFT if np.count_nonzero(is_sound) == self.n else -balanced
        return shifts

    def _probe(self) -> float:
        """Drive a random z to zero. Returns the last step's contraction, or what is left if one step is enough."""
        z, size = scattered_values(self.scale.size, 1), 1.0
        for step in range(_MOST_PROBE_STEPS):
            z = z - self.inverse(self.times(z))
            before, size = size, norm(z)
            if not size / before <= (SLOW if step else 1.0):
                break
            if size <= VANISHED:
                return max(size / before, EPS)
        raise FactorizationError("K is singular or ill-conditioned")

    def times(self, z: Dense) -> Dense:
        return self._upper @ z + self._lower @ z

    def terms(self, z: Dense, b: Dense) -> Dense:
        n, sizes = self.n, np.abs(z)
        of_x, of_v = np.concatenate([sizes[:n], np.zeros(z.size - n)]), sizes
        of_v[:n] = 0
        terms = np.maximum(self._upper_sizes @ of_x + self._lower_sizes @ of_x, np.abs(b))
        return np.maximum(terms, self._upper_sizes @ of_v, out=terms)

    def residual(self, z: Dense, b: Dense) -> tuple[Dense, Values, Values]:
        return b - self.times(z), dot(b, z), 0.0

    def noise(
        self, z_size: Values, x_scale: Values, b: Dense, x_change: Values, spread: Values
    ) -> tuple[Values, Values]:
        return PLAIN_NOISE * x_change, PLAIN_NOISE * EPS * spread


def _by_columns(rows: Vector, columns: Vector, values: Vector, diagonal: Vector) -> sp.csc_array:
    """The upper triangle of a symmetric matrix, from its diagonal and the entries below that, in the order of rows."""
    size = diagonal.size
    starts = np.zeros(size + 1, dtype=np.int32)
    np.cumsum(np.bincount(rows, minlength=size) + 1, out=starts[1:])
    places, ends = np.arange(rows.size) + rows, starts[1:] - 1
    data, indices = np.empty(rows.size + size), np.empty(rows.size + size, dtype=np.int32)
    data[places], indices[places] = values, columns
    data[ends], indices[ends] = diagonal, np.arange(size)
    return compressed(data, indices, starts, (size, size), sp.csc_array)
