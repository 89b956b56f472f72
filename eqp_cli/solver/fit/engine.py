"""Solve one least-squares problem after another, and keep the factors for as long as the matrices allow.

The normal equations come first, refined and judged against the design itself. If they cannot prove their answer, the
residuals become variables. Either way the problem is an ordinary one for `solver/engine.py`.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.control.settings import NO_EXTRAS, Settings
from eqp_cli.core import events
from eqp_cli.core.arrays import Dense, Vector, zero_matrix
from eqp_cli.core.errors import InputError
from eqp_cli.core.problem import Problem
from eqp_cli.core.records import replaced
from eqp_cli.core.result import ILL_CONDITIONED, Fit, Result
from eqp_cli.core.results import Gathering, Results
from eqp_cli.core.tolerances import ZERO_OBJECTIVE
from eqp_cli.linalg import threads
from eqp_cli.linalg.kkt.least_squares import FitKKT, LinearFitKKT, squared
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.engine import Engine
from eqp_cli.solver.explain.freedom import free_directions, undetermined
from eqp_cli.solver.failure import FAILURES, OutOfTime, as_failure
from eqp_cli.solver.fit import square
from eqp_cli.solver.fit.augmented import Augmented
from eqp_cli.solver.fit.variances import variances
from eqp_cli.solver.plan import NORMAL_PLAN

_NO_REGION = (
    "no answer could be verified: a trust region needs the design's square, which is too large or too ill-conditioned. "
    "Leave out the radius, or add a penalty H in its place."
)


class _Solved(NamedTuple):
    """A result, the engine whose model it rests on, and the observations' residuals."""

    result: Result
    engine: Engine
    residuals: Vector


