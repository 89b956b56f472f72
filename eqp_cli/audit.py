"""Verify someone's result against the problem's data. No number in the result is taken on trust.

A small residual shows only that a claim holds for a nearby problem. So the problem is also solved, and the claim must
agree with that answer, whose own error is known.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core import events
from eqp_cli.core.arrays import EPS, Vector, largest, norm
from eqp_cli.core.problem import Problem
from eqp_cli.core.tolerances import CLAIMED_NULL, DOUBLE, NULL, ROUNDING, SINGLE, SLOPE
from eqp_cli.formats.claim import Claim
from eqp_cli.linalg.extended import doubled_dot, doubled_residual
from eqp_cli.linalg.kkt.system import scaled_system
from eqp_cli.solver.engine import Engine
from eqp_cli.verify.accuracy import Accuracy, objective_at, ratio

_SLACK = 10  # on a limit that our own answers meet, for those of other solvers
_TERMS_SHARE = 1e-3  # of the objective's terms, which count toward its size where two points are compared
_NEEDS = {"solved": ["x"], "boundary": ["x"], "infeasible": ["certificate"], "unbounded": ["x", "certificate"]}
_NONE = np.arange(0)


class Finding(NamedTuple):
    """`holds` is None for a statement that is neither proved nor needed. A `rounded` one holds only to rounding."""

    holds: bool | None
    text: str
    rounded: bool = False


class Audit:
    def __init__(self, problem: Problem, claim: Claim, single: bool, data_digits: int | None = None) -> None:
        self._problem, self._claim, self._q, self._single = problem, claim, problem.quadratic(), single
        self._settings = Settings(claim.region, data_digits=data_digits)
        self._engine = Engine(self._settings, self._note_centre, needs_model=True)
        self._limits = (SINGLE if single else DOUBLE).widened(self._engine.context.thresholds)
        self._null_limit = CLAIMED_NULL if data_digits is None else max(CLAIMED_NULL, self._limits.residual)
        self._centre: Vector | None = None

    def _note_centre(self, event: events.Event) -> None:
        if isinstance(event, events.FeasiblePoint):
            self._centre = event.x

    def findings(self) -> Iterator[Finding]:
        claim = self._claim
        if fault := self._incomplete():
            yield Finding(False, fault)
            return
        self._own = self._engine.solve(self._problem)
        model = self._engine.model
        try:
            self._system = model.system if model else scaled_system(self._q.H, self._q.A)
        except OverflowError:
            yield Finding(False, "nothing can be checked, as the data's magnitudes overflow the arithmetic")
            return
        self._b = -np.concatenate([self._q.g, self._q.c]) * self._system.scale
        if claim.outcome in ("solved", "boundary"):
            yield from self._minimizer()
            return
        findings = list(self._infeasible() if claim.outcome == "infeasible" else self._unbounded())
        yield from self._confirmed(findings)

    def _incomplete(self) -> str:
        claim, problem = self._claim, self._problem
        if claim.outcome not in _NEEDS:
            return "the result claims no minimizer and no certificate, so there is nothing to verify"
        if claim.outcome == "boundary" and not self._settings.has_radius:
            return "the result does not say which trust region it means; give its controls with --spec or --set"
        sizes = {
            "x": problem.n,
            "y": problem.m,
            "certificate": problem.m if claim.outcome == "infeasible" else problem.n,
        }
        with_y = ["y"] if claim.y is not None and "certificate" not in _NEEDS[claim.outcome] else []
        for key in _NEEDS[claim.outcome] + with_y:
            vector = getattr(claim, key)
            if vector is None or vector.size != sizes[key]:
                return (
                    f"{key} must have length {sizes[key]}, but the result's is {0 if vector is None else vector.size}"
                )
        return ""

    def _confirmed(self, findings: list[Finding]) -> Iterator[Finding]:
        """A certificate's products hold only to rounding. They prove the claim if our own analysis agrees, exactly."""
        own, model = self._own, self._engine.model
        if own.outcome != self._claim.outcome:
            yield from (finding for finding in findings if finding.holds is False)
            known = (
                "the claim cannot be confirmed" if own.outcome == "failed" else f"the true outcome is '{own.outcome}'"
            )
            yield Finding(False, f"{known}: {own.message}")
            return
        rounded = model is not None and (model.rounded_rows or model.rounded_flat or model.doubt is not None)
        yield from (finding._replace(rounded=rounded) for finding in findings)
        if rounded:
            yield Finding(
                None, "that the claim holds for the data as they stand, and not only to within their rounding"
            )
        else:
            yield Finding(None, "that there is no other such certificate")

    def _within(self, statement: str, error: float, limit: float) -> Finding:
        shown = "rounding error" if error <= NULL else f"{error:.1e}"
        return Finding(bool(error <= limit), f"{statement} to {shown} (the limit is {limit:.0e})")

    def _feasible(self, accuracy: Accuracy) -> Finding:
        return self._within("Ax + c = 0", accuracy.primal_error(_NONE, _NONE), self._limits.residual)

    def _minimizer(self) -> Iterator[Finding]:
        claim, own, system, preconditioner = self._claim, self._own, self._system, self._engine.preconditioner
        assert claim.x is not None
        y = self._problem.sense * (own.y if claim.y is None else claim.y)
        z, pull = np.concatenate([claim.x, -y]) / system.scale, None
        if own.trust_region and preconditioner and self._centre is not None:
            step = (claim.x - self._centre) / system.x_scale
            Gs = preconditioner.G @ step
            pull = own.trust_region["multiplier"] * Gs
            excess = max(math.sqrt(abs(step @ Gs)) / self._settings.radius - 1, 0.0)
            yield self._within("x is in the trust region", excess, _SLACK * self._limits.residual)
        accuracy = Accuracy(system, self._b, z, pull)
        yield self._feasible(accuracy)
        equation = "Hx + g = A'y" if pull is None else "Hx + g + lambda G (x - centre) = A'y"
        equation += ", with y recomputed," if claim.y is None else ""
        yield self._within(equation, accuracy.dual_error(), self._limits.residual)
        yield from self._objective(z)
        if own.outcome == "solved":
            yield self._distance(z[: system.n])
        elif own.outcome == "unbounded":
            yield Finding(False, f"x is no minimizer, at best a saddle point: {own.message}")
        elif own.outcome != "boundary":
            yield Finding(False, f"x cannot be shown to be a minimizer: {own.message}")
        yield Finding(None, "that x and y are the only solution")

    def _objective(self, z: Vector) -> Iterator[Finding]:
        claim, own, q, n = self._claim, self._own, self._q, self._system.n
        assert claim.x is not None
        value, limit = objective_at(self._problem, claim.x), _SLACK * self._limits.objective
        terms = self._system.terms(z, self._b)
        gradient = largest(terms[:n])
        # An objective that is zero is judged against what rounding leaves of it.
        size = abs(value) + max(ROUNDING / limit, _TERMS_SHARE * self._single) * q.objective_terms(claim.x)
        size += (limit / 100 * max(gradient, largest(z[:n]) if q.H.nnz else 0.0)) ** 2
        if own.status == 0:  # x meets each row only to rounding, which our own multipliers price
            size += EPS / limit * float(np.abs(own.y / self._system.y_scale) @ terms[n:])
        if claim.objective is not None:
            yield self._within("the stated objective is that of x", ratio(abs(claim.objective - value), size), limit)
        if own.status == 0 and own.objective is not None:
            if self._settings.has_radius:
                yield Finding(True, "the objective has a least value in the region, by our own factorization")
            else:
                yield Finding(True, "H has no negative curvature on A's null space, by our own factorization")
            size += _TERMS_SHARE * q.objective_terms(own.x) + EPS * gradient**2
            yield self._within("the objective is the optimal one", ratio(abs(own.objective - value), size), limit)

    def _distance(self, x: Vector) -> Finding:
        """How far the scaled x is from the minimizer or, if there are many, from the feasible set."""
        own, system, model = self._own, self._system, self._engine.model
        assert model is not None
        if own.error["x"] is None:
            miss = doubled_residual(system.A, x, -self._b[system.n :])
            statement, step = "x is a feasible point", model.preconditioner.factors.solve(np.zeros(x.size), miss)[0]
        else:
            statement, step = "x is the exact minimizer", x - own.x / system.x_scale
        # Where x is zero, rounding in the gradient is all that another solver's x can be measured against.
        noise = NULL * max(largest(self._b[: system.n]) * (1.0 if system.has_hessian else NULL), largest(x))
        error = largest(np.where(np.abs(step) > noise, step * system.x_scale, 0.0))
        size = max(largest(own.x), largest(x * system.x_scale))
        return self._within(statement, ratio(error, size), self._limits.error + (own.error["x"] or 0.0))

    def _infeasible(self) -> Iterator[Finding]:
        q, w, units = self._q, self._claim.certificate, self._system.x_scale
        assert w is not None
        w = w / (largest(w) or 1.0)
        error = ratio(largest(units * (q.A.T @ w)), largest(units * (abs(q.A).T @ np.abs(w))))
        yield self._within("A'w = 0", error, self._null_limit)
        gap, doubt = doubled_dot(q.c, w), _SLACK * max(error, EPS / _SLACK) * float(np.abs(q.c) @ np.abs(w))
        yield Finding(abs(gap) > doubt * (error > 0), f"c'w = {gap:.6e} is not zero, beyond that error")

    def _unbounded(self) -> Iterator[Finding]:
        system, x, d = self._system, self._claim.x, self._claim.certificate
        assert x is not None and d is not None
        x, d = x / system.x_scale, d / (largest(d) or 1.0) / system.x_scale
        z, length = np.append(x, np.zeros(system.m)), norm(d)
        yield self._feasible(Accuracy(system, self._b, z))
        error = largest(system.A @ d) / (length or 1.0)
        yield self._within("Ad = 0", error, self._null_limit)
        Hd, terms = doubled_residual(system.H, d, 0 * d), system.curvature(d)[1]
        curvature, gradient = doubled_dot(d, Hd), doubled_residual(system.H, x, -self._b[: system.n])
        # An error in Ad = 0 lets in curvature and slope that the null space does not have.
        leak, blur = _SLACK * error * length, (100 * EPS * length) ** 2
        flat = _SLACK * self._engine.context.thresholds.flat * terms
        slope = doubled_dot(gradient, d)
        if curvature < -leak * norm(Hd) - blur - (flat if slope < 0 else 0.0):
            yield Finding(True, f"d'Hd = {curvature:.6e} is negative")
        else:
            yield Finding(curvature <= flat + (SLOPE * length) ** 2, "d'Hd is not positive, beyond rounding error")
            yield Finding(bool(slope < -leak * norm(gradient)), f"the slope (Hx + g)'d = {slope:.6e} is negative")
