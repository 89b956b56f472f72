"""The optimality phase: from a feasible point to a verified minimizer, or to where the user said to stop."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from eqp_cli.core.arrays import EPS, Indices, Vector, largest, norm
from eqp_cli.core.events import CGStep, KrylovStart, Observer, RouteTaken, ignore
from eqp_cli.core.problem import Quadratic
from eqp_cli.core.result import Outcome
from eqp_cli.linalg.probe import without_noise
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.global_step import Pencil
from eqp_cli.solver.gltr import Gltr, Rules, Step, Stop
from eqp_cli.solver.model import Model, Preconditioner
from eqp_cli.solver.refinement import make_feasible, make_stationary
from eqp_cli.verify.accuracy import DOUBLE, SINGLE, Accuracy, Equations

_RESTARTS = 4
_BOUNDARY_BUDGET = 300  # each Lanczos iteration costs more than the last
_LOOSE = "to the accuracy that the controls ask for"


class Minimization:
    """`x` and `y` hold the best point so far."""

    def __init__(
        self,
        q: Quadratic,
        model: Model,
        preconditioner: Preconditioner,
        equations: Equations,
        excused: Indices,
        context: Context,
        centre: Vector,
    ) -> None:
        self._q, self._model, self._preconditioner, self._scaling = q, model, preconditioner, model.scaling
        self._equations, self._excused, self._context, self._settings = equations, excused, context, context.settings
        self._tolerances = SINGLE if context.settings.single else DOUBLE
        self._direct = preconditioner.exact and not context.settings.steers_iteration
        self._eps = float(np.finfo(preconditioner.K.dtype).eps)
        self._centre, self.x, self.y = centre, centre, np.zeros(q.c.size)
        self.step = Step(np.zeros(0), q.objective(centre))
        self.accuracy: Accuracy

    def run(self, level: bool) -> tuple[Outcome, str]:
        """`level` says that H has flat directions, along which the objective is constant."""
        if self._direct:
            self._newton()
            return "solved", ""
        settings, step = self._settings, self._iterate(self._rules(first=True), self._context.observe)
        self.step = step
        if stopped := self._stopped_by_user():
            self._recover_multipliers()
            return stopped
        if settings.has_radius:
            self._make_global(level)
        elif step.stop is Stop.ITERATION_LIMIT:
            raise RouteFailure(f"CG did not converge in {step.iterations} iterations")
        return self._finish()

    # With G = H, CG's first step is Newton's, with step length one. Taking it directly saves two solves.
    def _newton(self) -> None:
        corrections: list[Vector] = []

        def watch(dx: Vector) -> None:
            self._context.tick()
            if not corrections:
                corrections.append(dx)

        for extended in sorted({self._equations.extended, True}):
            self._equations = Equations(self._q, extended)
            arguments = self._equations, self._preconditioner, self._scaling, watch
            self.x, self.y, moved = make_stationary(self.x, self.y, *arguments)
            self._measure()
            fault = self._fault() or ("refinement does not converge" if moved > self._eps**0.35 else "")
            if not fault:
                break
        self._report_newton(corrections[0])
        if fault:
            raise RouteFailure(fault)

    def _report_newton(self, direction: Vector) -> None:
        step, observe = self.step, self._context.observe
        first = math.sqrt(abs(float(direction @ (self._q.H @ direction))))
        if largest(direction / self._scaling.x) <= 1e3 * self._eps * largest(self._centre / self._scaling.x):
            first = 0.0
        step.tolerance = self._preconditioner.target * first
        observe(KrylovStart(step.tolerance, math.inf))
        observe(CGStep(0, step.objective, first))
        if first:
            step.iterations = step.products = 1
            step.objective -= 0.5 * first * first
            step.distance, step.curvature, step.rayleigh, step.diagonal = first, first * first, 1.0, [1.0]
            observe(CGStep(1, step.objective, 0.0, 1.0, norm(direction), first, 1.0))

    def _rules(self, first: bool) -> Rules:
        settings, preconditioner, n = self._settings, self._preconditioner, self._q.g.size
        limit = settings.max_iterations
        if limit is None:
            limit = preconditioner.budget
        elif limit < 0:
            limit = n + 1
        max_lanczos = settings.max_lanczos
        if max_lanczos < 0 and settings.max_iterations is None:
            max_lanczos = min(_BOUNDARY_BUDGET, 2 * (n - self._model.rows.kept.size) + 5)
        target = max(preconditioner.target, 4 * self._eps)
        rules = Rules(
            target if first else max(1e-6, target), 0.0, limit - self.step.iterations, expired=self._context.expired
        )
        if self._model.curvature == "semidefinite" or preconditioner.target < 1e-12:
            weights = self._scaling.x
            noise = 4 * self._eps * largest(self._q.dual_terms(self.x, 0 * self.y) * weights)
            noise *= 16 if self._model.curvature == "semidefinite" else 1
            rules = rules._replace(settled=lambda r: largest(r * weights) <= noise)
        if preconditioner.perturbed and preconditioner is self._model.preconditioner:
            rules = rules._replace(flat=1e-7)
        if not first:
            return rules
        if settings.sets_tolerance:
            absolute = max(settings.stop_absolute or 0.0, math.sqrt(max(settings.zero_gradient or 0.0, 0.0)))
            relative = target if settings.stop_relative is None else max(settings.stop_relative, 4 * self._eps)
            rules = rules._replace(relative=relative, absolute=absolute)
        return rules._replace(
            intermediate=settings.stop_inter,
            f_min=-math.inf if settings.f_min is None else settings.f_min,
            radius=settings.radius,
            equality=settings.equality_problem,
            steihaug_toint=settings.steihaug_toint,
            max_lanczos=max_lanczos,
            fraction=settings.fraction_opt,
            extra_vectors=settings.extra_vectors,
        )

    def _iterate(self, rules: Rules, observe: Observer) -> Step:
        gltr = Gltr(self._q.H, self._preconditioner.accurate, rules, observe)
        step = gltr.minimize(self._equations.dual(self.x, self.y), self.step.objective)
        if not math.isfinite(largest(step.s)):
            raise RouteFailure("the iteration overflowed")
        self.x = self.x + step.s
        return step

    def _stopped_by_user(self) -> tuple[Outcome, str] | None:
        settings, step = self._settings, self.step
        if step.stop is Stop.TIME_LIMIT:
            return "time_limit", ""
        if step.stop is Stop.SMALL_OBJECTIVE:
            return "iteration_limit", "the objective fell below small-f-stop"
        if step.stop is Stop.ITERATION_LIMIT and (settings.max_iterations is not None or settings.max_lanczos >= 0):
            return "iteration_limit", f"the limit was reached after {step.iterations} iterations"
        if step.truncated:
            return "boundary", "as the controls ask, x improves on the feasible point but need not be the minimizer"
        return None

    def _make_global(self, level: bool) -> None:
        step = self.step
        pencil = Pencil(self._q.H, self._model, self._preconditioner, self._context)
        if step.stop is Stop.CONVERGED and (step.on_boundary or not self._settings.equality_problem):
            self._recover_multipliers()
            accurate = self._met_user_tolerance or not step.on_boundary or not self._fault()
            noise_led = level and step.on_boundary and not self._settings.equality_problem and self._is_noise(step)
            if accurate and not noise_led and pencil.proves(step.multiplier, step.s):
                return
        self._context.observe(RouteTaken("GLTR's step is not proved global; solving with factors of H + lambda G"))
        self.x, self.y = self._centre, np.zeros_like(self.y)
        pencil.minimize(self._equations.dual(self.x, self.y), self._q.objective(self._centre), step, level)
        self.x = self._centre + step.s

    @staticmethod
    def _is_noise(step: Step) -> bool:
        return step.multiplier <= 1e-12 * max(map(abs, step.diagonal), default=0.0)

    @property
    def _met_user_tolerance(self) -> bool:
        return self._settings.sets_tolerance and self.step.gradient_norm <= self.step.tolerance

    def _pull(self) -> Vector | None:
        multiplier = self.step.multiplier
        return multiplier * (self._preconditioner.G @ (self.x - self._centre)) if multiplier else None

    def _recover_multipliers(self) -> None:
        """Undo any drift from the constraints, and fit y to the gradient."""
        q, scaling, projector = self._q, self._scaling, self._model.projector_for(self._preconditioner)
        drift = largest(self._equations.primal(self.x) * scaling.y)
        if self._equations.extended or drift > 16 * EPS * largest(self.x / scaling.x):
            self.x = make_feasible(self.x, self._equations, projector, scaling)
        pull = self._pull()
        for _ in range(2 if self._equations.extended else 1):
            r = self._equations.dual(self.x, self.y)
            self.y = self.y + projector.accurate.solve(r if pull is None else r + pull, np.zeros(q.c.size))[1]
        self._measure()

    def _measure(self) -> None:
        if self._settings.single:
            self.x, self.y = (v.astype(np.float32).astype(np.float64) for v in (self.x, self.y))
        measure = partial(Accuracy, self._q, self._equations, self._scaling, pull=self._pull())
        self.accuracy = measure(self.x, self.y)
        # In extreme units, rounding error in an entry that should be zero can be the largest residual of all.
        if self._equations.extended and (error := max(self.accuracy.primal, self.accuracy.dual)) > 1e3 * self._eps:
            x, y = without_noise(self.x, self._scaling.x, 8 * EPS), without_noise(self.y, self._scaling.y, 8 * EPS)
            if max((clean := measure(x, y)).primal, clean.dual) < error / 2:
                self.x, self.y, self.accuracy = x, y, clean

    def _fault(self, loose: bool = False) -> str:
        """What keeps the measured point from counting as a minimizer."""
        accuracy, limit = self.accuracy, self._tolerances.residual / 2
        if not (error := accuracy.primal_error(self._excused, self._model.rows.dropped)) <= limit:
            return f"the constraints are met only to {error:.1e}"
        if not accuracy.objective_error <= self._tolerances.objective:
            return f"the objective is uncertain by {accuracy.objective_error:.1e} of itself"
        if self.step.on_boundary:
            s = self.x - self._centre
            miss = abs(math.sqrt(abs(s @ (self._preconditioner.G @ s))) - self._settings.radius)
            if not loose and miss > 10 * limit * self._settings.radius + 4 * self._eps * self._centre_length():
                return "the step is not on the boundary"
        if not loose and not accuracy.dual_error <= limit:
            return f"the gradient is stationary only to {accuracy.dual_error:.1e}"
        if not loose and not self._direct and not (error := self._hidden_gradient()) <= limit:
            return f"large multipliers hide a projected gradient of {error:.1e}"
        return ""

    def _hidden_gradient(self) -> float:
        """The projected gradient against H and g alone, where the terms of A'y dwarf theirs."""
        weights, r = self._scaling.x, self.accuracy.dual_residual.copy()
        whole = largest(self.accuracy.dual_terms * weights)
        if whole <= 1e4 * largest(self._q.g * weights) or self._settings.single:
            return 0.0
        own = max(largest(self._q.dual_terms(self.x, 0 * self.y) * weights), 1e-10 * whole)
        if whole <= 1e4 * own:
            return 0.0
        self._model.projector_for(self._preconditioner).accurate.project(r)
        return largest(r * weights) / own

    def _centre_length(self) -> float:
        size = np.abs(self._centre)
        return math.sqrt(size @ (abs(self._preconditioner.G) @ size))

    def _finish(self) -> tuple[Outcome, str]:
        """Verify, and restart CG from the true residual while that falls short."""
        step, loose = self.step, self._met_user_tolerance
        for restart in range(_RESTARTS + 1):
            self._recover_multipliers()
            if not (fault := self._fault(loose)):
                step.stop = Stop.CONVERGED
                return "boundary" if step.on_boundary else "solved", _LOOSE if loose and self._fault() else ""
            self._equations = Equations(self._q, extended=restart > 0 or self._equations.extended)
            if not (loose or step.on_boundary or restart == _RESTARTS):
                more = self._iterate(self._rules(first=False), ignore)
                step.products += more.products
                step.iterations += more.iterations
                step.stop = more.stop
                if stopped := self._stopped_by_user():
                    self._recover_multipliers()
                    return stopped
        raise RouteFailure(fault)
