"""Seeded problems of any condition number, with exact answers in rational arithmetic.

`python tests/conditioning.py COUNT` runs a sweep, and prints the false claims and the worst error over its estimate.
"""

import math
import sys
from collections import Counter
from fractions import Fraction

import numpy as np
from planted import Planted, exact_solution

import eqp_cli

KINDS = ["hessian", "rows", "both", "indefinite", "graded", "polynomial"]
ROUNDING_LEVEL = 1e-14


def unimodular(rng, n, condition):
    """Integers with determinant one, sheared until their condition number is about the given one."""
    M, inverse = np.eye(n, dtype=object), np.eye(n, dtype=object)
    while abs(M).max() * abs(inverse).max() < condition:
        (i, j), step = rng.permutation(n)[:2], int(rng.choice([-2, -1, 1, 2]))
        M[i] += step * M[j]
        inverse[:, j] -= step * inverse[:, i]
    return M


def ill_conditioned(seed):
    """A problem whose K has a condition number of about 10 ** (seed % 31). All but `graded` have integer data."""
    rng, kind, condition = np.random.default_rng(seed), KINDS[seed % len(KINDS)], 10.0 ** (seed % 31)
    n = int(rng.integers(4, 11))
    m = int(rng.integers(2, n - 1))
    H, A = np.eye(n, dtype=object), np.eye(m, n, dtype=object) + np.triu(rng.integers(-3, 4, (m, n)), 1)
    if kind in ("hessian", "both", "indefinite"):
        B = unimodular(rng, n, condition ** (0.25 if kind == "both" else 0.5))
        H = B.T @ B
    if kind in ("rows", "both"):
        A = unimodular(rng, m, condition ** (0.25 if kind == "both" else 0.5)) @ A
    if kind == "indefinite":
        C = rng.integers(-9, 10, (m, n)).T @ A
        H = H + C + C.T
    if kind == "graded":  # as far as rounding leaves it definite
        Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
        H = (Q * np.geomspace(1, 1 / condition**0.4, n)) @ Q.T
        H, A = (H + H.T) / 2, rng.normal(size=(m, n))
    if kind == "polynomial":
        start = round(min(condition ** (1 / (2 * n - 2)), 1e14 ** (1 / (2 * n - 2)) - 2 * n))
        V = np.vander(np.arange(start - n, start + n).astype(object), n)
        H, A = V.T @ V, V[[0, -1]]
        if abs(H).max() >= 2**53:
            H, A = np.eye(n, dtype=object), V[:: max(2, n // 2)][: n - 1]
    if abs(H).max() >= 2**53:  # doubles would round it
        return ill_conditioned(seed + 31 * len(KINDS) * 1000)
    p = Planted(
        H.astype(float), rng.integers(-9, 10, n) * 1.0, A.astype(float), rng.integers(1, 10, len(A)) * 1.0, "solved"
    )
    return kind, p


def true_errors(p, result):
    x = exact_solution(p)
    exact = np.vectorize(Fraction, otypes=[object])
    objective = float(exact(p.g) @ x + x @ exact(p.H) @ x / 2)
    x = x.astype(float)
    return np.abs(result.x - x).max() / np.abs(x).max(), abs(result.objective - objective) / abs(objective)


def sweep(seeds):
    """The tally of outcomes, the faults, and the largest ratio of a true error above rounding level to its estimate."""
    tally, faults, worst = Counter(), [], 0.0
    for seed in seeds:
        kind, p = ill_conditioned(seed)
        result = eqp_cli.solve(p.H, p.g, p.A, p.c)
        tally[result.outcome] += 1
        if result.outcome != "solved":
            faults += [f"{kind} {seed}: {result.outcome}"] * (result.outcome != "failed")
            continue
        for error, estimate in zip(true_errors(p, result), result.error.values(), strict=True):
            ratio = 0.0 if error <= ROUNDING_LEVEL else error / estimate if estimate else math.inf
            worst = max(worst, ratio)
            if error > 1e-6 or ratio > 10:
                faults.append(f"{kind} {seed}: an error of {error:.0e}, estimated as {estimate}")
    return tally, faults, worst


if __name__ == "__main__":
    counts, lines, most = sweep(range(int(sys.argv[1])))
    print(*lines, f"{dict(counts)}; the true error is at most {most:.1f} times its estimate", sep="\n")
