"""Compare the checksums of x in two logs."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from eqp_cli.formats.text import number_or_none
from eqp_cli.report.compare.tolerance import Tolerance

_LINE = re.compile(r" *checksum +(\S+) +(\S+) +\(n = (\d{1,18}), norm (\S+), largest (\S+)\)\s*")
# A change d of x moves a sum by at most sqrt(n) |d|_2, since no weight exceeds 1. The weights' signs are random and
# their mean square is 7/12, so it moves by more than 4 |d|_2, five standard deviations, for under one d in a million.
_MAX_GAIN = 4.0
# A sum is printed to 1e-10 of the norm, or of itself, which can be a few times larger.
_PRINTED_ACCURACY = 1e-10


class Checksum(NamedTuple):
    """The weighted sums of x's n entries, with x's Euclidean norm and its largest magnitude."""

    sums: tuple[float, float]
    n: int
    norm: float
    largest: float


def checksum_in(line: str) -> Checksum | None:
    if not (found := _LINE.fullmatch(line)):
        return None
    reals = [real for real in map(number_or_none, found.group(1, 2, 4, 5)) if real is not None and math.isfinite(real)]
    match reals:
        case [first, second, norm, largest]:
            return Checksum((first, second), int(found[3]), norm, largest)
    return None


def furthest_sums(a: Checksum, b: Checksum) -> tuple[float, float]:
    """The sum that moved most, before and after."""
    return max(zip(a.sums, b.sums, strict=True), key=lambda pair: abs(pair[0] - pair[1]))


def checksums_agree(a: Checksum, b: Checksum, tolerance: Tolerance, error: float = 0.0, slack: float = 0.0) -> bool:
    """Whether changes that are allowed in each entry of x explain the difference.

    An entry may change by the tolerances and by `error`, and by `slack` if the tolerance is lenient. The sums' own
    sizes set no tolerance, because they may cancel to nothing.
    """
    norm, root_n = max(a.norm, b.norm), math.sqrt(a.n)
    in_each_entry = tolerance.absolute + error
    change = max(tolerance.relative * norm, slack * root_n if tolerance.lenient else 0.0) + in_each_entry * root_n
    rounding = _PRINTED_ACCURACY * max(norm, *map(abs, a.sums)) if tolerance.lenient or error else 0.0
    old, new = furthest_sums(a, b)
    return old == new or abs(old - new) <= min(root_n, _MAX_GAIN) * change + rounding
