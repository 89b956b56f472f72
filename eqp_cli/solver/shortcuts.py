"""The ways to factorize K: a table of shortcuts, each with the test for when it suits, and the general method.

To add a shortcut, write its two functions and give it a row. It need not be safe: its factors are probed, its answer is
verified, and if either fails the general method takes over.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.arrays import Matrix, density
from eqp_cli.core.tolerances import PIVOTED_SHIFTS, ROW_WEIGHT, SHIFT_OVER_FLAT, STATIC_SHIFT_OVER_ROOT
from eqp_cli.linalg.backends.choice import DENSE_SHARE, DENSE_SIZE, PIVOTING_BACK_ENDS
from eqp_cli.linalg.kkt.augmented import Augmented, PartlyEliminated, Pivoting, WeightedRows
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.schur import BlockSchur, DenseSchur, DiagonalSchur
from eqp_cli.solver.structure import Structure


class Shortcut(NamedTuple):
    """`factorize` takes some of A's rows. G is H, unless the shortcut `iterates` with H's diagonal."""

    reason: str
    suits: Callable[[Structure], bool]
    factorize: Callable[[Structure, Matrix], KKTFactors]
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
    eps = float(np.finfo(dtype).eps)
    if pivoting.needed or pivoting.back_end in PIVOTING_BACK_ENDS:
        pivoting, shifts = pivoting._replace(needed=True), np.maximum(PIVOTED_SHIFTS, 4 * eps)
    else:
        shifts = np.full(2, STATIC_SHIFT_OVER_ROOT * eps**0.5)
    system = structure.system
    return Augmented(
        system.H, A, system.shifts(shifts[0], shifts[1], A.shape[0]), structure.context.factorizer, pivoting, dtype
    )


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


def _is_mostly_diagonal(structure: Structure) -> bool:
    return structure.system.m > 0 and 2 * int(structure.eliminable.sum()) > structure.system.n


def _partly_eliminated(structure: Structure, A: Matrix) -> KKTFactors:
    system, dtype = structure.system, _precision(structure)
    shift = STATIC_SHIFT_OVER_ROOT * float(np.finfo(dtype).eps) ** 0.5
    shifts = system.shifts(shift, shift, A.shape[0])
    return PartlyEliminated(
        system.H, A, structure.eliminable, shifts, structure.context.factorizer, Pivoting(False), dtype
    )


def _fixed_order(structure: Structure, A: Matrix) -> KKTFactors:
    return augmented(structure, A, Pivoting(needed=False), _precision(structure))


def _dense_single(structure: Structure, A: Matrix) -> KKTFactors:
    return augmented(structure, A, Pivoting(needed=True), np.float32)


SHORTCUTS = (
    Shortcut("H is diagonally dominant, so CG needs few iterations", Structure.cg_beats_factors, _diagonal_schur, True),
    Shortcut("H is diagonal", lambda structure: bool(structure.eliminable.all()), _diagonal_schur),
    Shortcut("H is dense", _has_dense_hessian, _dense_schur),
    Shortcut("H falls into small blocks", _has_small_blocks, _block_schur),
    Shortcut("most of H is diagonal", _is_mostly_diagonal, _partly_eliminated),
    Shortcut("K is sparse", lambda structure: not structure.is_dense, _fixed_order),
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
