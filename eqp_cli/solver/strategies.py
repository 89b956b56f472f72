"""The ways to factorize K: a table of shortcuts, each with the test for when it suits, and pivoted factors for any K.

To add a shortcut, write its two functions and give it a row. `plan.py` says in which order they are tried.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, density, reduce_rows, row_lengths, scaled
from eqp_cli.core.tolerances import (
    PIVOTED_REGULARIZATION,
    REGULARIZATION_OVER_ZERO,
    ROW_REGULARIZATION_CUT,
    ROW_WEIGHT,
    SLIGHT_ROW_REGULARIZATION,
    SMALL_ROW_REGULARIZATION,
    SOUND_DIAGONAL,
    STATIC_REGULARIZATION_OVER_ROOT,
)
from eqp_cli.linalg.backends.choice import DENSE_SHARE, DENSE_SIZE, PIVOTING_BACK_ENDS
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.blocks import TINY
from eqp_cli.linalg.kkt.augmented import Augmented, PartlyEliminated, Pivoting
from eqp_cli.linalg.kkt.banded import Banded, find_band, is_definite
from eqp_cli.linalg.kkt.compressed import Compressed
from eqp_cli.linalg.kkt.factors import KKTFactors, Rescaled, WeightedRows
from eqp_cli.linalg.kkt.fixed import WithoutFixed, find_fixed
from eqp_cli.linalg.kkt.paired import Paired
from eqp_cli.linalg.kkt.schur import BlockSchur, DenseSchur, DiagonalSchur
from eqp_cli.linalg.kkt.slacks import WithoutSlacks, find_slacks
from eqp_cli.linalg.kkt.system import unscaled_system
from eqp_cli.solver.attempt import Factorize, Regularization, Strategy
from eqp_cli.solver.structure import Structure

_MANY_FIXED = 0.2  # of the variables: even where fill is low, smaller factors then repay a copy of H and A
_NORMAL_FILL = 16  # products for each entry of A, up to which normal equations are formed
_NARROW_WIDTH = 12  # the half width of K's band, up to which banded LU costs no more than a sparse factorization
# Growth depends on the product of the two regularizations. A Schur complement squares A's condition number, so its rows
# get this much less, and the weak variables this much more.
_SCHUR_IMBALANCE = 30
_MAX_WEIGHTED_FLOPS = 1e9  # of the usual factors, where weighted ones may take minutes
_STRICT_THRESHOLD = 0.1  # for pivots, where no regularization bounds the growth of entries


# ---- Factors with pivoting, which are backward stable ----


def _slight_regularization(structure: Structure, rows: int, regularization: Regularization) -> Vector:
    """Just beyond rounding error, or none."""
    if regularization is Regularization.NONE:
        return np.zeros(structure.system.n + rows)
    of_H, of_rows = PIVOTED_REGULARIZATION
    return structure.system.regularization(
        max(of_H, REGULARIZATION_OVER_ZERO * structure.context.thresholds.zero_curvature), of_rows, rows
    )


def _compressing(factorize: Factorize) -> Factorize:
    """The same, after many slack rows have been compressed. Their delayed pivots would make sparse factors dense."""

    def compressed(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
        if structure.compression is None:
            return factorize(structure, A, regularization)
        system, (slacks, found) = structure.system, structure.compression
        if A is not system.A:  # a row with a slack is never dependent, so only its place has changed
            slacks = find_slacks(system.diagonal, A, slacks.columns, min_pivot=TINY)
            if slacks.pivots.size < len(found.Q):
                raise FactorizationError("a row with a slack was taken for dependent")
        metric = np.concatenate([system.metric[~slacks.columns], np.ones(len(found.R))])

        def factorize_small(G: Matrix, rows: Matrix) -> KKTFactors:
            return factorize(Structure.of(unscaled_system(G, rows, metric), structure.context), rows, regularization)

        return Compressed(system.H, A, slacks, found, factorize_small)

    return compressed


def _pivoted(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    diagonal = _slight_regularization(structure, A.shape[0], regularization)
    threshold = _STRICT_THRESHOLD if regularization is Regularization.NONE else None
    return Augmented(structure.system.H, A, diagonal, structure.context.factorizer, Pivoting(True, None, threshold))


def _weighted(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    diagonal, pivoting = _slight_regularization(structure, A.shape[0], regularization), Pivoting(True, is_far=True)
    factors = Augmented(structure.system.H, A * ROW_WEIGHT, diagonal, structure.context.factorizer, pivoting)
    return WeightedRows(factors, A, ROW_WEIGHT)


def _unscaled(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    """In the user's own units, whose pivots may be better than ours. Partial pivoting tells no inertia."""
    system, back_end = structure.system, "superlu" if structure.is_convex else None
    x, y = 1 / system.x_scale, 1 / system.y_scale if A is system.A else np.ones(A.shape[0])
    pivoting = Pivoting(True, back_end, _STRICT_THRESHOLD, is_far=structure.is_convex)
    factors = Augmented(
        system.user_H(), scaled(A, y, x), np.zeros(sum(A.shape)), structure.context.factorizer, pivoting
    )
    return Rescaled(factors, A, x, y)


