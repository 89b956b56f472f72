"""K for a least-squares problem, whose residuals are formed from the design and not from its square.

With M the weighted design, K's first block is M'M + H. Factors of that square serve refinement, but an error in its
entries would be magnified by the square of M's condition number. The residual M'(d - M x) has no such error: these are
the corrected seminormal equations of Björck, Linear Algebra Appl. 88 (1987).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    EPS,
    Dense,
    Matrix,
    Vector,
    magnitudes,
    norm,
    row_lengths,
    same_values,
    seeded_random,
    with_values,
)
from eqp_cli.core.coerce import as_matrix
from eqp_cli.core.exactness import looks_rounded
from eqp_cli.core.native import product, transpose_by_rows
from eqp_cli.core.problem import Problem
from eqp_cli.core.records import cached, replaced
from eqp_cli.core.squares import Squares
from eqp_cli.linalg.blocks import Values, dot, joined
from eqp_cli.linalg.kernels import in_parallel, shared_product
from eqp_cli.linalg.kkt.matrix import KKT, Precision

_ENTRIES_AT_ONCE = 1 << 16  # of a dense design's slice, which then stays in the cache
_PERFECT_FIT = 1e-9  # residuals under this share of their terms leave a sum of squares that counts as zero
_PERIOD = 9973  # a prime: a sample of rounding errors may repeat after so many observations, which is quicker to draw
_MIN_SLICE = 256  # rows, from which BLAS forms a slice's square at full speed
_SHARED_FLOPS = 1e8  # from which a square is formed in two halves, side by side


def gram(squares: Squares) -> Matrix:
    """M'M, exactly symmetric. Raises OverflowError if it is not finite."""
    design, sigma = squares.design, squares.sigma
    if isinstance(design, np.ndarray):
        middle = len(design) // 2 if design.size * design.shape[1] >= _SHARED_FLOPS else 0
        halves = [slice(middle), slice(middle, None)] if middle else [slice(None)]
        parts = in_parallel(lambda half: _dense_gram(design[half], None if sigma is None else sigma[half]), halves)
        N = sum(parts[1:], parts[0])
    else:
        M = design if sigma is None else with_values(design, design.data / sigma.repeat(row_lengths(design)))
        N = shared_product(transpose_by_rows(M), M)
    if not np.isfinite(N if isinstance(N, np.ndarray) else N.data).all():
        raise OverflowError("the design's square is out of range")
    return as_matrix("H", N)


def _dense_gram(design: Dense, sigma: Vector | None) -> Dense:
    if sigma is None:
        return design.T @ design
    N = np.zeros((design.shape[1],) * 2)
    for rows in _slices(design, max(_MIN_SLICE, design.shape[1])):
        M = design[rows] / sigma[rows, None]
        N += M.T @ M
    return N


