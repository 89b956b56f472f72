"""Names as integers, so that a loop can make and look up a million of them at once.

Two names are the same when their texts are: `X(I)` with I = 12, `X1(J)` with J = 2 and a literal `X12`. So a key
encodes the text. Its *tail* of digits, commas and minus signs takes four bits a character, and the *stem* before
that is numbered in a table. A name with a longer tail than SIFDecode allows is numbered whole, which is only slower.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqp_cli.core.errors import InputError, quoted

Keys = NDArray[np.int64]

_TAIL_CHARACTERS = "0123456789,-"
_TO_HEXADECIMAL = str.maketrans(_TAIL_CHARACTERS, "123456789abc")  # no 0, so that the length is part of the code
_FROM_HEXADECIMAL = np.frombuffer(b"\0" + _TAIL_CHARACTERS.encode(), dtype=np.uint8)
_COMMA, _MINUS = 0xB, 0xC
_LONGEST_TAIL = 10
_TAIL_BITS = 4 * _LONGEST_TAIL
_MAX_STEMS = 1 << (63 - _TAIL_BITS)
_POWERS_OF_TEN = 10 ** np.arange(1, 18)
_INTEGER = "\0"  # starts the name of an integer parameter, to keep it apart from a real one. No file holds it


class Name(NamedTuple):
    """A name on a card. With `indices`, the keys of integer parameters, `text` is what precedes their values."""

    text: str
    key: int
    indices: tuple[int, ...] = ()

    @property
    def stem(self) -> str:
        """Names with different stems never become the same, whatever their indices."""
        return self.text.rstrip(_TAIL_CHARACTERS)


class Names:
    """The keys of one file. The empty name has the key 0."""

    def __init__(self) -> None:
        self._stems: dict[str, int] = {"": 0}
        self._known: dict[str, Name] = {}

    def key(self, text: str) -> int:
        stem = text.rstrip(_TAIL_CHARACTERS)
        tail = text[len(stem) :]
        if len(tail) > _LONGEST_TAIL:
            stem, tail = text, ""
        if (place := self._stems.setdefault(stem, len(self._stems))) >= _MAX_STEMS:
            raise InputError(f"it has too many names: the limit is {_MAX_STEMS}, besides those with short indices.")
        return place << _TAIL_BITS | int(tail.translate(_TO_HEXADECIMAL) or "0", 16)

    def name(self, text: str, array: bool = False) -> Name:
        """With `array`, brackets hold indices, and what follows them is dropped."""
        if array and "(" in text:
            prefix, _, rest = text.partition("(")
            if ")" not in rest:
                raise InputError(f"{quoted(text)} has no closing bracket. A name has 10 columns.")
            indices = [self.integer(index.rstrip()).key for index in rest.partition(")")[0].split(",") if index.strip()]
            return Name(prefix, self.key(prefix), tuple(indices))
        if (name := self._known.get(text)) is None:
            name = self._known[text] = Name(text, self.key(text))
        return name

    def integer(self, text: str, array: bool = False) -> Name:
        return self.name(_INTEGER + text, array)

    def expanded(self, prefix: str, indices: Sequence[float]) -> int:
        return self.key(prefix + ",".join([str(int(index)) for index in indices]))

    def all_expanded(self, name: Name, indices: Sequence[Any], count: int) -> Keys:
        """`expanded` for `count` passes of a loop. Each index is a number, or an array with one for each pass."""
        columns = [np.atleast_1d(index).astype(np.int64) for index in indices]
        tail: Any = name.key & ((1 << _TAIL_BITS) - 1)
        length: Any = len(name.text) - len(name.stem)
        for place, column in enumerate(columns):
            if place:
                tail, length = tail << 4 | _COMMA, length + 1
            code, width = _decimal(column)
            tail, length = tail << 4 * width | code, length + width
        keys = np.broadcast_to(self.key(name.stem) | tail, count).copy()
        too_long = np.flatnonzero(np.broadcast_to(length > _LONGEST_TAIL, count))
        if too_long.size:
            passes = zip(*(np.broadcast_to(column, count)[too_long].tolist() for column in columns), strict=True)
            keys[too_long] = [self.expanded(name.text, values) for values in passes]
        return keys

    def texts(self, keys: Keys) -> list[str]:
        stems, tails = list(self._stems), keys & ((1 << _TAIL_BITS) - 1)
        characters = np.empty((keys.size, _LONGEST_TAIL), dtype=np.uint8)
        for place in range(_LONGEST_TAIL):
            characters[:, -1 - place] = _FROM_HEXADECIMAL[tails >> 4 * place & 0xF]
        ends = np.column_stack([characters, np.full(keys.size, ord(" "), dtype=np.uint8)])
        words = ends[ends != 0].tobytes().decode().split(" ")
        return [stems[stem] + word for stem, word in zip((keys >> _TAIL_BITS).tolist(), words, strict=False)]

    def shown(self, key: Any) -> str:
        return quoted(self.texts(np.array([key], dtype=np.int64))[0].removeprefix(_INTEGER))

    def unset(self, key: int) -> InputError:
        integer = self.texts(np.array([key], dtype=np.int64))[0].startswith(_INTEGER)
        kind, code = ("integer", "IE") if integer else ("real", "RE")
        return InputError(
            f"the {kind} parameter {self.shown(key)} has no value. Set it above with an {code} card, "
            "and check that the fields are in their columns."
        )


def _decimal(values: Keys) -> tuple[Keys, Keys]:
    """The code of each value's text, and its length."""
    rest = np.abs(values)
    width = np.searchsorted(_POWERS_OF_TEN, rest, side="right") + 1
    code = np.zeros_like(rest)
    for place in range(min(int(width.max()), _LONGEST_TAIL)):
        tens = rest // 10
        code |= (rest - 10 * tens + 1) << 4 * place
        rest = tens
    code &= (1 << 4 * width) - 1
    negative = values < 0
    return code | (negative * _MINUS) << 4 * width, width + negative


class Register:
    """The names of one kind, numbered in the order in which they first appear."""

    def __init__(self, keys: Keys) -> None:
        self._sorted, first = np.unique(keys, return_index=True)
        order = np.argsort(first, kind="stable")
        self.first = first[order]  # where each name first stands in `keys`
        self.keys = self._sorted[order]
        self._numbers = np.empty(order.size, dtype=np.int32)
        self._numbers[order] = np.arange(order.size)

    def __len__(self) -> int:
        return self.keys.size

    def find(self, keys: Keys) -> NDArray[np.int32]:
        """The number of each name, or -1."""
        if not len(self):
            return np.full(keys.size, -1, dtype=np.int32)
        places = np.minimum(np.searchsorted(self._sorted, keys), len(self) - 1)
        return np.where(self._sorted[places] == keys, self._numbers[places], np.int32(-1))