def shifted(structure: Structure, A: Matrix, shift: float) -> KKTFactors:
    """Pivoted factors with this multiple of the scaled identity added to H."""
    diagonal = structure.system.regularization(shift, PIVOTED_REGULARIZATION[1], A.shape[0])
    return Augmented(structure.system.H, A, diagonal, structure.context.factorizer, Pivoting(True))


def _can_weigh_rows(structure: Structure) -> bool:
    """Such factors cost many times the usual ones, and cannot be interrupted."""
    return structure.given.m > 1 and (structure.compression is not None or structure.flops <= _MAX_WEIGHTED_FLOPS)


def _any(structure: Structure) -> bool:
    return True


PIVOTED = Strategy("pivoted factors suit any problem", _any, _compressing(_pivoted))
WEIGHTED = Strategy("some rows are nearly dependent", _can_weigh_rows, _compressing(_weighted))
UNSCALED = Strategy("the scaled K is too ill-conditioned", _any, _compressing(_unscaled))


# ---- Factors in a fixed pivot order ----


def _fixed_order_regularization(
    structure: Structure, of_rows: Vector | float, rows: int, regularization: Regularization, dtype: Any
) -> Vector:
    """`of_rows` is the most that the rows need, where that is known to be little."""
    system, balanced = structure.system, STATIC_REGULARIZATION_OVER_ROOT * math.sqrt(np.finfo(dtype).eps)
    if dtype == np.float32 or regularization is Regularization.HEAVY:
        return system.regularization(balanced, balanced, rows)
    cut = ROW_REGULARIZATION_CUT if regularization is Regularization.LIGHT else 1.0
    of_H = np.where(system.diagonal >= SOUND_DIAGONAL, PIVOTED_REGULARIZATION[0], balanced)
    return system.regularization(of_H, np.minimum(of_rows, balanced * cut), rows)


def augmented(
    structure: Structure,
    A: Matrix,
    pivoting: Pivoting,
    dtype: Any,
    regularization: Regularization = Regularization.USUAL,
) -> KKTFactors:
    """Factors of K by a given back end, regularized as that back end and the precision need."""
    system, rows = structure.system, A.shape[0]
    if pivoting.needed or pivoting.back_end in PIVOTING_BACK_ENDS:
        of_H, of_rows = np.maximum(PIVOTED_REGULARIZATION, 4 * np.finfo(dtype).eps)
        pivoting, diagonal = pivoting._replace(needed=True), system.regularization(of_H, of_rows, rows)
    else:
        of_rows = SLIGHT_ROW_REGULARIZATION if structure.has_well_conditioned_hessian else math.inf
        diagonal = _fixed_order_regularization(structure, of_rows, rows, regularization, dtype)
    return Augmented(system.H, A, diagonal, structure.context.factorizer, pivoting, dtype)


