"""The ways to factorize K: a table of shortcuts, each with the test for when it suits, and the general method.

To add a shortcut, write its two functions and give it a row. It need not be safe: its factors are probed, its answer is
verified, and if either fails the general method takes over.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, density, reduce_rows, row_lengths
from eqp_cli.core.tolerances import (
    PIVOTED_SHIFTS,
    ROW_SHIFT_CUT,
    ROW_WEIGHT,
    SHIFT_OVER_FLAT,
    SLIGHT_ROW_SHIFT,
    SOUND_DIAGONAL,
    STATIC_SHIFT_OVER_ROOT,
)
from eqp_cli.linalg.backends.choice import DENSE_SHARE, DENSE_SIZE, PIVOTING_BACK_ENDS
from eqp_cli.linalg.kkt.augmented import Augmented, PartlyEliminated, Pivoting
from eqp_cli.linalg.kkt.banded import Banded, find_band, is_definite
from eqp_cli.linalg.kkt.factors import KKTFactors, WeightedRows
from eqp_cli.linalg.kkt.fixed import WithoutFixed, find_fixed
from eqp_cli.linalg.kkt.schur import BlockSchur, DenseSchur, DiagonalSchur
from eqp_cli.linalg.kkt.slacks import WithoutSlacks, find_slacks
from eqp_cli.solver import networks
from eqp_cli.solver.structure import Structure

_MANY_FIXED = 0.2  # of the variables: even where fill is low, smaller factors then repay a copy of H and A
_NORMAL_FILL = 16  # products for each entry of A, up to which normal equations are formed
# Half widths of K's band, up to which banded LU costs no more than a sparse factorization, and the fill is surely low.
_NARROW_WIDTH, _THIN_WIDTH = 12, 40


class Shortcut(NamedTuple):
    """`factorize` takes some of A's rows. G is H, unless the shortcut `iterates` with H's diagonal.

    One with no `factorize` is the route for networks, which iterates on the Schur complement.
    """

    reason: str
    suits: Callable[[Structure], bool]
    factorize: Callable[[Structure, Matrix], KKTFactors] | None
    iterates: bool = False


def general(structure: Structure, A: Matrix, shift: float | None = None, weighted: bool = False) -> KKTFactors:
    """The method that suits every problem: backward stable factors of K, regularized just beyond rounding error."""
    context, (of_H, of_rows) = structure.context, PIVOTED_SHIFTS
    shift = shift or max(of_H, SHIFT_OVER_FLAT * context.thresholds.flat)
    shifts = structure.system.shifts(shift, of_rows, A.shape[0])
    rows = A * ROW_WEIGHT if weighted else A
    factors = Augmented(structure.system.H, rows, shifts, context.factorizer, Pivoting(needed=True))
    return WeightedRows(factors, A, ROW_WEIGHT) if weighted else factors


def augmented(structure: Structure, A: Matrix, pivoting: Pivoting, dtype: Any) -> KKTFactors:
    """Factors of K by a given back end, regularized as that back end and the precision need."""
    system = structure.system
    if pivoting.needed or pivoting.back_end in PIVOTING_BACK_ENDS:
        of_H, of_rows = np.maximum(PIVOTED_SHIFTS, 4 * np.finfo(dtype).eps)
        pivoting, shifts = pivoting._replace(needed=True), system.shifts(of_H, of_rows, A.shape[0])
    else:
        shifts = _static_shifts(structure, np.full(A.shape[0], structure.has_well_conditioned_hessian), dtype)
    return Augmented(system.H, A, shifts, structure.context.factorizer, pivoting, dtype)


def _static_shifts(structure: Structure, slight_rows: Vector, dtype: Any) -> Vector:
    """For a fixed pivot order. `slight_rows` marks those that can do with a slight shift."""
    system, balanced = structure.system, STATIC_SHIFT_OVER_ROOT * float(np.finfo(dtype).eps) ** 0.5
    if dtype == np.float32 or structure.retry == "more shift":
        return system.shifts(balanced, balanced, slight_rows.size)
    cut = ROW_SHIFT_CUT if structure.retry == "less shift of the rows" else 1.0
    of_H = np.where(system.diagonal >= SOUND_DIAGONAL, PIVOTED_SHIFTS[0], balanced)
    of_rows = np.where(slight_rows, SLIGHT_ROW_SHIFT, balanced * cut)
    return system.shifts(of_H, of_rows, slight_rows.size)


def _precision(structure: Structure) -> Any:
    return np.float32 if structure.settings.single else np.float64


def _diagonal_schur(structure: Structure, A: Matrix) -> KKTFactors:
    return DiagonalSchur(structure.system.diagonal, A, structure.context.factorizer, None, _precision(structure))


def _has_dense_hessian(structure: Structure) -> bool:
    system = structure.system
    return system.n > DENSE_SIZE / 2 and density(system.H) > DENSE_SHARE and bool((system.diagonal > 0).all())


def _dense_schur(structure: Structure, A: Matrix) -> KKTFactors:
    return DenseSchur(structure.system.H, A, structure.context.factorizer, _precision(structure))


def _has_small_blocks(structure: Structure) -> bool:
    return structure.system.m > DENSE_SIZE and structure.block_inverse is not None


def _block_schur(structure: Structure, A: Matrix) -> KKTFactors:
    return BlockSchur(structure.block_inverse, A, structure.context.factorizer, _precision(structure))


def _has_many_slacks(structure: Structure) -> bool:
    """Whether their rows outnumber the other variables, whose normal equations are then small or stay sparse."""
    system = structure.system
    # No more slacks than rows are looked for, which spares a pass over a wide A.
    if 2 * system.n > 3 * system.m or 2 * np.count_nonzero(~structure.eliminable) > system.m:
        return False
    slacks = structure.slacks
    rest, lengths = system.n - np.count_nonzero(slacks.columns), row_lengths(system.A)[slacks.rows].astype(float)
    stays_sparse = lengths @ lengths <= _NORMAL_FILL * system.A.nnz
    return bool(0 < 2 * rest <= slacks.pivots.size and (rest <= DENSE_SIZE or stays_sparse))


def _without_slacks(structure: Structure, A: Matrix) -> KKTFactors:
    system = structure.system

    def factorize(G: Matrix, others: Matrix) -> KKTFactors:
        inner = structure.of_part(G, others, ~slacks.columns)
        return augmented(inner, others, Pivoting(needed=inner.is_dense), _precision(structure))

    slacks = structure.slacks if A is system.A else find_slacks(system.diagonal, A, structure.eliminable)
    return WithoutSlacks(system.H, A, slacks, factorize)


def _has_many_fixed(structure: Structure) -> bool:
    n = structure.system.n
    return _MANY_FIXED * n <= structure.system.m and _MANY_FIXED * n <= structure.fixed.columns.size < n


def _without_fixed(structure: Structure, A: Matrix) -> KKTFactors:
    def factorize(G: Matrix, others: Matrix, is_free: Vector) -> KKTFactors:
        inner = structure.of_part(G, others, is_free)
        shortcut = choose(inner, may_iterate=False)
        return shortcut.factorize(inner, others) if shortcut and shortcut.factorize else general(inner, others)

    fixed = structure.fixed if A is structure.system.A else find_fixed(A)
    return WithoutFixed(structure.system.H, A, fixed, factorize)


def _is_mostly_diagonal(structure: Structure) -> bool:
    return structure.system.m > 0 and 2 * int(structure.eliminable.sum()) > structure.system.n


def _partly_eliminated(structure: Structure, A: Matrix) -> KKTFactors:
    system, eliminated, dtype = structure.system, structure.eliminable, _precision(structure)
    shifts = _static_shifts(structure, reduce_rows(np.logical_or, A, eliminated[A.indices]), dtype)
    return PartlyEliminated(system.H, A, eliminated, shifts, structure.context.factorizer, dtype)


def _is_narrow(structure: Structure) -> bool:
    system, band = structure.system, structure.band
    if band is None or band.width > _NARROW_WIDTH:
        return False
    shifts = system.shifts(PIVOTED_SHIFTS[0], 0.0, 0)
    return structure.is_convex or is_definite(system.H, shifts, band, structure.context.factorizer)


def _banded(structure: Structure, A: Matrix) -> KKTFactors:
    """The rows' shift is at rounding level already. So a retry weights the rows instead."""
    system, weighted = structure.system, structure.retry == "less shift of the rows"
    band = structure.band if A is system.A or structure.band is None else find_band(system.H, A)
    if band is None:
        return (_partly_eliminated if _is_mostly_diagonal(structure) else _fixed_order)(structure, A)
    rows, shifts = A * ROW_WEIGHT if weighted else A, system.shifts(*PIVOTED_SHIFTS, A.shape[0])
    factors = Banded(system.H, rows, band, shifts, structure.context.factorizer)
    return WeightedRows(factors, A, ROW_WEIGHT) if weighted else factors


