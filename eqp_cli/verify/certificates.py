"""Tests of the evidence that a problem is infeasible or unbounded. They need only products with the data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, largest, norm, without_noise
from eqp_cli.core.tolerances import CANCELLATION, EXACT_GAP, NOISE_LEVELS, NULL, SLOPE, Thresholds
from eqp_cli.linalg.kkt.system import System

_SUM_OF_ERRORS = 100  # a certificate combines many rows or directions, each null to the threshold
_FAR = 1e10  # a minimizer that only dust puts this many times farther out than x, and than one, lies at infinity


class Certificate(NamedTuple):
    """A scaled w with A'w = 0, or d with Ad = 0 and `kind` of curvature.

    gap: the magnitude of c'w, of the slope or of the negative curvature.
    margin: that over its terms.
    """

    vector: Vector
    kind: Literal["conflict", "zero", "negative"]
    gap: float
    margin: float


def cancels_each_row(v: Vector, product: Callable[[Vector], Vector], terms: Callable[[Vector], Vector]) -> bool:
    """Whether a null vector, without its rounding error, cancels the terms of each row of a matrix.

    Entry by entry, the test does not depend on units. A vector that fails it may be null only in ours.
    """
    supports = (without_noise(v, level) for level in NOISE_LEVELS)
    return any((np.abs(product(u)) <= CANCELLATION * terms(np.abs(u))).all() for u in supports)


def cleaned(v: Vector, M: Matrix, magnitudes: Matrix) -> Vector:
    """A null vector of M, without its rounding error if that can be told from the rest."""
    for level in NOISE_LEVELS:
        clean = without_noise(v, level)
        if (np.abs(M @ clean) <= 10 * NULL * (magnitudes @ np.abs(clean))).all():
            return clean
    return v


def least_gap(v: Vector, terms: Vector, share: float, thresholds: Thresholds, exact: bool) -> float:
    """The least conflict or slope along the null vector v that counts, for residuals with these terms."""
    parts = np.abs(v) * terms
    if exact:
        return EXACT_GAP * float(parts.sum())
    return max(share * norm(parts), thresholds.rounding * float(parts.sum()))


def least_slope(v: Vector, terms: Vector, thresholds: Thresholds, exact: bool) -> float:
    return least_gap(v, terms, SLOPE, thresholds, exact)


def holds(certificate: Certificate, system: System, thresholds: Thresholds) -> bool:
    """Whether the vector is null, and has the curvature that it claims, whichever route found it."""
    v, slack = certificate.vector, _SUM_OF_ERRORS * max(thresholds.rank, thresholds.flat)
    product = system.At @ v if certificate.kind == "conflict" else system.A @ v
    if not largest(product) <= slack * norm(v) > 0:
        return False
    if certificate.kind == "conflict":
        return True
    curvature, terms = system.curvature(v)
    return curvature < 0 if certificate.kind == "negative" else curvature <= slack * max(terms, slack * float(v @ v))


def outweighs_dust(certificate: Certificate, system: System, x: Vector) -> bool:
    """Whether the certificate still means something once the dust is counted.

    An entry that is tiny in scaled units may be a real one in the user's. Here those units break the tie.
    """
    if system.dust is None or certificate.kind == "negative":
        return True
    v, reach = certificate.vector, largest(x * system.x_scale)
    if certificate.kind == "conflict":
        return certificate.gap > reach * float(np.abs(system.dust.At @ v / system.x_scale).sum())
    return certificate.gap * largest(v * system.x_scale) > _FAR * max(reach, 1.0) * float(v @ (system.dust.H @ v))
