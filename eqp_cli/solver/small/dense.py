"""A small K held as a dense array, or a stack of them. Its condition number bounds the error."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, norm, scattered_values
from eqp_cli.core.tolerances import PIVOTED_SHIFTS
from eqp_cli.solver.newton import DOUBLED_TARGET, PLAIN_NOISE
from eqp_cli.solver.small.kernel import Values, dot, matvec, peak, scales_from, variable_weights

# The leading parts of K and z keep about this many bits of their largest entries, so that a sum of 512 of their
# products is exact: Ozaki, Ogita, Oishi and Rump, Numer. Algorithms 59 (2012).
_LEADING_BITS = 21
_SPLITTER = 2.0 ** (53 - _LEADING_BITS)
_SPLIT_NOISE = 4 * EPS * 2.0**-_LEADING_BITS  # the rounding error that is then left in a residual


def _leading(v: Dense, bound: Values) -> Dense:
    """v rounded to the leading bits of `bound`."""
    offset = _SPLITTER * bound
    high = v + offset
    high -= offset
    return high


def _lesser(a: Values, b: Values) -> Values:
    return min(a, b) if isinstance(a, float) else np.minimum(a, b)


class DenseSystem:
    """It is a `SmallSystem` once it has been given its factors."""

    target = DOUBLED_TARGET
    inverse: Callable[[Dense], Dense]
    contraction: Values

    def __init__(self, H: Dense, A: Dense) -> None:
        *stack, self.m, self.n = A.shape
        n, size = self.n, self.n + self.m
        weights = variable_weights(H.diagonal(0, -2, -1), peak(H.reshape(*stack, -1)))
        self.scale = scale = scales_from(np.concatenate([weights, 1.0 / matvec(A * A, weights)], axis=-1))
        self.K = K = np.zeros((*stack, size, size))
        K[..., :n, :n], K[..., n:, :n], K[..., :n, n:] = H, A, A.swapaxes(-1, -2)
        K *= scale[..., None]
        K *= scale[..., None, :]
        self._sizes = np.abs(K)
        self.norm = peak(matvec(self._sizes, np.sign(scale)))
        self._high = _leading(K, self.norm[..., None] if stack else self.norm)
        self._low = K - self._high

    def use(self, inverse: Callable[[Dense], Dense], condition: Values) -> None:
        """`condition` is K's infinity norm times the size of its inverse."""
        self.inverse, self._condition, self.contraction = inverse, condition, EPS * condition

    def repeated(self, count: int) -> DenseSystem:
        """One K as a stack of so many. Its factors take one vector at a time, since a block would change the bits."""
        twin, inverse = copy.copy(self), self.inverse
        twin.scale = np.tile(self.scale, (count, 1))
        twin.inverse = lambda stack: np.array(list(map(inverse, stack)))
        return twin

    def shifted(self) -> Dense:
        """K, regularized as the general method does it."""
        K, (of_H, of_rows) = self.K.copy(), PIVOTED_SHIFTS
        diagonal = K.reshape(-1)[:: len(K) + 1]
        diagonal[: self.n] += of_H * self.norm
        diagonal[self.n :] = -of_rows
        return K

    def use_probed(self, inverse: Callable[[Dense], Dense], contraction: float) -> None:
        """For the factors of the shifted K. A random right-hand side shows the size of the inverse."""
        self.use(inverse, self.norm * norm(inverse(scattered_values(len(self.K), 8))))
        self.contraction = max(self.contraction, contraction)

    def times(self, z: Dense) -> Dense:
        return matvec(self.K, z)

    def terms(self, z: Dense, b: Dense) -> Dense:
        n, sizes = self.n, np.abs(z)
        terms = np.maximum(matvec(self._sizes[..., :n], sizes[..., :n]), np.abs(b))
        return np.maximum(terms, matvec(self._sizes[..., n:], sizes[..., n:]), out=terms)

    def residual(self, z: Dense, b: Dense) -> tuple[Dense, Values, Values]:
        high, b_high = _leading(z, peak(z)), _leading(b, peak(b))
        low = z - high
        r = (b - matvec(self._high, high)) - (matvec(self._high, low) + matvec(self._low, z))
        return r, dot(b_high, high), dot(b_high, low) + dot(b - b_high, z)

    def noise(
        self, z_size: Values, x_scale: Values, b_size: Values, x_change: Values, spread: Values
    ) -> tuple[Values, Values]:
        in_objective = _SPLIT_NOISE * z_size * (b_size + self.norm * z_size) + EPS**2 * spread
        return _SPLIT_NOISE * self._condition * z_size * x_scale, _lesser(in_objective, PLAIN_NOISE * EPS * spread)
