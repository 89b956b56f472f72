"""From one factorization of K to a model: A's rank, H's curvature, and any doubt about either."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import Indices, Matrix, Vector, largest, scattered_values
from eqp_cli.core.tolerances import DOUBLED_ZERO, LONG_INTEGER, NULL, ROUNDING
from eqp_cli.linalg.backends.protocol import ZeroPivot
from eqp_cli.linalg.kkt.factors import KKTFactors, RowSubset
from eqp_cli.linalg.kkt.inverse import Inverse, Refined
from eqp_cli.linalg.kkt.probe import Probe, probe
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver import curvature, rank
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.model import FULL, Doubt, Model, Preconditioner
from eqp_cli.verify.certificates import cancels_each_row

Factorize = Callable[[Matrix], KKTFactors]  # for some of A's rows

_FROM_FACTORS = "the preconditioner's factors"
_WIDEST_PINNING = 1e-9  # a looser test of rank needs A alone, since the factors would resolve such rows
_SMALL_SHIFT = 1e-7  # of H: far above rounding error, and below nearly all true curvature
_CLEAR_OF_FLAT = 1e3  # the same, where the data's digits widen what is flat
_FIRST_TRY = 30  # H's norm over the first large shift
_MOST_SHIFTS = 10
_MOST_LEFTOVER = 100 * NULL  # of a dependency that the search for the rank has passed
_GAP = 0.05  # the least curvature that is not flat, as a share of the factors' shift


class Factorization(NamedTuple):
    """Factors that leave out A's dependent rows, their probe, and how those rows were found.

    `has_near_rows` says that some of the others are nearly dependent.
    """

    factors: KKTFactors
    test: Probe
    rank_method: str
    has_near_rows: bool = False


def factorize_independent_rows(system: System, factorize: Factorize, context: Context) -> Factorization:
    """Factorize K, and do so again only if it has more dependent rows than its factors can tell."""
    first, may_pin = None, _reads_rank_from_factors(context) and not context.expects_dependent_rows
    if may_pin and (factors := _for_all_rows(system, factorize, context)):
        first = _pinned(system, factors, context)
        del factors
        if first.complete:
            return Factorization(first.factors, first.test, _FROM_FACTORS)
    kept, method = _rows_from_A(system, context, trusting=False)
    if first and kept.size + first.factors.dropped.size == system.m:
        return Factorization(first.factors, first.test, method, has_near_rows=True)
    del first  # free the factors before the next are made
    return _factorize_rows(system, factorize, kept, method, context)


def factorize_likely_rows(
    system: System, factorize: Factorize, context: Context, is_impatient: bool = False
) -> Factorization:
    """The same for a shortcut, which takes a row with a small pivot for dependent. `build_model` tests that.

    If it `is_impatient`, SlowFactors says that a smaller shift of the rows would serve better.
    """
    if not _reads_rank_from_factors(context):
        return factorize_independent_rows(system, factorize, context)
    is_rank_first = context.expects_dependent_rows or rank.is_worth_finding_first(system)
    if is_rank_first or not (factors := _for_all_rows(system, factorize, context)):
        kept, method = _rows_from_A(system, context, trusting=True)
    else:
        if factors.suspects.size > rank.MOST_PINNED:
            kept, method = np.delete(np.arange(system.m), factors.suspects), "pivots of A A'"
        elif (first := _pinned(system, factors, context, is_impatient)).complete:
            return Factorization(first.factors, first.test, _FROM_FACTORS)
        else:
            dropped, involved = first.factors.dropped, first.involved_rows()
            del first
            kept, method = _rows_from_A(system.with_rows(involved), context, trusting=True)
            kept = np.delete(np.arange(system.m), np.union1d(dropped, np.delete(involved, kept)))
        del factors
        if kept.size == system.m:
            raise RouteFailure("K is too ill-conditioned for these factors")
    context.expects_dependent_rows = kept.size + rank.MOST_PINNED < system.m
    last = _pinned(system, _for_rows(system, factorize, kept, context), context, is_impatient)
    return Factorization(last.factors, last.test, method, has_near_rows=not last.complete)


def _rows_from_A(system: System, context: Context, trusting: bool) -> tuple[Indices, str]:
    context.phase("finding dependent rows")
    with context.timed("find_dependent"):
        return rank.independent_rows(system, context, trusting)


def _reads_rank_from_factors(context: Context) -> bool:
    """Whether the controls leave the test of rank to K's own factors."""
    return not context.settings.rank_by_elimination and context.thresholds.rank <= _WIDEST_PINNING


