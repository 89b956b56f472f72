"""Feasible directions along which the objective falls without end."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Vector, largest, norm
from eqp_cli.core.tolerances import LEAST_RESIDUAL, NO_SLOPE, NULL, SLOPE_TERMS_GROWTH
from eqp_cli.solver.answer import Answer, ScaledProblem
from eqp_cli.solver.context import Context
from eqp_cli.solver.curvature import sharpened
from eqp_cli.solver.model import Findings, Model
from eqp_cli.solver.newton import refine
from eqp_cli.verify.accuracy import ratio
from eqp_cli.verify.certificates import Certificate, cleaned, least_slope


def endless_descent(
    problem: ScaledProblem, model: Model, answer: Answer, stationary: Vector | None, context: Context
) -> Certificate | None:
    """A direction that shows the problem unbounded from the feasible point in `answer`, if there is one.

    `stationary` is the least stationary point, where there are flat directions.
    """
    if model.curvature == "negative":
        return negative_ray(problem, model, answer.x)
    if model.inverse.is_iterative and (v := model.flat_direction) is not None:
        z = problem.stacked(answer.x)
        slope = float(v @ problem.system.residual(z, problem.b))
        return flat_ray(problem, v, slope, problem.system.terms(z, problem.b), answer, context)
    return None if stationary is None else _sloping_ray(problem, model, stationary, answer, context)


def slope_terms(problem: ScaledProblem, terms: Vector, x: Vector) -> Vector:
    """The terms at a stationary point, as far as they count against a slope. x is the feasible point."""
    return np.minimum(terms, problem.system.terms(problem.stacked(x), SLOPE_TERMS_GROWTH * problem.b))


def quick_stationary_point(problem: ScaledProblem, model: Model, x: Vector, context: Context) -> Vector | None:
    """A stationary point near x, if the cheap solves for consistent systems find one, and no slope is in question."""
    system, b, v = problem.system, problem.b, model.flat_direction
    inverse = model.inverse.for_consistent_systems()
    if v is None or inverse.deflates or inverse.is_iterative:
        return None
    # A slope would carry z far along the flat directions, where its terms hide that slope.
    z = inverse.shortened(refine(inverse, b, problem.stacked(x), doubled=False).z)
    terms = system.terms(z, b)
    if abs(v @ b) > NO_SLOPE * SLOPE_TERMS_GROWTH * norm(v * b):  # else they can hide none that counts
        terms = slope_terms(problem, terms, x)
    if not _is_exact(problem, context):
        r = system.residual(z, b)
        r[system.n + model.dropped] = 0
        if (np.abs(r) <= NO_SLOPE * terms).all():
            return z
        if inverse.basis and all(abs(u @ r) <= NO_SLOPE * norm(u * terms) for u in inverse.basis.V):
            return z
    slope = float(v @ system.residual(z, b, doubled=True))
    return z if abs(slope) <= LEAST_RESIDUAL * largest(terms) * norm(v) else None


def _is_exact(problem: ScaledProblem, context: Context) -> bool:
    return context.settings.data_digits is None and problem.is_exact


def negative_ray(problem: ScaledProblem, model: Findings, x: Vector) -> Certificate:
    """The model's direction of negative curvature, pointed downhill from x."""
    d = model.direction
    assert d is not None
    curvature, terms = problem.system.curvature(d)
    return Certificate(-d if problem.gradient(x) @ d > 0 else d, "negative", -curvature, ratio(-curvature, terms))


def _sloping_ray(
    problem: ScaledProblem, model: Model, z: Vector, answer: Answer, context: Context
) -> Certificate | None:
    """Refinement cannot reduce the part of the residual that lies along flat directions. That part is the ray.

    The slope is judged where the rest of the gradient is gone, against the terms that the data were made of.
    """
    system, inverse, b = problem.system, model.inverse, problem.b
    exact = _is_exact(problem, context)
    doubled = exact or system.is_small
    z = refine(inverse, b, z, doubled).z
    r, terms = system.residual(z, b, doubled), system.terms(z, b)
    r[system.n + model.dropped] = 0
    floor = LEAST_RESIDUAL * max(largest(terms), largest(z) if system.has_hessian else 0.0)
    # Large terms leave rounding error that would hide a true slope among small ones.
    noise = 0.0 if exact else NULL * slope_terms(problem, terms, answer.x)
    significant = np.where(np.abs(r) > np.maximum(noise, floor), r, 0.0)
    v = inverse.null_part(inverse.factors.apply(significant)) if significant.any() else significant
    if not v[: system.n].any():
        return None
    v = sharpened(inverse, v / largest(v)).vector
    slope = float(v @ system.residual(z, b, doubled=True))
    if abs(slope) <= floor * float(np.abs(v).sum()):
        return None
    return flat_ray(problem, v, slope, terms, answer, context)


def flat_ray(
    problem: ScaledProblem, v: Vector, slope: float, terms: Vector, answer: Answer, context: Context
) -> Certificate | None:
    """The ray along K's null vector v, if its slope v'b counts against a residual with these terms.

    `answer` holds the feasible point. It gets a mark if only the rounding of a far larger Hx can excuse the slope.
    """
    system, thresholds, exact = problem.system, context.thresholds, _is_exact(problem, context)
    counted = slope_terms(problem, terms, answer.x)
    if not abs(slope) > least_slope(v, counted, thresholds, exact):
        return None
    if not exact and abs(slope) <= thresholds.rounding * float(np.abs(v) @ terms):
        answer.has_doubtful_slope = True
        return None
    d = cleaned(np.sign(slope) * v[: system.n], system.A, system.magnitudes.A)
    return Certificate(d, "zero", abs(slope), abs(slope) / float(np.abs(v) @ terms))
