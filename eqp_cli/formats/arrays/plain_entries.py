"""Test that every line of a large text is `index index value`, at the speed of a few passes over it.

A regular expression would take longer than SciPy takes to parse the numbers. Here each class of character is a
stream of bits, and a marker on every line moves through it at once (Cameron's parallel bit streams).
"""

from __future__ import annotations

import numpy as np

Bits = np.ndarray

_PIECE = 1 << 19  # bytes; a piece and its masks stay in cache
_ONE, _TOP = np.uint64(1), np.uint64(63)


def _bits(mask: np.ndarray) -> Bits:
    words = np.zeros(mask.size // 64 + 1, dtype="<u8")
    packed = np.packbits(mask, bitorder="little")
    words.view(np.uint8)[: packed.size] = packed
    return words


def _advance(markers: Bits) -> Bits:
    moved = markers << _ONE
    moved[1:] |= markers[:-1] >> _TOP
    return moved


def _skip_one(markers: Bits, kind: Bits) -> Bits:
    return (markers & ~kind) | _advance(markers & kind)


def _skip_run(markers: Bits, kind: Bits) -> Bits:
    """An addition's carry runs to the end of the ones. A run over a whole word loses its marker, and so fails."""
    total = markers + kind
    total[1:] += total[:-1] < kind[:-1]
    return total & ~kind


def _is_plain(text: np.ndarray, indices: int, value: bool, crlf: bool) -> bool:
    digit, ends, blank = _bits(text - np.uint8(48) < 10), _bits(text == 10), _bits(text == 32)
    markers = _advance(ends)
    markers[0] |= _ONE
    for field in range(indices):
        markers = _skip_run(markers & digit, digit)
        if value or field < indices - 1:
            markers = _advance(markers & blank)
    if value:
        minus, letter = _bits(text == 45), _bits(text | np.uint8(32) == 101)
        markers = _skip_run(_skip_one(markers, minus), digit)
        markers = _skip_run(_skip_one(markers, _bits(text == 46)), digit)
        exponent = _skip_one(_advance(markers & letter), minus | _bits(text == 43))
        markers = (markers & ~letter) | _skip_run(exponent & digit, digit)
    if crlf:
        markers = _advance(markers & _bits(text == 13))
    return np.array_equal(markers & ends, ends)


def all_lines_plain(data: bytes, start: int, indices: int, value: bool, crlf: bool) -> bool:
    """Whether each line from `start` has so many indices, then perhaps a real, with single blanks between.

    The data must end in a line feed. A real with no digit at all passes; SciPy refuses it.
    """
    while start < len(data):
        end = data.find(b"\n", min(start + _PIECE, len(data) - 1)) + 1
        if not _is_plain(np.frombuffer(data, np.uint8, end - start, start), indices, value, crlf):
            return False
        start = end
    return True
