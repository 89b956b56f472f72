"""Diagonal scalings of K = [H A'; A 0] that undo the user's choice of units, and that dust has no say in.

H's diagonal gives each variable a scale that is the same in any units. A variable whose diagonal is zero, or may be
dust, takes its scale from the entries that tie it to the others, by the logarithmic least squares of Curtis and Reid,
J. Inst. Math. Appl. 10 (1972). Equilibration alone would not do: it has many fixed points, and remembers where it
began.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import (
    Matrix,
    Vector,
    entry_rows,
    largest,
    masked,
    one_over_other,
    reciprocal,
    reduce_rows,
    row_lengths,
    scaled,
    side_by_side,
    submatrix,
    transposed,
    with_values,
)
from eqp_cli.core.tolerances import DUST, SUSPECT_SHARE

_LOG_SUSPECT = math.log(SUSPECT_SHARE)
_LOPSIDED = 1e-5  # a row that H's diagonal spreads wider than this casts doubt on that diagonal
_DUST_WEIGHT = 1e-7  # in the fit: enough to place a variable that has nothing else, too little to move any other
_CONTRADICTED = 0.05  # the share of a fit's suspects that may differ from those in the user's units
_MOST_REFITS = 5
_SETTLED = 0.05  # a change in a logarithm or a weight that no longer matters
_NEAR_ENOUGH = 0.2  # the same for an iteration of the fit, whose scales are rounded to powers of two anyway
_EXACT_FIT = 300  # unknowns up to which the fit is solved directly
_FIT_ITERATIONS = 60  # beyond that: enough to even out neighbours, which is what pivots need
_LARGEST_DRIFT = 80.0  # of a logarithm. Along a chain the exact fit can grow geometrically, until it overflows
_BALANCED = 2.0  # the largest scaled entry that needs no equilibration
_MOST_SWEEPS = 20
_LARGEST_POWERED = 1e30  # an entry whose eighth power does not overflow


class Scaling(NamedTuple):
    """The scaled matrices are diag(x) H diag(x) and diag(y) A diag(x)."""

    x: Vector
    y: Vector


def with_unit_rows(A: Matrix, x: Vector) -> Scaling:
    """The scaling with these x in which A's rows have length one."""
    squares = x[A.indices]
    squares *= A.data
    squares *= squares
    return Scaling(x, reciprocal(np.sqrt(reduce_rows(np.add, A, squares))))


def natural_scaling(H: Matrix, A: Matrix, expect_dust: bool = True) -> Scaling:
    """A scaling in which H's diagonal is one wherever it is significant, and no entry is much larger."""
    diagonal, top = np.abs(H.diagonal()), largest(H.data)
    trusted = diagonal > SUSPECT_SHARE * expect_dust * top
    suspects = diagonal[~trusted]
    # Suspects that run down from the other entries with no gap are more likely real, and in odd units.
    if not suspects.any() or largest(suspects) > DUST * top or diagonal.all():
        x = 1 / np.sqrt(diagonal) if diagonal.all() else _fitted(H, A, diagonal, diagonal > 0)
        if suspects.any() and _is_lopsided(H, A, x):
            x = _fitted(H, A, diagonal, trusted)
    else:
        x = _fitted(H, A, diagonal, trusted)
    scaling = with_unit_rows(A, x)
    may_exceed = H.nnz > np.count_nonzero(diagonal) and top * largest(x) ** 2 > _BALANCED
    excess = largest(scaled(H, x, x).data) if may_exceed else 0.0
    if _BALANCED < excess < math.inf:
        for _ in range(math.ceil(math.log(excess, _LARGEST_POWERED))):
            scaling = with_unit_rows(A, _equilibrated(H, A, scaling))
    return scaling


def constraint_scaling(A: Matrix) -> Scaling:
    """A scaling by A's entries alone."""
    n = A.shape[1]
    return natural_scaling(sp.csr_array((n, n)), A)


def row_shares(M: Matrix) -> Vector:
    """The magnitude of each entry over the largest of its row."""
    sizes = np.abs(M.data)
    return sizes * np.repeat(reciprocal(reduce_rows(np.maximum, M, sizes)), row_lengths(M))


def _is_lopsided(H: Matrix, A: Matrix, x: Vector) -> bool:
    """Whether these scales make some entries dwarf others that they do not dwarf in the user's units."""
    shrunk = row_shares(scaled(A, None, x)) < _LOPSIDED
    return (
        bool(shrunk.any() and (row_shares(A)[shrunk] > SUSPECT_SHARE).any())
        or largest(scaled(H, x, x).data) * _LOPSIDED > 1
    )


def _whole(H: Matrix, A: Matrix) -> Matrix:
    """|K|."""
    K = one_over_other(side_by_side(H, A.T.tocsr()), A)
    np.abs(K.data, out=K.data)
    return K


def _fitted(H: Matrix, A: Matrix, diagonal: Vector, trusted: Vector) -> Vector:
    """The variables' scales: from the diagonal where it is or proves to be significant, and from the fit elsewhere.

    The user's units say which entries may be dust. If the fit contradicts them, it is also made without their say, and
    the one that explains the entries better is kept.
    """
    fit = _Fit(H, A, diagonal)
    given = fit.given_shares()
    best = fit.run(given, trusted)
    suspects = best.shares < _LOG_SUSPECT
    if np.count_nonzero(suspects != (given < _LOG_SUSPECT)) > _CONTRADICTED * np.count_nonzero(suspects) > 0:
        best = min(best, fit.run(np.zeros(given.size), trusted), key=_Fitted.misfit)
    # The fit makes the typical entry one. Pivots need the largest to be.
    scale = np.concatenate(with_unit_rows(A, best.x))
    peaks = reduce_rows(np.maximum, fit.K, fit.K.data * scale[fit.K.indices])[: diagonal.size] * best.x
    return np.where(best.trusted, best.x, best.x * reciprocal(peaks))


