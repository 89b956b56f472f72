"""Test factors against the exact K, and find dependent rows where they show it singular.

If refinement with factors F contracts, no matrix between F and K is singular. So K has F's inertia, whatever the
back end did about pivots: one test proves both A's rank and G's curvature.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, Matrix, Vector, largest, magnitudes, norm, scattered_values
from eqp_cli.linalg.saddle import PinnedRows, Refined, Saddle
from eqp_cli.linalg.scaling import Scaling

_MOST_CONTRACTION = 0.1
MOST_PINNED_ROWS = 4
_CERTAIN_RESIDUAL = 1e-5  # the chance that a singular K leaves so little of the probe


class Probe(NamedTuple):
    """`contraction` is the share of an error that one refinement leaves. The sizes estimate K^-1's two block rows."""

    contraction: float
    x_size: float
    y_size: float
    multipliers: Vector

    @property
    def contracts(self) -> bool:
        return self.contraction <= _MOST_CONTRACTION


def probe(K: Saddle, G: Matrix, A: Matrix, scaling: Scaling) -> Probe:
    x, y = scaling
    values = scattered_values(x.size + y.size, 1)
    a, b = values[: x.size] / x, values[x.size :] / y
    u, v = K.solve(a, b)
    a, b = a - G @ u - A.T @ v, b - A @ u
    if isinstance(K, PinnedRows):
        b[K.rows] = 0
    x_size, y_size = norm(u / x), norm(v / y)
    left = math.hypot(norm(a * x), norm(b * y))
    if left > _CERTAIN_RESIDUAL:
        du, dv = K.solve(a, b)
        # The two parts are judged apart, since either can dwarf the other.
        left = norm(du / x) / max(x_size, 1.0) + norm(dv / y) / max(y_size, x_size, 1.0)
    return Probe(left if math.isfinite(left) else math.inf, x_size, y_size, v)


def refined(K: Saddle, G: Matrix, contraction: float, steps: int | None = None) -> Saddle:
    """K with enough refinement for a Krylov method, or else with `steps` of it."""
    if steps is None:
        wanted = math.log(np.finfo(K.dtype).eps) * 0.7
        steps = math.ceil(wanted / math.log(min(max(contraction, EPS), _MOST_CONTRACTION))) - 1
    return Refined(K, G, steps) if steps > 0 else K


def without_noise(v: Vector, scale: Vector, level: float = 1e-13) -> Vector:
    """v with the entries zeroed that are rounding error in scaled units."""
    size = np.abs(v / scale)
    return np.where(size > level * largest(size), v, 0.0)


def pin_dependent_rows(
    K: Saddle, G: Matrix, A: Matrix, scaling: Scaling, test: Probe, tolerance: float, pivot_tol: float
) -> tuple[Saddle, Probe]:
    """Leave out up to a few rows that are proved dependent, entry by entry, until the probe passes."""
    pinned, rows = K, list[int]()
    W: Dense = np.zeros((0, A.shape[0]))
    while not test.contracts and test.y_size > 1e3 * test.x_size and len(rows) < MOST_PINNED_ROWS:
        w = _dependency(pinned, A, scaling, test.multipliers.astype(np.float64), tolerance)
        if w is None:
            break
        size = np.abs(w / scaling.y)
        row = int(np.flatnonzero(size >= pivot_tol * size.max())[-1])
        w /= w[row]
        W, rows = np.vstack([W - np.outer(W[:, row], w), w]), [*rows, row]
        pinned = PinnedRows(K, W, rows)
        test = probe(pinned, G, A, scaling)
    return pinned, test


def _dependency(K: Saddle, A: Matrix, scaling: Scaling, w: Vector, tolerance: float) -> Vector | None:
    """Refine w, which is mostly along a null vector of A', until A'w vanishes against |A|'|w|."""
    terms, zero, previous = magnitudes(A).T, np.zeros(w.size), math.inf
    for _ in range(8):
        w = w / largest(w / scaling.y)
        clean = without_noise(w, scaling.y)
        if (np.abs(A.T @ clean) <= tolerance * (terms @ np.abs(clean))).all():
            return clean
        error = A.T @ w
        size = largest(error * scaling.x)
        if not size < previous / 2:
            break
        w, previous = w - K.solve(error, zero)[1], size
    return None
