"""Find A's dependent rows (GALAHAD's FDC)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from eqp_cli.core.arrays import Indices, Matrix, Vector, diagonal_matrix, row_lengths, scaled, scattered_values
from eqp_cli.core.events import Note
from eqp_cli.linalg import scaling
from eqp_cli.linalg.backends import native_errors
from eqp_cli.linalg.basis import independent_part, pivoted_columns
from eqp_cli.linalg.extended import exact_residual
from eqp_cli.linalg.factors import FactorizationError
from eqp_cli.linalg.probe import refined
from eqp_cli.linalg.saddle import Saddle
from eqp_cli.linalg.schur import gram
from eqp_cli.linalg.sparse_ldl import small_pivots
from eqp_cli.linalg.threads import dense_threads
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import Rows
from eqp_cli.solver.saddles import PIVOTINGS, Pivotings, long_columns, reliable

ZERO_PIVOT = 1e-13
_PIVOT_FLOORS = (1e-9, 1e-5, 1e-2)
_MOST_PROBES = 512
_BRIEF_ELIMINATION = 1e7  # updates of an entry: a few seconds


def zero_pivot(context: Context) -> float:
    given = context.settings.zero_pivot
    return ZERO_PIVOT if given is None else min(max(given, 1e-14), 0.5)


def _without(m: int, kept: Indices, method: str, least_pivot: float = -1.0) -> Rows:
    return Rows(m, np.delete(np.arange(m), kept), method, least_pivot)


def _scaled_versions(A: Matrix, hint: Vector) -> Iterator[Matrix]:
    """A scaling can hide a row's independence but cannot fake it, so the highest rank among these is the truth.

    `hint` is the columns' scale according to H.
    """
    tried: list[Vector] = []
    for scale in (scaling.by_all_entries, lambda _, A: scaling.for_columns(A, hint), scaling.equilibrated):
        x, y = scale(None, A)
        B = scaled(A, y, x)
        if np.isfinite(B.data).all() and all(np.ptp(np.log10(x / other)) > 1 for other in tried):
            tried.append(x)
            yield B
    if not tried:
        raise FactorizationError("scaling overflows")


def by_elimination(A: Matrix, hint: Vector, context: Context, budget: float = math.inf) -> Rows:
    """On A', so that each variable takes a row in which it is large, and the kept rows are well conditioned."""
    arguments = context.settings.row_pivot_tol, 10 * zero_pivot(context), context.tick, budget
    kept = max((independent_part(B.T.tocsr(), *arguments)[1] for B in _scaled_versions(A, hint)), key=len)
    return _without(A.shape[0], kept, "Gaussian elimination")


def by_singular_values(A: Matrix, hint: Vector, context: Context) -> Rows:
    m, method = A.shape[0], "singular values"
    if not A.nnz:
        return Rows(m, np.arange(m), method)
    best = -1, np.zeros((0, 0)), 0.0
    with dense_threads(float(min(A.shape)) ** 2 * max(A.shape)):
        for B in (version.toarray() for version in _scaled_versions(A, hint)):
            values = np.linalg.svd(B, compute_uv=False)
            rank = int((values > zero_pivot(context) * max(1.0, values[0] / 10)).sum())
            if rank == m:
                return Rows(m, np.arange(0), method, float(values[-1]))
            if rank > best[0]:
                best = rank, B, float(values[rank - 1])
        rank, B, least = best
        order, _ = pivoted_columns(B.T, np.linspace(1.0, context.settings.row_pivot_tol, m))
    return _without(m, order[:rank], method, least)


def sparse_choices(A: Matrix, hint: Vector, context: Context) -> Iterator[Rows]:
    """One answer after another, from the cheapest method, for as long as the caller finds fault with them."""
    versions = partial(_scaled_versions, A, hint)
    by_pivots = [partial(_by_pivots, versions, floor, context=context) for floor in _PIVOT_FLOORS]
    methods: list[Callable[[], Rows | None]] = [
        *[partial(_requested_elimination, A, hint, context)] * context.settings.rank_by_elimination,
        *(partial(method, (None,)) for method in by_pivots),
        partial(by_elimination, A, hint, context, _BRIEF_ELIMINATION),
        *(partial(method, PIVOTINGS) for method in by_pivots),
        partial(by_elimination, A, hint, context, 20 * _BRIEF_ELIMINATION),
    ]
    for method in methods:
        try:
            rows = method()
        except FactorizationError:
            continue
        if rows:
            yield rows


def _requested_elimination(A: Matrix, hint: Vector, context: Context) -> Rows | None:
    try:
        return by_elimination(A, hint, context, 3 * _BRIEF_ELIMINATION)
    except FactorizationError as error:
        context.observe(Note(f"use-sls is off, but {error}; finding dependent rows from A A'"))
        return None


def _by_pivots(
    versions: Callable[[], Iterator[Matrix]], floor: float, pivotings: Pivotings, context: Context
) -> Rows | None:
    """Small Cholesky pivots of A A' name suspects, and a test that does not square A judges them.

    Rounding can lift a dependent row's pivot over a low floor, or leave the other rows too ill-conditioned to judge.
    """
    found: list[Rows] = []
    for B in versions():
        context.tick()
        if rows := _judged_suspects(B, max(floor, min(0.5, 100 * zero_pivot(context) ** 2)), pivotings, context):
            found.append(rows)
            if not rows.dropped.size:
                break
    return min(found, key=lambda rows: rows.dropped.size, default=None)


def _judged_suspects(B: Matrix, floor: float, pivotings: Pivotings, context: Context) -> Rows | None:
    m, n = B.shape
    with native_errors():
        suspects = small_pivots(gram(B[:, np.flatnonzero(~long_columns(B))]), floor) if m else np.arange(0)
    rows = Rows(m, suspects, "pivots of A A'")
    suspects = suspects[row_lengths(B)[suspects] > 0]
    if not suspects.size:
        return rows
    identity, sure = diagonal_matrix(np.ones(n)), rows.of(B)
    found = reliable(identity, sure, scaling.Scaling(np.ones(n), np.ones(sure.shape[0])), context, pivotings)
    cleared = found and _independent(B[suspects], refined(found[0], identity, found[1]), context)
    if cleared is None:
        return None
    near = np.sort(suspects[cleared])
    return rows._replace(dropped=np.setdiff1d(rows.dropped, near), near=near)


def _independent(suspects: Matrix, K: Saddle, context: Context) -> Indices | None:
    """Which suspects add to the rank of K's rows: a dependent one vanishes on random vectors of their null space."""
    m, n = K.A.shape
    reach = np.ones(suspects.shape[0])  # the size of the multipliers that express each suspect by K's rows
    for seed in (3, 4):
        reach = np.maximum(reach, np.abs(suspects @ K.solve(np.zeros(n), scattered_values(m, seed))[0]))
    samples: list[np.ndarray] = []
    while len(samples) < _MOST_PROBES:
        for _ in range(max(4, len(samples))):
            context.tick()
            z = K.solve(scattered_values(n, 10 + len(samples)), np.zeros(m))[0]
            error = K.solve(np.zeros(n), exact_residual(K.A, z, np.zeros(m)))[0]
            samples.append(exact_residual(suspects, z, -(suspects @ error)) / reach)
        order, sizes = pivoted_columns(np.array(samples))
        rank = int((sizes > zero_pivot(context) * len(samples) ** 0.5).sum())
        if rank <= len(samples) - 3:
            return order[:rank]
    return None