def _precision(structure: Structure) -> Any:
    return np.float32 if structure.settings.single else np.float64


def _small_sparse(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    cut = ROW_REGULARIZATION_CUT if regularization is Regularization.LIGHT else 1.0
    of_rows = SMALL_ROW_REGULARIZATION * cut if structure.has_sound_diagonal else math.inf
    diagonal = _fixed_order_regularization(structure, of_rows, A.shape[0], regularization, np.float64)
    factors = Augmented(structure.system.H, A, diagonal, structure.context.factorizer, Pivoting(False, "qdldl"))
    factors.can_be_lighter = True
    return factors


def _fixed_order(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    pivoting, band = Pivoting(needed=False), structure.band
    if band is not None and structure.has_thin_band:
        pivoting = Pivoting(False, "qdldl", envelope=(band.width + 1) * band.order.size)
    factors = augmented(structure, A, pivoting, _precision(structure), regularization)
    # With a sound diagonal, only the regularization of the rows makes entries grow.
    factors.can_be_lighter = structure.has_sound_diagonal and not structure.has_well_conditioned_hessian
    return factors


def _dense_single(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    return augmented(structure, A, Pivoting(needed=True), np.float32)


def _paired(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    system, pairs = structure.system, structure.pairs
    if pairs is None or regularization is not Regularization.USUAL or A is not system.A:
        return _fixed_order(structure, A, regularization)
    diagonal = _fixed_order_regularization(structure, math.inf, system.m, regularization, np.float64)
    places = np.concatenate([pairs.columns, system.n + pairs.rows])
    diagonal[places] = _slight_regularization(structure, system.m, regularization)[places]
    return Paired(system.H, A, pairs, diagonal, structure.context.factorizer)


# ---- Schur complements ----


def diagonal_schur(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    return DiagonalSchur(structure.system.diagonal, A, structure.context.factorizer, None, _precision(structure))


def _has_dense_hessian(structure: Structure) -> bool:
    system = structure.system
    return system.n > DENSE_SIZE / 2 and density(system.H) > DENSE_SHARE and bool((system.diagonal > 0).all())


def _dense_schur(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    return DenseSchur(structure.system.H, A, structure.context.factorizer, _precision(structure))


def _has_small_blocks(structure: Structure) -> bool:
    return structure.system.m > DENSE_SIZE and structure.block_inverse is not None


def _block_schur(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    return BlockSchur(structure.block_inverse, A, structure.context.factorizer, _precision(structure))


def _is_mostly_diagonal(structure: Structure) -> bool:
    return structure.system.m > 0 and 2 * int(structure.eliminable.sum()) > structure.system.n


def _partly_eliminated(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    system, eliminated, dtype = structure.system, structure.eliminable, _precision(structure)
    # A row gets its diagonal from the eliminated variables, but loses it in rounding beside a weak one's large inverse.
    has_diagonal, has_weak = (
        reduce_rows(np.logical_or, A, marks[A.indices]) for marks in (eliminated, system.diagonal < SOUND_DIAGONAL)
    )
    of_rows = np.where(has_diagonal & ~has_weak, SLIGHT_ROW_REGULARIZATION, math.inf)
    diagonal = _fixed_order_regularization(structure, of_rows, A.shape[0], regularization, dtype)
    if regularization is Regularization.USUAL and dtype is np.float64:
        diagonal[: system.n][system.diagonal < SOUND_DIAGONAL] *= _SCHUR_IMBALANCE
        diagonal[system.n :][has_weak] /= _SCHUR_IMBALANCE
    return PartlyEliminated(system.H, A, eliminated, diagonal, structure.context.factorizer, dtype)


# ---- Elimination of slack and fixed variables ----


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


def _without_slacks(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    system = structure.system

    def factorize(G: Matrix, others: Matrix) -> KKTFactors:
        inner = structure.of_part(G, others, ~slacks.columns)
        return augmented(inner, others, Pivoting(needed=inner.is_dense), _precision(structure), regularization)

    slacks = structure.slacks if A is system.A else find_slacks(system.diagonal, A, structure.eliminable)
    return WithoutSlacks(system.H, A, slacks, factorize)


def _has_many_fixed(structure: Structure) -> bool:
    n = structure.system.n
    return _MANY_FIXED * n <= structure.system.m and _MANY_FIXED * n <= structure.fixed.columns.size < n


def _without_fixed(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    def factorize(G: Matrix, others: Matrix, is_free: Vector) -> KKTFactors:
        inner = structure.of_part(G, others, is_free)
        strategy = next((row for row in SHORTCUTS if row.suits(inner)), PIVOTED)
        assert strategy.factorize is not None
        return strategy.factorize(inner, others, regularization)

    fixed = structure.fixed if A is structure.system.A else find_fixed(A)
    return WithoutFixed(structure.system.H, A, fixed, factorize)


# ---- A narrow band ----


def _is_narrow(structure: Structure) -> bool:
    system, band = structure.system, structure.band
    if band is None or band.width > _NARROW_WIDTH:
        return False
    diagonal = system.regularization(PIVOTED_REGULARIZATION[0], 0.0, 0)
    return structure.is_convex or is_definite(system.H, diagonal, band, structure.context.factorizer)


def _banded(structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
    """The usual regularization is at rounding level already, so a lighter one is had by weighting the rows."""
    system, factorizer = structure.system, structure.context.factorizer
    band = structure.band if A is system.A else find_band(system.H, A)
    if band is None:
        raise FactorizationError("K has no narrow band without its dependent rows")
    diagonal = _slight_regularization(structure, A.shape[0], regularization)
    if regularization is Regularization.LIGHT:
        return WeightedRows(Banded(system.H, A * ROW_WEIGHT, band, diagonal, factorizer), A, ROW_WEIGHT)
    return Banded(system.H, A, band, diagonal, factorizer)


def shortcut(reason: str, suits: Callable[[Structure], bool], factorize: Any = None, build: Any = None) -> Strategy:
    """A small K needs no shortcut, and none can tell what is zero only to the data's digits."""

    def is_allowed(structure: Structure) -> bool:
        settings = structure.settings
        return structure.given.size > DENSE_SIZE and settings.data_digits is None and not settings.mpiexec

    return Strategy(reason, lambda structure: is_allowed(structure) and suits(structure), factorize, build)


SMALL_SPARSE = Strategy("K is small", lambda structure: structure.is_small_and_sparse, _small_sparse)
# A band's factors show no inertia. Without regularization, only H's diagonal can vouch for it.
CONVEX_BAND = shortcut("K has a narrow band", lambda structure: structure.is_convex and _is_narrow(structure), _banded)
SHORTCUTS = (
    shortcut("most rows have a slack variable", _has_many_slacks, _without_slacks),
    shortcut("H is diagonal", lambda structure: bool(structure.eliminable.all()), diagonal_schur),
    shortcut("many variables are fixed", _has_many_fixed, _without_fixed),
    shortcut("H is dense", _has_dense_hessian, _dense_schur),
    shortcut("H falls into small blocks", _has_small_blocks, _block_schur),
    shortcut("K has a narrow band, and H is semidefinite", _is_narrow, _banded),
    shortcut("H is zero on variables that the rows determine", lambda structure: structure.pairs is not None, _paired),
    shortcut("most of H is diagonal", _is_mostly_diagonal, _partly_eliminated),
    shortcut("K is sparse", lambda structure: not structure.is_dense, _fixed_order),
    Strategy(
        "K is small or dense",
        lambda structure: (
            structure.settings.single and structure.settings.data_digits is None and not structure.settings.mpiexec
        ),
        _dense_single,
    ),
)
