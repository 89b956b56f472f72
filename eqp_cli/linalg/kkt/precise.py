"""K factorized in decimal arithmetic of many digits, for what working precision cannot decide.

It is a sparse null-space method. A row of A is eliminated together with one of its variables, as a 2 by 2 pivot. A
variable that is in no row any more is eliminated alone, and its pivot is then one of the reduced Hessian's. So a row
that cancels is dependent, and the pivots' signs are those of H's curvature on A's null space.

An entry that cancels to far beyond the data's digits is zero. Where the data may have been rounded, each entry also
carries the first-order change that a random error in the data would make in it, as in the stochastic arithmetic of
Vignes, Math. Comput. Simulation 35 (1993). That change is a complex number, which makes two draws in one. An entry that
is smaller than its change is zero to within the data's rounding.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.arrays import Vector, entry_rows, seeded_random, triples, upper_triangle
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.kkt.factors import NULL_SPACE, KKTFactors
from eqp_cli.linalg.kkt.system import System

DIGITS = 120
ARITHMETIC = Context(prec=DIGITS, Emax=MAX_EMAX, Emin=MIN_EMIN, traps=[])
PIVOT_COST = 40  # a pivot's bookkeeping, in updates of an entry
_PIVOT_THRESHOLD = 0.01  # of a row's largest entry, so that a small pivot does not blur the changes after it
_BEYOND_CHANCE = 100.0  # among many entries, some draws of the change come out this much too small

# An entry that one update shrinks by so many digits is zero. Fifty are left for the errors of earlier updates.
_CANCELLED_DIGITS = 70

_ZERO = Decimal(0)
Entry = list[Any]  # its value and its change; the two rows that hold it share the list


class Allowance(NamedTuple):
    """The most updates of an entry that an elimination may make, and the most entries that it may hold."""

    updates: float
    entries: float


class _Number(NamedTuple):
    """An entry of a pivot's column, with a float's copy of its value for the changes."""

    place: int
    value: Decimal
    rough: float
    change: complex


class _Pivot(NamedTuple):
    """The block [h a; a 0] of a variable and a row, or [h] of a variable alone, with their columns outside it."""

    variable: int
    h: Decimal
    column: list[tuple[int, Decimal]]
    row: int | None = None
    a: Decimal = _ZERO
    row_column: list[tuple[int, Decimal]] | tuple[()] = ()

    def solve(self, first: Decimal, second: Decimal) -> tuple[Decimal, Decimal]:
        if self.row is None:
            return first / self.h, _ZERO
        x = second / self.a
        return x, (first - self.h * x) / self.a


class PreciseFactors(KKTFactors):
    """`errors` holds the relative error of the entries in each row of K. Raises FactorizationError past `allowance`.

    without_curvature: variables that were left with none, and are held at zero.
    direction: one of negative curvature, if there is any.
    largest_zero, least_pivot: entries over their changes, for those that were taken for zero and for the pivots.
    """

    kind, description, is_regularized = NULL_SPACE, f"null-space method in {DIGITS} digits", False
    takes_blocks = False

    def __init__(self, system: System, errors: Vector, allowance: Allowance, tick: Callable[[], None]) -> None:
        self.A, self._n, self._size, self._tick = system.A, system.n, system.size, tick
        self._updates_left, self._entries_left = allowance.updates, allowance.entries - system.entries
        self.largest_zero, self.least_pivot = 0.0, math.inf
        self._pivots: list[_Pivot] = []
        self.direction: Vector | None = None
        self._rows: dict[int, dict[int, Entry]] = {i: {} for i in range(system.size)}
        for seed, (M, first) in enumerate([(upper_triangle(system.H), 0), (system.A, system.n)]):
            draws = seeded_random(2 * M.nnz, 20 + seed).view(complex) * M.data * errors[first + entry_rows(M)]
            for (i, j, value), change in zip(triples(M), draws.tolist(), strict=True):
                self._rows[first + i][j] = self._rows[j][first + i] = [Decimal(value), change]
            self.matrix_entries += M.nnz
        with localcontext(ARITHMETIC):
            self.dropped = np.array(sorted(self._eliminate()), dtype=np.intp) - system.n
            self.without_curvature = sorted(self._rows)
            self._examine_remainder()
        self._rows = {}

    @property
    def negative_directions(self) -> int:
        return int(self.direction is not None)

    def _eliminate(self) -> list[int]:
        """Take the shortest row or free variable each time. Returns the dependent rows."""
        rows, n, dependent = self._rows, self._n, []
        queue = [(len(row), i) for i, row in rows.items()]
        heapq.heapify(queue)
        while queue:
            length, i = heapq.heappop(queue)
            if i not in rows or length != len(rows[i]):
                continue
            self._tick()
            if i < n:
                diagonal = rows[i].get(i)
                if max(rows[i] or [0]) >= n or diagonal is None or not _is_sure(diagonal, rows[i]):
                    continue  # it comes up again if a neighbour is eliminated
                if diagonal[0] < 0 and self.direction is None:
                    self.direction = self.null_vector({i: 1})[:n]
                touched = self._pivot_alone(i)
            elif (variable := self._choose_variable(i)) is None:
                dependent.append(i)
                self._note_zeros(rows[i].values())
                touched = [number.place for number in self._take(i)]
            else:
                touched = self._pivot_with_row(variable, i)
            for j in touched:
                heapq.heappush(queue, (len(rows[j]), j))
        return dependent

    def _choose_variable(self, row: int) -> int | None:
        """The variable of fewest entries among those that are large in the row; None if the row has cancelled."""
        entries = self._rows[row]
        sure = {j: abs(float(entry[0])) for j, entry in entries.items() if _is_sure(entry, entries)}
        least = _PIVOT_THRESHOLD * max(sure.values(), default=0.0)
        return min((j for j in sure if sure[j] >= least), key=lambda j: (len(self._rows[j]), -sure[j]), default=None)

    def _take(self, i: int) -> list[_Number]:
        """Remove row and column i, and return their entries off the diagonal."""
        row = self._rows.pop(i)
        row.pop(i, None)
        for j in row:
            del self._rows[j][i]
        return [_Number(j, value, float(value), change) for j, (value, change) in row.items()]

    def _pivot_alone(self, variable: int) -> list[int]:
        """K -= u u' / h."""
        h = self._rows[variable][variable]
        self.least_pivot = min(self.least_pivot, _over_change(h))
        u = self._take(variable)
        self._pivots.append(_Pivot(variable, h[0], [number[:2] for number in u]))
        for k, multiplier in enumerate(_divided(u, h)):
            self._subtract(multiplier, u[k:], 1)
        return [number.place for number in u]

    def _pivot_with_row(self, variable: int, row: int) -> list[int]:
        """K -= l w' + w l', where l is the row over its pivot a, and w is the variable's column u less l h / 2."""
        h, a = self._rows[variable].get(variable, [_ZERO, 0j]), self._rows[row].pop(variable)
        del self._rows[variable][row]
        self.least_pivot = min(self.least_pivot, _over_change(a))
        t, u = self._take(row), self._take(variable)
        self._pivots.append(
            _Pivot(variable, h[0], [number[:2] for number in u], row, a[0], [number[:2] for number in t])
        )
        multipliers, w = _divided(t, a), {number.place: number for number in u}
        for j, value, rough, change in multipliers if h[0] else ():
            old = w.get(j, _Number(j, _ZERO, 0.0, 0j))
            new = _difference(old.value, value * h[0] / 2)
            w[j] = _Number(j, new, float(new), old.change - (change * float(h[0]) + rough * h[1]) / 2)
        for multiplier in multipliers:
            self._subtract(multiplier, list(w.values()), 2)
        return list({number.place for number in (*t, *u)})

    def _subtract(self, multiplier: _Number, column: list[_Number], on_diagonal: int) -> None:
        """Take multiplier times column from one row, and so from its mirror image. The diagonal may get it twice."""
        self._updates_left -= len(column) + PIVOT_COST / 4
        if self._updates_left < 0 or self._entries_left < 0:
            raise FactorizationError("elimination fills in too much")
        i, factor, rough_factor, factor_change = multiplier
        row = self._rows[i]
        for j, value, rough, change in column:
            if (entry := row.get(j)) is None:
                entry = row[j] = self._rows[j][i] = [_ZERO, 0j]
                self._entries_left -= 1
            if j == i:
                value, rough, change = on_diagonal * value, on_diagonal * rough, on_diagonal * change
            entry[0] = _difference(entry[0], factor * value)
            entry[1] -= rough_factor * change + factor_change * rough

    def _note_zeros(self, entries: Iterable[Entry]) -> None:
        self.largest_zero = max([self.largest_zero, *(min(_over_change(entry), 1.0) for entry in entries if entry[0])])

    def _examine_remainder(self) -> None:
        """The variables that are left have no curvature of their own. If two are coupled, some of it is negative."""
        for i, row in self._rows.items():
            self._note_zeros(row.values())
            for j, (value, change) in row.items():
                blurs = [abs(self._rows[k].get(k, [0, 0])[1]) for k in (i, j)]
                least = max(_BEYOND_CHANCE * abs(change), 4 * (blurs[0] * blurs[1]) ** 0.5)
                if self.direction is None and i != j and abs(value) > least:
                    ratio = (blurs[0] / blurs[1]) ** 0.5 if all(blurs) else 1.0
                    self.direction = self.null_vector({i: 1, j: -ratio if value > 0 else ratio})[: self._n]

    def _backward(self, z: list[Decimal], b: list[Decimal]) -> list[Decimal]:
        self._tick()
        for pivot in reversed(self._pivots):
            first = b[pivot.variable] - _dot(pivot.column, z)
            if pivot.row is None:
                z[pivot.variable] = first / pivot.h
            else:
                z[pivot.variable], z[pivot.row] = pivot.solve(first, b[pivot.row] - _dot(pivot.row_column, z))
        return z

    def null_vector(self, values: dict[int, float]) -> Vector:
        """The z with these entries, on rows or variables without a pivot, for which K z is zero on those with one."""
        z = [Decimal(values.get(i, 0)) for i in range(self._size)]
        with localcontext(ARITHMETIC):
            return rounded(self._backward(z, [_ZERO] * self._size))

    def _forward(self, b: list[Decimal]) -> list[Decimal]:
        for pivot in self._pivots:
            x, v = pivot.solve(b[pivot.variable], _ZERO if pivot.row is None else b[pivot.row])
            for column, weight in ((pivot.column, x), (pivot.row_column, v)):
                for i, value in column:
                    b[i] -= value * weight
        return b

    def solve_decimals(self, b: list[Decimal]) -> Vector:
        """The solution that is zero on the dropped rows and on the variables with no curvature. b is overwritten."""
        with localcontext(ARITHMETIC):
            return rounded(self._backward([_ZERO] * self._size, self._forward(b)))

    def slopes(self, b: list[Decimal]) -> Vector:
        """The product of b with the null vector of each variable that has no curvature."""
        with localcontext(ARITHMETIC):
            reduced = self._forward(b.copy())
        return rounded([reduced[i] for i in self.without_curvature])

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        z = self.solve_decimals(decimals(np.concatenate([a, b])))
        return z[: self._n], z[self._n :]


