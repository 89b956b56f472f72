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
    ROW_WEIGHT,
    SHIFT_OVER_FLAT,
    SLIGHT_ROW_SHIFT,
    SOUND_DIAGONAL,
    STATIC_SHIFT_OVER_ROOT,
)
from eqp_cli.linalg.backends.choice import DENSE_SHARE, DENSE_SIZE, PIVOTING_BACK_ENDS
from eqp_cli.linalg.kkt.augmented import Augmented, PartlyEliminated, Pivoting, WeightedRows
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.schur import BlockSchur, DenseSchur, DiagonalSchur
from eqp_cli.linalg.kkt.slacks import WithoutSlacks, find_slacks
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver import networks
from eqp_cli.solver.structure import Structure

_NORMAL_FILL = 16  # products for each entry of A, up to which normal equations are formed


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
    if weighted:
        return WeightedRows(structure.system.H, A, shifts, context.factorizer, ROW_WEIGHT)
    return Augmented(structure.system.H, A, shifts, context.factorizer, Pivoting(needed=True))


def augmented(structure: Structure, A: Matrix, pivoting: Pivoting, dtype: Any) -> KKTFactors:
    """Factors of K by a given back end, regularized as that back end and the precision need."""
    system = structure.system
    if pivoting.needed or pivoting.back_end in PIVOTING_BACK_ENDS:
        of_H, of_rows = np.maximum(PIVOTED_SHIFTS, 4 * np.finfo(dtype).eps)
        pivoting, shifts = pivoting._replace(needed=True), system.shifts(of_H, of_rows, A.shape[0])
    else:
        shifts = _static_shifts(system, np.full(A.shape[0], structure.has_well_conditioned_hessian), dtype)
    return Augmented(system.H, A, shifts, structure.context.factorizer, pivoting, dtype)


def _static_shifts(system: System, slight_rows: Vector, dtype: Any) -> Vector:
    """For a fixed pivot order. `slight_rows` marks those that can do with a slight shift."""
    balanced = STATIC_SHIFT_OVER_ROOT * float(np.finfo(dtype).eps) ** 0.5
    if dtype == np.float32:
        return system.shifts(balanced, balanced, slight_rows.size)
    of_H = np.where(system.diagonal >= SOUND_DIAGONAL, PIVOTED_SHIFTS[0], balanced)
    return system.shifts(of_H, np.where(slight_rows, SLIGHT_ROW_SHIFT, balanced), slight_rows.size)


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
        rest = ~slacks.columns
        inner = Structure(System(G, others, np.ones(sum(others.shape)), system.metric[rest]), structure.context)
        return augmented(inner, others, Pivoting(needed=inner.is_dense), _precision(structure))

    slacks = structure.slacks if A is system.A else find_slacks(system.diagonal, A, structure.eliminable)
    return WithoutSlacks(system.H, A, slacks, factorize)


def _is_mostly_diagonal(structure: Structure) -> bool:
    return structure.system.m > 0 and 2 * int(structure.eliminable.sum()) > structure.system.n


def _partly_eliminated(structure: Structure, A: Matrix) -> KKTFactors:
    system, eliminated, dtype = structure.system, structure.eliminable, _precision(structure)
    shifts = _static_shifts(system, reduce_rows(np.logical_or, A, eliminated[A.indices]), dtype)
    return PartlyEliminated(system.H, A, eliminated, shifts, structure.context.factorizer, dtype)


def _fixed_order(structure: Structure, A: Matrix) -> KKTFactors:
    return augmented(structure, A, Pivoting(needed=False), _precision(structure))


def _dense_single(structure: Structure, A: Matrix) -> KKTFactors:
    return augmented(structure, A, Pivoting(needed=True), np.float32)


SHORTCUTS = (
    Shortcut("H is diagonally dominant, so CG needs few iterations", Structure.cg_beats_factors, _diagonal_schur, True),
    Shortcut("A is a network's, whose factors would fill in", networks.factors_would_be_dear, None, True),
    Shortcut("most rows have a slack variable", _has_many_slacks, _without_slacks),
    Shortcut("H is diagonal", lambda structure: bool(structure.eliminable.all()), _diagonal_schur),
    Shortcut("H is dense", _has_dense_hessian, _dense_schur),
    Shortcut("H falls into small blocks", _has_small_blocks, _block_schur),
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
