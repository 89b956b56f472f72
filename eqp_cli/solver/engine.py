"""Solve one problem after another, and keep the factors for as long as H and A allow.

A solve goes: `pipeline.py` makes a model of H and A by the next attempt of `plan.py`; `driver.py` finds an answer with
it and puts that to the judge; `results.py` turns the answer into a Result. A Model is what is known of H and A alone: a
solver for K, A's dependent rows, and any direction of negative or zero curvature.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core import events
from eqp_cli.core.arrays import Vector, same_matrix, same_pattern
from eqp_cli.core.operator import Operator
from eqp_cli.core.problem import Problem, Quadratic
from eqp_cli.core.result import Result
from eqp_cli.linalg import threads
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.kkt.matrix import KKT
from eqp_cli.linalg.kkt.system import DenseSystem
from eqp_cli.linalg.memory import prepare_heap
from eqp_cli.solver import driver, matrix_free
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Account, Context
from eqp_cli.solver.failure import FAILURES, Cause, Failure, OutOfTime, as_failure
from eqp_cli.solver.model import NAMES, Model, Preconditioner
from eqp_cli.solver.pipeline import Pipeline
from eqp_cli.solver.plan import SPARSE_PLAN
from eqp_cli.solver.preconditioners import UserPreconditioner
from eqp_cli.solver.results import build_result
from eqp_cli.solver.stack import Block

_DOUBLE_ONLY = ("qdldl", "feral")


class _Change(IntEnum):
    """As has-a-changed and has-h-changed number them."""

    NONE = 0
    VALUES = 1
    PATTERN = 2


class Engine:
    """Safe in any thread, after a fork and after an interruption. A pickled one forgets its factors.

    Unless it `is_watched`, the observer may get only notes.

    answer: that of the last solve, verified or not.
    factorizations: the count of solves that could not use the last one's factors.
    """

    def __init__(self, settings: Settings, observe: events.Observer = events.ignore, is_watched: bool = True) -> None:
        self.context, self._lock = Context(settings, observe, is_watched), threads.ForkSafeLock()
        self.answer: Answer | None = None
        self.factorizations = 0
        self._problem: Problem | None = None
        self._fingerprint: Vector | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.context.settings, self.context.observe, self.context.is_watched)

    def solve(self, problem: Problem, spent: float = 0.0) -> Result:
        """`spent` seconds of the time limit are gone already. The wait for another thread's solve does not count."""
        with self._lock, threads.single_threaded_blas(sum(problem.A.shape)), np.errstate(all="ignore"):
            self.context.begin(spent)
            failure: Failure | OutOfTime | None = None
            self.answer = None
            try:
                self._prepare(problem)
                q = problem.quadratic(self._matrices)
                self.context.budget.check_data()
                if isinstance(q.H, Operator):
                    self._solve_with_operator(q)
                else:
                    self._pipeline.run(partial(self._solve_with, q))
            except OutOfTime:
                failure = OutOfTime()
            except FAILURES as error:
                failure = as_failure(error)
            return build_result(problem, self.answer, failure, self.context)

    def solve_ahead(self, problems: list[Problem]) -> Iterator[Result | None]:
        """For problems that differ from the last only in g, c, f and x0: each result, or None to call `solve` now.

        A small dense K's factors serve them all as one block, unless steps or a time limit are being watched.
        """
        context = self.context
        if problems and self._problem is None:  # the first solve makes the factors
            yield None
            problems = problems[1:]
        results: list[Result | None] = [None] * len(problems)
        model = self._pipeline.first_model if problems else None
        if (
            model
            and isinstance(model.system, DenseSystem)
            and not context.is_watched
            and context.settings.time_limit is None
        ):
            with self._lock, threads.single_threaded_blas(model.system.size), np.errstate(all="ignore"):
                context.begin()
                quadratics = [problem.quadratic(self._matrices) for problem in problems]
                block = Block(
                    model, np.array([q.b for q in quadratics]), np.array([[q.f] for q in quadratics]), context
                )
                context.clock.share_among(len(problems))
                for k, problem in enumerate(problems):
                    if block.is_solved[k] and not problem.has_nonzero_x0:
                        results[k] = build_result(problem, block.answer(k), None, context)
        yield from results

    def _prepare(self, problem: Problem) -> None:
        """Keep the factors, or only their analysis, as far as H and A and the controls allow."""
        context, change, fingerprint = self.context, self._change(self._problem, problem), None
        if isinstance(problem.H, Operator):  # it cannot be copied, so it may have changed behind our back
            fingerprint = problem.H.fingerprint()
            if self._fingerprint is None or not np.array_equal(self._fingerprint, fingerprint):
                change = max(change, _Change.VALUES)
        if change:
            self._problem = self.answer = None  # so that an interruption from here on starts afresh
            if change is _Change.PATTERN:
                context.factorizer.forget()
            self._matrices = matrices = problem.matrices()
            if isinstance(matrices.H, Operator):
                given = KKT(matrix_free.diagonal_for(matrices.H, problem.D, context), matrices.A)
                self._pipeline = Pipeline(given, context, SPARSE_PLAN)
            else:
                self._pipeline = Pipeline(given := KKT(matrices.H, matrices.A), context)
            self.factorizations += 1
            self._formed: Pipeline | None = None
            context.budget.begin(given.entries, given.size)
            prepare_heap(given.entries)
        self._process, self._fingerprint, self._problem = os.getpid(), fingerprint, problem

    def _change(self, last: Problem | None, problem: Problem) -> _Change:
        # Native factors do not survive a fork: the threads that serve them are gone.
        if last is None or last.maximize != problem.maximize or self._process != os.getpid():
            return _Change.PATTERN
        settings, change = self.context.settings, _Change.NONE if last.D is problem.D else _Change.VALUES
        for name, old, new, said in (
            ("H", last.H, problem.H, settings.new_h),
            ("A", last.A, problem.A, settings.new_a),
        ):
            if old is new:
                continue
            if isinstance(old, Operator) or isinstance(new, Operator):
                change = max(change, _Change.VALUES)
                continue
            found = (
                _Change.NONE if same_matrix(old, new) else _Change.VALUES if same_pattern(old, new) else _Change.PATTERN
            )
            if said is not None and said < found:
                self.context.observe(events.Note(f"has-{name.lower()}-changed is {said}, but {name} changed more"))
            change = max(change, found, _Change(min(max(said or 0, 0), _Change.PATTERN)))
        return change

    def _solve_with_operator(self, q: Quadratic) -> None:
        """The pipeline is that of a diagonal G. If products with H cannot settle the answer, H is formed from them."""
        H, context = q.H, self.context

        def use(plain: Model, is_reused: bool) -> None:
            try:
                plain.for_operator = plain.for_operator or matrix_free.build_model(
                    H, plain, q.problem.D is not None, context
                )
                self._solve_with(q, plain.for_operator, is_reused)
            except Failure as failure:
                raise Failure(failure.cause, str(failure), is_final=True) from None  # other factors of G would not help

        try:
            return self._pipeline.run(use)
        except Failure as failure:
            if H.shape[0] > matrix_free.MAX_FORMED or failure.cause is Cause.MEMORY:
                raise
        if self._formed is None:
            context.phase("forming H", Account.FACTORIZE)
            self._formed = Pipeline(KKT(matrix_free.formed(H, context), q.A), context)
        return self._formed.run(partial(self._solve_with, q))

    def _solve_with(self, q: Quadratic, model: Model, is_reused: bool) -> None:
        if self.context.is_watched:
            self.context.observe(events.RouteTaken("reusing the factors" if is_reused else self._describe(model)))
        previous = self.answer
        self.answer = answer = Answer(model, model.preconditioner, np.zeros(model.system.size))
        try:
            driver.solve(q, answer, partial(self._preconditioner, q.problem.D), self.context)
        except FAILURES:
            if not np.isfinite(answer.z).all():
                self.answer = previous
            raise

    def _describe(self, model: Model) -> str:
        if self.context.settings.chooses_preconditioner:
            return f"rank and curvature by {model.inverse.factors.description}; G as the controls say"
        return f"{model.preconditioner.facts.route}, as {model.reason}"

    def _preconditioner(self, D: Vector | None, answer: Answer) -> Preconditioner:
        """The user's preconditioner, where there is one and it can be made; else the model's own."""
        context, model = self.context, answer.model
        if (
            context.settings.chooses_preconditioner
            and model.chosen is None
            and not isinstance(model.system.H, Operator)
        ):
            context.phase("factorizing the preconditioner", Account.FACTORIZE)
            try:
                model.chosen = UserPreconditioner(model, D, context).build()
            except (Failure, FactorizationError) as error:
                failure = as_failure(error)
                if failure.is_final or context.settings.has_radius:  # G defines the region
                    raise
                context.observe(events.Note(f"with the preconditioner asked for, {failure}; choosing automatically"))
                answer.is_replaced = True
            context.clock.switch(Account.SOLVE)
        preconditioner = model.chosen or model.preconditioner
        if context.is_watched or not context.settings.are_automatic:
            self._announce(preconditioner)
        return preconditioner

    def _announce(self, preconditioner: Preconditioner) -> None:
        observe, factors = self.context.observe, preconditioner.inverse.factors
        for note in preconditioner.notes:
            observe(events.Note(note))
        solver = factors.native.name if factors.native else "lapack"
        if self.context.settings.single and (factors.dtype != np.float32 or solver in _DOUBLE_ONLY):
            observe(events.Note("single-precision factors cannot serve here; these are in double precision"))
        name, seconds = NAMES[preconditioner.number], self.context.clock.wall[Account.FACTORIZE]
        observe(events.Factorized(name, factors.description, solver, preconditioner.perturbed, seconds))
