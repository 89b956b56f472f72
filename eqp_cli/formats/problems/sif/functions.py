"""The ELEMENTS and GROUPS parts: the function of each type in use, as a polynomial in the type's variables.

Only the F card and what it depends on count. The derivatives on G and H cards follow from it, and are not read.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.problems.sif import polynomials
from eqp_cli.formats.problems.sif.cards import HEADER, Card, Doubts, check_columns, is_remark, number
from eqp_cli.formats.problems.sif.expressions import fortran_name, parse
from eqp_cli.formats.problems.sif.polynomials import Diverges, Logical, NotQuadratic, Polynomial, Value, constant
from eqp_cli.formats.problems.sif.rows import Numbers
from eqp_cli.formats.problems.sif.uses import Use

_CODES = {
    "TEMPORARIES": ("R", "I", "L", "M", "F"),
    "GLOBALS": ("A", "I", "E"),
    "INDIVIDUALS": ("T", "R", "A", "I", "E", "F", "G", "H"),
}
_CONTINUATIONS = ("A+", "I+", "E+", "F+", "G+", "H+")
_MAX_BRANCHES = 10_000  # ways through the cards of one type; each takes a run of its own


class Piece(NamedTuple):
    """The function of some members of a use, or why it is no quadratic. `places` are theirs in the use's arrays."""

    places: Numbers
    function: Polynomial | Fault


class Fault(NamedTuple):
    """Why a value is not known. It matters only if the function depends on that value."""

    line: int
    error: InputError


class _Reached(Exception):
    def __init__(self, fault: Fault) -> None:
        self.fault = fault


@dataclass
class _Step:
    """A card, and the text of its expression with that of the continuation cards."""

    card: Card
    text: list[str] = field(default_factory=list)


class Functions:
    """One of the two function parts. `noun` is "element" or "group"."""

    def __init__(self, cards: list[Card], noun: str, doubts: Doubts) -> None:
        self.noun = noun
        self._temporaries: dict[str, str] = {}
        self._globals: list[_Step] = []
        self._types: dict[str, list[_Step]] = {}
        section, steps = "", self._globals
        for card in cards:
            if card.code == HEADER:
                section, steps = card.name2, self._globals
            elif section and not is_remark(card):
                check_columns(card, 24, doubts)
                steps = self._read(card._replace(code=card.code.upper()), section, steps)
                if card.code[0] in "AIEF" and card.text[65:].partition("$")[0].strip():
                    doubts.add("expression", card.line, "an expression ends in column 65, so the rest is not read.")

    def _read(self, card: Card, section: str, steps: list[_Step]) -> list[_Step]:
        """Returns the list that the next card goes to."""
        if steps and card.code in _CONTINUATIONS and card.code[0] == steps[-1].card.code:
            steps[-1].text.append(card.expression)
        elif card.code not in _CODES[section]:
            raise InputError(
                f"line {card.line}: {quoted(card.code)} in columns 2-3 is no code of {section}, which takes "
                f"{', '.join(_CODES[section])}, and a + to continue the card before."
            )
        elif section == "TEMPORARIES":
            # An external function is declared twice: by F, and by its type.
            if self._temporaries.get(name := fortran_name(card.name2)) != "F":
                self._temporaries[name] = card.code
        elif card.code == "T":
            if card.name2 in self._types:
                raise InputError(f"line {card.line}: the type {quoted(card.name2)} is defined twice. Keep one.")
            steps = self._types[card.name2] = []
        elif section == "INDIVIDUALS" and steps is self._globals:
            raise InputError(f"line {card.line}: this card belongs to no type. Put a T card before it.")
        else:
            steps.append(_Step(card, [card.expression]))
        return steps

    def line_of(self, use: Use) -> int:
        """That of the type's F card."""
        for step in self._types.get(use.type_name, []):
            if step.card.code == "F":
                return step.card.line
        raise InputError(
            f"line {use.line}: the {self.noun} type {quoted(use.type_name)} has no function. Give it a T and an "
            f"F card in the {self.noun.upper()}S part, after the first ENDATA."
        )

    def pieces(self, use: Use) -> Iterator[Piece]:
        """There is more than one where the parameters decide a condition or an exponent."""
        line = self.line_of(use)
        steps = self._types[use.type_name]
        waiting = [np.arange(use.members.size, dtype=np.int32)]
        for _ in range(2 * _MAX_BRANCHES):
            if not waiting:
                return
            places = waiting.pop()
            try:
                yield Piece(places, self._function(use, steps, places))
            except Diverges as divergence:
                waiting += [places[~divergence.mask], places[divergence.mask]]
        raise InputError(
            f"line {line}: the parameters lead too many ways through the conditions of {quoted(use.type_name)}: "
            f"the limit is {_MAX_BRANCHES}."
        )

    def _function(self, use: Use, steps: list[_Step], places: Numbers) -> Polynomial | Fault:
        evaluation = _Evaluation(self._temporaries)
        evaluation.run(self._globals)
        arguments = {fortran_name(name): polynomials.variable(k) for k, name in enumerate(use.arguments)}
        evaluation.values |= _internal_variables(use, steps, arguments) if use.internals else arguments
        evaluation.values |= {fortran_name(name): constant(values[places]) for name, values in use.parameters.items()}
        evaluation.run(steps)
        return evaluation.function


