"""The feasibility phase: a point that meets the independent rows, and the test of the dropped ones."""

from __future__ import annotations

import math

import numpy as np

from eqp_cli.core import events
from eqp_cli.core.arrays import (
    EPS,
    Dense,
    Indices,
    Vector,
    largest,
    norm,
    row_lengths,
    same_values,
    seeded_random,
    zero_matrix,
)
from eqp_cli.core.exactness import is_exact
from eqp_cli.core.native import product
from eqp_cli.core.problem import Quadratic
from eqp_cli.core.tolerances import CONFLICT, EXACT_GAP, MIN_RESIDUAL, NOISE, NULL, SINGLE
from eqp_cli.linalg.blocks import Values
from eqp_cli.linalg.extended import extended_dot, extended_residual
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.matrix import KKT, Precision
from eqp_cli.linalg.kkt.refinement import refine
from eqp_cli.solver.answer import Answer, Certificate, Evidence
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import Feasible, Model
from eqp_cli.solver.null_vectors import cleaned, exact_support

_MAX_SUSPECTS = 8  # dropped rows for which a certificate is sought; the shortest one is given
_CAUTION = 10  # a miss this many times under the tolerance needs no closer look
_BY_CHANCE = 1e-3  # a random combination hides a conflict this well only as often, and the judge would still see it
_DRIFT = 2e-2  # the share of a conflict's tolerance that is taken from |A||x|, which dwarfs c where x is large
_ROUNDED_CONSTANTS = CONFLICT * _DRIFT / _CAUTION  # a dropped row that is missed by less has no conflict
_SHOWN_ERROR = 1e-13  # a small problem's first point is refined to this, so that its log shows no error


class _Constraints(KKT):
    """K without its first block row. Refinement then makes the least move that meets the constraints."""

    def __init__(self, K: KKT) -> None:
        super().__init__(zero_matrix(K.n, K.n), K.A)

    def times(self, z: Dense) -> Dense:
        return self.on_rows(self.A @ z[: self.n])

    def residual_and_value(self, z: Dense, b: Dense, f: Values, precision: Precision) -> tuple[Dense, Values]:
        x, constants = z[: self.n], b[self.n :]
        r = constants - self.A @ x if precision is Precision.WORKING else extended_residual(self.A, -x, constants)
        return self.on_rows(r), 0.0


def first_point(inverse: Inverse, b: Dense) -> Dense:
    """z at the feasible point of least x'Gx for the inverse's G, by one solve. b may be a block."""
    scale = inverse.system.scale
    scaled = b * scale
    scaled[..., : inverse.system.n] = 0.0
    return inverse.first_solve(scaled) * scale


def find_point_or_conflict(q: Quadratic, answer: Answer, context: Context) -> Certificate | None:
    """Start `answer` at the first point, and give a certificate if the dropped rows conflict with the others."""
    model, inverse = answer.model, answer.preconditioner.inverse
    if (last := model.last_feasible) and same_values(last.c, q.c):
        answer.z, answer.conflict, answer.excuses_dropped_rows = last.z, last.conflict, last.excuses_dropped_rows
        return None
    if np.count_nonzero(q.c):
        answer.z = first_point(inverse, q.b)
        # It is refined only where more than Newton's steps will rest on it.
        if inverse.system.is_small and inverse.first_error > _SHOWN_ERROR and inverse.factors.is_regularized:
            refine_point(q, answer, Precision.WORKING)
    conflict = _find_conflict(q, answer, context)
    if context.is_kept and not (conflict or context.is_watched):
        model.last_feasible = Feasible(q.c.copy(), answer.z, answer.conflict, answer.excuses_dropped_rows)
    return conflict


def refine_point(q: Quadratic, answer: Answer, precision: Precision = Precision.EXTENDED) -> None:
    """Move x the least distance in G's norm that meets the independent rows to rounding error, and set y to zero."""
    inverse = answer.preconditioner.inverse
    K = _Constraints(inverse.system.given)
    answer.z = K.stacked(refine(inverse, q.b, precision, K.stacked(answer.x), K=K).z[: K.n])


