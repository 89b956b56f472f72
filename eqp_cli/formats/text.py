"""Text and numbers as people, editors and spreadsheets save them."""

from __future__ import annotations

import codecs
import itertools
import math
import re
from collections.abc import Iterator

from eqp_cli.core.errors import InputError, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[edq]?[-+][0-9]++|[edq][0-9]++)?"
_BLANK_LINES = re.compile(r"\n(?:\n++(?:\s*\n)?|\s*\n)")  # a run of bare line breaks is the quickest to match
_THOUSANDS = r"[-+]?[1-9][0-9]{0,2},[0-9]{3}"


def _wide_encoding(data: bytes) -> str | None:
    head = data[:200]
    if head.isascii() and 0 not in head:
        return None
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(head) > 1 and head[start::2].count(0) > len(head) // 3 and 0 not in head[1 - start :: 2]:
            return encoding
    return None


def decode(data: bytes) -> str:
    """The text, with \\n for every line break. What is neither UTF-8 nor UTF-16 or 32 is taken as Windows-1252."""
    if encoding := _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            raise InputError(
                f"its {encoding.upper()} text is damaged at byte {error.start}. Save it as UTF-8."
            ) from None
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            # The code page can only affect names: every one of them agrees on digits and keywords.
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("it holds binary data of no format that is read here. Save it as text, .npy, .npz or .mat.")
    return text


def filled_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers. A run of blank lines costs no more than its bytes."""
    start, number = 0, 1
    for gap in itertools.chain(_BLANK_LINES.finditer(text), [None]):
        lines = text[start : gap.start() if gap else len(text)].split("\n")
        yield from ((k, line) for k, line in enumerate(lines, number) if line and not line.isspace())
        if gap:
            start, number = gap.end(), number + len(lines) - 1 + text.count("\n", *gap.span())


def without_blank_lines(text: str) -> str:
    """For a search of the whole text that needs no line numbers."""
    return _BLANK_LINES.sub("\n", text)


def unquote(word: str) -> str:
    word = word.strip()
    return word[1:-1].strip() if len(word) > 1 and word[0] in "\"'" and word[-1] == word[0] else word


def number_or_none(word: str, decimal_comma: bool = False) -> float | None:
    """A real in C's or Fortran's notation, perhaps in quotes. NaN and infinities are returned as they are."""
    if word.isascii() and "_" not in word:
        try:
            return float(word)
        except ValueError:
            pass
    word = unquote(word).lower().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-+]?(inf|infinity|nan)", word):
        return float(word)
    if decimal_comma:
        word = word.replace(",", ".")
    # Fortran drops the letter only from an exponent of three digits; 1-2 or 2024-01 is no number.
    if not re.fullmatch(_NUMBER, word) or re.search(r"[0-9.][-+]", re.sub(r"(\.[0-9]+)[-+][0-9]{3}$", r"\1", word)):
        return None
    return float(re.sub(r"[edq]|(?<=[0-9])(?=[-+])", "e", word))


def could_be_thousands(word: str) -> bool:
    return re.fullmatch(_THOUSANDS, unquote(word)) is not None


def parse_number(word: str, place: str, decimal_comma: bool = False, infinite: bool = False) -> float:
    """A finite real, unless `infinite`. A comma is a decimal point where it cannot be anything else."""
    value = number_or_none(word, decimal_comma)
    if value is None and "," in word:
        if could_be_thousands(word):
            raise InputError(
                f"{place}: the comma in {quoted(word)} may mark decimals or thousands. Use a point, or none."
            )
        value = number_or_none(word, decimal_comma=True)
    if value is None and "%" in word:
        raise InputError(f"{place}: {quoted(word)} is not a number. A percent sign is not applied: write 5 % as 0.05.")
    if value is None:
        raise InputError(f"{place}: {quoted(word)} is not a number. Write it like -1.5, 2e-3 or 2.0D-3.")
    if not math.isfinite(value) and (math.isnan(value) or not infinite):
        kind = "NaN" if math.isnan(value) else "infinite"
        raise InputError(f"{place}: {quoted(word)} is {kind}. Every value must be a finite number.")
    return value


def parse_whole(word: str, place: str) -> int:
    if word.isascii() and word.isdigit() and len(word) < 19:
        return int(word)
    value = number_or_none(word)
    if value is None or not value.is_integer():
        raise InputError(f"{place}: {quoted(word)} is not a whole number.")
    return int(value)


def parse_index(word: str, size: int, what: str, place: str) -> int:
    """An index that counts from 1, returned as counting from 0."""
    index = parse_whole(word, place)
    if not 1 <= index <= size:
        raise InputError(f"{place}: {what} index {word[:30]} is out of range. It must be from 1 to {size}.")
    return index - 1


def head_of(data: bytes) -> str:
    """Enough of the text to recognise its format."""
    head = data[: 1 << 16]
    return head.decode(_wide_encoding(head) or "utf-8", errors="replace").lstrip("\ufeff").replace("\r", "\n")
