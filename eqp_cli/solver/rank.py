"""A's dependent rows (GALAHAD's FDC).

A few are read from the factors of K that the solve needs anyway. Many are found from A alone, and K is then factorized
again without them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Dense,
    Indices,
    Matrix,
    Vector,
    density,
    diagonal_matrix,
    largest,
    norm,
    row_lengths,
    scattered_values,
    submatrix,
)
from eqp_cli.core.events import Note
from eqp_cli.core.native import by_rows, transpose_by_rows
from eqp_cli.core.tolerances import DOUBLED_ZERO, NULL, PIVOTED_SHIFTS, ROUNDING
from eqp_cli.linalg.backends.choice import DENSE_SHARE, DENSE_SIZE
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.basis import extended_basis, independent_part, peeled, pivoted_columns
from eqp_cli.linalg.extended import doubled_residual
from eqp_cli.linalg.kkt.augmented import Augmented, Pivoting
from eqp_cli.linalg.kkt.factors import SCHUR, KKTFactors, PinnedRows, RowSubset
from eqp_cli.linalg.kkt.inverse import Inverse, Refined
from eqp_cli.linalg.kkt.probe import Probe, SlowFactors, probe
from eqp_cli.linalg.kkt.schur import DiagonalSchur, long_columns, upper_gram
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver.context import Context

MOST_PINNED = 8  # each costs a few solves, and more cost more than a second factorization
_MOSTLY = 0.1  # a null vector belongs to the rows if its x is under this share of its multipliers
_TRACE = 1e-6  # and has no part of theirs if its multipliers are under this share of it
_PIVOT_FLOOR = 1e-7  # of A A', whose rounding grows with the size of a dependency; what is under it gets a closer look
_GRAM_FILL = 200  # products for each entry of A, up to which A A' is formed with its long columns too
# A A' is cheap beside K's factors while its products, with so many more for its calls, are this share of H's entries.
_GRAM_OVERHEAD, _CHEAP_SHARE = 2000, 0.1
_ELIMINATION_BUDGET = 3e7  # updates of an entry, in Python: some seconds
_MOST_DENSE_ENTRIES = 1_000_000  # of a sparse A that is made dense for a QR factorization
_FEW_DENSE_ENTRIES = 20_000  # the same, where small pivots would do
_QR_BYTES = 32  # for each of those, in four copies
_FIRST_SAMPLES, _SPARE_SAMPLES, _MOST_SAMPLES = 3, 2, 512
_MOST_CORRECTIONS = 12
_SLIGHT_CHANGE = 1e-13  # in a dependency: the rounding error of its product is far under DOUBLED_ZERO
# A dependency leaves a miss of about one, or an x of 1 / NULL. By chance it hides under these once in 10,000 times.
_CLEAR_MISS, _LONGEST_CLEAR = 1e-4, 1e-4 / NULL
_SMALL_INTEGER = 64  # in a dependency: larger entries may be near whole numbers by chance
_ELIMINATION_GROWTH = 10  # of a dependent row's remainder, over its distance from the others
_SAMPLE_SPREAD = 4  # standard deviations of that remainder's product with a random vector


class NullVector(NamedTuple):
    """`leftover` is the product with the matrix, over the vector's size, free of the vector's own rounding."""

    vector: Vector
    leftover: float


class Pinning(NamedTuple):
    """Factors without the rows that were found dependent, and their probe. `complete` says that no others are."""

    factors: KKTFactors
    test: Probe
    complete: bool

    def involved_rows(self) -> Indices:
        """Unless it is complete: the rows of the probe's null vector, which combines all the dependencies left."""
        assert self.test.null is not None
        sizes = np.abs(self.test.null[self.factors.A.shape[1] :])
        return np.flatnonzero(sizes > _TRACE * sizes.max())


def belongs_to_rows(z: Vector, n: int) -> bool:
    """Whether a null vector of K comes from A's rank, and not from a flat direction."""
    return norm(z[:n]) <= _MOSTLY * norm(z[n:])


