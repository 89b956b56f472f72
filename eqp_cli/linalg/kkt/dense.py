"""Factors of a small dense K with no regularization, or of a stack of them."""

from __future__ import annotations

from bisect import bisect

import numpy as np

from eqp_cli.core.arrays import Dense, largest, ones
from eqp_cli.core.native import eigenvalues, inverses
from eqp_cli.linalg.backends.lapack import DenseIndefinite, Square
from eqp_cli.linalg.blocks import TINY, Values, for_each, matvec, peak
from eqp_cli.linalg.kkt.factors import AUGMENTED, KKTFactors
from eqp_cli.linalg.kkt.system import DenseSystem

# Beyond these condition numbers the inertia is in doubt: from one K's factors, and from a stack's inverses, whose error
# grows with the square.
_MAX_CONDITION, _MAX_STACK_CONDITION = 1e10, 5e6


class DenseFactors(KKTFactors):
    """Pivoted LDL' factors of one K.

    They are backward stable, so K's `condition` number bounds the error of a solve and vouches for the inertia, and no
    probe is needed. `shows_minimizer` says that K is well conditioned, with H definite on A's null space.
    """

    kind, description, is_stable, is_regularized = AUGMENTED, "pivoted LDL' of K", True, False
    negative_directions = 0
    norm: Values
    condition: Values
    shows_minimizer: Values

    def __init__(self, system: DenseSystem) -> None:
        self.native = self._factors = factors = DenseIndefinite(system.K.copy())
        self.matrix_entries, self.norm = factors.entries, largest(system.magnitudes_times(ones(system.size)))
        self.condition = factors.condition(self.norm)
        self.shows_minimizer = self.condition < _MAX_CONDITION and factors.negative == system.m

    def apply(self, r: Dense) -> Dense:
        return for_each(self._factors.solve, r)  # so that a vector's bits do not depend on its block


class DenseInverse(DenseFactors):
    """The same from K's inverse, by NumPy alone, which takes a whole stack in one call."""

    description = "the inverse of K"

    def __init__(self, system: DenseSystem) -> None:
        K, n = system.K, system.n
        self._inverse, self.native = inverses(K), Square(system.size, system.m)  # type: ignore[assignment]
        self.matrix_entries = system.size * (system.size + 1) // 2
        if K.ndim == 2:
            values = eigenvalues(K).tolist()
            self.norm, negative = max(-values[0], values[-1]), bisect(values, 0.0)
            self.condition = self.norm / (min(abs(values[negative - 1]), abs(values[negative % system.size])) + TINY)
            self.shows_minimizer = self.condition < _MAX_CONDITION and negative == system.m
        else:
            self.norm = peak(system.magnitudes_times(ones(system.size)))
            self.condition = self.norm * peak(matvec(np.abs(self._inverse), ones(system.size)))
            self.shows_minimizer = is_clear = self.condition < _MAX_STACK_CONDITION
            chosen = is_clear[:, 0].copy()
            is_clear[chosen, 0] = _has_positive_curvature(K[chosen], self._inverse[chosen], n)

    def apply(self, r: Dense) -> Dense:
        return matvec(self._inverse, r)


def _has_positive_curvature(K: Dense, inverse: Dense, n: int) -> Dense:
    """For a stack, by Cholesky factors, which cost far less than eigenvalues.

    The inverse's corner is Z (Z'HZ)^-1 Z', for a basis Z of A's null space, and A'A is definite on the rest.
    """
    M = inverse[:, :n, :n] + K[:, :n, n:] @ K[:, n:, :n]
    try:
        np.linalg.cholesky(M)
    except np.linalg.LinAlgError:
        return np.linalg.eigvalsh(M)[:, 0] > 0
    return np.ones(len(M), dtype=bool)