def move_to_centre(q: Quadratic, answer: Answer, context: Context) -> None:
    """Go to the feasible point of least x'Gx for the preconditioner in use, and announce it."""
    inverse, own, settings = answer.preconditioner.inverse, answer.model.preconditioner.inverse, context.settings
    if np.count_nonzero(q.c) and (inverse is not own or settings.steers_iteration):
        b = inverse.system.on_rows(-q.c)
        answer.z = refine(inverse, b, inverse.precisions[-1 if settings.has_radius else 0]).z
    answer.centre = answer.x
    if context.is_watched:
        context.observe(events.FeasiblePoint(answer.centre))


def _find_conflict(q: Quadratic, answer: Answer, context: Context) -> Certificate | None:
    """A certificate if the dropped rows conflict with the others. `answer` may get a better x."""
    model, conflict, worst = answer.model, None, 0.0
    if model.dropped.size and not (has_no_conflict(model, answer.z, q.b, context) or _rows_are_met(q, answer, context)):
        refine_point(q, answer)
        misses, scale = extended_residual(q.A, answer.x, q.c), q.primal_terms(answer.x)
        worst = largest(misses[model.dropped])
        worst *= worst > NULL * largest(scale)  # what is less is rounding error
        answer.excuses_dropped_rows = context.settings.bounds_infeasibility and worst <= _allowed(q, answer.x, context)
        if not answer.excuses_dropped_rows:
            conflict = _shortest_conflict(q, answer, misses, scale, context)
    answer.excuses_dropped_rows |= context.settings.data_digits is not None
    if context.is_watched:
        kept_entries = q.A.nnz - int(row_lengths(q.A)[model.dropped].sum())
        context.observe(events.RowsExamined(model.rank_method, model.dropped.size, kept_entries, worst, not conflict))
    return conflict


def conflict_at_point(q: Quadratic, answer: Answer, context: Context) -> Certificate | None:
    """The same for an x that already meets the independent rows, with conflicts measured on that x's scale."""
    if not answer.model.dropped.size or answer.excuses_dropped_rows:
        return None
    return _shortest_conflict(q, answer, extended_residual(q.A, answer.x, q.c), q.primal_terms(answer.x), context)


def _tolerance(model: Model, z: Vector, b: Vector, context: Context) -> float:
    """The share of its scale from which the residual of the dependency z = (0, w) may be a conflict."""
    if context.settings.bounds_infeasibility:
        return NOISE
    if context.settings.single:
        return 2 * SINGLE.residual
    if not context.limits.trusts_exact_data:
        return CONFLICT
    support = model.exact_dependency if z is model.dependency else exact_support(z, model.system)
    return EXACT_GAP if support is not None and is_exact(b[support]) else CONFLICT


def has_no_conflict(model: Model, z: Dense, b: Dense, context: Context) -> Values:
    """Whether the model's random dependency leaves no room for a conflict. This needs no solve, nor an accurate z."""
    if b.ndim > 1:
        return np.array([[has_no_conflict(model, *pair, context)] for pair in zip(z, b, strict=True)])
    assert model.dependency is not None
    if context.settings.bounds_infeasibility:
        return False
    system, share = model.system, _tolerance(model, model.dependency, b, context)
    K, x, constants = system.given, z[: system.n], b[system.n :]
    w = model.dependency[K.n :] * system.y_scale
    scale = np.maximum(product(K.magnitudes.A, np.abs(x)), np.abs(constants))
    if share == EXACT_GAP:
        gap = float(model.leak @ x) - extended_dot(w, constants)
    else:
        gap = float(w @ (product(K.A, x) - constants))
    least = norm(w * scale) if model.dropped.size == 1 else (scale * system.y_scale)[model.dropped].min()
    return bool(abs(gap) <= _BY_CHANCE * share * least)


