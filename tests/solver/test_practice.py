"""Problems as practitioners assemble them, against dense algebra; and that noise and units change nothing."""

from functools import cache

import numpy as np
import planted
import pytest
import scipy.linalg
import scipy.sparse as sp
from conftest import SAMPLES
from scipy.sparse.csgraph import connected_components

import eqp_cli
from benchmarks.practice import PRACTICE

MANY_MINIMIZERS = ("sliding_plate", "levelling")


def dense_answer(H, g, A, c):
    """The least objective and A's rank by a null-space solve, in the units of H's significant diagonal."""
    diagonal = np.abs(H.diagonal())
    real = diagonal > 1e-20 * diagonal.max()
    units = np.where(real, diagonal, np.median(diagonal[real])) ** -0.5
    H, g, A = H.toarray() * np.outer(units, units), g * units, A.toarray() * units
    lengths = np.linalg.norm(A, axis=1)
    A, c = A / lengths[:, None], c / lengths
    x, Z = scipy.linalg.lstsq(A, -c, cond=1e-12)[0], scipy.linalg.null_space(A, rcond=1e-12)
    x -= Z @ scipy.linalg.lstsq(Z.T @ H @ Z, Z.T @ (H @ x + g), cond=1e-13)[0]
    return g @ x + x @ H @ x / 2, A.shape[1] - Z.shape[1]


@cache
def solved(family, scale):
    problem = PRACTICE[family](scale)
    return problem, eqp_cli.solve(*problem)


def with_noise(H, g, A, c, rng):
    """As much noise as A has entries, and noise of either sign wherever H's diagonal is zero."""
    H, A = sp.csr_array(H), sp.csr_array(A)
    places = rng.integers(A.shape[0], size=A.nnz), rng.choice(A.indices, size=A.nnz)
    peaks = abs(A).max(axis=1).toarray().ravel()
    A = A + sp.csr_array((1e-17 * peaks[places[0]] * rng.normal(size=A.nnz), places), shape=A.shape)
    level = rng.choice([1e-17, 1e-35]) * np.median(np.abs(H.data)) if H.nnz else 0.0
    return H + sp.diags_array(level * rng.normal(size=g.size) * (H.diagonal() == 0)), g, A, c


def in_units(H, g, A, c, rng, decades):
    """The problem with rows and variables rescaled, and the units of its x."""
    columns, rows = (sp.diags_array(10 ** rng.uniform(-decades, decades, size)) for size in (g.size, c.size))
    H = columns @ H @ columns
    return ((H + H.T) / 2, columns @ g, rows @ A @ columns, rows @ c), columns.diagonal()


@pytest.mark.parametrize("scale", [0.002, 0.012])
@pytest.mark.parametrize("family", PRACTICE)
def test_against_dense_algebra(family, scale):
    problem, result = solved(family, scale)
    objective, rank = dense_answer(*problem)
    assert result.outcome == "solved"
    assert result.objective == pytest.approx(objective, rel=1e-7)
    assert len(result.dependent_rows) == problem.c.size - rank
    assert ("may be others" in result.message) == (family in MANY_MINIMIZERS)


@pytest.mark.parametrize("family", PRACTICE)
def test_the_routes_against_dense_algebra(family, never_small):
    problem = PRACTICE[family](0.008)
    result, (objective, rank) = eqp_cli.solve(*problem), dense_answer(*problem)
    assert (result.outcome, result.objective) == ("solved", pytest.approx(objective, rel=1e-7))
    assert len(result.dependent_rows) == problem.c.size - rank


@pytest.mark.parametrize(("noise", "decades"), [(True, 0), (False, 8), (True, 2)])
@pytest.mark.parametrize("scale", [0.002, 0.04])
@pytest.mark.parametrize("family", PRACTICE)
def test_noise_and_units_change_nothing(family, scale, noise, decades, request):
    (problem, clean), rng = solved(family, scale), np.random.default_rng([decades, len(family)])
    changed, units = in_units(*(with_noise(*problem, rng) if noise else problem), rng, decades)
    result = eqp_cli.solve(*changed)
    assert (result.outcome, len(result.dependent_rows)) == ("solved", len(clean.dependent_rows))
    assert result.objective == pytest.approx(clean.objective, rel=1e-8)
    if family not in MANY_MINIMIZERS:
        assert np.abs(result.x * units - clean.x).max() <= 1e-6 * np.abs(clean.x).max()
    if not decades:  # noise adds no fill, which is what it would cost
        entries = clean.inform["factorization_real"]
        if "lapack" in result.route and "qdldl" in clean.route:  # the quick path declined, so compare like with like
            request.getfixturevalue("never_small")
            entries = eqp_cli.solve(*problem).inform["factorization_real"]
        assert result.inform["factorization_real"] <= 1.3 * entries


@pytest.mark.parametrize("kind", ["dependent", "infeasible", "sparse_singular", "sparse_flat", "tall", "negative"])
def test_noise_changes_no_outcome(kind):
    for seed in range(40):
        p = planted.plant(kind, seed)
        # Noise that alone ties one part of a problem to the rest cannot be told from a change of units.
        if connected_components(sp.block_array([[p.H, p.A.T], [sp.csr_array(p.A), None]]))[0] == 1:
            result = eqp_cli.solve(*with_noise(p.H, p.g, p.A, p.c, np.random.default_rng(seed)))
            assert planted.fault(p, result) == "", seed


def test_a_light_term_beside_a_heavy_one_is_not_noise():
    weights = np.pi * np.array([1e17, 1, 2])
    result = eqp_cli.solve(np.diag(weights), [0, 1, 0], [[1, 1, 1]], [-3])
    light = (6 * np.pi - 1) / (3 * np.pi)
    assert result.x == pytest.approx([0, light, 3 - light], abs=1e-12)


def test_the_stokes_sample():
    data = eqp_cli.read(SAMPLES / "stokes.json")
    result = eqp_cli.solve(**data)
    assert result.objective - data["f"] == pytest.approx(dense_answer(*(data[key] for key in "HgAc"))[0])
    assert len(result.dependent_rows) == 1
