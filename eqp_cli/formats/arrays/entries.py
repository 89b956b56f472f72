"""A sparse matrix as a table of `constraint,variable,value` rows, or of `variable,variable,value` for H."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Matrix, Vector
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.arrays.cells import Row, column, counts_up, empty_cell, is_label, is_whole
from eqp_cli.formats.arrays.grid import Grid

_WIDTH = 3
_VARIABLE = re.compile(r"(?i)(var(iable)?|col(umn)?)s?([ _]?(name|id))?")
_CONSTRAINT = re.compile(r"(?i)(con(str(aint)?)?|eq(uation)?|row)s?([ _]?(name|id))?")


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
        respelt = {name.casefold(): name for name in self.column_names if name not in others}
        names = [name if name in own else respelt.get(name.casefold(), name) for name in known]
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
    if width != _WIDTH or grid.labels_on_right:
        return None
    headings = grid.header.words[-_WIDTH:-1] if grid.header else []
    kinds = [
        "variable" if _VARIABLE.fullmatch(word) else "constraint" if _CONSTRAINT.fullmatch(word) else ""
        for word in headings
    ]
    labels = sum(len(line.cells) > 1 and is_label(line.cells[1]) and not line.cells[1][0].isdigit() for line in lines)
    # Numbers under `row,col` are bare triplets, which do not say how large the matrix is.
    is_headed = sorted(kinds) == ["constraint", "variable"] and not {"row", "rows"} & set(map(str.lower, headings))
    if not (is_headed or (2 * labels > len(lines) and _could_list_entries(lines, kinds))):
        return None
    if faulty := next((line for line in lines if len(line.cells) < _WIDTH or not all(line.words)), None):
        raise empty_cell(faulty)
    rows, columns = column(lines, 0), column(lines, 1)
    if name == "A" and kinds[:1] == ["variable"] != kinds[1:]:
        rows, columns = columns, rows
    return _listed(lines, rows, columns, lambda: numbers([line.cut(2) for line in lines]), name == "H")


def _could_list_entries(lines: list[Row], kinds: list[str]) -> bool:
    """A dense table whose second column is all `pending`, or a unit, has one word there."""
    return any(kinds) or len({line.cells[1] for line in lines if len(line.cells) > 1}) > 1
