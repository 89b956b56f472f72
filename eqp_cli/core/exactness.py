"""What the digits of the data say about their accuracy."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Indices, Vector

_LARGEST_INTEGER = 2.0**53  # beyond it every double is an integer, rounded or not
# Halves, quarters and so on are exact too, down to the first of these, if they leave the last bits of a double empty.
_FINEST_FRACTION, _MAX_FRACTION_BITS = 2.0**-20, 46
_SAMPLE = 64  # entries that settle most questions
_SAVED_DIGITS, _TYPED_DIGITS = 8, 3


def is_exact(values: Vector) -> bool:
    """Whether these are integers or short binary fractions, and so are just what the user meant."""
    if values.size and not (values.item(0) / _FINEST_FRACTION).is_integer():  # which settles most computed data
        return False
    if values.size > _SAMPLE and not is_exact(values[:: values.size // _SAMPLE + 1]):
        return False
    return not inexact_places(values).size


def inexact_places(values: Vector) -> Indices:
    """The places of the values that may have been rounded."""
    sizes = np.abs(values)
    places = ((np.rint(sizes) != sizes) | (sizes >= _LARGEST_INTEGER)).nonzero()[0]
    sizes = sizes[places]
    in_units = np.array([sizes / _FINEST_FRACTION, np.frexp(sizes)[0] * 2.0**_MAX_FRACTION_BITS])
    return places[(np.rint(in_units) != in_units).any(axis=0) | (sizes >= _LARGEST_INTEGER)]


def looks_rounded(values: Vector) -> bool:
    """Whether these seem to have been saved as float32 or with a few digits: more than people type, but not all."""
    sample = values[:: values.size // _SAMPLE + 1].tolist()

    def fit(digits: int) -> bool:
        return all(float(f"{value:.{digits}g}") == value for value in sample)

    is_short = fit(_SAVED_DIGITS + 1) or all(float(np.float32(value)) == value for value in sample)
    return is_short and not (fit(_TYPED_DIGITS) or is_exact(values))
