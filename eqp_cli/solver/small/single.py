"""One small problem: a single factorization, which settles rank and curvature if K is well conditioned."""

from __future__ import annotations

import math
import time
from bisect import bisect
from contextlib import suppress

import numpy as np

from eqp_cli.core import events
from eqp_cli.core.arrays import Matrix, is_diagonal, norm, row_lengths
from eqp_cli.core.native import as_dense, eigenvalues, inverses
from eqp_cli.core.problem import Matrices, Problem, Quadratic
from eqp_cli.core.result import Result
from eqp_cli.core.tolerances import SMALL_CONDITION, SMALL_ERROR
from eqp_cli.linalg.backends.lapack import DenseIndefinite
from eqp_cli.linalg.backends.protocol import FactorizationError, Factors
from eqp_cli.linalg.kkt.probe import SlowFactors
from eqp_cli.solver import newton
from eqp_cli.solver.caveats import conditioning_caveats
from eqp_cli.solver.context import Context
from eqp_cli.solver.inform_record import share_out_times
from eqp_cli.solver.small import kernel, sparse
from eqp_cli.solver.small.degenerate import Degeneracy
from eqp_cli.solver.small.dense import DenseSystem
from eqp_cli.solver.small.kernel import Solution
from eqp_cli.solver.small.null_vectors import ManyDependentRows, null_vectors, polished, shows_minimizer
from eqp_cli.solver.small.outcome import Method, solved, without_rows
from eqp_cli.solver.small.sparse import SparseSystem
from eqp_cli.verify.estimates import shifted_objective

_TINY_SIZE = 20  # n + m up to which SciPy's linear algebra saves nothing, and so is not even imported
# n + m up to which dense factors cost less than sparse ones, and the same where K has this share of entries or more.
ALWAYS_DENSE, _MOST_DENSE, _DENSE_SHARE = 80, 400, 0.15


def _is_dense(H: Matrix, A: Matrix) -> bool:
    size = sum(A.shape)
    return size <= ALWAYS_DENSE or (size <= _MOST_DENSE and H.data.size + 2 * A.data.size >= _DENSE_SHARE * size * size)


def small_model(matrices: Matrices, context: Context) -> SmallModel | None:
    """None unless the problem is small, and K shows its rank and the inertia of a minimizer beyond doubt."""
    H, A = matrices.H, matrices.A
    try:
        context.budget.reserve(0)
        if _is_dense(H, A):
            return _dense_model(matrices, context)
        if sparse.suits(H, A):
            return _sparse_model(matrices, context)
    except ManyDependentRows:
        context.expects_dependent_rows = True
    except (FactorizationError, MemoryError, OverflowError):
        pass
    finally:
        context.charge_rest("factorize")
    return None


def _dense_model(matrices: Matrices, context: Context) -> SmallModel | None:
    system = DenseSystem(as_dense(matrices.H), as_dense(matrices.A))
    if not math.isfinite(system.norm):
        return None
    size = len(system.K)
    with suppress(FactorizationError):
        if model := _by_inverse(system) if size <= _TINY_SIZE else _by_factors(system):
            return model
    return _probed(system, DenseIndefinite(system.shifted()), Method.dense(size), matrices, context)


def _by_factors(system: DenseSystem) -> SmallModel | None:
    factors = DenseIndefinite(system.K.copy())
    condition = factors.condition(system.norm)
    system.use(factors.solve, condition)
    is_sure = factors.negative == system.m and condition <= SMALL_CONDITION
    return SmallModel(system, Method.dense(len(system.K))) if is_sure else None


def _by_inverse(system: DenseSystem) -> SmallModel | None:
    """With NumPy alone. The eigenvalues give the inertia and the condition number."""
    values = eigenvalues(system.K).tolist()
    least, most = min(map(abs, values)), max(-values[0], values[-1])
    if not (bisect(values, 0.0) == system.m and most < SMALL_CONDITION * least):
        return None
    system.use(inverses(system.K).dot, system.norm / least)
    return SmallModel(system, Method.dense(len(values), "the inverse of K"))


