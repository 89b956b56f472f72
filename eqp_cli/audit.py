"""Verify someone's result against the problem's data. No number in the result is taken on trust.

The claim goes to the judge that the solver's own answers pass. A small residual shows only that it holds for a nearby
problem, so the problem is also solved. The distance from that answer, whose own error is known, is the claim's error.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core.arrays import EPS, Vector, largest
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Outcome
from eqp_cli.core.tolerances import DOUBLE, NULL, ROUNDING, SINGLE
from eqp_cli.formats.claim import Claim as StatedClaim
from eqp_cli.linalg.blocks import TINY
from eqp_cli.linalg.extended import extended_residual
from eqp_cli.linalg.kkt.least_squares import FitKKT, squared
from eqp_cli.linalg.kkt.matrix import KKT
from eqp_cli.linalg.kkt.refinement import Estimates, without_rounding_noise
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.fit.engine import engine_for
from eqp_cli.verify.judge import Claim, Condition, Test, judge
from eqp_cli.verify.objective import objective_at

_OBJECTIVE_LIMIT, _SINGLE_OBJECTIVE_LIMIT = 1e-8, 1e-3  # between the values at two points that both solve the problem
_TERMS_SHARE = 1e-3  # of the objective's terms, which count toward its size where two points are compared
_NEEDS = {"solved": ["x"], "boundary": ["x"], "infeasible": ["certificate"], "unbounded": ["x", "certificate"]}


class Finding(NamedTuple):
    """`holds` is None for a statement that is neither proved nor needed. A `rounded` one holds only to rounding."""

    holds: bool | None
    text: str
    rounded: bool = False


def _within(statement: str, error: float, limit: float) -> Finding:
    shown = "rounding error" if error <= NULL else f"{error:.1e}"
    return Finding(bool(error <= limit), f"{statement} to {shown} (the limit is {limit:.0e})")


def _finding(test: Test, remark: str = "") -> Finding:
    condition, error, limit = test
    statement = condition.statement + remark
    return _within(statement, error, limit) if limit else Finding(bool(error <= limit), statement)


class Audit:
    def __init__(self, problem: Problem, claim: StatedClaim, single: bool, data_digits: int | None = None) -> None:
        self._problem, self._claim, self._q, self._single = problem, claim, problem.quadratic(), single
        self._settings = Settings(claim.region, data_digits=data_digits)
        self._engine, self._K = engine_for(problem, self._settings, is_watched=False), KKT(self._q.H, self._q.A)
        if problem.squares and claim.outcome == "unbounded":
            self._q = squared(problem).quadratic()
            self._K = KKT(self._q.H, self._q.A)
        elif problem.squares and claim.outcome != "infeasible":
            self._K = FitKKT(problem)
        self._limits = (SINGLE if single else DOUBLE).widened(self._engine.context.thresholds).for_any_solver()

    def findings(self) -> Iterator[Finding]:
        if fault := self._incomplete():
            yield Finding(False, fault)
            return
        self._own = self._engine.solve(self._problem)
        yield from self._minimizer() if self._claim.outcome in ("solved", "boundary") else self._certificate()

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

    def _tests(self, claim: Claim) -> list[Test]:
        """The judge's, but for that of finite numbers while it holds."""
        verdict, answer = judge(self._K, self._q.b, claim, self._limits), self._engine.answer
        if answer and not verdict.holds:  # where x or y should be zero, its error is all that some equations hold
            z = without_rounding_noise(claim.z, self._scale(answer), self._problem.n, self._limits.residual)
            second = judge(self._K, self._q.b, claim._replace(z=z), self._limits)
            verdict = second if second.holds else verdict
        return [test for test in verdict.tests if test[0] is not Condition.FINITE or test[1] != 0]

    def _scale(self, answer: Answer) -> Vector:
        """That of the user's variables and rows. A fit's model may have more of both, after them."""
        system = answer.model.system
        return np.concatenate([system.x_scale[: self._problem.n], system.y_scale[: self._problem.m]])

    def _objective_terms(self, x: Vector) -> float:
        return self._q.objective_terms(x) + (self._K.squares_terms(x) if isinstance(self._K, FitKKT) else 0.0)

    def _certificate(self) -> Iterator[Finding]:
        """Its products hold only to rounding. They prove the claim if our own analysis agrees, exactly."""
        stated, own, answer = self._claim, self._own, self._engine.answer
        x = stated.x if stated.outcome == "unbounded" and stated.x is not None else np.zeros(self._problem.n)
        outcome: Outcome = "unbounded" if stated.outcome == "unbounded" else "infeasible"
        findings = list(map(_finding, self._tests(Claim(outcome, self._K.stacked(x), None, stated.certificate))))
        if answer is None or own.outcome != outcome:
            yield from (finding for finding in findings if finding.holds is False)
            known = (
                "the claim cannot be confirmed" if own.outcome == "failed" else f"the true outcome is '{own.outcome}'"
            )
            yield Finding(False, f"{known}: {own.message}")
            return
        rounded = answer.model.rounded_rows or answer.model.rounded_curvature
        yield from (finding._replace(rounded=rounded) for finding in findings)
        if rounded:
            yield Finding(
                None, "that the claim holds for the data as they stand, and not only to within their rounding"
            )
        else:
            yield Finding(None, "that there is no other such certificate")

    def _minimizer(self) -> Iterator[Finding]:
        stated, own = self._claim, self._own
        assert stated.x is not None
        answer = self._engine.answer if own.status == 0 else None
        z = np.concatenate([stated.x, -self._problem.sense * (own.y if stated.y is None else stated.y)])
        claim = Claim("solved", z, region=answer.region if answer else None)
        if answer and own.outcome == "solved":
            claim = claim._replace(estimates=Estimates(self._distance(stated.x, answer), 0.0))
        for test in self._tests(claim):
            is_recomputed = stated.y is None and test[0] in (Condition.STATIONARY, Condition.STATIONARY_IN_REGION)
            if test[0] is Condition.ACCURATE_X and answer and answer.model.inverse.is_singular:
                yield _within("x is a feasible point", *test[1:])
            elif test[0] is not Condition.ACCURATE_OBJECTIVE:  # which gets a stricter limit below
                yield _finding(test, ", with y recomputed," * is_recomputed)
        yield from self._objective(z, answer)
        if own.outcome == "unbounded":
            yield Finding(False, f"x is no minimizer, at best a saddle point: {own.message}")
        elif answer is None:
            yield Finding(False, f"x cannot be shown to be a minimizer: {own.message}")
        yield Finding(None, "that x and y are the only solution")

    def _objective(self, z: Vector, answer: Answer | None) -> Iterator[Finding]:
        stated, own, q, n = self._claim, self._own, self._q, self._problem.n
        limit = _SINGLE_OBJECTIVE_LIMIT if self._single else max(_OBJECTIVE_LIMIT, 10 * self._limits.residual)
        value, gradient = objective_at(self._problem, z[:n]), 0.0
        # An objective that is zero is judged against what rounding leaves of it.
        size = TINY + abs(value) + max(ROUNDING / limit, _TERMS_SHARE * self._single) * self._objective_terms(z[:n])
        if answer:
            scale, units = self._K.residual_scale(z, q.b), self._scale(answer)[:n]
            gradient = largest(scale[:n] * units)
            size += (limit / 100 * max(gradient, largest(z[:n] / units) if q.H.nnz else 0.0)) ** 2
            size += EPS / limit * float(np.abs(own.y) @ scale[n:])  # x meets each row only to rounding
        if stated.objective is not None:
            yield _within("the stated objective is that of x", abs(stated.objective - value) / size, limit)
        if answer and own.objective is not None:
            if self._settings.has_radius:
                yield Finding(True, "the objective has a least value in the region, by our own factorization")
            else:
                yield Finding(True, "H has no negative curvature on A's null space, by our own factorization")
            size += _TERMS_SHARE * self._objective_terms(own.x) + EPS * gradient**2
            yield _within(Condition.ACCURATE_OBJECTIVE.statement, abs(own.objective - value) / size, limit)

    def _distance(self, x: Vector, answer: Answer) -> float:
        """How far x is from the minimizer or, if there are many, from the feasible set; beyond our own error."""
        system, q, units, own_x = answer.model.system, self._q, self._scale(answer)[: x.size], self._own.x
        if answer.model.inverse.is_singular:
            misses = np.zeros(system.size)
            misses[system.n : system.n + q.c.size] = extended_residual(q.A, x, q.c) * system.y_scale[: q.c.size]
            step = answer.model.inverse.correction(misses)[: x.size]
        else:
            step = (x - own_x) / units
        # Where x is zero, rounding in the gradient is all that another solver's x can be measured against.
        gradient = self._K.terms(0.0 * x).of_scale if isinstance(self._K, FitKKT) else q.g * (1.0 if q.H.nnz else NULL)
        noise = NULL * max(largest(gradient * units), largest(x / units))
        error = largest(np.where(np.abs(step) > noise, step * units, 0.0))
        return max(error / (max(largest(own_x), largest(x)) + TINY) - (self._own.error["x"] or 0.0), 0.0)
