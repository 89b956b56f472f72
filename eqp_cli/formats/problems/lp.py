"""CPLEX's LP format, as CPLEX, Gurobi, HiGHS, GLPK, PuLP and Pyomo write it.

HiGHS could read it, but only from a file on disk, and its errors name neither line nor cause.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from eqp_cli.core.errors import InputError, quoted
from eqp_cli.core.problem import Problem
from eqp_cli.formats.problems.general_qp import Entries, GeneralQP, filled
from eqp_cli.formats.problems.lp_tokens import Section, Token, is_lp, sections
from eqp_cli.formats.source import Reading
from eqp_cli.formats.text import parse_number

__all__ = ["is_lp", "read_lp"]

_RELATIONS = {"<": "<", "<=": "<", "=<": "<", ">": ">", ">=": ">", "=>": ">", "=": "=", "==": "="}
_TURNED = {"<": ">", ">": "<", "=": "="}
_INFINITE = ("inf", "infinity")
_REFUSED = {
    "special_constraints": "ordered sets, piecewise-linear terms, general constraints or scenarios",
    "semicontinuous": "semi-continuous variables",
}


@dataclass
class _Expression:
    """`quadratic` holds (i, j, v) for each term v x_i x_j."""

    constant: float = 0.0
    linear: list[tuple[int, float]] = field(default_factory=list)
    quadratic: list[tuple[int, int, float]] = field(default_factory=list)


class _Tokens:
    def __init__(self, section: Section) -> None:
        self._tokens, self._next = section.tokens, 0
        self._end = Token("end", "", section.tokens[-1].line if section.tokens else section.line)
        self.last = self._end

    def ahead(self, skip: int = 0) -> Token:
        return self._tokens[self._next + skip] if self._next + skip < len(self._tokens) else self._end

    def take(self) -> Token:
        self.last = self.ahead()
        self._next += 1
        return self.last

    def accept(self, operator: str) -> bool:
        return self.ahead().text == operator and bool(self.take())

    def fault(self, expected: str) -> InputError:
        token = self.ahead()
        found = "the section ends" if token.kind == "end" else f"{quoted(token.text)} stands"
        return InputError(f"line {token.line}: {found} where {expected} should be.")

    def label(self) -> str | None:
        """A name and its colon. Some writers let the name be, or start with, a number."""
        for length in (1, 2):
            words = [self.ahead(k) for k in range(length)]
            if self.ahead(length).text == ":" and all(word.kind in ("name", "number") for word in words):
                for _ in range(length + 1):
                    self.take()
                return "".join(word.text for word in words)
        return None

    def sign(self) -> float | None:
        sign = None
        while self.ahead().text in ("+", "-"):
            sign = (sign or 1.0) * (-1.0 if self.take().text == "-" else 1.0)
        return sign

    def number(self) -> float | None:
        if self.ahead().kind != "number":
            return None
        token = self.take()
        if self.ahead().kind == "number" and self.ahead().text.startswith("."):
            raise self.fault("a sign or a name")
        return parse_number(token.text, f"line {token.line}", infinite=True)

    def limit(self) -> float:
        sign = self.sign() or 1.0
        if self.ahead().text.lower() in _INFINITE:
            self.take()
            return sign * math.inf
        if (value := self.number()) is None:
            raise self.fault("a number")
        return sign * value

    def starts_with_limit(self) -> bool:
        signs = int(self.ahead().text in ("+", "-"))
        value = self.ahead(signs)
        return (value.kind == "number" or value.text.lower() in _INFINITE) and self.ahead(signs + 1).text in _RELATIONS

    def relation(self) -> str:
        if self.ahead().text not in _RELATIONS:
            raise self.fault("+, -, =, <= or >=")
        return _RELATIONS[self.take().text]


class _Model:
    def __init__(self) -> None:
        self._columns: dict[str, int] = {}
        self._objective = _Expression()
        self._A = Entries()
        self._row_names: list[str | None] = []
        self._row_lower: dict[int, float] = {}
        self._row_upper: dict[int, float] = {}
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}
        self._integers: set[int] = set()

    def read(self, section: Section) -> None:
        tokens = _Tokens(section)
        if section.kind in ("minimize", "maximize"):
            if tokens.ahead().text.lower() == "multi":
                raise InputError(f"line {section.line}: it has several objectives. Keep one.")
            tokens.label()
            self._objective = self._expression(tokens, in_objective=True)
        while tokens.ahead().kind != "end":
            if section.kind in ("constraints", "more_constraints"):
                self._constraint(tokens)
            elif section.kind == "bounds":
                self._bound(tokens)
            elif section.kind == "integers":
                self._integers.add(self._variable(tokens))
            elif section.kind in _REFUSED:
                what = _REFUSED[section.kind]
                raise InputError(f"line {section.line}: it has {what}, which EQP does not take. Use a general solver.")
            elif section.kind == "end":
                raise InputError(f"line {tokens.ahead().line}: text follows End, and would be lost. Remove or move it.")
            else:
                raise tokens.fault("+, - or Subject To")

    def _variable(self, tokens: _Tokens) -> int:
        token = tokens.ahead()
        if token.kind != "name" or token.text[0] in ".,;" or token.text.lower() in ("nan", *_INFINITE):
            raise tokens.fault("a variable's name")
        return self._columns.setdefault(tokens.take().text, len(self._columns))

    def _expression(self, tokens: _Tokens, in_objective: bool) -> _Expression:
        expression = _Expression()
        sign = tokens.sign()
        if sign is None and (tokens.ahead().kind == "end" or tokens.ahead().text in _RELATIONS):
            return expression
        sign = sign or 1.0
        while sign is not None:
            if tokens.accept("["):
                terms = self._bracket(tokens)
                scale = sign * self._bracket_scale(tokens, in_objective)
                expression.quadratic += [(i, j, scale * value) for i, j, value in terms]
            elif (value := tokens.number()) is not None and not (tokens.accept("*") or tokens.ahead().kind == "name"):
                expression.constant += sign * value
            else:
                expression.linear.append((self._variable(tokens), sign * (1.0 if value is None else value)))
            sign = tokens.sign()
        if tokens.ahead().text in ("*", "^"):
            raise InputError(f"line {tokens.ahead().line}: a quadratic term must stand in brackets: [ 2 x ^2 ] / 2.")
        return expression

    def _bracket(self, tokens: _Tokens) -> list[tuple[int, int, float]]:
        terms: list[tuple[int, int, float]] = []
        while not tokens.accept("]"):
            if (sign := tokens.sign()) is None and terms:
                raise tokens.fault("+, - or ]")
            if (value := tokens.number()) is not None:
                tokens.accept("*")
            i = j = self._variable(tokens)
            if tokens.accept("*"):
                j = self._variable(tokens)
            elif not (tokens.accept("^") and tokens.number() == 2):
                raise InputError(f"line {tokens.last.line}: each term in brackets must be like 3 x ^2 or 3 x * y.")
            terms.append((i, j, (sign or 1.0) * (1.0 if value is None else value)))
        return terms

    def _bracket_scale(self, tokens: _Tokens, in_objective: bool) -> float:
        line = tokens.last.line
        if not in_objective:
            return 1.0
        if not (tokens.accept("/") and tokens.number() == 2):
            raise InputError(
                f"line {line}: the objective's ] must be followed by / 2. Without it, solvers differ on whether the "
                "terms are halved."
            )
        return 0.5

    def _constraint(self, tokens: _Tokens) -> None:
        i, line, name = len(self._row_names), tokens.ahead().line, tokens.label()
        limits = []
        # `0 = 0` is an empty row, and `1 <= x + y <= 2` a range.
        if tokens.starts_with_limit() and not _is_empty_row(tokens):
            value = tokens.limit()
            limits.append((_TURNED[tokens.relation()], value))
        expression = self._expression(tokens, in_objective=False)
        if not limits or tokens.ahead().text in _RELATIONS:
            limits.append((tokens.relation(), tokens.limit()))
        if expression.quadratic or tokens.ahead().text == "->":
            kind = "a quadratic" if expression.quadratic else "an indicator"
            raise InputError(
                f"line {line}: {quoted(name) if name else 'this'} is {kind} constraint, but EQP takes only linear "
                "equations. Use a general solver."
            )
        if tokens.ahead().kind != "end" and tokens.ahead().line == tokens.last.line and tokens.ahead(1).text != ":":
            raise InputError(
                f"line {tokens.last.line}: {quoted(tokens.ahead().text)} follows the right-hand side, which must be "
                "one number. Move the variables to the left, and start each constraint on a new line."
            )
        self._row_names.append(name)
        for j, value in expression.linear:
            self._A.add(i, j, value)
        for relation, value in limits:
            _restrict(self._row_lower, self._row_upper, i, relation, value - expression.constant, line)

    def _bound(self, tokens: _Tokens) -> None:
        line, limits = tokens.ahead().line, []
        if tokens.starts_with_limit():
            value = tokens.limit()
            limits.append((_TURNED[tokens.relation()], value))
        j = self._variable(tokens)
        if not limits and tokens.ahead().text.lower() == "free":
            tokens.take()
            limits = [(">", -math.inf), ("<", math.inf)]
        elif tokens.ahead().text in _RELATIONS:
            limits.append((tokens.relation(), tokens.limit()))
        elif not limits:
            raise tokens.fault("free, =, <= or >=")
        for relation, value in limits:
            _restrict(self._lower, self._upper, j, relation, value, line)

    def general(self, maximize: bool) -> GeneralQP:
        m, n = len(self._row_names), len(self._columns)
        g, H = Entries(), Entries()
        for j, value in self._objective.linear:
            g.add(0, j, value)
        for i, j, value in self._objective.quadratic:
            H.add(max(i, j), min(i, j), 2 * value if i == j else value)
        row_names = [name or f"CON{i}" for i, name in enumerate(self._row_names, 1)] if any(self._row_names) else None
        return GeneralQP(
            H.matrix(n, n),
            g.matrix(1, n).toarray().ravel(),
            self._objective.constant,
            self._A.matrix(m, n),
            (filled(m, -np.inf, self._row_lower), filled(m, np.inf, self._row_upper)),
            (filled(n, 0.0, self._lower), filled(n, np.inf, self._upper)),
            integers=sorted(self._integers),
            bounds_note="In an LP file, a variable that Bounds does not make free has x >= 0. ",
            labels={"maximize": maximize, "variable_names": list(self._columns), "constraint_names": row_names},
        )


def _is_empty_row(tokens: _Tokens) -> bool:
    """Whether the number and relation ahead are followed by a lone number, and not by an expression."""
    start = 3 if tokens.ahead().text in ("+", "-") else 2
    start += tokens.ahead(start).text in ("+", "-")
    value, after = tokens.ahead(start), tokens.ahead(start + 1)
    return value.kind == "number" and (after.kind == "end" or after.line > value.line)


def _restrict(lower: dict[int, float], upper: dict[int, float], k: int, relation: str, value: float, line: int) -> None:
    if math.isnan(value) or (relation != "<" and value == math.inf) or (relation != ">" and value == -math.inf):
        raise InputError(f"line {line}: no finite values can meet an infinite limit on that side. Give a number.")
    if relation != "<":
        lower[k] = value
    if relation != ">":
        upper[k] = value


def read_lp(text: str, reading: Reading) -> Problem:
    model, found = _Model(), sections(text)
    for section in found:
        model.read(section)
    return model.general(maximize=found[0].kind == "maximize").problem(reading)
