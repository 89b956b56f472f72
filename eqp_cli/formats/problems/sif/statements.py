"""The statements that the data part is made of, and which loops can run all their passes at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from eqp_cli.formats.problems.sif.names import Name
from eqp_cli.formats.problems.sif.rows import Row, Topic

Operand = Name | float  # a parameter, or a number on the card


class Entry(NamedTuple):
    """Adds a row to a topic's table."""

    line: int
    topic: Topic
    owner: Name
    item: Name
    value: Operand = 0.0
    kind: int = 0


class Entries(NamedTuple):
    """Rows that stand in the file as they are, outside any loop. A large file may consist of little else."""

    line: int
    topic: Topic
    rows: list[Row]


class Assignment(NamedTuple):
    """Sets a parameter. `compute` takes numbers or arrays of them alike."""

    line: int
    target: Name
    compute: Callable[[Any, Any], Any]
    left: Operand
    right: Operand = 0.0


@dataclass
class Loop:
    line: int
    index: Name
    first: Name
    last: Name
    step: Operand = 1.0
    body: list[Statement] = field(default_factory=list)

    def statements(self) -> Iterator[Statement]:
        """Those of the body, and of the loops in it."""
        for statement in self.body:
            yield statement
            if isinstance(statement, Loop):
                yield from statement.statements()

    @cached_property
    def targets(self) -> set[Name]:
        """The parameters that running the loop may set."""
        inner = (s.index if isinstance(s, Loop) else s.target for s in self.statements() if not isinstance(s, Entry))
        return {self.index, *inner}

    @cached_property
    def written(self) -> set[int]:
        return {name.key for name in self.targets if not name.indices}

    @cached_property
    def is_nested(self) -> bool:
        return any(isinstance(statement, Loop) for statement in self.body)

    @cached_property
    def is_independent(self) -> bool:
        """Whether no pass can read what another has set, in this loop or one in it. In doubt, it is not."""
        return not self._arrays_may_overlap() and self._sets_before_reading()

    def _arrays_may_overlap(self) -> bool:
        read = {name for s in self.statements() for name in _operands(s) if isinstance(name, Name)}
        return bool(_array_stems(self.targets) & _stems(read) or _array_stems(read) & _stems(self.targets))

    def _sets_before_reading(self) -> bool:
        stale = self.written - {self.index.key}
        for statement in self.body:
            if not stale.isdisjoint(_keys_read(statement)):
                return False
            if isinstance(statement, Loop):
                if not statement.is_independent:
                    return False
                # The inner loop may run no pass, so what it sets cannot be relied on after it.
                stale |= statement.written
            elif isinstance(statement, Assignment) and not statement.target.indices:
                stale.discard(statement.target.key)
        return True

    @cached_property
    def inputs(self) -> set[int]:
        """The parameters that an independent loop takes from outside."""
        inner = {key for statement in self.body for key in _keys_read(statement)} - self.written
        return inner | {limit.key for limit in _operands(self) if isinstance(limit, Name)}


Statement = Entry | Assignment | Loop


def _operands(statement: Statement) -> tuple[Operand, ...]:
    if isinstance(statement, Loop):
        return statement.first, statement.last, statement.step
    return (statement.value,) if isinstance(statement, Entry) else (statement.left, statement.right)


def _keys_read(statement: Statement) -> set[int]:
    """The parameters that a statement reads, apart from the entries of arrays."""
    if isinstance(statement, Loop):
        return statement.inputs
    labels = (statement.owner, statement.item) if isinstance(statement, Entry) else (statement.target,)
    keys = {index for name in labels for index in name.indices}
    for operand in _operands(statement):
        if isinstance(operand, Name):
            keys.update(operand.indices or (operand.key,))
    return keys


def _array_stems(names: set[Name]) -> set[str]:
    return {name.stem for name in names if name.indices}


def _stems(names: set[Name]) -> set[str]:
    """Of the names that could be an array's entry."""
    return {name.stem for name in names if name.indices or name.stem != name.text}
