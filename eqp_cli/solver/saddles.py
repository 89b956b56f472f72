"""Factorize K for a given G: first in the cheapest way, then with ever more careful pivoting."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from eqp_cli.core.arrays import EPS, Indices, Matrix, Vector, density, row_lengths
from eqp_cli.linalg import scaling as scalings
from eqp_cli.linalg.augmented import Augmented, Pivoting
from eqp_cli.linalg.backends import DENSE_SHARE, DENSE_SIZE
from eqp_cli.linalg.blocks import block_inverse
from eqp_cli.linalg.factors import FactorizationError
from eqp_cli.linalg.probe import Probe, probe, refined
from eqp_cli.linalg.saddle import Bordered, RowSubset, Saddle
from eqp_cli.linalg.scaling import Scaling
from eqp_cli.linalg.schur import BlockSchur, DenseSchur, DiagonalSchur
from eqp_cli.linalg.spectral import Spectral
from eqp_cli.solver.context import Context

Pivotings = tuple[Pivoting | None, ...]

SMALL = 200  # n + m up to which dense decompositions cost next to nothing
SHORT_SCHUR = 200  # rows up to which a Schur complement may fill in
LARGEST_INVERSE = 1e13  # of the scaled K; beyond it the least curvature may be rounding error
PIVOTINGS = (
    Pivoting("feral"),
    Pivoting("feral", 0.01, 1e-5),
    Pivoting("feral", 0.1, 1e-10),
    Pivoting("superlu", None, 1e-3),
)


def is_small(A: Matrix) -> bool:
    return bool(sum(A.shape) <= SMALL)


def long_columns(A: Matrix, max_col: int | None = None) -> Vector:
    """Mark the columns that would fill A A' in."""
    m, n = A.shape
    if m <= SHORT_SCHUR:
        return np.zeros(n, dtype=bool)
    lengths = np.bincount(A.indices, minlength=n)
    return lengths > (max(35, 10 * A.nnz // n) if max_col is None else max_col)


def free_to_eliminate(G: Matrix, A: Matrix, max_col: int | None) -> Vector:
    """Mark the variables that G leaves uncoupled, with positive curvature and a short column of A."""
    alone = row_lengths(G) == 1
    return alone & (G.diagonal() > 0) & ~long_columns(A, max_col) if alone.any() else alone


def cheapest(G: Matrix, A: Matrix, scaling: Scaling, context: Context, dtype: Any, by_diagonal: bool = False) -> Saddle:
    """`by_diagonal` says that `scaling` is already that of G's diagonal."""
    settings, factorizer = context.settings, context.factorizer
    eliminated = free_to_eliminate(G, A, settings.max_col)
    if eliminated.all():
        scaling = scaling if by_diagonal else scalings.by_diagonal(G, A, G.diagonal())
        return DiagonalSchur(A, scaling, factorizer, settings.definite_solver or settings.symmetric_solver, dtype)
    if (
        G.shape[0] > DENSE_SIZE
        and density(G) > DENSE_SHARE
        and A.shape[0] <= A.shape[1]
        and not settings.symmetric_solver
    ):
        try:
            return DenseSchur(G, A, scaling, factorizer, dtype)
        except FactorizationError:
            pass  # G need only be definite on A's null space
    blockwise = (
        A.shape[0] > SHORT_SCHUR and not settings.symmetric_solver and not long_columns(A, settings.max_col).any()
    )
    if blockwise and (inverse := block_inverse(G)) is not None:
        return BlockSchur(inverse, A, scaling, factorizer, dtype)
    split = eliminated if 2 * eliminated.sum() > eliminated.size and A.shape[0] else None
    return Augmented(G, A, scaling, factorizer, Pivoting(settings.symmetric_solver), split, dtype)


def trusted(test: Probe) -> bool:
    return test.contracts and test.x_size <= LARGEST_INVERSE


def passing(
    G: Matrix, A: Matrix, scaling: Scaling, context: Context, pivotings: Pivotings
) -> Iterator[tuple[Saddle, Probe]]:
    """Each factorization that passes the probe. None among the pivotings stands for the cheapest."""
    for pivoting in pivotings:
        context.tick()
        try:
            if pivoting is None:
                K = cheapest(G, A, scaling, context, np.float64)
            else:
                K = Augmented(G, A, scaling, context.factorizer, pivoting)
            test = probe(K, G, A, scaling)
        except FactorizationError:
            continue
        if trusted(test):
            yield K, test


def bordered(G: Matrix, A: Matrix, near: Indices, scaling: Scaling, context: Context) -> tuple[Saddle, Probe] | None:
    """Cheap factors without the rows `near`, which are then added. None unless G is definite without them."""
    others = np.delete(np.arange(A.shape[0]), near)
    for K, test in passing(G, A[others], Scaling(scaling.x, scaling.y[others]), context, (None,)):
        if K.definite:
            whole = Bordered(RowSubset(refined(K, G, test.contraction), A, others), G, near)
            test = probe(whole, G, A, scaling)
            return (whole, test) if trusted(test) else None
    return None


def reliable(
    G: Matrix, A: Matrix, scaling: Scaling, context: Context, pivotings: Pivotings = (None, *PIVOTINGS)
) -> tuple[Saddle, float] | None:
    """Factors for an A of full rank, with their contraction; None if K seems singular."""
    if is_small(A):
        try:
            K = Spectral(G, A, scaling)
        except FactorizationError:
            return None
        return K, EPS * K.condition
    return next(((K, test.contraction) for K, test in passing(G, A, scaling, context, pivotings)), None)


def definite_factors(G: Matrix, A: Matrix, context: Context) -> tuple[Saddle, float] | None:
    """As `reliable`, but None unless G is proved positive definite on A's null space."""
    found = reliable(G, A, scalings.balanced(G, A), context)
    if found is None:
        found = reliable(G, A, scalings.by_all_entries(None, A), context)
    return found if found and found[0].definite else None
