"""What the data part says once its loops have run: a table of rows for each topic, in the order of the run."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqp_cli.core.errors import InputError
from eqp_cli.formats.problems.sif.names import Names, Register

# `owner` and `item` are the keys of two names, most often those in fields 2 and 3. An empty `item` is 0.
ROW = np.dtype([("owner", "i8"), ("item", "i8"), ("value", "f8"), ("line", "i4"), ("kind", "i4")])
Row = tuple[int, int, float, int, int]
Rows = NDArray[Any]
Numbers = NDArray[np.int32]

DEFAULT, SCALE = "'DEFAULT'", "'SCALE'"


class Topic(IntEnum):
    """Beside each stand the owner and the item of its rows."""

    VARIABLE = auto()  # variable, group
    INTEGER = auto()  # variable
    GROUP = auto()  # group, variable or 'SCALE'. The kind is a GroupKind
    CONSTANT = auto()  # -, group
    RANGE = auto()  # -, group
    BOUND = auto()  # -, variable. The kind is a BoundKind
    QUADRATIC = auto()  # variable, variable
    ELEMENT_DECLARATION = auto()  # type, a name in its function. The kind is a Role
    ELEMENT_TYPE = auto()  # element, type
    ELEMENT_ARGUMENT = auto()  # element, a variable of its type
    ELEMENT_VARIABLE = auto()  # element, the problem's variable: one row for each of ELEMENT_ARGUMENT
    ELEMENT_PARAMETER = auto()  # element, a parameter of its type
    GROUP_DECLARATION = auto()  # type, a name in its function. The kind is a Role
    GROUP_TYPE = auto()  # group, type
    GROUP_ELEMENT = auto()  # group, element
    GROUP_PARAMETER = auto()  # group, a parameter of its type
    ASSIGNMENT = auto()  # parameter. Only on the way out of a loop whose passes ran at once


class GroupKind(IntEnum):
    N = auto()
    E = auto()
    G = auto()
    L = auto()


class BoundKind(IntEnum):
    LOWER = auto()
    UPPER = auto()
    FIXED = auto()
    FREE = auto()
    NO_LOWER = auto()
    NO_UPPER = auto()


class Role(IntEnum):
    VARIABLE = auto()
    INTERNAL = auto()
    PARAMETER = auto()


@dataclass
class Tables:
    names: Names
    rows: dict[Topic, Rows]

    def take(self, topic: Topic) -> Rows:
        """A topic's rows, which are handed out once, so that their memory is free when they have been used."""
        return self.rows.pop(topic)

    def split(self, rows: Rows, column: str, word: str) -> tuple[Rows, Rows]:
        """The rows that have `word` in that column, and the others."""
        matches = rows[column] == self.names.key(word)
        return (rows[matches], rows[~matches]) if matches.any() else (rows[:0], rows)

    def numbers(self, register: Register, rows: Rows, column: str, noun: str) -> Numbers:
        """The numbers of the names in a column, all of which must be known."""
        numbers = register.find(rows[column])
        if (unknown := np.flatnonzero(numbers < 0)).size:
            row = rows[unknown[0]]
            raise InputError(
                f"line {row['line']}: the {noun} {self.names.shown(row[column])} is not declared. "
                "Check its spelling and indices, and that the fields are in their columns."
            )
        return numbers


def assign(target: NDArray[Any], places: NDArray[Any], values: NDArray[Any]) -> None:
    """target[places] = values, where the last of a repeated place wins, which NumPy does not promise."""
    last = np.full(target.size, -1)
    np.maximum.at(last, places, np.arange(places.size))
    target[last >= 0] = values[last[last >= 0]]
