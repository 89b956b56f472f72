"""One small problem: a single factorization, which settles rank and curvature if K is well conditioned."""

from __future__ import annotations

import math
import time

import numpy as np

from eqp_cli.core import events
from eqp_cli.core.arrays import norm
from eqp_cli.core.problem import Matrices, Problem, Quadratic
from eqp_cli.core.result import Result
from eqp_cli.core.tolerances import SMALL_CONDITION, SMALL_ERROR
from eqp_cli.linalg.backends.lapack import DenseIndefinite
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.solver import newton
from eqp_cli.solver.caveats import conditioning_caveats
from eqp_cli.solver.context import Context
from eqp_cli.solver.inform_record import record_times
from eqp_cli.solver.small import kernel, sparse
from eqp_cli.solver.small.dense import DenseSystem
from eqp_cli.solver.small.kernel import Solution
from eqp_cli.solver.small.outcome import Method, solved
from eqp_cli.verify.estimates import shifted_objective

# n + m up to which dense factors cost less than sparse ones, and the same where K has this share of entries or more.
ALWAYS_DENSE, _MOST_DENSE, _DENSE_SHARE = 80, 400, 0.15


def small_model(matrices: Matrices, context: Context) -> SmallModel | None:
    """None unless the problem is small, and K shows independent rows and positive curvature beyond doubt."""
    H, A, size = matrices.H, matrices.A, matrices.n + matrices.m
    try:
        context.budget.reserve(0)
        with context.timed("factorize"):
            if size <= ALWAYS_DENSE or (size <= _MOST_DENSE and H.nnz + 2 * A.nnz >= _DENSE_SHARE * size * size):
                return _dense_model(DenseSystem(H.toarray(), A.toarray()))
            if sparse.suits(H, A):
                system = sparse.SparseSystem(H, A, context.factorizer)
                return SmallModel(system, Method.of(system.factors, system.entries))
    except (FactorizationError, MemoryError):
        pass
    return None


def _dense_model(system: DenseSystem) -> SmallModel | None:
    if len(system.K) <= kernel.TINY_SIZE:
        return _tiny_model(system)
    factors = DenseIndefinite(system.K.copy())
    condition = factors.condition(system.norm)
    system.use(factors.solve, condition)
    is_sure = factors.negative == system.m and condition <= SMALL_CONDITION
    return SmallModel(system, Method.dense(len(system.K))) if is_sure else None


def _tiny_model(system: DenseSystem) -> SmallModel | None:
    """By NumPy alone. The eigenvalues give the inertia and the condition number."""
    if not math.isfinite(system.K.sum()):
        return None
    values = np.linalg.eigvalsh(system.K).tolist()
    least, most = min(map(abs, values)), max(-values[0], values[-1])
    if not (sum(value < 0 for value in values) == system.m and most < SMALL_CONDITION * least):
        return None
    system.use(np.linalg.inv(system.K).dot, system.norm / least)
    return SmallModel(system, Method.dense(len(values), "the inverse of K"))


class SmallModel:
    def __init__(self, system: kernel.SmallSystem, method: Method) -> None:
        self._system, self._method, self._is_new = system, method, True

    def solve(self, problem: Problem, q: Quadratic, context: Context) -> Result | None:
        """The verified result, or None if the routes must find it."""
        started = time.perf_counter()
        with context.timed("solve"):
            found = kernel.solve(self._system, q.g, q.c, q.f)
        objective = problem.sense * found.objective
        if found.verified and problem.is_shifted:
            objective, error = shifted_objective(problem, found.x, problem.sense * found.y)
            found = found._replace(verified=error <= SMALL_ERROR, objective_error=found.objective_error + error)
        if not found.verified:
            return None
        if context.is_watched:
            self._tell(found, started, context)
        self._is_new = False
        record_times(context)
        warnings = conditioning_caveats(found.x_sensitivity, found.objective_sensitivity, q.A.data, q.H.data)
        return solved(found, self._method, objective, warnings, context.inform, problem.name, problem.maximize)

    def _tell(self, found: Solution, started: float, context: Context) -> None:
        """The events of the driver's two phases."""
        method, observe, value = self._method, context.observe, float(found.objective)
        observe(events.RouteTaken(f"{method.route}, as K is small" if self._is_new else "reusing the factors"))
        observe(events.RowsExamined("the preconditioner's factors", 0, 0, 0.0, True))
        observe(
            events.Factorized(
                "G = H", method.description, method.solver, False, context.inform["time"]["clock_factorize"]
            )
        )
        observe(events.FeasiblePoint(found.x - found.step))
        step = newton.as_one_step(found.step, value, float(found.length))
        newton.announce_step(step, norm(found.step), observe)
        newton.announce_end(step, found.x, started, observe)
