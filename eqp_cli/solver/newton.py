"""The optimality phase for G = H, where CG's one step is Newton's: solve K z = b, and refine until the error is known.

The size of the last correction, and the rate at which corrections shrink, bound the error that is left: Demmel, Hida,
Kahan, Li, Mukherjee and Riedy, ACM Trans. Math. Software 32 (2006).
"""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from eqp_cli.core import events
from eqp_cli.core.arrays import EPS, Vector, largest, norm, scattered_values
from eqp_cli.core.result import Outcome
from eqp_cli.linalg.extended import doubled_dot, two_sums
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver.answer import Answer, ScaledProblem
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import FULL_ACCURACY, Model
from eqp_cli.solver.trust_region.gltr import Step
from eqp_cli.verify import estimates
from eqp_cli.verify.accuracy import Accuracy, ratio
from eqp_cli.verify.estimates import Estimates

MOST_STEPS = 30
DOUBLED_TARGET = EPS / 100  # so that most entries are rounded correctly, and are the same on any machine
PLAIN_NOISE = 16  # rounding in a plain residual, over that of one random draw: the errors of like rows can add up
_MOST_X_NOISE, _MOST_OBJECTIVE_NOISE = 1e-7, 1e-9  # a larger effect of that calls for doubled residuals
MET = 1e-12  # an equation is met on its own scale if its residual is under this share of its terms
_EXTRA_GAIN, _MOST_EXTRA_STEPS = 1e-2, 4  # what a step for those that are not must leave of their residual
NO_STEP = 1e3 * EPS  # a step this small, relative to the feasible point, is rounding error


class Refinement(NamedTuple):
    """z is `before` plus the correction d, for the residual r. The objective's error is absolute."""

    z: Vector
    before: Vector
    r: Vector
    d: Vector
    objective_error: float
    x_error: float


def refine(inverse: Inverse, b: Vector, z: Vector, doubled: bool) -> Refinement:
    """Correct z until the error that is left is negligible, or the corrections stop shrinking.

    With doubled residuals, z is held in twice the precision too. Otherwise the residual that its rounding leaves would
    leak, through the factors' error, into entries that are far smaller.
    """
    system = inverse.system
    target = DOUBLED_TARGET if doubled and not inverse.is_iterative else inverse.target
    tail, previous = None, np.full(4, math.inf)
    for _ in range(MOST_STEPS):
        r = system.residual(z, b, doubled)
        if system.dust and not inverse.flat:  # along flat directions it would decide x
            r -= system.dust.times(z)
        change = inverse.correction(r if tail is None else r - system.times(tail))
        before, d = z, change if tail is None else tail + change
        z, tail = two_sums(z, d) if doubled else (z + d, None)
        changes, bounds = _flat_changes(system, z, change) if inverse.flat else _changes(system, z, change, doubled)
        rate = min(max(inverse.contraction, ratio(changes[0], previous[0]) if previous[0] < math.inf else 0.0), 1.0)
        errors = np.minimum(changes, rate * bounds)
        if not ((changes <= previous / 2) & (errors > target)).any():
            break
        previous = changes
    return Refinement(z, before, r, d, rate * abs(float(r @ change)), float(errors[1]))


def _changes(system: System, z: Vector, d: Vector, doubled: bool) -> tuple[Vector, Vector]:
    """Four sizes of the correction d relative to z, and what each would be if all d's entries were like its largest.

    They are: scaled; of x and of y in the user's units; and of the entries that still change on their own scale, since
    parts of a problem can dwarf each other. Plain residuals leave too much noise for the last two.
    """
    whole, moved = largest(z), largest(d)
    changes, bounds = np.zeros(4), np.zeros(4)
    changes[0] = bounds[0] = ratio(moved, whole)
    for k, part in enumerate([slice(0, system.n), slice(system.n, None)][: 1 + doubled], 1):
        size = estimates.part_size(z[part], whole, system.scale[part])
        changes[k] = ratio(largest(d[part] * system.scale[part]), size)
        bounds[k] = ratio(moved * largest(system.scale[part]), size)
    if doubled:
        changes[3] = bounds[3] = ratio(largest(d[np.abs(d) > MET * np.abs(z)]), EPS * whole)
    return changes, bounds


def _flat_changes(system: System, z: Vector, d: Vector) -> tuple[Vector, Vector]:
    """As `_changes`, where d holds noise along flat directions. So it is judged by what it does to each equation."""
    n, effect = system.n, system.times(d)
    whole, moved, x_size = largest(z), largest(effect), max(largest(z[:n]), EPS**2 * largest(z))
    dual_size = max(largest(z[n:]), x_size if system.has_hessian else EPS**2 * whole)
    changes = ratio(moved, whole), ratio(largest(effect[n:]), x_size), ratio(largest(effect[:n]), dual_size), 0.0
    return np.array(changes), np.array([changes[0], ratio(moved, x_size), ratio(moved, dual_size), 0.0])


def least_stationary_point(problem: ScaledProblem, model: Model, x: Vector) -> Vector | None:
    """The z of least x whose residual lies wholly along the flat directions; None if none, or if CG is to find it."""
    if model.curvature != "semidefinite" or model.inverse.is_iterative:
        return None
    return model.inverse.shortened(refine(model.inverse, problem.b, problem.stacked(x), problem.system.is_small).z)


