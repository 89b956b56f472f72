"""Constrained least squares beside what a careful user would run instead, in one warm process."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

import eqp_cli

_TURNS, _AGREEMENT = 3, 1e-6
_ILL_CONDITIONED = "calibration curve"


class Fit(NamedTuple):
    design: Any
    observed: np.ndarray
    sigma: np.ndarray
    A: Any
    b: np.ndarray


def _with_noise(design: Any, A: Any, rng: np.random.Generator) -> Fit:
    x, sigma = rng.normal(size=design.shape[1]), rng.uniform(0.05, 0.2, design.shape[0])
    return Fit(design, design @ x + sigma * rng.normal(size=sigma.size), sigma, A, A @ x)


def _regression(count: int, n: int, rng: np.random.Generator) -> Fit:
    """Dense regressors, whose coefficients have known sums by groups of twenty."""
    return _with_noise(rng.normal(size=(count, n)), np.kron(np.eye(n // 20), np.ones(20)), rng)


def _calibration_curve(count: int, rng: np.random.Generator) -> Fit:
    """A polynomial of degree 11 through two fixed points. Its normal equations are singular to working precision."""
    return _with_noise(np.vander(rng.random(count), 12), np.vander([0.0, 1.0], 12), rng)


def _survey(side: int, rng: np.random.Generator) -> Fit:
    """Height differences between the neighbours of a grid, ten of whose heights are known."""
    step, each = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)), sp.eye_array(side)
    design = sp.vstack([sp.kron(step, each), sp.kron(each, step)], format="csr")
    return _with_noise(design, sp.eye_array(side * side, format="csr")[rng.choice(side * side, 10, replace=False)], rng)


def _broken_line(count: int, knots: int, rng: np.random.Generator) -> Fit:
    """A piecewise linear curve that is fixed at every hundredth knot."""
    place, share = np.divmod(np.sort(rng.uniform(0, knots - 1, count)), 1)
    entries = np.c_[1 - share, share].ravel(), (place[:, None] + [0, 1]).ravel().astype(int), 2 * np.arange(count + 1)
    return _with_noise(sp.csr_array(entries, shape=(count, knots)), sp.eye_array(knots, format="csr")[::100], rng)


def _fits(scale: float) -> Iterator[tuple[str, Fit]]:
    rng = np.random.default_rng(0)
    yield "tall regression", _regression(round(150_000 * scale), 80, rng)
    yield "wide regression", _regression(round(5000 * scale**0.5), 20 * round(50 * scale**0.5), rng)
    yield _ILL_CONDITIONED, _calibration_curve(round(50_000 * scale), rng)
    yield "survey", _survey(round(250 * scale**0.5), rng)
    yield "broken line", _broken_line(round(600_000 * scale), round(8000 * scale), rng)


def _by_lapack(fit: Fit) -> np.ndarray:
    work = int(lapack.dgglse_lwork(*fit.design.shape, fit.b.size)[0])
    return lapack.dgglse(fit.design / fit.sigma[:, None], fit.A, fit.observed / fit.sigma, fit.b, lwork=work)[3]


def _by_splu(fit: Fit) -> np.ndarray:
    """The normal equations, with one correction from the design's own residual."""
    M, d, n = sp.diags_array(1 / fit.sigma) @ fit.design, fit.observed / fit.sigma, fit.design.shape[1]
    factors = splu(sp.block_array([[M.T @ M, fit.A.T], [fit.A, None]], format="csc"))
    z = factors.solve(np.concatenate([d @ M, fit.b]))
    x, y = z[:n], z[n:]
    return x + factors.solve(np.concatenate([(d - M @ x) @ M - y @ fit.A, fit.b - fit.A @ x]))[:n]


def _timed(solve: Callable[[Fit], np.ndarray], fit: Fit) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    x = solve(fit)
    return time.perf_counter() - start, x


def table(scale: float = 1.0) -> Iterator[str]:
    yield "| fit | design | our seconds | peer | its seconds | speed-up |"
    yield "|---" * 6 + "|"
    ratios = {}
    for name, fit in _fits(scale):
        peer, solve = ("`splu`", _by_splu) if sp.issparse(fit.design) else ("`dgglse`", _by_lapack)
        turns = [(_timed(lambda fit: eqp_cli.solve(**fit._asdict()).x, fit), _timed(solve, fit)) for _ in range(_TURNS)]
        (ours, x), (theirs, other) = (min(runs, key=lambda run: run[0]) for runs in zip(*turns, strict=True))
        if not np.abs(x - other).max() <= _AGREEMENT * np.abs(x).max():
            raise RuntimeError(f"{name}: the two answers differ")
        ratios[name] = theirs / ours
        size = "{:,} by {:,}".format(*fit.design.shape)
        yield f"| {name} | {size} | {ours:.3f} | {peer} | {theirs:.3f} | {ratios[name]:.2f} |"
    yield ""
    others = [ratio for name, ratio in ratios.items() if name != _ILL_CONDITIONED]
    yield f"- Speed-up over the peer: {geometric_mean(ratios.values()):.2f} in the geometric mean."
    yield f"- Without the {_ILL_CONDITIONED}, which the normal equations cannot solve: {geometric_mean(others):.2f}."
