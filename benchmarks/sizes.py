"""Latency by size, in one warm process, and the cost of many small problems."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import geometric_mean

import numpy as np

import eqp_cli
from benchmarks.generators import FAMILIES, QP
from benchmarks.practice import PRACTICE
from benchmarks.solvers import SOLVERS
from benchmarks.trial import is_right

_PEERS = "Clarabel", "PIQP", "spsolve"
_BANDS = {"up to 30": 30, "up to 200": 200, "up to 1,000": 1000, "up to 5,000": 5000}  # beyond, spsolve takes minutes
_SCALES = 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1
_DENSE_SIZES = 4, 6, 8, 12, 20
_TURNS, _ENOUGH_SECONDS = 9, 1.0


def best_times(*works: Callable[[], object]) -> list[float]:
    """They take turns, so that all meet the same load and the same cold caches."""
    best = [math.inf] * len(works)
    for turn in range(_TURNS):
        for k, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[k] = min(best[k], time.perf_counter() - start)
        if turn >= 2 and turn * sum(best) > _ENOUGH_SECONDS:
            break
    return best


def _problems() -> Iterator[QP]:
    yield from (FAMILIES["dense"]((n / 2000) ** 2) for n in _DENSE_SIZES)
    for build in (FAMILIES | PRACTICE).values():
        seen = set()
        for scale in _SCALES:
            try:
                qp = build(scale)
            except (ValueError, IndexError, ZeroDivisionError):  # too small for this family
                continue
            if qp.c.size and qp.A.shape not in seen and sum(qp.A.shape) <= max(_BANDS.values()):
                seen.add(qp.A.shape)
                yield qp


def _speeds(qp: QP) -> tuple[float, dict[str, float], float | None]:
    """Our seconds; each right peer's time over ours; and the same for the fastest, without converting the data."""
    timed = {name: SOLVERS[name](qp) for name in _PEERS}
    right = [name for name, run in timed.items() if is_right(qp, *run()[:2])]
    whole = [partial(lambda name: SOLVERS[name](qp)(), name) for name in right]
    ours, *others = best_times(partial(eqp_cli.solve, *qp), *whole, *(timed[name] for name in right))
    ratios = [seconds / ours for seconds in others]
    return ours, dict(zip(right, ratios, strict=False)), min(ratios[len(right) :], default=None)


def _mean(values: list[float]) -> str:
    return f"{geometric_mean(values):.2f} ({len(values)})" if values else "-"


def table() -> Iterator[str]:
    rows: dict[str, list[tuple[float, dict[str, float], float | None]]] = {band: [] for band in _BANDS}
    with warnings.catch_warnings(action="ignore"):
        for qp in _problems():
            if eqp_cli.solve(*qp).outcome == "solved":  # the smallest of a family may have no minimizer
                rows[next(band for band, most in _BANDS.items() if sum(qp.A.shape) <= most)].append(_speeds(qp))
    yield f"| n + m | our ms | {' | '.join(_PEERS)} | fastest, with its data ready |"
    yield "|---" * (len(_PEERS) + 3) + "|"
    for band, found in rows.items():
        cells = [_mean([ratios[name] for _, ratios, _ in found if name in ratios]) for name in _PEERS]
        bare = _mean([ratio for _, _, ratio in found if ratio])
        yield f"| {band} | {_mean([1e3 * seconds for seconds, _, _ in found])} | {' | '.join(cells)} | {bare} |"


def stack(count: int = 10_000, n: int = 10, m: int = 4) -> tuple[Callable[[], Sequence[object]], Callable[[], object]]:
    """`solve_many` on random dense problems, and a bare solve with their stacked K."""
    rng = np.random.default_rng(3)
    M, A, rhs = (rng.standard_normal((count, *shape)) for shape in ((n, n), (m, n), (n + m, 1)))
    H = M @ M.transpose(0, 2, 1) + np.eye(n)
    K = np.block([[H, A.transpose(0, 2, 1)], [A, np.zeros((count, m, m))]])
    return partial(eqp_cli.solve_many, H, -rhs[:, :n, 0], A, -rhs[:, n:, 0]), partial(np.linalg.solve, K, rhs)
