"""The benchmark's tuning and held-out families against dense algebra, and the counts in its table."""

import numpy as np
import pytest
import scipy.linalg

import eqp_cli
from benchmarks import peers
from benchmarks.held_out import HELD_OUT
from benchmarks.solvers import OURS, SOLVERS
from benchmarks.trial import Trial
from benchmarks.tuning import TUNING

# The held-out families go by number, so that a test run does not tell what they are.
FAMILIES = TUNING | {f"held_out_{k}": family for k, family in enumerate(HELD_OUT.values())}
NEGLIGIBLE = 1e-12


def verified_minimum(H, g, A, c):
    """The least objective and A's rank by the null-space method, which asserts feasibility and boundedness."""
    curvature = np.abs(H.diagonal())
    units = 1 / np.sqrt(np.where(curvature > 0, curvature, np.median(curvature[curvature > 0])))
    H, g, A = units[:, None] * H.toarray() * units, units * g, A.toarray() * units
    U, singular_values, Vt = scipy.linalg.svd(A)
    rank = np.count_nonzero(singular_values > NEGLIGIBLE * singular_values[0])
    x, Z = -Vt[:rank].T @ (U[:, :rank].T @ c / singular_values[:rank]), Vt[rank:].T
    assert np.linalg.norm(A @ x + c) <= 1e-10 * np.linalg.norm(c), "infeasible"

    eigenvalues, vectors = scipy.linalg.eigh(Z.T @ H @ Z)
    slopes, curved = vectors.T @ (Z.T @ (H @ x + g)), eigenvalues > NEGLIGIBLE * eigenvalues[-1]
    assert eigenvalues[0] >= -NEGLIGIBLE * eigenvalues[-1], "negative curvature"
    assert np.linalg.norm(slopes[~curved]) <= 1e-10 * np.linalg.norm(slopes), "descent without curvature"
    return g @ x + x @ H @ x / 2 - np.sum(slopes[curved] ** 2 / eigenvalues[curved]) / 2, rank


@pytest.mark.parametrize("scale", [0.002, 0.008])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_has_a_minimum_and_we_find_it(family, scale):
    problem = FAMILIES[family](scale)
    objective, rank = verified_minimum(*problem)
    result = eqp_cli.solve(*problem)
    assert (result.outcome, result.objective) == ("solved", pytest.approx(objective, rel=1e-7))
    assert len(result.dependent_rows) == problem.c.size - rank


def test_no_two_families_share_a_name():
    assert len(peers.ALL_FAMILIES) == sum(map(len, peers.COMPARISONS.values()))


@pytest.mark.parametrize(
    ("ours", "cells"),
    [
        (Trial("right", 1.0, 50.0, {"factorizations": 0, "solves": 17}), ["0", "17"]),
        (Trial("timeout", 8.0), ["-", "-"]),
    ],
)
def test_the_table_shows_our_factorizations_and_solves(ours, cells):
    trials = dict.fromkeys(SOLVERS, Trial("right", 2.0, 100.0)) | {OURS: ours}
    header, rule, row = (line.strip("| ").split("|") for line in list(peers.table({"example": trials}))[:3])
    shown = {name.strip(): cell.strip() for name, cell, _ in zip(header, row, rule, strict=True)}
    assert [shown["factorizations"], shown["solves"]] == cells
