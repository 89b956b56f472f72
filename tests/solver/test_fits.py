"""Least-squares problems, against rational arithmetic."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from models import incidence

import eqp_cli

rational = np.vectorize(Fraction, otypes=[object])
NO_ROWS = {"A": None, "b": []}
KINDS = ["plain", "polynomial", "collinear", "stiff", "redundant", "wide", "fixed", "offset", "units"]


def inverse_of(K):
    T = np.hstack([K, rational(np.eye(len(K)))])
    for k in range(len(K)):
        T[k] /= T[k, k]
        others = np.flatnonzero(T[:, k])
        others = others[others != k]
        T[others] -= np.outer(T[others, k], T[k])
    return T[:, len(K) :]


def exact_fit(design, observed, sigma, A, b):
    """x of least norm, the sum of squares, the degrees of freedom and the standard errors, by a vanishing ridge."""
    (count, n), m, ridge = design.shape, len(b), Fraction(1, 10**90)
    weights = 1 / rational(np.ones(count) if sigma is None else sigma)
    M, d = rational(design) * weights[:, None], rational(observed) * weights
    K = np.zeros((n + m, n + m), dtype=object)
    K[:n, :n] = M.T @ M + ridge * np.eye(n, dtype=int)
    if m:
        K[n:, :n], K[:n, n:], K[n:, n:] = rational(A), rational(A).T, -(ridge**2) * np.eye(m, dtype=int)
    inverse = inverse_of(K)
    x = inverse[:n] @ np.concatenate([M.T @ d, rational(b) if m else []])
    squares, freedom = float(((M @ x - d) ** 2).sum()), count - round(np.trace(M.T @ M @ inverse[:n, :n]))
    variances = inverse.diagonal()[:n].astype(float)
    variances[variances > 1e60] = np.nan
    unit = 1.0 if sigma is not None else squares / freedom if freedom else np.nan
    return x.astype(float), squares, freedom, np.sqrt(unit * variances)


def planted_fit(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n, m = rng.integers(3, 7), rng.integers(0, 3)
    count = n - 2 if kind == "wide" else rng.integers(n + 1, 16)
    design, A = rng.normal(size=(count, n)), rng.integers(-3, 4, (m, n)).astype(float)
    sigma = rng.uniform(0.5, 2, count) if seed % 2 else None
    if kind == "polynomial":
        design = np.vander(rng.uniform(20, 22, count), n)
    elif kind == "collinear":
        design = rng.integers(-9, 10, (count, n)).astype(float)
        design[:, 0] = design[:, 1] - 2 * design[:, 2]
    elif kind == "stiff":
        sigma = 10.0 ** rng.integers(-9, 1, count)
    elif kind == "redundant":
        A = np.vstack([A, A.sum(axis=0), 2 * A[:1]])
    elif kind == "fixed":
        A = np.eye(n)[:2] + np.eye(n)[[1, 1]]
    elif kind == "units":
        design *= 2.0 ** rng.integers(-20, 20, n)
    observed = rng.normal(size=count) + (design @ rng.normal(size=n) * 1e6 if kind == "offset" else 0)
    return {"design": design, "observed": observed, "sigma": sigma, "A": A, "b": A @ rng.integers(-5, 6, n)}


def assert_exact(parts, result):
    x, squares, freedom, errors = exact_fit(**parts)
    assert result.outcome == "solved", result.message
    assert np.abs(result.x - x).max() <= max(10 * result.error["x"], 1e-9) * np.abs(x).max()
    assert result.error["x"] < 1e-7
    assert result.fit["sum_of_squares"] == pytest.approx(squares, rel=1e-7, abs=1e-25)
    assert result.objective == pytest.approx(squares / 2, rel=1e-7, abs=1e-25)
    assert result.fit["degrees_of_freedom"] == freedom
    assert result.fit["standard_errors"] == pytest.approx(errors, rel=1e-6, abs=1e-30, nan_ok=True)


@pytest.mark.parametrize("kind", KINDS)
def test_x_and_its_standard_errors_are_those_of_rational_arithmetic(kind):
    for seed in range(8):
        parts = planted_fit(kind, seed)
        stored = sp.csr_array(parts["design"]) if seed % 3 == 0 else parts["design"]
        assert_exact(parts, eqp_cli.solve(**parts | {"design": stored}, standard_errors=True, least_norm=True))


def test_a_refit_is_the_fit_of_the_new_observations_even_after_pickling():
    for kind in ("plain", "collinear"):
        parts = planted_fit(kind, 3)
        solver = eqp_cli.Solver(**parts, standard_errors=True, least_norm=True)
        first, changed = solver.solve(), parts | {"observed": parts["observed"][::-1] + 1}
        assert_exact(changed, solver.solve(observed=changed["observed"]))
        assert_exact(parts, pickle.loads(pickle.dumps(solver)).solve())
        assert solver.solve().x.tolist() == first.x.tolist()


def test_the_normal_equations_serve_where_they_prove_accurate():
    rng = np.random.default_rng(0)
    design = np.vander(rng.random(20_000), 8)  # whose square has a condition number of 1e10
    observed = np.sin(design[:, -2]) + 1e-3 * rng.normal(size=20_000)
    result = eqp_cli.solve(design=design, observed=observed, standard_errors=True)
    Q, R = np.linalg.qr(design)
    assert "residuals as variables" not in result.route
    assert result.x == pytest.approx(np.linalg.solve(R, Q.T @ observed), rel=1e-7)
    spread = np.sqrt(result.fit["sum_of_squares"] / (20_000 - 8))
    assert result.fit["standard_errors"] == pytest.approx(spread * np.linalg.norm(np.linalg.inv(R), axis=1), rel=1e-6)


@pytest.mark.parametrize("nodes", [30, 3000])
def test_the_variance_along_a_line_of_levels_grows_with_the_distance_from_its_benchmark(nodes):
    design = sp.eye_array(nodes - 1, nodes, k=1) - sp.eye_array(nodes - 1, nodes)
    result = eqp_cli.solve(
        design=design, observed=np.ones(nodes - 1), sigma=0.5, A=sp.eye_array(1, nodes), b=[7], standard_errors=True
    )
    assert result.x == pytest.approx(7 + np.arange(nodes))
    assert result.fit["standard_errors"] == pytest.approx(0.5 * np.sqrt(np.arange(nodes)), rel=1e-6, abs=0)
    assert result.fit["degrees_of_freedom"] == 0


def test_a_penalty_is_added_and_does_not_count_in_the_degrees_of_freedom():
    parts = planted_fit("collinear", 2) | {"A": None, "b": None}
    design, n = parts["design"], parts["design"].shape[1]
    result = eqp_cli.solve(0.1 * np.eye(n), np.ones(n), f=2.0, **parts)
    x = np.linalg.solve(design.T @ design + 0.1 * np.eye(n), design.T @ parts["observed"] - 1)
    assert (result.x, result.unique) == (pytest.approx(x), True)
    assert result.objective == pytest.approx(2 + x.sum() + 0.05 * x @ x + result.fit["sum_of_squares"] / 2)
    assert result.fit["degrees_of_freedom"] == len(design) - (n - 1)


@pytest.mark.parametrize("extra", [{"g": [1, 0]}, {"H": np.eye(2)}, {"radius": 1.0}])
def test_standard_errors_are_refused_with_a_penalty_or_a_radius(extra):
    with pytest.raises(eqp_cli.InputError, match="standard errors are not defined"):
        eqp_cli.solve(design=np.eye(2), observed=[1, 2], standard_errors=True, **extra)


def test_standard_errors_need_a_design():
    with pytest.raises(eqp_cli.InputError, match="need a least-squares problem"):
        eqp_cli.solve(np.eye(2), standard_errors=True)


def test_a_trust_region_shortens_a_fit():
    result = eqp_cli.solve(design="identity", observed=[3, 4], radius=1.0)
    assert (result.outcome, result.x) == ("boundary", pytest.approx([0.6, 0.8]))
    assert (result.objective, result.fit["residuals"]) == (pytest.approx(8), pytest.approx([2.4, 3.2]))


@pytest.mark.parametrize("metered", [3, 2])
def test_balances_that_conflict_are_explained(metered):
    parts = {"design": np.eye(3)[:metered], "observed": [1, 2, 3][:metered], "constraint_names": ["a", "b", "c"]}
    result = eqp_cli.solve(**parts, A=[[1, -1, 0]] * 3, b=[0, 6, 0], explain=True)
    assert (result.outcome, result.fit, result.constraint_names) == ("infeasible", None, ["a", "b", "c"])
    assert result.explanation["suspects"] == [{"row": 2, "off_by": -6.0, "alternatives": 0}]
    assert result.x[:2] == pytest.approx([2.5, 0.5])


def test_a_slope_along_a_direction_that_the_design_leaves_open_is_unbounded():
    result = eqp_cli.solve(g=[0, 1], design=[[1, 0], [2, 0]], observed=[1, 1])
    assert (result.outcome, result.certificate.tolist()) == ("unbounded", [0, -1])


def test_a_free_network_has_no_standard_errors_but_has_its_degrees_of_freedom():
    design = sp.csr_array(incidence(np.arange(400).reshape(20, 20)))
    observed = np.random.default_rng(1).normal(size=design.shape[0])
    result = eqp_cli.solve(design=design, observed=observed, standard_errors=True, least_norm=True)
    assert result.x == pytest.approx(np.linalg.lstsq(design.toarray(), observed)[0], abs=1e-9)
    assert (result.unique, result.fit["degrees_of_freedom"]) == (False, design.shape[0] - 399)
    assert np.isnan(result.fit["standard_errors"]).all()


def test_a_close_fit_keeps_the_digits_of_its_objective():
    result = eqp_cli.solve(design=[[1, 0], [0, 1], [0, 1]], observed=[1e10, 1e-10, 3e-10])
    assert result.objective == pytest.approx(1e-20, abs=0)


@pytest.mark.parametrize("kind", ["polynomial", "stiff", "collinear", "redundant"])
def test_a_tall_design_has_the_fit_of_the_rows_that_it_repeats(kind):
    """Each observation 256 times with 16 times its sigma, which is exact."""
    for seed in (1, 3, 5):
        parts = planted_fit(kind, seed)
        tall = {key: np.repeat(parts[key], 256, axis=0) for key in ("design", "observed", "sigma")}
        result = eqp_cli.solve(**parts | tall | {"sigma": 16 * tall["sigma"]}, standard_errors=True, least_norm=True)
        result.fit["degrees_of_freedom"] -= 255 * len(parts["design"])
        assert_exact(parts, result)


def test_a_trust_region_tames_a_collinear_design():
    parts = planted_fit("collinear", 2) | {"A": None, "b": None}
    design, euclidean = parts["design"], {"preconditioner-used": 1}
    result = eqp_cli.solve(**parts, radius=0.01, options=euclidean)
    ridge = design.T @ design + result.trust_region["multiplier"] * np.eye(design.shape[1])
    assert (result.outcome, result.x) == ("boundary", pytest.approx(np.linalg.solve(ridge, parts["observed"] @ design)))
    inside = eqp_cli.solve(**parts, radius=100, options=euclidean)
    assert (inside.outcome, 2 * inside.objective) == ("solved", pytest.approx(exact_fit(**parts | NO_ROWS)[1]))


def test_a_square_that_has_lost_the_fit_gives_no_false_answer_in_a_trust_region():
    t = np.linspace(20, 21, 40)
    parts = {"design": np.vander(t, 7), "observed": np.sin(9 * t), "sigma": None}
    result = eqp_cli.solve(**parts, radius=1e30, options={"preconditioner-used": 1})
    squares = exact_fit(**parts, **NO_ROWS)[1]
    assert result.outcome == "failed" or 2 * result.objective == pytest.approx(squares)