def settle(
    problem: ScaledProblem, inverse: Inverse, z: Vector, shorten: bool = False
) -> tuple[Vector, Estimates, Vector]:
    """The stationary point nearest to z, its errors, and the terms of its residual.

    `shorten` says that z is the least of many, and that noise along flat directions is to be taken out again.
    """
    system, b = problem.system, problem.b
    change = np.zeros(0)
    for doubled in _precisions(inverse):
        z, before, r, d, objective_error, x_error = refine(inverse, b, z, doubled)
        if not change.size:
            terms = system.terms(z, b)
            spread = norm(z * terms) + abs(problem.f)
            # What rounding the data, or a plain residual, does to the solution.
            change = 0 * z if inverse.flat else inverse.response(EPS * terms * scattered_values(z.size, 9))
        # The Lagrangian is stationary, so z's own rounding changes it only to second order.
        linear = doubled_dot(b, -0.5 * before, problem.f) if doubled else problem.f - 0.5 * float(b @ before)
        value = linear - 0.5 * float(before @ r) - 0.5 * float(d @ r)
        if abs(value) <= (EPS * largest(z)) ** 2 and abs(problem.objective(z[: system.n])) < abs(value):
            value = problem.objective(z[: system.n])  # the rest is the square of y's rounding error
        noise = PLAIN_NOISE * (EPS if doubled else 1.0)
        size = estimates.objective_size(value, max(spread, (EPS * largest(z)) ** 2 / EPS))
        x_noise, objective_noise = noise * estimates.x_share(system, change, z), ratio(noise * EPS * spread, size)
        if x_noise <= _MOST_X_NOISE and objective_noise <= _MOST_OBJECTIVE_NOISE:
            break
    found = Estimates(
        value,
        EPS + objective_noise + ratio(objective_error, size),
        estimates.objective_sensitivity(value, spread),
        None if inverse.flat else EPS + x_error + x_noise,
        estimates.x_sensitivity(system, change, z),
    )
    is_noisy = not inverse.deflates or largest(d[: system.n]) > MET * largest(z[: system.n])
    if inverse.flat and shorten and is_noisy:
        z = inverse.shortened(z)
        terms = system.terms(z, b)
    if inverse.flat and not inverse.is_iterative:
        z, terms = _meet_small_equations(inverse, b, z, terms)
    return z, found, terms


def _precisions(inverse: Inverse) -> tuple[bool, ...]:
    """Whether residuals are doubled, in the order in which that is tried."""
    if not inverse.system.can_double:
        return (False,)
    return (True,) if inverse.system.is_small or inverse.ill_conditioned else (False, True)


def _meet_small_equations(inverse: Inverse, b: Vector, z: Vector, terms: Vector) -> tuple[Vector, Vector]:
    """Correct z for the equations that are unmet on their own scale, while they gain by it. Returns z and its terms.

    Where there are flat directions, rounding in the other equations leaves noise that would swamp these.
    """
    system = inverse.system
    for first in (0, system.n):  # what is left of a slope can stall the first round, so the constraints get their own
        previous = math.inf
        for _ in range(_MOST_EXTRA_STEPS):
            r = system.residual(z, b)
            r[np.abs(r) <= MET * terms] = r[system.n + inverse.factors.dropped] = r[:first] = 0
            if not EPS**3 * largest(z) < (size := largest(r)) < previous * _EXTRA_GAIN:
                break
            z = z + inverse.correction(r)
            terms, previous = system.terms(z, b), size
    return z, terms


def minimize(problem: ScaledProblem, model: Model, answer: Answer, start: Vector | None, context: Context) -> Outcome:
    """Move `answer` from the feasible point to the minimizer. `start` is a better guess, if there is one."""
    centre, started = answer.x, time.perf_counter()
    answer.z, answer.estimates, terms = settle(
        problem, model.inverse, answer.z if start is None else start, shorten=True
    )
    answer.accuracy = Accuracy(problem.system, problem.b, answer.z, terms=terms)
    blur = 0.0 if problem.system.is_small else model.inverse.contraction  # of the feasible point
    report_step(problem, answer, centre, blur, started, context)
    return "solved"


def report_step(
    problem: ScaledProblem, answer: Answer, centre: Vector, blur: float, started: float, context: Context
) -> None:
    """Tell the observer of the step from `centre` as the one iteration of CG that it is."""
    assert answer.estimates is not None
    system, s, value = problem.system, answer.x - centre, answer.estimates.objective
    moved = largest(s) > max(NO_STEP, blur) * largest(centre)
    length = math.sqrt(abs(float(s @ (system.H @ s)))) if moved else 0.0
    answer.step = as_one_step(s, value, length)
    announce_step(answer.step, norm(s * system.x_scale), context.observe)
    announce_end(answer.step, answer.x * system.x_scale, started, context.observe)


def as_one_step(s: Vector, objective: float, length: float) -> Step:
    """`length` is that of s in H's norm, or zero if s is only rounding error."""
    step = Step(s, objective, tolerance=FULL_ACCURACY * length)
    if length:
        step.iterations = step.products = 1
        step.distance, step.curvature, step.rayleigh, step.diagonal = length, length * length, 1.0, [1.0]
    return step


def announce_step(step: Step, user_length: float, observe: events.Observer) -> None:
    observe(events.KrylovStart(step.tolerance, math.inf))
    observe(events.CGStep(0, step.objective + 0.5 * step.distance * step.distance, step.distance))
    if step.iterations:
        observe(events.CGStep(1, step.objective, 0.0, 1.0, user_length, step.distance, 1.0))


def announce_end(step: Step, x: Vector, started: float, observe: events.Observer) -> None:
    seconds = time.perf_counter() - started
    observe(
        events.KrylovEnd(step.stop.value, step.products, step.objective, step.gradient_norm, step.tolerance, x, seconds)
    )
