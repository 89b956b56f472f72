"""One solve: offer each model of the pipeline to the driver, with the preconditioner that the controls ask for."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from eqp_cli.core import events
from eqp_cli.core.arrays import Vector
from eqp_cli.core.operator import Operator
from eqp_cli.core.problem import Quadratic
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.kkt.least_squares import FitKKT
from eqp_cli.linalg.kkt.matrix import KKT
from eqp_cli.solver import driver, matrix_free
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Account, Context
from eqp_cli.solver.explain.conflict import explain_conflict
from eqp_cli.solver.explain.freedom import explain_freedom
from eqp_cli.solver.explain.left_null_space import Solve
from eqp_cli.solver.failure import FAILURES, Cause, Failure, OutOfTime, as_failure
from eqp_cli.solver.model import NAMES, Model, Preconditioner
from eqp_cli.solver.pipeline import Pipeline
from eqp_cli.solver.preconditioners import UserPreconditioner

_DOUBLE_ONLY = ("qdldl", "feral")


class Run:
    """`answer` is the latest, verified or not. `unsquared` is as an Answer's."""

    answer: Answer | None = None

    def __init__(self, context: Context, unsquared: FitKKT | None = None) -> None:
        self.context, self._unsquared = context, unsquared

    def solve(self, q: Quadratic, pipeline: Pipeline) -> None:
        """Raises Failure unless the judge accepts an answer."""
        if isinstance(q.H, Operator):
            self._solve_with_operator(q, pipeline)
        else:
            pipeline.run(partial(self._solve_with, q))

    def explain(self, q: Quadratic, pipeline: Pipeline, new_solver: Callable[[], Solve]) -> None:
        """Add an explanation to the accepted answer. One that cannot be found leaves the answer as it is."""
        answer, context = self.answer, self.context
        assert answer is not None

        def minimize(other: Quadratic) -> Answer | None:
            run = Run(context, self._unsquared)
            with suppress(Failure):
                run.solve(other, pipeline)
            return run.answer if run.answer and run.answer.outcome in ("solved", "boundary") else None

        try:
            context.phase("explaining", Account.SOLVE)
            with context.unwatched():
                if answer.outcome == "solved":
                    answer.explanation = explain_freedom(answer.model, context)
                elif answer.outcome == "infeasible":
                    explanation, z = explain_conflict(q, answer.model, context, minimize, new_solver)
                    answer.explanation, answer.z, answer.verdict = explanation, z, None
        except OutOfTime:
            answer.unexplained = "the time limit was reached"
        except FAILURES as error:
            answer.unexplained = "the time limit was reached" if context.expired() else str(as_failure(error))

    def _solve_with_operator(self, q: Quadratic, pipeline: Pipeline) -> None:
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
            return pipeline.run(use)
        except Failure as failure:
            if H.shape[0] > matrix_free.MAX_FORMED or failure.cause is Cause.MEMORY:
                raise
        if pipeline.formed is None:
            context.phase("forming H", Account.FACTORIZE)
            pipeline.formed = Pipeline(KKT(matrix_free.formed(H, context), q.A), context)
        return pipeline.formed.run(partial(self._solve_with, q))

    def _solve_with(self, q: Quadratic, model: Model, is_reused: bool) -> None:
        if self.context.is_watched:
            self.context.observe(events.RouteTaken("reusing the factors" if is_reused else self._describe(model)))
        previous = self.answer
        self.answer = answer = Answer.at_zero(model)
        answer.unsquared = self._unsquared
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
        preconditioner = (context.settings.chooses_preconditioner and model.chosen) or model.preconditioner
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
