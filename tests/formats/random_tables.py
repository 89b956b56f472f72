"""Seeded problems, written as tables with awkward labels, titles, notes and blanks, in several dialects."""

import io
import random
from typing import NamedTuple

import numpy as np
import openpyxl

LABELS = [
    *("elm", "oak", "pin", "sum", "x1", "x_2", "Q3", "10Y", "7203.T", "2031-05-01", "é", "total cost", "US bond"),
    *("% tilt", "%cash", "# of crews", "#4", "!alert", "share % net", "item #1", "crew # 2", "a, b", "net; gross"),
    *("source", "note", "E 1", "x[1]", "1st", "tax (%)", "-down", "*star", "name"),
]
TITLES = [
    *(["Blend model"], ["Table 1"], ["Prices for 2031"], ["Run 12 of 40, final"], ["Scenario", "2"], ["M ="]),
    *(["Exported", "2031-05-01", "10:30"], ["3 by 3"], ["size: 1000 x 1000"]),
]
COMMENTS = ["# written by hand", "% run 7", "! 2031-05-01", "# n = 3, m = 2", "#", "%% ----", "# see a, b, c"]
NOTES = [
    *(["Source: survey of 2031"], ["Note: rounded to 2 digits"], ["* provisional"], ["All values are estimates."]),
    *(["Checked by the team, twice"], ["2031 figures are provisional"], ["Updated 2031-05-01"]),
]
FAULTS = ["", "", "", "5.0 %", "12%", "pending", "#N/A", "2.5 kg"]
SEPARATORS = {"comma": ",", "spaced": ", ", "semicolon": ";", "tab": "\t", "blank": " ", "sheet": None}


class Case(NamedTuple):
    """`values` are the parts as they are meant. If `is_faulty`, one of the files has a cell that is no number."""

    files: dict
    values: dict
    is_faulty: bool


def random_case(seed):
    rng = random.Random(seed)
    n, m = rng.randint(2, 5), rng.randint(2, 4)
    unit = rng.choice([1, 0.25])

    def numbers(*shape):
        return unit * np.reshape([rng.choice([-9, -4, -1, 5, 7, 13, 22]) for _ in range(np.prod(shape))], shape)

    lower = np.tril(numbers(n, n))
    values = {"H": lower + np.tril(lower, -1).T, "g": numbers(n), "A": numbers(m, n), "b": numbers(m)}
    names = rng.choice(["HgAb", "HgAb", "HgA", "Ab", "A", "g", "H"])
    faulty = rng.sample(names, min(rng.choice([0, 0, 0, 1, 1, 2]), len(names)))
    variables, rows = rng.sample(LABELS, n), rng.sample(LABELS, m)
    sides = {"H": (variables, variables), "g": (variables, ["cost"]), "A": (rows, variables), "b": (rows, ["target"])}
    files = {name: _table(rng, name, values[name], *sides[name], name in faulty) for name in names}
    return Case(files, {name: values[name] for name in names}, bool(faulty))


def _table(rng, name, values, row_names, column_names, is_faulty):
    dialect = rng.choice(list(SEPARATORS))
    rows = values.reshape(len(values), -1).tolist()
    if name == "H" and rng.random() < 0.3:
        rows = [row[: k + 1] + [""] * (len(row) - k - 1) for k, row in enumerate(rows)]
    is_labelled, has_header = rng.random() < 0.7, rng.random() < 0.6
    if is_faulty:
        i = rng.choice([0, 0, len(rows) - 1, rng.randrange(len(rows))])
        j = rng.randrange(i + 1 if name == "H" else len(rows[i]))
        if name == "H" and not is_labelled and not i:  # with a word or a blank in its corner, H looks labelled
            i = 1
        # A bare column cannot show a blank, and one word at the top of any column is its heading.
        fault = rng.choice(FAULTS[3:5] if len(rows[i]) == 1 and (not is_labelled or not i) else FAULTS)
        rows[i][j] = "12%" if dialect == "blank" and not fault else fault
        if not rows[i][j] and any(cell != "" for cell in rows[i][:j]) and rng.random() < 0.5:
            rows[i][j:] = [""] * len(rows[i][j:])
    if is_labelled:
        rows = [[label, *row] for label, row in zip(row_names, rows, strict=True)]
    if has_header:
        rows.insert(0, [rng.choice(["", "", "id"])] * is_labelled + column_names)
    above = [rng.choice(TITLES), *[[]] * rng.randint(0, 1)] if rng.random() < 0.3 else []
    below = [*[[]] * rng.randint(0, 2), rng.choice(NOTES)] if rng.random() < 0.25 else []
    if len(rows[-1]) == 2 and is_labelled and not has_header and above and above[0][-1][-1].isdigit():
        above = []  # `Scenario,2` is a label and a value like any other
    return _sheet(above + rows + below, rng) if dialect == "sheet" else _text(above, rows, below, dialect, rng)


def _text(above, rows, below, dialect, rng):
    separator, pads = SEPARATORS[dialect], rng.random() < 0.5 and dialect != "blank"

    def cell(value):
        if not isinstance(value, str):
            return f"{value:g}".replace(".", "," if dialect == "semicolon" else ".")
        return f'"{value}"' if separator[0] in value or (not value and dialect == "blank") else value

    def line(row):
        if dialect == "blank":
            while row and row[-1] == "":
                row = row[:-1]
        return separator.join(map(cell, row))

    def remark(row):
        return line(row + [""] * (len(rows[-1]) - len(row))) if pads else separator.join(row)

    lines = [*map(remark, above), *map(line, rows), *map(remark, below)]
    for extra in (rng.choice(COMMENTS), ""):
        if rng.random() < 0.2:
            lines.insert(rng.randint(0, len(lines)), extra)
    return rng.choice(["\n", "\r\n"]).join(lines).encode()


def _sheet(rows, rng):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    top, left = rng.choice([(1, 1), (3, 2)])
    for i, row in enumerate(rows, top):
        for j, value in enumerate(row, left):
            if value != "":
                book.active.cell(i, j, value)
    book.save(stream)
    return stream.getvalue()


def is_as_meant(problem, values):
    found = {"H": problem.H.toarray(), "g": problem.g, "A": problem.A.toarray(), "b": -problem.c}
    return all(np.array_equal(found[name], meant) for name, meant in values.items())
