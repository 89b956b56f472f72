"""A's dependent rows (GALAHAD's FDC).

A few are read from the factors of K that the solve needs anyway. Many are found from A alone, by `row_basis.py`, and K
is then factorized again without them. Either way they are only candidates, until `null_vectors.py` has tested them.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import Dense, Indices, Matrix, Vector, largest, norm, rows_of, seeded_random
from eqp_cli.linalg.backends.protocol import FactorizationError, ZeroPivot
from eqp_cli.linalg.basis import extended_basis
from eqp_cli.linalg.kkt.factors import SCHUR, DeflatedRows, KKTFactors, RowSubset
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.probe import MAX_GMRES_STEPS, Effort, InaccurateFactors, Probe, SlowFactors, probe
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver import row_basis
from eqp_cli.solver.attempt import Attempt, Care, Regularization
from eqp_cli.solver.context import Account, Context
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.structure import Structure

Factorize = Callable[[Matrix], KKTFactors]  # for some of the scaled A's rows

FROM_FACTORS = "the preconditioner's factors"
_MAX_DEFLATED = 8  # rows: each costs a few solves, and more cost more than a second factorization
_WIDEST_DEFLATION = 1e-9  # a looser test of rank needs A alone, since the factors would resolve such rows
_MOSTLY = 0.1  # a null vector belongs to the rows if its x is under this share of its multipliers
_TRACE = 1e-6  # and has no part of theirs if its multipliers are under this share of it
# The pivots of A A' are worth a tenth of the time of K's factors. In that time, for each entry of H, so many products
# can be formed. Each row of A takes the time of so many entries, and the calls that of so many more.
_PRODUCTS_PER_ENTRY, _ENTRIES_PER_ROW, _GRAM_OVERHEAD = 2, 12, 20_000


class Probed(NamedTuple):
    """Factors that leave out A's dependent rows, their probe, and how those rows were found."""

    factors: KKTFactors
    test: Probe
    rank_method: str

    @property
    def shows_no_negative_curvature(self) -> bool:
        return self.factors.negative_directions == 0 and self.test.keeps_inertia

    @property
    def has_more_dependent_rows(self) -> bool:
        return self.test.null is not None and _belongs_to_rows(self.test.null, self.factors.A.shape[1])


def factorize_independent_rows(structure: Structure, factorize: Factorize, attempt: Attempt) -> Probed:
    """Factorize K, and do so again only if it has more dependent rows than its factors can tell."""
    system, context = structure.system, structure.context
    is_quick, every_row = attempt.care is Care.QUICK, np.arange(system.m)
    kept, method, error, earlier = None, FROM_FACTORS, None, structure.earlier_dependency
    is_rank_first = earlier is not None or _finds_rank_first(system, context, is_quick)
    if earlier:
        kept, method = np.delete(every_row, earlier.rows), earlier.method
    elif not is_rank_first:
        try:
            factors = for_rows(system, factorize, every_row, context)
            if is_quick and factors.suspects.size > _MAX_DEFLATED:
                kept, method = np.delete(every_row, factors.suspects), row_basis.BY_GRAM_PIVOTS
            elif not (
                found := _without_dependent_rows(system, factors, method, attempt, context)
            ).has_more_dependent_rows:
                return found
            elif is_quick:
                kept, method = _rows_beside(found, system, context)
        except FactorizationError as caught:
            # A repeated row leaves a zero pivot where its regularization is lost beside larger terms, or there is none.
            if system.m < 2 or (is_quick and not isinstance(caught, ZeroPivot)):
                raise
            error = caught.with_traceback(None)
        factors = found = None  # type: ignore[assignment]  # free these before the next are made
    if kept is None:
        kept, method = structure.independent_rows(is_quick)
    if is_rank_first or kept.size < system.m:
        found = _without_dependent_rows(system, for_rows(system, factorize, kept, context), method, attempt, context)
        if not found.has_more_dependent_rows:
            return found
    raise error or Failure(Cause.NEARLY_DEPENDENT, "some rows are nearly dependent")


def for_rows(system: System, factorize: Factorize, kept: Indices, context: Context) -> KKTFactors:
    context.phase("factorizing", Account.FACTORIZE)
    if kept.size == system.m:
        return factorize(system.A)
    return RowSubset(factorize(rows_of(system.A, kept)), system.A, kept)


def probed(system: System, factors: KKTFactors, method: str, context: Context, effort: Effort = Effort.GMRES) -> Probed:
    return Probed(factors, _probe(system, factors, seeded_random(system.size, 1), effort, context), method)


