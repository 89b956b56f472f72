"""A largest set of independent rows, from A alone: by QR, by the pivots of A A', or by Gaussian elimination."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import (
    Indices,
    Matrix,
    Vector,
    density,
    diagonal_matrix,
    row_lengths,
    seeded_random,
    submatrix,
)
from eqp_cli.core.events import Note
from eqp_cli.core.native import transpose_by_rows
from eqp_cli.core.tolerances import PIVOTED_REGULARIZATION
from eqp_cli.linalg.backends.choice import DENSE_SHARE, DENSE_SIZE
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.basis import independent_part, peeled, pivoted_columns
from eqp_cli.linalg.kkt.augmented import Augmented, Pivoting
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.inverse import Inverse, Projector
from eqp_cli.linalg.kkt.probe import probe
from eqp_cli.linalg.kkt.schur import DiagonalSchur, long_columns, upper_gram
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver.context import Account, Context

BY_GRAM_PIVOTS = "pivots of A A'"
_PIVOT_FLOOR = 1e-7  # of A A', whose rounding grows with the size of a dependency; what is under it gets a closer look
_GRAM_FILL = 200  # products for each entry of A, up to which A A' is formed with its long columns too
_ELIMINATION_BUDGET = 3e7  # updates of an entry, in Python: some seconds
_MAX_DENSE_ENTRIES = 1_000_000  # of a sparse A that is made dense for a QR factorization
_FEW_DENSE_ENTRIES = 20_000  # the same, where small pivots would do
_QR_BYTES = 32  # for each of those, in four copies
_FIRST_SAMPLES, _SPARE_SAMPLES, _MAX_SAMPLES = 3, 2, 512
_ELIMINATION_GROWTH = 10  # of a dependent row's remainder, over its distance from the others
_SAMPLE_SPREAD = 4  # standard deviations of that remainder's product with a random vector


def independent_rows(system: System, context: Context, is_quick: bool = False) -> tuple[Indices, str]:
    """A largest set of independent rows, from A alone, and the name of the method.

    If it `is_quick`, a small pivot is reason enough to leave a row out.
    """
    context.phase("finding dependent rows", Account.FIND_DEPENDENT)
    A = system.A
    most = _FEW_DENSE_ENTRIES if is_quick else _MAX_DENSE_ENTRIES
    is_small = min(A.shape) <= DENSE_SIZE and system.m * system.n <= most
    if (is_small or density(A) > DENSE_SHARE) and not context.settings.rank_by_elimination:
        context.budget.reserve(_QR_BYTES * system.m * system.n)
        return _by_orthogonal_factors(A, context), "QR with pivoting"
    if context.settings.rank_by_elimination:
        try:
            return _by_elimination(A, context), "Gaussian elimination"
        except FactorizationError as error:
            context.observe(Note(f"use-sls is off, but {error}; finding dependent rows from A A'"))
    try:
        return _by_pivots(system, context, is_quick), BY_GRAM_PIVOTS
    except FactorizationError:
        return _by_elimination(A, context), "Gaussian elimination"


def _by_orthogonal_factors(A: Matrix, context: Context) -> Indices:
    """Businger and Golub, Numer. Math. 7 (1965), on A'. A pivot tolerance under one favours early rows."""
    order, sizes = pivoted_columns(A.toarray().T, np.linspace(1.0, context.settings.row_pivot_tol, A.shape[0]))
    # A dependent row's pivot is rounding error times the length of its dependency, which grows like the root of the
    # rank.
    return np.sort(order[: sizes.size][sizes > context.thresholds.rank * np.sqrt(np.arange(1, sizes.size + 1))])


def _by_elimination(A: Matrix, context: Context) -> Indices:
    """On A', so that each variable takes a row in which it is large, and the kept rows are well conditioned."""
    threshold, zero = context.settings.row_pivot_tol, _ELIMINATION_GROWTH * context.thresholds.rank
    return independent_part(transpose_by_rows(A), threshold, zero, context.tick, _ELIMINATION_BUDGET)[1]


def _by_pivots(system: System, context: Context, is_quick: bool) -> Indices:
    """Small Cholesky pivots of A A' name suspects, and a test that does not square A judges them."""
    if is_quick:
        fixing, rest, columns = peeled(system.A)
        suspects, long = _suspects(submatrix(system.A, rest, columns), context, is_quick=True)
        if not long.any():
            return np.union1d(fixing, np.delete(np.flatnonzero(rest), suspects))
    A = system.A
    suspects, long = _suspects(A, context)
    kept = np.delete(np.arange(system.m), suspects)
    plain = system.with_hessian(diagonal_matrix(np.ones(system.n))).with_rows(kept)
    factors: KKTFactors
    if long.any():
        regularization = plain.regularization(*PIVOTED_REGULARIZATION, kept.size)
        factors = Augmented(plain.H, plain.A, regularization, context.factorizer, Pivoting(True))
    else:
        factors = DiagonalSchur(plain.diagonal, plain.A, context.factorizer, None, np.float64)
    test = probe(plain, factors, seeded_random(plain.size, 1), context.tick)
    projector = Projector(Inverse(plain, factors, test, context.tick))
    suspects = suspects[row_lengths(A)[suspects] > 0]
    return np.union1d(kept, suspects[_adding_rank(A[suspects], projector, context)] if suspects.size else suspects)


def _suspects(A: Matrix, context: Context, is_quick: bool = False) -> tuple[Indices, Vector]:
    """The rows with small pivots, and a mark on the columns that were left out for being too long."""
    if not A.nnz:
        return np.arange(A.shape[0]), np.zeros(A.shape[1], dtype=bool)
    long, counts = long_columns(A), np.bincount(A.indices).astype(float)
    long &= counts @ counts > _GRAM_FILL * A.nnz
    floor = max(_PIVOT_FLOOR, min(0.5, (_ELIMINATION_GROWTH * context.thresholds.rank) ** 2))
    U = upper_gram(submatrix(A, None, ~long) if long.any() else A)
    return context.factorizer.small_pivots(U, floor, is_quick), long


def _adding_rank(suspects: Matrix, projector: KKTFactors, context: Context) -> Indices:
    """Which suspects add to the kept rows' rank: a dependent one vanishes on random vectors of their null space."""
    m, n = projector.A.shape
    # Rounding is magnified by the multipliers that express each suspect by the kept rows.
    reaches = [np.abs(suspects @ projector.solve(np.zeros(n), seeded_random(m, seed))[0]) for seed in (3, 4)]
    reach = np.maximum(np.maximum(*reaches), 1.0)
    samples: list[Vector] = []
    while len(samples) < _MAX_SAMPLES:
        for _ in range(max(_FIRST_SAMPLES, len(samples))):
            z = projector.solve(seeded_random(n, 10 + len(samples)), np.zeros(m))[0]
            z -= projector.solve(np.zeros(n), projector.A @ z)[0]
            samples.append(suspects @ z / reach)
        order, sizes = pivoted_columns(np.array(samples))
        rank = int((sizes > _SAMPLE_SPREAD * context.thresholds.rank * len(samples) ** 0.5).sum())
        if rank <= len(samples) - _SPARE_SAMPLES:
            return order[:rank]
    raise FactorizationError("too many rows are nearly dependent")
