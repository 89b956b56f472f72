"""K solved with its many slack rows compressed into a few by a QR factorization: Golub, Numer. Math. 7 (1965).

The slacks' rows B x + D r = b become R x - t = Q'b, where Q R is B with each row divided by the root of its pivot. That
leaves a small K of the same kind, with the same inertia and null space, and nothing has been squared.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Dense,
    Matrix,
    diagonal_matrix,
    one_over_other,
    submatrix,
    widened,
)
from eqp_cli.core.coerce import as_matrix
from eqp_cli.core.native import as_dense
from eqp_cli.linalg.blocks import blank, joined
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.slacks import SlackElimination, Slacks

QR_BYTES = 32  # for each entry of B, with its copies


class Compression(NamedTuple):
    Q: Dense
    R: Dense


def compress(A: Matrix, slacks: Slacks) -> Compression:
    """With rows sorted and columns pivoted, each row's error is relative to itself: Cox and Higham, BIT 38 (1998)."""
    from scipy.linalg import qr

    W = as_dense(submatrix(A, slacks.rows, ~slacks.columns)) / np.sqrt(slacks.pivots)[:, None]
    order = np.argsort(-np.abs(W).max(axis=1), kind="stable")
    Q, R, columns = qr(W[order], mode="economic", pivoting=True, overwrite_a=True, check_finite=False)
    W[order] = Q
    return Compression(W, R[:, np.argsort(columns)])


class Compressed(SlackElimination):
    """`factorize` is given the small K's G and A, whose first variables are those that are no slacks.

    Its rows have length one, and A's other rows come first.
    """

    def __init__(
        self,
        G: Matrix,
        A: Matrix,
        slacks: Slacks,
        found: Compression,
        factorize: Callable[[Matrix, Matrix], KKTFactors],
    ) -> None:
        rest, (self._Q, R) = ~slacks.columns, found
        count, self._roots = len(R), np.sqrt(slacks.pivots)
        self._lengths = np.hypot(np.linalg.norm(R, axis=1), 1.0)
        rows = as_matrix("A", np.hstack([R, -np.eye(count)]) / self._lengths[:, None])
        small_G = one_over_other(
            submatrix(G, rest, rest), widened(diagonal_matrix(np.ones(count)), 2 * count, count), 2 * count
        )
        small_A = one_over_other(submatrix(A, ~slacks.rows, rest), rows, 2 * count)
        super().__init__(factorize(small_G, small_A), G, A, slacks)
        self.description = f"QR of {self._rows.size} rows with slacks, and {self.description}"

    def solve(self, a: Dense, b: Dense) -> tuple[Dense, Dense]:
        Q, count, others = self._Q, self._rest.size, self._others
        left = self._constants(a, b) / self._roots
        along = left @ Q
        small_u, small_v = self.inner.solve(
            joined(a[..., self._rest], blank(a, count)), joined(b[..., others], along / self._lengths)
        )
        # The part of b outside Q's range is the slacks' alone. Heavy rows need it clean of the rest, hence two passes.
        outside = left - along @ Q.T
        outside -= (outside @ Q) @ Q.T
        v = blank(b, b.shape[-1])
        v[..., others] = small_v[..., : others.size]
        v[..., self._rows] = (small_u[..., count:] @ Q.T - outside) / self._roots
        return self._with_slacks(a, small_u[..., :count], v), v
