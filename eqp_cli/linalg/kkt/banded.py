"""K solved by banded LU factors with partial pivoting, for a chain of small stages such as a spline or a trajectory."""

from __future__ import annotations

from typing import NamedTuple

from eqp_cli.core.arrays import (
    Dense,
    Indices,
    Matrix,
    Vector,
    diagonal_matrix,
    inverse_order,
    row_lengths,
    upper_triangle,
)
from eqp_cli.core.native import plus, saddle_matrix, transpose_by_rows
from eqp_cli.linalg.backends.choice import Factorizer
from eqp_cli.linalg.backends.fill import narrow_order
from eqp_cli.linalg.backends.lapack import BandedAnalysis, BandedLU, band_bytes
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.kkt.factors import AUGMENTED, KKTFactors

_MAX_MEAN_ROW = 8  # entries: a K with longer rows has a wider band than serves
# A mesh or a tree fans out from a node, and a chain does not. So many steps tell which, for far less than an ordering.
_TRIAL_STEPS, _MAX_FRONT = 20, 40
_WORTH_A_TRIAL = 20_000  # entries of K, under which the ordering costs less


class Band(NamedTuple):
    """In this order of K's rows and columns, no entry is further than `width` from the diagonal."""

    order: Indices
    width: int


def find_band(H: Matrix, A: Matrix) -> Band | None:
    """None unless K's graph is thin."""
    entries, longest = H.nnz + 2 * A.nnz, max(row_lengths(H).max(), row_lengths(A).max(initial=0))
    if entries > _MAX_MEAN_ROW * sum(A.shape) or longest > _MAX_FRONT:
        return None
    if entries > _WORTH_A_TRIAL and _fans_out(H, A):
        return None
    K = saddle_matrix(H, A)
    order = narrow_order(K)
    place = inverse_order(order)
    return Band(order, int((place.repeat(row_lengths(K)) - place[K.indices]).max(initial=0)))


def _fans_out(H: Matrix, A: Matrix) -> bool:
    """By a breadth-first search from the middle variable. Node n + i is row i."""
    n, At = H.shape[0], transpose_by_rows(A)

    def row(M: Matrix, i: int) -> list[int]:
        return M.indices[M.indptr[i] : M.indptr[i + 1]].tolist()

    def neighbours(node: int) -> list[int]:
        return row(A, node - n) if node >= n else row(H, node) + [n + i for i in row(At, node)]

    front = seen = {n // 2}
    for _ in range(_TRIAL_STEPS):
        front = {other for node in front for other in neighbours(node)} - seen
        if len(front) > _MAX_FRONT:
            return True
        seen = seen | front
    return False


def is_definite(G: Matrix, regularization: Vector, band: Band, factorizer: Factorizer) -> bool:
    """Whether G + diag(regularization) has Cholesky factors. `band` is that of a K with this G."""
    U = plus(upper_triangle(G), diagonal_matrix(regularization))
    analysis = BandedAnalysis(U, band.order[band.order < regularization.size])
    if not factorizer.budget.fits(analysis.bytes_needed(U)):
        return False
    try:
        analysis.factorize(U)
    except FactorizationError:
        return False
    return True


class Banded(KKTFactors):
    """Factors of K + diag(regularization). They show no inertia, so the regularized G must be known to be definite."""

    kind, description, negative_directions = AUGMENTED, "banded LU of K", 0
    is_stable = can_be_lighter = True

    def __init__(self, G: Matrix, A: Matrix, band: Band, regularization: Vector, factorizer: Factorizer) -> None:
        self.A, (m, n), self.is_regularized = A, A.shape, bool(regularization[0])
        factorizer.budget.reserve(band_bytes(n + m, 3 * band.width + 1, G.nnz + A.nnz))
        with factorizer.timed():
            self.native = self._lu = BandedLU(band.order, band.width, G, A, regularization)
        self.matrix_entries = (G.nnz + n) // 2 + A.nnz + m

    def apply(self, r: Dense) -> Dense:
        return self._lu.solve(r)
