"""Scales that bring the entries of K = [H A'; A 0] as near to one as they go, in their logarithms.

This is the least squares of Curtis and Reid, J. Inst. Math. Appl. 10 (1972), with less weight for tiny entries.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Matrix,
    Vector,
    largest,
    masked,
    one_over_other,
    reciprocal,
    reduce_rows,
    row_lengths,
    transposed,
    with_values,
)
from eqp_cli.core.native import accumulator, as_dense, product
from eqp_cli.core.tolerances import NOISE, SUSPECT_SHARE
from eqp_cli.linalg.cg import ConjugateGradients

LOPSIDED = 1e-5  # a row that its scales spread wider than this casts doubt on them
_LOG_SUSPECT, _LOG_NOISE = math.log(SUSPECT_SHARE), math.log(NOISE)
_NOISE_WEIGHT = 1e-7  # in the fit: enough to place a variable that has nothing else, too little to move any other
_CONTRADICTED = 0.05  # the share of a fit's suspects that may differ from those in the user's units
_MAX_REFITS = 5
_SETTLED = 0.05  # a change in a logarithm or a weight that no longer matters
_NEAR_ENOUGH = 0.2  # the same for an iteration of the fit, whose scales are rounded to powers of two anyway
_EXACT_FIT = 300  # unknowns up to which the fit is solved directly
_FIT_ITERATIONS = 60  # beyond that: enough to even out neighbours, which is what pivots need
_LARGEST_DRIFT = 80.0  # of a logarithm. Along a chain the exact fit can grow geometrically, until it overflows


def best_fit(H: Matrix, A: Matrix, diagonal: Vector, trusted: Vector) -> tuple[Vector, Vector]:
    """The variables' scales, and a mark on those that have theirs from H's `diagonal`: the `trusted`, and maybe more.

    The user's units say which entries may be noise. If the fit contradicts them, it is also made without their say, and
    the one that explains the entries better is kept.
    """
    fit = _Fit(H, A, diagonal)
    given = fit.given_shares()
    best = fit.run(given, trusted)
    suspects = best.shares < _LOG_SUSPECT
    if suspects.any() and fit.total(suspects != (given < _LOG_SUSPECT)) > _CONTRADICTED * fit.total(suspects):
        best = min(best, fit.run(np.zeros(given.size), trusted), key=fit.misfit)
    return best.x, best.trusted


class _Fitted(NamedTuple):
    """The scales, the variables that have theirs from the diagonal, and the logarithms of the scaled entries."""

    x: Vector
    trusted: Vector
    shares: Vector


class _Fit:
    """A value for each entry of K is held for those of [H; A], since the others mirror A's."""

    def __init__(self, H: Matrix, A: Matrix, diagonal: Vector) -> None:
        H, A = (M if np.count_nonzero(M.data) == M.data.size else masked(M, M.data != 0) for M in (H, A))
        self._M, self._At, self._in_H = one_over_other(H, A), transposed(A), H.data.size
        sizes = np.abs(self._M.data, out=self._M.data)
        self._H_log = math.log(largest(H.data) or 1.0)
        self._row_logs = -np.log(reciprocal(reduce_rows(np.maximum, A, sizes[self._in_H :])))
        self._entry_logs, self._lengths = np.log(sizes, out=sizes), row_lengths(self._M)
        self._has_diagonal, self._own_logs = diagonal > 0, -0.5 * np.log(np.where(diagonal > 0, diagonal, 1.0))

    def total(self, values: Vector) -> float:
        """The sum over all of K."""
        return float(values.sum() + values[self._in_H :].sum())

    def misfit(self, fitted: _Fitted) -> float:
        """The sum of squares, where an outlier counts no more for being farther out."""
        return self.total(np.minimum(fitted.shares**2, math.log(LOPSIDED) ** 2))

    def _times(self, values: Vector, v: Vector) -> Vector:
        """The product with the K that has these values."""
        n = self._own_logs.size
        out = product(with_values(self._M, values), v[:n])
        accumulator(with_values(self._At, values[self._in_H :]))(v[n:], out[:n])
        return out

    def given_shares(self) -> Vector:
        """The logarithm of each entry over its peers in the user's units: all of H, or its own row of A."""
        peers = np.concatenate([np.full(self._own_logs.size, self._H_log), self._row_logs]).repeat(self._lengths)
        return np.subtract(self._entry_logs, peers, out=peers)

    def run(self, given: Vector, trusted: Vector) -> _Fitted:
        """Iteratively reweighted least squares. The first weights come from `given`, and each fit gives the next."""
        n, own_logs = trusted.size, self._own_logs
        typical = float(own_logs[trusted].mean()) if trusted.any() else -0.5 * self._H_log
        logs = np.concatenate([np.full(n, typical), -self._row_logs - typical])
        weights, doubted = np.ones(given.size), (given < _LOG_SUSPECT).nonzero()[0]
        weights[doubted] = _weights(given[doubted])
        for _ in range(_MAX_REFITS):
            np.copyto(logs[:n], own_logs, where=trusted)
            logs = self._minimize(weights, logs, np.concatenate([~trusted, np.ones(logs.size - n, dtype=bool)]))
            shares = logs.repeat(self._lengths)
            shares += self._entry_logs
            shares += logs[self._M.indices]
            # Scaling may lift noise, and with its weight it would then pull itself up.
            suspects = (shares < _LOG_SUSPECT).nonzero()[0]
            sizes = np.where(given[suspects] <= _LOG_NOISE, given[suspects], shares[suspects])
            changed = np.concatenate([doubted, suspects])
            before = weights[changed]
            weights[doubted], doubted = 1.0, suspects
            weights[suspects] = _weights(sizes)
            promoted = ~trusted & self._has_diagonal & (2 * (logs[:n] - own_logs) > _LOG_SUSPECT)
            # With no suspects, a fit with equal weights is the same in any units, which is worth one more.
            if not promoted.any() and largest(weights[changed] - before) <= (_SETTLED if suspects.size else 0.0):
                break
            trusted = trusted | promoted
        return _Fitted(np.exp(np.where(trusted, own_logs, logs[:n])), trusted, shares)

    def _minimize(self, weights: Vector, logs: Vector, free: Vector) -> Vector:
        """The sum of weights_ij (entry_logs_ij + logs_i + logs_j)^2 over the free logs, starting from these."""
        ones = np.ones(logs.size)
        degree = self._times(weights, ones)
        r = -(self._times(weights * self._entry_logs, ones) + degree * logs + self._times(weights, logs)) * free
        if logs.size <= _EXACT_FIT and largest(step := self._exact_step(weights, degree, r, free)) <= _LARGEST_DRIFT:
            return logs + step
        # Conjugate gradients on the normal equations, scaled by their diagonal.
        inverse = reciprocal(degree, 0.0) * free
        cg = ConjugateGradients(lambda p: degree * p + self._times(weights, p), inverse.__mul__, -r)
        for _ in range(_FIT_ITERATIONS):
            if largest(cg.g) <= _NEAR_ENOUGH or not cg.curvature() > 0:
                break
            cg.step()
        return logs + cg.x

    def _exact_step(self, weights: Vector, degree: Vector, r: Vector, free: Vector) -> Vector:
        n, chosen = self._own_logs.size, free.nonzero()[0]
        W = np.zeros((r.size, r.size))
        W[:, :n] = as_dense(with_values(self._M, weights))
        W[:n, n:] = W[n:, :n].T
        W.flat[:: r.size + 1] += degree * (1 + SUSPECT_SHARE**1.5) + (degree == 0)
        step = np.zeros(r.size)
        step[chosen] = np.linalg.solve(W.take(chosen, axis=0).take(chosen, axis=1), r[chosen])
        return step


def _weights(log_shares: Vector) -> Vector:
    """For suspects: one at their largest, and then falling evenly to that of noise."""
    return _NOISE_WEIGHT ** np.minimum(log_shares / _LOG_SUSPECT - 1, 1.0)
