"""Fortran's edit descriptors."""

from __future__ import annotations

import math

from eqp_cli.core.errors import printable


def es(value: float | None, width: int, digits: int) -> str:
    """ESw.d, which drops the E from an exponent of three digits."""
    if value is None or not math.isfinite(value):
        return " " + "*" * (width - 1)
    mantissa, _, exponent = f"{value + 0.0:.{digits}E}".partition("E")
    return (mantissa + "E" * (len(exponent) == 3) + exponent).rjust(width)


def f0(value: float) -> str:
    """F0.2, which writes no zero before the point."""
    return f"{value:.2f}".removeprefix("0")


def a10(text: str) -> str:
    return printable(text[:10]).ljust(10)
