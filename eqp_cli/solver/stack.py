"""Many small dense problems at once, each with its own H and A."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core.events import ignore
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.core.results import Gathering, Results
from eqp_cli.core.stacks import Stack
from eqp_cli.linalg import threads
from eqp_cli.linalg.kkt.dense import DenseInverse
from eqp_cli.linalg.kkt.matrix import DenseKKT
from eqp_cli.linalg.kkt.system import DenseSystem
from eqp_cli.solver import dense
from eqp_cli.solver.block import Block
from eqp_cli.solver.context import Context

_MAX_UNKNOWNS = 100  # n + m beyond which an inverse costs more than the calls that a stack saves
_ENTRIES_AT_ONCE = 1 << 16  # of the K in a slice, which then stays in the cache


def solve_stack(stack: Stack, solve_one: Callable[[int], Result]) -> Results:
    """`solve_one` gives the result of a problem that is not well conditioned, or whose data need a closer look."""
    n, m = stack.g.shape[-1], stack.c.shape[-1]
    gathering, context = Gathering(stack.count, n, m), Context(Settings({}), ignore, is_watched=False)
    if n + m <= _MAX_UNKNOWNS:
        width = max(1, _ENTRIES_AT_ONCE // (n + m) ** 2)
        context.begin(shared_by=stack.count)
        with threads.single_threaded_blas(n + m), np.errstate(all="ignore"):
            for start in range(0, stack.count, width):
                _solve_slice(stack.part(start, start + width), context).add_to(gathering, start)
    return gathering.completed(solve_one)


def _solve_slice(stack: Stack, context: Context) -> Block:
    H, is_symmetric = stack.whole_hessians()
    system = DenseSystem(DenseKKT(H, stack.A))
    model = dense.model_of(system, factors := DenseInverse(system), context)
    b = np.where(factors.shows_minimizer & is_symmetric[:, None], -np.concatenate([stack.g, stack.c], axis=-1), np.nan)
    return Block(Problem.of_size(system.n, system.m), model, b, stack.f[:, None], context)
