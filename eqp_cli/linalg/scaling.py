"""Diagonal scalings of K = [H A'; A 0] that undo the user's choice of units.

Equilibration alone has many fixed points and remembers where it began. So each scaling here starts from a rule
that gives the same scaled matrix in any units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Matrix, Vector, entry_rows, largest, magnitudes, reduce_rows, scaled, with_values

_EXACT_SIZE = 500
_SPREADING_ROUNDS = 3
_LARGEST_LOG = 80.0
_NEGLIGIBLE_LOG = 2.0
_REWEIGHTINGS = 6


class Scaling(NamedTuple):
    """The scaled matrices are diag(x) H diag(x) and diag(y) A diag(x). A's rows then have unit length."""

    x: Vector
    y: Vector


def for_columns(A: Matrix, x: Vector) -> Scaling:
    values = x.take(A.indices)
    values *= A.data
    values *= values
    return Scaling(x, _reciprocal(np.sqrt(reduce_rows(np.add, A, values))))


def by_diagonal(H: Matrix, A: Matrix, diagonal: Vector) -> Scaling:
    """Make |H|'s diagonal one. Variables with a zero there take their scale from their neighbours."""
    x = _reciprocal(np.sqrt(np.abs(diagonal)), 0.0)
    abs_H, abs_A = (H, A) if x.all() else (magnitudes(H), magnitudes(A))
    for _ in range(_SPREADING_ROUNDS):
        if x.all() or not x.any():
            break
        y = _reciprocal(abs_A @ x, 0.0)
        x = np.where(x > 0, x, _reciprocal(abs_A.T @ y + abs_H @ x, 0.0))
    if not x.all():
        known = np.concatenate([x, np.zeros(A.shape[0])])
        x = _log_least_squares(_whole(H, A), known)[: x.size]
    return for_columns(A, x)


def by_all_entries(H: Matrix | None, A: Matrix) -> Scaling:
    """Bring the entries as near to one as they go (Curtis and Reid), then equilibrate. Without H, A's alone."""
    K = _whole(H, A)
    return for_columns(A, _equilibrate(K, _log_least_squares(K, np.zeros(K.shape[0])))[: A.shape[1]])


def equilibrated(H: Matrix | None, A: Matrix, start: Scaling | None = None) -> Scaling:
    """Make each row's largest entry about one (Ruiz), from `start` or else from the user's units."""
    scale = np.concatenate(start or for_columns(A, np.ones(A.shape[1])))
    return for_columns(A, _equilibrate(_whole(H, A), scale)[: A.shape[1]])


def balanced(H: Matrix, A: Matrix) -> Scaling:
    """`by_diagonal`, evened out if H has entries that dwarf its diagonal."""
    scaling = by_diagonal(H, A, H.diagonal())
    return scaling if largest(scaled(H, scaling.x, scaling.x).data) <= 2 else equilibrated(H, A, scaling)


def _reciprocal(v: Vector, for_zero: float = 1.0) -> Vector:
    return np.divide(1.0, v, out=np.full(v.size, for_zero), where=v > 0)


def _whole(H: Matrix | None, A: Matrix) -> Matrix:
    m, n = A.shape
    blocks = [[sp.csr_array((n, n)) if H is None else H, A.T.tocsr()], [A, sp.csr_array((m, m))]]
    K = magnitudes(sp.block_array(blocks, format="csr"))
    K.eliminate_zeros()
    return K


def _equilibrate(K: Matrix, scale: Vector) -> Vector:
    for _ in range(20):
        peaks = reduce_rows(np.maximum, K, K.data * scale.take(K.indices)) * scale
        peaks[peaks == 0] = 1.0
        if largest(np.log2(peaks)) < 0.7:
            break
        scale = scale / np.sqrt(peaks)
    return scale


def _log_least_squares(K: Matrix, known: Vector) -> Vector:
    """Minimize the sum of log^2 (s_i K_ij s_j) over those s_i that are zero in `known`.

    Real data hold stray entries such as 1e-47, which would drag whole rows and columns after them.
    So entries that stay far below one lose their weight, and the fit is made again.
    """
    free, entries, rows = known == 0, np.log(K.data), entry_rows(K)
    logs, weights = np.log(np.where(free, 1.0, known)), np.ones(K.nnz)
    for _ in range(_REWEIGHTINGS):
        logs = _fit_logs(with_values(K, weights), entries, logs, free)
        shortfall = -(entries + logs.take(rows) + logs.take(K.indices))
        previous, weights = weights, 1 / np.maximum(shortfall / _NEGLIGIBLE_LOG, 1.0) ** 3
        if largest(np.log(weights / previous)) < 0.3:
            break
    return np.exp(logs)


def _fit_logs(W: Matrix, entries: Vector, logs: Vector, free: Vector) -> Vector:
    """CG on the normal equations of the fit with weights W."""
    size, degree = logs.size, reduce_rows(np.add, W, W.data)
    inverse = _reciprocal(degree, 0.0) * free
    r = -(reduce_rows(np.add, W, W.data * entries) + degree * logs + W @ logs)
    p, previous, tame = np.zeros(size), np.inf, logs
    for iteration in range(4 * size if size <= _EXACT_SIZE else 40):
        z = inverse * r
        rz = float(r @ z)
        if rz <= 1e-22 * size:
            break
        p, previous = z + (rz / previous) * p, rz
        q = degree * p + W @ p
        curvature = float(p @ q)
        if curvature <= 1e-12 * float(p @ (degree * p)):
            break
        logs, r = logs + (rz / curvature) * p, r - (rz / curvature) * q
        if iteration < 10:
            tame = logs
    # Along a chain the exact answer can grow geometrically, until it overflows.
    return logs if largest(logs) <= max(_LARGEST_LOG, 1.2 * largest(tame)) else tame