class FitEngine:
    """It has the methods of an Engine. `answer` may be that of the form with the residuals as variables."""

    answer: Answer | None = None

    def __init__(
        self,
        settings: Settings,
        observe: events.Observer = events.ignore,
        is_watched: bool = True,
        is_kept: bool = False,
    ) -> None:
        self._settings, self._observe, self._manner = settings, observe, (is_watched, is_kept)
        as_asked = settings.changed(extras=settings.extras._replace(standard_errors=False))
        automatic = as_asked.changed(control={}, single=False, x_error=square.FULL_ACCURACY)
        self._normal = Engine(as_asked, observe, is_watched, is_kept, NORMAL_PLAN)
        self._in_region = Engine(as_asked, observe, is_watched, is_kept)
        self._augmented = Engine(automatic, self._pass_on_progress, is_watched, is_kept)
        self.context, self._lock, self._started = self._normal.context, threads.ForkSafeLock(), 0.0
        self._made_of: tuple[Any, ...] = ()
        self._kept: dict[object, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return FitEngine, (self._settings, self._observe, *self._manner)

    def check(self, problem: Problem, radius: float | None = None) -> None:
        """Raise InputError if standard errors are wanted where they would have no meaning."""
        has_radius = self._has_radius(radius)
        if self._settings.extras.standard_errors and (has_radius or problem.H.nnz or problem.g.any()):
            cause = "a trust region" if has_radius else "a penalty H or g"
            raise InputError(
                f"standard errors are not defined with {cause}, which biases the fit. Leave one of them out."
            )

    def solve(self, problem: Problem, spent: float = 0.0, radius: float | None = None) -> Result:
        self.check(problem, radius)
        with self._lock, threads.single_threaded_blas(), np.errstate(all="ignore"):
            self._started = time.perf_counter() - spent
            if self._has_radius(radius):
                solved = self._solve_in_region(problem, radius)
            else:
                solved = self._solve_by_square(problem, radius) or self._solve_by_residuals(problem)
            self.answer, self.context = solved.engine.answer, solved.engine.context
            return self._with_fit(problem, solved) if solved.result.status == 0 else solved.result

    def solve_many(self, problem: Problem, g: Dense, c: Dense, solve_one: Callable[[int], Result]) -> Results:
        return Gathering(len(g), problem.n, problem.m).completed(solve_one)

    def solve_ahead(self, problems: list[Problem]) -> Iterator[Result | None]:
        return iter([None] * len(problems))

    @property
    def _spent(self) -> float:
        return time.perf_counter() - self._started

    def _has_radius(self, radius: float | None) -> bool:
        return self._settings.has_radius if radius is None else radius < math.inf

    def _pass_on_progress(self, event: events.Event) -> None:
        """The other events would show vectors that are not the user's."""
        if isinstance(event, events.Phase | events.RouteTaken):
            self._observe(event)

    def _keep(self, problem: Problem, key: object, make: Callable[[], Any]) -> Any:
        """For what depends only on the problem's matrices and sigma."""
        assert problem.squares is not None
        parts = problem.squares.design, problem.squares.sigma, problem.H, problem.A
        if not self._made_of or any(new is not old for new, old in zip(parts, self._made_of, strict=True)):
            self._made_of, self._kept = parts, {}
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    # ---- The three forms ----

    def _solve_square(self, problem: Problem, engine: Engine, radius: float | None) -> _Solved | None:
        """None if there is no square. Its answer is not yet known to hold for the design."""
        is_needed, engine.answer = engine is self._in_region, None
        H = self._keep(problem, is_needed, lambda: square.hessian_if_worthwhile(problem, engine.context, is_needed))
        if H is None or not math.isfinite((plain := squared(problem, H)).f) or not np.isfinite(plain.g).all():
            return None
        K = FitKKT(problem)
        result = engine.solve(plain, self._spent, radius, K)
        return _Solved(result, engine, K.terms(result.x.astype(np.float64)).residuals)

    def _solve_by_square(self, problem: Problem, radius: float | None) -> _Solved | None:
        """None unless the normal equations prove their answer."""
        if (solved := self._solve_square(problem, self._normal, radius)) is None:
            return None
        outcome, answer = solved.result.outcome, self._normal.answer
        if outcome == "solved" and answer:
            is_as_asked = answer.relaxation is not None or self._settings.single
            holds = square.is_regular(answer) and (is_as_asked or square.is_accurate(problem, answer))
        elif outcome == "infeasible":  # only its explanation depends on the objective
            holds = square.is_regular(answer) or not self._settings.extras.explain
        else:
            holds = outcome in ("iteration_limit", "time_limit")
        return solved if holds else None

    def _solve_by_residuals(self, problem: Problem) -> _Solved:
        self._observe(events.RouteTaken("taking the residuals as variables, as the design's square would not serve"))
        form: Augmented = self._keep(problem, Augmented, lambda: Augmented(problem))
        result = self._augmented.solve(form.problem(problem), self._spent)
        return _Solved(form.in_users_terms(result, problem), self._augmented, form.residuals(result))

    def _solve_in_region(self, problem: Problem, radius: float | None) -> _Solved:
        """The region is defined by the square, so the other form can only check the answer."""
        if (solved := self._solve_square(problem, self._in_region, radius)) is None:
            solved = self._solve_by_residuals(problem)
            return solved if solved.result.outcome == "infeasible" else _failed(solved)
        result, answer, context = solved.result, self._in_region.answer, self._in_region.context
        if result.status or answer is None or answer.relaxation:
            return solved
        objective = problem.objective(answer.x)
        if result.outcome == "solved" and not square.is_regular(answer):
            least = self._solve_by_residuals(problem).result
            zero = ZERO_OBJECTIVE * abs(problem.objective(0 * answer.x))
            allowed = context.limits.error * max(abs(objective), zero)
            is_least = least.status == 0 and objective - (least.objective or 0.0) <= allowed
            return solved if is_least else _failed(solved)
        if result.outcome == "boundary":
            try:
                error = (result.error["x"] or 0.0) + square.error_on_boundary(problem, answer, context)
            except (OutOfTime, *FAILURES):
                error = math.inf
            if not error <= context.limits.error:
                return _failed(solved)
            result = replace(result, objective=objective, error=result.error | {"x": error})
        return solved._replace(result=result)

    # ---- The fit's statistics ----

    def _with_fit(self, problem: Problem, solved: _Solved) -> Result:
        squares, warnings = problem.squares, list(solved.result.warnings)
        assert squares is not None
        weighted = squares.weighted(solved.residuals)
        total, freedom, errors = float(weighted @ weighted), None, None
        try:
            freedom = self._keep(problem, "freedom", lambda: self._degrees_of_freedom(problem, solved.engine))
            if self._settings.extras.standard_errors:
                variance = 1.0 if squares.sigma is not None else total / freedom if freedom else math.nan
                errors = np.sqrt(
                    variance * self._keep(problem, "variances", lambda: self._variances(problem, solved.engine))
                )
        except (OutOfTime, *FAILURES) as error:
            reason = "the time limit was reached" if isinstance(error, OutOfTime) else as_failure(error)
            warnings.append(f"The fit's statistics are not complete, as {reason}.")
        fit = Fit(
            residuals=solved.residuals + 0.0, sum_of_squares=total, degrees_of_freedom=freedom, standard_errors=errors
        )
        return replace(solved.result, fit=fit, warnings=warnings)

    def _degrees_of_freedom(self, problem: Problem, engine: Engine) -> int | None:
        """A penalty, or a singular square, would hide the design's rank. The design is then solved alone."""
        assert engine.answer is not None and problem.squares is not None
        if problem.H.nnz or (engine is self._in_region and not square.is_regular(engine.answer)):
            plain = replaced(problem, H=zero_matrix(problem.n, problem.n), g=np.zeros(problem.n), c=np.zeros(problem.m))
            alone = FitEngine(self._settings.changed(control={}, single=False, extras=NO_EXTRAS), is_watched=False)
            fit = alone.solve(plain, self._spent).fit
            return fit["degrees_of_freedom"] if fit else None
        model = engine.answer.model
        if (free := free_directions(model, engine.context)) is None:
            return None
        rank = problem.n - (problem.m - model.dropped.size) - free
        return problem.squares.count - rank

    def _variances(self, problem: Problem, engine: Engine) -> Vector:
        """For observations of unit weighted variance, with NaN for a variable that the data leave open."""
        assert engine.answer is not None
        model, found, is_open = engine.answer.model, np.full(problem.n, math.nan), np.zeros(problem.n, dtype=bool)
        if model.null_direction is not None:
            is_open = undetermined(model)[: problem.n]
        # Solves with the square cost far less, and serve if it has just the null space that the design has.
        normal = self._normal.answer
        if engine is self._augmented and normal and normal.outcome == "solved" and not is_open.all():
            ranks = [(one.dropped.size, free_directions(one, self.context)) for one in (normal.model, model)]
            if square.converges(normal) and ranks[0] == ranks[1]:
                engine, model = self._normal, normal.model
        exact = LinearFitKKT(problem) if engine is self._normal else None
        found[~is_open] = variances(model, np.flatnonzero(~is_open), self.context, exact)
        return found


def _failed(solved: _Solved) -> _Solved:
    status, inform = ILL_CONDITIONED, solved.result.inform | {"status": ILL_CONDITIONED}
    result = replace(solved.result, status=status, outcome="failed", message=_NO_REGION, inform=inform)
    return solved._replace(result=replace(result, certificate=None, explanation=None, unique=None))


def engine_for(problem: Problem, *arguments: Any, **keywords: Any) -> Engine | FitEngine:
    """The kind of engine for this form of problem. The other arguments are an Engine's."""
    return (Engine if problem.squares is None else FitEngine)(*arguments, **keywords)
