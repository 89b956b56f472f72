"""Projected preconditioned CG, which turns into Lanczos on the trust region's boundary.

Gould, Lucidi, Roma and Toint, SIAM J. Optim. 9 (1999), with the residual update of Gould, Hribar and Nocedal,
SIAM J. Sci. Comput. 23 (2001). As there, r is the gradient and g its projection; after the update, r = G g.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, largest, norm
from eqp_cli.core.events import CGStep, KrylovStart, LanczosStep, Observer
from eqp_cli.linalg.cg import ConjugateGradients
from eqp_cli.linalg.kernels import SharedProduct
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.solver.trust_region.secular import SecularSolution, solve_secular

_CANCELLED = 1e-3  # a projection that leaves less of the gradient has lost digits, and is made again
_EXHAUSTED = 50  # rounding units of T's norm, under which the next Lanczos vector is only noise


class Stop(Enum):
    """Why the iteration ended. The values are GLTR's statuses, where it has one."""

    CONVERGED = 0
    NO_CURVATURE = -16
    ITERATION_LIMIT = -18
    TIME_LIMIT = -19
    FIRST_BOUNDARY = -30
    SMALL_OBJECTIVE = -44


class Rules(NamedTuple):
    """When to stop, and the region. A gradient whose entries are all under `noise` is only rounding error."""

    relative: float
    absolute: float
    max_iterations: int
    expired: Callable[[], bool]
    noise: float = 0.0
    intermediate: float = 0.0
    f_min: float = -math.inf
    radius: float = math.inf
    equality: bool = False
    steihaug_toint: bool = False
    max_lanczos: int = -1
    fraction: float = 1.0
    extra_vectors: int = 0


@dataclass
class Step:
    """The step s from the feasible point, and how it was found. `products` counts those with H."""

    s: Vector
    objective: float
    stop: Stop = Stop.CONVERGED
    gradient_norm: float = 0.0
    tolerance: float = 0.0
    iterations: int = 0
    second_pass: int = 0
    products: int = 0
    intermediate: int | None = None
    intermediate_cpu: float | None = None
    multiplier: float = 0.0
    distance: float = 0.0
    on_boundary: bool = False
    truncated: bool = False
    negative_curvature: bool = False
    hard_case: bool = False
    direction: Vector | None = None  # along which there is no curvature, if that ended the iteration
    curvature: float | None = None
    rayleigh: float | None = None
    diagonal: list[float] = field(default_factory=list)
    off_diagonal: list[float] = field(default_factory=list)


class _Lanczos(NamedTuple):
    """A Lanczos vector, what the recurrence needs to go on from it, and the entries of T that led to it."""

    q: Vector
    Gq: Vector
    behind: Vector
    delta: float = 0.0
    gamma: float = 0.0


