"""The results of many problems of one size."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np

from eqp_cli.core.arrays import Dense, Vector
from eqp_cli.core.result import Result


class Results(Sequence[Result]):
    """A sequence of results, each of which is put together when it is first asked for.

    x, y: those of all the results, one in each row.
    objective: the same, with NaN where a result has none.
    """

    def __init__(self, count: int, n: int, m: int) -> None:
        self.x: Dense = np.zeros((count, n))
        self.y: Dense = np.zeros((count, m))
        self.objective: Vector = np.full(count, math.nan)
        self._items: list[Any] = [None] * count

    def _put(self, index: int, result: Result) -> None:
        self._items[index], self.x[index], self.y[index] = result, result.x, result.y
        self.objective[index] = math.nan if result.objective is None else result.objective

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        if not isinstance(found := self._items[index], Result):
            found = self._items[index] = found(index % len(self))
        return found

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_items": list(self)}

    def __repr__(self) -> str:
        count = sum(not isinstance(item, Result) or item.outcome == "solved" for item in self._items)
        return f"<Results: {count} of {len(self)} solved>"


class Gathering:
    """Fills in Results: blocks of solved problems at once, and then the others one by one."""

    def __init__(self, count: int, n: int, m: int) -> None:
        self._results = Results(count, n, m)

    def add_block(
        self, start: int, x: Dense, y: Dense, objective: Vector, is_solved: Vector, make: Callable[[int], Result]
    ) -> None:
        """For the problems from index `start`. `make` takes the index, among them all, of one that `is_solved`."""
        results, span = self._results, slice(start, start + len(x))
        results.x[span], results.y[span], results.objective[span] = x, y, objective
        results._items[span] = [make if mark else None for mark in is_solved.tolist()]

    def completed(self, solve_one: Callable[[int], Result]) -> Results:
        results = self._results
        for index, item in enumerate(results._items):
            if item is None:
                results._put(index, solve_one(index))
        return results
