"""A small sparse K, shifted and factorized in a fixed order. A probe vouches for the factors."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator

import numpy as np

from eqp_cli.core.arrays import (
    EPS,
    Dense,
    Matrix,
    Vector,
    density,
    diagonal_matrix,
    entry_rows,
    is_diagonal,
    largest,
    magnitudes,
    one_over_other,
    row_lengths,
    transposed,
    widened,
    with_values,
)
from eqp_cli.core.native import accumulator, by_rows, plus, product
from eqp_cli.core.tolerances import (
    DUST,
    PIVOTED_SHIFTS,
    ROW_SHIFT_CUT,
    SMALL_ROW_SHIFT,
    SOUND_DIAGONAL,
    STATIC_SHIFT_OVER_ROOT,
)
from eqp_cli.linalg.extended import doubled_dot, doubled_residual
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.schur import DENSE_PRODUCT_SHARE
from eqp_cli.linalg.kkt.system import scaled_system
from eqp_cli.solver.newton import DOUBLED_TARGET, PLAIN_NOISE
from eqp_cli.solver.small.kernel import Values, dot, peak, scales_from, variable_weights

_MOST_UNKNOWNS, _MOST_ENTRIES = 6000, 100_000  # beyond these, the routes' shortcuts repay their look at the structure
# Minimum degree eliminates shorter rows of K with little fill. The others may fill in, so they must be few.
_SHORT_ROW, _MOST_LONGER_ROWS = 3, 1200
_WORTH_A_SHORTCUT = 5000  # entries of H or A, from which their factors cost more than the routes' overhead
_STRONG_DOMINANCE = 0.7  # the rest of each row over its diagonal, up to which CG needs about 30 iterations
_NEGLIGIBLE = PIVOTED_SHIFTS[0] / 10  # entries under the least shift, such as dust, would only add fill to the factors


def suits(H: Matrix, A: Matrix) -> bool:
    """Whether K is small enough to factorize with no look at its fill, and no shortcut plainly does better."""
    m, n = A.shape
    if n + m > _MOST_UNKNOWNS or H.data.size + 2 * A.data.size > _MOST_ENTRIES:
        return False
    if _has_quicker_shortcut(H, A):
        return False
    if n + m <= _MOST_LONGER_ROWS:
        return True
    others = row_lengths(H) - 1 + np.bincount(A.indices, minlength=n)
    if np.count_nonzero(others > 1) <= _MOST_LONGER_ROWS:  # the rest are slacks, so any fill is among these
        return True
    return int(np.count_nonzero(np.append(others, row_lengths(A)) > _SHORT_ROW)) <= _MOST_LONGER_ROWS


def _has_quicker_shortcut(H: Matrix, A: Matrix) -> bool:
    """Whether the routes would spare K's factors: by a dense Schur complement, or by a few iterations of CG."""
    if max(H.data.size, A.data.size) <= _WORTH_A_SHORTCUT:
        return False
    if is_diagonal(H):
        return H.data.size == H.shape[0] and density(A) > DENSE_PRODUCT_SHARE
    if H.data.size <= max(_WORTH_A_SHORTCUT, A.data.size):
        return False
    return bool((product(magnitudes(H), np.ones(H.shape[0])) < (1 + _STRONG_DOMINANCE) * H.diagonal()).all())


def attempts(H: Matrix, A: Matrix) -> Iterator[tuple[SparseSystem, Matrix]]:
    """The systems and shifted matrices to try while refinement is slow. They share a pattern, and so an ordering."""
    system = SparseSystem(H, A)
    if system.has_sound_diagonal or not system.has_whole_diagonal:  # else natural scales cost little, and are better
        yield system, system.shifted()
    if not system.has_sound_diagonal:
        natural = scaled_system(H, A)
        # Dust that this scaling lifts could pass for curvature or rank, unless it is set aside as the routes do.
        if natural.dust and max(largest(natural.dust.H.data), largest(natural.dust.A.data)) > DUST:
            return
        system = SparseSystem(H, A, natural.scale)
        yield system, system.shifted()
    yield system, system.shifted(ROW_SHIFT_CUT)