class Gltr:
    """Minimizes f + r's + s'Hs/2 subject to As = 0 and s'Gs <= radius^2, in K's precision.

    `units` turn a direction into the user's, for the log; without them its length is not reported.
    """

    def __init__(self, H: Matrix, K: KKTFactors, rules: Rules, observe: Observer, units: Vector | None = None) -> None:
        self._K, self._rules, self._observe, self._units = K, rules, observe, units
        self._H = SharedProduct(H.astype(K.dtype, copy=False))

    def minimize(self, r: Vector, f: float) -> Step:
        """r and f are the gradient and the objective at the feasible point. r is not changed."""
        rules, given = self._rules, r
        r = r.astype(self._K.dtype)
        g = self._K.project(r)
        if norm(r) < _CANCELLED * norm(given):
            g = self._K.project(r)
        self._first, self._f = math.sqrt(max(float(r @ g), 0.0)), f
        step = Step(np.zeros_like(r), f, gradient_norm=self._first)
        step.tolerance = max(rules.relative * self._first, rules.absolute)
        self._observe(KrylovStart(step.tolerance, rules.radius))
        self._observe(CGStep(0, f, self._first))
        if self._finished(step, r):
            return step
        if rules.equality or not self._conjugate_gradients(step, r.copy(), g):
            self._lanczos(step, r, g)
        return step

    def _finished(self, step: Step, r: Vector | None) -> bool:
        """Whether a rule ends the iteration. `step.stop` then says which."""
        rules = self._rules
        if step.intermediate is None and step.gradient_norm <= rules.intermediate * self._first:
            step.intermediate, step.intermediate_cpu = step.products, time.process_time()
        if step.gradient_norm <= step.tolerance or (r is not None and rules.noise > 0 and largest(r) <= rules.noise):
            return True
        if step.objective < rules.f_min:
            step.stop = Stop.SMALL_OBJECTIVE
        elif step.iterations >= rules.max_iterations:
            step.stop = Stop.ITERATION_LIMIT
        elif rules.expired():
            step.stop = Stop.TIME_LIMIT
        return step.stop is not Stop.CONVERGED

    def _conjugate_gradients(self, step: Step, r: Vector, g: Vector) -> bool:
        """Iterate inside the region. False means that the path leaves it."""
        rules, cg = self._rules, ConjugateGradients(self._H.__matmul__, self._K.project, r, g)
        step.s, pGp = cg.x, cg.rg
        sGs = sGp = carry = 0.0
        while True:
            pHp = step.curvature = cg.curvature()
            step.products += 1
            step.rayleigh = pHp / pGp if pGp else 0.0
            curved = pHp > 0
            step.negative_curvature = pHp < 0
            if not curved and rules.radius == math.inf:
                step.stop, step.direction = Stop.NO_CURVATURE, cg.p
                return True
            alpha = cg.rg / pHp if curved else math.inf
            if not curved or sGs + alpha * (2 * sGp + alpha * pGp) > rules.radius * rules.radius:
                if rules.steihaug_toint:
                    alpha = (math.sqrt(sGp**2 + pGp * (rules.radius**2 - sGs)) - sGp) / pGp
                    step.s += alpha * cg.p
                    step.objective += alpha * (0.5 * alpha * pHp - cg.rg)
                    step.stop, step.distance, step.iterations = Stop.FIRST_BOUNDARY, rules.radius, step.iterations + 1
                    step.on_boundary = step.truncated = True
                return rules.steihaug_toint

            length = 0.0 if self._units is None else norm(cg.p * self._units)
            step.objective -= 0.5 * alpha * cg.rg
            beta = cg.step()
            sGs += alpha * (2 * sGp + alpha * pGp)
            sGp, pGp = beta * (sGp + alpha * pGp), cg.rg + beta * beta * pGp
            step.diagonal.append(1 / alpha + carry)
            step.off_diagonal.append(math.sqrt(beta) / alpha)
            carry = beta / alpha
            step.iterations += 1
            step.gradient_norm, step.distance = math.sqrt(cg.rg), math.sqrt(sGs)
            self._observe(
                CGStep(step.iterations, step.objective, step.gradient_norm, alpha, length, step.distance, step.rayleigh)
            )
            if self._finished(step, r):
                return True

    def _recurrence(self, step: Step, state: _Lanczos) -> Iterator[_Lanczos]:
        """The Lanczos vectors after `state`, which are orthonormal in G."""
        while True:
            r = self._H @ state.q
            step.products += 1
            delta = float(state.q @ r)
            r -= delta * state.Gq + state.behind
            g = self._K.project(r)
            gamma = math.sqrt(max(float(r @ g), 0.0))
            state = _Lanczos(g / (gamma or 1.0), r / (gamma or 1.0), gamma * state.Gq, delta, gamma)
            yield state

    def _lanczos(self, step: Step, r: Vector, g: Vector) -> None:
        """Algorithm 5.1 of the paper: solve the tridiagonal problem at each step, then make the vectors again for s."""
        from scipy.linalg import eigh_tridiagonal

        rules, inside = self._rules, step.iterations
        start = _Lanczos(g / self._first, r / self._first, np.zeros_like(r))
        kept, resume = [start.q], start
        step.diagonal, step.off_diagonal, step.on_boundary = [], [], True
        solutions: list[tuple[Vector, SecularSolution]] = []
        for k, state in enumerate(self._recurrence(step, start), 1):
            step.diagonal.append(state.delta)
            step.off_diagonal.append(state.gamma)
            if k <= rules.extra_vectors:
                kept.append(state.q)
                resume = state
            if k <= inside:
                continue
            values, Q = eigh_tridiagonal(np.array(step.diagonal), np.array(step.off_diagonal[:-1]))
            small = solve_secular(values, self._first * Q[0], rules.radius, rules.equality)
            h = Q @ small.h
            solutions.append((h, small))
            step.iterations, step.objective = k, self._f + small.objective
            step.gradient_norm = step.off_diagonal[-1] * abs(float(h[-1]))
            step.negative_curvature = bool(values[0] < 0)
            row = step.objective, step.gradient_norm, small.multiplier, step.off_diagonal[-1]
            self._observe(LanczosStep(k, *row, small.newton_steps, small.on_boundary, values))
            exhausted = step.off_diagonal[-1] <= _EXHAUSTED * np.finfo(r.dtype).eps * np.abs(values).max()
            if exhausted or self._finished(step, None):
                break
            if 0 <= rules.max_lanczos <= k - inside:
                step.stop = Stop.ITERATION_LIMIT
                break
        h, small = solutions[-1]
        if rules.fraction < 1 and small.objective < 0:
            h, small = next(pair for pair in solutions if pair[1].objective <= rules.fraction * small.objective)
            step.truncated = h.size < step.iterations
        before = step.products
        vectors = itertools.chain(kept, (state.q for state in self._recurrence(step, resume)))
        step.s = np.zeros_like(r)
        for weight, q in zip(h.tolist(), vectors, strict=False):
            step.s += weight * q
        step.second_pass, step.objective = step.products - before, self._f + small.objective
        step.multiplier, step.distance = small.multiplier, norm(h)
        step.on_boundary, step.hard_case = small.on_boundary, small.hard_case
