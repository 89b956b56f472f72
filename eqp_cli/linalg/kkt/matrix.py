"""K = [H A'; A 0], held as sparse blocks, as a dense array or stack, or with H as an operator.

A vector z = (x, -y) stacks the variables and the negated multipliers, so that K z = b = (-g, -c) at a solution. Every
method takes one such vector, or a block with one in each row.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    EPS,
    Dense,
    Matrix,
    Vector,
    entry_rows,
    largest,
    magnitudes,
    one_over_other,
    seeded_random,
    transposed,
    unsummed,
    widened,
    zero_matrix,
)
from eqp_cli.core.exactness import is_exact, looks_rounded
from eqp_cli.core.native import accumulator, product, transpose_by_rows
from eqp_cli.core.operator import Operator
from eqp_cli.core.records import cached
from eqp_cli.linalg.blocks import Values, dot, for_each, matvec
from eqp_cli.linalg.extended import extended_dot, extended_residual, leading_bits, split_residual

SMALL_ENTRIES = 400  # of K, up to which extended precision costs too little to be worth avoiding
_ALWAYS_SPLIT = 50  # the same, as the order of a dense K
_WIDE_BLOCK = 4  # vectors, from which one pass over K repays putting it together
_OPERATOR_BITS = 10  # of x's leading part, so that its products with entries of up to 40 bits are exact


class Precision(Enum):
    """How a residual is computed, and how far refinement goes with it.

    unit: the residual's rounding error, relative to |K||z| + |b|.
    target: the relative error at which to stop; None for that of a plain solve. With SPLIT's, most entries are rounded
        correctly, and so are the same on any machine. With the last two, so are entries far smaller than the largest.
    """

    WORKING = EPS, None
    MIXED = EPS**2, None
    SPLIT = EPS * 2.0**-23, EPS / 100
    EXTENDED = EPS**2, EPS**1.5
    DECIMAL = 1e-100, EPS**1.5

    def __init__(self, unit: float, target: float | None) -> None:
        self.unit, self.target = unit, target

    __hash__ = object.__hash__  # Enum's own is slow


class Curvature(NamedTuple):
    """d'Hd in extended precision, with |d|'|H||d| and |d|'|Hd|. They scale the effects of rounding H and d."""

    value: float
    scale: float
    first_order: float


