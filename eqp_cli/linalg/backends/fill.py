"""Estimate how much a sparse symmetric matrix will fill in, for far less than an ordering costs.

Flops are the sum of the squared column counts of L. A wrong forecast costs only time.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Indices,
    Matrix,
    Vector,
    entry_rows,
    inverse_order,
    masked,
    reduce_rows,
    row_lengths,
    submatrix,
    transposed,
    upper_triangle,
    with_values,
)
from eqp_cli.core.native import transpose_by_rows
from eqp_cli.linalg.backends.qdldl import QdldlAnalysis

# Flops for each entry of the matrix, under which supernodes do not pay, and a full band still does.
_LOW_FILL_FLOPS, _BAND_FLOPS = 500, 1500
_FEW_FLOPS = 5e7  # in all: fewer cost less than a supernodal analysis
_BAND_WASTE = 8  # the flops of a full band over those of its envelope, up to which LAPACK's speed makes up for them
_LONG_ROW, _LONG_ROW_OVER_MEAN = 100, 20
_SHORT_ROWS = 9  # entries, on average: a mesh's rows are longer than this, unless it is of the simplest kind
_FLAT_WIDTH = 2  # the squared width of the envelope over the entries: a grid has 0.1, and a tree with few loops about 1
_SAMPLE_ROWS, _SAMPLE_SHARE = 3000, 1 / 6
_SAMPLE_SHORTFALL = 2  # a sample has more boundary than the whole, and so less fill
_SAMPLE_MARGIN = 100  # on its flops, where they are to bound the factors' memory
_TYPICAL_LINKS = 0.9  # a sample with this share of the mean links for each row has cut few loops
_NO_SEPARATORS = 0.25  # an envelope as wide as this share of the order is that of a random graph


class Forecast(NamedTuple):
    """How the factors will fill in.

    fill: "band" if they fill a narrow band in this `order`, where None is the given one.
    envelope: about the most entries that L can have.
    ordering: the one to use for high fill, where nested dissection has nothing to find.
    """

    fill: Literal["band", "low", "high"]
    envelope: float
    order: Indices | None = None
    ordering: str | None = None


def forecast(U: Matrix, may_be_banded: bool) -> Forecast:
    """For the matrix whose upper triangle is U."""
    M, size = graph(U), U.shape[0]
    # Long rows would hide a narrow band, and a minimum-degree order puts them last anyway.
    lengths = row_lengths(M)
    is_long = lengths > max(_LONG_ROW, _LONG_ROW_OVER_MEAN * M.nnz // size)
    border, low = int(np.count_nonzero(is_long)), _LOW_FILL_FLOPS * M.nnz
    core = masked(M, ~(is_long[M.indices] | is_long.repeat(lengths))) if border else M
    may_be_banded = may_be_banded and not border
    for reorder in (False, True) if may_be_banded else (True,):
        order = narrow_order(core) if reorder else None
        heights = envelope(core, order)
        flops, entries = float(heights @ heights), float(heights.sum()) + border * size
        if may_be_banded and heights.max() ** 2 * size <= _BAND_WASTE * flops and flops <= _BAND_FLOPS * M.nnz:
            return Forecast("band", entries, order)
        if flops <= low:
            break
    width = math.sqrt(flops / size)
    of_border = _border_flops(size, width, border, int(lengths[is_long].sum()))
    if flops + of_border <= max(low, _FEW_FLOPS):
        return Forecast("low", entries)
    # A graph with short rows may be nearly a tree, as supply networks and scenarios are. Its envelope hides that.
    may_be_tree, is_flat = M.nnz <= _SHORT_ROWS * size and of_border < low, width * width <= _FLAT_WIDTH * M.nnz
    if may_be_tree and order is not None and _sampled_flops(core, order, is_flat) + of_border <= low:
        return Forecast("low", min(entries, math.sqrt(_SAMPLE_MARGIN * low * size)))
    if _has_few_hubs(M, max(low, _FEW_FLOPS)):
        return Forecast("low", entries)
    if flops <= low:  # the long rows are all the trouble, and minimum fill is slow with them
        return Forecast("high", entries, ordering="amd")
    return Forecast("high", entries, ordering="amf" if width >= _NO_SEPARATORS * size else None)


def _border_flops(size: int, width: float, rows: int, entries: int) -> float:
    """What long rows with these entries add to a band of this width.

    They may fill in along the whole band. If it is dissected instead, a separator meets only the rows of its own part.
    """
    return min(size * rows * (rows + 2 * width), 3 * max(width - 1, 1) * rows * entries + rows**3 / 3)


def _has_few_hubs(M: Matrix, flops: float) -> bool:
    """Whether these flops suffice if the rows shorter than all their neighbours go first, and the rest fill in.

    No two such rows are neighbours, so each is eliminated as it stands. They are nearly all in a two-way design.
    """
    lengths = row_lengths(M)
    fewest_left = (M.nnz - lengths.size) / 2 / lengths.max()  # each link has an end among the rest
    if fewest_left**3 / 3 > flops:  # which spares a mesh the pass over its entries
        return False
    of_neighbours = np.where(M.indices == entry_rows(M), M.shape[0] + 1, lengths[M.indices])
    first = lengths[lengths < reduce_rows(np.minimum, M, of_neighbours)].astype(np.float64)
    return float(first @ first) + (lengths.size - first.size) ** 3 / 3 <= flops


def _sampled_flops(M: Matrix, order: Indices, is_flat: bool) -> float:
    """From the factors of the rows around one node. Unless the graph `is_flat`, its loops may lie outside those.

    A planar graph's flops grow with the power 3/2 of its size: George, SIAM J. Numer. Anal. 10 (1973).
    """
    chosen = np.zeros(order.size, dtype=bool)
    chosen[order[-min(_SAMPLE_ROWS, math.ceil(_SAMPLE_SHARE * order.size)) :]] = True
    chosen &= row_lengths(M) > 0
    part = upper_triangle(submatrix(M, chosen, chosen))
    links, share = part.nnz - part.shape[0], part.shape[0] / order.size
    if not part.nnz or not (is_flat or links >= _TYPICAL_LINKS * share * (M.nnz - order.size) / 2):
        return math.inf
    factors = QdldlAnalysis().factorize(with_values(part, (part.indices == entry_rows(part)).astype(np.float64)))
    return _SAMPLE_SHORTFALL * factors.flops * (order.size / part.shape[0]) ** 1.5


def graph(U: Matrix) -> Matrix:
    """The pattern of both triangles."""
    pattern = with_values(U if U.format == "csr" else transposed(U), np.ones(U.nnz, dtype=bool))
    return pattern + transpose_by_rows(pattern)


def envelope_width(M: Matrix) -> float:
    """The root mean square of a symmetric matrix's envelope, once that is made narrow."""
    return float(np.sqrt(np.mean(envelope(M, narrow_order(M)) ** 2)))


def narrow_order(M: Matrix) -> Indices:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return np.ascontiguousarray(reverse_cuthill_mckee(M, symmetric_mode=True))


def envelope(M: Matrix, order: Indices | None) -> Vector:
    """For each row, the distance from its first entry to the diagonal: a bound on that row of L."""
    place = np.arange(M.shape[0]) if order is None else inverse_order(order)
    first = reduce_rows(np.minimum, M, M.indices if order is None else place[M.indices])
    return np.where(row_lengths(M) > 0, place - first, 0) + 1.0
