"""Many small dense problems at once. Each NumPy call serves a whole slice of the stack."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, overload

import numpy as np

from eqp_cli.core.arrays import Dense
from eqp_cli.core.inform import new_inform
from eqp_cli.core.native import inverses
from eqp_cli.core.result import Result
from eqp_cli.core.stacks import Stack
from eqp_cli.core.tolerances import STACK_CONDITION
from eqp_cli.linalg import threads
from eqp_cli.solver.caveats import conditioning_caveats, is_sensitive
from eqp_cli.solver.small import kernel
from eqp_cli.solver.small.dense import DenseSystem
from eqp_cli.solver.small.outcome import Method, solved

_MOST_UNKNOWNS = 100  # n + m beyond which an inverse costs more than the calls that a stack saves
_ENTRIES_AT_ONCE = 1 << 16  # of the K in a slice, which then stays in the cache

Maker = Callable[[int], Result]  # from an index in the whole stack


class Results(Sequence[Result]):
    """The results of a stack, in its order. Each is put together when it is first asked for."""

    def __init__(self, makers: list[Maker | Result]) -> None:
        self._makers = makers

    def __len__(self) -> int:
        return len(self._makers)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        if not isinstance(found := self._makers[index], Result):
            found = self._makers[index] = found(index % len(self))
        return found

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Results, (list(self),)

    def __repr__(self) -> str:
        count = sum(not isinstance(maker, Result) or maker.outcome == "solved" for maker in self._makers)
        return f"<Results: {count} of {len(self)} solved>"


def solve_stack(stack: Stack, solve_one: Maker) -> Results:
    """`solve_one` gives the result of a problem that is not well conditioned, or whose data need a closer look."""
    size = stack.g.shape[-1] + stack.c.shape[-1]
    if size > _MOST_UNKNOWNS:
        return Results([solve_one(k) for k in range(stack.count)])
    width = max(1, _ENTRIES_AT_ONCE // size**2)
    with threads.single_threaded_blas(), np.errstate(all="ignore"):
        makers = [maker for k in range(0, stack.count, width) for maker in _solve_slice(stack.part(k, k + width), k)]
    return Results([maker or solve_one(k) for k, maker in enumerate(makers)])


def _solve_slice(stack: Stack, start: int) -> list[Maker | None]:
    """For the problems from index `start`. None marks one that is not verified."""
    H, is_symmetric = stack.whole_hessians()
    system = DenseSystem(H, stack.A)
    inverse = inverses(system.K)
    condition = system.norm * kernel.peak(np.matvec(np.abs(inverse), np.ones(inverse.shape[-1])))
    suits = is_symmetric & (condition[:, 0] <= STACK_CONDITION)
    suits[suits] = _has_positive_curvature(system.K[suits], inverse[suits], system.n)
    system.use(partial(np.matvec, inverse), np.where(suits[:, None], condition, 0.0))
    found = kernel.solve(system, stack.g, stack.c, stack.f[:, None])
    suits &= found.verified[:, 0]
    solutions, method = kernel.Solutions(found), Method.dense(inverse.shape[-1], "the inverse of K")
    warnings = {}
    for k in np.flatnonzero(suits & is_sensitive(found.x_sensitivity, found.objective_sensitivity)[:, 0]).tolist():
        data = stack.A[k][stack.A[k] != 0], H[k][H[k] != 0]
        warnings[k] = conditioning_caveats(found.x_sensitivity[k, 0], found.objective_sensitivity[k, 0], *data)

    def result(index: int) -> Result:
        one = solutions[index - start]
        return solved(one, method, one.objective, warnings.get(index - start, []), new_inform())

    return [result if is_verified else None for is_verified in suits.tolist()]


def _has_positive_curvature(K: Dense, inverse: Dense, n: int) -> Dense:
    """The inverse's corner is Z (Z'HZ)^-1 Z', for a basis Z of A's null space. A'A is definite on the rest."""
    M = inverse[:, :n, :n] + K[:, :n, n:] @ K[:, n:, :n]
    try:
        np.linalg.cholesky(M)
    except np.linalg.LinAlgError:
        return np.linalg.eigvalsh(M)[:, 0] > 0
    return np.ones(len(M), dtype=bool)
