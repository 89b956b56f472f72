"""Matrix Market files. SciPy reads large ones, behind a check that rules out all that it misreads."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from eqp_cli.core import limits
from eqp_cli.core.arrays import Dense, Indices, Vector
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.arrays.plain_entries import all_lines_plain
from eqp_cli.formats.source import Reading
from eqp_cli.formats.text import decode, filled_lines, parse_index, parse_number, parse_whole

_BANNER = r"(?im)^[ \t\"]*%+[ \t]*MatrixMarket(.*)$"
_FAST_BYTES = 50_000
_CHOICES = (
    ("matrix", "vector"),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric", "skew-symmetric", "hermitian"),
)


class _Header(NamedTuple):
    vector: bool
    sparse: bool
    pattern: bool
    symmetry: str
    shape: tuple[int, int]
    entries: int
    lines: int  # up to and with the size line

    @property
    def width(self) -> int:
        """The number of fields in an entry."""
        return self.sparse * (2 - self.vector) + (not self.pattern)


def is_matrix_market(head: str) -> bool:
    return re.search(_BANNER, head) is not None


def _fields(line: str) -> list[str]:
    line = line.partition("%")[0]
    fields = line.replace(";", " ").split()
    if line.count(",") > 1 and (len(fields) == 1 or ", " in line):
        return line.replace(",", " ").split()
    return fields


def _header(lines: Iterator[tuple[int, str]], reading: Reading) -> _Header:
    """It takes the numbered lines up to and with the size line."""
    start, banner = next((k, found) for k, line in lines if (found := re.match(_BANNER, line)))
    words = re.findall(r"[^\s;,\"]+", banner[1].lower())
    words += ["general"] * (len(words) == 3)
    if "complex" in words:
        raise InputError(f"line {start}: its values are complex. Give a real matrix.")
    for word, choices in zip([*words, "", "", "", ""], _CHOICES, strict=False):
        if word not in choices:
            raise InputError(f"line {start}: the banner has {quoted(word)} in place of {' or '.join(choices)}.")
    vector, sparse, pattern = words[0] == "vector", words[1] == "coordinate", words[2] == "pattern"
    number, size_line = next(((k, line) for k, line in lines if _fields(line)), (0, ""))
    if not number:
        raise InputError("it ends before the line that gives the size.")
    sizes = [parse_whole(word, f"line {number}") for word in _fields(size_line.replace(",", " "))]
    if len(sizes) != 2 - vector + sparse or (pattern and not sparse):
        wanted = ("its length" if vector else "rows and columns") + ", then the number of entries" * sparse
        raise InputError(f"line {number}: the size line of this {words[1]} {words[2]} file must give {wanted}.")
    rows = reading.dimension(f"line {number}: the number of rows", sizes[0])
    columns = 1 if vector else reading.dimension(f"line {number}: the number of columns", sizes[1])
    symmetry = "symmetric" if words[3] == "hermitian" else words[3]
    if symmetry != "general" and rows != columns:
        raise InputError(f"line {number}: a {symmetry} matrix must be square, not {rows} by {columns}.")
    stored = {"general": rows * columns, "symmetric": rows * (rows + 1) // 2}.get(symmetry, rows * (rows - 1) // 2)
    count = sizes[-1] if sparse else stored
    limits.check_entries(f"line {number}: the matrix", count)
    return _Header(vector, sparse, pattern, symmetry, (rows, columns), count, number)


def read_matrix_market(data: bytes, reading: Reading) -> sp.coo_array | Dense:
    if len(data) > _FAST_BYTES and (fast := _read_plain(data, reading)):
        header, rows, columns, values = fast
    else:
        lines = filled_lines(decode(data))
        header = _header(lines, reading)
        rows, columns, values = _read_carefully(lines, header)
    if not header.sparse:
        return _from_array(header, values)
    if header.symmetry != "general":
        rows, columns, values = mirrored(header.symmetry, rows, columns, values)
    return sp.coo_array((values, (rows, columns)), shape=header.shape)


def _read_carefully(lines: Iterator[tuple[int, str]], header: _Header) -> tuple[Indices, Indices, Vector]:
    rows, columns, values = list[int](), list[int](), list[float]()
    for number, line in lines:
        if not (fields := _fields(line)):
            continue
        place, commas = f"line {number}", ";" in line
        if not header.sparse:
            values += [parse_number(field, place, commas) for field in fields]
            continue
        if len(fields) != header.width:
            raise InputError(
                f"{place}: {quoted(line.strip())} has {len(fields)} fields, but an entry has {header.width}."
            )
        rows.append(parse_index(fields[0], header.shape[0], "row", place))
        columns.append(0 if header.vector else parse_index(fields[1], header.shape[1], "column", place))
        values.append(1.0 if header.pattern else parse_number(fields[-1], place, commas))
    if len(values) != header.entries:
        remedy = "Is the file cut short?" if len(values) < header.entries else "Correct the size line."
        raise InputError(
            f"line {header.lines} declares {header.entries} entries, but there are {len(values)}. {remedy}"
        )
    return np.array(rows, dtype=np.int32), np.array(columns, dtype=np.int32), np.array(values)


def _read_plain(data: bytes, reading: Reading) -> tuple[_Header, Indices, Indices, Vector] | None:
    """Read a file whose entries are spelt in the plainest way, or return None."""
    from scipy.io import mmread

    top = re.match(rb"%%MatrixMarket matrix.*\n(?:%.*+\n)*+[0-9 ]++\r?\n", data)
    if top is None:
        return None
    header = _header(filled_lines(decode(top[0])), reading)
    if not 0 < header.entries <= len(data) // 2:  # SciPy allocates for as many as are declared
        return None
    crlf = top[0].endswith(b"\r\n")
    if not data.endswith(b"\n"):
        data += b"\r\n" if crlf else b"\n"
    if not all_lines_plain(data, top.end(), 2 * header.sparse, not header.pattern, crlf):
        return None
    # Presented as real and general, so that SciPy neither truncates nor mirrors.
    kind = f"coordinate {'pattern' if header.pattern else 'real'}" if header.sparse else "array real"
    banner = f"%%MatrixMarket matrix {kind} general"
    if not (header.sparse and data.startswith(banner.encode())):
        size = f"{header.shape[0]} {header.shape[1]} {header.entries}" if header.sparse else f"{header.entries} 1"
        data = b"".join([f"{banner}\n{size}\n".encode(), memoryview(data)[top.end() :]])
    try:
        M = mmread(io.BytesIO(data), spmatrix=False)
    except (ValueError, OverflowError):
        return None
    values = M.data if header.sparse else M.ravel()
    if not np.isfinite(values).all():
        return None
    return (header, M.row, M.col, values) if header.sparse else (header, values[:0], values[:0], values)


def _from_array(header: _Header, values: Vector) -> Dense:
    if header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    skew, M = header.symmetry != "symmetric", np.zeros(header.shape)
    columns, rows = np.triu_indices(header.shape[0], int(skew))
    M[columns, rows], M[rows, columns] = -values if skew else values, values
    return M


def mirrored(symmetry: str, rows: Indices, columns: Indices, values: Vector) -> tuple[Indices, Indices, Vector]:
    """All the entries of a symmetric or skew-symmetric matrix, from those on one side of its diagonal."""
    check_one_triangle(rows, columns, f"it is declared {symmetry}", "Keep one triangle, or declare it general.")
    off = rows != columns
    mirror = values[off] if symmetry == "symmetric" else -values[off]
    return np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]]), np.concatenate([values, mirror])


def check_one_triangle(rows: Indices, columns: Indices, promise: str, remedy: str) -> None:
    """Refuse an entry that stands on both sides of the diagonal, which mirroring would double."""
    above, below = rows < columns, rows > columns
    if above.any() and below.any():
        keys = np.maximum(rows, columns).astype(np.int64) << 32 | np.minimum(rows, columns)
        if (both := np.intersect1d(keys[above], keys[below])).size:
            i, j = int(both[0] >> 32) + 1, int(both[0] & 0xFFFFFFFF) + 1
            raise InputError(f"{promise}, but both triangles are there, as in ({i}, {j}) and ({j}, {i}). {remedy}")
