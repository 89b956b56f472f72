"""K as it is factorized: scaled, and without the entries that look like rounding noise.

Only the factors and the analysis of null spaces see this matrix. Residuals are those of the user's K, with every entry.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from eqp_cli.core.arrays import (
    Dense,
    Indices,
    Matrix,
    Vector,
    entry_rows,
    largest,
    masked,
    norm,
    ones,
    scaled,
    with_values,
)
from eqp_cli.core.exactness import is_exact
from eqp_cli.core.native import diagonal_of
from eqp_cli.core.operator import Operator
from eqp_cli.core.records import cached
from eqp_cli.core.tolerances import LIFTED_NOISE, NOISE
from eqp_cli.linalg.blocks import Values, matvec, part_peaks
from eqp_cli.linalg.kkt.matrix import KKT, DenseKKT, OperatorKKT
from eqp_cli.linalg.scaling import ScaleBy, dense_scaling, natural_scaling, nearest_powers_of_two, row_shares

# Scales still suit entries that have changed by this share, since they are rounded to powers of two anyway. Entries
# under the second size had little say in them.
_MAX_DRIFT, _SLIGHT_ENTRY = 0.6, 0.01
_NOISE_GAP = 100  # between the least entry of H's diagonal that is real and the largest that is noise


class System(KKT):
    """The scaled K.

    given: the user's K.
    scale: powers of two. The user's z is the scaled one times these, and so is a scaled residual the user's.
    metric: weights for x'x that undo the rounding of the scales, and so are the same in any units.
    noise: the scaled entries that were left out, if there are any. They would only add fill and false rank.
    noise_marks: their places among the user's entries of H and of A.
    """

    noise_marks: tuple[Vector, Vector] | None = None

    def __init__(
        self, H: Matrix, A: Matrix, given: KKT, scale: Vector, metric: Vector, noise: KKT | None = None
    ) -> None:
        KKT.__init__(self, H, A)
        self.given, self.scale, self.metric, self.noise = given, scale, metric, noise

    @cached
    def x_scale(self) -> Vector:
        return self.scale[..., : self.n]

    @cached
    def y_scale(self) -> Vector:
        return self.scale[..., self.n :]

    @cached
    def diagonal(self) -> Vector:
        return diagonal_of(self.H)

    @cached
    def scale_peaks(self) -> tuple[Values, Values]:
        """The largest scale of a variable, and of a row."""
        return part_peaks(self.n, self.scale)[0]

    @cached
    def row_length(self) -> float:
        """The typical length of a row of H, or one. Rounding in a product grows with it."""
        return max(1.0, norm(self.H.data) / math.sqrt(self.n))

    def with_hessian(self, G: Matrix) -> System:
        """For a scaled G in place of H."""
        given = KKT(scaled(G, 1 / self.x_scale, 1 / self.x_scale), self.given.A)
        return System(G, self.A, given, self.scale, self.metric, self.noise)

    def with_rows(self, rows: Indices) -> System:
        return unscaled_system(self.H, self.A[rows], self.metric)

    def user_H(self) -> Matrix:
        """H in the user's units, without its noise."""
        return scaled(self.H, 1 / self.x_scale, 1 / self.x_scale) if self.noise else self.given.H

    def user_A(self) -> Matrix:
        return scaled(self.A, 1 / self.y_scale, 1 / self.x_scale) if self.noise else self.given.A

    def regularization(self, of_H: float | Vector, of_rows: float | Vector, rows: int) -> Vector:
        """The diagonal that makes K quasi-definite where H is semidefinite: Vanderbei, SIAM J. Optim. 5 (1995)."""
        diagonal = np.empty(self.n + rows)
        diagonal[: self.n], diagonal[self.n :] = of_H * self.row_length * self.metric, -of_rows
        return diagonal


class DenseSystem(System):
    """A dense K or a stack of them, scaled. No entry is left out, since these scales never magnify noise."""

    is_small, row_length, noise = True, 1.0, None

    def __init__(self, given: DenseKKT, is_scaled: bool = True) -> None:
        self.given, self.n, self.m, self.size = given, given.n, given.m, given.size
        if is_scaled:
            n = given.n
            self.scale = scale = nearest_powers_of_two(dense_scaling(given.K[..., :n, :n], given.K[..., n:, :n]))
            self.K = given.K * scale[..., None]
            self.K *= scale[..., None, :]
        else:
            self.K, self.scale, self.scale_peaks = given.K, ones(given.size), (1.0, 1.0)

    def times(self, z: Dense) -> Dense:
        return matvec(self.K, z)

    def magnitudes_times(self, sizes: Dense) -> Dense:
        return self.given.magnitudes_times(sizes * self.scale) * self.scale


