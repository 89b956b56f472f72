"""The automatic routes, from the fastest that suits the problem's structure to the most careful.

Every choice rests on counts, never on the clock, so the same input always takes the same route.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from eqp_cli.core.arrays import EPS, Matrix, density, diagonal_matrix, largest
from eqp_cli.core.problem import Matrices
from eqp_cli.linalg import scaling as scalings
from eqp_cli.linalg.backends import DENSE_SHARE
from eqp_cli.linalg.factors import FactorizationError
from eqp_cli.linalg.probe import MOST_PINNED_ROWS, pin_dependent_rows, probe
from eqp_cli.linalg.saddle import PinnedRows
from eqp_cli.linalg.scaling import Scaling
from eqp_cli.linalg.spectral import Spectral
from eqp_cli.solver import curvature, dependent_rows, saddles
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.model import DIAGONAL, FULL, Curvature, Model, Preconditioner, Rows

Route = Callable[[], Model]

_DENSE_FALLBACK = 5000  # n + m up to which dense decompositions are the last resort
_ITERATIONS = 12, 30, 600
_NARROW_BAND = 30
_MOST_BORDER = 32
_FLAT_HINT = 1e7  # the size of a probe's solution that suggests flat directions


class Routes:
    def __init__(self, matrices: Matrices, context: Context) -> None:
        self._matrices, self._context, self._settings = matrices, context, context.settings
        self._H, self._A = matrices.H, matrices.A
        self._needs_shift = False

    def __iter__(self) -> Iterator[Route]:
        settings, small = self._settings, saddles.is_small(self._A)
        # The quick routes judge rank by the factors that they need anyway, which only resolve so much.
        quick = not settings.rank_by_elimination and dependent_rows.zero_pivot(self._context) <= 1e-9
        quick = quick and (small or self._A.shape[0] <= self._A.shape[1] + MOST_PINNED_ROWS)
        for dtype in [np.float32] * (quick and settings.single) + [np.float64] * (quick and not small):
            if not small and (iterations := self._cheap_iterations()):
                yield partial(self._diagonal, iterations, dtype)
            yield partial(self._full, dtype)
        size = sum(self._A.shape)
        dense = small or max(density(self._H), density(self._A) * self._A.shape[0] / size) > DENSE_SHARE
        if not dense:
            yield from self._sparse_routes(probed=quick)
        if dense or size <= _DENSE_FALLBACK:
            yield from self._dense_routes("the problem is small" if small else "dense algebra is affordable")

    @cached_property
    def _dominance(self) -> float:
        return curvature.dominance(self._matrices)

    @cached_property
    def _scaling(self) -> Scaling:
        if self._dominance <= 1:
            return scalings.by_diagonal(self._H, self._A, self._matrices.diagonal)
        return scalings.balanced(self._H, self._A)

    def _cheap_iterations(self) -> int:
        """An estimate of CG's iterations with G = diag(H), if that G is the better choice; else 0."""
        settings, (m, n) = self._settings, self._A.shape
        if 0 < self._dominance < 1 - 1e-9:
            root = math.sqrt((1 + self._dominance) / (1 - self._dominance))
            iterations = math.ceil(math.log(2e11) / math.log1p(2 / max(root - 1, 1e-9)))
        elif self._dominance == 1 and 10 * m <= n and (depth := curvature.depth(self._matrices, _ITERATIONS[-1] // 10)):
            iterations = 10 * depth  # as for a Laplacian that is held at its boundary
        else:
            return 0
        if settings.preconditioner not in (0, FULL):
            return iterations  # the user's G will iterate, and dominance spares a factorization of H
        limit = settings.max_iterations
        if settings.chooses_preconditioner or (limit is not None and 0 <= limit < 2 * iterations):
            return 0
        # More iterations pay only if H's own factors would fill in, and each iteration is cheap.
        narrow = largest(self._H.indices[self._H.indptr[:-1]] - np.arange(n)) <= _NARROW_BAND
        cheap = 10 * m <= n and density(self._H) <= DENSE_SHARE
        most = _ITERATIONS[(not narrow) + cheap]
        return iterations if iterations <= most else 0

    def _diagonal(self, iterations: int, dtype: Any) -> Model:
        reason = f"H is diagonally dominant, so CG with its diagonal needs about {iterations} iterations"
        model = self._quick(diagonal_matrix(self._matrices.diagonal), DIAGONAL, reason, dtype)
        model.preconditioner.budget = 2 * iterations + 20
        model.preconditioner.target = 1e-10 if iterations > _ITERATIONS[1] and self._dominance < 1 else 1e-12
        return model

    def _full(self, dtype: Any) -> Model:
        shape = "diagonal" if self._dominance == 0 else "dense" if density(self._H) > DENSE_SHARE else "sparse"
        return self._quick(self._H, FULL, f"H is {shape}, and its own factors solve in one step", dtype)

    def _quick(self, G: Matrix, number: int, reason: str, dtype: Any) -> Model:
        """One factorization, which also has to prove the rank and the curvature."""
        context, A, scaling = self._context, self._A, self._scaling
        context.phase("factorizing")
        self._needs_shift = self._dominance >= 1  # until a probe says otherwise
        with context.timed("factorize"):
            K = saddles.cheapest(G, A, scaling, context, dtype, by_diagonal=self._dominance <= 1)
        with context.timed("find_dependent"):
            test = probe(K, G, A, scaling)
            if not test.contracts:
                zero = dependent_rows.zero_pivot(context)
                K, test = pin_dependent_rows(K, G, A, scaling, test, zero, self._settings.row_pivot_tol)
        self._needs_shift = test.x_size > _FLAT_HINT
        if not saddles.trusted(test):
            raise RouteFailure(f"the {np.dtype(dtype).name} factors show K singular or ill-conditioned")
        if self._dominance > 1 and not K.definite:
            self._needs_shift = True
            raise RouteFailure("K's inertia does not show a minimizer")
        dropped = np.sort(K.rows) if isinstance(K, PinnedRows) else np.arange(0)
        rows = Rows(A.shape[0], dropped, "the preconditioner's factors")
        return Model(rows, scaling, Preconditioner(number, G, K, test.contraction, number == FULL), "positive", reason)

    def _sparse_routes(self, probed: bool) -> Iterator[Route]:
        choices, seen = dependent_rows.sparse_choices(self._A, self._scaling.x, self._context), set()
        while True:
            self._context.phase("finding dependent rows")
            with self._context.timed("find_dependent"):
                rows = next(choices, None)
            if rows is None:
                return
            if (key := rows.dropped.tobytes()) in seen:
                continue
            seen.add(key)
            if 0 < rows.near.size <= _MOST_BORDER:
                yield partial(self._bordered, rows)
            for even in (False, True):
                if even or rows.dropped.size or not probed:
                    yield partial(self._pivoted, rows, even, (None,))
                # Pivoting is slow on a singular K and no help with an indefinite one.
                careful = [partial(self._pivoted, rows, even, saddles.PIVOTINGS)]
                if self._dominance >= 1:
                    careful.insert(0 if self._needs_shift else 1, partial(self._shifted, rows, even))
                yield from careful

    def _kept_scaling(self, A: Matrix, even: bool) -> Scaling:
        return scalings.for_columns(A, (scalings.by_all_entries(self._H, self._A) if even else self._scaling).x)

    def _model(self, rows: Rows, scaling: Scaling, found: Preconditioner, kind: Curvature, reason: str) -> Model:
        whole = replace(found, K=rows.widen(found.K, self._A))
        return Model(rows, scalings.for_columns(self._A, scaling.x), whole, kind, reason)

    def _pivoted(self, rows: Rows, even: bool, pivotings: tuple[Any, ...]) -> Model:
        A, context = rows.of(self._A), self._context
        context.phase("factorizing with pivots")
        with context.timed("factorize"):
            scaling = self._kept_scaling(A, even)
            for K, test in saddles.passing(self._H, A, scaling, context, pivotings):
                if self._dominance <= 1 or K.definite:
                    found = Preconditioner(FULL, self._H, K, test.contraction, exact=True)
                    return self._model(rows, scaling, found, "positive", "K needs its rank settled first, or pivoting")
                break
        raise RouteFailure("K is singular, or its inertia does not show a minimizer")

    def _bordered(self, rows: Rows) -> Model:
        A, context = rows.of(self._A), self._context
        context.phase("factorizing")
        with context.timed("factorize"):
            scaling = self._kept_scaling(A, False)
            found = saddles.bordered(self._H, A, np.searchsorted(rows.kept, rows.near), scaling, context)
        if found is None:
            raise RouteFailure("K is ill-conditioned even without its nearly dependent rows")
        exact = Preconditioner(FULL, self._H, found[0], found[1].contraction, exact=True)
        return self._model(rows, scaling, exact, "positive", "some rows are nearly dependent")

    def _shifted(self, rows: Rows, even: bool) -> Model:
        A, context = rows.of(self._A), self._context
        context.phase("examining the curvature")
        with context.timed("factorize"):
            scaling = self._kept_scaling(A, even)
            found, direction, least_norm = curvature.examine(self._matrices, A, scaling, context)
        kind: Curvature = "semidefinite" if direction is None else "negative"
        model = self._model(rows, scaling, found, kind, "H is not positive definite on A's null space")
        model.direction = direction
        model.least_norm = least_norm and replace(least_norm, K=rows.widen(least_norm.K, self._A))
        return model

    def _dense_routes(self, reason: str) -> Iterator[Route]:
        context = self._context
        context.phase("finding dependent rows")
        with context.timed("find_dependent"):
            find = (
                dependent_rows.by_elimination
                if self._settings.rank_by_elimination
                else dependent_rows.by_singular_values
            )
            rows = find(self._A, self._scaling.x, context)
        A = rows.of(self._A)
        # As with rank, a scaling can make curvature look flat but not the reverse: fewest flat directions first.
        doubtful: list[tuple[int, bool, Model]] = []
        for scale in (scalings.balanced, scalings.by_all_entries, _by_constraints, scalings.equilibrated):
            context.phase("factorizing")
            try:
                with context.timed("factorize"):
                    # All rows have a say, so that x does not depend on which were dropped.
                    scaling = scalings.for_columns(A, scale(self._H, self._A).x)
                    K = Spectral(self._H, A, scaling)
            except (FactorizationError, np.linalg.LinAlgError):
                continue
            model = self._spectral_model(rows, scaling, K, reason)
            if K.condition < 1e6 and model.curvature != "semidefinite":
                yield partial(_ready, model)
            else:
                doubtful.append((0 if K.negative.any() else int(K.flat.sum()), K.condition >= 1e6, model))
        for _, _, model in sorted(doubtful, key=lambda entry: entry[:2]):
            yield partial(_ready, model)

    def _spectral_model(self, rows: Rows, scaling: Scaling, K: Spectral, reason: str) -> Model:
        kind: Curvature = "negative" if K.negative.any() else "semidefinite" if K.flat.any() else "positive"
        model = self._model(
            rows, scaling, Preconditioner(FULL, self._H, K, EPS * K.condition, exact=True), kind, reason
        )
        model.spectral, model.direction = K, K.lowest_direction() if kind == "negative" else None
        return model


def _by_constraints(H: Matrix, A: Matrix) -> Scaling:
    return scalings.by_all_entries(None, A)


def _ready(model: Model) -> Model:
    return model
