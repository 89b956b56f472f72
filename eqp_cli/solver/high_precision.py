"""The route of last resort: both phases with factors in many digits, whose solution needs no refinement."""

from __future__ import annotations

import math
import time
from decimal import Decimal, localcontext

import numpy as np

from eqp_cli.core import events
from eqp_cli.core.arrays import EPS, Indices, Vector, largest, norm, scattered_values
from eqp_cli.core.exactness import is_exact
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.kkt.precise import ARITHMETIC, EXACT, PIVOT_COST, PreciseFactors, rounded
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver import feasibility, newton, rays
from eqp_cli.solver.acceptance import accept
from eqp_cli.solver.answer import Answer, ScaledProblem
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import FULL, PreciseModel, Preconditioner
from eqp_cli.verify import estimates
from eqp_cli.verify.certificates import cleaned

MOST_UPDATES = 2e7  # of an entry, each about half a microsecond: a dense K of order 500, or a narrow band of 400,000
_BYTES_FOR_EACH_ENTRY = 400  # of K or its factors, as Python objects


def build_model(system: System, flops: float, context: Context) -> PreciseModel | None:
    """None if it would cost too much, judging by the `flops` of K's usual factors, or if there is a trust region."""
    if context.settings.has_radius or flops / 2 + system.entries + PIVOT_COST * system.size > MOST_UPDATES:
        return None
    if not context.budget.fits(_BYTES_FOR_EACH_ENTRY * (system.entries + math.sqrt(flops * system.size))):
        return None
    thresholds, trusted = context.thresholds, context.settings.data_digits is None
    of_H = EXACT if trusted and is_exact(system.user_H().data) else thresholds.rounding
    of_A = EXACT if trusted and system.has_exact_A else thresholds.rounding
    if context.settings.zero_pivot is not None:
        of_A = max(of_A, thresholds.rank)
    context.phase("factorizing in higher precision")
    try:
        with context.timed("factorize"):
            factors = PreciseFactors(system, (of_H, of_A), MOST_UPDATES, context.tick)
    except FactorizationError:
        return None
    direction = factors.direction
    if direction is not None:
        direction = cleaned(direction / largest(direction), system.A, system.magnitudes.A)
    return PreciseModel(
        system=system,
        factors=factors,
        preconditioner=Preconditioner(FULL, system.H, factors, exact=True),
        reason="working precision cannot settle the answer",
        rank_method="elimination in higher precision",
        curvature="negative" if direction is not None else "semidefinite" if factors.flat else "positive",
        direction=direction,
        rounded_rows=factors.dropped.size > 0 and (of_A > EXACT or system.dust is not None),
        rounded_flat=bool(factors.flat) and (max(of_H, of_A) > EXACT or system.dust is not None),
    )


def solve(problem: ScaledProblem, model: PreciseModel, answer: Answer, context: Context) -> None:
    """As `driver.solve`."""
    system, factors, n = problem.system, model.factors, problem.system.n
    context.phase("finding a feasible point")
    constraints = np.append(np.zeros(n), problem.minus_c)
    precise, gaps = factors.solve_precisely(constraints)
    answer.z = problem.stacked(centre := rounded(precise[:n]))
    suspects = _suspects(factors, n + model.dropped, gaps, system.terms(answer.z, constraints))
    dependencies = [(factors.null_vector({i: 1})[n:], float(gaps[i])) for i in suspects]
    if conflict := feasibility.conflict_among(problem, answer, dependencies, context):
        return accept(problem, answer, context, "infeasible", conflict)
    if model.curvature == "negative":
        return accept(problem, answer, context, "unbounded", rays.negative_ray(problem, model, centre))

    started = time.perf_counter()
    precise, gaps = factors.solve_precisely(problem.b)
    z = rounded(precise)
    terms = system.terms(z, problem.b)
    for i in _suspects(factors, np.array(factors.flat, dtype=np.intp), gaps, terms):
        if ray := rays.flat_ray(problem, factors.null_vector({i: 1}), float(gaps[i]), terms, answer, context):
            return accept(problem, answer, context, "unbounded", ray)

    context.observe(events.FeasiblePoint(centre * system.x_scale))
    with localcontext(ARITHMETIC):
        products = (Decimal(b) * v for b, v in zip(problem.b.tolist(), precise, strict=True))
        value = float(Decimal(problem.f) - sum(products, Decimal(0)) / 2)
    answer.z = z
    answer.estimates = estimates.Estimates(value, EPS, estimates.objective_sensitivity(value, norm(z * terms)))
    if not factors.flat:
        change = factors.apply(EPS * terms * scattered_values(z.size, 9))
        answer.estimates = answer.estimates._replace(
            x_error=EPS, x_sensitivity=estimates.x_sensitivity(system, change, z)
        )
    newton.report_step(problem, answer, centre, 0.0, started, context)
    return accept(problem, answer, context, "solved")


def _suspects(factors: PreciseFactors, unpivoted: Indices, gaps: Vector, terms: Vector) -> list[int]:
    """The equations without a pivot whose residuals are largest, against what rounding in these terms would leave."""
    unpivoted = unpivoted[np.abs(gaps[unpivoted]) > EXACT * largest(terms)]
    if unpivoted.size > feasibility.SUSPECTS:
        spread = np.abs(factors.solve_precisely(terms * scattered_values(terms.size, 7))[1]) + terms
        unpivoted = unpivoted[np.argsort(spread[unpivoted] / np.abs(gaps[unpivoted]), kind="stable")]
    return unpivoted[: feasibility.SUSPECTS].tolist()
