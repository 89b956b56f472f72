"""QPLIB files, in the library's dialect and in GALAHAD's."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import numpy as np

from eqp_cli.core import limits
from eqp_cli.core.arrays import Matrix, Vector, lower_triangle, triples
from eqp_cli.core.errors import InputError, counted, quoted
from eqp_cli.core.messages import option
from eqp_cli.core.problem import Problem
from eqp_cli.formats.problems import remarks
from eqp_cli.formats.problems.general_qp import Entries, GeneralQP
from eqp_cli.formats.source import Reading
from eqp_cli.formats.text import filled_lines, parse_index, parse_number, parse_whole

_TYPE = r"[LDCQ][CBMIG][NBLDCQ]"


def _meaningful(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in filled_lines(text):
        if (words := line.split()) and words[0][0] not in "!%#":
            yield number, words


def is_qplib(head: str) -> bool:
    words = [fields[0].upper() for _, (_, fields) in zip(range(3), _meaningful(head), strict=False)]
    return len(words) == 3 and bool(re.fullmatch(_TYPE, words[1])) and words[2].startswith(("MIN", "MAX"))


def _halves(name: str, dialect: str | None) -> bool:
    """Whether an entry off the diagonal is twice H's."""
    return dialect == "library" if dialect else name.upper().startswith("QPLIB_")


class _Items:
    def __init__(self, text: str) -> None:
        self._lines, self.place = _meaningful(text), ""

    def fields(self, count: int, what: str) -> list[str]:
        number, words = next(self._lines, (0, []))
        if not words:
            raise InputError(f"it ends where {what} should be. Is the file cut short?")
        self.place = f"line {number} ({what})"
        if len(words) < count:
            raise InputError(f"{self.place}: {count} fields are needed. Is the count above it right?")
        return words

    def real(self, what: str, infinite: bool = False) -> float:
        return parse_number(self.fields(1, what)[0], self.place, infinite=infinite)

    def count(self, what: str) -> int:
        count = parse_whole(self.fields(1, what)[0], self.place)
        limits.check_entries(f"{self.place}: the list", count)
        return count

    def entries(self, what: str, rows: int, columns: int) -> Entries:
        entries = Entries()
        for _ in range(self.count(f"the number of entries of {what}")):
            i, j, value = self.fields(3, f"an entry of {what}")[:3]
            place = self.place
            entries.add(
                parse_index(i, rows, "row", place), parse_index(j, columns, "column", place), parse_number(value, place)
            )
        return entries

    def listed(self, what: str, size: int) -> Iterator[tuple[int, str]]:
        for _ in range(self.count(f"the number of entries of {what}")):
            index, value = self.fields(2, f"an entry of {what}")[:2]
            yield parse_index(index, size, "the", self.place), value

    def vector(self, what: str, size: int, infinite: bool = False) -> Vector:
        vector = np.full(size, self.real(f"the default of {what}", infinite))
        for k, word in self.listed(what, size):
            vector[k] = parse_number(word, self.place, infinite=infinite)
        return vector

    def names(self, what: str, size: int, prefix: str) -> list[str] | None:
        given = dict(self.listed(what, size))
        return [given.get(k, f"{prefix}{k + 1}") for k in range(size)] if given else None

    def finished(self) -> bool:
        ahead = next(self._lines, None)
        self._lines = itertools.chain([ahead] if ahead else [], self._lines)
        return ahead is None