class KKT:
    """Sparse blocks, in which an entry may be repeated. `precisions` are those to try for residuals, in order."""

    def __init__(self, H: Matrix, A: Matrix) -> None:
        self.H, self.A = H, A
        self.m, self.n = A.shape
        self.size, self.entries = self.n + self.m, H.data.size + 2 * A.data.size
        self.is_small = self.entries <= SMALL_ENTRIES

    @property
    def precisions(self) -> tuple[Precision, ...]:
        return (Precision.EXTENDED,) if self.is_small else (Precision.WORKING, Precision.MIXED, Precision.EXTENDED)

    @cached
    def At(self) -> Matrix:
        return transposed(self.A)

    @cached
    def magnitudes(self) -> KKT:
        return KKT(magnitudes(self.H), magnitudes(self.A))

    @cached
    def whole(self) -> Matrix:
        """K as one matrix by rows."""
        right = widened(transpose_by_rows(self.A), self.size, self.n)
        return one_over_other(unsummed(widened(self.H, self.size), right), self.A, self.size)

    @cached
    def looks_rounded(self) -> bool:
        return looks_rounded(self.A.data) or looks_rounded(self.H.data)

    @cached
    def _accumulators(self) -> list[Callable[[Vector, Vector], object]]:
        return [accumulator(self.H), accumulator(self.At), accumulator(self.A)]

    def times(self, z: Dense) -> Dense:
        if z.ndim > 1:
            return product(self.whole, z) if len(z) >= _WIDE_BLOCK else for_each(self.times, z)
        z = z.reshape(self.size)  # the kernels check no size
        (add_H, add_At, add_A), out = self._accumulators, np.zeros(self.size)
        x, top = z[: self.n], out[: self.n]
        add_H(x, top)
        add_At(z[self.n :], top)
        add_A(x, out[self.n :])
        return out

    def magnitudes_times(self, sizes: Dense) -> Dense:
        """|K| times a vector that is not negative."""
        return self.magnitudes.times(sizes)

    def residual_scale(self, z: Dense, b: Dense) -> Dense:
        """|K||z| + |b|, against which each equation's residual is measured."""
        return self.magnitudes_times(np.abs(z)) + np.abs(b)

    def residual(self, z: Dense, b: Dense, precision: Precision = Precision.WORKING) -> Dense:
        """b - K z."""
        return b - self.times(z) if precision is Precision.WORKING else for_each(self._extended_residual, z, b)

    def _extended_residual(self, z: Vector, b: Vector) -> Vector:
        n = self.n
        if self.is_small or z[:n].any():
            return extended_residual(self.whole, -z, b)
        return np.concatenate([extended_residual(transpose_by_rows(self.A), -z[n:], b[:n]), b[n:]])

    def residual_and_value(self, z: Dense, b: Dense, f: Values, precision: Precision) -> tuple[Dense, Values]:
        """b - K z, and in the same precision f - b'z / 2, which is the objective where that residual is zero."""
        r = self.residual(z, b, precision)
        if precision is Precision.WORKING:
            return r, f - 0.5 * dot(b, z)
        if z.ndim == 1:
            return r, extended_dot(b, -0.5 * z, f)
        return r, np.array([[extended_dot(*parts)] for parts in zip(b, -0.5 * z, f[:, 0], strict=True)])

    def rounding(self, z: Dense, b: Dense, f: Values) -> tuple[Dense, Values]:
        """A sample of what rounding the data would change in the residual, and the scale of that in the objective."""
        scale = self.residual_scale(z, b)
        weighted = z * scale
        return scale * (EPS * seeded_random(self.size, 9)), dot(weighted, weighted) ** 0.5 + abs(f)

    def zero_objective(self, z: Dense) -> float:
        """The size under which the objective counts as zero, beside its share of the terms that rounding affects."""
        return 0.0

    def residual_error(self, z: Dense, sample: Dense, precision: Precision) -> Dense | None:
        """A sample of the rounding error in `residual`, or None if `precision` tells its size."""
        return None

    def stacked(self, x: Vector) -> Vector:
        """z for x, with no multipliers."""
        return np.concatenate([x, np.zeros(self.m)])

    def on_rows(self, v: Vector) -> Vector:
        """The vector (0, v), with one entry of v for each row of A."""
        return np.concatenate([np.zeros(self.n), v])

    def hessian_product(self, x: Dense) -> Dense:
        """H x in working precision."""
        return product(self.H, x)

    def hessian_times(self, x: Vector) -> Vector:
        """H x in extended precision."""
        return extended_residual(self.H, x, np.zeros(self.n))

    def curvature(self, d: Vector) -> Curvature:
        Hd, size = self.hessian_times(d), np.abs(d)
        scale = float(size @ self.magnitudes_times(self.stacked(size))[: self.n])
        return Curvature(extended_dot(d, Hd), scale, float(size @ np.abs(Hd)))

    def is_exact_on(self, support: Vector) -> bool:
        """Whether the columns of K that are marked hold only integers and short binary fractions."""
        H, A, n = self.H, self.A, self.n
        return is_exact(A.data[support[A.indices] | support[n:][entry_rows(A)]]) and is_exact(
            H.data[support[H.indices]]
        )


