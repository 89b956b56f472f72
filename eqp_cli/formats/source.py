"""Get an input's bytes, and carry the options and findings of one reading."""

from __future__ import annotations

import importlib
import io
import itertools
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import BinaryIO, cast

from eqp_cli.core import limits
from eqp_cli.core.errors import InputError, printable
from eqp_cli.formats.text import decode, filled_lines

Lines = list[tuple[int, bytes]]  # those that are not blank, with their numbers

STDIN = "-"
_PIECE = 1 << 24  # bytes read between two checks of the size
_HEAD = 1 << 18  # bytes decompressed at a time, and read to recognise a format
_BYTES_AT_ONCE = 1 << 13  # of a stream of lines: some hundred short ones, whose first answer is not kept waiting
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
}


@dataclass
class Reading:
    """`paths` gathers the files that were read, so that no output replaces one.

    `params` holds the user's values for a SIF file's parameters, and `parameters` gathers those that the file has.
    `stated_bases` gathers the index base that a problem file states, which its updates inherit.
    `header` says whether a table's first row or column holds labels, where it could be data.
    `warn` takes a doubt about the input, which is an error if `strict`. `note` takes what is no fault of the input.
    """

    index_base: int | None = None
    triangle: str | None = None
    ignore_bounds: bool = False
    qplib_dialect: str | None = None
    warn: Callable[[str], None] = lambda message: None
    folder: str = ""
    size: int | None = None
    paths: list[str] = field(default_factory=list)
    params: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, int | float] = field(default_factory=dict)
    header: bool | None = None
    note: Callable[[str], None] = lambda message: None
    strict: bool = False
    stated_bases: set[int] = field(default_factory=set)

    def dimension(self, name: str, value: int) -> int:
        limits.check_dimension(name, value, self.size)
        return value


def shown(path: str) -> str:
    return "standard input" if path == STDIN else printable(path)


def stem_and_suffix(path: str) -> tuple[str, str]:
    """Of the file's name, leaving .gz, .bz2 and .xz aside. The suffix is in lower case."""
    stem, suffix = os.path.splitext(re.sub(r"(?i)\.(gz|bz2|xz)$", "", os.path.basename(path)))
    return stem, suffix.lower()


def read_bytes(path: str) -> bytes:
    """The contents, decompressed if gzip, bzip2 or xz has packed them."""
    try:
        if path == STDIN:
            data = _read_limited(sys.stdin.buffer) if sys.stdin else b""
        else:
            with open(path, "rb") as stream:
                size = os.fstat(stream.fileno()).st_size
                _check_size(size)
                data = stream.read() if size else _read_limited(stream)
    except FileNotFoundError:
        raise InputError("there is no such file. Check the name and the working directory.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"it cannot be read ({getattr(error, 'strerror', error)}). Name a readable file.") from None
    return _decompressed(data)


def _check_size(size: int) -> None:
    if size > limits.MAX_BYTES:
        raise InputError(f"it is too large: the limit is {limits.MAX_BYTES} bytes.")


def _read_limited(stream: io.BufferedIOBase | BinaryIO) -> bytes:
    whole = io.BytesIO()
    while piece := stream.read(_PIECE):
        whole.write(piece)
        _check_size(whole.tell())
    return whole.getvalue()


def _compression(data: bytes) -> str | None:
    return next((name for name, magic in _COMPRESSIONS.items() if re.match(magic, data)), None)


def read_head(path: str) -> bytes:
    """Enough of a regular file's contents to recognise its format, or nothing if it cannot be read."""
    try:
        with open(path, "rb") as stream:
            head = stream.read(_HEAD)
            stream.seek(0)
            return next(_pieces(stream, compression), b"") if (compression := _compression(head)) else head
    except (OSError, ValueError):
        return b""


def _decompressed(packed: bytes) -> bytes:
    if (compression := _compression(packed)) is None:
        return packed
    whole, numbers, others = io.BytesIO(), 0, 0
    for piece in _pieces(io.BytesIO(packed), compression):
        limits.check_expansion(whole.tell() + len(piece), len(packed))
        whole.write(piece)
        if whole.tell() > limits.most_lines(len(packed)):  # fewer bytes cannot be too many lines
            lines, are_numbers = _count_lines(piece)
            numbers, others = numbers + lines * are_numbers, others + lines * (not are_numbers)
            limits.check_lines(numbers, others, len(packed))
    return whole.getvalue()


def _pieces(packed: BinaryIO, compression: str) -> Iterator[bytes]:
    if compression == "Zstandard":
        raise InputError("it is compressed with Zstandard, which is not read. Decompress it, or use gzip, bzip2 or xz.")
    try:
        library = importlib.import_module({"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}[compression])
    except ImportError:
        raise InputError(f"this Python was built without {compression}. Decompress the file first.") from None
    try:
        with library.open(packed) as stream:
            while piece := stream.read(_HEAD):
                yield piece
    except (OSError, EOFError, zlib.error, getattr(library, "LZMAError", OSError)) as error:
        raise InputError(
            f"its {compression} data are damaged or cut short ({error}). Copy or compress it again."
        ) from None


def _count_lines(piece: bytes) -> tuple[int, bool]:
    """How many lines are not blank, and whether each is a bare number."""
    import numpy as np

    if piece.isspace():
        return 0, False
    codes = np.frombuffer(piece.translate(None, b" \t\0"), np.uint8)  # UTF-16 has zeros between its characters
    is_break = (codes == ord("\n")) | (codes == ord("\r"))
    return int(np.count_nonzero(is_break[1:] & ~is_break[:-1])), not piece.translate(None, b"-+.0123456789eE\r\n")


def stream_lines() -> Iterator[Lines]:
    """Standard input's lines, as many at a time as have arrived. Compressed or UTF-16 input has to be read whole."""
    if sys.stdin is None:
        return
    stream = cast(io.BufferedReader, sys.stdin.buffer)
    first = stream.readline(limits.MAX_BYTES)
    if _compression(first) or b"\0" in first:
        yield from lines_of(decode(_decompressed(first + _read_limited(stream))))
    else:
        number = 1
        for lines in itertools.chain([[first]], _arrived_lines(stream)):
            yield [(k, line) for k, line in enumerate(lines, number) if line.strip()]
            number += len(lines)


def lines_of(text: str) -> Iterator[Lines]:
    """A few at a time, as from `stream_lines`."""
    lines: Lines = []
    size = 0
    for number, line in filled_lines(text):
        lines.append((number, line.encode(errors="replace")))
        if (size := size + len(line) + 1) >= _BYTES_AT_ONCE:
            yield lines
            lines, size = [], 0
    yield lines


def _arrived_lines(stream: io.BufferedIOBase) -> Iterator[list[bytes]]:
    """It never waits for the rest of a line while it holds whole ones, whose sender may be waiting for the answers."""
    begun = b""
    while piece := stream.readline(limits.MAX_BYTES) if begun else stream.read1(_BYTES_AT_ONCE):
        *lines, begun = (begun + piece).split(b"\n")
        if len(begun) > limits.MAX_BYTES:  # a line with no end must not take all memory
            lines, begun = [*lines, begun], b""
        yield lines
    yield [begun]
