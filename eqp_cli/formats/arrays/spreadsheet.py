"""The rows of a spreadsheet (.xlsx or .ods), read with python-calamine.

That library fills the whole rectangle between a sheet's cells, and shows an error or an uncomputed formula as an empty
cell or a zero. So the sheets' XML is looked over first.
"""

from __future__ import annotations

import datetime
import io
import re
from collections.abc import Iterator
from typing import Any

from eqp_cli.core import limits
from eqp_cli.core.errors import InputError, listed, missing_extra, printable, quoted
from eqp_cli.formats.arrays.cells import SHEET, Row, is_number, trimmed

_OLD_EXCEL = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_BYTES_PER_CELL = 32  # what the library holds for each cell of the rectangle, empty or not
_EXCEL_CELL = re.compile(rb"<(?:\w+:)?c((?:\s[^>]*)?)(?<!/)>((?:[^<]++|<(?!/?(?:\w+:)?c[\s>]))*+)")
_EXCEL_ADDRESS = re.compile(rb"""\br=["']([A-Za-z]{1,7})(\d{1,18})["']""")
# Libraries that write formulas cannot compute them. They store 0, and ask the program that opens the book to do it.
_NOT_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)""")
_UNCOMPUTED = "holds a formula that was never computed. Recalculate the file in a spreadsheet program, and save it."
_OPEN_TAG = re.compile(rb"<table:(table-row|table-cell|covered-table-cell|table)[\s>]([^>]*)")


def is_spreadsheet(data: bytes) -> bool:
    if data.startswith(b"PK\x03\x04"):
        return b"xl/workbook." in data or b"opendocument.spreadsheet" in data[:200]
    return data.startswith(_OLD_EXCEL)


def sheet_rows(data: bytes, part: str) -> list[Row]:
    """The rows of the only sheet that holds numbers, or of the one that is named as the part."""
    if data.startswith(_OLD_EXCEL):
        raise InputError("it is an old .xls workbook, or is locked with a password. Save it as plain .xlsx or CSV.")
    try:
        import python_calamine
    except ImportError:
        raise missing_extra("a spreadsheet", "python-calamine", "spreadsheets") from None
    try:
        faults = list(_survey(data))
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = _sheet(book, part)
        top, left = sheet.start or (0, 0)
        table = sheet.to_python()
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(
            f"the spreadsheet is damaged or locked ({printable(str(error))[:80]}). Save it again, or as CSV."
        ) from None

    def value_at(row: int, column: int) -> Any:
        inside = 0 <= row - top < len(table) and 0 <= column - left < len(table[0])
        return table[row - top][column - left] if inside else ""

    position = book.sheet_names.index(sheet.name) + 1
    for sheet_number, row, column, fault in faults:
        if sheet_number in (None, position) and value_at(row, column) in ("", 0):
            raise InputError(fault)
    rows: list[Row] = []
    for number, values in enumerate(table, top + 1):
        cells = [_text(value) for value in values]
        row_of_cells = trimmed(Row(number, ", ".join(cells).rstrip(", "), cells, SHEET))
        if row_of_cells.cells or (rows and _is_lone_number(rows[-1])):
            rows.append(row_of_cells)  # in a single column, an empty row is a missing value
    return rows


def _is_lone_number(row: Row) -> bool:
    return len(row.cells) - row.margin == 1 and is_number(row.cells[-1])


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value).strip()


def _sheet(book: Any, part: str) -> Any:
    if part in book.sheet_names:
        return book.get_sheet_by_name(part)
    sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    filled = [sheet for sheet in sheets if sheet.start is not None]
    if len(filled) > 1:
        filled = [sheet for sheet in filled if any(any(map(_is_number, row)) for row in sheet.to_python())] or filled
    if len(filled) > 1:
        raise InputError(
            f"it has the sheets {listed(quoted(sheet.name) for sheet in filled)}. "
            f"Keep only the one that holds {part}, or name that one {part}."
        )
    return (filled or sheets)[0]


def _survey(data: bytes) -> Iterator[tuple[int | None, int, int, str]]:
    """Check the sizes, and yield the cells that have no value: the sheet's number if known, row, column and cause."""
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_expansion(sum(member.file_size for member in archive.infolist()), len(data))
        names = archive.namelist()
        if any(name.endswith("workbook.bin") for name in names):
            raise InputError("it is Excel's binary format, which is not read. Save it as .xlsx.")
        books = (archive.read(name) for name in names if name.endswith("workbook.xml"))
        is_stale = any(map(_NOT_COMPUTED.search, books))
        for name in names:
            xml = archive.read(name)  # which also checks that no member is longer than it declares
            if name == "content.xml":
                yield from _survey_open_document(xml, len(data))
            elif b"sheetData" in xml:
                number = re.search(r"sheet(\d+)\.xml$", name)
                for row, column, fault in _survey_excel(xml, len(data), is_stale):
                    yield int(number[1]) if number else None, row, column, fault


def _check_rectangle(rows: int, columns: int, packed_size: int) -> None:
    if rows * columns * _BYTES_PER_CELL > limits.most_expanded(packed_size):
        raise InputError(
            f"a sheet reaches to row {rows} and column {columns}, which is too large for a file of {packed_size} "
            "bytes. Delete stray cells, or give a sparse matrix in Matrix Market."
        )


def _is_zero(stored: bytes) -> bool:
    return not stored.strip(b"0. ")


def _survey_excel(xml: bytes, packed_size: int, is_stale: bool) -> Iterator[tuple[int, int, str]]:
    rows = columns = 0
    for cell in _EXCEL_CELL.finditer(xml):
        if not (address := _EXCEL_ADDRESS.search(cell[1])):
            raise InputError("its cells do not give their addresses. Open it in a spreadsheet program and save it.")
        row, column = int(address[2]), 0
        for letter in address[1].upper():
            column = 26 * column + letter - ord("A") + 1
        rows, columns = max(rows, row), max(columns, column)
        if b't="e"' in cell[1] or b"f>" in cell[2] or b"<f " in cell[2]:
            place, value = f"cell {address[1].decode()}{row}", re.search(rb"v>([^<]+)</", cell[2])
            if b't="e"' in cell[1]:
                shown = quoted(value[1].decode(errors="replace")) if value else "an error"
                yield row - 1, column - 1, f"{place} holds {shown}. Every value must be a finite number."
            elif (value is None and b't="str"' not in cell[1]) or (is_stale and (value is None or _is_zero(value[1]))):
                yield row - 1, column - 1, f"{place} {_UNCOMPUTED}"
    _check_rectangle(rows, columns, packed_size)


def _survey_open_document(xml: bytes, packed_size: int) -> Iterator[tuple[int, int, int, str]]:
    sheet = next_row = next_column = rows = columns = 0
    for tag in _OPEN_TAG.finditer(xml):
        repeated = re.search(rb'-repeated="(\d{1,18})"', tag[2])
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"table":
            sheet, next_row = sheet + 1, 0
        elif tag[1] == b"table-row":
            next_row, next_column = next_row + count, 0
        else:
            next_column += count
            if b"value-type" in tag[2]:
                rows, columns = max(rows, next_row), max(columns, next_column)
            if b'value-type="error"' in tag[2]:
                fault = f"row {next_row}, column {next_column} holds an error. Every value must be a finite number."
                yield sheet, next_row - 1, next_column - 1, fault
            elif b"table:formula=" in tag[2] and b"value-type" not in tag[2]:
                yield sheet, next_row - 1, next_column - 1, f"row {next_row}, column {next_column} {_UNCOMPUTED}"
    _check_rectangle(rows, columns, packed_size)
