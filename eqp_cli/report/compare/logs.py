"""Compare two pieces of log line by line."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from eqp_cli.core.errors import printable
from eqp_cli.formats.text import number_or_none
from eqp_cli.report.compare.checksums import checksum_in, checksums_agree
from eqp_cli.report.compare.tolerance import Tolerance
from eqp_cli.report.explanation import FIGURE_DIGITS

REAL = re.compile(r"(?<![\w.])[-+]?\d*\.(?P<decimals>\d+)(?:[EeD](?P<power>[-+]?\d+)|(?P<bare>[-+]\d{3})(?!\d))?")
# Lines that hold times or the error estimate, which change from run to run. Group 1 is the part that counts.
_UNSTEADY = [
    re.compile(pattern)
    for pattern in (
        r"(time =) *[\d.]+",
        r"(times =)[ \d.]+",
        r"^( total +-?\d+) +[\d.]+",
        r"^(.{10})(?: +[\d.]+){2}(?= +\d+ +[\d.]+ +0 )",  # the one-line summary, and its later column
        r"^(.{10} +\d+) +[\d.]+(?= +0 \d\.\dE)",
        r"^( problem .* objective) +seconds$",
        r"^( .* (?:solved|boundary|\w+_limit|failed|infeasible|unbounded|bad_input) +-?\d+ +\S+) +[\d.]+$",
        r"^() +time +[\d.]+ s$",
        r"^(   error estimate) .*",
    )
]
# These lines write reals as a person would, such as 9 or 1e-05. One that follows "by" is rounded.
_IN_WORDS = re.compile(r"   (conflict|explanation|remedy|violation|moving most)  ")
_AMOUNT = re.compile(r" (by|from|to) (-?\d++(?:\.\d++)?+(?:e[-+]\d++)?+)(?!\w)")
_ALL_DIGITS = 17
_EXPONENT_LENGTH = 6  # of which more could only overflow
_ROUNDED_UP = 1.001  # so that one unit in the last place, in binary, is not over one unit


class Line(NamedTuple):
    number: int
    text: str


class _Parsed(NamedTuple):
    """A line as its reals, and the words and integers around them."""

    line: Line
    skeleton: str
    reals: list[re.Match[str]]


def _in_full(amount: re.Match[str]) -> str:
    return f" {amount[1]} {float(amount[2]):.{(FIGURE_DIGITS if amount[1] == 'by' else _ALL_DIGITS) - 1}E}"


def _parsed(lines: list[Line]) -> Iterator[_Parsed]:
    for line in lines:
        steady = line.text.rstrip()
        if _IN_WORDS.match(steady):
            steady = _AMOUNT.sub(_in_full, steady)
        for pattern in _UNSTEADY:
            steady = pattern.sub(r"\1", steady)
        if steady:
            yield _Parsed(line, " ".join(REAL.sub(" # ", steady).split()), list(REAL.finditer(steady)))


def last_place(real: re.Match[str]) -> float:
    """The worth of a printed real's last digit. Zero and short forms such as 0.5 are exact, and give 0."""
    exponent, decimals = real["power"] or real["bare"], len(real["decimals"])
    if not exponent or decimals < 2 or not number_or_none(real[0]):
        return 0.0
    return _ROUNDED_UP * float(f"1e{int(exponent[:_EXPONENT_LENGTH]) - decimals}")


def _same_real(a: re.Match[str], b: re.Match[str], tolerance: Tolerance) -> bool:
    x, y = number_or_none(a[0]), number_or_none(b[0])
    if x is None or y is None:
        return a[0] == b[0]
    same_form = len(a["decimals"]) == len(b["decimals"])
    return tolerance.allows(x, y, slack=min(last_place(a), last_place(b)) if same_form else 0.0)


def _same_reals(a: _Parsed, b: _Parsed, tolerance: Tolerance) -> bool:
    """For two lines with one skeleton."""
    pairs = list(zip(a.reals, b.reals, strict=True))
    if (old := checksum_in(a.line.text)) and (new := checksum_in(b.line.text)):
        if not checksums_agree(old, new, tolerance):
            return False
        pairs = pairs[len(old.sums) :]
    return all(_same_real(*pair, tolerance) for pair in pairs)


def compare_lines(first: list[Line], second: list[Line], tolerance: Tolerance) -> Iterator[str]:
    """Each difference, as the old line over the new."""
    if [line.text for line in first] == [line.text for line in second]:
        return
    a, b = list(_parsed(first)), list(_parsed(second))
    skeletons = [line.skeleton for line in a], [line.skeleton for line in b]
    stretches: Sequence[tuple[str, int, int, int, int]] = [("equal", 0, len(a), 0, len(b))]
    if skeletons[0] != skeletons[1]:
        stretches = difflib.SequenceMatcher(None, *skeletons).get_opcodes()
    for tag, i, i_end, j, j_end in stretches:
        for old, new in zip_longest(a[i:i_end], b[j:j_end]):
            if tag == "equal" and _same_reals(old, new, tolerance):
                continue
            sides = [(mark, side.line) for mark, side in (("-", old), ("+", new)) if side]
            yield "\n".join(f"{mark} line {line.number}: {printable(line.text)}" for mark, line in sides)
