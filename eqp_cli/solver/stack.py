"""Many small dense problems at once. Each NumPy call serves a whole block of them.

A block goes through the same refinement and the same judge as one problem. A problem that does not pass at the first
attempt is left to be solved alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core.arrays import Dense
from eqp_cli.core.events import ignore
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.core.stacks import Stack
from eqp_cli.linalg import threads
from eqp_cli.linalg.blocks import Values
from eqp_cli.linalg.kkt.refinement import Estimates, estimate_errors, refine
from eqp_cli.linalg.kkt.system import DenseSystem
from eqp_cli.solver import caveats, dense, feasibility, newton
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import Model
from eqp_cli.solver.results import build_result
from eqp_cli.verify.judge import Claim, Verdict, judge

_MAX_UNKNOWNS = 100  # n + m beyond which an inverse costs more than the calls that a stack saves
_ENTRIES_AT_ONCE = 1 << 16  # of the K in a slice, which then stays in the cache

Maker = Callable[[int], Result]  # from an index in the whole stack


class Block:
    """The solutions for a block of right-hand sides. `is_solved` marks those that the judge accepts."""

    def __init__(self, model: Model, b: Dense, f: Values, context: Context) -> None:
        inverse, self._model = model.inverse, model
        centre = feasibility.first_point(inverse, b)
        found = refine(inverse, b, inverse.precisions[0], f=f)
        self._z, estimates = found.z, estimate_errors(inverse, found, b, f, inverse.precisions[0])
        verdict = judge(model.system.given, b, Claim("solved", self._z, estimates), context.limits)
        length = newton.step_length(inverse, self._z, centre)
        self._numbers = np.hstack([found.objective, length, verdict.primal, verdict.dual, *estimates])
        self.is_solved, self.is_sensitive = verdict.holds[:, 0], caveats.is_sensitive(estimates)[:, 0]

    def answer(self, k: int) -> Answer:
        objective, length, primal, dual, *estimates = self._numbers[k].tolist()
        model, verdict = self._model, Verdict(True, [], primal, dual)
        answer = Answer(model, model.preconditioner, self._z[k], "solved", verdict, objective, Estimates(*estimates))
        answer.step = newton.as_one_step(objective, length)
        return answer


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
    if size > _MAX_UNKNOWNS:
        return Results([solve_one(k) for k in range(stack.count)])
    width, context = max(1, _ENTRIES_AT_ONCE // size**2), Context(Settings({}), ignore, is_watched=False)
    context.begin()
    with threads.single_threaded_blas(size), np.errstate(all="ignore"):
        starts = range(0, stack.count, width)
        makers = [maker for k in starts for maker in _solve_slice(stack.part(k, k + width), k, context)]
    context.clock.share_among(max(stack.count, 1))
    return Results([maker or solve_one(k) for k, maker in enumerate(makers)])


def _solve_slice(stack: Stack, start: int, context: Context) -> list[Maker | None]:
    """For the problems from index `start`. None marks one that must be solved alone."""
    H, is_symmetric = stack.whole_hessians()
    system = DenseSystem(H, stack.A)
    model, shows_minimizer = dense.model_by_inverse(system, context)
    b = np.where(shows_minimizer & is_symmetric[:, None], -np.concatenate([stack.g, stack.c], axis=-1), np.nan)
    block = Block(model, b, stack.f[:, None], context)
    # A result that has no warning to give needs only the problem's sizes, so none of the caller's arrays is kept.
    shape = Problem.of_size(system.n, system.m)

    def result(index: int) -> Result:
        return build_result(shape, block.answer(index - start), None, context)

    return [result if is_plain else None for is_plain in (block.is_solved & ~block.is_sensitive).tolist()]
