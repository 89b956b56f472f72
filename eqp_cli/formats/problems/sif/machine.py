"""Run the statements of the data part.

`_Machine` takes them one by one, which defines what they mean. It hands a loop whose passes are independent to
`_Passes`, which runs each statement for many passes at once and then puts the rows in the same order.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqp_cli.core.errors import InputError
from eqp_cli.formats.problems.sif.budget import SINGLE_STEP, Budget, check_forecast, passes
from eqp_cli.formats.problems.sif.names import Name, Names
from eqp_cli.formats.problems.sif.rows import ROW, Row, Rows, Tables, Topic
from eqp_cli.formats.problems.sif.statements import Assignment, Entries, Entry, Loop, Operand, Statement

_FEWEST_PASSES = 24  # for fewer, calling NumPy costs more than it saves
_MAX_PASSES = 1 << 15  # at one time, so that the arrays stay in the processor's cache


class _Placed(InputError):
    """An error that has its line already."""


def _placed(error: InputError, statement: Statement | Entries) -> InputError:
    return error if isinstance(error, _Placed) else _Placed(f"line {statement.line}: {error}")


def run(statements: list[Statement | Entries], names: Names) -> Tables:
    check_forecast(statements)
    machine = _Machine(names)
    machine.run(statements)
    tables = Tables(names, {topic: machine.tables.pop(topic).whole() for topic in Topic})
    for topic, rows in tables.rows.items():
        values = rows["value"]
        # An infinite bound is no bound.
        faults = np.isnan(values) if topic in (Topic.BOUND, Topic.RANGE) else ~np.isfinite(values)
        if faults.any():
            row = rows[faults.argmax()]
            raise InputError(
                f"line {row['line']}: the value for {names.shown(row['item'])} is {row['value']}, not a finite number. "
                "Check the parameters that it is computed from."
            )
    return tables


class _Table:
    """A topic's rows, as they come: singly or in arrays."""

    def __init__(self) -> None:
        self.singles: list[Row] = []
        self._arrays: list[Rows] = []

    def extend(self, rows: Rows) -> None:
        if self.singles:
            self._arrays.append(np.array(self.singles, dtype=ROW))
            self.singles.clear()
        self._arrays.append(rows)

    def whole(self) -> Rows:
        self.extend(np.empty(0, dtype=ROW))
        return _joined(self._arrays)


def _joined(arrays: list[Rows]) -> Rows:
    # As plain bytes, the rows are copied whole rather than field by field.
    return np.concatenate([rows.view(f"V{ROW.itemsize}") for rows in arrays]).view(ROW)


class _Machine:
    def __init__(self, names: Names) -> None:
        self.names, self.budget = names, Budget()
        self.values: dict[int, float] = {}
        self.tables = {topic: _Table() for topic in Topic}

    def lookup(self, key: int) -> float:
        try:
            return self.values[key]
        except KeyError:
            raise self.names.unset(key) from None

    def _key(self, name: Name) -> int:
        return self.names.expanded(name.text, list(map(self.lookup, name.indices))) if name.indices else name.key

    def _value(self, operand: Operand) -> float:
        return operand if isinstance(operand, float) else self.lookup(self._key(operand))

    def run(self, statements: Sequence[Statement | Entries]) -> None:
        key, value = self._key, self._value
        for statement in statements:
            try:
                if isinstance(statement, Entry):
                    line, topic, owner, item, operand, kind = statement
                    self.tables[topic].singles.append((key(owner), key(item), value(operand), line, kind))
                elif isinstance(statement, Assignment):
                    _, target, compute, left, right = statement
                    self.values[key(target)] = compute(value(left), value(right))
                elif isinstance(statement, Entries):
                    self.tables[statement.topic].singles += statement.rows
                else:
                    self._loop(statement)
            except InputError as error:
                raise _placed(error, statement) from None

    def _loop(self, loop: Loop) -> None:
        first, step = self._value(loop.first), self._value(loop.step)
        count = int(passes(first, self._value(loop.last), step))
        if loop.is_independent and (count >= _FEWEST_PASSES or (count and loop.is_nested)):
            for topic, batch in _Passes(self, self, np.zeros(1, dtype=np.int64)).loop(loop):
                if topic == Topic.ASSIGNMENT:
                    self.values.update(zip(batch.rows["owner"].tolist(), batch.rows["value"].tolist(), strict=True))
                else:
                    self.tables[topic].extend(batch.rows)
            return
        self.budget.spend(count * (1 + len(loop.body)) * SINGLE_STEP)
        for k in range(count):
            self.values[loop.index.key] = first + k * step
            self.run(loop.body)


