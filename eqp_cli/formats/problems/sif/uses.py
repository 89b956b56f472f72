"""Which elements and groups are of which type, and what their types' variables and parameters stand for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eqp_cli.core.arrays import Matrix, Vector
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.problems.sif.names import Register
from eqp_cli.formats.problems.sif.rows import DEFAULT, Numbers, Role, Rows, Tables, Topic, assign

_NO_TYPE = -1


@dataclass
class Use:
    """The `members`, elements or groups, that are of one type. The arrays have a value for each member."""

    type_name: str
    line: int
    members: Numbers
    arguments: list[str]
    internals: list[str]
    parameters: dict[str, Vector]
    variables: list[Numbers]  # of elements: the problem's variable for each of the arguments


@dataclass
class Elements:
    """`weights` has a row for each group. `uses` leaves out the elements that no group has."""

    register: Register
    weights: Matrix
    uses: list[Use]


class _Types:
    """The types of one kind, "element" or "group", and the members that have them."""

    def __init__(self, tables: Tables, noun: str, declarations: Rows, members: Register, lines: Numbers) -> None:
        self._tables, self._noun, self._members, self._lines = tables, noun, members, lines
        self._register = Register(declarations["owner"])
        self._first_lines = declarations["line"][self._register.first]
        self._type_names = tables.names.texts(self._register.keys)
        self._declared: dict[tuple[int, int], dict[int, str]] = defaultdict(dict)
        distinct = declarations[np.sort(np.unique(declarations[["owner", "item", "kind"]], return_index=True)[1])]
        numbers, texts = self._register.find(distinct["owner"]).tolist(), tables.names.texts(distinct["item"])
        for number, row, text in zip(numbers, distinct, texts, strict=True):
            self._declared[number, int(row["kind"])][int(row["item"])] = text
        self.of_member = np.full(len(members), _NO_TYPE, dtype=np.int32)

    def give(self, defaults: Rows, named: Rows) -> None:
        """A member with no T card has the last default that stands before its first card, or else the last of all."""
        if defaults.size:
            types = self._tables.numbers(self._register, defaults, "item", f"{self._noun} type")
            self.of_member[:] = types[np.searchsorted(defaults["line"], self._lines, side="right") - 1]
        types = self._tables.numbers(self._register, named, "item", f"{self._noun} type")
        assign(self.of_member, self._tables.numbers(self._members, named, "owner", self._noun), types)

    def uses(self, used: NDArray[np.bool_], parameters: Rows, bindings: tuple[Rows, Numbers] | None) -> Iterator[Use]:
        """`bindings` are the rows that name an element's arguments, and the variable that each is given."""
        places = np.zeros(len(self._members), dtype=np.int32)
        parameters_by_type = self._by_type(parameters, parameters["value"], used)
        variables_by_type = self._by_type(*bindings, used) if bindings else {}
        for number, members in _partition(np.where(used, self.of_member, _NO_TYPE)).items():
            places[members] = np.arange(members.size)
            values = self._gather(number, Role.PARAMETER, members, places, parameters_by_type.get(number))
            variables = (
                self._gather(number, Role.VARIABLE, members, places, variables_by_type.get(number)) if bindings else {}
            )
            yield Use(
                self._type_names[number],
                int(self._first_lines[number]),
                members,
                list(self._declared[number, Role.VARIABLE].values()),
                list(self._declared[number, Role.INTERNAL].values()),
                values,
                list(variables.values()),
            )

    def _by_type(self, rows: Rows, values: NDArray[Any], used: NDArray[np.bool_]) -> dict[int, _Given]:
        owners = self._tables.numbers(self._members, rows, "owner", self._noun)
        types = self.of_member[owners]
        if (untyped := types == _NO_TYPE).any():
            row = rows[untyped.argmax()]
            raise self.untyped(row["line"], row["owner"])
        return {
            number: _Given(owners[which], rows["item"][which], values[which], rows["line"][which])
            for number, which in _partition(np.where(used[owners], types, _NO_TYPE)).items()
        }

    def untyped(self, line: int, key: int) -> InputError:
        member = self._tables.names.shown(key)
        return InputError(f"line {line}: the {self._noun} {member} has no type. Give it one on a T card.")

    def _gather(
        self, number: int, role: Role, members: Numbers, places: Numbers, given: _Given | None
    ) -> dict[str, NDArray[Any]]:
        """For each name that the type declares in that role, the value that each member gives it."""
        declared, shown, what = self._declared[number, role], self._tables.names.shown, role.name.lower()
        of_type = f"{self._noun} type {quoted(self._type_names[number])}"
        given = given or _Given(members[:0], np.empty(0, dtype=np.int64), np.empty(0), members[:0])
        slots = Register(np.array(list(declared), dtype=np.int64)).find(given.items)
        if (slots < 0).any():
            k = slots.argmin()
            raise InputError(
                f"line {given.lines[k]}: {shown(given.items[k])} is no {what} of the {of_type}. Check its spelling."
            )
        by_slot, gathered = _partition(slots), {}
        for slot, name in enumerate(declared.values()):
            which = by_slot.get(slot, members[:0])
            sources = np.full(members.size, -1)
            assign(sources, places[given.owners[which]], which)
            if (sources < 0).any():
                member = members[sources.argmin()]
                raise InputError(
                    f"line {self._lines[member]}: the {self._noun} {shown(self._members.keys[member])} leaves the "
                    f"{what} {quoted(name)} of its {of_type} unset. Add a {what[0].upper()} card."
                )
            gathered[name] = given.values[sources]
        return gathered


@dataclass
class _Given:
    """The V or P cards of one type's members."""

    owners: Numbers
    items: NDArray[np.int64]
    values: NDArray[Any]
    lines: Numbers


def _partition(labels: Numbers) -> dict[int, Numbers]:
    """The places of each label that is not negative."""
    order = np.argsort(labels, kind="stable").astype(np.int32)
    pieces = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return {int(labels[piece[0]]): piece for piece in pieces if piece.size and labels[piece[0]] >= 0}


def elements_of(tables: Tables, variables: Register, groups: Register) -> Elements:
    defaults, named = tables.split(tables.take(Topic.ELEMENT_TYPE), "owner", DEFAULT)
    arguments, parameters = tables.take(Topic.ELEMENT_ARGUMENT), tables.take(Topic.ELEMENT_PARAMETER)
    bound_variables = variables.find(tables.take(Topic.ELEMENT_VARIABLE)["item"])
    mentions = (named, arguments, parameters)
    register = Register(np.concatenate([rows["owner"] for rows in mentions]))
    lines = np.concatenate([rows["line"] for rows in mentions])[register.first]

    rows = tables.take(Topic.GROUP_ELEMENT)
    places = tables.numbers(groups, rows, "owner", "group"), tables.numbers(register, rows, "item", "element")
    weights = sp.csr_array((rows["value"].copy(), places), shape=(len(groups), len(register)))
    weights.eliminate_zeros()
    used = np.bincount(weights.indices, minlength=len(register)) > 0

    types = _Types(tables, "element", tables.take(Topic.ELEMENT_DECLARATION), register, lines)
    types.give(defaults, named)
    return Elements(register, weights, list(types.uses(used, parameters, (arguments, bound_variables))))


def group_uses(tables: Tables, groups: Register, lines: Numbers) -> list[Use]:
    types = _Types(tables, "group", tables.take(Topic.GROUP_DECLARATION), groups, lines)
    types.give(*tables.split(tables.take(Topic.GROUP_TYPE), "owner", DEFAULT))
    return list(types.uses(np.ones(len(groups), dtype=bool), tables.take(Topic.GROUP_PARAMETER), None))
