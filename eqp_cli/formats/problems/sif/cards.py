"""Cut a file into its three parts, and each line into the fields of a card, in fixed or free form."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from eqp_cli.core.errors import InputError, nearest, quoted
from eqp_cli.formats.problems.sif.writer import DUMP_NAME
from eqp_cli.formats.text import filled_lines, number_or_none

_SYNONYMS = {
    "VARIABLES": ("COLUMNS",),
    "GROUPS": ("ROWS", "CONSTRAINTS"),
    "CONSTANTS": ("RHS", "RHS'"),
    "RANGES": (),
    "BOUNDS": (),
    "START POINT": (),
    "QUADRATIC": ("HESSIAN", "QUADS", "QUADOBJ", "QSECTION", "QMATRIX"),
    "ELEMENT TYPE": (),
    "ELEMENT USES": (),
    "GROUP TYPE": (),
    "GROUP USES": (),
    "OBJECT BOUND": (),
}
_DATA_SECTIONS = {title: section for section, others in _SYNONYMS.items() for title in (section, *others)}
_FUNCTION_SECTIONS = {title: title for title in ("TEMPORARIES", "GLOBALS", "INDIVIDUALS")}
_TITLES = {*_DATA_SECTIONS, *_FUNCTION_SECTIONS, "NAME", "ELEMENTS", "ENDATA", "FREE FORMAT", "FIXED FORMAT"}
_OWN_SECTIONS = "VARIABLES|GROUPS|CONSTANTS|START POINT|(ELEMENT|GROUP) (TYPE|USES)|OBJECT BOUND|FREE FORMAT"
_OWN_CARDS = r" [IR]E \S.{9} {10} *[-+.0-9]| .{13}'(DEFAULT|SCALE)'"
_NUMBER = re.compile(r"([-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++))(?:[EDQ]([-+]?[0-9]++)|([-+][0-9]++))?", re.IGNORECASE)
# Cutting a number to its 12 columns leaves at least 7 digits. A larger change has cost it its exponent or its sign.
_HARMLESS_CUT = 1e-6

MARK = "$-PARAMETER"
HEADER = "header"  # the code of a card that opens the section in `name2`


class Card(NamedTuple):
    """The fields, under the numbers that the SIF report gives them. `text` is the whole line, if it is fixed."""

    line: int
    code: str
    name2: str
    name3: str = ""
    number4: str = ""
    name5: str = ""
    number6: str = ""
    marked: bool = False
    text: str = ""

    @property
    def expression(self) -> str:
        return self.text[24:65] if self.text else self.number4 + self.name5 + self.number6


class Doubts:
    """Warns of what the decoder passes over in silence, once for each kind."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn, self._kinds = warn, set[str]()

    def add(self, kind: str, line: int, message: str) -> None:
        if kind not in self._kinds:
            self._kinds.add(kind)
            self._warn(f"line {line}: {message}")


def is_sif(head: str) -> bool:
    """Whether the text has a section or a card that MPS, of which SIF is an extension, lacks."""
    return re.search(rf"(?i)\n(({_OWN_SECTIONS})[ \t]*(\n|$)|{_OWN_CARDS})", "\n" + head) is not None


def number(word: str, line: int) -> float:
    """A number as Fortran reads it from a field: blanks mean nothing, and so an empty field is 0."""
    try:
        value = float(word) if word.isascii() and "_" not in word else math.nan
    except ValueError:
        value = _fortran_number(word)
    if not math.isfinite(value):
        raise InputError(
            f"line {line}: {quoted(word.strip())} is not a finite number. Write it like -1.5 or 2.0D-3, "
            "in columns 25-36 or 50-61."
        )
    return value


def _fortran_number(word: str) -> float:
    if not (digits := word.partition("$")[0].replace(" ", "")):
        return 0.0
    if match := _NUMBER.fullmatch(digits):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    return math.nan


def warn_if_cut(card: Card, start: int, doubts: Doubts) -> None:
    """Warn if the number in the 12 columns from `start` reaches beyond them, and is another number for that."""
    text, end = card.text, start + 12
    before = re.search(r"(?<= )[-+.0-9]*$", text[:start])
    after = re.match(r"[-+.0-9EDed]*", text[end:] if text[end - 1 : end] != " " else "")
    whole = "".join((before[0] if before and not card.name3.strip("-+.0123456789 ") else "", text[start:end]))
    meant, read = _fortran_number(whole + (after[0] if after else "")), _fortran_number(text[start:end])
    if abs(meant - read) > _HARMLESS_CUT * abs(meant):
        doubts.add(
            "cut",
            card.line,
            f"a number does not keep to columns {start + 1}-{end}, so it is read as {read!r}, as SIFDecode reads it.",
        )


def _fixed_card(line: int, text: str) -> Card:
    fields = text
    if "$" in text:
        fields = text[:14] if text[14:15] == "$" else text[:39] if text[39:40] == "$" else text
    return Card(
        line,
        fields[1:3].strip(),
        fields[4:14].rstrip(),
        fields[14:24].rstrip(),
        fields[24:36],
        fields[39:49].rstrip(),
        fields[49:61],
        MARK in text,
        text,
    )