def pin_few_rows(system: System, factors: KKTFactors, context: Context, is_impatient: bool = False) -> Pinning:
    """Probe the factors, and leave out one dependent row for each null vector (0, w) that they show.

    `is_impatient` is as for `probe`, where the factors would bear a smaller shift.
    """
    n, thresholds = system.n, context.thresholds
    pinned, rows, is_impatient = factors, list[int](), is_impatient and factors.bears_less_shift
    W: Dense = np.zeros((0, system.m))

    def run(start: Vector) -> Probe:
        return probe(system, pinned, start, thresholds.flat, context.tick, is_impatient)

    while True:
        start = scattered_values(system.size, 1 + len(rows))
        test = run(start)
        z = test.null
        if z is not None and not belongs_to_rows(z, n) and norm(z[n:]) > _TRACE * norm(z):
            z = run(np.append(np.zeros(n), start[n:])).null  # flat directions may be hiding it
        if z is None or not belongs_to_rows(z, n):
            return Pinning(pinned, test, complete=True)
        # A random vector's part in k dimensions has a squared length of about k. Rounding in the factors can stretch
        # it, and in a Schur complement's always does.
        are_many = rows and factors.kind != SCHUR and z @ z > 3 * MOST_PINNED
        if are_many or len(rows) == MOST_PINNED:
            return Pinning(pinned, test, complete=False)
        w, leftover = _polished(system, pinned, z[n:] / largest(z[n:]), thresholds.rank)
        if not leftover <= thresholds.rank:
            if is_impatient:
                raise SlowFactors("some rows are nearly dependent")
            return Pinning(pinned, test, complete=False)
        sizes = np.abs(w)
        rows.append(row := int(np.flatnonzero(sizes >= context.settings.row_pivot_tol * sizes.max())[-1]))
        W = extended_basis(W, w, row)
        pinned = PinnedRows(factors, W, list(rows))


def _polished(system: System, factors: KKTFactors, w: Vector, tolerance: float) -> tuple[Vector, float]:
    """w and |A'w| / |w|, corrected until that is within the tolerance or stops falling.

    The residuals are plain ones, which cost a tenth of doubled ones.
    """
    zero, previous = np.zeros(system.m), np.inf
    for _ in range(_MOST_CORRECTIONS):
        product = system.At @ w
        if not tolerance < (size := norm(product) / norm(w)) < previous / 2:
            break
        w, previous = w - factors.solve(product, zero)[1], size
    return w, size


def dependency(system: System, projector: KKTFactors, w: Vector) -> NullVector:
    """The w with A'w = 0 that has the given values on the dropped rows, refined with doubled residuals."""
    no_x, no_y, At = np.zeros(system.n), np.zeros(system.m), by_rows(system.At)
    given, w = w, w - projector.solve(system.At @ w, no_y)[1]
    whole = _in_whole_numbers(system, w, given)
    w, previous = _polished(system, projector, w, ROUNDING)[0] if whole is None else whole, np.inf
    for _ in range(_MOST_CORRECTIONS):
        product = doubled_residual(At, w, no_x)
        if not product.any():
            return NullVector(w, 0.0)
        change = projector.solve(product, no_y)[1]
        size = largest(change) / largest(w)
        if whole is not None or not _SLIGHT_CHANGE < size < previous / 2:
            break
        w, previous = w - change, size
    w = w - change
    # The corrections that w is too short to hold go on in the product alone.
    for _ in range(_MOST_CORRECTIONS):
        before, product = largest(product), product - At @ change
        if not DOUBLED_ZERO * largest(w) < largest(product) < before / 2:
            break
        change = projector.solve(product, no_y)[1]
    return NullVector(w, largest(product) / largest(w))


def _in_whole_numbers(system: System, w: Vector, given: Vector) -> Vector | None:
    """w rounded to small integers in the user's units, if A'w is then at rounding level. Most dependencies are so."""
    if np.count_nonzero(given) != 1:
        return None
    row = int(given.nonzero()[0][0])
    units = system.y_scale / (system.y_scale[row] * w[row])
    whole = np.rint(w * units)
    if largest(whole) > _SMALL_INTEGER:
        return None
    whole /= units
    return whole if largest(system.At @ whole) <= ROUNDING * largest(whole) else None


