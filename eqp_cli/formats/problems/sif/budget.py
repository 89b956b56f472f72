"""The limit on what a file's loops may do, which bounds both time and memory.

A *step* is one pass through one statement of a loop, the DO card included. It makes one row at most.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from eqp_cli.core.errors import InputError
from eqp_cli.formats.problems.sif.names import Name
from eqp_cli.formats.problems.sif.statements import Assignment, Entries, Loop, Operand, Statement

MAX_STEPS = 100_000_000  # their rows fill 3 GB
SINGLE_STEP = 5  # what a step counts for if it is taken alone; 20 million of those take some 15 seconds
_MAX_FOLLOWED = 1_000_000  # passes that the forecast tells apart


def passes(first: Any, last: Any, step: Any) -> Any:
    """How often a loop runs, for numbers or arrays of them."""
    if not (step if isinstance(step, float) else step.all()):
        raise InputError("the loop's step is 0, so it would never end. Check the parameter on its DI card.")
    count = (last - first) // step + 1
    return max(count, 0.0) if isinstance(count, float) else np.maximum(count, 0.0)


def _too_many(steps: float) -> InputError:
    return InputError(
        f"with this loop the problem is too large: it takes at least {steps:.3g} steps to make, and the limit is "
        f"{MAX_STEPS}. Give its parameters smaller values."
    )


class Budget:
    def __init__(self) -> None:
        self._spent = 0.0

    def spend(self, steps: float) -> None:
        """To be called before the steps are taken."""
        self._spent += steps
        if self._spent > MAX_STEPS:
            raise _too_many(self._spent)


def check_forecast(statements: list[Statement | Entries]) -> None:
    """Refuse, before anything is made, a file whose loops are sure to pass the limit."""
    known: dict[int, Any] = {}
    steps = 0.0
    for statement in statements:
        if isinstance(statement, Assignment):
            _follow(statement, known)
        elif isinstance(statement, Loop):
            steps += _least_steps(statement, known, outermost=True)
            if steps > MAX_STEPS:
                raise InputError(f"line {statement.line}: {_too_many(steps)}")


def _known_value(operand: Operand, known: dict[int, Any]) -> Any:
    if not isinstance(operand, Name):
        return operand
    if operand.indices:
        raise KeyError(operand)
    return known[operand.key]


def _follow(assignment: Assignment, known: dict[int, Any]) -> None:
    if not assignment.target.indices:
        try:
            left, right = _known_value(assignment.left, known), _known_value(assignment.right, known)
            known[assignment.target.key] = assignment.compute(left, right)
        except (KeyError, InputError):
            known.pop(assignment.target.key, None)


def _least_steps(loop: Loop, known: dict[int, Any], outermost: bool = False) -> Any:
    """Counts the loops whose limits follow from `known` and the outermost index, for which it takes an array.

    What the loop sets is taken out of `known`.
    """
    try:
        first, last, step = (_known_value(limit, known) for limit in (loop.first, loop.last, loop.step))
        count = passes(first, last, step)
    except (KeyError, InputError):
        first = step = count = 0.0
    for key in loop.written:
        known.pop(key, None)
    if outermost and loop.is_nested and count <= _MAX_FOLLOWED:
        known[loop.index.key] = first + step * np.arange(count)
    steps: Any = float((1 + len(loop.body)) * (1 if loop.is_independent else SINGLE_STEP))
    for statement in loop.body:
        if isinstance(statement, Assignment):
            _follow(statement, known)
        elif isinstance(statement, Loop):
            steps = steps + _least_steps(statement, known)
    for key in loop.written:
        known.pop(key, None)
    return float(steps.sum()) if outermost and np.ndim(steps) else count * steps