def _edited_card(line: int, text: str) -> Card:
    """In a dump that was edited, the one number of a card may be as long as it likes, or have a decimal comma."""
    card = _fixed_card(line, text)
    if card.name3 and len(words := text[24:].split()) == 1:
        value = number_or_none(words[0], decimal_comma=not re.search(",[0-9]{3}$", words[0]))
        if value is not None and text[24:36].strip():
            return Card(line, card.code, card.name2, card.name3, repr(value))
    return card


def _free_cards(line: int, text: str) -> Iterator[Card]:
    pieces = text.partition("$")[0].strip().rstrip(";").split(";")
    for place, piece in enumerate(pieces, 1):
        words = [word.strip("_") for word in re.findall(r"[^\s_]+|_", piece)]
        if not words:
            continue
        if (title := " ".join(words[:2]).upper()) in _TITLES or (title := words[0].upper()) in _TITLES:
            yield Card(line, HEADER, title, " ".join(words[1:]).strip())
        elif len(words) > 6 or len(words[0]) > 2:
            raise InputError(
                f"line {line}: {quoted(piece.strip())} is no card of the free form, which has a code and up to five "
                "more fields. Write _ for an empty field, and ; between cards."
            )
        else:
            code, name2, name3, number4, name5, number6 = words + [""] * (6 - len(words))
            marked = MARK in text and place == len(pieces)
            yield Card(line, code, name2, name3, number4, name5, number6, marked)


def _header(line: int, text: str) -> Card:
    title = text[:12].rstrip().upper()
    if title not in _TITLES and (first := title.split()[:1]) and first[0] in _TITLES:
        title = first[0]
    # The name stands in columns 15-24, but one that starts early or ends late is taken whole.
    name = re.match(r"\s*(.{0,9}\S*)", text[len(title) :])
    return Card(line, HEADER, title, name[1].rstrip() if name else "", text=text)


def _cards(text: str) -> Iterator[Card]:
    free = dump = False
    for line, content in filled_lines(text):
        if not (content := content.rstrip()) or content[0] == "*":
            continue
        if not free and content[0] in " \t":
            edited = dump and (len(content) > 36 or "," in content)
            yield _edited_card(line, content) if edited else _fixed_card(line, content)
            continue
        for card in _free_cards(line, content) if free else [_header(line, content)]:
            title = card.name2 if card.code == HEADER else ""
            if title in ("FREE FORMAT", "FIXED FORMAT", "ENDATA"):
                free = title == "FREE FORMAT"
            dump = card.name3 == DUMP_NAME if title == "NAME" else dump
            if not title.endswith(" FORMAT"):
                yield card


class Deck:
    """The cards of a file. They are cut as they are asked for, since a file without loops may have millions."""

    def __init__(self, text: str) -> None:
        self._cards = _cards(text)
        self.name = ""

    def data_part(self) -> Iterator[Card]:
        return self._part(_DATA_SECTIONS | {"NAME": "NAME"}, "data")

    def function_parts(self) -> tuple[list[Card], list[Card]]:
        """The ELEMENTS and GROUPS parts. What else follows the data part is the source of external functions."""
        parts: dict[str, list[Card]] = {"ELEMENTS": [], "GROUPS": []}
        for card in self._cards:
            if card.code == HEADER and card.name2 in parts:
                parts[card.name2] += self._part(_FUNCTION_SECTIONS, card.name2)
        return parts["ELEMENTS"], parts["GROUPS"]

    def _part(self, sections: dict[str, str], title: str) -> Iterator[Card]:
        """The cards up to the next ENDATA, with each section under its usual name."""
        for card in self._cards:
            if card.code != HEADER:
                yield card
            elif card.name2 == "ENDATA":
                return
            elif card.name2 in sections:
                self.name = card.name3 if card.name2 == "NAME" else self.name
                yield card._replace(name2=sections[card.name2])
            else:
                raise InputError(
                    f"line {card.line}: {quoted(card.text or card.name2)} is no section of the {title} part. "
                    f"Is {nearest(card.name2, [*sections, 'ENDATA'])} meant? A card starts with a blank, and a "
                    "comment with *."
                )
        raise InputError(f"its {title} part has no ENDATA line. Is the file cut short?")


def check_columns(card: Card, width: int, doubts: Doubts) -> None:
    """Refuse a tab within the first `width` columns, and warn of a name that starts too early."""
    if "\t" in card.text and "\t" in card.text[:width].partition("$")[0].rstrip():
        raise InputError(f"line {card.line}: it holds a tab, but SIF's fields are found by column. Use blanks.")
    if card.text[3:4].strip():
        doubts.add("column 4", card.line, "column 4 is not read. The first name of a card starts in column 5.")


def is_remark(card: Card) -> bool:
    """Whether all that the card holds is a comment, or a number that no name goes with."""
    return not (card.code or card.name2 or card.name3 or card.name5) or card.text.lstrip().startswith("$")
