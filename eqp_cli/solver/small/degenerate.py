"""A small K with a few dependent rows or flat directions, where they are beyond doubt.

They are if they cancel each equation's terms to within rounding, which is a test that no choice of units can sway; or
exactly, if the data are exact. Anything less is left to the routes, which also find every certificate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from eqp_cli.core.arrays import (
    Dense,
    Matrix,
    Vector,
    largest,
    magnitudes,
    one_over_other,
    row_lengths,
    scattered_values,
)
from eqp_cli.core.exactness import is_exact
from eqp_cli.core.native import inverses, product, transpose_by_rows
from eqp_cli.core.problem import Matrices, Quadratic
from eqp_cli.core.tolerances import (
    CONFLICT,
    DOUBLED_ZERO,
    DUST,
    NO_SLOPE,
    NULL,
    ROUNDING,
    SLOPE_TERMS_GROWTH,
    SUSPECT_SHARE,
)
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.extended import doubled_dot, doubled_residual
from eqp_cli.linalg.kkt.probe import SLOW
from eqp_cli.linalg.scaling import natural_scaling
from eqp_cli.solver.caveats import rounding_caveats
from eqp_cli.solver.small.kernel import SmallSystem, Solution
from eqp_cli.solver.small.null_vectors import NullVectors

# Most null vectors are simple fractions in the user's units. This makes whole numbers of those with a denominator up
# to ten, and an entry that is then this near to one, in scaled units, is taken for it.
_DENOMINATOR, _NEAR_WHOLE = 5040.0, 1e-11
_NO_CONFLICT = CONFLICT / 10  # of the constants, so that the routes would see none either
_MOST_WEIGHT = 2.0**19  # of the whole numbers that combine null vectors: one over the chance that two faults cancel


class _NullSpace:
    """The rows of `vectors` should be null vectors of M, in the user's units.

    Each is tested against its own terms. What needs twice the precision is tested on one random combination v of them.
    """

    def __init__(self, M: Matrix, vectors: Dense) -> None:
        self._M, self.vectors = M, vectors
        weights = np.rint(_MOST_WEIGHT * scattered_values(len(vectors), 6)) if len(vectors) > 1 else None
        self.v = vectors[0] if weights is None else weights.dot(vectors)
        self.leftover = doubled_residual(M, self.v, np.zeros(M.shape[0]))
        self.is_null = not np.count_nonzero(self.leftover)

    def products(self) -> Iterator[tuple[Vector, Vector, Vector]]:
        """Each vector u, with M u and its terms."""
        sizes = magnitudes(self._M)
        return ((u, product(self._M, u), product(sizes, np.abs(u))) for u in self.vectors)

    @cached_property
    def is_exact(self) -> bool:
        return is_exact(self._M.data)

    def admits(self, b: Vector) -> bool:
        """False where the data are exact, and b has any part along these vectors."""
        return not (self.is_null and np.count_nonzero(b) and is_exact(b) and self.is_exact and doubled_dot(self.v, b))


class Degeneracy:
    """Solves with K that give zero multipliers to the `dropped` rows, and the least x among the minimizers.

    `system` has the factors of the shifted K. Raises FactorizationError if its null vectors leave any doubt.
    """

    def __init__(self, system: SmallSystem, found: NullVectors, matrices: Matrices) -> None:
        H, A, n, scale = matrices.H, matrices.A, matrices.n, system.scale
        self._n, self._scale, self._solve, self._times = n, scale, system.inverse, system.times
        self._H, self._A = H, A
        order = sorted(range(len(found.pivots)), key=found.pivots.__getitem__)
        self._pivots = pivots = np.array(sorted(found.pivots))
        flats = sum(pivot < n for pivot in found.pivots)
        self.dropped, self.is_unique = pivots[flats:] - n, not flats
        whole = _in_whole_numbers(found.V.take(order, axis=0), scale, pivots)
        self._V = whole / (_DENOMINATOR * scale)  # scaled again, and still the identity at the pivots

        # Each row of this gives a solution's coordinate along that row of V, which is then taken out.
        self._gauge = np.zeros(self._V.shape)
        self._gauge[np.arange(pivots.size), pivots] = 1.0
        if flats:
            Z = self._V[:flats, :n]
            weighted = Z * (scale[:n] / natural_scaling(H, A).x) ** 2
            self._gauge[:flats, :n] = inverses(weighted.dot(Z.T)).dot(weighted)

        self._rows = _NullSpace(transpose_by_rows(A), whole[flats:, n:]) if self.dropped.size else None
        self._flats = _NullSpace(one_over_other(H, A), whole[:flats, :n]) if flats else None
        rounded_rows = self._rows is not None and self._judge_rows(self._rows)
        rounded_flat = self._flats is not None and self._judge_flats(self._flats)
        self.caveats = rounding_caveats(self.dropped.size if rounded_rows else 0, rounded_flat)

    def _judge_rows(self, rows: _NullSpace) -> bool:
        """Whether they are dependent only to within rounding."""
        n, own_scales = self._n, self._scale[self._n :]
        cancel = (self._cancels(Mu, terms, largest(u / own_scales)) for u, Mu, terms in rows.products())
        if not ((rows.is_null or not rows.is_exact) and all(cancel)):
            raise FactorizationError("some rows may be only nearly dependent")
        if rows.is_null:
            return False
        leftover = np.concatenate([rows.leftover, np.zeros(rows.v.size)]) * self._scale
        return not self._can_vanish(leftover, largest(rows.v / own_scales), kept=slice(n, None))

    def _judge_flats(self, flats: _NullSpace) -> bool:
        """Whether they are flat only to within rounding."""
        n, own_scales = self._n, self._scale[: self._n]
        are_flat = (
            abs(d.dot(Md[:n])) <= ROUNDING / 2 * np.abs(d).dot(terms[:n])
            and self._cancels(Md, terms, largest(d / own_scales))
            for d, Md, terms in flats.products()
        )
        if not ((flats.is_null or not flats.is_exact) and all(are_flat)):
            raise FactorizationError("a curvature may be only nearly zero")
        size = largest(flats.v / own_scales)
        return not (flats.is_null or self._can_vanish(flats.leftover * self._scale, size, kept=slice(None)))

    def _cancels(self, leftover: Vector, terms: Vector, size: float) -> bool:
        """Whether a vector of this scaled size leaves no more than rounding error and dust, in K's first equations."""
        excess = (np.abs(leftover) - NULL * terms) * self._scale[: leftover.size]
        worst = excess.item(excess.argmax())
        return worst <= 0 or (worst <= DUST / 4 * size and self._can_tell_dust)

    @cached_property
    def _can_tell_dust(self) -> bool:
        """It needs natural scales: H's diagonal gives every variable its own, and no row's length has underflowed."""
        H, A, n = self._H, self._A, self._n
        sums = product(magnitudes(A), self._scale[:n]) * self._scale[n:]
        has_scaled_rows = ((sums >= 0.5) | (row_lengths(A) == 0)).all()
        return bool(has_scaled_rows and np.abs(H.diagonal()).min() > SUSPECT_SHARE * largest(H.data))

    def _can_vanish(self, leftover: Vector, size: float, kept: slice) -> bool:
        """Whether a null vector's leftover is its own rounding error, which corrections of its part `kept` undo."""
        before = math.inf
        while DOUBLED_ZERO * size < (left := largest(leftover)) < before * SLOW:
            change, before = np.zeros(leftover.size), left
            change[kept] = self.inverse(leftover)[kept]
            leftover = leftover - self._times(change)
            leftover[self._n + self.dropped] = 0
        return left <= DOUBLED_ZERO * size

    def inverse(self, r: Dense) -> Dense:
        """The equations at the pivots take whatever values make r consistent."""
        consistent = r.copy()
        consistent[self._pivots] -= self._V.dot(r)
        d = self._solve(consistent)
        return d - self._gauge.dot(d).dot(self._V)

    def admits(self, q: Quadratic, found: Solution) -> bool:
        """Whether g and c leave no room for a slope or a conflict."""
        n, minus_b = self._n, np.concatenate([q.g, q.c]) * self._scale
        if np.count_nonzero(gaps := self._V.dot(minus_b)):
            # A conflict is judged by c alone, since g can make x as large as it likes.
            of_slope = np.minimum(found.terms[:n], SLOPE_TERMS_GROWTH * largest(minus_b))
            allowed = np.concatenate([NO_SLOPE * of_slope, _NO_CONFLICT * minus_b[n:]])
            if not (np.abs(gaps) <= np.abs(self._V * allowed).max(axis=1)).all():
                return False
        return (not self._rows or self._rows.admits(q.c)) and (not self._flats or self._flats.admits(q.g))


def _in_whole_numbers(V: Dense, scale: Vector, pivots: Vector) -> Dense:
    """The scaled V in the user's units and times the denominator, without its rounding error where that shows."""
    pivot_scales = scale.take(pivots)[:, None]  # powers of two, so whole numbers stay exact
    stretch = _DENOMINATOR * scale / pivot_scales  # which makes each pivot the denominator
    stretched = V * stretch
    whole = np.rint(stretched)
    np.copyto(stretched, whole, where=np.abs(stretched - whole) <= _NEAR_WHOLE * stretch)
    return stretched * pivot_scales
