"""Check that a MAT-file of version 5 to 7 is laid out as MathWorks' "MAT-File Format" describes.

SciPy's reader is native code that trusts the types and sizes in the file, and can crash the interpreter on a damaged
one. So its elements are first walked here, in the order in which SciPy will read them. A fault raises ValueError.
"""

from __future__ import annotations

import math
import struct
import zlib

from eqp_cli.core import limits

_HEADER, _TAG = 128, 8  # bytes
_PIECE = 1 << 24  # bytes inflated between two checks of the size

# The types of elements.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = frozenset((1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18))  # numbers and text

# The classes of arrays, and one of their flags.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_IS_COMPLEX = 1 << 11


def check_layout(data: bytes) -> int:
    """Returns the file's size with its variables inflated, which SciPy would do without limit."""
    order = "<" if data[126:128] == b"IM" else ">"
    view, position, size = memoryview(data), _HEADER, len(data)
    while position + _TAG <= len(data):
        kind, length = struct.unpack_from(order + "II", data, position)
        if kind == _COMPRESSED:
            variable = _inflated(view[position + _TAG : position + _TAG + length], size, len(data))
            size += len(variable)
            _Walk(memoryview(variable), order).matrix(0)
        else:
            _Walk(view[position:], order).matrix(0)
        position += _TAG + length
    return size


def _inflated(packed: memoryview, size_so_far: int, file_size: int) -> bytearray:
    inflater, whole = zlib.decompressobj(), bytearray()
    rest: bytes | memoryview = packed
    while not inflater.eof and (piece := inflater.decompress(rest, _PIECE)):
        limits.check_expansion(size_so_far + len(whole) + len(piece), file_size)
        whole += piece
        rest = inflater.unconsumed_tail
    return whole


class _Walk:
    """Like SciPy, it reads one element after another, and ignores the length that an array declares for itself."""

    def __init__(self, data: memoryview, order: str) -> None:
        self._data, self._order, self._position = data, order, 0

    def _take(self, count: int) -> memoryview:
        start, self._position = self._position, self._position + count
        if self._position > len(self._data):
            raise ValueError("it is cut short")
        return self._data[start : self._position]

    def _words(self, content: memoryview, code: str = "I") -> tuple[int, ...]:
        return struct.unpack_from(f"{self._order}{len(content) // 4}{code}", content)

    def _element(self) -> memoryview:
        """The content of the next element of numbers or text."""
        tag = self._take(_TAG)
        kind, length = self._words(tag)
        if kind >> 16:  # the small form, with its length beside its type and its content in the tag
            kind, content = kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        else:
            content = self._take(length)
            self._position += -length % _TAG
        if kind not in _PLAIN_TYPES:
            raise ValueError(f"an element has the unknown type {kind}")
        return content

    def matrix(self, depth: int) -> None:
        kind, length = self._words(self._take(_TAG))
        if kind != _MATRIX:
            raise ValueError(f"an array has the unknown type {kind}")
        if depth > limits.MAX_NESTING:
            raise ValueError(f"its cells or structs are nested beyond {limits.MAX_NESTING} levels")
        if length or not depth:
            flags = self._words(self._take(2 * _TAG))[2]
            for _ in range(self._contents(flags & 0xFF, bool(flags & _IS_COMPLEX))):
                self.matrix(depth + 1)

    def _contents(self, kind: int, is_complex: bool) -> int:
        """Pass over an array's own elements. Returns the number of arrays that are nested in it."""
        if kind == _OPAQUE:
            self._skip(3)  # its name, its type system and its class
            return 1
        count = self._count(is_sparse=kind == _SPARSE)
        self._skip(1)  # its name
        if kind in (_STRUCT, _OBJECT):
            self._skip(kind == _OBJECT)  # its class
            return count * self._field_count()
        if kind in (_CELL, _FUNCTION):
            return count if kind == _CELL else 1
        if kind not in (_CHAR, _SPARSE, *_NUMERIC):
            raise ValueError(f"an array has the unknown class {kind}")
        self._skip(1 if kind == _CHAR else 1 + is_complex + 2 * (kind == _SPARSE))
        return 0

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self._element()

    def _count(self, is_sparse: bool) -> int:
        """The number of values by the next element, which gives the shape. SciPy allocates for them unseen."""
        shape = self._words(self._element()[: 4 * limits.MAX_NESTING], "i")
        if not shape or min(shape) < 0:
            raise ValueError(f"an array has the shape {shape}")
        if not is_sparse and math.prod(shape) > len(self._data):
            raise ValueError(f"an array declares the shape {shape}, which is too large for the file")
        return math.prod(shape)

    def _field_count(self) -> int:
        name_length = self._words(self._element()[:4], "i")
        if not name_length or name_length[0] <= 0:
            raise ValueError("a struct has no length for its fields' names")
        return len(self._element()) // name_length[0]
