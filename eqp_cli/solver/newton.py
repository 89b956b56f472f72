"""The optimality phase for G = H, where CG's one step is Newton's: solve K z = b with iterative refinement."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from eqp_cli.core import events
from eqp_cli.core.arrays import EPS, Dense, Vector, norm
from eqp_cli.core.problem import Problem, Quadratic
from eqp_cli.core.result import Outcome
from eqp_cli.core.tolerances import MAX_OBJECTIVE_ERROR, MAX_X_ERROR
from eqp_cli.linalg.blocks import Values, dot
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.refinement import Estimates, Refined, estimate_errors, refine
from eqp_cli.solver import least_norm
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Account, Context
from eqp_cli.solver.model import FULL_ACCURACY, Model
from eqp_cli.solver.trust_region.gltr import Step
from eqp_cli.verify.objective import least_distance

# Under this share of y, x has taken up y's rounding error along the directions of zero curvature, and is moved back.
_DWARFED = 1e-8
_NO_VECTOR = np.empty(0)
_NO_STEP = 1e3 * EPS  # a step this small, relative to z, is rounding error


def minimize(q: Quadratic, answer: Answer, stationary: Refined | None, context: Context) -> Iterator[Outcome]:
    """Move `answer` from the feasible point to the minimizer. `stationary` is that of `stationary_point`."""
    inverse, centre = answer.model.inverse, answer.z
    is_the_minimizer = not (inverse.system.is_small or np.count_nonzero(q.g))  # but for its error
    start = stationary.z if stationary else centre if is_the_minimizer or inverse.is_iterative else None
    first = None if answer.unsquared else stationary  # which was refined against the square
    for outcome in refined_answers(q, answer, context, start, first):
        answer.step_length = step_length(inverse, answer.z, centre)
        yield outcome


def refined_answers(
    q: Quadratic, answer: Answer, context: Context, start: Vector | None, first: Refined | None = None
) -> Iterator[Outcome]:
    """Put the stationary point nearest to `start` in `answer`, with its errors, for each precision in turn.

    `first` is the point for the first precision, if that has been found already.
    """
    inverse, K = answer.model.inverse, answer.K
    precisions = K.precisions if answer.unsquared else inverse.precisions
    wants_least_norm = inverse.is_singular and context.settings.extras.least_norm
    for precision in precisions:
        found, first = first or refine(inverse, q.b, precision, start, q.f, K), None
        if wants_least_norm:
            shortest, is_shortest = least_norm.of_least_norm(answer.model, found.z)
            found, answer.may_be_longer = refine(inverse, q.b, precision, shortest, q.f, K), not is_shortest
        answer.z, answer.objective, start = found.z, found.objective, found.z
        is_dwarfed = inverse.is_singular and found.scaled_x < _DWARFED * found.scaled_z
        if is_dwarfed and not (wants_least_norm or inverse.is_iterative):
            answer.z = inverse.of_least_norm(found.z / inverse.system.scale) * inverse.system.scale
        answer.estimates = estimates = estimate_errors(inverse, found, q.b, q.f, precision, K)
        if 0 < abs(found.objective) <= (EPS * found.scaled_z) ** 2:  # it may be only the square of y's rounding error
            answer.objective = min(found.objective, q.objective(answer.x), key=abs)
        if answer.unsquared:
            answer.objective = answer.unsquared.objective(answer.z, q.b)
        elif q.problem.has_nonzero_x0:
            _evaluate_distance(q.problem, answer, estimates)
        if precision is precisions[-1] or is_accurate(estimates, context.settings.x_error):
            yield "solved"


def is_accurate(estimates: Estimates, x_error: float = MAX_X_ERROR) -> Values:
    return (estimates.x <= x_error) & (estimates.objective <= MAX_OBJECTIVE_ERROR)


def _evaluate_distance(problem: Problem, answer: Answer, estimates: Estimates) -> None:
    value, error = least_distance(problem, answer.x, -problem.sense * answer.z[problem.n :])
    answer.objective, answer.estimates = (
        problem.sense * value,
        estimates._replace(objective=estimates.objective + error),
    )


def stationary_point(q: Quadratic, model: Model) -> Refined | None:
    """Where K is singular, the z of least x whose residual lies wholly along K's null vectors.

    None for a regular K, and where CG is to find z.
    """
    inverse, scale = model.inverse, model.system.scale
    if not inverse.is_singular or inverse.is_iterative or model.negative_direction is not None:
        return None
    z = inverse.of_least_norm(inverse.correction(q.b * scale)) * scale
    return refine(inverse, q.b, inverse.precisions[0], z, q.f)


def step_length(inverse: Inverse, z: Dense, centre: Dense) -> Values:
    """The length in H's norm of the step from `centre` to z, or zero if that is only the centre's error."""
    system = inverse.system
    n, scale = system.n, system.scale[..., : system.n]
    start = centre[..., :n]
    s = z[..., :n] - start
    moved, size = s / scale, start / scale
    is_step = dot(moved, moved) > (_NO_STEP + inverse.first_error) ** 2 * dot(size, size)
    return abs(dot(s, system.given.hessian_product(s))) ** 0.5 * is_step


def as_one_step(objective: float, length: float) -> Step:
    """Newton's step, recorded as the one iteration of CG that it is."""
    step = Step(_NO_VECTOR, objective, tolerance=FULL_ACCURACY * length)
    if length:
        step.iterations = step.products = 1
        step.distance, step.curvature, step.rayleigh, step.diagonal = length, length * length, 1.0, [1.0]
    return step


def announce(answer: Answer, context: Context) -> None:
    """Tell the observer how the optimality phase ended, and of Newton's step, which GLTR has not reported."""
    step, observe = answer.step, context.observe
    assert answer.centre is not None
    if step is None:
        assert answer.objective is not None and answer.step_length is not None
        step = as_one_step(answer.objective, answer.step_length)
        observe(events.KrylovStart(step.tolerance, math.inf))
        observe(events.CGStep(0, step.objective + 0.5 * step.distance * step.distance, step.distance))
        if step.iterations:
            observe(events.CGStep(1, step.objective, 0.0, 1.0, norm(answer.x - answer.centre), step.distance, 1.0))
    context.clock.switch(Account.SOLVE)
    facts = step.stop.value, step.products, step.objective, step.gradient_norm, step.tolerance
    observe(events.KrylovEnd(*facts, answer.x, context.clock.wall[Account.SOLVE]))