class _Fitted(NamedTuple):
    """The scales, the variables that have theirs from the diagonal, and the logarithms of K's scaled entries."""

    x: Vector
    trusted: Vector
    shares: Vector

    def misfit(self) -> float:
        """The sum of squares, where an outlier counts no more for being farther out."""
        return float(np.minimum(self.shares**2, math.log(_LOPSIDED) ** 2).sum())


class _Fit:
    """Brings K's entries as near to one as they go, in their logarithms, giving less weight to those that stay tiny."""

    def __init__(self, H: Matrix, A: Matrix, diagonal: Vector) -> None:
        K = _whole(H, A)
        self.K = K if K.data.all() else masked(K, K.data > 0)
        self._rows, self._entry_logs = entry_rows(self.K), np.log(self.K.data)
        self._has_diagonal, self._own_logs = diagonal > 0, -0.5 * np.log(np.where(diagonal > 0, diagonal, 1.0))
        self._H_log = math.log(largest(H.data) or 1.0)
        self._row_logs = -np.log(reciprocal(reduce_rows(np.maximum, A, np.abs(A.data))))

    def given_shares(self) -> Vector:
        """The logarithm of each entry over its peers in the user's units: all of H, or its own row of A."""
        peers = np.append(np.full(self._own_logs.size, self._H_log), self._row_logs)
        return self._entry_logs - peers[np.maximum(self._rows, self.K.indices)]

    def run(self, given: Vector, trusted: Vector) -> _Fitted:
        """Iteratively reweighted least squares. The first weights come from `given`, and each fit gives the next."""
        n, own_logs = trusted.size, self._own_logs
        typical = float(own_logs[trusted].mean()) if trusted.any() else -0.5 * self._H_log
        logs = np.concatenate([np.full(n, typical), -self._row_logs - typical])
        weights, made_as_dust = _weights(given), given <= math.log(DUST)
        for _ in range(_MOST_REFITS):
            logs[:n] = np.where(trusted, own_logs, logs[:n])
            free = np.append(~trusted, np.ones(logs.size - n, dtype=bool))
            logs = _fit_logs(with_values(self.K, weights), self._entry_logs, logs, free)
            shares = self._entry_logs + logs[self._rows] + logs[self.K.indices]
            # Scaling may lift dust, and with its weight it would then pull itself up.
            previous, weights = weights, _weights(np.where(made_as_dust & (shares < _LOG_SUSPECT), given, shares))
            promoted = ~trusted & self._has_diagonal & (2 * (logs[:n] - own_logs) > _LOG_SUSPECT)
            if not promoted.any() and largest(weights - previous) <= _SETTLED:
                break
            trusted = trusted | promoted
        return _Fitted(np.exp(np.where(trusted, own_logs, logs[:n])), trusted, shares)


def _weights(log_shares: Vector) -> Vector:
    """One down to the size of a suspect, and then falling evenly to that of dust."""
    suspects = np.flatnonzero(log_shares < _LOG_SUSPECT)
    weights = np.ones(log_shares.size)
    weights[suspects] = _DUST_WEIGHT ** np.minimum(log_shares[suspects] / _LOG_SUSPECT - 1, 1.0)
    return weights


def _fit_logs(W: Matrix, entry_logs: Vector, logs: Vector, free: Vector) -> Vector:
    """Minimize the sum of W_ij (entry_logs_ij + logs_i + logs_j)^2 over the free logs, starting from these."""
    degree = reduce_rows(np.add, W, W.data)
    r = -(reduce_rows(np.add, W, W.data * entry_logs) + degree * logs + W @ logs) * free
    if logs.size <= _EXACT_FIT:
        normal = submatrix(W, free, free).toarray()
        normal.flat[:: len(normal) + 1] += (degree * (1 + SUSPECT_SHARE**1.5) + (degree == 0))[free]
        step = np.zeros(logs.size)
        step[free] = np.linalg.solve(normal, r[free])
        if largest(step) <= _LARGEST_DRIFT:
            return logs + step
    # Conjugate gradients on the normal equations, scaled by their diagonal.
    inverse = reciprocal(degree, 0.0) * free
    p, previous = np.zeros(logs.size), math.inf
    for _ in range(_FIT_ITERATIONS):
        z = inverse * r
        if largest(z) <= _NEAR_ENOUGH:
            break
        rz = float(r @ z)
        p, previous = z + (rz / previous) * p, rz
        q = degree * p + W @ p
        alpha = rz / float(p @ q)
        logs, r = logs + alpha * p, r - alpha * q
    return logs


def _equilibrated(H: Matrix, A: Matrix, start: Scaling) -> Vector:
    """The variables' scales that make each row's largest entry in K about one: Ruiz, report RAL-TR-2001-034.

    A row's norm of order 8 stands for its largest entry, since a sparse product gives it.
    """
    H8, A8 = _eighth_powers(scaled(H, start.x, start.x)), _eighth_powers(scaled(A, start.y, start.x))
    x8, y8 = np.ones(start.x.size), np.ones(start.y.size)
    for _ in range(_MOST_SWEEPS):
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
