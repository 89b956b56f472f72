"""A sparse matrix as a table of `constraint,variable,value` rows. H's start with a variable, and a design's with an
observation.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Matrix, Vector
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.core.labels import folded
from eqp_cli.formats.arrays.cells import (
    Doubt,
    Row,
    column,
    counts_up,
    empty_cell,
    is_label,
    is_whole,
    stands_for_no_value,
)
from eqp_cli.formats.arrays.grid import Grid

_WIDTH = 3
_VARIABLE = re.compile(r"(?i)(var(iable)?|col(umn)?)s?([ _]?(name|id))?")
_CONSTRAINT = re.compile(r"(?i)(con(str(aint)?)?|eq(uation)?|obs(ervation)?|row)s?([ _]?(name|id))?")


@dataclass(frozen=True)
class EntryList:
    """Entry k is in `rows[k]` and `columns[k]`. The names give the order of the matrix's rows and columns."""

    lines: list[Row]
    rows: list[str]
    columns: list[str]
    read_values: Callable[[], Vector]
    row_names: list[str]
    column_names: list[str]
    is_symmetric: bool

    def with_variables(self, known: list[str]) -> EntryList:
        """In the order that another part gives them. A variable with no entry here has zeros."""
        if not self.is_symmetric and _shared(self.rows, known) > _shared(self.columns, known) == 0:
            return _listed(self.lines, self.columns, self.rows, self.read_values, False).with_variables(known)
        own, others = set(self.column_names), set(known)
        respelt = {folded(name): name for name in self.column_names if name not in others}
        names = [name if name in own else respelt.get(folded(name), name) for name in known]
        names = list(dict.fromkeys(names + self.column_names))
        return replace(self, column_names=names, row_names=names if self.is_symmetric else self.row_names)

    def matrix(self) -> Matrix:
        seen: dict[tuple[str, str], Row] = {}
        for line, pair in zip(self.lines, zip(self.rows, self.columns, strict=True), strict=True):
            if (first := seen.setdefault(pair, line)) is not line:
                raise InputError(
                    f"{line.place}: {quoted(pair[0])} and {quoted(pair[1])} have a value in {first.place} already. "
                    "Give each entry once."
                )
        i, j, values = _places(self.rows, self.row_names), _places(self.columns, self.column_names), self.read_values()
        if self.is_symmetric:  # an entry that is given on one side stands for both
            alone = np.array([(second, first) not in seen for first, second in seen], dtype=bool)
            i, j, values = np.r_[i, j[alone]], np.r_[j, i[alone]], np.r_[values, values[alone]]
        return sp.csr_array((values, (i, j)), shape=(len(self.row_names), len(self.column_names)))

    def check_spellings(self, of_variables: bool) -> None:
        """Where no other part has the labels, a name that is typed in two ways would become two rows or columns."""
        seen: dict[str, str] = {}
        for name in self.column_names if of_variables else self.row_names:
            if (other := seen.setdefault(folded(name).rstrip(".,;:"), name)) != name:
                raise InputError(
                    f"the labels {quoted(other)} and {quoted(name)} are nearly the same. Spell them alike if they "
                    "mean the same, or else give both in another part's labels too."
                )

    def has_plain_order(self, of_variables: bool) -> bool:
        """Whether a part with no labels could have only one order: the names are sorted, or the entries chain them."""
        names = self.column_names if of_variables else self.row_names
        if names == sorted(names, key=_natural):
            return True
        groups, members = (self.rows, self.columns) if of_variables else (self.columns, self.rows)
        pairs = list(itertools.pairwise(zip(groups, members, strict=True)))
        neighbours = {(one, other) for (group, one), (next_group, other) in pairs if group == next_group}
        is_grouped = sum(one != other for (_, one), (_, other) in pairs) == len(names) - 1
        return is_grouped or neighbours.issuperset(itertools.pairwise(names))


def _natural(name: str) -> list[tuple[int, str]]:
    """A key by which x2 comes before x10."""
    return [(len(piece) if piece.isdigit() else 0, piece) for piece in re.split(r"(\d+)", name)]


def _shared(names: list[str], known: list[str]) -> int:
    return len(set(names).intersection(known))