class DenseKKT(KKT):
    """One dense K, or a stack with one for each vector of a block. It serves regular problems, and keeps no blocks."""

    is_small = True

    def __init__(self, H: Dense, A: Dense) -> None:
        *stack, self.m, self.n = A.shape
        n, self.size = self.n, self.n + self.m
        self.K = K = np.zeros((*stack, self.size, self.size))
        K[..., :n, :n], K[..., n:, :n], K[..., :n, n:] = H, A, A.mT
        self._H, self._magnitudes = H, np.abs(K)

    @cached
    def looks_rounded(self) -> bool:
        parts = self.K[..., self.n :, : self.n], self.K[..., : self.n, : self.n]
        return self.K.ndim > 2 or any(looks_rounded(part[part != 0]) for part in parts)

    @property
    def precisions(self) -> tuple[Precision, ...]:
        return (Precision.SPLIT,) if self.size <= _ALWAYS_SPLIT else (Precision.WORKING, Precision.SPLIT)

    def times(self, z: Dense) -> Dense:
        return matvec(self.K, z)

    def hessian_product(self, x: Dense) -> Dense:
        return matvec(self._H, x)

    def magnitudes_times(self, sizes: Dense) -> Dense:
        return matvec(self._magnitudes, sizes)

    def residual_and_value(self, z: Dense, b: Dense, f: Values, precision: Precision) -> tuple[Dense, Values]:
        if precision is Precision.WORKING:
            return super().residual_and_value(z, b, f, precision)
        # The value is one more row of the residual, which saves the calls for a second extended sum.
        bordered, constants = (
            np.empty((*z.shape[:-1], self.size + 1, self.size)),
            np.empty((*z.shape[:-1], self.size + 1)),
        )
        bordered[..., :-1, :], bordered[..., -1, :], constants[..., :-1], constants[..., -1:] = self.K, b, b, 2 * f
        r = split_residual(bordered, z, constants)
        return r[..., :-1], 0.5 * (r.item(-1) if z.ndim == 1 else r[..., -1:])


class OperatorKKT(KKT):
    """H is known only by its products, so the scale and the error of a residual are measured with more of them."""

    precisions = (Precision.WORKING, Precision.SPLIT)

    def __init__(self, H: Operator, A: Matrix) -> None:
        KKT.__init__(self, H, A)
        self.is_small, self._signs = False, np.sign(seeded_random(self.n, 3))
        self._constraints = KKT(zero_matrix(self.n, self.n), A)

    @cached
    def magnitudes(self) -> KKT:
        """Those of A alone."""
        return self._constraints.magnitudes

    def times(self, z: Dense) -> Dense:
        if z.ndim > 1:
            return for_each(self.times, z)
        x = z[: self.n]
        return np.concatenate([self.H @ x + product(self.At, z[self.n :]), product(self.A, x)])

    def magnitudes_times(self, sizes: Dense) -> Dense:
        """A lower bound. Random signs undo most of the cancellation in a product with H."""
        if sizes.ndim > 1:
            return for_each(self.magnitudes_times, sizes)
        x, out = sizes[: self.n], self._constraints.magnitudes_times(sizes)
        out[: self.n] += np.maximum(np.abs(self.H @ x), np.abs(self.H @ (self._signs * x)))
        return out

    def hessian_times(self, x: Vector, factor: float = 1.0) -> Vector:
        """In two parts, of which the larger is exact if H's entries are short. An odd `factor` changes the rounding."""
        leading = leading_bits(x, largest(x), _OPERATOR_BITS)
        return (self.H @ (factor * leading) + self.H @ (factor * (x - leading))) / factor

    def _extended_residual(self, z: Vector, b: Vector) -> Vector:
        return self._constraints.residual(z, b - self.stacked(self.hessian_times(z[: self.n])), Precision.EXTENDED)

    def residual_error(self, z: Dense, sample: Dense, precision: Precision) -> Dense | None:
        """The difference between two evaluations. `sample` is the error of a sum with the residual's full scale."""
        x = z[: self.n]
        first = self.H @ x if precision is Precision.WORKING else self.hessian_times(x)
        last_bits = EPS * first * seeded_random(self.n, 4)
        return self.stacked(first - self.hessian_times(x, 3.0) + last_bits) + precision.unit / EPS * sample

    def is_exact_on(self, support: Vector) -> bool:
        return not support[: self.n].any() and self._constraints.is_exact_on(support)


def kkt_matrix(H: Matrix | Operator, A: Matrix) -> KKT:
    return OperatorKKT(H, A) if isinstance(H, Operator) else KKT(H, A)
