"""Messages to and from rank 0, through the launcher's standard input and output. They need no port and no shared disk.

A launcher is made to forward text. It may pass it through a terminal, and print lines of its own. So a message travels
as marked lines of base64, each with a checksum, and all other lines are skipped. More input than a pipe holds makes
MPICH's launcher fail, and some versions of Open MPI's repeat or lose parts of it. So rank 0 confirms each line.
"""

from __future__ import annotations

import binascii
import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

CONFIRMATION = b"galahad-eqp-mpi-received\n"
_MARK = b"galahad-eqp-mpi "
_PIECE_BYTES = 24_000  # as a line, half of what a pipe holds on Linux
_CHECKSUM_DIGITS = 8


class Damaged(Exception):
    """A line did not arrive as it was sent."""


class Message(NamedTuple):
    """`facts` are values for JSON, and `arrays` have one dimension."""

    facts: dict[str, Any]
    arrays: tuple[Any, ...] = ()


def _pieces(message: Message) -> Iterator[memoryview]:
    layout = [(array.dtype.str, array.size) for array in message.arrays]
    yield memoryview(json.dumps([message.facts, layout]).encode())
    for array in message.arrays:
        data = np.ascontiguousarray(array).data.cast("B")
        for start in range(0, len(data), _PIECE_BYTES):
            yield data[start : start + _PIECE_BYTES]


def lines_of(message: Message) -> Iterator[bytes]:
    """Each checksum covers the message so far, and so shows a line that is lost or repeated too."""
    checksum = 0
    for piece in _pieces(message):
        checksum = binascii.crc32(piece, checksum)
        yield b"%s%0*x%s" % (_MARK, _CHECKSUM_DIGITS, checksum, binascii.b2a_base64(piece))


def is_marked(line: bytes) -> bool:
    """The mark need not come first, as a banner may lack its line break."""
    return _MARK in line


def read_message(next_line: Callable[[], bytes]) -> Message:
    """`next_line` gives the marked lines in turn."""
    checksum = 0

    def next_piece() -> bytes:
        nonlocal checksum
        text = next_line().partition(_MARK)[2]
        try:
            expected, piece = int(text[:_CHECKSUM_DIGITS], 16), binascii.a2b_base64(text[_CHECKSUM_DIGITS:])
        except ValueError:
            raise Damaged from None
        checksum = binascii.crc32(piece, checksum)
        if checksum != expected:
            raise Damaged
        return piece

    facts, layout = json.loads(next_piece())
    arrays = tuple(np.empty(size, dtype) for dtype, size in layout)
    for array in arrays:
        data = array.data.cast("B")
        for start in range(0, len(data), _PIECE_BYTES):
            data[start : start + _PIECE_BYTES] = next_piece()
    return Message(facts, arrays)