def _sparse_model(matrices: Matrices, context: Context) -> SmallModel | None:
    for system, upper in sparse.attempts(matrices.H, matrices.A):
        factors = context.factorizer.factorize(upper, "quasi-definite", "qdldl")
        with suppress(SlowFactors):
            return _probed(system, factors, Method.of(factors, upper.data.size), matrices, context)
        del factors, system.inverse  # which lets the back end keep its ordering
    return None


def _probed(
    system: DenseSystem | SparseSystem, factors: Factors, method: Method, matrices: Matrices, context: Context
) -> SmallModel | None:
    """The model from factors of the shifted K, which may be singular."""
    system.inverse = factors.solve
    found = null_vectors(system, context.settings.row_pivot_tol)
    is_convex = bool(found.pivots) and is_diagonal(matrices.H) and not np.count_nonzero(matrices.H.data < 0)
    if not (is_convex or shows_minimizer(system, found, factors.negative)):  # that takes a solve for each null vector
        return None
    if not found.pivots:
        system.use_probed(factors.solve, found.contraction)
        # A dense K comes here only with a condition number that is too large for the quick path.
        return SmallModel(system, method) if isinstance(system, SparseSystem) else None
    if context.settings.bounds_infeasibility:
        return None
    try:
        degeneracy = Degeneracy(system, found, matrices)
    except FactorizationError:
        degeneracy = Degeneracy(system, polished(system, found), matrices)
    system.use_probed(degeneracy.inverse, found.contraction)
    return SmallModel(system, method, degeneracy)


class SmallModel:
    def __init__(self, system: kernel.SmallSystem, method: Method, degeneracy: Degeneracy | None = None) -> None:
        self.system, self.method, self.degeneracy, self._is_new = system, method, degeneracy, True
        # Quick scales can hide an equation from the residuals' norms, unless a condition number rules that out.
        self._meets_each = bool(degeneracy) or (isinstance(system, SparseSystem) and not system.has_sound_diagonal)

    def solve(self, problem: Problem, q: Quadratic, context: Context) -> Result | None:
        """The verified result, or None if the routes must find it."""
        started, system, degeneracy = time.perf_counter(), self.system, self.degeneracy
        found = kernel.solve(system, q.g, q.c, q.f, self._meets_each)
        if degeneracy and not degeneracy.admits(q, found):
            return None
        if not found.verified and isinstance(system, SparseSystem):
            found = kernel.solve(system.finer(), q.g, q.c, q.f, self._meets_each)
        objective = problem.sense * found.objective
        if found.verified and problem.is_shifted:
            objective, error = shifted_objective(problem, found.x, problem.sense * found.y)
            found = found._replace(verified=error <= SMALL_ERROR, objective_error=found.objective_error + error)
        if not found.verified:
            return None
        if context.is_watched:
            self._tell(found, q.A, started, context)
        self._is_new = False
        context.charge_rest("solve")
        share_out_times(context)
        is_unique = degeneracy is None or degeneracy.is_unique
        x_sensitivity = found.x_sensitivity if is_unique else 0.0
        warnings = conditioning_caveats(x_sensitivity, found.objective_sensitivity, q.A.data, q.H.data)
        if degeneracy:
            warnings = degeneracy.caveats + warnings
        result = solved(
            found, self.method, objective, warnings, context.inform, problem.name, problem.maximize, is_unique
        )
        return without_rows(result, degeneracy.dropped, context.settings.remove_dependencies) if degeneracy else result

    def _tell(self, found: Solution, A: Matrix, started: float, context: Context) -> None:
        """The events of the driver's two phases."""
        method, observe, value = self.method, context.observe, float(found.objective)
        dropped = self.degeneracy.dropped if self.degeneracy else np.arange(0)
        kept_entries = A.nnz - int(row_lengths(A)[dropped].sum())
        observe(events.RouteTaken(f"{method.route}, as K is small" if self._is_new else "reusing the factors"))
        observe(events.RowsExamined("the preconditioner's factors", dropped.size, kept_entries, 0.0, True))
        observe(
            events.Factorized(
                "G = H", method.description, method.solver, False, context.inform["time"]["clock_factorize"]
            )
        )
        s = (found.step * self.system.scale)[: found.x.size]
        observe(events.FeasiblePoint(found.x - s))
        step = newton.as_one_step(s, value, float(found.length))
        newton.announce_step(step, norm(s), observe)
        newton.announce_end(step, found.x, started, observe)
