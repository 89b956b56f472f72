"""The optimality phase by GLTR: for a G that is not H, in a trust region, or where the user says when to stop."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from eqp_cli.core.arrays import Vector, largest, scaled
from eqp_cli.core.events import Note, RouteTaken
from eqp_cli.core.operator import Operator
from eqp_cli.core.problem import Quadratic
from eqp_cli.core.result import Outcome
from eqp_cli.core.tolerances import NULL, ZERO_OBJECTIVE
from eqp_cli.linalg.blocks import TINY
from eqp_cli.solver import feasibility, newton
from eqp_cli.solver.answer import Answer, Relaxation
from eqp_cli.solver.cg_inverse import CGInverse
from eqp_cli.solver.context import Context
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import FULL_ACCURACY, Definiteness
from eqp_cli.solver.trust_region import boundary
from eqp_cli.solver.trust_region.gltr import Gltr, Rules, Step, Stop
from eqp_cli.verify.judge import Region

_BOUNDARY_BUDGET = 300  # each Lanczos iteration costs more than the last
_EXACT_BUDGET = 3  # with G = H one iteration is enough, and more only follow rounding error


def minimize(q: Quadratic, answer: Answer, context: Context, is_bounded: bool) -> Iterator[Outcome]:
    """Move `answer` from the feasible point to the minimizer, or to where the user said to stop.

    `is_bounded` says that the objective has a least value even without the trust region.
    """
    run, settings = _Iteration(q, answer, context), context.settings
    if outcome := run.stopped_by_user():
        yield outcome
        return
    if not settings.has_radius or (is_bounded and not settings.equality_problem and run.may_be_inside):
        yield from run.finish_inside()
    if settings.has_radius:
        yield from run.finish_on_boundary()


class _Iteration:
    """One run of GLTR, in the preconditioner's scaled units, and what makes a verified minimizer of its step."""

    def __init__(self, q: Quadratic, answer: Answer, context: Context) -> None:
        self._q, self._answer, self._context, self._settings = q, answer, context, context.settings
        self._preconditioner, self._K, self._centre = answer.preconditioner, answer.model.system.given, answer.x
        self._system = system = answer.preconditioner.inverse.system
        self._eps = float(np.finfo(answer.preconditioner.projector.dtype).eps)

        own, units = answer.model.system, system.x_scale
        H = own.H if own.scale is system.scale else scaled(own.user_H(), units, units)
        gltr = Gltr(
            H, self._preconditioner.projector, self._rules(), context.observe, units if context.is_watched else None
        )
        gradient = q.H @ self._centre + q.g
        objective = q.f + 0.5 * float(self._centre @ (gradient + q.g))
        self._step = answer.step = gltr.minimize(gradient * units, objective)
        if not math.isfinite(largest(self._step.s)):
            raise Failure(Cause.OVERFLOW, "the iteration overflowed")
        self._point = answer.z = self._K.stacked(self._centre + self._step.s * units)
        self._step.s = np.empty(0)  # a result keeps this record
        self._set_region(self._step.multiplier)

    def _rules(self) -> Rules:
        settings, preconditioner, model = self._settings, self._preconditioner, self._answer.model
        limit = preconditioner.budget if settings.max_iterations is None else settings.max_iterations
        if limit < 0:
            limit = self._K.n + 1
        if preconditioner.is_exact:
            limit = min(limit, _EXACT_BUDGET)
        elif preconditioner is model.preconditioner and not isinstance(self._K.H, Operator):
            limit = min(limit, preconditioner.budget)
        max_lanczos = settings.max_lanczos
        if max_lanczos < 0 and settings.max_iterations is None:
            max_lanczos = min(_BOUNDARY_BUDGET, 2 * (self._K.n - self._K.m + model.dropped.size) + 5)
        relative = preconditioner.target if settings.stop_relative is None else settings.stop_relative
        return Rules(
            relative=max(relative, 4 * self._eps),
            absolute=max(settings.stop_absolute or 0.0, math.sqrt(max(settings.zero_gradient or 0.0, 0.0))),
            max_iterations=limit,
            expired=self._context.expired,
            noise=self._gradient_noise(self._centre) if preconditioner.target <= FULL_ACCURACY else 0.0,
            intermediate=settings.stop_inter,
            f_min=-math.inf if settings.f_min is None else settings.f_min,
            radius=settings.radius,
            equality=settings.equality_problem,
            steihaug_toint=settings.steihaug_toint,
            max_lanczos=max_lanczos,
            fraction=settings.fraction_opt,
            extra_vectors=settings.extra_vectors,
        )

    def _gradient_noise(self, x: Vector) -> float:
        """What rounding leaves of the scaled gradient. CG must stop well before it follows that where H is singular."""
        scale = self._K.residual_scale(self._K.stacked(x), self._q.b)[: x.size] * self._system.x_scale
        return (32 if self._answer.model.definiteness is Definiteness.SEMIDEFINITE else 2) * self._eps * largest(scale)

    def _set_region(self, multiplier: float) -> None:
        if (settings := self._settings).has_radius:
            G = self._system.given
            self._answer.region = Region(G, self._centre, settings.radius, multiplier, settings.equality_problem)

    def stopped_by_user(self) -> Outcome | None:
        settings, step = self._settings, self._step
        if step.stop is Stop.TIME_LIMIT:
            return "time_limit"
        limit = self._K.n + 1 if (settings.max_iterations or 0) < 0 else settings.max_iterations
        is_at_limit = step.stop is Stop.ITERATION_LIMIT and (step.iterations == limit or settings.max_lanczos >= 0)
        if not (is_at_limit or step.stop is Stop.SMALL_OBJECTIVE or step.truncated):
            return None
        self._fit_multipliers()
        if is_at_limit or step.stop is Stop.SMALL_OBJECTIVE:
            return "iteration_limit"
        self._answer.relaxation = Relaxation.TRUNCATED
        return "boundary"

    @property
    def may_be_inside(self) -> bool:
        """Where H is singular, rounding error in the gradient can lead GLTR to the boundary with a tiny multiplier."""
        step = self._step
        return not step.on_boundary or step.multiplier <= 10 * NULL * max(map(abs, step.diagonal), default=0.0)

    @property
    def _met_user_tolerance(self) -> bool:
        return self._settings.sets_tolerance and self._step.gradient_norm <= self._step.tolerance

    def _fit_multipliers(self) -> None:
        """Undo any drift from the constraints, and fit y to the gradient."""
        answer, K, system, region = self._answer, self._K, self._system, self._answer.region
        feasibility.refine_point(self._q, answer)
        pull = region.multiplier * region.K.hessian_times(answer.x - self._centre) if region else 0.0
        for _ in range(2):
            r = (K.residual(answer.z, self._q.b, K.precisions[0])[: K.n] - pull) * system.x_scale
            answer.z[K.n :] += self._preconditioner.projector.solve(r, np.zeros(K.m))[1] * system.y_scale

    def _as_asked(self, best: Answer, outcome: Outcome) -> Iterator[Outcome]:
        """Propose GLTR's own point, which has met the user's tolerance, with its distance from the `best` one."""
        answer = self._answer
        self._fit_multipliers()
        assert best.estimates is not None and best.objective is not None
        answer.objective = self._q.objective(answer.x)
        size = max(abs(best.objective), ZERO_OBJECTIVE)
        answer.estimates = best.estimates._replace(
            x=best.estimates.x + largest(answer.x - best.x) / (largest(best.x) + TINY),
            objective=best.estimates.objective + abs(answer.objective - best.objective) / size,
        )
        answer.objective = None
        # First as a full answer. If that is rejected, as one that is only as accurate as the controls ask.
        yield outcome
        answer.relaxation = Relaxation.TOLERANCE
        yield outcome
        answer.relaxation = None

    def finish_inside(self) -> Iterator[Outcome]:
        """Refine CG's point against K, which gives y and the error."""
        q, answer, step, model = self._q, self._answer, self._step, self._answer.model
        inverse, is_own = model.inverse, self._preconditioner is model.preconditioner
        if step.stop is Stop.ITERATION_LIMIT and not (step.on_boundary or self._preconditioner.is_exact):
            reason = f"CG did not converge in {step.iterations} iterations"
            if is_own:
                raise Failure(Cause.NOT_CONVERGED, reason)
            self._context.observe(Note(f"with the preconditioner asked for, {reason}; choosing automatically"))
            answer.preconditioner, answer.is_replaced = model.preconditioner, True
        start = self._K.stacked(self._centre) if step.on_boundary else answer.z
        step.stop, before = Stop.CONVERGED, step.multiplier
        self._set_region(0.0)
        if isinstance(inverse, CGInverse):
            start = self._start_for_cg(inverse, start)
        if self._met_user_tolerance and not step.on_boundary:
            best = Answer(model, self._preconditioner, start)
            next(newton.refined_answers(q, best, self._context, start))
            yield from self._as_asked(best, "solved")
        for outcome in newton.refined_answers(q, answer, self._context, start):
            if isinstance(inverse, CGInverse) and is_own:
                step.products, step.iterations = step.products + inverse.products, step.iterations + inverse.products
                inverse.products = 0
            step.multiplier = 0.0
            yield outcome
            step.multiplier = before

    def _start_for_cg(self, inverse: CGInverse, z: Vector) -> Vector:
        """z with multipliers. Without them the first correction would be all of y, and call for a second run."""
        system, x = inverse.system, z[: self._K.n]
        inverse.products, inverse.noise = 0, self._gradient_noise(x) if inverse.is_singular else 0.0
        gradient = (self._q.H @ x + self._q.g) * system.x_scale
        return np.concatenate([x, inverse.factors.solve(-gradient, np.zeros(system.m))[1] * system.y_scale])

    def finish_on_boundary(self) -> Iterator[Outcome]:
        """GLTR's step is only as accurate as its recurrences, and misses the hard case. Find the global one."""
        answer, step = self._answer, self._step
        answer.preconditioner, answer.is_replaced = self._preconditioner, False
        found = boundary.global_minimizer(
            self._q, answer.model, self._preconditioner, self._centre, step.multiplier, self._context
        )
        is_global = step.on_boundary and step.multiplier >= found.least_multiplier
        if self._met_user_tolerance and is_global and found.on_boundary:
            answer.z = self._point
            self._set_region(step.multiplier)
            best = Answer(
                answer.model, self._preconditioner, found.z, objective=found.objective, estimates=found.estimates
            )
            yield from self._as_asked(best, "boundary")
        if not is_global:
            self._context.observe(RouteTaken("GLTR's step is not global; solving with factors of H + lambda G"))
        _record(step, found, is_global)
        answer.is_hard_case = found.is_hard_case
        answer.z, answer.objective, answer.estimates = found.z, found.objective, found.estimates
        if self._q.problem.has_nonzero_x0:
            answer.objective = None  # it is more accurate before it is multiplied out
        self._set_region(found.multiplier)
        yield "boundary" if found.on_boundary else "solved"


def _record(step: Step, found: boundary.Minimizer, was_global: bool) -> None:
    step.hard_case = found.is_hard_case and not was_global
    step.multiplier, step.objective, step.stop = found.multiplier, found.objective, Stop.CONVERGED
    step.on_boundary, step.distance = found.on_boundary, found.distance
