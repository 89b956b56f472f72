"""A checksum of x that can be compared by tolerance: two sums of its entries with fixed pseudo-random weights.

Stored logs hold it, so the weights can never change.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from eqp_cli.core.arrays import Vector, largest
from eqp_cli.report.fortran import es

# Two more than diff's default tolerance needs, and far enough above rounding error to be the same on most machines.
_DECIMALS = 10
# In one sum, one pair of entries in fifty has weights within 0.01, which hide their swap. A second squares that chance.
_SUMS = 2


@lru_cache(maxsize=1)
def weights(n: int) -> Vector:
    """A row for each sum, of values spread evenly over [-1, -1/2) and [1/2, 1). They are not to be changed.

    None is small, so every entry counts, and they follow no pattern that a change of x could share. The bits are
    those of SplitMix64 from the seed 0 (Steele, Lea and Flood, OOPSLA 2014), since NumPy may change its own streams.
    """
    bits = np.arange(1, _SUMS * n + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    centred = (bits >> np.uint64(12)) * 2.0**-52 - 0.5
    return (centred + np.copysign(0.5, centred)).reshape(n, _SUMS).T


def checksum_text(x: Vector) -> str:
    """The weighted sums, then the sizes that their tolerance depends on, or `-` if they are not finite.

    A sum may cancel, while its error stays in proportion to the norm of x. So it is rounded at a place that the norm
    sets, and what is only rounding error prints as zero.
    """
    peak = largest(x)
    if not math.isfinite(peak):
        return "-"
    # Scaled against overflow, and summed without the BLAS, whose order of addition depends on the machine.
    scaled = x / (peak or 1.0)
    sums = [peak * float((row * scaled).sum()) for row in weights(x.size)]
    norm = peak * math.sqrt((scaled * scaled).sum())
    if not math.isfinite(sum(map(abs, sums)) + norm):
        return "-"
    exponent = int(f"{norm:.4E}".partition("E")[2])  # as printed, so that a norm of 1 - 1e-16 counts as 1
    printed = " ".join(es(round(value, _DECIMALS - exponent), 0, _DECIMALS) for value in sums)
    return f"{printed} (n = {x.size}, norm {es(norm, 0, 4)}, largest {es(peak, 0, 4)})"