def _slices(design: Dense, least: int = 1) -> Iterator[slice]:
    height = max(_ENTRIES_AT_ONCE // design.shape[1], least)
    return (slice(start, start + height) for start in range(0, len(design), height))


def squared_hessian(problem: Problem) -> Matrix:
    assert problem.squares is not None
    return gram(problem.squares) + problem.H if problem.H.nnz else gram(problem.squares)


def squared(problem: Problem, hessian: Matrix | None = None) -> Problem:
    """A least-squares problem multiplied out. `hessian` is its H, if that has been formed already."""
    squares = problem.squares
    assert squares is not None
    hessian = squared_hessian(problem) if hessian is None else hessian
    d = squares.weighted(squares.observed)
    g = problem.g - squares.weighted(d) @ squares.design
    return replaced(problem, H=hessian, g=g, f=problem.f + 0.5 * float(d @ d), squares=None)


class _Terms(NamedTuple):
    """At one x: observed - design x, the scale |d| + |M||x| of its weighted form, and |M|' times each of those two."""

    x: Vector
    residuals: Vector
    scale: Vector
    of_residuals: Vector
    of_scale: Vector


class LinearFitKKT(KKT):
    """Products with K through the design."""

    precisions = (Precision.WORKING,)

    def __init__(self, problem: Problem) -> None:
        assert problem.squares is not None
        super().__init__(problem.H, problem.A)
        self._penalty, self._squares = KKT(problem.H, problem.A), problem.squares

    def _times_transpose(self, v: Dense) -> Dense:
        """M'v."""
        return self._squares.weighted(v) @ self._squares.design

    def times(self, z: Dense) -> Dense:
        squares, n, out = self._squares, self.n, self._penalty.times(z)
        out[..., :n] += self._times_transpose(squares.weighted((squares.design @ z[..., :n].T).T))
        return out

    def residual_and_value(self, z: Dense, b: Dense, f: Values, precision: Precision) -> tuple[Dense, Values]:
        """z'Kz is taken as a sum of squares, which a product with M' would spoil."""
        squares, n, r = self._squares, self.n, b - self._penalty.times(z)
        fitted = squares.weighted((squares.design @ z[..., :n].T).T)
        lagrangian = f + 0.5 * (dot(fitted, fitted) - dot(z, b + r))
        r[..., :n] -= self._times_transpose(fitted)
        return r, lagrangian + 0.5 * dot(z, r)


class FitKKT(LinearFitKKT):
    """For one set of observations. Its residuals are for the problem's own g and f, whatever b's first part is."""

    _last: _Terms | None = None

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._g, self._f = problem.g, problem.f

    @cached
    def looks_rounded(self) -> bool:
        return looks_rounded(self._squares.entries)

    def residual(self, z: Vector, b: Vector, precision: Precision = Precision.WORKING) -> Vector:
        return self._residual(z, b, self._squares.weighted(self.terms(z[: self.n]).residuals))

    def _residual(self, z: Vector, b: Vector, weighted: Vector) -> Vector:
        return joined(self._times_transpose(weighted) - self._g, b[self.n :]) - self._penalty.times(z)

    def residual_and_value(self, z: Vector, b: Vector, f: Values, precision: Precision) -> tuple[Vector, Values]:
        """The value is the Lagrangian plus z'r / 2, as f - b'z / 2 is for the square, but without its cancellation."""
        weighted = self._squares.weighted(self._squares.residuals(z[: self.n]))
        r = self._residual(z, b, weighted)
        return r, self._lagrangian(z, b, weighted) + 0.5 * dot(z, r)

    def _lagrangian(self, z: Vector, b: Vector, weighted: Vector) -> float:
        x, n = z[: self.n], self.n
        objective = self._f + dot(self._g + 0.5 * product(self.H, x), x) + 0.5 * dot(weighted, weighted)
        return objective - dot(z[n:], b[n:] - product(self.A, x))

    def objective(self, z: Vector, b: Vector) -> float:
        """At a refined z. It is summed from the residuals there, and so keeps its digits where the fit is close."""
        return self._lagrangian(z, b, self._squares.weighted(self.terms(z[: self.n]).residuals))

    def terms(self, x: Vector) -> _Terms:
        """The estimates, the judge and the report all ask at the same x, and a pass over the design is expensive."""
        if self._last is None or not same_values(self._last.x, x):
            self._last = self._terms_at(x.copy())
        return self._last

    def _terms_at(self, x: Vector) -> _Terms:
        squares, design, size = self._squares, self._squares.design, np.abs(x)
        residuals, scale, sums = squares.residuals(x), np.abs(squares.observed), np.zeros((2, self.n))
        for rows in _slices(design) if isinstance(design, np.ndarray) else [slice(None)]:
            sizes = np.abs(design[rows]) if isinstance(design, np.ndarray) else magnitudes(design)
            scale[rows] += sizes @ size
            variances = 1.0 if squares.sigma is None else np.square(squares.sigma[rows])
            sums[0] += (np.abs(residuals[rows]) / variances) @ sizes
            sums[1] += (scale[rows] / variances) @ sizes
        return _Terms(x, residuals, squares.weighted(scale), *sums)

    def squares_terms(self, x: Vector) -> float:
        """The scale of the rounding error in the sum of squares."""
        terms = self.terms(x)
        weighted = self._squares.weighted(terms.residuals)
        return norm(weighted * terms.scale) + dot(weighted, weighted) + EPS * dot(terms.scale, terms.scale)

    def zero_objective(self, z: Vector) -> float:
        scale = self.terms(z[: self.n]).scale
        return _PERFECT_FIT**2 * dot(scale, scale)

    def magnitudes_times(self, sizes: Vector) -> Vector:
        """Without the design's part, which makes the judge's floor only stricter."""
        return self._penalty.magnitudes_times(sizes)

    def residual_scale(self, z: Vector, b: Vector) -> Vector:
        return self._penalty.residual_scale(z, joined(self.terms(z[: self.n]).of_scale + np.abs(self._g), b[self.n :]))

    def rounding(self, z: Vector, b: Vector, f: Values) -> tuple[Vector, Values]:
        """Errors in the observations' residuals pass through M' as those residuals do, and so do less harm."""
        n, terms = self.n, self.terms(z[: self.n])
        penalty, spread = self._penalty.rounding(z, joined(np.abs(self._g), b[n:]), self._f)
        inner = self._times_transpose(terms.scale * np.resize(seeded_random(_PERIOD, 10), terms.scale.size))
        outer = terms.of_residuals * seeded_random(n, 11)
        return penalty + EPS * self.stacked(inner + outer), spread + self.squares_terms(terms.x)