class SparseSystem:
    """K in the given scales, or in quick ones. It is a `SmallSystem` once it has been factorized and probed."""

    target = Inverse.target
    inverse: Callable[[Dense], Dense]
    contraction: float
    _whole: Matrix | None = None  # K itself, where residuals are doubled

    def __init__(self, H: Matrix, A: Matrix, scale: Vector | None = None) -> None:
        m, n = A.shape
        # [H 0; A 0] holds K's lower triangle, and is scaled in one pass.
        M = one_over_other(H, A, width=n + m)
        rows, columns = entry_rows(M, np.intp), M.indices.astype(np.intp)
        diagonal = np.bincount(rows, M.data * (rows == columns), n + m).astype(np.float64, copy=False)
        if scale is None:
            weights = variable_weights(diagonal[:n], peak(H.data))
            scale = scales_from(np.concatenate([weights, 1.0 / product(with_values(A, A.data * A.data), weights)]))
        self.n, self.scale = n, scale
        values = M.data * scale.take(rows) * scale.take(columns)
        self._sizes = sizes = np.abs(values)
        self._M, self._At = with_values(M, values), transposed(with_values(A, values[H.data.size :]))
        self._add_M, self._add_At = accumulator(self._M), accumulator(self._At)
        self._is_sound = diagonal * scale * scale >= SOUND_DIAGONAL
        self.has_sound_diagonal = np.count_nonzero(self._is_sound) == n
        self.has_whole_diagonal = np.count_nonzero(diagonal) == n
        self._lower = with_values(M, values * ((columns <= rows) & (sizes > _NEGLIGIBLE)))

    def shifted(self, row_share: float = 1.0) -> Matrix:
        """The upper triangle of a quasi-definite K, by columns. The rows get `row_share` of their usual shift."""
        balanced = STATIC_SHIFT_OVER_ROOT * math.sqrt(EPS)
        shifts = np.array([balanced, PIVOTED_SHIFTS[0]]).take(self._is_sound)
        shifts[self.n :] = -row_share * (SMALL_ROW_SHIFT if self.has_sound_diagonal else balanced)
        return transposed(plus(self._lower, diagonal_matrix(shifts)))

    def times(self, z: Dense) -> Dense:
        self._add_M(z, out := np.zeros(self.scale.size))
        self._add_At(z[self.n :], out[: self.n])
        return out

    def terms(self, z: Dense, b: Dense) -> Dense:
        n, sizes, in_H = self.n, np.abs(z), self._sizes.size - self._At.data.size
        terms = np.maximum(product(with_values(self._M, self._sizes), sizes), np.abs(b))
        np.maximum(terms[:n], product(with_values(self._At, self._sizes[in_H:]), sizes[n:]), out=terms[:n])
        return terms

    def use_probed(self, inverse: Callable[[Dense], Dense], contraction: float) -> None:
        self.inverse, self.contraction = inverse, contraction

    def finer(self) -> SparseSystem:
        """The same, with residuals in twice the working precision."""
        twin, size = copy.copy(self), self.scale.size
        right = widened(by_rows(self._At), size, self.n)
        twin._whole = plus(self._M, one_over_other(right, Matrix((size - self.n, size))))
        twin.target = DOUBLED_TARGET
        return twin

    def residual(self, z: Dense, b: Dense) -> tuple[Dense, Values, Values]:
        if self._whole is not None:
            leading = doubled_dot(b, z)
            return doubled_residual(self._whole, -z, b), leading, doubled_dot(b, z, -leading)
        return b - self.times(z), dot(b, z), 0.0

    def noise(
        self, z_size: Values, x_scale: Values, b_size: Values, x_change: Values, spread: Values
    ) -> tuple[Values, Values]:
        share = PLAIN_NOISE * (1.0 if self._whole is None else EPS)
        return share * x_change, share * EPS * spread
