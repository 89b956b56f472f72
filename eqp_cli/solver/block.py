"""Many right-hand sides at once. Each NumPy call, product and solve serves a whole block of them.

A block goes through the same refinement and the same judge as one problem. A right-hand side that does not pass at the
first attempt, or that calls for a warning of its own, is left to be solved alone.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from eqp_cli.core.arrays import Dense
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.core.results import Gathering
from eqp_cli.linalg.blocks import Values
from eqp_cli.linalg.kkt.matrix import Precision
from eqp_cli.linalg.kkt.refinement import Estimates, estimate_errors, refine
from eqp_cli.linalg.kkt.system import DenseSystem, System
from eqp_cli.solver import caveats, feasibility, newton
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import Definiteness, Model
from eqp_cli.solver.results import Template
from eqp_cli.verify.judge import Claim, Verdict, judge

# A block has about so many entries, which stay in the cache, but enough vectors to repay a pass over the factors.
_BLOCK_ENTRIES, _MIN_WIDTH = 1 << 16, 12
_BLOCK_BYTES = 100  # for each of its entries, in all the arrays of a refinement


def block_slices(count: int, size: int, context: Context) -> list[slice]:
    """Share so many vectors of this size among blocks of equal width."""
    fitting = int(context.budget.spare_beside / (_BLOCK_BYTES * size))
    width = max(min(max(_BLOCK_ENTRIES // size, _MIN_WIDTH), fitting), 1)
    ends = np.linspace(0, count, -(-count // width) + 1).round().astype(int).tolist()
    return [slice(*pair) for pair in pairwise(ends)]


def blank_block(system: System, count: int) -> Dense:
    """Zeros, stored in the order that suits the system's products."""
    return np.zeros((count, system.size), order="C" if isinstance(system, DenseSystem) else "F")


def serves_blocks(model: Model) -> bool:
    """Whether each right-hand side has one minimizer or a conflict, and Newton's step by factors finds it."""
    return (
        model.definiteness is Definiteness.POSITIVE
        and not model.inverse.is_iterative
        and Precision.DECIMAL not in model.inverse.precisions
    )


class Block:
    """The solutions for a block b, with constants f. `is_solved` marks those that need no closer look.

    `problem` gives the results its name and sense. If `shares_c`, all the right-hand sides have the same c.
    It keeps no factors, and none of the problem's arrays.
    """

    def __init__(
        self, problem: Problem, model: Model, b: Dense, f: Values, context: Context, shares_c: bool = False
    ) -> None:
        inverse, K, precision = model.inverse, model.system.given, model.inverse.precisions[0]
        for_centre = b[0] if shares_c else b
        centre = feasibility.first_point(inverse, for_centre)
        found = refine(inverse, b, precision, f=f)
        self._z, estimates = found.z, estimate_errors(inverse, found, b, f, precision)
        verdict = judge(K, b, Claim("solved", self._z, estimates, dropped=model.dropped), context.limits)
        length = newton.step_length(inverse, self._z, centre)
        self._numbers = np.hstack([found.objective, length, verdict.primal, verdict.dual, *estimates[:2]])
        is_solved = verdict.holds & newton.is_accurate(estimates) & ~caveats.is_sensitive(estimates, K)
        if model.dropped.size:
            is_solved &= feasibility.has_no_conflict(model, centre, for_centre, context)
        self.is_solved, self._n, self._sense = is_solved[:, 0], K.n, problem.sense
        typical = Answer(model, model.preconditioner, self._z[0], "solved", Verdict(True, [], 0.0, 0.0), 0.0)
        self._template = Template(problem, typical, None, context)

    def result(self, k: int) -> Result:
        objective, length, primal, dual, x_error, objective_error = self._numbers[k].tolist()
        return self._template.filled(self._z[k], objective, (primal, dual), Estimates(x_error, objective_error), length)

    def add_to(self, gathering: Gathering, start: int) -> None:
        n, sense = self._n, self._sense
        x, y, objective = self._z[:, :n] + 0.0, 0.0 - sense * self._z[:, n:], sense * self._numbers[:, 0] + 0.0
        gathering.add_block(start, x, y, objective, self.is_solved, lambda index: self.result(index - start))