def _probe(system: System, factors: KKTFactors, start: Vector, effort: Effort, context: Context) -> Probe:
    """Raises TooLarge if the factors need GMRES, and there is no room for its vectors."""
    run = partial(probe, system, factors, start, context.tick, tolerance=context.thresholds.zero_curvature)
    for_gmres = 2 * MAX_GMRES_STEPS * start.nbytes
    if effort is Effort.STATIONARY or for_gmres <= context.budget.spare_beside:
        return run(effort)
    if effort is Effort.GMRES:
        with suppress(InaccurateFactors):
            return run(Effort.STATIONARY)
    with context.budget.holding(for_gmres):
        return run(effort)


def _finds_rank_first(system: System, context: Context, is_quick: bool) -> bool:
    """Whether the controls ask for that; or else whether it is cheap beside K's factors, or cannot be avoided."""
    if context.settings.rank_by_elimination or context.thresholds.rank > _WIDEST_DEFLATION:
        return True
    couplings = system.H.data.size - system.n  # without these, the strategy's own factors are those of A A'
    if not is_quick or (system.m <= system.n and couplings < _GRAM_OVERHEAD):
        return False
    counts = np.bincount(system.A.indices).astype(float)
    is_cheap = (
        system.m > 1
        and (counts @ counts) / _PRODUCTS_PER_ENTRY + _ENTRIES_PER_ROW * system.m + _GRAM_OVERHEAD <= couplings
    )
    return bool(is_cheap or system.m > np.count_nonzero(counts) + _MAX_DEFLATED)


def _belongs_to_rows(z: Vector, n: int) -> bool:
    """Whether a null vector of K comes from A's rank, and not from a direction of zero curvature."""
    return norm(z[:n]) <= _MOSTLY * norm(z[n:])


def _effort(factors: KKTFactors, attempt: Attempt) -> Effort:
    """GMRES is not worth its cost if less regularization would serve, nor sound if there is none."""
    if attempt.care is Care.AS_GIVEN:
        return Effort.EXTENDED
    can_be_lighter = factors.can_be_lighter and (attempt.regularization is Regularization.USUAL or factors.is_stable)
    is_futile = not factors.is_regularized or (attempt.care is Care.QUICK and can_be_lighter)
    return Effort.STATIONARY if is_futile else Effort.GMRES


def _without_dependent_rows(
    system: System, factors: KKTFactors, method: str, attempt: Attempt, context: Context
) -> Probed:
    """Probe the factors, and leave out one dependent row for each null vector (0, w) that they show."""
    n, effort = system.n, _effort(factors, attempt)
    deflated, rows = factors, list[int]()
    W: Dense = np.zeros((0, system.m))
    context.clock.switch(Account.FIND_DEPENDENT)
    while True:
        start = seeded_random(system.size, 1 + len(rows))
        test = _probe(system, deflated, start, effort, context)
        if (z := test.null) is None:
            return Probed(deflated, test, method)
        if not factors.is_regularized or factors.row_weight > 1:
            raise InaccurateFactors("K is singular to working precision")
        if not _belongs_to_rows(z, n) and norm(z[n:]) > _TRACE * norm(z):  # zero curvature may be hiding a dependency
            z = _probe(system, deflated, system.on_rows(start[n:]), effort, context).null
        if z is None or not _belongs_to_rows(z, n):
            return Probed(deflated, test, method)
        # A random vector's part in k dimensions has a squared length of about k. Rounding in the factors can stretch
        # it, and in a Schur complement's always does.
        are_many = len(rows) == _MAX_DEFLATED or (rows and factors.kind != SCHUR and z @ z > 3 * _MAX_DEFLATED)
        if are_many:
            return Probed(deflated, test._replace(null=z), method)
        plain = Inverse(system, deflated, Probe.assumed(0.0), context.tick)
        found = plain.refined_null_vector(system.on_rows(z[n:]), context.thresholds.rank)
        if not found.residual * largest(found.z) <= context.thresholds.rank * norm(found.z):
            if effort is Effort.STATIONARY:
                raise SlowFactors("some rows are nearly dependent")
            return Probed(deflated, test._replace(null=z), method)
        sizes = np.abs(w := found.z[n:])
        rows.append(row := int(np.flatnonzero(sizes >= context.settings.row_pivot_tol * sizes.max())[-1]))
        W = extended_basis(W, w, row)
        deflated = DeflatedRows(factors, W, list(rows))


def _rows_beside(found: Probed, system: System, context: Context) -> tuple[Indices, str]:
    """The rows to keep. The probe's null vector combines all the dependencies left, so only its rows are examined."""
    assert found.test.null is not None
    sizes = np.abs(found.test.null[system.n :])
    involved = np.flatnonzero(sizes > _TRACE * sizes.max())
    kept, method = row_basis.independent_rows(system.with_rows(involved), context, is_quick=True)
    return np.delete(np.arange(system.m), np.union1d(found.factors.dropped, np.delete(involved, kept))), method
