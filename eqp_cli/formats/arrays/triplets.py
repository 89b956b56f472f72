"""Recognise a sparse matrix's bare entries, which would pass for a dense table of three columns."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Dense
from eqp_cli.core.errors import InputError
from eqp_cli.formats.arrays.cells import Row, is_whole

WIDTH = 3
_BANNER = "%%MatrixMarket matrix {} general"
_HEADERS = {("i", "j"), ("row", "col"), ("row", "column"), ("rows", "cols"), ("rows", "columns")}
_FEWEST_UNSORTED = 4  # entries; fewer, in no order, are more likely dense rows
_LONGEST_SIZE = 18  # digits


def _no_banner(kind: str, dense: str = "") -> InputError:
    return InputError(
        "it looks like a Matrix Market file without its banner. "
        f"Put the line {_BANNER.format(kind)} above the sizes.{dense}"
    )


def bannerless_error(body: list[Row]) -> InputError | None:
    """The error for a Matrix Market array or pattern that has lost its banner, if these rows are one."""
    if len(body) < 2 or not all(is_whole(word) and len(word) <= _LONGEST_SIZE for word in body[0].cells):
        return None
    sizes, widths = [int(word) for word in body[0].words], {len(row.cells) for row in body[1:]}
    if len(sizes) == 2 and widths == {1} and sizes[0] * sizes[1] == len(body) - 1:
        return _no_banner("array real")
    if len(sizes) == WIDTH and widths in ({2}, {WIDTH}) and sizes[2] == len(body) - 1:
        return _no_banner("coordinate pattern" if widths == {2} else "coordinate real")
    return None


def _are_indices(values: Dense) -> bool:
    return bool(((values >= 0) & (values == np.floor(values))).all())


def _has_size_line(table: Dense) -> bool:
    sizes, indices = table[0], table[1:, :2]
    if sizes[2] != len(table) - 1 or not _are_indices(table[:, :2]) or (table == sizes).all():
        return False
    return bool(((indices >= 1) & (indices <= sizes[:2])).all())


def _shape_as_entries(table: Dense) -> tuple[int, int] | None:
    """The least shape of the matrix that these rows give as `row column value`, if that is what they look like."""
    # MATLAB's spconvert takes a last entry of zero for the shape.
    if len(table) < 2 or not _are_indices(table[:, :2]) or not table[:-1, 2].all():
        return None
    rows, columns = (table[:, :2] - min(table[:, :2].min(), 1)).T
    order = np.arange(len(table))
    is_sorted = any(np.array_equal(np.lexsort(keys), order) for keys in ((rows, columns), (columns, rows)))
    few = len(table) < _FEWEST_UNSORTED
    if few and not (is_sorted and len(np.unique(table[:, :2], axis=0)) == len(table)):
        return None
    if 2 * len(np.unique(rows)) <= rows.max() + 1:  # most rows would be empty
        return None
    return int(rows.max()) + 1, int(columns.max()) + 1


def could_have_rows(table: Dense, count: int) -> bool:
    """Whether the table fits that many rows, as it stands or as entries whose indices count from 0 or 1."""
    return count in (len(table), table[:, 0].max(), table[:, 0].max() + 1)


def check_dense(table: Dense, names: list[str] | None, m: int | None, n: int | None, remedy: str) -> str | None:
    """Refuse a table of three columns that looks like a sparse matrix, unless m shows that it is dense.

    m and n are the sizes that other parts give. A warning is returned where both readings fit.
    """
    named = names is not None and (names[0].lower(), names[1].lower()) in _HEADERS and _are_indices(table[:, :2])
    dense = m == len(table) and n in (None, WIDTH) and not named
    if not dense and not named and _has_size_line(table):
        raise _no_banner("coordinate real", remedy)
    shape = _shape_as_entries(table)
    if not named and (shape is None or (n is not None and shape[1] > n)):
        return None
    advice = (
        "A sparse matrix needs a Matrix Market banner and size line above its entries, whose indices count from 1: "
        f"{_BANNER.format('coordinate real')}, then rows, columns and entries."
    )
    if dense or (m is None and n == WIDTH and len(table) == 2 and not named):
        both_fit = shape is not None and m in (None, shape[0])
        return (
            f"it is read as a dense table, but could be triplets (row, column, value). {advice}" if both_fit else None
        )
    raise InputError(f"it looks like triplets (row, column, value), not a dense table. {advice}{remedy}")
