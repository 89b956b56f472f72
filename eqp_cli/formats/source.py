"""Get an input's bytes, and carry the options and findings of one reading."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

from eqp_cli.core import limits
from eqp_cli.core.errors import InputError, printable

STDIN = "-"


@dataclass
class Reading:
    """`paths` gathers the files that were read, so that no output replaces one.

    `params` holds the user's values for a SIF file's parameters, and `parameters` gathers those that the file has.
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

    def dimension(self, name: str, value: int) -> int:
        limits.check_dimension(name, value, self.size)
        return value


def shown(path: str) -> str:
    return "standard input" if path == STDIN else printable(path)


def read_bytes(path: str) -> bytes:
    """The contents, decompressed if they are gzipped."""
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
    return _gunzip(data) if data.startswith(b"\x1f\x8b") else data


def _check_size(size: int) -> None:
    if size > limits.MOST_BYTES:
        raise InputError(f"it is too large: the limit is {limits.MOST_BYTES} bytes.")


def _read_limited(stream: io.BufferedIOBase | BinaryIO) -> bytes:
    whole = io.BytesIO()
    while piece := stream.read(1 << 24):
        whole.write(piece)
        _check_size(whole.tell())
    return whole.getvalue()


def _gunzip(packed: bytes) -> bytes:
    import gzip
    import zlib

    whole = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
            while piece := stream.read(1 << 24):
                limits.check_expansion(whole.tell() + len(piece), len(packed))
                whole.write(piece)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"its gzip data are damaged or cut short ({error}). Copy or compress it again.") from None
    return whole.getvalue()


def stream_lines() -> Iterator[bytes]:
    """Standard input, line by line as it arrives. Gzipped or UTF-16 input has to be read whole."""
    from eqp_cli.formats.text import decode

    if sys.stdin is None:
        return
    first = sys.stdin.buffer.readline(limits.MOST_BYTES)
    if first.startswith(b"\x1f\x8b") or b"\0" in first:
        data = first + _read_limited(sys.stdin.buffer)
        yield from (
            decode(_gunzip(data) if first.startswith(b"\x1f\x8b") else data).encode(errors="replace").split(b"\n")
        )
    else:
        yield first
        yield from iter(lambda: sys.stdin.buffer.readline(limits.MOST_BYTES), b"")
