"""Solve one least-squares problem after another, and keep the factors for as long as the matrices allow.

The normal equations come first, refined and judged against the design itself. If they cannot prove their answer, the
residuals become variables. Either way the problem is an ordinary one for `solver/engine.py`.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from eqp_cli.control.settings import NO_EXTRAS, Settings
from eqp_cli.core import events
from eqp_cli.core.arrays import Dense, Matrix, Vector, zero_matrix
from eqp_cli.core.errors import InputError
from eqp_cli.core.problem import Problem
from eqp_cli.core.records import replaced
from eqp_cli.core.result import Fit, Result
from eqp_cli.core.results import Gathering, Results
from eqp_cli.core.tolerances import MAX_X_ERROR
from eqp_cli.linalg import threads
from eqp_cli.linalg.kkt.least_squares import FitKKT, LinearFitKKT, squared, squared_hessian
from eqp_cli.linalg.kkt.probe import SLOW
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Context
from eqp_cli.solver.engine import Engine
from eqp_cli.solver.explain.freedom import free_directions, undetermined
from eqp_cli.solver.failure import FAILURES, OutOfTime, as_failure
from eqp_cli.solver.fit.augmented import Augmented
from eqp_cli.solver.fit.variances import variances
from eqp_cli.solver.model import Definiteness, Model
from eqp_cli.solver.plan import NORMAL_PLAN

# The other form costs little for a design with so few entries, so the normal equations must then be this accurate.
_FEW_ENTRIES, _FULL_ACCURACY = 50_000, 1e-11
_MAX_FILL = 50  # a row whose square has this many times the design's entries is left to the other form
_SQUARE_BYTES = 40  # for each entry of the square, with its copies
_SQUARED = (
    "The trust region was solved for the design's square, which is singular or too ill-conditioned to vouch for x."
)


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
        self._arguments, self._settings, self._lock = (
            (settings, observe, is_watched, is_kept),
            settings,
            threads.ForkSafeLock(),
        )
        extras = settings.extras._replace(standard_errors=False)
        self._normal = Engine(settings.changed(extras=extras), observe, is_watched, is_kept, NORMAL_PLAN)
        self._in_region = Engine(settings.changed(extras=extras), observe, is_watched, is_kept)
        self._by_residuals = Engine(
            settings.changed(control={}, single=False, extras=extras, x_error=_FULL_ACCURACY),
            self._pass_on_phase,
            is_watched,
            is_kept,
        )
        self.context = self._normal.context
        self._made_of: tuple[Any, ...] = ()
        self._kept: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return FitEngine, self._arguments

    def _pass_on_phase(self, event: events.Event) -> None:
        """The other events would show vectors that are not the user's."""
        if isinstance(event, events.Phase | events.RouteTaken):
            self._arguments[1](event)

    def check(self, problem: Problem, radius: float | None = None) -> None:
        """Raise InputError if standard errors are wanted where they would have no meaning."""
        has_radius = self._settings.has_radius if radius is None else radius < math.inf
        if self._settings.extras.standard_errors and (has_radius or problem.H.nnz or problem.g.any()):
            cause = "a trust region" if has_radius else "a penalty H or g"
            raise InputError(
                f"standard errors are not defined with {cause}, which biases the fit. Leave one of them out."
            )

    def solve(self, problem: Problem, spent: float = 0.0, radius: float | None = None) -> Result:
        self.check(problem, radius)
        with self._lock, threads.single_threaded_blas(), np.errstate(all="ignore"):
            started = time.perf_counter() - spent
            engine, result, residuals = self._solve(problem, started, radius)
            self.answer, self.context = engine.answer, engine.context
            if result.outcome not in ("solved", "boundary"):
                return result
            return self._with_fit(problem, result, residuals, engine, started)

    def solve_many(self, problem: Problem, g: Dense, c: Dense, solve_one: Callable[[int], Result]) -> Results:
        return Gathering(len(g), problem.n, problem.m).completed(solve_one)

    def solve_ahead(self, problems: list[Problem]) -> Iterator[Result | None]:
        return iter([None] * len(problems))

    def _keep(self, problem: Problem, name: str, make: Callable[[], Any]) -> Any:
        """What depends only on the problem's matrices and sigma."""
        assert problem.squares is not None
        parts = problem.squares.design, problem.squares.sigma, problem.H, problem.A
        if not self._made_of or any(new is not old for new, old in zip(parts, self._made_of, strict=True)):
            self._made_of, self._kept = parts, {}
        if name not in self._kept:
            self._kept[name] = make()
        return self._kept[name]

    def _solve(self, problem: Problem, started: float, radius: float | None) -> tuple[Engine, Result, Vector]:
        """The engine whose result stands, that result, and its residuals."""
        has_radius = self._settings.has_radius if radius is None else radius < math.inf
        if (square := self._squared(problem, has_radius)) is not None:
            engine, K = self._in_region if has_radius else self._normal, FitKKT(problem)
            result = engine.solve(square, time.perf_counter() - started, radius, K)
            if has_radius or self._is_settled(problem, result):
                is_doubtful = has_radius and result.status == 0 and not _is_regular(engine.answer)
                result = replace(result, warnings=[*result.warnings, _SQUARED]) if is_doubtful else result
                return engine, result, K.terms(result.x.astype(np.float64)).residuals
        self._arguments[1](
            events.RouteTaken("taking the residuals as variables, as the design's square would not serve")
        )
        form: Augmented = self._keep(problem, "augmented", lambda: Augmented(problem))
        result = self._by_residuals.solve(form.problem(problem), time.perf_counter() - started)
        return self._by_residuals, form.in_users_terms(result, problem), form.residuals(result)

    def _squared(self, problem: Problem, is_needed: bool) -> Problem | None:
        """None if the square would be far larger than the design, or out of range."""

        def form() -> Matrix | None:
            assert problem.squares is not None
            design = problem.squares.design
            lengths = np.full(len(design), problem.n) if isinstance(design, np.ndarray) else np.diff(design.indptr)
            entries = min(float(lengths @ lengths.astype(float)), float(problem.n) ** 2)
            is_filled = float(lengths.max()) ** 2 > _MAX_FILL * max(design.size, problem.n)
            if not is_needed and (is_filled or _SQUARE_BYTES * entries > self.context.budget.limit):
                return None
            try:
                return squared_hessian(problem)
            except OverflowError:
                return None

        hessian = self._keep(problem, f"square {is_needed}", form)
        square = None if hessian is None else squared(problem, hessian)
        return square if square and math.isfinite(square.f) and np.isfinite(square.g).all() else None

    def _is_settled(self, problem: Problem, result: Result) -> bool:
        """Whether the normal equations' result stands. Only the design can show a rank, or a lack of curvature."""
        answer = self._normal.answer
        if result.outcome != "solved" or answer is None:
            is_conflict = result.outcome == "infeasible" and (_is_regular(answer) or not self._settings.extras.explain)
            return is_conflict or result.outcome in ("iteration_limit", "time_limit")
        assert problem.squares is not None and answer.estimates is not None
        limit = _FULL_ACCURACY if problem.squares.design.size <= _FEW_ENTRIES else MAX_X_ERROR
        is_as_asked = answer.relaxation is not None or self._settings.single
        return _is_regular(answer) and (answer.estimates.x <= limit or is_as_asked)

    def _with_fit(self, problem: Problem, result: Result, residuals: Vector, engine: Engine, started: float) -> Result:
        squares, warnings = problem.squares, list(result.warnings)
        assert squares is not None and engine.answer is not None
        weighted = squares.weighted(residuals)
        fit = Fit(
            residuals=residuals + 0.0,
            sum_of_squares=float(weighted @ weighted),
            degrees_of_freedom=None,
            standard_errors=None,
        )
        try:
            rank = self._keep(problem, "rank", lambda: self._rank(problem, engine, started))
            fit["degrees_of_freedom"] = None if rank is None else squares.count - rank
            if self._settings.extras.standard_errors:
                freedom = fit["degrees_of_freedom"]
                variance = (
                    1.0 if squares.sigma is not None else fit["sum_of_squares"] / freedom if freedom else math.nan
                )
                fit["standard_errors"] = np.sqrt(
                    variance * self._keep(problem, "variances", lambda: self._variances(problem, engine))
                )
        except (OutOfTime, *FAILURES) as error:
            reason = "the time limit was reached" if isinstance(error, OutOfTime) else as_failure(error)
            warnings.append(f"The fit's statistics are not complete, as {reason}.")
        return replace(result, fit=fit, warnings=warnings)

    def _rank(self, problem: Problem, engine: Engine, started: float) -> int | None:
        """That of the design on A's null space. A penalty, or the square in a trust region, would hide it."""
        assert engine.answer is not None and problem.squares is not None
        model = engine.answer.model
        if problem.H.nnz or (engine is self._in_region and not _is_regular(engine.answer)):
            plain = replaced(problem, H=zero_matrix(problem.n, problem.n), g=np.zeros(problem.n), c=np.zeros(problem.m))
            alone = FitEngine(self._settings.changed(control={}, single=False, extras=NO_EXTRAS), is_watched=False)
            fit = alone.solve(plain, time.perf_counter() - started).fit
            return (
                None
                if fit is None or fit["degrees_of_freedom"] is None
                else problem.squares.count - fit["degrees_of_freedom"]
            )
        free = free_directions(model, engine.context)
        return None if free is None else problem.n - (problem.m - model.dropped.size) - free

    def _variances(self, problem: Problem, engine: Engine) -> Vector:
        """For observations of unit weighted variance, with NaN for a variable that the data leave open."""
        assert engine.answer is not None
        model, found, is_open = engine.answer.model, np.full(problem.n, math.nan), np.zeros(problem.n, dtype=bool)
        if model.null_direction is not None:
            is_open = undetermined(model)[: problem.n]
        # Solves with the square cost far less, and serve if it has just the null space that the design has.
        square = self._normal.answer if engine is self._by_residuals and not is_open.all() else None
        if square and _is_as_singular(square, model, engine.context):
            engine, model = self._normal, square.model
        exact = LinearFitKKT(problem) if engine is self._normal else None
        found[~is_open] = variances(model, np.flatnonzero(~is_open), self.context, exact)
        return found


def _converges(answer: Answer) -> bool:
    """Whether the square's curvatures that are not zero lie so far from it that rounding cannot have made them."""
    inverse = answer.model.inverse
    return not inverse.by_gmres and inverse.contraction <= SLOW


def _is_as_singular(square: Answer, model: Model, context: Context) -> bool:
    if not (square.outcome == "solved" and _converges(square) and square.model.dropped.size == model.dropped.size):
        return False
    return free_directions(square.model, context) == free_directions(model, context)


def _is_regular(answer: Answer | None) -> bool:
    return answer is not None and answer.model.definiteness is Definiteness.POSITIVE and _converges(answer)


def engine_for(problem: Problem, *arguments: Any, **keywords: Any) -> Engine | FitEngine:
    """The kind of engine for this form of problem. The other arguments are an Engine's."""
    return (Engine if problem.squares is None else FitEngine)(*arguments, **keywords)