def _pinned(system: System, factors: KKTFactors, context: Context, is_impatient: bool = False) -> rank.Pinning:
    with context.timed("find_dependent"):
        return rank.pin_few_rows(system, factors, context, is_impatient)


def _factorize_rows(
    system: System, factorize: Factorize, kept: Indices, method: str, context: Context
) -> Factorization:
    factors = _for_rows(system, factorize, kept, context)
    test = probe(system, factors, scattered_values(system.size, 1), context.thresholds.flat, context.tick)
    return Factorization(factors, test, method, test.null is not None and rank.belongs_to_rows(test.null, system.n))


def refactorized(system: System, found: Factorization, factorize: Factorize, context: Context) -> Factorization:
    """The same rows, factorized in another way."""
    kept = np.delete(np.arange(system.m), found.factors.dropped)
    return _factorize_rows(system, factorize, kept, found.rank_method, context)


def _for_rows(system: System, factorize: Factorize, kept: Indices, context: Context) -> KKTFactors:
    context.phase("factorizing")
    with context.timed("factorize"):
        return factorize(system.A) if kept.size == system.m else RowSubset(factorize(system.A[kept]), system.A, kept)


def _for_all_rows(system: System, factorize: Factorize, context: Context) -> KKTFactors | None:
    """None at a zero pivot. A repeated row leaves one, where its shift is lost beside larger terms."""
    try:
        return _for_rows(system, factorize, np.arange(system.m), context)
    except ZeroPivot:
        if system.m < 2:
            raise
        return None


def is_clear(system: System, found: Factorization) -> bool:
    """Whether the kept rows are independent beyond doubt. Weighted factors cannot judge a null vector at all."""
    if found.factors.row_weight == 1:
        return not found.has_near_rows
    is_regular = found.test.null is None and not found.factors.dropped.size
    return is_regular and rank.are_clearly_independent(system, found.factors)


def shows_no_negative_curvature(found: Factorization) -> bool:
    return found.factors.negative_directions == 0 and found.test.keeps_inertia


def search_negative_curvature(
    system: System, found: Factorization, shifted: Callable[[float], Factorize], context: Context
) -> tuple[Factorization, Vector | None]:
    """A direction of negative curvature, where the inertia suggests one; or else factors that show there is none.

    The factors at hand usually give it. If they do not, H is shifted: the nearer a shift that makes it definite comes
    to the least curvature, the sooner Lanczos finds that.
    """
    context.phase("examining the curvature")
    direction = curvature.least_curved(system, found.factors, context)
    if direction is not None or found.factors.negative_directions == 0:
        return found, direction
    kept = np.delete(np.arange(system.m), found.factors.dropped)
    low = shift = max(_SMALL_SHIFT, _CLEAR_OF_FLAT * context.thresholds.flat)
    high = 2 * largest(system.magnitudes.H @ np.ones(system.n))
    for attempt in range(_MOST_SHIFTS):
        factors = _for_rows(system, shifted(shift), kept, context)
        if factors.negative_directions != 0:
            low = shift
        elif (direction := curvature.least_curved(system, factors, context)) is not None:
            return found, direction
        elif attempt == 0:  # a flat direction of an indefinite H was miscounted
            return _factorize_rows(system, shifted(shift), kept, found.rank_method, context), None
        else:
            high = shift
        shift = max(high / _FIRST_TRY, 2 * low) if attempt == 0 else math.sqrt(low * high)
    raise RouteFailure("K's inertia suggests negative curvature, but no direction shows it")