def _places(labels: list[str], names: list[str]) -> np.ndarray:
    places = {name: k for k, name in enumerate(names)}
    return np.array([places[label] for label in labels])


def _in_order(labels: list[str]) -> list[str]:
    """As they first appear, but numbers by their size."""
    names = list(dict.fromkeys(labels))
    return sorted(names, key=_natural) if all(map(is_whole, names)) else names


def _listed(
    lines: list[Row], rows: list[str], columns: list[str], read_values: Callable[[], Vector], is_symmetric: bool
) -> EntryList:
    if is_symmetric:
        names = _in_order([name for pair in zip(rows, columns, strict=True) for name in pair])
        return EntryList(lines, rows, columns, read_values, names, names, True)
    return EntryList(lines, rows, columns, read_values, _in_order(rows), _in_order(columns), False)


def as_entries(name: str, grid: Grid, numbers: Callable[[list[Row]], Vector]) -> EntryList | None:
    """None unless the second of three columns holds labels, or the header says what the columns are."""
    lines = grid.whole_rows
    width = max((len(line.cells) for line in lines), default=0)
    if width == _WIDTH + 1 and counts_up(column(lines, 0)):  # pandas' and R's row numbers
        lines, width = [line.cut(1) for line in lines], _WIDTH
    headings = grid.header.words[-_WIDTH:] if grid.header else []
    if width != _WIDTH or not (_names_the_columns(headings) or _has_two_columns_of_labels(lines)):
        return None
    if faulty := next((line for line in lines if len(line.cells) < _WIDTH or not all(line.words)), None):
        raise empty_cell(faulty)
    i, j, k = _column_order(headings) if name != "H" else range(_WIDTH)
    cells = [line.cut(k, k + 1) for line in lines]
    return _listed(lines, column(lines, i), column(lines, j), lambda: numbers(cells), name == "H")


def _places_of(heading: re.Pattern[str], headings: list[str]) -> list[int]:
    return [k for k, word in enumerate(headings) if heading.fullmatch(word)]


def _names_the_columns(headings: list[str]) -> bool:
    """Not so `row,col`: numbers under those are bare triplets, which do not say how large the matrix is."""
    rows, columns = _places_of(_CONSTRAINT, headings), _places_of(_VARIABLE, headings)
    return len(rows) == len(columns) == 1 and not headings[rows[0]].lower().startswith("row")


def _column_order(headings: list[str]) -> list[int]:
    """The places of the constraint, the variable and the value."""
    rows, columns = _places_of(_CONSTRAINT, headings), _places_of(_VARIABLE, headings)
    if len(rows) == len(columns) == 1:
        return rows + columns + [k for k in range(_WIDTH) if k not in rows + columns]
    return [1, 0, 2] if columns == [0] or rows == [1] else [0, 1, 2]


def _has_two_columns_of_labels(lines: list[Row]) -> bool:
    """A dense table whose second column is all `pending`, or a unit, has one word there."""
    words = [line.cells[1] for line in lines if len(line.cells) > 1]
    return 2 * sum(is_label(word) and not word[0].isdigit() for word in words) > len(lines) and len(set(words)) > 1


def could_be_categories(entries: EntryList, header: Row | None) -> bool:
    """Whether a design's entries may be a table such as `id,group,dose`, with a row for each observation."""
    is_declared = header is not None and bool(_places_of(_VARIABLE, header.words))
    return not is_declared and len(entries.row_names) == len(entries.rows) and bool((entries.read_values() != 1).any())


def lost_entries(entries: EntryList, top: list[Row]) -> Iterator[Doubt]:
    """The rows above the entries that are entries too, with a value that is missing or is no number."""
    labels = {*entries.row_names, *entries.column_names}
    for row in top:
        if len(row.cells) - row.margin < 2 or row.separator != entries.lines[0].separator:
            continue
        words = row.words[-_WIDTH:]
        lacks_value = stands_for_no_value(words[-1]) if len(words) == _WIDTH else row.padding == 1
        if lacks_value or labels.issuperset(words[:2]):
            fault = f"{quoted(row.text)} looks like an entry, but its value is empty or is no number. Write the number."
            yield Doubt(row, fault, is_certain=labels.issuperset(words[:2]))
