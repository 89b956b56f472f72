"""The fewest rows whose constants would remove every conflict.

This is the largest normalized residual test of state estimation: Handschin, Schweppe, Kohlas and Fiechter, IEEE Trans.
Power App. Syst. 94 (1975). If P projects on the dependencies, an error e in row i leaves the residual r = e P[i]. Then
|r[j]| / sqrt(P[j, j]) is largest for j = i, and ties only with rows that no dependency tells from it. That row is
freed, and the test is repeated on what is left. All is in units that balance the rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import Dense, Indices, Vector, largest
from eqp_cli.core.tolerances import ROUNDING
from eqp_cli.solver.explain.left_null_space import LeftNullSpace

_MAX_SUSPECTS, _MAX_ENTRIES = 1000, 2e7  # each suspect holds a vector as long as c
_CANDIDATES = 4  # the ranking may rest on estimates, so this many of the best are compared exactly
# Rows that do not stand out from noise by this factor are freed only so many in a row, in case they end the conflict.
_OUTLIER, _PATIENCE = 4.0, 25
_UNINVOLVED = 1e-9  # a row whose sqrt(P[j, j]) is under this has no part in any dependency
_EXPLAINED = 1e-6  # and one that keeps less than this share of it has none in those that are left
_TIED = 1e-7  # numbers that agree to this share are equal but for rounding
_GONE = 1e-3  # a residual that has fallen to this share may be only the rounding of the constants


class Suspect(NamedTuple):
    """Take `off_by` from the row's c. `alternatives` counts the other rows that could be changed in its place."""

    row: int
    off_by: float
    alternatives: int | None


