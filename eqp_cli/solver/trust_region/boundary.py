"""The global minimizer in a trust region, to full accuracy, in the hard case too.

A stationary point with multiplier λ is global exactly when H + λG is semidefinite on A's null space (Moré and Sorensen,
SIAM J. Sci. Stat. Comput. 4, 1983). H + μG is factorized for a μ near λ that makes it definite. With the operator
S = (H + μG)^-1 G on that space, the step for λ solves (I + (λ - μ) S) s = s_μ, where s_μ is the step for μ. That
equation and the radius are met in a Krylov space of S. Every product with S is a refined solve, so stiff parts of H,
whose rounding error would swamp λ in a product with H, do no harm. Vectors are in the user's units.
"""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, Vector, largest, norm, seeded_random, unsummed, with_values
from eqp_cli.core.operator import Operator
from eqp_cli.core.problem import Quadratic
from eqp_cli.core.records import cached
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.blocks import TINY
from eqp_cli.linalg.extended import extended_dot, two_products, two_sums
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.matrix import Precision
from eqp_cli.linalg.kkt.refinement import Estimates, refine
from eqp_cli.linalg.subspace import Subspace
from eqp_cli.solver import matrix_free
from eqp_cli.solver.context import Account, Context
from eqp_cli.solver.definite import definite_inverse
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import Definiteness, Model, Preconditioner
from eqp_cli.solver.trust_region.secular import SecularSolution, solve_secular

_MIN_CAPACITY, _MAX_CAPACITY = 24, 96  # vectors of one Krylov space, which grows only where μ can come no closer
_VECTORS_HELD = 4 * _MIN_CAPACITY  # three for each vector of a space, and the rest for the last space and H + μG
_MIN_SEARCH = 10  # of them go to the least curvature even after the residual is gone, lest it hide a hard case
_BELOW = 1e-7  # μ is first tried this share under GLTR's λ, where definite factors prove the step global at once
_FIRST_GAP, _GROWTH = 1e-3, 8  # then this share above, and so many times farther each time
_MIN_GAP = 2e-4  # in the hard case, a μ nearer to λ than this share would cost the step its last digits
_MAX_GROWTHS, _MAX_SHIFTS = 60, 20
_RESIDUAL = 1e-14  # of the step's equation, relative to the radius, at which the Krylov space is large enough
_EIGENVALUE_ERROR = 1e-10  # the accuracy of the least eigenvalue of I + (λ - μ) S, which must not be negative
_MAX_DISTANCE = 1e3  # of μ from λ, times S's largest eigenvalue: the error of the solves grows by as much
_ZERO_OBJECTIVE = 1e-8  # an objective under this share of its terms is measured against that share
_HARD_CASE = 1e-6  # an eigenvalue of I + (λ - μ) S under this shows the hard case


class Minimizer(NamedTuple):
    """z is (x, -y). A stationary point is global if its multiplier is at least `least_multiplier`."""

    z: Vector
    objective: float
    estimates: Estimates
    multiplier: float
    least_multiplier: float
    distance: float
    on_boundary: bool
    is_hard_case: bool


class _Projection(NamedTuple):
    """The solution in one Krylov space.

    space: None if the feasible set is one point.
    residual: that of the step's equation.
    eigenvalues: those of I + (λ - μ) S there, the least curvature's first.
    least_curvature: an upper bound on that of H, relative to G.
    """

    space: Subspace | None
    secular: SecularSolution
    s: Vector
    residual: Vector
    eigenvalues: Vector
    least_curvature: float
    has_converged: bool


def global_minimizer(
    q: Quadratic, model: Model, preconditioner: Preconditioner, centre: Vector, guess: float, context: Context
) -> Minimizer:
    """`guess` is GLTR's multiplier. Raises Failure if no step is found."""
    with context.budget.holding(_VECTORS_HELD * centre.nbytes):
        return _search(_Pencil(q, model, preconditioner, centre, context), guess)