def _fixed_order(structure: Structure, A: Matrix) -> KKTFactors:
    pivoting, band = Pivoting(needed=False), structure.band
    if band is not None and band.width <= _THIN_WIDTH:
        pivoting = Pivoting(False, "qdldl", envelope=(band.width + 1) * band.order.size)
    factors = augmented(structure, A, pivoting, _precision(structure))
    # With a sound diagonal, only the rows' shift makes entries grow.
    factors.bears_less_shift = structure.has_sound_diagonal and not structure.has_well_conditioned_hessian
    return factors


def _dense_single(structure: Structure, A: Matrix) -> KKTFactors:
    return augmented(structure, A, Pivoting(needed=True), np.float32)


SHORTCUTS = (
    Shortcut("H is diagonally dominant, so CG needs few iterations", Structure.cg_beats_factors, _diagonal_schur, True),
    Shortcut("A is a network's, whose factors would fill in", networks.factors_would_be_dear, None, True),
    Shortcut("most rows have a slack variable", _has_many_slacks, _without_slacks),
    Shortcut("H is diagonal", lambda structure: bool(structure.eliminable.all()), _diagonal_schur),
    Shortcut("many variables are fixed", _has_many_fixed, _without_fixed),
    Shortcut("H is dense", _has_dense_hessian, _dense_schur),
    Shortcut("H falls into small blocks", _has_small_blocks, _block_schur),
    Shortcut("K has a narrow band, and H is semidefinite", _is_narrow, _banded),
    Shortcut("most of H is diagonal", _is_mostly_diagonal, _partly_eliminated),
    Shortcut("K is sparse", lambda structure: not structure.is_dense, _fixed_order),
)
# Where the factors do not fit in memory, these serve whatever they cost.
LEAN_SHORTCUTS = (
    Shortcut("A is a network's, whose factors would not fit", lambda structure: bool(structure.graph), None, True),
    Shortcut(
        "H is diagonally dominant, and its factors would not fit", Structure.cg_will_converge, _diagonal_schur, True
    ),
)
_SMALL_SINGLE = Shortcut("K is small or dense", lambda structure: structure.settings.single, _dense_single)


def choose(structure: Structure, may_iterate: bool = True) -> Shortcut | None:
    """The first shortcut that suits. A small K needs none, and none can tell what is flat only to the data's digits."""
    if structure.settings.data_digits is not None or structure.settings.mpiexec:
        return None
    rows = SHORTCUTS if structure.system.size > DENSE_SIZE else ()
    return next(
        (row for row in (*rows, _SMALL_SINGLE) if (may_iterate or not row.iterates) and row.suits(structure)), None
    )
