"""The optimality phase by GLTR: for a G that is not H, in a trust region, or where the user says when to stop."""

from __future__ import annotations

import math
import time

import numpy as np

from eqp_cli.core.arrays import EPS, Vector, largest
from eqp_cli.core.events import Note, RouteTaken
from eqp_cli.core.result import Outcome
from eqp_cli.core.tolerances import NULL, ROUNDING
from eqp_cli.solver import newton
from eqp_cli.solver.acceptance import LOOSE, shortfall
from eqp_cli.solver.answer import Answer, ScaledProblem
from eqp_cli.solver.cg_inverse import CGInverse
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.feasibility import make_feasible
from eqp_cli.solver.model import FULL_ACCURACY, Model
from eqp_cli.solver.trust_region.global_step import Pencil
from eqp_cli.solver.trust_region.gltr import Gltr, Rules, Step, Stop
from eqp_cli.verify import estimates
from eqp_cli.verify.accuracy import Accuracy, ratio

_BOUNDARY_BUDGET = 300  # each Lanczos iteration costs more than the last
_TRUNCATED = "as the controls ask, x improves on the feasible point but need not be the minimizer"


def minimize(problem: ScaledProblem, model: Model, answer: Answer, context: Context, is_bounded: bool) -> Outcome:
    """Move `answer` from the feasible point to the minimizer, or to where the user said to stop.

    `is_bounded` says that the objective has a least value even without the trust region.
    """
    started, run = time.perf_counter(), _Iteration(problem, model, answer, context)
    outcome = run.stopped_by_user()
    if outcome:
        run.fit_multipliers()
    else:
        if context.settings.has_radius:
            run.make_global(is_bounded)
        outcome = run.finish_on_boundary() if run.step.on_boundary else run.finish_inside()
        run.step.stop = Stop.CONVERGED
    newton.announce_end(run.step, answer.x * problem.system.x_scale, started, context.observe)
    return outcome


