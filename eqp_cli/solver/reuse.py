"""What a run of solves can keep from one problem to the next, and when it pays to make factors for them."""

from __future__ import annotations

from enum import IntEnum

from eqp_cli.core.arrays import same_matrix, same_pattern
from eqp_cli.core.events import Note
from eqp_cli.core.native import saddle_matrix
from eqp_cli.core.operator import Operator
from eqp_cli.core.problem import Problem
from eqp_cli.linalg.backends.choice import symbolic_counts
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.solver.context import Context

# Measured costs, in units of one entry's part in a sparse product.
_ANALYSIS_COST = 300  # for each entry of K
_FLOPS_PER_UNIT = 20  # of a supernodal factorization
_SOLVE_COST, _ROW_COST = 6, 400  # of the solves for one right-hand side: for each entry of L, and for each row


class Change(IntEnum):
    """As has-a-changed and has-h-changed number them."""

    NONE = 0
    VALUES = 1
    PATTERN = 2


def change_between(last: Problem, problem: Problem, context: Context) -> Change:
    """How far H and A differ, or the controls say that they do."""
    if last.maximize != problem.maximize:
        return Change.PATTERN
    settings, change = context.settings, Change.NONE if last.D is problem.D else Change.VALUES
    for name, old, new, said in (("H", last.H, problem.H, settings.new_h), ("A", last.A, problem.A, settings.new_a)):
        if old is new:
            continue
        if isinstance(old, Operator) or isinstance(new, Operator):
            change = max(change, Change.VALUES)
            continue
        found = (
            Change.PATTERN if not same_pattern(old, new) else Change.NONE if same_matrix(old, new) else Change.VALUES
        )
        if said is not None and said < found:
            context.observe(Note(f"has-{name.lower()}-changed is {said}, but {name} changed more"))
        change = max(change, found, Change(min(max(said or 0, 0), Change.PATTERN)))
    return change


class IterationAccount:
    """Factors are made once CG has cost as much more than their solves as they would cost themselves.

    That is never more than twice what foresight would pay: Karlin, Manasse, Rudolph and Sleator, Algorithmica 3 (1988).
    All the costs are counts, so the same calls always switch at the same one.
    """

    def __init__(self) -> None:
        self._solves = 0
        self._factors: tuple[float, float] | None = None  # the cost of making them, and of using them once

    def factors_would_pay(self, inverse: Inverse, solves: int) -> bool:
        """Enter so many solves that `inverse` is about to do by CG."""
        system, self._solves = inverse.system, self._solves + solves
        if self._solves < 2 or self._solves * inverse.work < 2 * _ANALYSIS_COST * system.entries:
            return False
        if self._factors is None:
            flops, entries = symbolic_counts(saddle_matrix(system.H, system.A))
            making = _ANALYSIS_COST * system.entries + flops / _FLOPS_PER_UNIT
            self._factors = making, _SOLVE_COST * entries + _ROW_COST * system.size
        making, using = self._factors
        return self._solves * (inverse.work - using) >= making
