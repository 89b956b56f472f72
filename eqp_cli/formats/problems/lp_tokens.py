"""Split an LP file into its sections, and each section into numbers, names and operators."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from eqp_cli.core.errors import InputError, quoted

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
# Gurobi's names hold subscripts, as in x[1,a]. A bracket that is not closed within the name is an operator.
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<operator>->|<=|>=|=<|=>|==|::|[-+*^/<>=:\[\]])"
    r"|(?P<name>(?:[^-+*^<>=:\[\]\s]++|\[[^\[\]\s*^]*+\])++)"
)


class Token(NamedTuple):
    kind: str  # number, operator or name; or end, after the last of a section
    text: str
    line: int


class Section(NamedTuple):
    kind: str
    line: int
    tokens: list[Token]


def is_lp(text: str) -> bool:
    """Whether the first word that is no comment gives the sense."""
    head = _COMMENT.sub("", text[: 1 << 16])
    return re.match(r"(?i)\s*(min|max)(imi[sz]e|imum)?[\s:]", head) is not None


def _lines(text: str) -> Iterator[tuple[int, str]]:
    pattern = _COMMENT if "*\\" in text else re.compile(r"\\.*")
    bare = pattern.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    return ((number, line) for number, line in enumerate(bare.split("\n"), 1) if line.strip())


def _heading(line: str, current: Section | None) -> tuple[str, str] | None:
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
    if current.tokens and current.tokens[-1].text in ("+", "-", "*", "["):
        return None
    if kind == "constraints":
        return kind, rest.strip().removeprefix(":")
    used_as_name = re.match(r"(?i)\s*([-+*^<>=:]|free\s*$)", rest)
    return None if used_as_name else (kind, rest)


def sections(text: str) -> list[Section]:
    found: list[Section] = []
    for number, line in _lines(text):
        if heading := _heading(line, found[-1] if found else None):
            found.append(Section(heading[0], number, []))
            line = heading[1]
        if not found or found[0].kind not in ("minimize", "maximize"):
            other = " This looks like lp_solve's format: write MPS from there." if ":" in line and ";" in text else ""
            raise InputError(f"line {number}: an LP file starts with Minimize or Maximize, not {quoted(line)}.{other}")
        found[-1].tokens.extend(Token(token.lastgroup or "", token[0], number) for token in _TOKEN.finditer(line))
    if not any(section.kind == "end" for section in found):
        raise InputError("it has no End line. Is the file cut short?")
    return found