def build_model(
    system: System, found: Factorization, reason: str, context: Context, direction: Vector | None = None
) -> Model:
    """The model for G = H. `direction` is one of negative curvature, if there is any."""
    null = found.test.null
    # Curvatures that run down to zero with no gap are those of an ill-conditioned H, not of a singular one.
    flat = null is not None and not rank.belongs_to_rows(null, system.n) and found.test.slowest >= _GAP
    inverse = Inverse(system, found.factors, found.test, flat, context.thresholds.flat, context.tick)
    model = Model(
        system=system,
        inverse=inverse,
        projector=Refined(inverse.for_consistent_systems(), steps=0),
        preconditioner=Preconditioner(FULL, system.H, Refined(inverse, context.settings.refinements), exact=True),
        reason=reason,
        rank_method=found.rank_method,
        curvature="negative" if direction is not None else "semidefinite" if flat else "positive",
        direction=direction,
    )
    doubts = []
    if inverse.ill_conditioned or (found.factors.row_weight > 1 and (null is not None or model.dropped.size)):
        doubts.append(Doubt("K is singular to working precision"))
    if direction is not None and not curvature.is_negative(system, direction):
        doubts.append(Doubt("a negative curvature is within rounding of zero", fatal=True))
    with context.timed("find_dependent"):
        if model.dropped.size:
            doubts += _judge_dropped_rows(model, context)
        if null is not None and model.curvature == "semidefinite":
            doubts += _judge_flat_directions(model, null, context)
    model.doubt = max(doubts, key=lambda doubt: (doubt.fatal, doubt.bars_shortcuts), default=None)
    return model


def _judge_dropped_rows(model: Model, context: Context) -> list[Doubt]:
    """Test one random combination of the dependencies, which holds only if they all do."""
    system, tolerance = model.system, context.thresholds.rank
    start = np.zeros(system.m)
    start[model.dropped] = scattered_values(model.dropped.size, 6) if model.dropped.size > 1 else 1.0
    w, leftover = rank.dependency(system, model.projector, start)
    model.dependency = w
    model.rounded_rows = leftover > DOUBLED_ZERO or bool(system.dust and (system.dust.At @ w).any())
    if leftover == 0 or tolerance > NULL:
        return []
    if not leftover <= _MOST_LEFTOVER * math.sqrt(model.dropped.size):
        return [Doubt("the dropped rows are not quite dependent", fatal=True)]
    if system.has_exact_A and leftover > DOUBLED_ZERO:
        return [Doubt("some rows are all but dependent, and the data are exact", fatal=True)]
    on_support = cancels_each_row(w, system.At.__matmul__, system.magnitudes.At.__matmul__)
    if not on_support or (system.has_exact_A and largest(system.user_A().data) > LONG_INTEGER):
        return [Doubt("the dropped rows may be only nearly dependent", bars_shortcuts=leftover > NULL)]
    return []


def _judge_flat_directions(model: Model, null: Vector, context: Context) -> list[Doubt]:
    """Test the probe's null vector, which is a random combination of the flat directions."""
    system = model.system
    v, leftover = curvature.sharpened(model.inverse.for_consistent_systems(), null / largest(null))
    model.flat_direction = v
    model.rounded_flat = leftover > DOUBLED_ZERO or bool(system.dust and system.dust.times(v).any())
    if leftover == 0 or context.thresholds.flat > NULL:
        return []
    if system.is_exact and leftover > DOUBLED_ZERO:
        return [Doubt("a curvature is all but zero, and the data are exact", fatal=True)]
    value, terms = system.curvature(v[: system.n])
    long_integers = system.is_exact and max(largest(system.user_H().data), largest(system.user_A().data)) > LONG_INTEGER
    on_support = cancels_each_row(v, system.times, system.magnitudes.times)
    if long_integers or not on_support or value > ROUNDING / 2 * terms + NULL**2:
        return [Doubt("a curvature may be only nearly zero")]
    return []