def are_clearly_independent(system: System, factors: KKTFactors) -> bool:
    """Whether the factors meet the rows for random constants, with an x that is far too short for a dependency.

    Weighted factors need this test, since their probe all but ignores the multipliers.
    """
    constants = scattered_values(system.m, 11)
    x = factors.solve(np.zeros(system.n), constants)[0]
    return norm(x) <= _LONGEST_CLEAR and norm(system.A @ x - constants) <= _CLEAR_MISS


def is_worth_finding_first(system: System) -> bool:
    """Whether to find the rank from A before K is factorized: if that is cheap beside K, or cannot be avoided."""
    counts = np.bincount(system.A.indices).astype(float)
    is_cheap = system.m > 1 and counts @ counts + _GRAM_OVERHEAD <= _CHEAP_SHARE * system.H.nnz
    return bool(is_cheap or system.m > np.count_nonzero(counts) + MOST_PINNED)


def independent_rows(system: System, context: Context, trusting: bool = False) -> tuple[Indices, str]:
    """A largest set of independent rows, from A alone, and the name of the method.

    If `trusting`, the caller will test the rows that are left out, so a small pivot is reason enough.
    """
    A = system.A
    most = _FEW_DENSE_ENTRIES if trusting else _MOST_DENSE_ENTRIES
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
        return _by_pivots(system, context, trusting), "pivots of A A'"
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


def _by_pivots(system: System, context: Context, trusting: bool) -> Indices:
    """Small Cholesky pivots of A A' name suspects, and a test that does not square A judges them."""
    if trusting:
        fixing, rest, columns = peeled(system.A)
        suspects, long = _suspects(submatrix(system.A, rest, columns), context, is_quick=True)
        if not long.any():
            return np.union1d(fixing, np.delete(np.flatnonzero(rest), suspects))
    A = system.A
    suspects, long = _suspects(A, context)
    kept = np.delete(np.arange(system.m), suspects)
    plain = system.with_hessian(diagonal_matrix(np.ones(system.n)))
    factors: KKTFactors
    if long.any():
        factors = Augmented(
            plain.H, A[kept], plain.shifts(*PIVOTED_SHIFTS, kept.size), context.factorizer, Pivoting(True)
        )
    else:
        factors = DiagonalSchur(plain.diagonal, A[kept], context.factorizer, None, np.float64)
    factors, test, _ = pin_few_rows(plain, RowSubset(factors, A, kept), context)  # rounding can lift a pivot
    projector = Refined(Inverse(plain, factors, test, False, context.thresholds.flat, context.tick))
    suspects = suspects[row_lengths(A)[suspects] > 0]
    cleared = suspects[_adding_rank(A[suspects], projector, context)] if suspects.size else suspects
    return np.union1d(np.delete(np.arange(system.m), factors.dropped), cleared)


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
    reaches = [np.abs(suspects @ projector.solve(np.zeros(n), scattered_values(m, seed))[0]) for seed in (3, 4)]
    reach = np.maximum(np.maximum(*reaches), 1.0)
    samples: list[Vector] = []
    while len(samples) < _MOST_SAMPLES:
        for _ in range(max(_FIRST_SAMPLES, len(samples))):
            z = projector.solve(scattered_values(n, 10 + len(samples)), np.zeros(m))[0]
            z -= projector.solve(np.zeros(n), projector.A @ z)[0]
            samples.append(suspects @ z / reach)
        order, sizes = pivoted_columns(np.array(samples))
        rank = int((sizes > _SAMPLE_SPREAD * context.thresholds.rank * len(samples) ** 0.5).sum())
        if rank <= len(samples) - _SPARE_SAMPLES:
            return order[:rank]
    raise FactorizationError("too many rows are nearly dependent")