class _Iteration:
    """One run of GLTR, and what must be done to its step before it can be called a minimizer."""

    def __init__(self, problem: ScaledProblem, model: Model, answer: Answer, context: Context) -> None:
        self._problem, self._model, self._answer, self._context = problem, model, answer, context
        self._system, self._settings, self._preconditioner = problem.system, context.settings, answer.preconditioner
        self._eps = float(np.finfo(self._preconditioner.factors.dtype).eps)
        self._centre = answer.x
        gltr = Gltr(self._system.H, self._preconditioner.factors, self._rules(), context.observe, self._system.x_scale)
        self.step: Step = gltr.minimize(problem.gradient(self._centre), problem.objective(self._centre))
        if not math.isfinite(largest(self.step.s)):
            raise RouteFailure("the iteration overflowed")
        answer.step, answer.z = self.step, problem.stacked(self._centre + self.step.s)

    def _rules(self) -> Rules:
        settings, preconditioner, system = self._settings, self._preconditioner, self._system
        limit = preconditioner.budget if settings.max_iterations is None else settings.max_iterations
        max_lanczos = settings.max_lanczos
        if max_lanczos < 0 and settings.max_iterations is None:
            dimensions = system.n - system.m + self._model.dropped.size
            max_lanczos = min(_BOUNDARY_BUDGET, 2 * dimensions + 5)
        relative = preconditioner.target if settings.stop_relative is None else settings.stop_relative
        return Rules(
            relative=max(relative, 4 * self._eps),
            absolute=max(settings.stop_absolute or 0.0, math.sqrt(max(settings.zero_gradient or 0.0, 0.0))),
            max_iterations=system.n + 1 if limit < 0 else limit,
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
        """What rounding leaves of the gradient. CG must stop well before it follows that along a flat direction."""
        terms = self._system.terms(self._problem.stacked(x), self._problem.b)[: self._system.n]
        return (64 if self._model.curvature == "semidefinite" else 4) * self._eps * largest(terms)

    def stopped_by_user(self) -> Outcome | None:
        settings, step, answer = self._settings, self.step, self._answer
        if step.stop is Stop.TIME_LIMIT:
            return "time_limit"
        if step.stop is Stop.SMALL_OBJECTIVE:
            answer.remark = "the objective fell below small-f-stop"
            return "iteration_limit"
        if step.stop is Stop.ITERATION_LIMIT and (settings.max_iterations is not None or settings.max_lanczos >= 0):
            answer.remark = f"the limit was reached after {step.iterations} iterations"
            return "iteration_limit"
        if step.truncated:
            answer.remark = _TRUNCATED
            return "boundary"
        return None

    @property
    def _met_user_tolerance(self) -> bool:
        return self._settings.sets_tolerance and self.step.gradient_norm <= self.step.tolerance

    def fit_multipliers(self) -> None:
        """Undo any drift from the constraints, fit y to the gradient, and measure the point."""
        if self.step.stop is Stop.TIME_LIMIT:
            return
        problem, system, answer, factors = self._problem, self._system, self._answer, self._preconditioner.factors
        doubled = system.is_small
        z = problem.stacked(make_feasible(problem, factors, answer.x, doubled))
        multiplier = self.step.multiplier
        pull = multiplier * (self._preconditioner.G @ (z[: system.n] - self._centre)) if multiplier else None
        for _ in range(2):
            r = system.residual(z, problem.b, doubled)[: system.n]
            z[system.n :] += factors.solve(r if pull is None else r - pull, np.zeros(system.m))[1]
        answer.z, answer.accuracy = z, Accuracy(system, problem.b, z, pull)

    def _boundary_fault(self) -> str:
        """What keeps the measured point from being stationary on the boundary."""
        radius, G, s = self._settings.radius, self._preconditioner.G, self._answer.x - self._centre
        size = np.abs(self._centre)
        rounding = 4 * self._eps * math.sqrt(size @ (abs(G) @ size))  # of s, as a difference
        if abs(math.sqrt(abs(s @ (G @ s))) - radius) > 5 * self._context.limits.residual * radius + rounding:
            return "the step is not on the boundary"
        return shortfall(self._answer, self._context, "boundary")

    def make_global(self, is_bounded: bool) -> None:
        """Keep GLTR's step if the inertia proves it global. Otherwise, as in the hard case, find the one that is."""
        step, settings, problem = self.step, self._settings, self._problem
        pencil = Pencil(self._model, self._preconditioner, self._context)
        is_level = is_bounded and self._model.curvature == "semidefinite"
        if step.stop is Stop.CONVERGED and step.on_boundary:
            self.fit_multipliers()
            accurate = self._met_user_tolerance or not self._boundary_fault()
            tiny = step.multiplier <= 10 * NULL * max(map(abs, step.diagonal), default=0.0)
            led_by_noise = is_level and tiny and not settings.equality_problem
            if accurate and not led_by_noise and pencil.proves(step.multiplier, step.s):
                return
        elif step.stop is Stop.CONVERGED and is_bounded and not settings.equality_problem:
            return
        self._context.observe(RouteTaken("GLTR's step is not proved global; solving with factors of H + lambda G"))
        pencil.minimize(problem.gradient(self._centre), problem.objective(self._centre), step, is_level)
        self._answer.z, self._answer.accuracy = problem.stacked(self._centre + step.s), None

    def finish_on_boundary(self) -> Outcome:
        if self._answer.accuracy is None:
            self.fit_multipliers()
        if fault := self._boundary_fault():
            if not self._met_user_tolerance:
                raise RouteFailure(fault)
            self._answer.remark = LOOSE
        return "boundary"

    def finish_inside(self) -> Outcome:
        """Refine CG's point against K, which gives y and the error. If the user asked for less, only measure it."""
        problem, answer, step, inverse = self._problem, self._answer, self.step, self._model.inverse
        if step.stop is Stop.ITERATION_LIMIT:
            failure = f"CG did not converge in {step.iterations} iterations"
            if self._preconditioner.G is self._model.preconditioner.G:
                raise RouteFailure(failure)
            self._context.observe(Note(f"with the preconditioner asked for, {failure}; choosing automatically"))
            answer.preconditioner, answer.replaced = self._model.preconditioner, True
        if self._met_user_tolerance:
            self.fit_multipliers()
            if not inverse.is_iterative:
                answer.estimates = self._distance_from_minimizer(answer.z)
            if shortfall(answer, self._context, "solved"):
                answer.remark = LOOSE
                return "solved"
        before = inverse.products if isinstance(inverse, CGInverse) else 0
        if isinstance(inverse, CGInverse):
            if inverse.flat:
                inverse.noise = self._gradient_noise(answer.x)
            # Without this y, the first correction would be all of it, and call for a second run.
            y = inverse.factors.solve(-problem.gradient(answer.x), np.zeros(self._system.m))[1]
            answer.z = np.concatenate([answer.x, y])
        answer.z, answer.estimates, terms = newton.settle(problem, inverse, answer.z)
        answer.accuracy = Accuracy(self._system, problem.b, answer.z, terms=terms)
        if isinstance(inverse, CGInverse) and self._preconditioner.G is self._model.preconditioner.G:
            step.products += inverse.products - before
            step.iterations += inverse.products - before
        return "solved"

    def _distance_from_minimizer(self, z: Vector) -> estimates.Estimates:
        best, found, _ = newton.settle(self._problem, self._model.inverse, z)
        value = self._problem.objective(z[: self._system.n])
        size = estimates.objective_size(found.objective, abs(value) / ROUNDING)
        return found._replace(
            objective=value,
            objective_error=found.objective_error + ratio(abs(value - found.objective), size),
            x_error=found.x_error and found.x_error + estimates.x_share(self._system, best - z, best) + EPS,
        )
