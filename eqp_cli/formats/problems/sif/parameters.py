"""The cards that set parameters, and the user's values for those marked $-PARAMETER.

Integers are held as floats too, which is exact below `LARGEST_INTEGER`. A real may become infinite or NaN, as in
Fortran; that is an error only if it reaches the problem's data.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from eqp_cli.core.errors import InputError, listed, printable, quoted
from eqp_cli.formats.problems.sif.cards import MARK, Card
from eqp_cli.formats.problems.sif.names import Names
from eqp_cli.formats.problems.sif.statements import Assignment, Operand
from eqp_cli.formats.text import number_or_none

LARGEST_INTEGER = 1e15  # below 2**52, so that a quotient is never rounded up to a whole number

_FUNCTIONS = {
    "ABS": np.abs,
    "SQRT": np.sqrt,
    "EXP": np.exp,
    "LOG": np.log,
    "LOG10": np.log10,
    "SIN": np.sin,
    "COS": np.cos,
    "TAN": np.tan,
    "ARCSIN": np.arcsin,
    "ARCCOS": np.arccos,
    "ARCTAN": np.arctan,
    "HYPSIN": np.sinh,
    "HYPCOS": np.cosh,
    "HYPTAN": np.tanh,
}


def _first(left: Any, right: Any) -> Any:
    return left


def _divide(left: Any, right: Any) -> Any:
    try:
        return left / right
    except ZeroDivisionError:
        return float(np.divide(left, right))


# By the code's second letter: the operation, and the fields that hold its operands.
_OPERATIONS: dict[str, tuple[Callable[[Any, Any], Any], tuple[int, ...]]] = {
    "E": (_first, (4,)),
    "A": (operator.add, (3, 4)),
    "S": (operator.sub, (4, 3)),
    "M": (operator.mul, (3, 4)),
    "D": (_divide, (4, 3)),
    "=": (_first, (3,)),
    "+": (operator.add, (3, 5)),
    "-": (operator.sub, (3, 5)),
    "*": (operator.mul, (3, 5)),
    "/": (_divide, (3, 5)),
    "R": (_first, (3,)),
    "I": (_first, (3,)),
    "F": (_first, (4,)),
    "(": (_first, (5,)),
}
CODES = {f"I{letter}" for letter in "EASMD=+-*/R"} | {kind + letter for kind in "RA" for letter in "EASMD=+-*/IF("}


def _whole(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def cut_toward_zero(left: Any, right: Any) -> Any:
        value = operation(left, right)
        if isinstance(value, float):
            if abs(value) <= LARGEST_INTEGER:
                return float(int(value))
        elif (np.abs(value) <= LARGEST_INTEGER).all():
            return np.trunc(value) + 0.0
        raise InputError(
            f"the integer is too large (the limit is {LARGEST_INTEGER:.0e}), or comes of a division by zero. "
            "Check the parameters."
        )

    return cut_toward_zero


def _function(card: Card) -> Callable[[Any, Any], Any]:
    if (function := _FUNCTIONS.get(card.name3.upper())) is None:
        raise InputError(f"{quoted(card.name3)} is no function of a parameter card. Use {', '.join(_FUNCTIONS)}.")
    return lambda left, right: function(left)


def assignment(card: Card, value: float, names: Names) -> Assignment:
    """The statement of a card whose code is one of `CODES`. `value` is its field 4, if it `takes_number`."""
    kind, letter = card.code[0], card.code[1]
    compute, fields = _OPERATIONS[letter]
    integer, array = kind == "I", kind == "A"
    source = names.integer if letter == "I" or (integer and letter != "R") else names.name
    operands: list[Operand] = [
        (float(int(value)) if integer else value) if k == 4 else source(card.name3 if k == 3 else card.name5, array)
        for k in fields
    ]
    if integer:
        return Assignment(card.line, names.integer(card.name2), _whole(compute), *operands)
    compute = _function(card) if letter in "F(" else compute
    return Assignment(card.line, names.name(card.name2, array), compute, *operands)


def takes_number(card: Card) -> bool:
    return 4 in _OPERATIONS[card.code[1]][1]


def _given_value(card: Card, word: str) -> float:
    value = number_or_none(word.strip())
    if value is None or not math.isfinite(value) or (card.code == "IE" and not value.is_integer()):
        kind = "a whole number" if card.code == "IE" else "a finite number"
        raise InputError(f"line {card.line}: the parameter {quoted(card.name2)} takes {kind}, not {quoted(word)}.")
    return value


class Settable:
    """The parameters that the user may set. `values` gathers them, with the values in force."""

    def __init__(self, text: str, given: dict[str, str]) -> None:
        self._given = given
        self.values: dict[str, int | float] = {}
        marked = re.findall(rf"\n([* ])([IR]E) (.{{10}}).*{re.escape(MARK)}", text)
        # If only the alternatives in comments carry the mark, it holds for the first live card of that name.
        self._unmarked = {(code, name.rstrip()) for first, code, name in marked if first == "*"}
        self._unmarked -= {(code, name.rstrip()) for first, code, name in marked if first == " "}

    def number(self, card: Card, own: float) -> float:
        """The value that an IE or RE card gives, if `own` is the one written on it."""
        if not card.marked and (card.code, card.name2) not in self._unmarked:
            return own
        self._unmarked.discard((card.code, card.name2))
        value = _given_value(card, self._given[card.name2]) if card.name2 in self._given else own
        self.values[card.name2] = int(value) if card.code == "IE" else value
        return value

    def check_all_given_are_known(self) -> None:
        if unknown := [name for name in self._given if name not in self.values]:
            own = listed((f"{printable(name)} = {value}" for name, value in self.values.items()), 50)
            remedy = f"Its own are {own}." if own else f"No card in it is marked {MARK}."
            raise InputError(f"it has no parameter {quoted(unknown[0])} to set. {remedy}")