def _search(pencil: _Pencil, guess: float) -> Minimizer:
    """Move μ towards the multiplier, until the step is accurate and known to be global."""
    shift, inverse = pencil.first_shift(guess)
    capacity = _MIN_CAPACITY
    for _ in range(_MAX_SHIFTS):
        found = pencil.project(shift, inverse, capacity)
        # Factors at the multiplier prove the step global. The Lanczos method is trusted only where there are none.
        multiplier, is_accurate = found.secular.multiplier, pencil.is_accurate(found)
        if is_accurate and pencil.is_definite_at(multiplier + _BELOW * abs(multiplier), shift):
            break
        if closer := pencil.closer_shift(found, shift, _MIN_GAP * abs(multiplier) if is_accurate else 0.0):
            shift, inverse = closer
        elif found.has_converged:
            break
        elif (capacity := 2 * capacity) > _MAX_CAPACITY:
            raise Failure(Cause.REGION, "the trust region's least curvatures lie too close together")
    else:
        raise Failure(Cause.REGION, "the search for the trust region's multiplier did not converge")

    # Where H + μG is all but singular, S's largest eigenvalue swamps the digits of the others.
    if 0 < shift + found.least_curvature < (gap := _MIN_GAP * abs(shift)) / _GROWTH:
        farther = pencil.inverse(shift + gap)
        again = farther and pencil.project(shift + gap, farther, capacity)
        if farther and again and pencil.is_accurate(again) and shift + again.least_curvature < gap / _GROWTH:
            return pencil.minimizer(again, shift + gap, farther)
    return pencil.minimizer(found, shift, inverse)


def _magnification(found: _Projection) -> float:
    """How much larger the step's error may be than its residual. Along the step itself, the radius allows none."""
    eigenvalues, h = found.eigenvalues, found.secular.h / (norm(found.secular.h) or 1.0)
    if found.secular.on_boundary:
        tangent = np.eye(h.size) - np.outer(h, h)
        eigenvalues = np.linalg.eigvalsh(tangent * np.minimum(eigenvalues, 1.0) @ tangent + np.outer(h, h))
    # In the hard case there can be many minimizers, and the error is the distance from the nearest.
    return 1 / float(eigenvalues[eigenvalues > _EIGENVALUE_ERROR * found.secular.hard_case].min(initial=1.0))


