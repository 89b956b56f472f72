"""One try at a problem with one model: a feasible point, minimization in A's null space, and verification."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eqp_cli.core import events
from eqp_cli.core.arrays import Vector, largest, row_lengths
from eqp_cli.core.problem import Quadratic
from eqp_cli.core.result import Outcome
from eqp_cli.solver import certificates
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.gltr import Step
from eqp_cli.solver.minimization import Minimization
from eqp_cli.solver.model import Model, Preconditioner
from eqp_cli.solver.refinement import make_feasible
from eqp_cli.verify.accuracy import DOUBLE, SINGLE, Accuracy, Equations

_ALWAYS_EXTENDED = 5000  # entries up to which extended residuals cost next to nothing


@dataclass
class Answer:
    """`remark` qualifies the outcome. `step` is None if the minimization never began."""

    outcome: Outcome
    x: Vector
    y: Vector
    certificate: Vector | None = None
    accuracy: Accuracy | None = None
    step: Step | None = None
    remark: str = ""


class Attempt:
    """`best` always holds the best point so far, for a try that fails or runs out of time."""

    def __init__(self, q: Quadratic, model: Model, context: Context) -> None:
        self._q, self._model, self._context, self._settings = q, model, context, context.settings
        self._equations = Equations(q, extended=q.H.nnz + q.A.nnz <= _ALWAYS_EXTENDED)
        self._tolerances = SINGLE if context.settings.single else DOUBLE
        self._excused = np.arange(0)
        self.preconditioner = model.preconditioner
        self.best: Answer | None = None
        self.chose = False

    def run(self, choose: Callable[[], Preconditioner]) -> Answer:
        q, model, context = self._q, self._model, self._context
        context.phase("finding a feasible point")
        no_y = np.zeros(q.c.size)
        with context.timed("solve"):
            x = self._feasible_point(model.projector)
            self.best = Answer("failed", x, no_y)
            if (w := self._conflict(x)) is not None:
                return Answer("infeasible", x, no_y, w)
            ray = self._ray(x, no_y)
            if ray and not self._settings.has_radius:
                return self._unbounded(x, ray)

        self.chose = True
        self.preconditioner = preconditioner = choose()
        with context.timed("solve"):
            if preconditioner.K is not model.preconditioner.K:
                x = self._feasible_point(preconditioner)
            if self._settings.get_norm_residual:
                context.inform["sbls_inform"]["norm_residual"] = largest(q.A @ x + q.c)
            context.observe(events.FeasiblePoint(x))
            context.phase("minimizing")
            return self._minimize(x, preconditioner, level=model.curvature == "semidefinite" and not ray)

    def _feasible_point(self, preconditioner: Preconditioner) -> Vector:
        """The feasible point of least x'Gx."""
        x = np.zeros(self._q.g.size)
        if not self._q.c.any():
            return x
        if preconditioner.exact and not self._settings.steers_iteration:
            x -= preconditioner.K.solve(x, self._q.c)[0]  # the Newton steps to come will refine it
            return x
        return make_feasible(x, self._equations, preconditioner, self._model.scaling)

    def _allowed_miss(self, x: Vector) -> float | None:
        """The user's bound on a dropped row's residual."""
        settings, q = self._settings, self._q
        bounds = [] if settings.max_infeas is None else [settings.max_infeas]
        relative, absolute = settings.max_infeasibility_relative, settings.max_infeasibility_absolute
        if relative is not None or absolute is not None:
            bounds.append(max((relative or 0.0) * max(map(largest, (q.A.data, q.c, x))), absolute or 0.0))
        return min(bounds, default=None)

    def _conflict(self, x: Vector) -> Vector | None:
        """Check the dropped rows at a point that meets the others. Returns a certificate if they conflict."""
        q, model, dropped = self._q, self._model, self._model.rows.dropped
        proofs, miss = [], 0.0
        if dropped.size:
            allowed = self._allowed_miss(x)
            share = certificates.CONFLICT if allowed is None else 1e-14
            if self._settings.single and allowed is None:
                share = SINGLE.residual / 2
            if largest((q.A @ x + q.c)[dropped]) > 0 and certificates.suspect_rows(q, model, x, share / 10):
                x = make_feasible(x, Equations(q, extended=True), model.projector, model.scaling)
                suspects = certificates.suspect_rows(q, model, x, share / 10)
            else:
                suspects = []
            misses = np.abs(q.A @ x + q.c)
            miss = largest(misses[dropped])
            miss *= miss > 1e-13 * largest(q.primal_terms(x))  # what is less is rounding error
            if allowed is not None:
                self._excused = dropped if miss <= allowed else self._excused
                suspects = [row for row in [*suspects, int(dropped[misses[dropped].argmax()])] if misses[row] > allowed]
            candidates = (certificates.dependency(q, model, row) for row in suspects)
            proofs = [w for w in candidates if w is not None and certificates.proves_conflict(q, w, x, share)]
        kept_entries = q.A.nnz - int(row_lengths(q.A)[dropped].sum())
        self._context.observe(events.RowsExamined(model.rows.method, dropped.size, kept_entries, miss, not proofs))
        if not proofs:
            return None
        w = min(proofs, key=np.count_nonzero)
        return w / math.copysign(largest(w), q.c @ w) + 0.0

    def _ray(self, x: Vector, y: Vector) -> certificates.Ray | None:
        if self._model.curvature == "negative":
            return certificates.negative_ray(self._q, self._model, x)
        if self._model.curvature == "semidefinite":
            return certificates.flat_ray(self._q, self._model, x, y, self._context)
        return None

    def _unbounded(self, x: Vector, ray: certificates.Ray) -> Answer:
        q, model, equations = self._q, self._model, Equations(self._q, extended=True)
        x, y = make_feasible(x, equations, model.projector, model.scaling), np.zeros(q.c.size)
        accuracy = Accuracy(q, equations, model.scaling, x, y)
        if not accuracy.primal_error(self._excused, model.rows.dropped) <= self._tolerances.residual:
            raise RouteFailure(f"the constraints are met only to {accuracy.primal:.1e}")
        return Answer("unbounded", x, y, ray.direction + 0.0, accuracy, remark="zero" if ray.flat else "negative")

    def _minimize(self, centre: Vector, preconditioner: Preconditioner, level: bool) -> Answer:
        context, started = self._context, time.perf_counter()
        work = Minimization(self._q, self._model, preconditioner, self._equations, self._excused, context, centre)
        try:
            outcome, remark = work.run(level)
        finally:
            self.best = Answer("failed", work.x, work.y, step=work.step)
        step = work.step
        context.observe(
            events.KrylovEnd(
                step.stop.value,
                step.products,
                step.objective,
                step.gradient_norm,
                step.tolerance,
                work.x,
                time.perf_counter() - started,
            )
        )
        # With the large part of the gradient gone, a small slope along a flat direction can show.
        if level and outcome == "solved" and not self._settings.has_radius and (ray := self._ray(work.x, work.y)):
            return self._unbounded(work.x, ray)
        if self._excused.size and not remark and work.accuracy.primal > self._tolerances.residual:
            remark = "with the dropped rows met only as closely as the controls ask"
        return Answer(outcome, work.x, work.y, accuracy=work.accuracy, step=step, remark=remark)
