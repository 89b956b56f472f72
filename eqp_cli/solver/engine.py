"""Solve by the first route whose answer is verified, and keep that route's factors for the next solve."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core import events
from eqp_cli.core.arrays import same_matrix, same_pattern
from eqp_cli.core.problem import Matrices, Problem, Quadratic
from eqp_cli.core.result import FACTORIZATION_FAILED, ILL_CONDITIONED, OUT_OF_MEMORY, SOLVE_FAILED, Result
from eqp_cli.linalg.factors import FactorizationError
from eqp_cli.linalg.threads import blas_threads
from eqp_cli.solver.attempt import Answer, Attempt
from eqp_cli.solver.context import Context, ObserverFailed, OutOfTime, RouteFailure
from eqp_cli.solver.model import Model, Preconditioner
from eqp_cli.solver.preconditioners import NAMES, Chosen
from eqp_cli.solver.routes import Route, Routes
from eqp_cli.solver.summary import Run, route_name, summarize

_NEVER_THREADED = 40  # n + m under which no BLAS starts a thread


def _as_failure(error: Exception) -> RouteFailure:
    if isinstance(error, RouteFailure):
        return error
    if isinstance(error, MemoryError):
        return RouteFailure("memory ran out", OUT_OF_MEMORY)
    if isinstance(error, FactorizationError):
        return RouteFailure(f"a factorization failed ({error})", FACTORIZATION_FAILED)
    if isinstance(error, ArithmeticError):
        return RouteFailure("the arithmetic overflowed", ILL_CONDITIONED)
    return RouteFailure(f"a solve failed ({type(error).__name__}: {error})", SOLVE_FAILED)


class Engine:
    """`factorizations` counts the solves that could not use the last one's factors."""

    def __init__(self, settings: Settings, observe: events.Observer = events.ignore) -> None:
        self.context = Context(settings, observe)
        self.factorizations = 0
        self.model: Model | None = None
        self.preconditioner: Preconditioner | None = None
        self._problem: Problem | None = None
        self._matrices: Matrices
        self._routes: Iterator[Route] = iter(())
        self._chosen: Preconditioner | None = None

    def solve(self, problem: Problem, spent: float = 0.0) -> Result:
        """`spent` seconds of the time limit are gone already."""
        self.context.begin(spent)
        with ExitStack() as stack:
            stack.enter_context(np.errstate(all="ignore"))
            if problem.n + problem.m >= _NEVER_THREADED:
                import scipy.linalg  # noqa: F401  (so that its BLAS is limited too)

                stack.enter_context(blas_threads(1))
            try:
                self._take(problem)
                q = problem.quadratic(self._matrices)
                run = self._first_verified(q)
            except ObserverFailed as carrier:
                raise carrier.error from None
            self.preconditioner = run.preconditioner
            return summarize(problem, q, run, self.context)

    def _take(self, problem: Problem) -> None:
        """Keep the factors, or only their analysis, as far as H and A and the controls allow."""
        last, self._problem, settings = self._problem, problem, self.context.settings
        change = 2
        if last is not None and last.maximize == problem.maximize:
            change = int(last.D is not problem.D)
            for name, old, new, said in (
                ("H", last.H, problem.H, settings.new_h),
                ("A", last.A, problem.A, settings.new_a),
            ):
                found = 0 if old is new or same_matrix(old, new) else 1 if same_pattern(old, new) else 2
                if old is not new and said is not None:
                    if said < found:
                        self.context.observe(
                            events.Note(f"has-{name.lower()}-changed is {said}, but {name} changed more")
                        )
                    found = max(found, said)
                change = max(change, found)
        if change >= 2:
            self.context.factorizer.forget()
        if change:
            self._matrices, self.model, self._chosen = problem.matrices(), None, None

    def _first_verified(self, q: Quadratic) -> Run:
        context, run = self.context, Run(reused=self.model is not None)
        if self.model is None:
            self.factorizations += 1
            self._routes = iter(Routes(self._matrices, context))
        use_choice = context.settings.chooses_preconditioner
        while True:
            attempt = None
            try:
                if self.model is None:
                    run.reused, self._chosen = False, None
                    route = next(self._routes, None)
                    if route is None:
                        return run
                    self.model = route()
                attempt = Attempt(q, self.model, context)
                context.observe(events.RouteTaken(self._describe(self.model, run.reused)))
                run.record(attempt.run(self._choose if use_choice else self._own), self.model, attempt.preconditioner)
                return run
            except OutOfTime:
                self._keep_best(run, attempt)
                run.answer = run.answer or Answer("failed", np.zeros(q.g.size), np.zeros(q.c.size))
                run.answer.outcome = "time_limit"
                return run
            except Exception as error:
                failure = _as_failure(error)
                # Why an answer fell short says more than why a later route could not begin.
                if attempt or run.answer is None:
                    run.failure = failure
                self._keep_best(run, attempt)
                if failure.final:
                    return run
                if attempt and attempt.chose and use_choice and not context.settings.has_radius:
                    use_choice, run.alternative = False, True
                    context.observe(
                        events.Note(f"with the preconditioner asked for, {failure}; choosing automatically")
                    )
                else:
                    self.model = None
                    context.observe(events.RouteTaken(f"escalating: {failure}"))

    def _keep_best(self, run: Run, attempt: Attempt | None) -> None:
        if attempt and attempt.best and self.model and np.isfinite(attempt.best.x).all():
            run.record(attempt.best, self.model, attempt.preconditioner)

    def _describe(self, model: Model, reused: bool) -> str:
        if reused:
            return "reusing the factors"
        if self.context.settings.chooses_preconditioner:
            return f"rank and curvature by {model.preconditioner.K.description}; G as the controls say"
        return f"{route_name(model.preconditioner)}, as {model.reason}"

    def _own(self) -> Preconditioner:
        assert self.model is not None
        preconditioner = self.model.preconditioner
        preconditioner.refinements = self.context.settings.refinements
        return self._announce(preconditioner)

    def _choose(self) -> Preconditioner:
        assert self.model is not None and self._problem is not None
        if self._chosen is None:
            self.context.phase("factorizing the preconditioner")
            with self.context.timed("factorize"):
                self._chosen = Chosen(self._matrices, self._problem.D, self.model, self.context).build()
        return self._announce(self._chosen)

    def _announce(self, preconditioner: Preconditioner) -> Preconditioner:
        observe, K = self.context.observe, preconditioner.K
        for note in preconditioner.notes:
            observe(events.Note(note))
        if self.context.settings.single and (
            K.dtype != np.float32 or (K.factors and K.factors.name in ("qdldl", "feral"))
        ):
            observe(events.Note("single-precision factors cannot serve here; these are in double precision"))
        solver = K.factors.name if K.factors else "lapack"
        seconds = self.context.inform["time"]["clock_factorize"]
        observe(
            events.Factorized(NAMES[preconditioner.number], K.description, solver, preconditioner.perturbed, seconds)
        )
        return preconditioner
