"""Split an LP file into its sections, and each section into numbers, names and operators."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.text import filled_lines

_SECTIONS = {
    "minimize": r"min(imi[sz]e|imum)?",
    "maximize": r"max(imi[sz]e|imum)?",
    "constraints": r"subject\s+to|such\s+that|s\.t\.?|st\.?",
    "more_constraints": r"lazy\s+constraints|user\s+cuts",
    "special_constraints": r"gen(eral)?\s*cons(traints?|trs?)?|pwl(obj)?|sos[12]?|scenario",
    "bounds": r"bounds?",
    "integers": r"gen(erals?)?|int(egers?)?|bin(ary|aries)?",
    "semicontinuous": r"semi(s|-continuous)?",
    "end": r"end",
}
_HEADING = re.compile(r"(?i)\s*(" + "|".join(f"(?P<{name}>{words})" for name, words in _SECTIONS.items()) + r")(?!\S)")
_COMMENT = re.compile(r"(?s)\\\*.*?\*\\|\\[^\n]*")
# Gurobi's names hold subscripts, as in x[1,a] and tie[x[0]]. A bracket that the name does not close is an operator.
_SUBSCRIPT = r"\[(?:[^\[\]\s*^]++|\[(?:[^\[\]\s*^]++|\[[^\[\]\s*^]*+\])*+\])*+\]"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)"
    r"|(?P<operator>->|<=|>=|=<|=>|==|::|[-+*^/<>=:\[\]])"
    rf"|(?P<name>(?:[^-+*^<>=:\[\]\s]++|{_SUBSCRIPT})++)"
)
_ROW_NAME = re.compile(r"\s*+([^-+*^<>=:\[\s][^<>=\s]*):(?!\S)")
_LIMIT = r"[-+]?(?:[0-9.][-+0-9.e]*+|inf(?:inity)?)"
_BOUND = re.compile(rf"(?i)\s*+(?:{_LIMIT}\s++[<=>]++\s++)?([^-+<=>\s][^<=>\s]*+)\s++(?:free|[<=>]++\s++{_LIMIT})\s*+")
_BY_GUROBI = "LP format - for model browsing"


class Token(NamedTuple):
    kind: str  # number, operator or name; or end, after the last of a section
    text: str
    line: int


class Section(NamedTuple):
    kind: str
    line: int
    tokens: list[Token]


class _Part(NamedTuple):
    """A section's numbered lines, before they are split."""

    kind: str
    line: int
    lines: list[tuple[int, str]]


def is_lp(text: str) -> bool:
    """Whether the first word that is no comment gives the sense."""
    head = _COMMENT.sub("", text[: 1 << 16])
    return re.match(r"(?i)\s*(min|max)(imi[sz]e|imum)?[\s:]", head) is not None


def _lines(text: str) -> Iterator[tuple[int, str]]:
    pattern = _COMMENT if "*\\" in text else re.compile(r"\\.*")
    bare = pattern.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    return filled_lines(bare)


def _heading(line: str, current: _Part | None) -> tuple[str, str] | None:
    """The section that this line opens and the rest of the line. A variable, too, may be called max or bin."""
    found = _HEADING.match(line.rstrip().removesuffix(":") if current else line)
    if found is None:
        return None
    kind, rest = next(name for name in _SECTIONS if found[name]), line[found.end() :]
    if current is None:
        return kind, rest
    in_objective = current.kind in ("minimize", "maximize")
    if kind in ("minimize", "maximize") or (kind == "constraints" and not in_objective):
        return None
    if current.lines and current.lines[-1][1].rstrip().endswith(("+", "-", "*", "[")):
        return None
    if kind == "constraints":
        return kind, rest.strip().removeprefix(":")
    used_as_name = re.match(r"(?i)\s*([-+*^<>=:]|free\s*$)", rest)
    return None if used_as_name else (kind, rest)


def _parts(text: str) -> list[_Part]:
    found: list[_Part] = []
    for number, line in _lines(text):
        if heading := _heading(line, found[-1] if found else None):
            found.append(_Part(heading[0], number, []))
            line = heading[1]
        if not found or found[0].kind not in ("minimize", "maximize"):
            other = " This looks like lp_solve's format: write MPS from there." if ":" in line and ";" in text else ""
            raise InputError(f"line {number}: an LP file starts with Minimize or Maximize, not {quoted(line)}.{other}")
        if line.strip():
            found[-1].lines.append((number, line))
    if not any(section.kind == "end" for section in found):
        raise InputError("it has no End line. Is the file cut short?")
    return found


def _is_one_name(word: str) -> bool:
    found = _TOKEN.match(word)
    return found is not None and found.lastgroup == "name" and found.end() == len(word)


def _odd_names(parts: list[_Part], is_by_gurobi: bool) -> set[str]:
    """The variables whose names would split into several tokens, such as north-east.

    CPLEX's grammar reads that as a difference. It is a name if Bounds has a line for it. Gurobi sets all tokens apart
    by blanks, so in its files it is a name in any case, unless its pieces have lines in Bounds.
    """
    bounds = (_BOUND.fullmatch(line) for part in parts if part.kind == "bounds" for _, line in part.lines)
    is_free = {found[1]: found[0].lower().split()[-1] == "free" for found in bounds if found}
    declared = set(is_free)
    words = set(declared)
    if is_by_gurobi:
        words |= {word for part in parts for _, line in part.lines for word in line.split() if word[0].isalpha()}

    def is_odd_name(word: str) -> bool:
        pieces = [token[0] for token in _TOKEN.finditer(word) if token.lastgroup == "name"]
        if _is_one_name(word) or not pieces:
            return False
        if word in declared:  # x-y = 0 may be a constraint that has strayed into Bounds
            return is_by_gurobi or is_free[word] or not declared.issuperset(pieces)
        return not re.search(r"[*^<>=:]", word) and declared.isdisjoint(pieces)

    return set(filter(is_odd_name, words))


def _tokens(part: _Part, odd_names: set[str]) -> Iterator[Token]:
    for number, line in part.lines:
        if part.kind != "bounds" and (label := _ROW_NAME.match(line)) and not _is_one_name(label[1]):
            yield Token("name", label[1], number)
            line = line[label.end(1) :]
        for word in line.split() if odd_names else [line]:
            if word in odd_names:
                yield Token("name", word, number)
            else:
                yield from _split(word, number, odd_names)


def _split(word: str, number: int, odd_names: set[str]) -> Iterator[Token]:
    pieces = [piece.lstrip("-[0123456789.") for piece in re.split(r"[+*^<>=]", word)] if odd_names else []
    if held := next((name for name in pieces if name in odd_names), None):
        raise InputError(
            f"line {number}: {quoted(word)} holds the name {quoted(held)}, which could be taken apart. "
            "Put blanks around it."
        )
    return (Token(token.lastgroup or "", token[0], number) for token in _TOKEN.finditer(word))


def sections(text: str) -> list[Section]:
    parts = _parts(text)
    odd_names = _odd_names(parts, _BY_GUROBI in text[: 1 << 16])
    return [Section(part.kind, part.line, list(_tokens(part, odd_names))) for part in parts]
