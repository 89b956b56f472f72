"""A small K held as a dense array, or a stack of them. Its condition number bounds the error."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from eqp_cli.core.arrays import EPS, Dense
from eqp_cli.solver.newton import DOUBLED_TARGET, PLAIN_NOISE
from eqp_cli.solver.small.kernel import Values, dot, peak, scales_from, variable_weights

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
        self.scale = scale = scales_from(np.concatenate([weights, 1 / np.matvec(A * A, weights)], axis=-1))
        self.K = K = np.zeros((*stack, size, size))
        K[..., :n, :n], K[..., n:, :n], K[..., :n, n:] = H, A, A.swapaxes(-1, -2)
        K *= scale[..., None]
        K *= scale[..., None, :]
        self._sizes = np.abs(K)
        self.norm = peak(np.matvec(self._sizes, np.ones(size)))
        self._high = _leading(K, self.norm[..., None] if stack else self.norm)
        self._low = K - self._high

    def use(self, inverse: Callable[[Dense], Dense], condition: Values) -> None:
        """`condition` is K's infinity norm times the size of its inverse."""
        self.inverse, self._condition, self.contraction = inverse, condition, EPS * condition

    def times(self, z: Dense) -> Dense:
        return np.matvec(self.K, z)

    def terms(self, z: Dense, b: Dense) -> Dense:
        n, sizes = self.n, np.abs(z)
        terms = np.maximum(np.matvec(self._sizes[..., :n], sizes[..., :n]), np.abs(b))
        return np.maximum(terms, np.matvec(self._sizes[..., n:], sizes[..., n:]), out=terms)

    def residual(self, z: Dense, b: Dense) -> tuple[Dense, Values, Values]:
        high, b_high = _leading(z, peak(z)), _leading(b, peak(b))
        low = z - high
        r = (b - np.matvec(self._high, high)) - (np.matvec(self._high, low) + np.matvec(self._low, z))
        return r, dot(b_high, high), dot(b_high, low) + dot(b - b_high, z)

    def noise(
        self, z_size: Values, x_scale: Values, b: Dense, x_change: Values, spread: Values
    ) -> tuple[Values, Values]:
        in_objective = _SPLIT_NOISE * z_size * (peak(b) + self.norm * z_size) + EPS**2 * spread
        return _SPLIT_NOISE * self._condition * z_size * x_scale, _lesser(in_objective, PLAIN_NOISE * EPS * spread)
