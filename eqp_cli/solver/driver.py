"""The two phases of GALAHAD's manual: find a feasible point, then minimize without leaving the constraints.

The phases only propose outcomes. The judge accepts or rejects each one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from eqp_cli.core.problem import Quadratic
from eqp_cli.core.result import Outcome
from eqp_cli.linalg.kkt.refinement import without_rounding_noise
from eqp_cli.solver import feasibility, iteration, newton, rays
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Account, Context
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import Preconditioner
from eqp_cli.verify.judge import Claim, Condition, Verdict, judge

Choose = Callable[[Answer], Preconditioner]  # which may cost a factorization


def solve(q: Quadratic, answer: Answer, choose: Choose, context: Context) -> None:
    """Give `answer` the first proposed outcome that the judge accepts, or raise Failure.

    `answer.model` has settled A's rank and H's curvature.
    """
    for outcome in _proposals(q, answer, choose, context):
        answer.verdict = _judged(q, answer, outcome, context)
        if answer.verdict.holds:
            answer.outcome = outcome
            if context.is_watched and (answer.step or answer.step_length is not None):
                newton.announce(answer, context)
            return
    assert answer.verdict is not None
    is_overflow = answer.verdict.failed[0] is Condition.FINITE
    raise Failure(Cause.OVERFLOW if is_overflow else Cause.REJECTED, answer.verdict.complaint)


def _proposals(q: Quadratic, answer: Answer, choose: Choose, context: Context) -> Iterator[Outcome]:
    """Each outcome comes with its evidence in `answer`. The next is asked for only if the judge rejects it."""
    # The feasibility phase: meet the independent rows, and see whether the others follow.
    context.phase("finding a feasible point", Account.SOLVE)
    if conflict := feasibility.find_point_or_conflict(q, answer, context):
        answer.certificate = conflict
        yield "infeasible"
        return

    # Without a trust region, negative curvature or a slope along a direction of zero curvature leaves no minimizer.
    stationary = newton.stationary_point(q, answer.model)
    ray = rays.find_ray(q, answer, stationary.z if stationary else None, context)
    if ray and not context.settings.has_radius:
        answer.certificate = ray
        feasibility.refine_point(q, answer)
        yield "unbounded"
        return

    # The optimality phase starts from the feasible point of least x'Gx.
    answer.preconditioner = choose(answer)
    feasibility.move_to_centre(q, answer, context)
    context.phase("minimizing")
    if answer.preconditioner.is_exact and not context.settings.steers_iteration:
        yield from newton.minimize(q, answer, stationary, context)
    else:
        yield from iteration.minimize(q, answer, context, is_bounded=ray is None)

    # A conflict that was negligible beside a large first point may not be so beside the minimizer.
    misses_rows = answer.verdict and answer.verdict.failed[0] is Condition.FEASIBLE
    if misses_rows and (conflict := feasibility.conflict_at_point(q, answer, context)):
        answer.certificate, answer.objective, answer.estimates = conflict, None, None
        answer.step = answer.step_length = None
        yield "infeasible"


def _judged(q: Quadratic, answer: Answer, outcome: Outcome, context: Context) -> Verdict:
    """Bring the answer to the form in which it is returned, and put it to the judge."""
    system, certificate = answer.model.system, answer.certificate
    K = system.given if certificate else answer.K  # a certificate for a design's square stands only if it is a conflict
    if context.settings.single and np.isfinite(rounded := answer.z.astype(np.float32)).all():
        answer.z = rounded.astype(np.float64)
    claim = Claim(
        outcome,
        answer.z,
        answer.estimates,
        certificate.vector if certificate else None,
        answer.region,
        answer.model.dropped,
        answer.excuses_dropped_rows,
        answer.relaxation is not None,
    )
    verdict = judge(K, q.b, claim, context.limits)
    if verdict.holds:
        return verdict
    # Where x or y should be zero, its rounding error is all that some equations hold.
    z = without_rounding_noise(answer.z, system.scale, system.n)
    if (second := judge(K, q.b, claim._replace(z=z), context.limits)).holds:
        answer.z = z
        return second
    return verdict
