"""CVXPY's models, solved by us and by Clarabel: `python -m benchmarks.models [SCALE]`."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from eqp_cli.cvxpy import EQP

TURNS = 3  # of which the fastest counts
AGREEMENT = 1e-6


class Model(NamedTuple):
    """`parameter` enters only the linear term or the right-hand side."""

    problem: cp.Problem
    parameter: cp.Parameter


def fit(scale: float) -> Model:
    """Least squares on a sparse design, with coefficients that add up to given totals in ten groups."""
    rng, n = np.random.default_rng(51), max(20, round(1000 * scale))
    design = sp.random_array((5 * n, n), density=min(1.0, 10 / n), rng=rng, format="csr")
    groups = sp.csr_array((np.ones(n), (np.arange(n) % 10, np.arange(n))))
    x, totals = cp.Variable(n), cp.Parameter(10, value=rng.standard_normal(10))
    misfit = cp.sum_squares(design @ x - rng.standard_normal(5 * n))
    return Model(cp.Problem(cp.Minimize(misfit), [groups @ x == totals]), totals)


def portfolio(scale: float) -> Model:
    """The least variance for a given return, with a dense covariance."""
    rng, n = np.random.default_rng(52), max(5, round(1000 * math.sqrt(scale)))
    returns = rng.normal(0.05, 0.2, (2 * n, n))
    weights, target = cp.Variable(n), cp.Parameter(value=0.06)
    variance = cp.quad_form(weights, cp.psd_wrap(np.cov(returns, rowvar=False)))
    constraints = [cp.sum(weights) == 1, returns.mean(axis=0) @ weights == target]
    return Model(cp.Problem(cp.Minimize(variance), constraints), target)


def control(scale: float) -> Model:
    """Steer 8 states to rest with 3 inputs, from a given start."""
    rng, steps = np.random.default_rng(53), max(10, round(2000 * scale))
    dynamics, inputs = np.eye(8) + rng.normal(0, 0.1, (8, 8)), rng.standard_normal((8, 3))
    x, u, start = cp.Variable((8, steps + 1)), cp.Variable((3, steps)), cp.Parameter(8, value=rng.standard_normal(8))
    constraints = [x[:, 0] == start, x[:, 1:] == dynamics @ x[:, :-1] + inputs @ u, x[:, -1] == 0]
    return Model(cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), constraints), start)


MODELS: dict[str, Callable[[float], Model]] = {"fit": fit, "portfolio": portfolio, "control": control}


def _timed(model: Model, solver: Any) -> tuple[list[float], float]:
    """The seconds of the first solve and of one for a new parameter, compilation included, and the last value."""
    seconds = []
    for factor in (1.0, 1.1):
        model.parameter.value = factor * np.asarray(model.parameter.value)
        started = time.perf_counter()
        value = model.problem.solve(solver=solver)
        seconds.append(time.perf_counter() - started)
    return seconds, value


def main(scale: float) -> None:
    print("| model | first solve (s) | Clarabel's | new parameter (s) | Clarabel's |\n|---|---|---|---|---|")
    for name, make in MODELS.items():
        best = np.full((2, 2), np.inf)
        for _ in range(TURNS):
            (ours, value), (theirs, expected) = _timed(make(scale), EQP()), _timed(make(scale), cp.CLARABEL)
            if not math.isclose(value, expected, rel_tol=AGREEMENT):
                raise SystemExit(f"{name}: we give {value}, but Clarabel gives {expected}")
            best = np.minimum(best, np.column_stack([ours, theirs]))
        print(f"| {name} | " + " | ".join(f"{seconds:.3f}" for seconds in best.flat) + " |")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 1.0)
