"""When two numbers count as the same."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

_LARGEST_INTEGER = 1e300  # beyond which an integer may not fit a float


class Tolerance(NamedTuple):
    """`lenient` means that the user chose no relative tolerance, so that a comparison may allow for rounding."""

    relative: float
    absolute: float
    lenient: bool = False

    def allows(self, a: float, b: float, slack: float = 0.0) -> bool:
        """Whether a and b agree by the tolerances or, if they are lenient, to within `slack`."""
        if a == b or (self.lenient and abs(a - b) <= slack):
            return True
        return abs(a - b) <= self.absolute + self.relative * max(abs(a), abs(b)) < math.inf


def is_number(value: Any) -> bool:
    return isinstance(value, float) or (type(value) is int and abs(value) < _LARGEST_INTEGER)


def moved(a: float, b: float) -> str:
    return f"{a!r} -> {b!r} (by {abs(a - b):.1e})"