class _Pencil:
    """H + μG on A's null space, as μ varies."""

    def __init__(
        self, q: Quadratic, model: Model, preconditioner: Preconditioner, centre: Vector, context: Context
    ) -> None:
        self._q, self._model, self._context = q, model, context
        self._preconditioner, self._centre = preconditioner, centre
        self._K, self._G = model.system.given, preconditioner.inverse.system.given
        self._solve_error = EPS
        # The gradient at the centre, as a sum of two doubles.
        K, point = self._K, self._K.stacked(centre)
        leading = -K.residual(point, q.b, Precision.EXTENDED)[: K.n]
        rest, lost = two_sums(q.g, -leading)
        self._gradient = leading, lost - K.residual(point, K.stacked(-rest), Precision.EXTENDED)[: K.n]

    def inverse(self, shift: float) -> Inverse | None:
        """None unless H + μG is clearly definite."""
        H, G, model, context = self._K.H, self._G.H, self._model, self._context
        try:
            if isinstance(H, Operator):
                shifted = matrix_free.build_model(H.plus(shift * G), model, False, context)
                return shifted.inverse if shifted.definiteness is Definiteness.POSITIVE else None
            rounded, lost = (with_values(G, values) for values in two_products(G.data, np.full(G.data.size, shift)))
            inverse = definite_inverse(H + rounded, model, context, exact=unsummed(H, unsummed(rounded, lost)))
            if inverse is None:
                return None
            # The factors are those of a rounded sum. The true one has their inertia if refinement converges.
            trial = refine(inverse, self._K.stacked(self._G.hessian_times(self._random)), Precision.EXTENDED)
            return inverse if trial.x_error <= EPS * trial.x_size else None
        except (FactorizationError, Failure):
            return None
        finally:
            context.clock.switch(Account.SOLVE)

    def is_accurate(self, found: _Projection) -> bool:
        """Whether the step has converged, with a μ so near λ that the solves' errors were not magnified."""
        growth = 1.0 if self._preconditioner.is_exact else _magnification(found) + float(found.eigenvalues.max())
        return found.has_converged and growth <= _MAX_DISTANCE

    def is_definite_at(self, multiplier: float, shift: float) -> bool:
        """Whether H + λG is known to be semidefinite, given that H + μG is definite."""
        is_convex = self._model.negative_direction is None and multiplier >= 0
        return multiplier >= shift or is_convex or self._preconditioner.is_exact

    def first_shift(self, guess: float) -> tuple[float, Inverse]:
        """A μ that makes H + μG definite, with its inverse."""
        model = self._model
        if self._preconditioner.is_exact:
            return 0.0, model.inverse
        if model.negative_direction is not None:
            d = model.negative_direction * model.system.x_scale
            guess = max(guess, -self._K.curvature(d).value / self._G.curvature(d).value)
        shift, gap = guess - _BELOW * abs(guess), _FIRST_GAP * abs(guess)
        if not gap:
            v = self._random
            gap = (
                max(_FIRST_GAP**3 * self._K.curvature(v).scale / (self._G.curvature(v).value + TINY), 0.0) or _FIRST_GAP
            )
        for _ in range(_MAX_GROWTHS):
            if inverse := self.inverse(shift):
                return shift, inverse
            shift, gap = guess + gap, _GROWTH * gap
        raise Failure(Cause.REGION, "no multiple of G makes H definite")

    def closer_shift(self, found: _Projection, shift: float, min_gap: float) -> tuple[float, Inverse] | None:
        """The same, for a μ much nearer to the multiplier that was found; None if there is none.

        If H + λG is singular, as in the hard case, μ stays at least `min_gap` above λ.
        """
        multiplier = found.secular.multiplier
        if multiplier > shift:
            return (multiplier, inverse) if (inverse := self.inverse(multiplier)) else None
        if found.eigenvalues[0] > _FIRST_GAP and (
            inverse := self.inverse(below := multiplier - _BELOW * abs(multiplier))
        ):
            return below, inverse
        gap = max(_FIRST_GAP * (shift - multiplier), min_gap)
        while _GROWTH * gap < shift - multiplier:
            if inverse := self.inverse(multiplier + gap):
                return multiplier + gap, inverse
            gap *= _GROWTH
        return None

    @cached
    def _random(self) -> Vector:
        system = self._preconditioner.inverse.system
        u = self._preconditioner.projector.solve(seeded_random(system.n, 6), np.zeros(system.m))[0]
        return u * system.x_scale

    def _in_null_space(self, v: Vector) -> Vector:
        inverse, system = self._preconditioner.inverse, self._preconditioner.inverse.system
        if not system.m:
            return v
        b = system.on_rows(self._K.A @ v)
        return v - refine(inverse, b, inverse.precisions[0]).z[: system.n]

    def _solve(self, inverse: Inverse, r: Vector) -> Vector:
        """z with (H + μG) x + A'v = r and A x = 0."""
        self._context.tick()
        found = refine(inverse, self._K.stacked(r), inverse.precisions[-1])
        self._solve_error = max(self._solve_error, found.x_error / (found.x_size + TINY))
        return found.z

    def project(self, shift: float, inverse: Inverse, capacity: int) -> _Projection:
        """Grow a Krylov space from s_μ, and from a random vector if the least curvature is needed too."""
        n, settings, metric = self._K.n, self._context.settings, self._G.hessian_times
        self._solve_error = EPS
        step = -sum(self._solve(inverse, part)[:n] for part in self._gradient if part.any()) + np.zeros(n)
        space = Subspace(lambda v: self._solve(inverse, metric(v))[:n], metric, self._in_null_space, n, capacity)
        # `latest` is the place of the last vector in the random one's own Krylov sequence, once that has begun.
        latest, searched = None, 0
        if not space.add(step / (largest(step) or 1.0)):
            latest = 0
            if not space.add(self._random):
                return self._only_point()
        while True:
            found, ritz_residual = self._solve_projected(space, step, shift)
            is_met = space.length(found.residual / settings.radius) <= _RESIDUAL
            grew = not is_met and space.add(found.residual / largest(found.residual))
            if not (is_global := self.is_definite_at(found.secular.multiplier, shift)):
                uncertainty = (shift - found.secular.multiplier) * space.length(ritz_residual)
                is_global = searched >= _MIN_SEARCH and uncertainty <= max(
                    _EIGENVALUE_ERROR, _HARD_CASE * found.eigenvalues[0]
                )
                if searched >= _MIN_SEARCH:
                    grew |= not is_global and space.add(ritz_residual)
                elif space.add(self._random if latest is None else space.images[latest]):
                    grew, latest, searched = True, space.size - 1, searched + 1
                elif space.size < capacity:  # the sequence has ended, and the space holds all that it can find
                    grew, searched = True, _MIN_SEARCH
            if not grew:
                return found._replace(has_converged=(is_met and is_global) or space.size < capacity)

    def _only_point(self) -> _Projection:
        if self._context.settings.equality_problem:
            raise Failure(Cause.REGION, "the feasible set is one point, which is not on the boundary", is_final=True)
        secular, zero = SecularSolution(np.zeros(1), 0.0, 0.0, 0, False, False), np.zeros(self._K.n)
        return _Projection(None, secular, zero, zero, np.ones(1), 0.0, True)

    def _solve_projected(self, space: Subspace, step: Vector, shift: float) -> tuple[_Projection, Vector]:
        """The solution in the space, and the residual of the Ritz vector of least curvature."""
        settings = self._context.settings
        values, vectors = space.ritz()
        values, vectors = np.maximum(values[::-1], max(EPS * values[-1], sys.float_info.min)), vectors[:, ::-1]
        slopes = -(space.coordinates(step) @ vectors) / values
        secular = solve_secular(1 / values - shift, slopes, settings.radius, settings.equality_problem)
        weights: Dense = vectors @ secular.h
        s, distance = weights @ space.basis, secular.multiplier - shift
        # With G = H, S is the identity. The step is a multiple of s_μ, and a residual would be rounding error alone.
        is_solved = self._preconditioner.is_exact
        residual = np.zeros(s.size) if is_solved else space.outside(step - distance * (weights @ space.images))
        found = _Projection(space, secular, s, residual, 1 + distance * values, 1 / float(values[0]) - shift, False)
        return found, space.outside(vectors[:, 0] @ space.images)

    def _multipliers(self, inverse: Inverse, r: Vector, space: Subspace | None) -> Vector:
        """The v with A'v = r. Near the hard case, r's rounding error along the Krylov space must be kept out of it."""
        n = self._K.n
        if not self._K.m:
            return np.zeros(0)
        v = self._solve(inverse, r)[n:]
        r = r - self._K.At @ v
        if space:
            r -= self._G.hessian_times((space.basis @ r) @ space.basis)
        return v + self._solve(inverse, r)[n:]

    def minimizer(self, found: _Projection, shift: float, inverse: Inverse) -> Minimizer:
        """The point for this step, with its multipliers, objective and errors."""
        q, K, s, multiplier = self._q, self._K, found.s, found.secular.multiplier
        (gradient, rest), radius, x = self._gradient, self._context.settings.radius, self._centre + s
        Hs, Gs, solve_error = K.hessian_times(s), self._G.hessian_times(s), self._solve_error
        z = np.concatenate([x, self._multipliers(inverse, -((gradient + Hs) + multiplier * Gs + rest), found.space)])

        # The Lagrangian is stationary, so the step's error changes it only to second order.
        at_centre = extended_dot(gradient, self._centre / 2, extended_dot(q.g + rest, self._centre / 2, q.f))
        off_boundary = 0.5 * multiplier * extended_dot(s, Gs, -radius * radius) if multiplier else 0.0
        off_rows = float(z[K.n :] @ K.residual(K.stacked(x), q.b, Precision.EXTENDED)[K.n :])
        parts = (
            at_centre,
            extended_dot(gradient, s),
            float(rest @ s),
            0.5 * extended_dot(s, Hs),
            off_boundary,
            -off_rows,
        )
        objective, spread = math.fsum(parts), sum(map(abs, parts))

        step_error = _magnification(found) * (largest(found.residual) + 4 * solve_error * largest(s))
        x_error = EPS + (step_error + EPS * largest(self._centre)) / (largest(x) + TINY)
        size = max(abs(objective), min(1.0, _ZERO_OBJECTIVE * spread), TINY)
        second_order = (step_error / (largest(s) + TINY)) ** 2 * spread
        # Where the least curvature was needed, the step may be global only to that eigenvalue's accuracy.
        unproved = (
            0.0 if found.eigenvalues[0] > _HARD_CASE else 2 * _EIGENVALUE_ERROR * (shift - multiplier) * radius * radius
        )
        estimates = Estimates(x_error, EPS + (4 * EPS * spread + second_order + unproved) / size)
        least = (
            -found.least_curvature if multiplier < shift and self._model.negative_direction is not None else -math.inf
        )
        is_hard_case = bool(found.eigenvalues[0] <= _HARD_CASE)
        distance = min(norm(found.secular.h), radius)
        return Minimizer(z, objective, estimates, multiplier, least, distance, found.secular.on_boundary, is_hard_case)
