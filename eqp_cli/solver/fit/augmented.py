"""A least-squares problem with its residuals as variables: Björck, BIT 7 (1967).

Minimize r'r / 2 plus the penalty, subject to Ax + c = 0 and design x - sigma r = observed. No entry is squared or even
rounded, so rank and accuracy are those of the design as given.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from eqp_cli.core.arrays import (
    Vector,
    diagonal_matrix,
    largest,
    one_over_other,
    row_lengths,
    widened,
)
from eqp_cli.core.coerce import as_matrix
from eqp_cli.core.native import plus
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result

_MAX_EXPONENT = 400  # of the residuals' unit, whose square must stay in range


class Augmented:
    """For one design, sigma, H and A. The variables are x and then r. A's rows come before the observations."""

    def __init__(self, problem: Problem) -> None:
        assert problem.squares is not None
        squares, self._n, self._m = problem.squares, problem.n, problem.m
        design, count = as_matrix("design", squares.design), squares.count
        sigma, size = np.ones(count) if squares.sigma is None else squares.sigma, self._n + count
        # r is held in a unit that makes it no larger than x would be, so that it cannot hide x's error.
        longest = largest(design.data / sigma.repeat(row_lengths(design))) * math.sqrt(count)
        unit = math.ldexp(1.0, min(max(math.frexp(longest)[1], -_MAX_EXPONENT), _MAX_EXPONENT))
        self._coefficients = sigma * unit
        rows = plus(widened(design, size), widened(diagonal_matrix(-self._coefficients), size, self._n))
        self._A = one_over_other(problem.A, rows, size)
        self._H = one_over_other(problem.H, widened(diagonal_matrix(np.full(count, unit * unit)), size, self._n), size)

    def problem(self, given: Problem) -> Problem:
        assert given.squares is not None
        g, c = np.append(given.g, np.zeros(given.squares.count)), np.append(given.c, 0.0 - given.squares.observed)
        names = given.constraint_names and given.constraint_names + [""] * given.squares.count
        return Problem(self._H, self._A, g, c, given.f, given.name, constraint_names=names)

    def residuals(self, result: Result) -> Vector:
        """Observed less fitted values, free of the rounding of x."""
        return 0.0 - result.x[self._n :] * self._coefficients

    def in_users_terms(self, result: Result, given: Problem) -> Result:
        n, m, certificate = self._n, self._m, result.certificate
        if certificate is not None:
            certificate = certificate[: m if result.outcome == "infeasible" else n]
            certificate = certificate / (largest(certificate) or 1.0)
        if (explanation := result.explanation) and "undetermined" in explanation:
            explanation = explanation | {"undetermined": [j for j in explanation["undetermined"] if j <= n]}
        return replace(
            result,
            x=result.x[:n].copy(),
            y=result.y[:m].copy(),
            certificate=certificate,
            explanation=explanation,
            route=result.route and f"{result.route}, with the residuals as variables",
            variable_names=given.variable_names and list(given.variable_names),
            constraint_names=given.constraint_names and list(given.constraint_names),
        )