class Search:
    """`space` is that of the rows times `weights`, which are powers of two.

    `has_conflict` says whether the solver would call a c infeasible.
    """

    def __init__(
        self, space: LeftNullSpace, c: Vector, weights: Vector, has_conflict: Callable[[Vector], bool]
    ) -> None:
        self._space, self._c, self._weights = space, c * weights, weights
        self._has_conflict = lambda balanced: has_conflict(balanced / weights)
        self._first_sketch = space.sketch()
        self._sketch = self._first_sketch.copy()
        self._first_lengths = np.linalg.norm(self._sketch, axis=0)
        self._capacity = int(min(_MAX_SUSPECTS, max(_MAX_ENTRIES // c.size, _CANDIDATES)))
        self._rows: list[int] = []
        self._columns: dict[int, Vector] = {}  # of P
        self._freed = np.zeros((0, c.size))  # an orthonormal basis of the suspects' columns

    def suspects(self) -> tuple[list[Suspect], bool]:
        """Those that were found, the likeliest first, and whether they remove every conflict."""
        is_complete = self._add_rows()
        errors = self._errors()
        if is_complete:
            errors = self._with_fewer_rows(errors)
        involved = self._replacements()[1]
        counts = np.count_nonzero(involved, axis=1).tolist() if is_complete else [None] * errors.size
        evidence = np.abs(errors) * np.sqrt([self._columns[row][row] for row in self._rows])
        order = sorted(range(errors.size), key=lambda k: (bool(counts[k]), -float(f"{evidence[k]:.6g}")))
        return [
            Suspect(self._rows[k], errors.item(k) / self._weights.item(self._rows[k]), counts[k]) for k in order
        ], is_complete

    def _add_rows(self) -> bool:
        """Free the likeliest row until no conflict is left; False if that would take too many."""
        r, outliers = self._space.project(self._c), 0
        first = largest(r)
        while len(self._rows) < min(self._capacity, outliers + _PATIENCE):
            lengths = np.linalg.norm(self._sketch, axis=0)
            is_open = lengths > np.maximum(_UNINVOLVED, _EXPLAINED * self._first_lengths)
            if not is_open.any():
                return True
            scores = np.divide(np.abs(r), lengths, out=np.zeros(r.size), where=is_open)
            row, column = self._likeliest(r, scores, is_open)
            self._free(row, column)
            # Where every row holds noise, the largest of m normalized residuals is about sqrt(2 log m) times the mean.
            if (share := float(column @ r)) ** 2 * (lengths @ lengths) > _OUTLIER * math.log(r.size) * (r @ r):
                outliers = len(self._rows)
            r = r - share * column
            if largest(r) <= _GONE * first:
                corrected = self._corrected(self._errors())
                if not self._has_conflict(corrected):
                    return True
                r = self._outside(self._space.project(corrected))  # free of the larger errors' rounding
        if not self._has_conflict(self._corrected(self._errors())):
            return True
        self._restart(self._rows[: max(outliers, 1)])
        return False

    def _likeliest(self, r: Vector, scores: Vector, is_open: Vector) -> tuple[int, Vector]:
        """The row of largest normalized residual, or the last of equals, and its unit column of what is left of P."""
        rounded = np.where(is_open, np.round(scores / (largest(scores) or 1.0) / _TIED), -1.0)
        candidates = [row for row in np.argsort(rounded, kind="stable")[::-1][:_CANDIDATES].tolist() if is_open[row]]
        self._find_columns(candidates)
        units = [
            column / np.linalg.norm(column) for column in (self._outside(self._columns[row]) for row in candidates)
        ]
        exact = np.abs(np.array(units) @ r)
        best = int(np.argmax(exact >= (1 - _TIED) * exact.max()))
        self._columns = {row: column for row, column in self._columns.items() if row in candidates or row in self._rows}
        return candidates[best], units[best]

    def _find_columns(self, rows: list[int]) -> None:
        for row in rows:
            if row not in self._columns:
                self._columns[row] = self._space.project(np.eye(1, self._c.size, row)[0])

    def _outside(self, v: Vector) -> Vector:
        for _ in range(2):
            v = v - (self._freed @ v) @ self._freed
        return v

    def _free(self, row: int, unit: Vector) -> None:
        self._rows.append(row)
        self._freed = np.vstack([self._freed, unit])
        self._sketch -= np.outer(self._sketch @ unit, unit)

    def _matrix(self) -> Dense:
        return np.array([self._columns[row] for row in self._rows]).reshape(-1, self._c.size)

    def _corrected(self, errors: Vector) -> Vector:
        c = self._c.copy()
        c[self._rows] -= errors
        return c

    def _errors(self) -> Vector:
        """The suspects' errors that leave the least residual, refined once, since one may dwarf the others."""
        errors, gram = np.zeros(len(self._rows)), self._matrix()[:, self._rows]
        for _ in range(2 if self._rows else 0):
            errors += np.linalg.solve(gram, self._space.project(self._corrected(errors))[self._rows])
        noises = ROUNDING * (np.abs(self._matrix()) @ np.abs(self._c)) / gram.diagonal()
        weights = self._weights[self._rows]
        return weights * list(map(_shortened, (errors / weights).tolist(), (noises / weights).tolist()))

    def _replacements(self) -> tuple[Indices, Dense]:
        """The other rows whose columns are combinations of the suspects', and the weights of each, by columns."""
        lengths = np.linalg.norm(self._sketch, axis=0)
        is_spanned = (self._first_lengths > _UNINVOLVED) & (lengths <= _EXPLAINED * self._first_lengths)
        is_spanned[self._rows] = False
        others, columns = np.flatnonzero(is_spanned), self._matrix()
        weights = np.linalg.solve(columns[:, self._rows], columns[:, others])
        weights[np.abs(weights) <= _EXPLAINED * np.abs(weights).max(axis=0, initial=0.0)] = 0.0
        return others, weights

    def _with_fewer_rows(self, errors: Vector) -> Vector:
        """Clear the suspects that are not needed, and exchange two or more for one other row where that serves."""
        while True:
            for k in np.argsort(np.abs(errors))[: np.count_nonzero(np.abs(errors) <= _GONE * largest(errors))]:
                cleared = errors.copy()
                cleared[k] = 0.0
                if not self._has_conflict(self._corrected(cleared)):
                    errors = cleared
            if not errors.all():
                errors = self._restart([row for row, error in zip(self._rows, errors, strict=True) if error])
            rows = self._exchanged(errors)
            if rows is None:
                return errors
            before, errors = self._rows, self._restart(rows)
            if self._has_conflict(self._corrected(errors)):
                return self._restart(before)

    def _exchanged(self, errors: Vector) -> list[int] | None:
        """Fewer suspects, where another row's error would cancel those of two or more."""
        others, weights = self._replacements()
        ratios = np.divide(errors[:, None], weights, out=np.full(weights.shape, np.nan), where=weights != 0)
        ordered = np.sort(ratios, axis=0)
        places, columns = np.nonzero(np.abs(np.diff(ordered, axis=0)) <= _TIED * np.abs(ordered[1:]))
        if not places.size:
            return None
        ratio, column = ordered[places[0], columns[0]], columns[0]
        is_cancelled = np.abs(ratios[:, column] - ratio) <= 2 * _TIED * abs(ratio)
        return [others.item(column), *(row for row, gone in zip(self._rows, is_cancelled, strict=True) if not gone)]

    def _restart(self, rows: list[int]) -> Vector:
        """Make these the suspects, and return their errors."""
        self._find_columns(rows)
        self._sketch, self._rows, self._freed = self._first_sketch.copy(), [], self._freed[:0]
        for row in rows:
            column = self._outside(self._columns[row])
            self._free(row, column / np.linalg.norm(column))
        return self._errors()


def _shortened(value: float, noise: float) -> float:
    """The shortest decimal within the noise of a computed value, so that a typo of 9 is given as 9."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 17))
    return next((short for short in candidates if abs(short - value) <= noise), value)
