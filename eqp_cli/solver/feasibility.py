"""The feasibility phase: a point that meets the independent rows, and the test of the dropped ones."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from eqp_cli.core import events
from eqp_cli.core.arrays import EPS, Vector, largest, norm, row_lengths, scattered_values
from eqp_cli.core.tolerances import CONFLICT, DUST, EXACT_GAP, LEAST_RESIDUAL, NULL, SINGLE
from eqp_cli.linalg.extended import doubled_residual
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.solver.answer import Answer, ScaledProblem
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import Model
from eqp_cli.solver.newton import MOST_STEPS
from eqp_cli.solver.rank import dependency
from eqp_cli.verify.certificates import Certificate, cleaned, least_gap

SUSPECTS = 8  # dropped rows for which a certificate is sought; the shortest one is given
_CAUTION = 10  # a miss this many times under the tolerance needs no closer look
_BY_CHANCE = 1e-3  # a random combination hides a conflict this well only as often, and `accept` would still see it
_DRIFT = 1e-2  # the share of a conflict's tolerance that is taken from Ax's terms, which dwarf c where x is large


def misses(problem: ScaledProblem, x: Vector, doubled: bool = False) -> Vector:
    """-(Ax + c)."""
    A = problem.system.A
    return doubled_residual(A, -x, problem.minus_c) if doubled else problem.minus_c - A @ x


def make_feasible(problem: ScaledProblem, factors: KKTFactors, x: Vector, doubled: bool) -> Vector:
    """The point nearest to x in G's norm that meets the independent rows, refined until its steps stop shrinking."""
    zero, previous = np.zeros(x.size), math.inf
    for _ in range(MOST_STEPS):
        miss = misses(problem, x, doubled)
        if not doubled and largest(np.delete(miss, factors.dropped)) <= 4 * EPS * largest(x):
            break
        step = factors.solve(zero, miss)[0]
        x, size = x + step, largest(step)
        if not EPS * largest(x) < size <= previous / 2:
            break
        previous = size
    return x


def first_point(problem: ScaledProblem, model: Model, context: Context) -> Vector:
    """z at the feasible point of least x'Gx, for the route's own G. If Newton's steps follow, one solve is enough."""
    x, small = np.zeros(problem.system.n), problem.system.is_small
    if not problem.minus_c.any():
        return problem.stacked(x)
    if small or model.curvature == "negative" or context.settings.steers_iteration:
        return problem.stacked(make_feasible(problem, model.projector, x, doubled=small))
    return model.projector.apply(np.concatenate([x, problem.minus_c]))


def move_to_centre(problem: ScaledProblem, model: Model, answer: Answer, context: Context) -> None:
    """Go to the feasible point of least x'Gx for the preconditioner in use, and announce it."""
    system = problem.system
    if answer.preconditioner.G is not model.preconditioner.G:
        small = system.is_small
        answer.z = problem.stacked(make_feasible(problem, answer.preconditioner.factors, np.zeros(system.n), small))
    if context.settings.get_norm_residual:
        context.inform["sbls_inform"]["norm_residual"] = largest(misses(problem, answer.x) / system.y_scale)
    context.observe(events.FeasiblePoint(answer.x * system.x_scale))


def check_dropped_rows(problem: ScaledProblem, model: Model, answer: Answer, context: Context) -> Certificate | None:
    """A certificate if the dropped rows conflict with the others. `answer` gets a better x, and any rows to excuse."""
    if not model.dropped.size:
        return conflict_among(problem, answer, [], context)
    share = conflict_share(problem, context)
    x = answer.x
    if _combination_is_met(problem, model, x, share, context):
        return conflict_among(problem, answer, [], context, are_met=True)
    for care in ("as it is", "refined", "doubled"):
        doubled = care == "doubled"
        if care != "as it is":
            x = make_feasible(problem, model.projector, x, doubled)
            answer.z = problem.stacked(x)
        terms, miss = _terms(problem, x), misses(problem, x, doubled)
        resolved = doubled or share > NULL
        if resolved and (np.abs(miss) <= share / _CAUTION * terms)[model.dropped].all():
            return conflict_among(problem, answer, [], context)
    suspects = _suspects(problem, model, miss, terms, share)
    vectors = (dependency(problem.system, model.projector, np.eye(1, miss.size, row)[0]).vector for row in suspects)
    return conflict_among(problem, answer, [(w, float(w @ miss)) for w in vectors], context)


