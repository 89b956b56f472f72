"""Build, and test from the data alone, the evidence that a problem is infeasible or unbounded."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import EPS, Matrix, Vector, largest, magnitudes, norm, row_lengths, scattered_values
from eqp_cli.core.problem import Quadratic
from eqp_cli.linalg.extended import exact_residual
from eqp_cli.linalg.probe import without_noise
from eqp_cli.linalg.scaling import equilibrated
from eqp_cli.solver import curvature
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.model import Model
from eqp_cli.verify.accuracy import Equations

CONFLICT = 1e-9  # a smaller share of c, between rows that depend on each other, passes as consistent
_SUSPECTS = 8
_NULL = 1e-12


class Ray(NamedTuple):
    direction: Vector
    flat: bool


def suspect_rows(q: Quadratic, model: Model, x: Vector, share: float) -> list[int]:
    """The dropped rows that x misses the most, measured against what rounding in the kept rows could cause."""
    dropped, terms = model.rows.dropped, q.primal_terms(x)
    miss = np.abs(q.A @ x + q.c)[dropped]
    if (miss <= share * terms[dropped]).all():
        return []
    spread = model.projector.K.solve(np.zeros_like(x), terms * scattered_values(terms.size, 7))[0]
    size = (terms + np.abs(q.A @ spread))[dropped]
    ratios = np.divide(miss, size, out=np.zeros(miss.size), where=size > 0)
    ratios[(row_lengths(q.A)[dropped] == 0) & (miss > 0)] = np.inf
    worst = np.argsort(-ratios, kind="stable")[:_SUSPECTS]
    return dropped[worst[ratios[worst] > share / 100]].tolist()


def null_vector(M: Matrix, v: Vector, scale: Vector, other_scale: Vector) -> Vector | None:
    """v without its rounding error, if M v = 0 holds beyond the doubt of a bad scaling.

    Entry by entry, the test does not depend on units. Where v fades away gradually that is too strict, and the
    test must hold in norm for two unrelated scalings instead.
    """
    abs_M = magnitudes(M)
    for level in (1e-11, 1e-14, 1e-22, 0.0):
        clean = without_noise(v, scale, level)
        if (np.abs(M @ clean) <= _NULL * (abs_M @ np.abs(clean))).all():
            return clean if clean.any() else None
    error, terms = M @ v, abs_M @ np.abs(v)
    holds = all(
        largest(error * rows) <= _NULL * largest(terms * rows) for rows in (other_scale, equilibrated(None, M).y)
    )
    return v if holds else None


def dependency(q: Quadratic, model: Model, row: int) -> Vector | None:
    """The w with A'w = 0 that is one on `row` and zero on the other dropped rows."""
    At, w = q.matrices.At.tocsr(), np.zeros(q.c.size)
    w[row] = 1.0
    for _ in range(8):
        change = model.projector.K.solve(exact_residual(At, w, np.zeros(q.g.size)), np.zeros(w.size))[1]
        w -= change
        if largest(change / model.scaling.y) <= EPS * largest(w / model.scaling.y):
            break
    return null_vector(At, w, model.scaling.y, model.scaling.x)


def proves_conflict(q: Quadratic, w: Vector, x: Vector, share: float) -> bool:
    """Whether c'w is beyond what the error in A'w = 0 could explain, for points of x's size."""
    gap, terms = abs(float(q.c @ w)), np.abs(w) * q.primal_terms(x)
    rounding = max(8 * EPS * float(terms.sum()), 100 * float(np.abs(q.matrices.At @ w) @ np.abs(x)))
    return gap > max(share * largest(w * q.c), share * 1e-2 * largest(terms), rounding)


def negative_ray(q: Quadratic, model: Model, x: Vector) -> Ray:
    assert model.direction is not None
    direction = model.direction
    for _ in range(2):
        miss = exact_residual(q.A, direction, np.zeros(q.c.size))
        direction = direction - model.projector.K.solve(np.zeros_like(direction), miss)[0]
    d = null_vector(q.A, direction, *model.scaling)
    if d is None or not curvature.is_negative(q.matrices, d):
        raise RouteFailure("a direction of negative curvature did not hold on the original data")
    return Ray(d * (-1.0 if (q.H @ x + q.g) @ d > 0 else 1.0) / largest(d), flat=False)


def flat_ray(q: Quadratic, model: Model, x: Vector, y: Vector, context: Context) -> Ray | None:
    """A flat direction of descent from x, if the gradient has a part along one that is more than rounding error."""
    K, scaling, zero = model.preconditioner.accurate, model.scaling, np.zeros(y.size)
    equations, fit = Equations(q, extended=True), model.projector.accurate
    y = y + fit.solve(equations.dual(x, y), zero)[1]
    r, terms = equations.dual(x, y), q.dual_terms(x, y)
    # Large terms leave rounding error that would hide a true slope among small ones.
    r = np.where(np.abs(r) > 1e-13 * terms, r, 0.0)
    floor = EPS**1.5 * max(largest(terms * scaling.x), largest(x / scaling.x) * bool(q.H.nnz))
    if largest(r * scaling.x) <= floor:
        return None
    if model.spectral is not None:
        d, newton = model.spectral.flat_descent(r), -K.solve(r, zero)[0]
        d = d - K.solve(q.H @ d, zero)[0]
    elif parts := curvature.flat_part(q.H, K, fit, scaling, r, max(floor, 1e-12 * largest(r * scaling.x)), context):
        d, newton = parts
    else:
        return None
    d = d - fit.solve(np.zeros_like(d), exact_residual(q.A, d, zero))[0]
    held = null_vector(q.A, without_noise(d, scaling.x, 1e-15), *scaling)
    d = d if held is None else held
    if not d.any():
        return None
    # The slope is judged where the rest of the gradient is gone, against the terms that the data were made of.
    d, best = d / largest(d), x + newton
    y = y + fit.solve(equations.dual(best, y), zero)[1]
    slope, terms, length = float(equations.dual(best, y) @ d), np.abs(d) * q.dual_terms(best, y), norm(d / scaling.x)
    # Where H d is not zero, the slope changes with any step off the constraints.
    astray = np.abs(q.H @ d) @ np.abs(fit.solve(np.zeros_like(d), equations.primal(best))[0])
    if -slope <= max(1e-10 * norm(terms), 16 * EPS * float(terms.sum()), 100 * floor * length, 100 * astray):
        return None
    flat = d @ (q.H @ d) <= 1e-13 * (np.abs(d) @ (q.matrices.abs_H @ np.abs(d))) + 1e-24 * length**2
    if flat and held is not None and (q.H @ x + q.g) @ d < 0:
        return Ray(d, flat=True)
    if model.spectral is not None:
        raise RouteFailure("the objective falls along a direction whose curvature cannot be told from zero")
    return None
