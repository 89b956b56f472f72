"""Parse an expression of Fortran 77 into operations in postfix order."""

from __future__ import annotations

import re
from typing import NamedTuple

from eqp_cli.core.errors import InputError, quoted

_WORDS = "LT|LE|EQ|NE|GE|GT|NOT|AND|OR|EQV|NEQV|TRUE|FALSE"
_TOKEN = re.compile(
    # In 1.LT.X the point belongs to the operator.
    rf"(?:[0-9]+(?:\.(?!(?:{_WORDS})\.)[0-9]*)?|\.[0-9]+)(?:[ED][-+]?[0-9]+)?"
    rf"|[A-Z][A-Z0-9_$]*|\.(?:{_WORDS})\.|\*\*|[<>=/]=|.",
    re.DOTALL,
)
_MODERN = {"<": ".LT.", "<=": ".LE.", "==": ".EQ.", "/=": ".NE.", ">=": ".GE.", ">": ".GT."}
_LEVELS = (
    (".EQV.", ".NEQV."),
    (".OR.",),
    (".AND.",),
    (".LT.", ".LE.", ".EQ.", ".NE.", ".GE.", ".GT."),
    ("+", "-"),
    ("*", "/"),
    ("**",),
)
_PRECEDENCE = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators}
_DEEPEST = 200  # far beyond any real expression, and well within Python's stack


class Operation(NamedTuple):
    """Takes its operands from the stack and puts one value back. With no operands, it is a number or a name."""

    word: str
    operands: int = 0


def fortran_name(text: str) -> str:
    """Neither case nor blanks mean anything."""
    return "".join(text.split()).upper()


def parse(text: str) -> list[Operation]:
    parser = _Parser(text)
    parser.expression(0, 0)
    parser.expect("")
    return parser.operations


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = ["", *reversed([_MODERN.get(token, token) for token in _TOKEN.findall(fortran_name(text))])]
        self.operations: list[Operation] = []

    def _fault(self) -> InputError:
        found = f"{quoted(self._tokens[-1])} is out of place" if self._tokens[-1] else "it ends too soon"
        return InputError(
            f"the expression {quoted(' '.join(self._text.split()))} cannot be read: {found}. "
            "It must be Fortran, in columns 25-65."
        )

    def _take(self, token: str) -> bool:
        if found := self._tokens[-1] == token:
            self._tokens.pop()
        return found

    def expect(self, token: str) -> None:
        if not self._take(token):
            raise self._fault()

    def expression(self, level: int, depth: int) -> None:
        """One whose operators bind at least as tightly as `level`."""
        if depth > _DEEPEST:
            raise InputError(f"the expression is nested too deeply: the limit is {_DEEPEST}. Use temporaries.")
        self._operand(depth + 1)
        while _PRECEDENCE.get(self._tokens[-1], -1) >= level:
            operator = self._tokens.pop()
            self.expression(_PRECEDENCE[operator] + (operator != "**"), depth + 1)
            self.operations.append(Operation(operator, 2))

    def _operand(self, depth: int) -> None:
        token = self._tokens[-1]
        if token in ("+", "-", ".NOT."):
            self._tokens.pop()
            self.expression(_PRECEDENCE[".LT." if token == ".NOT." else "**"], depth)
            self.operations.append(Operation(token, 1))
        elif self._take("("):
            self.expression(0, depth)
            self.expect(")")
        elif re.match(r"[A-Z]|\.?[0-9]|\.TRUE\.|\.FALSE\.", token):
            self._tokens.pop()
            count = 0
            if token[0].isalpha() and self._take("("):
                while not count or self._take(","):
                    self.expression(0, depth)
                    count += 1
                self.expect(")")
            self.operations.append(Operation(token, count))
        else:
            raise self._fault()
