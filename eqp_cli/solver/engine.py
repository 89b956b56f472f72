"""Solve by the first route whose answer is verified, and keep the models for the next solve."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core import events
from eqp_cli.core.arrays import Vector, same_matrix, same_pattern
from eqp_cli.core.operator import Operator
from eqp_cli.core.problem import Problem, Quadratic
from eqp_cli.core.result import FACTORIZATION_FAILED, OUT_OF_MEMORY, Result
from eqp_cli.core.sizes import shown_size
from eqp_cli.linalg import threads
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.memory import TooLarge, prepare_heap
from eqp_cli.solver import driver, high_precision
from eqp_cli.solver.answer import Answer, ScaledProblem
from eqp_cli.solver.context import Context, OutOfTime, RouteFailure
from eqp_cli.solver.model import NAMES, Findings, Model, PreciseModel, Preconditioner
from eqp_cli.solver.preconditioners import UserPreconditioner
from eqp_cli.solver.results import build_result, route_name
from eqp_cli.solver.routes import Route, routes
from eqp_cli.solver.small.single import SmallModel, small_model
from eqp_cli.solver.small.updates import solve_updates

_SAME, _NEW_VALUES, _NEW_PATTERN = 0, 1, 2  # as has-a-changed and has-h-changed number them
_DOUBLE_ONLY = ("qdldl", "feral")


@dataclass
class _Kept:
    """A route's model, and the user's preconditioner once it has been built on that."""

    model: Findings
    chosen: Preconditioner | None = None


class Engine:
    """Safe in any thread and after a fork. A pickled one forgets its factors.

    `factorizations` counts the solves that could not use the last one's factors. Unless it `is_watched`, the observer
    may get only notes. A small problem leaves no `model` to look at, unless the engine `needs_model`.
    """

    def __init__(
        self,
        settings: Settings,
        observe: events.Observer = events.ignore,
        is_watched: bool = True,
        needs_model: bool = False,
    ) -> None:
        self.context, self._needs_model = Context(settings, observe, is_watched), needs_model
        self._lock = threads.ForkSafeLock()
        self._small: SmallModel | None = None
        self.factorizations = 0
        self.model: Findings | None = None
        self.preconditioner: Preconditioner | None = None
        self._problem: Problem | None = None
        self._process = os.getpid()
        self._routes: Iterator[Route] | None = None
        self._models: list[_Kept] = []
        self._kept: _Kept | None = None
        self._fingerprint: Vector | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.context.settings, self.context.observe, self.context.is_watched, self._needs_model)

    def solve(self, problem: Problem, spent: float = 0.0) -> Result:
        """`spent` seconds of the time limit are gone already. The wait for another thread's solve does not count."""
        with self._lock, threads.single_threaded_blas(sum(problem.A.shape)), np.errstate(all="ignore"):
            self.context.begin(spent)
            self._take(problem)
            q = problem.quadratic(self._matrices)
            if self._small and not self.context.expired() and (result := self._small.solve(problem, q, self.context)):
                return result
            answer, failure = self._first_verified(q, problem.D)
            self.preconditioner = answer.preconditioner if answer else None
            return build_result(problem, answer, failure, self.context)

    def solve_ahead(self, problems: list[Problem]) -> Iterator[Result | None]:
        """For problems that differ from the last only in g, c, f and x0: each result, or None to call `solve` now.

        A small dense K's factors serve them all at once, unless steps or a time limit are being watched.
        """
        context = self.context
        if problems and self._problem is None:  # the first solve makes the factors
            yield None
            problems = problems[1:]
        results: list[Result | None] = [None] * len(problems)
        if problems and self._small and not context.is_watched and context.settings.time_limit is None:
            with self._lock, threads.single_threaded_blas(sum(problems[0].A.shape)), np.errstate(all="ignore"):
                context.begin()
                results = solve_updates(self._small, self._matrices, problems, context)
        yield from results

    def _take(self, problem: Problem) -> None:
        """Keep the factors, or only their analysis, as far as H and A and the controls allow."""
        change = self._change(self._problem, problem)
        if isinstance(problem.H, Operator):  # it cannot be copied, so it may have changed behind our back
            before, self._fingerprint = self._fingerprint, problem.H.fingerprint()
            change = max(
                change, _SAME if before is not None and np.array_equal(before, self._fingerprint) else _NEW_VALUES
            )
        self._problem, self._process = problem, os.getpid()
        if change == _NEW_PATTERN:
            self.context.factorizer.forget()
        if change != _SAME:
            self._matrices, self._models = problem.matrices(), []
            self.model = self.preconditioner = self._routes = self._kept = self._small = None
            self.context.expects_dependent_rows = False
            entries = problem.H.data.size + 2 * problem.A.data.size
            self.context.budget.begin(entries, sum(problem.A.shape))
            prepare_heap(entries)
            if self.context.settings.are_automatic and not (self._needs_model or isinstance(problem.H, Operator)):
                self._small = small_model(self._matrices, self.context)
                self.factorizations += self._small is not None

    def _change(self, last: Problem | None, problem: Problem) -> int:
        # Native factors do not survive a fork: the threads that serve them are gone.
        if last is None or last.maximize != problem.maximize or self._process != os.getpid():
            return _NEW_PATTERN
        settings, change = self.context.settings, _SAME if last.D is problem.D else _NEW_VALUES
        for name, old, new, said in (
            ("H", last.H, problem.H, settings.new_h),
            ("A", last.A, problem.A, settings.new_a),
        ):
            if old is new:
                continue
            if isinstance(old, Operator) or isinstance(new, Operator):
                change = max(change, _NEW_VALUES)
                continue
            found = _SAME if same_matrix(old, new) else _NEW_VALUES if same_pattern(old, new) else _NEW_PATTERN
            if said is not None and said < found:
                self.context.observe(events.Note(f"has-{name.lower()}-changed is {said}, but {name} changed more"))
            change = max(change, found, min(said or _SAME, _NEW_PATTERN))
        return change

    def _first_verified(self, q: Quadratic, D: Vector | None) -> tuple[Answer | None, RouteFailure | OutOfTime | None]:
        """The verified answer; or else the best one, if there is any, and why it falls short."""
        context, place = self.context, 0
        best: Answer | None = None
        failure: RouteFailure | None = None
        if self._routes is None:
            self.factorizations += 1
            self._routes, self._models = routes(self._matrices, D, context), []
        # Every solve tries the models in the order in which they were built, so it does not depend on earlier ones.
        remaining, models = self._routes, self._models
        while True:
            answer, reused = None, place < len(models)
            try:
                if not reused:
                    if (route := next(remaining, None)) is None:
                        self._routes = None
                        return best, failure
                    built = route()
                    context.budget.reserve(0)  # for a route that needed no factors
                    models.append(_Kept(built))
                    del built
                self._kept, place = models[place], place + 1
                model = self.model = self._kept.model
                context.observe(events.RouteTaken(self._describe(model, reused)))
                answer = Answer(model, model.preconditioner, np.zeros(model.system.size))
                self._run(ScaledProblem(q, model.system), answer)
                return answer, None
            except OutOfTime as late:
                self._routes = self._routes if answer else None  # the route that was cut short must be tried again
                return answer or best, late
            except (RouteFailure, FactorizationError, MemoryError, OverflowError) as error:
                latest = _as_failure(error)
            # Why an answer fell short says more than why a later route could not begin.
            if answer is not None and np.isfinite(answer.z).all():
                best, failure = answer, latest
            elif best is None and (
                failure is None or failure.status != OUT_OF_MEMORY or latest.status == OUT_OF_MEMORY
            ):
                failure = latest
            if latest.final:
                self._routes = self._routes if answer else None
                return best, latest
            self.model = self._kept = None
            if not context.budget.fits(context.budget.wanted):
                # There is no room for these factors beside the next, so the next solve begins afresh.
                self._routes, place = None, 0
                models.clear()
            context.observe(events.RouteTaken(f"escalating: {latest}"))

    def _run(self, problem: ScaledProblem, answer: Answer) -> None:
        context, model = self.context, self.model
        if not np.isfinite(problem.b @ problem.b):
            raise RouteFailure("the arithmetic overflowed")
        factorizing = dict(context.inform["time"])
        try:
            with context.timed("solve"):
                if isinstance(model, Model):
                    driver.solve(problem, model, self._choose, answer, context)
                else:
                    assert isinstance(model, PreciseModel)
                    if context.settings.chooses_preconditioner:
                        context.observe(events.Note("no preconditioner can serve, as working precision is too low"))
                    self._announce(model.preconditioner)
                    high_precision.solve(problem, model, answer, context)
        finally:  # the user's preconditioner is factorized between the phases
            times = context.inform["time"]
            for prefix in ("", "clock_"):
                times[prefix + "solve"] -= times[prefix + "factorize"] - factorizing[prefix + "factorize"]

    def _describe(self, model: Findings, reused: bool) -> str:
        if reused:
            return "reusing the factors"
        if self.context.settings.chooses_preconditioner:
            return f"rank and curvature by {model.preconditioner.factors.description}; G as the controls say"
        return f"{route_name(model.preconditioner)}, as {model.reason}"

    def _choose(self, answer: Answer) -> Preconditioner:
        """The user's preconditioner, where there is one and it can be made; else the route's own."""
        context, model, kept = self.context, self.model, self._kept
        assert isinstance(model, Model) and kept is not None and self._problem is not None
        if context.settings.chooses_preconditioner and kept.chosen is None and not model.by_lanczos:
            context.phase("factorizing the preconditioner")
            try:
                with context.timed("factorize"):
                    kept.chosen = UserPreconditioner(model, self._problem.D, context).build()
            except (RouteFailure, FactorizationError) as error:
                failure = _as_failure(error)
                if failure.final or context.settings.has_radius:  # G defines the region
                    raise
                context.observe(events.Note(f"with the preconditioner asked for, {failure}; choosing automatically"))
                answer.replaced = True
        return self._announce(kept.chosen or model.preconditioner)

    def _announce(self, preconditioner: Preconditioner) -> Preconditioner:
        observe, factors = self.context.observe, preconditioner.factors
        for note in preconditioner.notes:
            observe(events.Note(note))
        solver = factors.native.name if factors.native else "lapack"
        if self.context.settings.single and (factors.dtype != np.float32 or solver in _DOUBLE_ONLY):
            observe(events.Note("single-precision factors cannot serve here; these are in double precision"))
        name, seconds = NAMES[preconditioner.number], self.context.inform["time"]["clock_factorize"]
        observe(events.Factorized(name, factors.description, solver, preconditioner.perturbed, seconds))
        return preconditioner


def _as_failure(error: Exception) -> RouteFailure:
    if isinstance(error, RouteFailure):
        return error
    if isinstance(error, TooLarge):
        needed, limit = shown_size(error.needed), shown_size(error.limit)
        return RouteFailure(
            f"it would need {'about' if error.is_whole else 'more than'} {needed} of memory, and the limit is {limit}",
            OUT_OF_MEMORY,
        )
    if isinstance(error, MemoryError):
        return RouteFailure("memory ran out", OUT_OF_MEMORY)
    if isinstance(error, OverflowError):
        return RouteFailure("the arithmetic overflowed")
    return RouteFailure(f"a factorization failed ({error})", FACTORIZATION_FAILED)