def _rows_are_met(q: Quadratic, answer: Answer, context: Context) -> bool:
    """Whether working precision shows each dropped row to be met, as well as rounded constants allow."""
    model = answer.model
    assert model.dependency is not None
    if _tolerance(model, model.dependency, q.b, context) != CONFLICT or model.system.is_small:
        return False
    refine_point(q, answer, Precision.WORKING)
    misses, scale = np.abs(q.A @ answer.x + q.c), q.primal_terms(answer.x)
    return bool((misses <= _ROUNDED_CONSTANTS * scale)[model.dropped].all())


def _shortest_conflict(
    q: Quadratic, answer: Answer, misses: Vector, scale: Vector, context: Context
) -> Certificate | None:
    """Test the dependency of each suspect row. `misses` is Ax + c, and `scale` that of its entries."""
    model, system, conflicts = answer.model, answer.model.system, []
    assert model.dependency is not None
    noise = MIN_RESIDUAL * largest(answer.x / system.x_scale)
    for row in _suspects(model, misses, scale, _tolerance(model, model.dependency, q.b, context)):
        z = model.preconditioner.inverse.refined_null_vector(np.eye(1, system.size, system.n + row)[0]).z
        z = cleaned(z, system)
        share, w = _tolerance(model, z, q.b, context), (z * system.scale)[system.n :]
        gap, parts = float(w @ misses), np.abs(w) * scale
        if share == EXACT_GAP:
            least = share * parts.sum()
        else:
            # Nor may the error in A'w = 0 explain the gap, for points of x's size.
            leak = _CAUTION * float(np.abs(q.A.T @ w) @ np.abs(answer.x))
            rounding = max(context.thresholds.rounding * parts.sum(), leak)
            least = max(share * largest(w * q.c), share * _DRIFT * norm(parts), rounding)
            if abs(gap) > max(rounding, noise):
                answer.conflict = max(answer.conflict, abs(gap) / parts.sum())
        if abs(gap) > max(least, noise):
            conflicts.append(Certificate(math.copysign(1.0, gap) * w, Evidence.CONFLICT, abs(gap) / parts.sum()))
    return min(conflicts, key=lambda conflict: np.count_nonzero(conflict.vector), default=None)


def _suspects(model: Model, misses: Vector, scale: Vector, share: float) -> Indices:
    """The dropped rows that are missed the most, against what rounding in the kept rows could cause."""
    system, dropped, inverse = model.system, model.dropped, model.preconditioner.inverse

    def inherited(r: Vector) -> Vector:
        """What the dropped rows change by, if the kept ones change by r."""
        return (system.A @ inverse.correction(system.on_rows(r))[: system.n])[dropped]

    misses, scale = misses * system.y_scale, scale * system.y_scale
    remaining = np.abs(misses[dropped] - inherited(misses))  # free of x's own rounding
    sizes = scale[dropped] + np.abs(inherited(scale * seeded_random(scale.size, 7)))
    ratios = np.divide(remaining, sizes, out=np.zeros(sizes.size), where=sizes > 0)
    ratios[(row_lengths(system.A)[dropped] == 0) & (remaining > 0)] = np.inf
    worst = np.argsort(-ratios, kind="stable")[:_MAX_SUSPECTS]
    return dropped[worst[ratios[worst] > min(share * _DRIFT / _CAUTION, EPS / _BY_CHANCE)]]


def _allowed(q: Quadratic, x: Vector, context: Context) -> float:
    """The controls' bound on a dropped row's residual, as GALAHAD reckons it."""
    settings = context.settings
    bounds = [] if settings.max_infeas is None else [settings.max_infeas]
    relative, absolute = settings.max_infeasibility_relative, settings.max_infeasibility_absolute
    if relative is not None or absolute is not None:
        size = max(largest(q.A.data), largest(q.c), largest(x))
        bounds.append(max((relative or 0.0) * size, absolute or 0.0))
    return min(bounds)