class OperatorSystem(OperatorKKT, System):
    """For an operator H, in the scales of `plain`, the system of its preconditioner."""

    def __init__(self, H: Operator, plain: System) -> None:
        OperatorKKT.__init__(self, H.scaled(plain.x_scale), plain.A)
        self.given, self.scale, self.metric = OperatorKKT(H, plain.given.A), plain.scale, plain.metric
        self.noise = plain.noise


def unscaled_system(H: Matrix, A: Matrix, metric: Vector) -> System:
    """For a part of a K that is scaled already."""
    return System(H, A, KKT(H, A), np.ones(sum(A.shape)), metric)


def rescaled_system(given: KKT, first: System) -> System | None:
    """New values on the pattern of `first`, in its scales and with its noise; None if they have drifted too far."""
    x, y = first.x_scale, first.y_scale
    values, noise = [scaled(given.H, x, x).data, scaled(given.A, y, x).data], None
    if first.noise and first.noise_marks:
        noise = _near(first.noise, [part[marks] for part, marks in zip(values, first.noise_marks, strict=True)], NOISE)
        if noise is None:
            return None
        values = [part[~marks] for part, marks in zip(values, first.noise_marks, strict=True)]
    K = _near(first, values, _SLIGHT_ENTRY)
    return None if K is None else System(K.H, K.A, given, first.scale, first.metric, noise)


def _near(K: KKT, values: Sequence[Vector], slack: float) -> KKT | None:
    """K with these values of H and A, if each is near the one that it replaces."""
    for new, old in zip(values, (K.H.data, K.A.data), strict=True):
        if np.count_nonzero(np.abs(new - old) > _MAX_DRIFT * np.abs(old) + slack):
            return None
    return KKT(with_values(K.H, values[0]), with_values(K.A, values[1]))


def scaled_system(given: KKT, method: ScaleBy = ScaleBy.FIT) -> System:
    """Raises OverflowError if the data's range is too wide for their scales."""
    H, A = given.H, given.A
    natural = natural_scaling(H, A, method)
    scale = nearest_powers_of_two(unrounded := np.concatenate(natural))
    x, y = scale[: given.n], scale[given.n :]
    scaled_H, scaled_A, noise = scaled(H, x, x), scaled(A, y, x), None
    marks = None
    if not largest(np.log(unrounded)) + largest(scaled_H.data) < math.inf:
        raise OverflowError("a scale is out of range")
    if method is not ScaleBy.FACE_VALUE and (_may_hold_noise(scaled_H, H) or _may_hold_noise(scaled_A, A)):
        shares, is_diagonal = np.abs(H.data) / largest(H.data), H.indices == entry_rows(H)
        in_H = _noise_among(scaled_H, H, shares, is_diagonal)
        # A diagonal that runs down to rounding level with no gap, as in an interior-point method, is real.
        if shares[is_diagonal & ~in_H].min(initial=1.0) < _NOISE_GAP * largest(shares[is_diagonal & in_H]):
            in_H &= ~is_diagonal
        in_A = _noise_among(scaled_A, A, row_shares(A), True)
        if in_H.any() or in_A.any():
            noise, marks = KKT(masked(scaled_H, in_H), masked(scaled_A, in_A)), (in_H, in_A)
            scaled_H, scaled_A = masked(scaled_H, ~in_H), masked(scaled_A, ~in_A)
    system = System(scaled_H, scaled_A, given, scale, (x / natural.x) ** 2, noise)
    system.noise_marks = marks
    return system


def _may_hold_noise(scaled_M: Matrix, M: Matrix) -> bool:
    least = _least(scaled_M)
    return least <= NOISE or (least <= LIFTED_NOISE and _least(M) <= NOISE * largest(M.data))


def _least(M: Matrix) -> float:
    sizes = np.abs(M.data)
    return sizes.item(sizes.argmin()) if sizes.size else math.inf


def _noise_among(scaled_M: Matrix, M: Matrix, shares: Vector, may_be_magnified: Vector | bool) -> Vector:
    """Mark the entries at rounding level. `shares` are their sizes in the user's units. Exact entries are no noise."""
    sizes = np.abs(scaled_M.data)
    noise = (sizes <= NOISE) | (may_be_magnified & (shares <= NOISE) & (sizes <= LIFTED_NOISE))
    return noise & (not is_exact(M.data[noise]))
