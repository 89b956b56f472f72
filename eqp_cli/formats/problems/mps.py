"""QPS and MPS files, fixed and free."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from eqp_cli.core.arrays import triples, upper_triangle
from eqp_cli.core.errors import InputError, listed, quoted
from eqp_cli.core.problem import Problem
from eqp_cli.formats.problems import remarks
from eqp_cli.formats.problems.general_qp import Entries, GeneralQP, filled
from eqp_cli.formats.source import Reading
from eqp_cli.formats.text import filled_lines, parse_number, unquote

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
_SIF_SECTIONS = ("ELEMENTS", "GROUPS", "INDIVIDUALS", "TEMPORARIES")
_PULP_SENSE = re.compile(r"(?i)\*\s*SENSE\s*:\s*(MIN|MAX)(IMI[SZ]E)?\s*")
# How many fields of an entry come before a $ can start a comment. They may be new names that start with one.
_BEFORE_COMMENT = {"ROWS": 2, "BOUNDS": 2}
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
        self._name, self._objective, self._integer = "", "", False
        self._sense, self._commented_sense = "", ""  # PuLP gives it in a comment
        self._rows: dict[str, int] = {}
        self._kinds: list[str] = []
        self._columns: dict[str, int] = {}
        self._A, self._triangle, self._whole = Entries(), Entries(), Entries()
        self._sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._sets: dict[str, str] = {}
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}
        self._integers: set[int] = set()
        self._late_columns: list[str] = []
        self._ended = self._may_be_whole = False
        self.warnings: dict[str, str] = {}

    def parse(self, text: str) -> GeneralQP:
        for self.line, line in filled_lines(text):
            if line.startswith("*") and not self._rows and (sense := _PULP_SENSE.fullmatch(line)):
                self._commented_sense = sense[1].upper()
            if "$" in line:
                line = self._without_comment(line)
            words = line.split()
            if not words or line.startswith(("*", "#")) or words[0] == "*":
                continue
            self._place, title = f"line {self.line}", words[0].upper()
            alone = len(words) == 1 or (
                not line[0].isspace() and (title == "NAME" or len(words) == 2) and title != self._section
            )
            if title in _SECTIONS and alone:
                self._open(title, line.strip()[len(title) :].strip())
            elif self._section in ("OBJSENSE", "OBJSENS", "OBJNAME"):
                self._open(self._section, line.strip())
            elif self._section == "ENDATA" and title not in _SIF_SECTIONS:
                self.warnings.setdefault(
                    "ENDATA", f"{self._place}: the text after ENDATA is no section, and is skipped."
                )
            elif self._section in ("", "NAME", "ENDATA"):
                where = "after ENDATA" if self._ended else "before ROWS"
                raise InputError(f"{self._place}: {quoted(line.strip())} stands {where}, and is no section of MPS.")
            else:
                self._read(self._split(line), line)
        if self._section != "ENDATA":
            raise InputError("it does not end with an ENDATA line. Is the file cut short?")
        return self._general()

    def _without_comment(self, line: str) -> str:
        """A field that starts with $ begins a comment, unless it is a name."""
        is_entry = self._section not in ("", "NAME", "ENDATA") and line[0].isspace()
        for count, word in enumerate(re.finditer(r"\S+", line)):
            if word[0][0] != "$" or word[0] in self._rows or word[0] in self._columns:
                continue
            if word[0] == "$" or (count >= _BEFORE_COMMENT.get(self._section, 1) if is_entry else count != 1):
                return line[: word.start()]
        return line

    def _open(self, title: str, rest: str) -> None:
        self._section = title
        self._may_be_whole |= title == "QSECTION"
        if title in _REFUSED or (title == "QSECTION" and rest not in ("", self._objective)):
            what = _REFUSED.get(title, "quadratic constraints")
            raise InputError(
                f"{self._place}: section {title} holds {what}, which EQP does not take. Use a general solver."
            )
        if title == "ROWS" and self._ended:
            raise InputError(f"{self._place}: a second problem follows ENDATA. Put each in a file of its own.")
        if title == "ENDATA":
            self._ended = True
        elif title == "NAME":
            self._name = self._name or rest
        elif title == "OBJNAME":
            self._objective = rest
        elif title.startswith("OBJSENS") and rest:
            if not re.fullmatch(r"(MIN|MAX)(IMI[SZ]E)?", rest.upper()):
                raise InputError(f"{self._place}: OBJSENSE is {quoted(rest)}. Give MIN or MAX.")
            self._sense = rest.upper()[:3]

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
                self._A.add(self._row_index(name), j, value)
        elif section in self._sides and 2 <= len(fields) <= 5:
            if not self._is_first_set(fields[0] if len(fields) % 2 else ""):
                return
            for name, value in self._pairs(fields[len(fields) % 2 :], infinite=True):
                i = self._row_index(name)
                if self._sides[section].setdefault(i, value) != value:
                    raise InputError(f"{self._place}: row {quoted(name)} has a second value in {section}. Keep one.")
        elif section == "BOUNDS" and 2 <= len(fields) <= 4:
            self._bound(fields[0].upper(), fields[1:])
        elif section in _QUADRATIC and len(fields) in (3, 5):
            j = self._column(fields[0])
            for name, value in self._pairs(fields[1:]):
                entries = self._whole if section == "QMATRIX" else self._triangle
                entries.add(self._column(name), j, value)
        else:
            raise InputError(
                f"{self._place}: {quoted(line.strip())} is no entry of section {section}, nor a section's name."
            )

    def _pairs(self, fields: list[str], infinite: bool = False) -> Iterator[tuple[str, float]]:
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            yield name, parse_number(word, self._place, infinite=infinite)

    def _row_index(self, name: str) -> int:
        if name not in self._rows:
            raise InputError(f"{self._place}: row {quoted(name)} is not in ROWS. Check its spelling and letter case.")
        return self._rows[name]

    def _column(self, name: str) -> int:
        """A variable that is only in the quadratic term may be missing from COLUMNS."""
        if name not in self._columns:
            self._columns[name] = len(self._columns)
            self._late_columns.append(name)
        return self._columns[name]

    def _is_first_set(self, name: str) -> bool:
        """A file may hold several right-hand sides, ranges or bounds. The first of each is the problem's."""
        if not name or (first := self._sets.setdefault(self._section, name)) == name:
            return True
        message = f"{self._place}: {self._section} has a second set, {quoted(name)}. Only {quoted(first)} is read."
        self.warnings.setdefault(self._section, message)
        return False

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
        if not fields:
            raise InputError(f"{self._place}: the bound {kind} needs a column and a value.")
        if not self._is_first_set(fields[0] if len(fields) > 1 else ""):
            return
        j = self._column(fields[-1])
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
        if self._may_be_whole and self._triangle.values:  # CPLEX puts both triangles in QSECTION, and MOSEK one
            Q = self._triangle.matrix(n, n).tocsr()
            if not (Q != Q.T).nnz:
                self._whole, self._triangle = self._triangle, Entries()
        A, rhs, objective = (
            self._A.matrix(m, n).tocsr(),
            filled(m, 0.0, self._sides["RHS"]),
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
        if self._late_columns:
            self.warnings["columns"] = (
                f"{listed(map(quoted, self._late_columns), 5)}: not in COLUMNS, so in no constraint and with no "
                "linear cost. Check the spelling if that is not meant."
            )
        maximize = (self._sense or self._commented_sense) == "MAX"
        labels = {"name": self._name, "maximize": maximize, "variable_names": list(self._columns)}
        return GeneralQP(
            self._whole.matrix(n, n)
            if self._whole.values
            else self._triangle.triangle(n, "QUADOBJ", "Keep one, or name the section QMATRIX."),
            np.zeros(n) if objective is None else A[[objective]].toarray().ravel(),
            0.0 if objective is None else 0.0 - rhs[objective],
            A,
            (lower, upper),
            (filled(n, 0.0, self._lower), filled(n, math.inf, self._upper)),
            integers=sorted(self._integers),
            triangle="full" if self._whole.values else None,
            bounds_note="In MPS, a variable with no line in BOUNDS has x >= 0. ",
            labels={**labels, "constraint_names": list(self._rows)},
        )


def read_mps(text: str, reading: Reading) -> Problem:
    parser = free = _Parser(str.split)
    try:
        general = free.parse(text)
    except InputError as first:
        # Names with blanks need the fixed columns. The reading that gets further has the truer complaint.
        parser = _Parser(_fixed_fields)
        try:
            general = parser.parse(text)
        except InputError as second:
            further = parser.line > free.line and str(second).startswith(("line", "it "))
            raise (second if further else first) from None
    for warning in parser.warnings.values():
        reading.warn(warning)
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
