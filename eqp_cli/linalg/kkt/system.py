"""K = [H A'; A 0] in scaled units, with its dust set aside.

A vector z = (x, v) stacks the variables and the multipliers with their sign changed, so that K z = (-g, -c) at a
solution. The scales are powers of two, so the scaled problem is the user's to the last bit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from eqp_cli.core.arrays import (
    Indices,
    Matrix,
    Vector,
    entry_rows,
    largest,
    magnitudes,
    masked,
    norm,
    scaled,
    transposed,
)
from eqp_cli.core.exactness import is_exact
from eqp_cli.core.native import accumulator, product, saddle_matrix
from eqp_cli.core.tolerances import DUST, LIFTED_DUST
from eqp_cli.linalg.extended import doubled_dot, doubled_residual
from eqp_cli.linalg.scaling import natural_scaling, row_shares

_FEW_ENTRIES = 400  # up to which all care is taken, such as residuals in twice the precision: a dense K of order 20


class KKTMatrix:
    """Products with K, which is kept as its blocks."""

    can_double = True

    def __init__(self, H: Matrix, A: Matrix) -> None:
        self.H, self.A, self.At = H, A, transposed(A)
        self.m, self.n = A.shape
        self.size, self.entries = self.n + self.m, H.data.size + 2 * A.data.size
        self.has_hessian = H.data.size > 0
        self.is_small = self.entries <= _FEW_ENTRIES

    @cached_property
    def magnitudes(self) -> KKTMatrix:
        return KKTMatrix(magnitudes(self.H), magnitudes(self.A))

    @cached_property
    def diagonal(self) -> Vector:
        return self.H.diagonal()

    @cached_property
    def whole(self) -> Matrix:
        return saddle_matrix(self.H, self.A)

    @cached_property
    def _blocks(self) -> list[Callable[[Vector, Vector], object]]:
        return [accumulator(M) for M in (self.H, self.At, self.A)]

    def times(self, z: Vector) -> Vector:
        z = z.reshape(self.size)  # the products check no size
        (add_H, add_At, add_A), out = self._blocks, np.zeros(self.size)
        x, top = z[: self.n], out[: self.n]
        add_H(x, top)
        add_At(z[self.n :], top)
        add_A(x, out[self.n :])
        return out

    def residual(self, z: Vector, b: Vector, doubled: bool = False) -> Vector:
        """b - K z, in working precision or in twice that."""
        return doubled_residual(self.whole, -z, b) if doubled else b - self.times(z)

    def terms(self, z: Vector, b: Vector) -> Vector:
        """For each entry of b - K z, the largest of its parts in magnitude: |b|, and |H||x|, |A'||v| or |A||x|."""
        sizes, terms, K, n = np.abs(z), np.abs(b), self.magnitudes, self.n
        for part, M, v in ((terms[:n], K.H, sizes[:n]), (terms[:n], K.At, sizes[n:]), (terms[n:], K.A, sizes[:n])):
            np.maximum(part, product(M, v), out=part)
        return terms


class System(KKTMatrix):
    """A scaled K without its dust.

    scale: for each entry of z, the user's value of a scaled one. A scaled residual is the user's times this too.
    metric: weights for x'x that undo the rounding of the scales, and so are the same in any units.
    dust: the scaled entries that were set aside, if there are any. They would only add fill and false rank.
    """

    def __init__(self, H: Matrix, A: Matrix, scale: Vector, metric: Vector, dust: KKTMatrix | None = None) -> None:
        super().__init__(H, A)
        self.scale, self.metric, self.dust = scale, metric, dust
        self.x_scale, self.y_scale = scale[: self.n], scale[self.n :]

    def curvature(self, d: Vector) -> tuple[float, float]:
        """d'Hd, in twice the working precision, and its terms."""
        size, Hd = np.abs(d), doubled_residual(self.H, d, np.zeros(d.size))
        return doubled_dot(d, Hd), float(size @ product(self.magnitudes.H, size))

    def with_hessian(self, G: Matrix) -> System:
        return System(G, self.A, self.scale, self.metric)

    def with_rows(self, rows: Indices) -> System:
        return System(self.H, self.A[rows], np.concatenate([self.x_scale, self.y_scale[rows]]), self.metric)

    def user_H(self) -> Matrix:
        return scaled(self.H, 1 / self.x_scale, 1 / self.x_scale)

    def user_A(self) -> Matrix:
        return scaled(self.A, 1 / self.y_scale, 1 / self.x_scale)

    @cached_property
    def has_exact_A(self) -> bool:
        return is_exact(self.user_A().data)

    @cached_property
    def is_exact(self) -> bool:
        return self.has_exact_A and is_exact(self.user_H().data)

    @cached_property
    def row_length(self) -> float:
        """The typical length of a row of H, or one. Rounding in a product grows with it."""
        return max(1.0, norm(self.H.data) / math.sqrt(self.n))

    def shifts(self, of_H: float | Vector, of_rows: float | Vector, rows: int) -> Vector:
        """The diagonal that makes K quasi-definite where H is semidefinite: Vanderbei, SIAM J. Optim. 5 (1995)."""
        return np.concatenate([of_H * self.row_length * self.metric, np.full(rows, -of_rows)])


def scaled_system(H: Matrix, A: Matrix, expect_dust: bool = True) -> System:
    """The system for H and A. Unless dust is expected, every entry is taken at its face value."""
    natural = natural_scaling(H, A, expect_dust)
    x, y = nearest_powers_of_two(natural.x), nearest_powers_of_two(natural.y)
    scaled_H, scaled_A, dust = scaled(H, x, x), scaled(A, y, x), None
    if expect_dust and (_may_hold_dust(scaled_H, H) or _may_hold_dust(scaled_A, A)):
        in_H = _dust_among(scaled_H, H, np.abs(H.data) / largest(H.data), H.indices == entry_rows(H))
        in_A = _dust_among(scaled_A, A, row_shares(A), True)
        if in_H.any() or in_A.any():
            dust = KKTMatrix(masked(scaled_H, in_H), masked(scaled_A, in_A))
            scaled_H, scaled_A = masked(scaled_H, ~in_H), masked(scaled_A, ~in_A)
    return System(scaled_H, scaled_A, np.concatenate([x, y]), (x / natural.x) ** 2, dust)


def nearest_powers_of_two(v: Vector) -> Vector:
    return np.ldexp(1.0, np.frexp(v * math.sqrt(0.5))[1])


def _may_hold_dust(scaled_M: Matrix, M: Matrix) -> bool:
    least = _least(scaled_M)
    return least <= DUST or (least <= LIFTED_DUST and _least(M) <= DUST * largest(M.data))


def _least(M: Matrix) -> float:
    return float(np.abs(M.data).min(initial=math.inf))


def _dust_among(scaled_M: Matrix, M: Matrix, shares: Vector, may_be_lifted: Vector | bool) -> Vector:
    """Mark the entries at rounding level. `shares` are their sizes in the user's units. Exact data hold no dust."""
    sizes = np.abs(scaled_M.data)
    dust = (sizes <= DUST) | (may_be_lifted & (shares <= DUST) & (sizes <= LIFTED_DUST))
    return dust & (not (dust.any() and is_exact(M.data)))
