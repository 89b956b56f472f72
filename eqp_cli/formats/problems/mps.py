"""QPS and MPS files, fixed and free."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from eqp_cli.core.arrays import triples, upper_triangle
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.core.problem import Problem
from eqp_cli.formats.problems import remarks
from eqp_cli.formats.problems.general_qp import Entries, GeneralQP
from eqp_cli.formats.source import Reading
from eqp_cli.formats.text import parse_number, unquote

_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_QUADRATIC = ("QUADOBJ", "QUADS", "HESSIAN", "QUADRATIC", "QMATRIX", "QSECTION")
_REFUSED = {
    "QCMATRIX": "quadratic constraints",
    "SOS": "special ordered sets",
    "CSECTION": "cones",
    "INDICATORS": "indicators",
}
_SECTIONS = (
    "NAME",
    "OBJSENSE",
    "OBJSENS",
    "OBJNAME",
    "ROWS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
    "ENDATA",
    *_QUADRATIC,
    *_REFUSED,
)
_VALUELESS = ("FR", "MI", "PL", "BV")


def is_mps(head: str) -> bool:
    return re.search(r"(?im)^[ \t]*(ROWS|OBJSENSE)[ \t]*$", head) is not None


def _fixed_fields(line: str) -> list[str]:
    gaps = line[:1] + line[3:4] + line[12:14] + line[22:24] + line[36:39] + line[47:49]
    if gaps.strip() or "\t" in line:
        raise InputError("the fields are not in the fixed columns")
    return [field for start, end in _FIELDS if (field := line[start:end].strip())]


class _Parser:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self._split = split
        self.line, self._place, self._section = 0, "", ""
        self._name, self._objective, self._maximize, self._integer = "", "", False, False
        self._rows: dict[str, int] = {}
        self._kinds: list[str] = []
        self._columns: dict[str, int] = {}
        self._A, self._triangle, self._whole = Entries(), Entries(), Entries()
        self._sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._sets: dict[str, str] = {}
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}
        self._integers: set[int] = set()

    def parse(self, text: str) -> GeneralQP:
        for self.line, line in enumerate(text.split("\n"), 1):
            words = line.split()
            if not words or line.startswith(("*", "#")) or words[0] == "*":
                continue
            self._place, title = f"line {self.line}", words[0].upper()
            alone = len(words) == 1 or (
                not line[0].isspace() and (title == "NAME" or len(words) == 2) and title != self._section
            )
            if title in _SECTIONS and alone:
                if title == "ENDATA":
                    return self._general()
                self._open(title, line.strip()[len(title) :].strip())
            elif self._section in ("OBJSENSE", "OBJSENS", "OBJNAME"):
                self._open(self._section, line.strip())
            elif self._section in ("", "NAME"):
                raise InputError(f"{self._place}: {quoted(line.strip())} stands before ROWS, and is no section of MPS.")
            else:
                self._read(self._split(line), line)
        raise InputError("it has no ENDATA line. Is the file cut short?")

    def _open(self, title: str, rest: str) -> None:
        self._section = title
        if title in _REFUSED or (title == "QSECTION" and rest not in ("", self._objective)):
            what = _REFUSED.get(title, "quadratic constraints")
            raise InputError(
                f"{self._place}: section {title} holds {what}, which EQP does not take. Use a general solver."
            )
        if title == "NAME":
            self._name = rest
        elif title == "OBJNAME":
            self._objective = rest
        elif title.startswith("OBJSENS") and rest:
            if not re.fullmatch(r"(MIN|MAX)(IMI[SZ]E)?", rest.upper()):
                raise InputError(f"{self._place}: OBJSENSE is {quoted(rest)}. Give MIN or MAX.")
            self._maximize = rest.upper().startswith("MAX")

    def _read(self, fields: list[str], line: str) -> None:
        section = self._section
        if section == "COLUMNS" and len(fields) == 3 and unquote(fields[1]).upper() == "MARKER":
            self._integer = unquote(fields[2]).upper() == "INTORG"
        elif section == "ROWS" and len(fields) == 2 and fields[0].upper() in ("N", "E", "L", "G"):
            self._row(fields[0].upper(), fields[1])
        elif section == "COLUMNS" and len(fields) in (3, 5):
            j = self._columns.setdefault(fields[0], len(self._columns))
            if self._integer:
                self._integers.add(j)
            for name, value in self._pairs(fields[1:]):
                self._A.add(self._find(self._rows, name, "row", "ROWS"), j, value)
        elif section in self._sides and 2 <= len(fields) <= 5:
            self._one_set(fields[0] if len(fields) % 2 else "")
            for name, value in self._pairs(fields[len(fields) % 2 :], infinite=True):
                i = self._find(self._rows, name, "row", "ROWS")
                if self._sides[section].setdefault(i, value) != value:
                    raise InputError(f"{self._place}: row {quoted(name)} has a second value in {section}. Keep one.")
        elif section == "BOUNDS" and 2 <= len(fields) <= 4:
            self._bound(fields[0].upper(), fields[1:])
        elif section in _QUADRATIC and len(fields) in (3, 5):
            j = self._find(self._columns, fields[0], "column", "COLUMNS")
            for name, value in self._pairs(fields[1:]):
                entries = self._whole if section == "QMATRIX" else self._triangle
                entries.add(self._find(self._columns, name, "column", "COLUMNS"), j, value)
        else:
            raise InputError(
                f"{self._place}: {quoted(line.strip())} is no entry of section {section}, nor a section's name."
            )

    def _pairs(self, fields: list[str], infinite: bool = False) -> Iterator[tuple[str, float]]:
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            yield name, parse_number(word, self._place, infinite=infinite)

    def _find(self, known: dict[str, int], name: str, what: str, section: str) -> int:
        if name not in known:
            raise InputError(
                f"{self._place}: {what} {quoted(name)} is not in {section}. Check its spelling and letter case."
            )
        return known[name]

    def _one_set(self, name: str) -> None:
        if name and self._sets.setdefault(self._section, name) != name:
            raise InputError(
                f"{self._place}: {self._section} has a second set, {quoted(name)}. Keep the one that is meant."
            )

    def _row(self, kind: str, name: str) -> None:
        if name in self._rows:
            raise InputError(f"{self._place}: row {quoted(name)} is declared twice. Give each row its own name.")
        self._rows[name] = len(self._kinds)
        self._kinds.append(kind)
        if kind == "N" and not self._objective:
            self._objective = name

    def _bound(self, kind: str, fields: list[str]) -> None:
        if kind not in (*_VALUELESS, "LO", "UP", "FX", "LI", "UI"):
            raise InputError(
                f"{self._place}: the bound type {quoted(kind)} is not taken. Use FR, MI, PL, FX, LO or UP."
            )
        value = 0.0
        if (
            kind not in _VALUELESS
            or len(fields) == 3
            or (len(fields) == 2 and fields[1] not in self._columns and fields[0] in self._columns)
        ):
            value = parse_number(fields.pop(), self._place, infinite=True)
        self._one_set(fields[0] if len(fields) > 1 else "")
        j = self._find(self._columns, fields[-1] if fields else "", "column", "COLUMNS")
        if kind in ("LO", "FX", "LI", "FR", "MI"):
            self._lower[j] = -math.inf if kind in _VALUELESS else value
        if kind in ("UP", "FX", "UI", "FR", "PL"):
            self._upper[j] = math.inf if kind in _VALUELESS else value
        if kind in ("BV", "LI", "UI"):
            self._integers.add(j)

    def _general(self) -> GeneralQP:
        m, n, kinds = len(self._kinds), len(self._columns), np.array(self._kinds, dtype="U1")
        if self._objective and self._objective not in self._rows:
            raise InputError(f"OBJNAME is {quoted(self._objective)}, which is not in ROWS.")
        if self._whole.values and self._triangle.values:
            raise InputError("it has both QMATRIX and QUADOBJ. Keep one.")
        A, rhs, objective = (
            self._A.matrix(m, n).tocsr(),
            _filled(m, 0.0, self._sides["RHS"]),
            self._rows.get(self._objective),
        )
        lower, upper = (
            np.where(np.isin(kinds, ["E", "G"]), rhs, -np.inf),
            np.where(np.isin(kinds, ["E", "L"]), rhs, np.inf),
        )
        for i, width in self._sides["RANGES"].items():
            if kinds[i] == "L" or (kinds[i] == "E" and width < 0):
                lower[i] = float(rhs[i]) - abs(width)
            elif kinds[i] != "N":
                upper[i] = float(rhs[i]) + abs(width)
        labels = {"name": self._name, "maximize": self._maximize, "variable_names": list(self._columns)}
        return GeneralQP(
            self._whole.matrix(n, n)
            if self._whole.values
            else self._triangle.triangle(n, "QUADOBJ", "Keep one, or name the section QMATRIX."),
            np.zeros(n) if objective is None else A[[objective]].toarray().ravel(),
            0.0 if objective is None else 0.0 - rhs[objective],
            A,
            (lower, upper),
            (_filled(n, 0.0, self._lower), _filled(n, math.inf, self._upper)),
            integers=sorted(self._integers),
            triangle="full" if self._whole.values else None,
            bounds_note="In MPS, a variable with no line in BOUNDS has x >= 0. ",
            labels={**labels, "constraint_names": list(self._rows)},
        )


def _filled(size: int, default: float, given: dict[int, float]) -> np.ndarray:
    vector = np.full(size, default)
    vector[list(given)] = list(given.values())
    return vector


def read_mps(text: str, reading: Reading) -> Problem:
    free = _Parser(str.split)
    try:
        general = free.parse(text)
    except InputError as first:
        # Names with blanks need the fixed columns. The reading that gets further has the truer complaint.
        fixed = _Parser(_fixed_fields)
        try:
            general = fixed.parse(text)
        except InputError as second:
            raise (second if fixed.line > free.line and str(second).startswith(("line", "it ")) else first) from None
    return remarks.with_remarks(general.problem(reading), text)


def _usable(names: list[str] | None, prefix: str, count: int) -> list[str]:
    return names if names and remarks.plain_names(names) else [f"{prefix}{k + 1}" for k in range(count)]


def write_mps(problem: Problem) -> str:
    """The free format, whose fields hold every digit."""
    columns, rows = _usable(problem.variable_names, "X", problem.n), _usable(problem.constraint_names, "CON", problem.m)
    objective, taken = "OBJ", set(rows)
    while objective in taken:
        objective += "_"
    g, f = problem.expanded_terms()
    lines = [
        *remarks.remark_lines(problem, "*"),
        f"NAME {problem.name if remarks.is_plain(problem.name) else ''}".strip(),
    ]
    lines += ["OBJSENSE", "    MAX"] * problem.maximize
    lines += ["ROWS", f" N {objective}", *(f" E {row}" for row in rows), "COLUMNS"]
    A = problem.A.tocsc()
    for j, (column, slope) in enumerate(zip(columns, g.tolist(), strict=True)):
        span = slice(A.indptr[j], A.indptr[j + 1])
        lines.append(f"    {column} {objective} {slope!r}")
        lines += [
            f"    {column} {rows[i]} {value!r}"
            for i, value in zip(A.indices[span].tolist(), A.data[span].tolist(), strict=True)
        ]
    constants = zip([objective, *rows], [f, *problem.c.tolist()], strict=True)
    lines += ["RHS", *(f"    RHS {row} {-value!r}" for row, value in constants if value)]
    lines += ["BOUNDS", *(f" FR BND {column}" for column in columns), "QUADOBJ"]
    lines += [f"    {columns[j]} {columns[i]} {value!r}" for j, i, value in triples(upper_triangle(problem.H))]
    return "\n".join([*lines, "ENDATA", ""])