def read_qplib(text: str, reading: Reading) -> Problem:
    items = _Items(text)
    name, kind = items.fields(1, "the name")[0], items.fields(1, "the type")[0].upper()
    if not re.fullmatch(_TYPE, kind):
        raise InputError(f"{items.place}: {quoted(kind)} is no QPLIB type. Give three letters, such as QCL.")
    if not re.fullmatch(r"m(in|ax)imi[sz]e", sense := items.fields(1, "the sense")[0].lower()):
        raise InputError(f"{items.place}: {quoted(sense)} is neither minimize nor maximize.")
    constrained = kind[2] not in "NB"
    n = reading.dimension("n", parse_whole(items.fields(1, "n")[0], items.place))
    m = reading.dimension("m", parse_whole(items.fields(1, "m")[0], items.place)) if constrained else 0
    H = (Entries() if kind[0] == "L" else items.entries("H", n, n)).triangle(n, "QPLIB")
    g, f = items.vector("g", n), items.real("f")
    if kind[2] in "DCQ":
        count = items.count("the number of quadratic terms in constraints")
        if rows := {items.fields(4, "a quadratic term of a constraint")[0] for _ in range(count)}:
            raise InputError(
                f"it has {counted(len(rows), 'quadratic constraint')} (the first is row {quoted(min(rows))}), "
                "but EQP takes only linear equations. Use a general solver."
            )
    A = (items.entries("A", m, n) if constrained else Entries()).matrix(m, n)
    infinity = min(abs(items.real("the value of infinity", infinite=True)), 1e300)
    sides = [
        items.vector(f"the constraints' {side} bounds", m, True) if constrained else g[:0]
        for side in ("lower", "upper")
    ]
    binary = kind[1] == "B"
    bounds = [
        np.full(n, end) if binary else items.vector(f"the {side} bounds", n, True)
        for end, side in ((0.0, "lower"), (1.0, "upper"))
    ]
    integers = items.vector("the variables' types", n) if kind[1] in "MG" else np.full(n, kind[1] != "C")
    labels = {"name": name, "maximize": sense.startswith("max")}
    if not items.finished():
        for what, size in [("the starting x", n), *[("the starting y", m)] * constrained, ("the starting z", n)]:
            items.vector(what, size, infinite=True)
    for key, size, prefix in (("variable_names", n, "X"), ("constraint_names", m, "CON")):
        if not items.finished():
            labels[key] = items.names(key.replace("_", " "), size, prefix)

    off_diagonal, halves = H.row != H.col, _halves(name, reading.qplib_dialect)
    if halves:
        H.data[off_diagonal] /= 2
    general = GeneralQP(
        H,
        g,
        f,
        A,
        (sides[0], sides[1]),
        (bounds[0], bounds[1]),
        infinity,
        np.flatnonzero(integers).tolist(),
        labels=labels,
    )
    problem = general.problem(reading)
    if reading.qplib_dialect is None and off_diagonal.any():
        used, meaning, other = ("the library's", "v/2", "galahad") if halves else ("GALAHAD's", "v", "library")
        reading.note(
            f"read in {used} QPLIB dialect, where an off-diagonal v gives H_ij = {meaning}. "
            "The other is " + option("qplib_dialect", other) + "."
        )
    return remarks.with_remarks(problem, text)


def _matrix_lines(M: Matrix, what: str, factor: float = 1.0) -> list[str]:
    return [
        f"{M.nnz}  # entries of {what}",
        *(f"{i + 1} {j + 1} {value * (factor if i != j else 1)!r}" for i, j, value in triples(M)),
    ]


def _vector_lines(v: Vector, what: str) -> list[str]:
    entries = [f"{k} {value!r}" for k, value in enumerate(v.tolist(), 1) if value]
    return [f"0.0  # default of {what}", str(len(entries)), *entries]


def write_qplib(problem: Problem, dialect: str | None) -> str:
    name = problem.name if remarks.is_plain(problem.name) else "UNNAMED"
    g, f = problem.expanded_terms()
    lines = [*remarks.remark_lines(problem, "!"), name, "QCL", "maximize" if problem.maximize else "minimize"]
    lines += [f"{problem.n}  # variables", f"{problem.m}  # constraints"]
    lines += _matrix_lines(lower_triangle(problem.H), "H", 2.0 if _halves(name, dialect) else 1.0)
    lines += [*_vector_lines(g, "g"), f"{f!r}  # f", *_matrix_lines(problem.A, "A"), "1.0E+300  # infinity"]
    lines += _vector_lines(-problem.c, "the constraints' lower bounds") + _vector_lines(
        -problem.c, "their upper bounds"
    )
    lines += [
        "-1.0E+300  # default of the variables' lower bounds",
        "0",
        "1.0E+300  # default of their upper bounds",
        "0",
    ]
    for start in "xyz":
        lines += _vector_lines(g[:0], f"the starting {start}")
    for names in (problem.variable_names, problem.constraint_names):
        names = names if names and remarks.plain_names(names) else []
        lines += [f"{len(names)}  # names", *(f"{k} {label}" for k, label in enumerate(names, 1))]
    return "\n".join([*lines, ""])
