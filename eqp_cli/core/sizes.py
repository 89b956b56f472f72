"""Amounts of memory, as people write them."""

from __future__ import annotations

import math
import re

from eqp_cli.core.errors import InputError, quoted

_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}
_SIZE = re.compile(
    r"\s*(\d{1,20}\.?\d{0,20}(?:e\+?\d\d?)?|\.\d{1,20})\s*(?:([kmgt])i?)?b?\s*", re.ASCII | re.IGNORECASE
)


def bytes_in(name: str, size: object) -> int:
    """The bytes in a size such as 2G, 512MiB or 1e9, where `name` is the option that gave it. K is 1024."""
    found = _SIZE.fullmatch(str(size))
    count = int(float(found[1]) * _UNITS[(found[2] or "").lower()]) if found else 0
    if not count:
        raise InputError(f"{name} cannot be {quoted(size)}. Give a size such as 2G or 500M, or a number of bytes.")
    return count


def shown_size(count: float) -> str:
    """To two digits or more, in a form that `bytes_in` reads. It rounds up, so a size that is asked for is enough."""
    count = math.ceil(count) if math.isfinite(count) else count
    unit = max((unit for unit, size in _UNITS.items() if size <= count), key=_UNITS.__getitem__, default="")
    decimals = 1 if unit and count < 10 * _UNITS[unit] else 0
    steps = -(-count * 10**decimals // _UNITS[unit]) if math.isfinite(count) else count
    return f"{steps / 10**decimals:.{decimals}f}{unit.upper()}"