class _Batch(NamedTuple):
    """Rows, each with the pass that made it."""

    rows: Rows
    passes: NDArray[np.int64]


class _Passes:
    """Many passes of one loop's body. A parameter is a number if it is the same in all, and else an array.

    `parents` holds, for each pass, the pass of the loop around it that it belongs to.
    """

    def __init__(self, machine: _Machine, outer: _Machine | _Passes, parents: NDArray[np.int64]) -> None:
        self._machine, self._outer, self._parents, self._count = machine, outer, parents, parents.size
        self._values: dict[int, Any] = {}
        self._keys: dict[Name, Any] = {}
        self._batches: dict[Topic, list[_Batch]] = defaultdict(list)

    def lookup(self, key: int) -> Any:
        if key not in self._values:
            value = self._outer.lookup(key)
            self._values[key] = value if isinstance(value, float) else value[self._parents]
        return self._values[key]

    def _key(self, name: Name) -> Any:
        if not name.indices:
            return name.key
        if name not in self._keys:
            indices = list(map(self.lookup, name.indices))
            self._keys[name] = self._machine.names.all_expanded(name, indices, self._count)
        return self._keys[name]

    def _value(self, operand: Operand) -> Any:
        if isinstance(operand, float):
            return operand
        if not operand.indices:
            return self.lookup(operand.key)
        return np.array(list(map(self._machine.lookup, self._key(operand).tolist())))

    def _add(self, topic: Topic, first_pass: int, **columns: Any) -> None:
        rows = np.zeros(self._count - first_pass, dtype=ROW)
        for column, values in columns.items():
            rows[column] = values[first_pass:] if isinstance(values, np.ndarray) else values
        self._batches[topic].append(_Batch(rows, np.arange(first_pass, self._count)))

    def _assign(self, target: Name, value: Any) -> None:
        """The machine learns of it when the loops end. Of a parameter with no indices, it needs the last value only."""
        self._add(Topic.ASSIGNMENT, 0 if target.indices else self._count - 1, owner=self._key(target), value=value)
        if not target.indices:
            self._values[target.key] = value
            self._keys = {name: keys for name, keys in self._keys.items() if target.key not in name.indices}

    def _run(self, statement: Statement) -> None:
        if isinstance(statement, Entry):
            line, topic, owner, item, operand, kind = statement
            value = self._value(operand)
            self._add(topic, 0, owner=self._key(owner), item=self._key(item), value=value, line=line, kind=kind)
        elif isinstance(statement, Assignment):
            self._assign(statement.target, statement.compute(self._value(statement.left), self._value(statement.right)))
        else:
            for topic, batch in self.loop(statement):
                self._batches[topic].append(batch)

    def _results(self) -> Iterator[tuple[Topic, _Batch]]:
        """The rows in the order in which single passes would have made them, each with its parent as the pass."""
        for topic, batches in self._batches.items():
            rows, made_in = batches[0]
            if len(batches) > 1:
                made_in = np.concatenate([batch.passes for batch in batches])
                order = np.argsort(made_in, kind="stable")
                rows, made_in = _joined([batch.rows for batch in batches]).take(order), made_in[order]
            yield topic, _Batch(rows, self._parents[made_in])

    def loop(self, loop: Loop) -> Iterator[tuple[Topic, _Batch]]:
        """Run a loop once for each of these passes."""
        first, last, step = (
            np.broadcast_to(self._value(limit), self._count) for limit in (loop.first, loop.last, loop.step)
        )
        counts = passes(first, last, step)
        self._machine.budget.spend(max(counts.sum(), _FEWEST_PASSES * SINGLE_STEP) * (1 + len(loop.body)))
        ends = np.cumsum(counts, dtype=np.int64)
        for start in range(0, ends[-1], _MAX_PASSES):
            places = np.arange(start, min(start + _MAX_PASSES, ends[-1]))
            parents = np.searchsorted(ends, places, side="right")
            inner = _Passes(self._machine, self, parents)
            inner._assign(loop.index, first[parents] + (places - ends[parents] + counts[parents]) * step[parents])
            for statement in loop.body:
                try:
                    inner._run(statement)
                except InputError as error:
                    raise _placed(error, statement) from None
            yield from inner._results()
