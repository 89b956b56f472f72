"""What we rely on in each back end, and the small kernels, against dense algebra."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from examples import grid_network

from eqp_cli.core.arrays import upper_triangle
from eqp_cli.linalg.backends import fill, rslab
from eqp_cli.linalg.backends.choice import Factorizer
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.basis import independent_part
from eqp_cli.linalg.extended import extended_dot, extended_residual
from eqp_cli.linalg.gmres import gmres
from eqp_cli.linalg.kkt.schur import upper_gram
from eqp_cli.solver.trust_region.secular import solve_secular

NAMES = ["lapack", "qdldl", "rslab", "feral", "superlu"]


def quasi_definite(n=90, m=40):
    A = sp.random_array((m, n), density=0.06, rng=np.random.default_rng(0))
    return sp.block_array([[sp.eye_array(n) * 2, A.T], [A, -sp.eye_array(m)]], format="csr")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("width", [np.int32, np.int64])
def test_solves_inertia_and_index_width(name, width):
    K, b = quasi_definite(), np.arange(130.0)
    K.indices, K.indptr = K.indices.astype(width), K.indptr.astype(width)
    before, factors = K.copy(), Factorizer().factorize(upper_triangle(K), "quasi-definite", back_end=name)
    assert factors.solve(b) == pytest.approx(np.linalg.solve(K.toarray(), b))
    assert factors.negative == (None if name == "superlu" else 40)
    assert (before != K).nnz == 0
    assert b.tolist() == list(range(130))


@pytest.mark.parametrize("name", ["lapack", "feral"])
def test_pivoting_back_ends_take_a_zero_diagonal(name):
    K = sp.csr_array(([0.0, 2, 2, 0], [0, 1, 0, 1], [0, 2, 4]))
    factors = Factorizer().factorize(upper_triangle(K), "quasi-definite", back_end=name)
    assert (factors.negative, factors.solve(np.array([2.0, 4])).tolist()) == (1, pytest.approx([2, 1]))


@pytest.mark.parametrize("name", ["lapack", "banded", "qdldl", "feral", "superlu"])
def test_an_exactly_singular_matrix_raises(name):
    K = sp.csr_array(([1.0, 0.0], [0, 1], [0, 1, 2]))
    with pytest.raises(FactorizationError):
        Factorizer().factorize(upper_triangle(K), "definite", back_end=name)


@pytest.mark.parametrize("name", ["lapack", "banded", "rslab", "superlu"])
def test_single_precision_is_kept(name):
    S = (upper_gram(grid_network(6)[2]) + sp.eye_array(36)).astype(np.float32)
    x = Factorizer().factorize(S, "definite", back_end=name).solve(np.ones(36, dtype=np.float32))
    assert (x.dtype, x) == (np.float32, pytest.approx(np.ones(36), rel=1e-5))


@pytest.mark.parametrize("name", ["qdldl", "rslab"])
def test_new_values_reuse_the_analysis_and_spare_factors_in_use(name):
    K, factorizer, b = quasi_definite(), Factorizer(), np.ones(130)
    x = np.linalg.solve(K.toarray(), b)
    first = factorizer.factorize(upper_triangle(K), "quasi-definite", back_end=name)
    assert factorizer.factorize(upper_triangle(2 * K), "quasi-definite", back_end=name).solve(b) == pytest.approx(x / 2)
    assert factorizer.factorize(upper_triangle(4 * K), "quasi-definite", back_end=name).solve(b) == pytest.approx(x / 4)
    assert (factorizer.analyses, first.solve(b)) == (1, pytest.approx(x))


def test_rslab_gives_the_same_bits_for_any_thread_count(monkeypatch):
    S, answers = upper_gram(grid_network(150)[2]) + sp.eye_array(22500), []
    monkeypatch.setattr(rslab, "_THREADED_SWEEP", 1)
    monkeypatch.setattr(rslab, "_THREADED_FLOPS", 1)
    monkeypatch.setattr(rslab, "_THREADED_FACTORS", 1)
    for count in (1, 2, 5):
        monkeypatch.setattr(rslab, "worker_count", lambda count=count: count)
        answers.append(Factorizer("metis").factorize(S, "definite").solve(np.sin(np.arange(22500.0))).tobytes())
    assert len(set(answers)) == 1


def test_qdldl_reports_a_zero_pivot_when_it_reuses_its_analysis():
    factorizer = Factorizer()
    factorizer.factorize(sp.csr_array([[1.0, 1], [0, 2]]), "definite", "qdldl")
    with pytest.raises(FactorizationError):
        factorizer.factorize(sp.csr_array([[1.0, 1], [0, 1]]), "definite", "qdldl")
    assert factorizer.analyses == 1


def test_gmres_matches_a_direct_solve_and_finds_the_eigenvalues():
    M, b = np.diag([-2.0, 1, 3, 7]) + np.eye(4, k=1), np.ones(4)
    run = gmres(lambda v: M @ v, b, 1e-14, 10)
    assert run.x == pytest.approx(np.linalg.solve(M, b))
    assert np.sort(run.ritz_values()) == pytest.approx([-2, 1, 3, 7])


def test_rslab_names_the_rows_of_small_pivots():
    A = sp.block_diag([grid_network(5)[2], grid_network(7)[2]], format="csr") / 2
    rows = Factorizer().small_pivots(upper_gram(A), 1e-9, is_quick=False)
    assert np.linalg.matrix_rank(np.delete(A.toarray(), rows, axis=0)) == 72 == 74 - rows.size


@pytest.mark.parametrize("sides", [(5, 7), (5, 260)], ids=["low fill", "high fill"])
def test_small_pivots_name_one_row_of_each_connected_network(sides):
    A = sp.block_diag([grid_network(side)[2] for side in sides], format="csr") / 2
    assert (Factorizer().small_pivots(upper_gram(A), 1e-9, is_quick=True) < sides[0] ** 2).tolist() == [True, False]


def test_a_band_names_its_small_pivots_in_the_given_order():
    chain = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(4, 3))
    rows = np.random.default_rng(0).permutation(40)
    A = sp.block_diag([chain] * 10, format="csr")[rows]
    found = Factorizer().factorize(upper_gram(A), "definite", "banded").small_pivots
    assert sorted(rows[found] // 4) == list(range(10))


def with_edges(size, edges):
    M = sp.coo_array((np.ones(len(edges)), tuple(np.sort(edges).T)), shape=(size, size))
    return sp.csr_array(M + sp.eye_array(size))


def test_forecasts_of_fill():
    rng, nodes = np.random.default_rng(0), np.arange(250**2).reshape(250, 250)
    across, down = (np.c_[part[:, :-1].ravel(), part[:, 1:].ravel()] for part in (nodes, nodes.T))
    diagonals = np.c_[nodes[:-1, :-1].ravel(), nodes[1:, 1:].ravel()]
    linking_rows = np.c_[nodes.ravel(), nodes.size + nodes.ravel() % 250]
    kinds = {
        "chains": with_edges(nodes.size, across),
        "chains with linking rows": with_edges(nodes.size + 250, np.r_[across, linking_rows]),
        "few loops": with_edges(nodes.size, np.r_[across, down[rng.random(len(down)) < 0.15]]),
        "mesh": with_edges(nodes.size, np.r_[across, down, diagonals]),
        "random": with_edges(nodes.size, rng.integers(nodes.size, size=(3 * nodes.size, 2))),
    }
    assert [fill.forecast(U, True).fill for U in kinds.values()] == ["band", "low", "low", "high", "high"]


@pytest.mark.parametrize("seed", range(5))
def test_elimination_finds_a_largest_nonsingular_part(seed):
    rng = np.random.default_rng(seed)
    M = sp.random_array((150, 100), density=0.015, rng=rng) @ sp.random_array((100, 200), density=0.03, rng=rng)
    rows, columns = independent_part(M.tocsr(), 0.5, 1e-11, lambda: None)
    rank = np.linalg.matrix_rank(M.toarray())
    assert rows.size == columns.size == rank == np.linalg.matrix_rank(M.toarray()[np.ix_(rows, columns)])


def test_extended_residuals_match_rational_arithmetic():
    rng = np.random.default_rng(0)
    M, x = rng.normal(size=(20, 30)) * 10.0 ** rng.integers(-8, 8, (20, 1)), rng.normal(size=30)
    b = -(M @ x)
    exact = [
        float(sum(map(lambda a, v: Fraction(a) * Fraction(v), row, x)) + Fraction(c))
        for row, c in zip(M, b, strict=True)
    ]
    assert extended_residual(sp.csr_array(M), x, b) == pytest.approx(exact, rel=1e-10, abs=0)
    assert extended_dot(M[0], x, b[0]) == pytest.approx(exact[0], rel=1e-10, abs=0)


@pytest.mark.parametrize("first_slope", [1, 1e-6, 1e-14, 0])
@pytest.mark.parametrize("least", [-2, 0, 0.5])
@pytest.mark.parametrize("radius", [0.1, 10])
def test_secular_equation_meets_the_optimality_conditions(first_slope, least, radius):
    values, g = np.array([least, 1, 3.0]), np.array([first_slope, 1, -2.0])
    h, multiplier, *_ = solve_secular(values, g, radius)
    assert (values + multiplier) * h == pytest.approx(-g, abs=1e-12)
    assert multiplier >= max(0, -least)
    assert np.linalg.norm(h) <= radius * (1 + 1e-14)
    assert multiplier * (radius - np.linalg.norm(h)) == pytest.approx(0, abs=1e-12)