def _combination_is_met(problem: ScaledProblem, model: Model, x: Vector, share: float, context: Context) -> bool:
    """Whether the model's random dependency leaves no room for a conflict. This needs no solve, nor an accurate x."""
    w = model.dependency
    if w is None or problem.system.is_small or context.settings.bounds_infeasibility:
        return False
    gap = float(w @ misses(problem, x, doubled=share == EXACT_GAP))
    least = norm(w * _terms(problem, x)) if model.dropped.size == 1 else _terms(problem, x)[model.dropped].min()
    return bool(abs(gap) <= _BY_CHANCE * share * least)


def _terms(problem: ScaledProblem, x: Vector) -> Vector:
    return np.maximum(problem.system.magnitudes.A @ np.abs(x), np.abs(problem.minus_c))


def conflict_share(problem: ScaledProblem, context: Context) -> float:
    """The share of its terms from which a dropped row's residual may be a conflict."""
    settings = context.settings
    if settings.bounds_infeasibility:
        return DUST
    if settings.single:
        return SINGLE.residual / 2
    return EXACT_GAP if settings.data_digits is None and problem.has_exact_constraints else CONFLICT


def _suspects(problem: ScaledProblem, model: Model, miss: Vector, terms: Vector, share: float) -> Iterator[int]:
    """The dropped rows that are missed the most, against what rounding in the kept rows could cause."""
    A, dropped, zero = problem.system.A, model.dropped, np.zeros(problem.system.n)
    remaining = np.abs(miss - A @ model.projector.solve(zero, miss)[0])[dropped]  # free of x's own rounding
    spread = A @ model.projector.solve(zero, terms * scattered_values(terms.size, 7))[0]
    sizes = (terms + np.abs(spread))[dropped]
    ratios = np.divide(remaining, sizes, out=np.zeros(sizes.size), where=sizes > 0)
    ratios[(row_lengths(A)[dropped] == 0) & (remaining > 0)] = np.inf
    worst = np.argsort(-ratios, kind="stable")[:SUSPECTS]
    return iter(dropped[worst[ratios[worst] > share * _DRIFT / _CAUTION]].tolist())


def _allowed_miss(problem: ScaledProblem, x: Vector, context: Context) -> float:
    """The controls' bound on a dropped row's residual, in the user's units, as GALAHAD reckons it."""
    settings, q = context.settings, problem.given
    bounds = [] if settings.max_infeas is None else [settings.max_infeas]
    relative, absolute = settings.max_infeasibility_relative, settings.max_infeasibility_absolute
    if relative is not None or absolute is not None:
        size = max(largest(q.A.data), largest(q.c), largest(x * problem.system.x_scale))
        bounds.append(max((relative or 0.0) * size, absolute or 0.0))
    return min(bounds)


def conflict_among(
    problem: ScaledProblem,
    answer: Answer,
    dependencies: list[tuple[Vector, float]],
    context: Context,
    are_met: bool = False,
) -> Certificate | None:
    """Judge each w with A'w = 0 by its gap -c'w, and tell the observer. Each w is one on a dropped row.

    `are_met` says that what x misses the dropped rows by is only its own error.
    """
    system, model, x, dropped = problem.system, answer.model, answer.x, answer.model.dropped
    conflicts, worst = [], 0.0
    if dropped.size:
        terms, share = _terms(problem, x), conflict_share(problem, context)
        user_misses = np.abs(misses(problem, x) / system.y_scale)
        worst = 0.0 if are_met else largest(user_misses[dropped])
        worst *= worst > NULL * largest(terms / system.y_scale)  # what is less is rounding error
        allowed = context.settings.bounds_infeasibility and worst <= _allowed_miss(problem, x, context)
        if allowed or context.settings.data_digits is not None:
            answer.excused = dropped
        for w, gap in [] if allowed else dependencies:
            w = cleaned(w, system.At, system.magnitudes.At)
            least = least_gap(w, terms, share * _DRIFT, context.thresholds, exact=share == EXACT_GAP)
            # The error in A'w = 0 must not explain the gap, for points of x's size.
            leak = 0.0 if share == EXACT_GAP else float(np.abs(system.At @ w) @ np.abs(x))
            if abs(gap) > max(
                least, share * largest(w * problem.minus_c), _CAUTION * leak, LEAST_RESIDUAL * largest(x)
            ):
                margin = abs(gap) / float(np.abs(w) @ terms)
                conflicts.append(Certificate(-math.copysign(1.0, gap) * w, "conflict", abs(gap), margin))
    kept_entries = problem.given.A.nnz - int(row_lengths(problem.given.A)[dropped].sum())
    context.observe(events.RowsExamined(model.rank_method, dropped.size, kept_entries, worst, not conflicts))
    return min(conflicts, key=lambda conflict: np.count_nonzero(conflict.vector), default=None)
