"""Solve one problem after another, and keep the factors for as long as H and A allow.

A solve goes: `pipeline.py` makes a model of H and A by the next attempt of `plan.py`; `run.py` hands it to `driver.py`,
which finds an answer with it and puts that to the judge; `results.py` turns the answer into a Result. A Model is what
is known of H and A alone: a solver for K, A's dependent rows, and any direction of negative or zero curvature.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core import events
from eqp_cli.core.arrays import Dense, Vector
from eqp_cli.core.errors import InputError
from eqp_cli.core.operator import Operator
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.core.results import Gathering, Results
from eqp_cli.linalg import threads
from eqp_cli.linalg.kkt.least_squares import FitKKT
from eqp_cli.linalg.kkt.matrix import KKT
from eqp_cli.linalg.kkt.system import DenseSystem
from eqp_cli.linalg.memory import PROGRAM_BYTES, prepare_heap
from eqp_cli.solver import matrix_free
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.attempt import Attempt
from eqp_cli.solver.block import Block, blank_block, block_slices, serves_blocks
from eqp_cli.solver.context import Context
from eqp_cli.solver.failure import FAILURES, Failure, OutOfTime, as_failure
from eqp_cli.solver.model import Model
from eqp_cli.solver.pipeline import Pipeline
from eqp_cli.solver.plan import DIRECT_PLAN, PLAN, SPARSE_PLAN
from eqp_cli.solver.results import build_result
from eqp_cli.solver.reuse import Change, IterationAccount, change_between
from eqp_cli.solver.run import Run
from eqp_cli.solver.structure import ALWAYS_DENSE

_NO_LOCK = nullcontext()


class Engine:
    """Safe after a fork and after an interruption. A pickled one forgets its factors.

    Unless it `is_watched`, the observer may get only notes. If it `is_kept`, it prepares for many solves, and threads
    may share it.

    answer: that of the last solve, verified or not.
    """

    answer: Answer | None = None
    _problem: Problem | None = None
    _pipeline: Pipeline | None = None
    _account: IterationAccount | None = None
    _process = 0
    _fingerprint: Vector | None = None

    def __init__(
        self,
        settings: Settings,
        observe: events.Observer = events.ignore,
        is_watched: bool = True,
        is_kept: bool = False,
        plan: tuple[Attempt, ...] = PLAN,
    ) -> None:
        self._settings, self._lock = settings, threads.ForkSafeLock() if is_kept else _NO_LOCK
        self._plan = plan
        self.context = context = Context(settings, observe, is_watched)
        context.is_kept = context.factorizer.keeps_layouts = is_kept

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self._settings, self.context.observe, self.context.is_watched, self.context.is_kept)

    def check(self, problem: Problem) -> None:
        """Raise InputError if the controls cannot apply to this problem."""
        self._settings_for(problem, None)

    def solve(
        self, problem: Problem, spent: float = 0.0, radius: float | None = None, unsquared: FitKKT | None = None
    ) -> Result:
        """`spent` seconds of the time limit are gone already. The wait for another thread's solve does not count.

        A `radius` holds for this solve alone. `unsquared` is K with the least-squares design whose square is H.
        """
        with self._lock, threads.single_threaded_blas(sum(problem.A.shape)), np.errstate(all="ignore"):
            self._begin(problem, radius, spent)
            run = Run(self.context, unsquared)
            failure: Failure | OutOfTime | None = None
            try:
                pipeline = self._prepare(problem)
                self.context.budget.check_data()
                run.solve(q := problem.quadratic(self._matrices), pipeline)
                if self._settings.extras.explain:
                    run.explain(q, pipeline, self._new_solver)
            except OutOfTime:
                failure = OutOfTime()
            except FAILURES as error:
                failure = as_failure(error)
            self.answer = run.answer
            return build_result(problem, run.answer, failure, self.context)

    def solve_many(self, problem: Problem, g: Dense, c: Dense, solve_one: Callable[[int], Result]) -> Results:
        """For the problem with each row of g and of c in turn. `solve_one` takes those that a block cannot settle."""
        count, (m, n) = len(g), problem.A.shape
        gathering, shares_c = Gathering(count, n, m), c.strides[0] == 0
        with self._lock, threads.single_threaded_blas(n + m), np.errstate(all="ignore"):
            if count > 1 and not problem.has_nonzero_x0 and (model := self._model_for_blocks(problem, count)):
                for part in block_slices(count, n + m, self.context):
                    b = blank_block(model.system, part.stop - part.start)
                    b[:, :n], b[:, n:] = -problem.sense * g[part], -c[part]
                    f = np.full((len(b), 1), problem.sense * problem.f)
                    try:
                        Block(problem, model, b, f, self.context, shares_c).add_to(gathering, part.start)
                    except FAILURES:
                        continue
            return gathering.completed(solve_one)

    def solve_ahead(self, problems: list[Problem]) -> Iterator[Result | None]:
        """For problems that differ only in g, c, f and x0: each result, or None to call `solve` now.

        A small dense K's factors serve them all as one block, in which each has the bits that it would have alone.
        """
        results: list[Result | None] = [None] * len(problems)
        if len(problems) > 1 and (size := sum(problems[0].A.shape)) <= ALWAYS_DENSE:
            with self._lock, threads.single_threaded_blas(size), np.errstate(all="ignore"):
                model = self._model_for_blocks(problems[0], len(problems))
                if model and isinstance(model.system, DenseSystem):
                    quadratics = [problem.quadratic(self._matrices) for problem in problems]
                    b, f = np.array([q.b for q in quadratics]), np.array([[q.f] for q in quadratics])
                    block = Block(problems[0], model, b, f, self.context)
                    for k, problem in enumerate(problems):
                        if block.is_solved[k] and not problem.has_nonzero_x0:
                            results[k] = block.result(k)
        return iter(results)

    def _new_solver(self) -> Callable[[Problem], Result]:
        """For another problem, within what is left of this solve's time and memory."""
        context, settings = self.context, self._settings
        limit, memory = context.seconds_left, int(context.budget.spare_beside + PROGRAM_BYTES)
        engine = Engine(Settings({}, False, limit, settings.data_digits, memory), is_watched=False, is_kept=True)
        return lambda problem: engine.solve(problem, 0.0 if limit is None else limit - (context.seconds_left or 0.0))

    def _model_for_blocks(self, problem: Problem, count: int) -> Model | None:
        """Begin so many solves with the plan's first model, if that can take them as blocks."""
        settings, context = self._settings, self.context
        is_free = settings.are_automatic and not (settings.bounds_infeasibility or settings.asks_more)
        if not is_free or context.is_watched or settings.time_limit is not None or isinstance(problem.H, Operator):
            return None
        self._begin(problem, shared_by=count)
        try:
            for solves in (0, count):  # the first model may iterate, and so many solves may then call for factors
                pipeline = self._prepare(problem, solves)
                context.budget.check_data()
                pipeline.run(lambda model, is_reused: None)
        except FAILURES:
            return None
        model = pipeline.first_model
        return model if model and serves_blocks(model) else None

    def _settings_for(self, problem: Problem, radius: float | None) -> Settings:
        settings = self._settings if radius is None else self._settings.with_radius(radius)
        if settings.extras.standard_errors:
            raise InputError("standard errors need a least-squares problem. Give design and observed in place of H.")
        if isinstance(problem.H, Operator) and settings.chooses_preconditioner:
            return settings.for_operator(has_D=problem.D is not None)
        return settings

    def _begin(self, problem: Problem, radius: float | None = None, spent: float = 0.0, shared_by: int = 1) -> None:
        settings = self._settings_for(problem, radius)
        if settings.has_radius != self.context.settings.has_radius:
            self._fingerprint = None  # an operator's G depends on it
        self.answer, self.context.settings = None, settings
        self.context.begin(spent, shared_by)

    def _prepare(self, problem: Problem, solves: int = 1) -> Pipeline:
        """Keep the factors, or only their analysis, as far as H and A and the controls allow."""
        context, pipeline, fingerprint, process = self.context, self._pipeline, None, os.getpid()
        # Native factors do not survive a fork: the threads that serve them are gone.
        last = self._problem if self._process == process else None
        change = Change.PATTERN if last is None else change_between(last, problem, context)
        if isinstance(problem.H, Operator):  # it cannot be copied, so it may have changed behind our back
            fingerprint = problem.H.fingerprint()
            if self._fingerprint is None or not np.array_equal(self._fingerprint, fingerprint):
                change = max(change, Change.VALUES)
        if change or pipeline is None:
            was_operator = last is not None and isinstance(last.H, Operator)
            self._problem = self._pipeline = self._account = None  # an interruption then starts afresh
            if change is Change.PATTERN:
                context.factorizer.forget()
            self._matrices = matrices = problem.matrices()
            if isinstance(matrices.H, Operator):
                given = KKT(matrix_free.diagonal_for(matrices.H, problem.D, context), matrices.A)
                pipeline = Pipeline(given, context, SPARSE_PLAN)
            elif pipeline and change is Change.VALUES and not was_operator:
                pipeline = pipeline.successor(given := KKT(matrices.H, matrices.A), self._plan)
            else:
                pipeline = Pipeline(given := KKT(matrices.H, matrices.A), context, self._plan)
            context.budget.begin(given.entries, given.size)
            prepare_heap(given.entries)
        elif context.is_kept and not pipeline.is_direct and (model := pipeline.first_model) and model.inverse.work:
            self._account = self._account or IterationAccount()
            if self._account.factors_would_pay(model.inverse, solves):
                pipeline = Pipeline(model.system.given, context, DIRECT_PLAN)
        self._process, self._fingerprint, self._pipeline, self._problem = process, fingerprint, pipeline, problem
        return pipeline
