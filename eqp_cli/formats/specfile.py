"""GALAHAD's specification files. docs/specfiles.md gives the grammar and where we depart from it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from eqp_cli.control.keywords import BLOCKS, Keyword
from eqp_cli.control.values import TYPE_NAMES, Control, expected_form, keyword_hint, parse_value, unquoted
from eqp_cli.core.errors import listed, located, printable, quoted
from eqp_cli.formats.source import read_bytes, shown
from eqp_cli.formats.text import decode, filled_lines

_COLUMNS, _VALUE_WIDTH = 80, 30
_READING_ORDER = ("RUNEQP", "EQP", "FDC", "SLS", "NODEND", "ULS", "SBLS", "SLS", "NODEND", "ULS", "GLTR")
# runeqp reports bad values by type and then in its own order, which differs from our table's for these.
_LATE_FIELDS = "cg_maxit preconditioner semi_bandwidth max_infeasibility_relative max_infeasibility_absolute "
_LATE_FIELDS += "pivot_tol pivot_tol_for_basis zero_pivot inner_stop_inter inner_fraction_opt inner_stop_relative "
_LATE_FIELDS += "inner_stop_absolute"


class Fault(NamedTuple):
    """`message` is for stderr. `subject` is set where runeqp warns too, and is what follows its WARNING:.

    `line` is 0 for a fault of the whole file.
    """

    line: int
    message: str
    subject: str = ""
    block: str = ""


class _Line(NamedTuple):
    number: int
    word: str
    value: str
    lost: bool  # whether something was cut off


def read_specfile(path: str) -> tuple[Control, list[Fault]]:
    with located(shown(path)):
        control, faults = parse_specfile(decode(read_bytes(path)))
    return control, [_with_place(fault, shown(path)) for fault in faults]


def _with_place(fault: Fault, file: str) -> Fault:
    place = f"{file}: line {fault.line}" if fault.line else file
    return fault._replace(message=f"{place}: {fault.message}")


def in_log_order(faults: list[Fault]) -> list[Fault]:
    """The warnings that runeqp prints, in its order. It reads the solvers' blocks twice."""
    return [fault for block in _READING_ORDER for fault in faults if fault.block == block and fault.subject]


def parse_specfile(text: str) -> tuple[Control, list[Fault]]:
    lines = list(_lines(text))
    control: Control = {}
    faults: list[Fault] = []
    used: set[int] = set()
    for block in dict.fromkeys(_READING_ORDER):
        inside = list(_block(lines, block))
        used.update(line.number for line in inside)
        faults += _assign(block, inside, control)
    known = {name for keywords in BLOCKS.values() for name in keywords}
    for line in lines:
        if line.number not in used and line.word.lower() in known:
            why = "only the first BEGIN ... END block of each known name is read"
            faults.append(Fault(line.number, f"{line.word} is skipped: {why}. Move it into one."))
    if not any(_opens(line, block) for line in lines for block in _READING_ORDER):
        faults.append(_no_block(lines))
    return control, faults


def _no_block(lines: list[_Line]) -> Fault:
    others = dict.fromkeys(printable(line.value) for line in lines if line.word.upper().startswith("BEGIN"))
    found = f" It has {listed(others)}." if any(others) else ""
    read = ", ".join(dict.fromkeys(_READING_ORDER))
    return Fault(
        0, f"it has no block that is read, so it sets nothing.{found} Put keywords after BEGIN and one of {read}."
    )


def _opens(line: _Line, block: str) -> bool:
    return line.word.upper().startswith("BEGIN") and line.value.upper().startswith(block)


def _lines(text: str) -> Iterator[_Line]:
    for number, whole in filled_lines(text):
        word, value = _words(whole[:_COLUMNS])
        if word:
            yield _Line(number, word, value[:_VALUE_WIDTH], (word, value[:_VALUE_WIDTH]) != _words(whole[:1000]))


def _words(line: str) -> tuple[str, str]:
    word, _, rest = " ".join(re.split(r"[!*]", line, maxsplit=1)[0].split()).partition(" ")
    if rest[:1] in ("'", '"'):
        return word, rest[: max(rest.find(rest[0], 1), 0) + 1]
    return word, rest.partition(" ")[0]


def _block(lines: list[_Line], name: str) -> Iterator[_Line]:
    opened = False
    for line in lines:
        if not opened:
            opened = _opens(line, name)
        elif line.word.upper().startswith("END"):
            return
        else:
            yield line


def _assign(block: str, lines: list[_Line], control: Control) -> Iterator[Fault]:
    last: dict[Keyword, _Line] = {}
    for line in lines:
        if keyword := BLOCKS[block].get(line.word.lower()):
            last[keyword] = line
        else:
            hint = (
                f"Is the END of block {block} missing?"
                if line.word.upper() == "BEGIN"
                else keyword_hint(block, line.word)
            )
            message = f"keyword {quoted(line.word)} is not known in block {block}, and is skipped. {hint}"
            yield Fault(line.number, message, f"keyword {printable(line.word.upper()[:50])}", block)
    for keyword in sorted(last, key=_report_order):
        line, kind = last[keyword], type(keyword.default)
        if line.lost:
            limits = f"column {_COLUMNS}, or a value's {_VALUE_WIDTH}th character"
            yield Fault(
                line.number, f"as in GALAHAD, nothing is read past {limits}; the value is {quoted(line.value)}."
            )
        value = parse_value(keyword, line.value if kind is str else unquoted(line.value) or line.value)
        if value is None:
            subject = f"{TYPE_NAMES[kind]} value {printable(line.value)}"
            if kind is float and not line.value:
                subject = f"keyword {keyword.name.upper()}"
            comma = ", with a decimal point and no comma" if "," in line.value and kind is float else ""
            message = (
                f"{keyword.name} cannot be {quoted(line.value)}, and is skipped. Give {expected_form(keyword)}{comma}."
            )
            yield Fault(line.number, message, subject, block)
            continue
        control[keyword.key] = value
        if isinstance(value, float) and math.isnan(value):
            yield Fault(line.number, f"{keyword.name} is NaN, which counts as no value.")
        elif isinstance(value, float) and value and math.isfinite(value) and "." not in line.value:
            message = f"{keyword.name} {line.value} is read as {value:g}, but GALAHAD would read {value / 10:g}."
            yield Fault(line.number, f"{message} Add a decimal point so that both agree.")


def _report_order(keyword: Keyword) -> tuple[int, int, int]:
    if keyword.block == "RUNEQP":
        return 0, 0, list(BLOCKS["RUNEQP"].values()).index(keyword)
    late = _LATE_FIELDS.split() if keyword.block == "EQP" else []
    return (
        [int, float, bool, str].index(type(keyword.default)),
        late.index(keyword.field) if keyword.field in late else -1,
        list(BLOCKS[keyword.block].values()).index(keyword),
    )
