"""The shortcuts for chains, fixed variables, many dependent rows and few flat directions, against dense algebra."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from test_practice import dense_answer

import eqp_cli
from benchmarks.generators import FAMILIES
from benchmarks.practice import PRACTICE
from eqp_cli.linalg.backends import fill
from eqp_cli.linalg.backends.protocol import ZeroPivot
from eqp_cli.linalg.basis import peeled
from eqp_cli.solver import high_precision, strategies

pytestmark = pytest.mark.usefixtures("never_small")


def check(problem, route=""):
    solver = eqp_cli.Solver(*problem)
    result, (objective, rank) = solver.solve(), dense_answer(*problem)
    assert (result.outcome, result.objective) == ("solved", pytest.approx(objective, rel=1e-8))
    assert len(result.dependent_rows) == len(problem[3]) - rank
    assert route in result.route
    return solver._engine


def by_superlu(H, g, A, c):
    return sp.linalg.spsolve(sp.block_array([[H, A.T], [A, None]], format="csc"), -np.r_[g, c])


def test_a_spline_is_banded_in_any_order():
    (H, g, A, c), rng = FAMILIES["spline"](0.003), np.random.default_rng(0)
    columns, rows = rng.permutation(g.size), rng.permutation(c.size)
    check((H[columns][:, columns], g[columns], A[rows][:, columns], c[rows]), "banded LU")


def test_a_repeated_row_in_a_band():
    H, g, A, c = FAMILIES["spline"](0.003)
    problem = H, g, sp.vstack([A, A[[40]]], format="csr"), np.append(c, c[40])
    check(problem, "banded LU")
    assert eqp_cli.solve(*problem[:3], np.append(c, 1e-3)).outcome == "infeasible"


def test_a_band_shows_no_inertia_so_an_indefinite_hessian_stays_off_it():
    H, g, A, c = FAMILIES["spline"](0.003)
    result = eqp_cli.solve(H - sp.diags_array(3.0 * (np.arange(g.size) < 200)), g, A, c)
    assert (result.outcome, "banded" in result.route) == ("unbounded", False)


def test_nearly_dependent_rows_of_a_chain_are_weighted():
    H, g, A, c = PRACTICE["piecewise_fit"](1)
    result = eqp_cli.solve(H, g, A, c)
    z = by_superlu(H, g, A, c)
    assert "banded LU of K, with A weighted" in result.route
    assert result.x == pytest.approx(z[: g.size], abs=1e-7)


@pytest.mark.parametrize("weights", [(3, 1), (0.1, 0.7)])
def test_a_redundant_row_in_an_ill_conditioned_chain_is_not_weighted_into_independence(weights):
    rng, n = np.random.default_rng(0), 12_000
    H = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n), format="csr")
    A = sp.vstack([A, weights[0] * A[[30]] + weights[1] * A[[31]]], format="csr")
    x, y = rng.integers(-5, 6, n), rng.integers(-5, 6, n - 1)
    result = eqp_cli.solve(H, A.T @ y - H @ x, A, -(A @ x))
    assert (len(result.dependent_rows), result.x) == (1, pytest.approx(x, abs=1e-6))
    assert "weighted" not in result.route


def test_the_rank_of_a_tall_matrix_is_found_before_the_one_factorization():
    rng, n = np.random.default_rng(1), 300
    chosen = np.tril(rng.random((100, 100)) < 0.03) | np.eye(100, dtype=bool)
    A = sp.csr_array(
        np.pad(np.vstack([chosen, (rng.random((250, 100)) < 0.04) | (np.arange(100) == 0)]), [(0, 0), (0, n - 100)]),
        dtype=float,
    )
    H = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    engine = check((H, rng.normal(size=n), A, A @ rng.normal(size=n)))
    assert engine.context.factorizer.analyses == 1


@pytest.mark.parametrize("seed", range(5))
def test_peeling_keeps_the_rank(seed):
    rng = np.random.default_rng(seed)
    A = (rng.random((60, 50)) < 0.04) * rng.choice([-1.0, 1.0], (60, 50))
    A /= np.maximum(np.linalg.norm(A, axis=1), 1)[:, None]
    fixing, rows, columns = peeled(sp.csr_array(A))
    assert fixing.size > 5
    assert fixing.size + np.linalg.matrix_rank(A[rows][:, columns]) == np.linalg.matrix_rank(A)


@pytest.mark.parametrize("parts", [1, 3, 9])
def test_few_and_many_directions_of_zero_curvature(parts):
    rng, size = np.random.default_rng(parts), 360 // parts
    step = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
    D = sp.diags_array(rng.uniform(1, 2, parts * (size - 1))) @ sp.kron(sp.eye_array(parts), step)
    H, x = sp.csr_array(D.T @ D), rng.normal(size=360)
    solver, weights = eqp_cli.Solver(H, -(H @ x)), H.diagonal().reshape(parts, size)
    means = (weights * x.reshape(parts, size)).sum(axis=1) / weights.sum(axis=1)
    assert solver.solve().x == pytest.approx(x - means.repeat(size), abs=1e-8)
    assert solver.solve(g=1e-6 * (np.arange(360) == 359) - H @ x).outcome == "unbounded"


def test_a_singular_hessian_whose_pivots_grow_gets_a_larger_shift():
    H, g, A, c = PRACTICE["magnet"](0.1)
    result = eqp_cli.solve(H, g, A, c)
    kept = np.delete(np.arange(c.size), np.array(result.dependent_rows) - 1)
    z = by_superlu(H, g, A[kept], c[kept])
    assert (kept.size, "pivoted" in result.route) == (c.size - 1, False)
    assert result.x == pytest.approx(z[: g.size], abs=1e-7 * np.abs(result.x).max())


@pytest.mark.parametrize("may_take_shortcuts", [True, False])
def test_dense_rows_that_repeat_exactly_beside_a_singular_hessian(may_take_shortcuts, monkeypatch):
    H, g, A, c = PRACTICE["floating_plate"](0.1)
    z = by_superlu(H, g, A, c)
    if not may_take_shortcuts:
        monkeypatch.setattr(strategies, "DENSE_SIZE", 10**9)
    result = eqp_cli.solve(H, g, sp.vstack([A] * 14), np.tile(c, 14))
    assert (result.outcome, len(result.dependent_rows)) == ("solved", 39)
    assert result.x == pytest.approx(z[: g.size], abs=1e-7 * np.abs(result.x).max())


@pytest.mark.parametrize(("idle", "split"), [(20, 0), (0, 3)])
def test_zero_curvature_beside_a_fine_mesh(idle, split):
    """Variables that occur nowhere, and variables that occur only as a sum with another."""
    H, g, A, c = PRACTICE["groundwater"](0.1)
    z = by_superlu(H, g, A[1:], c[1:])
    E = sp.hstack([sp.eye_array(g.size), sp.eye_array(g.size, split), sp.csr_array((g.size, idle))], format="csr")
    result = eqp_cli.solve(E.T @ H @ E, E.T @ g, A @ E, c)
    assert E @ result.x == pytest.approx(z[: g.size], abs=1e-6 * np.abs(result.x).max())


def with_fixed_variables(p, seed, count=110):
    """The same problem, behind variables that are tied to all the others and fixed, a few of them twice."""
    rng, (m, n) = np.random.default_rng(seed), p.A.shape
    values, ties, in_rows = rng.normal(size=count), rng.normal(size=(n, count)) / 10, rng.normal(size=(m, count)) / 10
    fixing = (np.eye(count) * rng.choice([1.0, -3.0], count))[np.r_[:count, : seed % 3]]
    return replace(
        p,
        H=np.block([[p.H, ties], [ties.T, np.diag(rng.normal(size=count))]]),
        g=np.r_[p.g - ties @ values, rng.normal(size=count)],
        A=np.block([[p.A, in_rows], [np.zeros((len(fixing), n)), fixing]]),
        c=np.r_[p.c - in_rows @ values, -fixing @ values],
        x=np.r_[p.x, values],
    )


@pytest.mark.parametrize("kind", ["convex", "indefinite", "singular", "dependent", "infeasible", "negative", "flat"])
def test_fixed_variables_change_no_outcome(kind):
    results = []
    for seed in range(6):
        p = with_fixed_variables(planted.plant(kind, seed), seed)
        results.append(planted.solve_in_units(p, seed, 3 * (seed % 2)))
        assert planted.fault(p, results[-1]) == ""
    assert kind == "negative" or any("without the fixed" in result.route for result in results)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_known_pixels_are_left_out_of_the_factors(precision):
    rng, side = np.random.default_rng(3), 20
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    H, is_known = sp.csr_array(sp.kronsum(line, line)), rng.random(side**2) < 0.4
    H, x = H @ H, rng.random(side**2)
    x[~is_known] = -np.linalg.solve(H[~is_known][:, ~is_known].toarray(), H[~is_known][:, is_known] @ x[is_known])
    result = eqp_cli.solve(H, None, sp.eye_array(side**2, format="csr")[is_known], b=x[is_known], precision=precision)
    error = 1e-3 if precision == "single" else 1e-11
    assert "without the fixed" in result.route
    assert (result.x, result.y) == (pytest.approx(x, abs=error), pytest.approx((H @ x)[is_known], abs=error))


def test_chains_in_any_order_are_factorized_where_cg_would_be_slow():
    """Holdings over twelve periods, whose trades cost far more than they do."""
    rng, assets, step = np.random.default_rng(4), 200, sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(11, 12))
    H = sp.csr_array(sp.kron(30 * step.T @ step + sp.eye_array(12), sp.eye_array(assets)))
    A = sp.csr_array(sp.kron(sp.eye_array(12), rng.normal(size=(2, assets))))
    result = eqp_cli.solve(H, g := rng.normal(size=12 * assets), A, np.ones(24))
    z = by_superlu(H, g, A, np.ones(24))
    assert (result.route.startswith("G = H"), result.x) == (True, pytest.approx(z[: g.size], abs=1e-10))


def test_a_zero_pivot_among_independent_rows_costs_no_pivoted_factorization(monkeypatch):
    real, shifts = strategies.PartlyEliminated, []

    def fail_with_slight_shifts(G, A, eliminated, given, *others):
        shifts.append(np.abs(given).min())
        if shifts[-1] < 1e-9:
            raise ZeroPivot
        return real(G, A, eliminated, given, *others)

    monkeypatch.setattr(strategies, "PartlyEliminated", fail_with_slight_shifts)
    check(PRACTICE["circuit"](0.02), "split off")
    assert shifts[0] < 1e-9 < shifts[-1]


def test_a_two_way_design_is_foreseen_to_have_low_fill_and_a_random_graph_is_not():
    rng, people, firms = np.random.default_rng(5), 6000, 150

    def forecast(tails, heads):
        links = sp.csr_array((np.ones(tails.size), (tails, heads)), shape=(people + firms,) * 2)
        return fill.forecast(sp.triu(links + links.T + sp.eye_array(people + firms), format="csr"), False).fill

    tails = np.arange(people).repeat(4)
    assert forecast(tails, people + rng.integers(firms, size=tails.size)) == "low"
    assert forecast(tails, rng.integers(people, size=tails.size)) == "high"


def test_many_rows_that_are_only_nearly_dependent_are_kept(monkeypatch):
    """Small pivots took them for dependent, and the problem for infeasible."""
    monkeypatch.setattr(high_precision, "MAX_UPDATES", 0)
    rng, k, gap = np.random.default_rng(0), 1000, 6e-12
    eye = sp.eye_array(3 * k, format="csr")
    A = sp.vstack([eye[:k], 0.7 * eye[:k] + gap * eye[k : 2 * k]], format="csr")
    b = A @ rng.normal(size=3 * k)
    exact = [(Fraction(b[k + i]) - Fraction(0.7) * Fraction(b[i])) / Fraction(gap) for i in range(k)]
    result = eqp_cli.solve(eye, rng.normal(size=3 * k), A, b=b)
    assert (result.outcome, result.dependent_rows) == ("solved", [])
    assert result.x[k : 2 * k] == pytest.approx(np.array(exact, dtype=float), abs=1e-6)
