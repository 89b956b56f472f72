"""Verify someone's result against the problem's data. No number in the result is taken on trust."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.control.values import Control
from eqp_cli.core import events
from eqp_cli.core.arrays import EPS, Matrix, Vector, largest, norm
from eqp_cli.core.claim import Claim
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.linalg import scaling
from eqp_cli.solver.engine import Engine
from eqp_cli.verify.accuracy import DOUBLE, SINGLE, Accuracy, Equations, reported_objective

_CERTIFICATE = 1e-7


class Finding(NamedTuple):
    """`holds` is None for a statement that is neither proved nor needed."""

    holds: bool | None
    text: str


class Audit:
    def __init__(self, problem: Problem, claim: Claim, single: bool) -> None:
        self._problem, self._claim, self._q = problem, claim, problem.quadratic()
        self._tolerances, self._single = SINGLE if single else DOUBLE, single
        self._units = scaling.balanced(self._q.H, self._q.A)
        self._centre: Vector | None = None

    def findings(self) -> Iterator[Finding]:
        claim, n, m = self._claim, self._problem.n, self._problem.m
        needs = {
            "solved": {"x": n},
            "boundary": {"x": n},
            "infeasible": {"certificate": m},
            "unbounded": {"x": n, "certificate": n},
        }.get(claim.outcome)
        if needs is None:
            yield Finding(False, "the result claims no minimizer and no certificate, so there is nothing to verify")
            return
        if claim.y is not None and claim.outcome in ("solved", "boundary"):
            needs["y"] = m
        for key, size in needs.items():
            if (vector := getattr(claim, key)) is None or vector.size != size:
                yield Finding(
                    False, f"{key} must have length {size}, but the result's is {0 if vector is None else vector.size}"
                )
                return
        yield from {"infeasible": self._infeasible, "unbounded": self._unbounded}.get(claim.outcome, self._minimizer)()

    def _solve(self, control: Control) -> tuple[Engine, Result]:
        def note_centre(event: events.Event) -> None:
            if isinstance(event, events.FeasiblePoint):
                self._centre = event.x

        engine = Engine(Settings(control), note_centre)
        return engine, engine.solve(self._problem)

    def _measure(self, x: Vector, y: Vector, pull: Vector | None = None) -> Accuracy:
        return Accuracy(self._q, Equations(self._q, extended=True), self._units, x, y, pull)

    def _within(self, statement: str, error: float, limit: float) -> Finding:
        shown = "rounding error" if error <= 1e-13 else f"{error:.1e}"
        return Finding(bool(error <= limit), f"{statement} to {shown} (the limit is {limit:.0e})")

    def _feasible(self, accuracy: Accuracy) -> Finding:
        none = np.arange(0)
        return self._within("Ax + c = 0", accuracy.primal_error(none, none), self._tolerances.residual)

    def _minimizer(self) -> Iterator[Finding]:
        claim, problem, q = self._claim, self._problem, self._q
        assert claim.x is not None
        x, settings = claim.x, Settings(claim.region)
        if claim.outcome == "boundary" and not settings.has_radius:
            yield Finding(
                False, "the result does not say which trust region it means; give its controls with --spec or --set"
            )
            return
        engine, own = self._solve(claim.region)
        pull = None
        if settings.has_radius and own.trust_region and engine.preconditioner and self._centre is not None:
            step = x - self._centre
            pull = own.trust_region["multiplier"] * (Gs := engine.preconditioner.G @ step)
            excess = max(math.sqrt(abs(step @ Gs)) / settings.radius - 1, 0.0)
            yield self._within("x is in the trust region", excess, 10 * self._tolerances.residual)
        accuracy = self._measure(x, problem.sense * (own.y if claim.y is None else claim.y), pull)
        yield self._feasible(accuracy)
        equation = "Hx + g = A'y" if pull is None else "Hx + g + lambda G (x - centre) = A'y"
        yield self._within(
            equation + ", with y recomputed," * (claim.y is None), accuracy.dual_error, self._tolerances.residual
        )
        value = reported_objective(problem, q, x)
        limit = 10 * self._tolerances.objective
        size = abs(value) + max(16 * EPS / limit, 1e-3 * self._single) * q.objective_terms(x) + 1e-300
        size += (
            1e-10 * max(largest(accuracy.dual_terms * self._units.x), largest(x / self._units.x) * bool(q.H.nnz))
        ) ** 2
        if claim.objective is not None:
            yield self._within("the stated objective is that of x", abs(claim.objective - value) / size, limit)
        if own.status == 0 and own.objective is not None:
            where = (
                "the objective has a least value in the region"
                if settings.has_radius
                else "H has no negative curvature on A's null space"
            )
            yield Finding(True, f"{where}, by our own factorization")
            size += 1e-3 * q.objective_terms(own.x) + EPS * largest(accuracy.dual_terms * self._units.x) ** 2
            yield self._within("the objective is the optimal one", abs(own.objective - value) / size, limit)
        elif own.outcome == "unbounded":
            yield Finding(False, f"x is no minimizer, at best a saddle point: {own.message}")
        else:
            yield Finding(False, f"x cannot be shown to be a minimizer: {own.message}")
        yield Finding(None, "that x and y are the only solution")

    def _null_error(self, M: Matrix, v: Vector, rows: Vector) -> float:
        """The residual of M v = 0 against its terms, in balanced units."""
        error, terms = largest(rows * (M @ v)), largest(rows * (abs(M) @ np.abs(v)))
        return error and error / terms

    def _infeasible(self) -> Iterator[Finding]:
        q, w = self._q, self._claim.certificate
        assert w is not None
        w = w / (largest(w) or 1.0)
        error = self._null_error(q.matrices.At, w, self._units.x)
        yield self._within("A'w = 0", error, _CERTIFICATE)
        gap, terms = abs(float(q.c @ w)), np.abs(q.c * w)
        yield Finding(
            gap > max(1e3 * error * largest(terms), 8 * EPS * float(terms.sum())),
            f"c'w = {q.c @ w:.6e} is not zero, beyond that error",
        )
        yield Finding(
            None, "that no other rows conflict, or that A's rows would still be dependent in exact arithmetic"
        )

    def _unbounded(self) -> Iterator[Finding]:
        q, x, d = self._q, self._claim.x, self._claim.certificate
        assert x is not None and d is not None
        d = d / (largest(d) or 1.0)
        length = norm(d / self._units.x)
        yield self._feasible(self._measure(x, np.zeros(q.c.size)))
        error = largest(self._units.y * (q.A @ d)) / (length or 1.0)
        yield self._within("Ad = 0", error, _CERTIFICATE)
        curvature, terms = float(d @ (q.H @ d)), float(np.abs(d) @ (q.matrices.abs_H @ np.abs(d)))
        # An error in Ad = 0 lets in curvature and slope that the null space does not have.
        leak = 10 * error * length * norm(self._units.x * (q.H @ d))
        gradient = q.H @ x + q.g
        if curvature < -1e-12 * terms - leak - (EPS * length) ** 2 * 1e4:
            yield Finding(True, f"d'Hd = {curvature:.6e} is negative")
        else:
            yield Finding(curvature <= 1e-12 * terms + 1e-20 * length**2, "d'Hd is not positive, beyond rounding error")
            doubt = 16 * EPS * float(np.abs(d) @ q.dual_terms(x, np.zeros(q.c.size))) + 10 * error * length * norm(
                self._units.x * gradient
            )
            yield Finding(bool(gradient @ d < -doubt), f"the slope (Hx + g)'d = {gradient @ d:.6e} is negative")
        yield Finding(None, "that the curvature along d has this sign in exact arithmetic")
