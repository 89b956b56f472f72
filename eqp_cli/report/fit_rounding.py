"""Which of a fit's values are only rounding error.

Weights and columns may differ by many orders, so to be small beside the largest is not enough. A value is shown as zero
only if it is also too small to be seen in any one equation that holds it.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, Matrix, Vector, entry_rows, largest, magnitudes, reciprocal
from eqp_cli.core.problem import Problem

NOISE = 2e-14
_VISIBLE = 1e-8  # as a share of an equation's terms
_VISIBLE_IN_SIGMAS = 1e-3  # a residual from which it counts in the sum of squares, however large the observed value
_RESIDUAL_NOISE = 4 * EPS  # no more, since clocks and coordinates are measured to nearly all of a double's digits
_MAX_CANCELLATION = 1e3  # beyond which a design's terms say nothing of the residuals, which are then solved for
_MAX_PASSES = 10  # each follows a chain of small variables by one link


def _maxima(places: np.ndarray, values: Vector, size: int) -> Vector:
    found = np.zeros(size)
    np.maximum.at(found, places, values)
    return found


class FitRounding:
    """At the point x of a least-squares problem. Nothing here fails on values that overflow."""

    def __init__(self, problem: Problem, x: Vector) -> None:
        assert problem.squares is not None
        self._problem, self._squares, self._given = problem, problem.squares, x

    @cached_property
    def _design(self) -> Matrix | Dense:
        """The magnitudes of its entries."""
        design = self._squares.design
        return np.abs(design) if isinstance(design, np.ndarray) else magnitudes(design)

    @cached_property
    def _units(self) -> Vector:
        """The largest entry in each of the design's columns."""
        M = self._design
        return M.max(axis=0) if isinstance(M, np.ndarray) else _maxima(M.indices, M.data, M.shape[1])

    def _terms(self, x: Vector) -> Vector:
        """The scale of each observation's residual."""
        return np.abs(self._squares.observed) + self._design @ np.abs(x)

    def _are_small(self, v: Vector, fitted_size: float) -> np.ndarray:
        """By what they add to the fitted values, or else beside each other."""
        return np.where(
            self._units > 0, self._units * np.abs(v) <= NOISE * fitted_size, np.abs(v) <= NOISE * largest(v)
        )

    @cached_property
    @np.errstate(all="ignore")
    def x(self) -> Vector:
        problem, x = self._problem, self._given
        size = largest(self._terms(x))
        is_noise = self._are_small(x, size) & (x != 0) & (size < np.inf)
        if not is_noise.any():
            return x
        equations = [(self._design, self._squares.observed)]
        equations += [(magnitudes(problem.A), problem.c), (magnitudes(problem.H), problem.g)]
        for _ in range(_MAX_PASSES):
            kept = np.where(is_noise, 0.0, x)
            shares = np.abs(x) * sum(reciprocal(np.abs(right) + M @ np.abs(kept), 0.0) @ M for M, right in equations)
            if not (is_visible := is_noise & (shares > _VISIBLE)).any():
                return kept
            is_noise &= ~is_visible
        return x

    @np.errstate(all="ignore")
    def residuals(self, found: Vector | None = None) -> Vector:
        """`found` are the solver's, which can be more accurate than those of the rounded x."""
        squares, terms = self._squares, self._terms(self.x)
        r = squares.residuals(self._given) if found is None else found
        noise = _RESIDUAL_NOISE * min(largest(terms), _MAX_CANCELLATION * largest(squares.observed) or np.inf)
        is_unseen = (np.abs(r) <= _VISIBLE * terms) | (terms == 0)
        if squares.sigma is not None:
            is_unseen &= np.abs(r) <= _VISIBLE_IN_SIGMAS * squares.sigma
        return np.where((np.abs(r) <= noise) & is_unseen & (noise < np.inf), 0.0, r)

    @np.errstate(all="ignore")
    def multipliers(self, y: Vector) -> Vector:
        """One is noise if it adds no more than that to each entry of the gradient."""
        problem, squares, A = self._problem, self._squares, self._problem.A

        def gradient_terms(v: Vector) -> Vector:
            return squares.weighted(squares.weighted(np.abs(v))) @ self._design

        noise = np.minimum(NOISE * gradient_terms(self._terms(self.x)), _VISIBLE * gradient_terms(self.residuals()))
        noise += NOISE * (magnitudes(problem.H) @ np.abs(self.x) + np.abs(problem.g))
        # Where the objective has no gradient, the multipliers only pass on what they meet elsewhere.
        noise[noise == 0] = noise[noise > 0].min(initial=np.inf)
        shares = np.abs(y) * _maxima(entry_rows(A), np.abs(A.data) / noise[A.indices], y.size)
        return np.where(shares <= 1, 0.0, y) if np.isfinite(noise).all() or self.is_exact() else y

    def is_exact(self) -> bool:
        return not self.residuals().any()

    @np.errstate(all="ignore")
    def standard_errors(self, errors: Vector) -> Vector:
        """Those of the variables that the constraints fix are zero."""
        known = np.nan_to_num(errors)
        is_constrained = np.bincount(self._problem.A.indices, minlength=errors.size) > 0
        is_noise = self._are_small(known, largest(self._units * known)) & (errors <= _VISIBLE * largest(known))
        return np.where(is_constrained & is_noise, 0.0, errors)