def _difference(a: Decimal, b: Decimal) -> Decimal:
    difference = a - b
    return difference if not a or difference.adjusted() > a.adjusted() - _CANCELLED_DIGITS else _ZERO


def _over_change(entry: Entry) -> float:
    return abs(float(entry[0])) / abs(entry[1]) if entry[1] else math.inf


def decimals(values: Vector) -> list[Decimal]:
    return list(map(Decimal, values.tolist()))


def _is_sure(entry: Entry, row: dict[int, Entry]) -> bool:
    """Whether an entry is larger than its change. That draw may be small by chance, which the rest of its row shows."""
    size, change = abs(float(entry[0])), abs(entry[1])
    return size > change and (size > _BEYOND_CHANCE * change or all(size > abs(other[1]) for other in row.values()))


def rounded(values: list[Decimal]) -> Vector:
    return np.array([float(value) for value in values])


def _dot(column: Iterable[tuple[int, Decimal]], z: list[Decimal]) -> Decimal:
    return sum((value * z[i] for i, value in column), _ZERO)


def _divided(column: list[_Number], pivot: Entry) -> list[_Number]:
    size = float(pivot[0])
    return [
        _Number(j, value / pivot[0], rough / size, (change - rough / size * pivot[1]) / size)
        for j, value, rough, change in column
    ]
