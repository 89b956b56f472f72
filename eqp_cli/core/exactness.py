"""What the digits of the data say about their accuracy."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Vector

_LARGEST_INTEGER = 2.0**53  # beyond it every double is an integer, rounded or not
_SHORT_FRACTIONS = 2.0**20  # halves, quarters and so on are exact too; 40 bits in all do not come about by chance
_SAMPLE = 64  # entries that settle most questions
_SAVED_DIGITS, _TYPED_DIGITS = 8, 3


def is_exact(values: Vector) -> bool:
    """Whether these are integers or short binary fractions, and so are just what the user meant."""
    if values.size > _SAMPLE and not is_exact(values[:: values.size // _SAMPLE + 1]):
        return False
    sizes = np.abs(values)
    peak = sizes.max(initial=0.0)
    if peak < _SHORT_FRACTIONS:
        sizes *= _SHORT_FRACTIONS
    return bool(peak < _LARGEST_INTEGER and (np.rint(sizes) == sizes).all())


def looks_rounded(values: Vector) -> bool:
    """Whether these seem to have been saved as float32 or with a few digits: more than people type, but not all."""
    sample = values[:: values.size // _SAMPLE + 1].tolist()

    def fit(digits: int) -> bool:
        return all(float(f"{value:.{digits}g}") == value for value in sample)

    return not fit(_TYPED_DIGITS) and (fit(_SAVED_DIGITS + 1) or np.array_equal(np.float32(sample), sample))