def _internal_variables(use: Use, steps: list[_Step], arguments: dict[str, Polynomial]) -> dict[str, Polynomial]:
    internals = {fortran_name(name): Polynomial({}) for name in use.internals}
    for card in (step.card for step in steps if step.card.code == "R"):
        for name, word in ((card.name3, card.number4), (card.name5, card.number6)):
            internal, argument = fortran_name(card.name2), fortran_name(name)
            if not argument:
                continue
            if internal not in internals or argument not in arguments:
                unknown, code = (name, "EV") if internal in internals else (card.name2, "IV")
                raise InputError(
                    f"line {card.line}: {quoted(unknown)} is on no {code} card of the type {quoted(use.type_name)}."
                )
            term = polynomials.multiply(constant(number(word, card.line)), arguments[argument])
            internals[internal] = polynomials.add(internals[internal], term)
    return internals


class _Evaluation:
    """One run through the cards of a type."""

    def __init__(self, temporaries: dict[str, str]) -> None:
        self._temporaries = temporaries
        self.values: dict[str, Value | Fault] = {}
        self.function: Polynomial | Fault = Polynomial({})

    def run(self, steps: list[_Step]) -> None:
        for step in steps:
            card = step.card
            if card.code not in ("A", "I", "E", "F"):
                continue
            conditional = card.code in ("I", "E")
            target = fortran_name(card.name3 if conditional else card.name2)
            try:
                if conditional and self._is_true(fortran_name(card.name2)) != (card.code == "I"):
                    continue
                value = self._evaluate("".join(step.text))
                if card.code == "F":
                    self.function = _finite(polynomials.numeric(value))
                else:
                    self.values[target] = self._stored(target, value)
            except (InputError, _Reached) as error:
                fault = error.fault if isinstance(error, _Reached) else Fault(card.line, error)
                if card.code == "F":
                    self.function = fault
                else:
                    self.values[target] = fault

    def _is_true(self, name: str) -> bool:
        return polynomials.holds(polynomials.logical(self._lookup(name)))

    def _stored(self, name: str, value: Value) -> Value:
        """The value as a temporary of that name's type holds it."""
        if isinstance(value, Logical):
            return value
        if self._temporaries.get(name) == "I":
            return constant(value.value("stores a variable in an integer"), integer=True)
        return Polynomial(value.terms)

    def _lookup(self, word: str) -> Value:
        if word in (".TRUE.", ".FALSE."):
            return Logical(np.bool_(word == ".TRUE."))
        if (value := self.values.get(word)) is None:
            raise InputError(
                f"{quoted(word)} has no value. An expression can use its type's variables and parameters, and the "
                "temporaries set above it."
            )
        if isinstance(value, Fault):
            raise _Reached(value)
        return value

    def _evaluate(self, text: str) -> Value:
        operations = parse(text)
        for word, count in operations:
            if count and self._temporaries.get(word) == "F":
                raise NotQuadratic(f"calls the external Fortran function {quoted(word)}, which is not run")
        stack: list[Any] = []
        for word, count in operations:
            if count:
                stack[-count:] = [polynomials.apply(word, stack[-count:])]
            elif word.lstrip(".")[0].isdigit():
                stack.append(constant(float(word.replace("D", "E")), integer=word.isdigit()))
            else:
                stack.append(self._lookup(word))
        return stack[0]


def _finite(function: Polynomial) -> Polynomial:
    if not all(np.isfinite(value).all() for value in function.terms.values()):
        raise InputError("the function's value is infinite or NaN. Check its constants and parameters.")
    return function
