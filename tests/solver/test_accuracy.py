"""Error estimates, doubtful decisions, rounded data, and what `check` may call proved."""

import math
import time
from fractions import Fraction

import conditioning
import numpy as np
import planted
import pytest
import scipy.sparse as sp
from examples import banded, dense_solution, document, grid_network

import eqp_cli
from eqp_cli.linalg.kkt.precise import PreciseFactors
from eqp_cli.solver import high_precision


def test_no_false_claim_and_no_low_estimate_at_any_condition():
    tally, faults, _ = conditioning.sweep([*range(372), 492, 867, 960, 991, 1177, 1363, 1578])
    assert (faults, set(tally)) == ([], {"solved"})


def test_without_higher_precision_it_gives_up_rather_than_guess(sparse_only):
    tally, faults, _ = conditioning.sweep(range(186))
    assert faults == []
    assert tally["solved"] > tally["failed"] > 0


@pytest.mark.parametrize("size", [(40, 12), (900, 300)])
def test_a_well_conditioned_problem_has_tiny_errors_and_no_warning(size):
    result = eqp_cli.solve(*banded(*size))
    assert result.warnings == []
    assert np.abs(result.x - dense_solution(*banded(*size))[0]).max() <= 1e-12
    assert 0 < max(result.error.values()) <= 1e-9
    assert "digits" not in result.route


def smoothest(n, order):
    """The least differences of this order between clamped ends: a polynomial, which integers hold exactly."""
    stencil = [(-1) ** k * math.comb(order, k) for k in range(order + 1)]
    D = sp.diags_array(stencil, offsets=range(order + 1), shape=(n - order, n), dtype=float)
    x, ends = np.arange(n, dtype=float) ** (order - 1) * (n - np.arange(n)), [*range(order), *range(n - order, n)]
    return (D.T @ D, np.zeros(n), sp.eye_array(n, format="csr")[ends], -x[ends]), x


def test_a_long_ill_conditioned_band_is_solved_in_higher_precision():
    problem, x = smoothest(2000, 4)
    result = eqp_cli.solve(*problem)
    assert np.abs(result.x - x).max() <= 1e-15 * x.max()
    assert result.objective == pytest.approx(24**2 * 1996 / 2, rel=1e-14)
    assert any("last bit" in warning for warning in result.warnings)


def test_where_that_is_too_expensive_it_fails_with_its_best_point(monkeypatch):
    monkeypatch.setattr(high_precision, "MAX_UPDATES", 1000)
    result = eqp_cli.solve(*smoothest(2000, 4)[0])
    assert (result.outcome, result.status, result.x.size) == ("failed", -16, 2000)


def test_higher_precision_obeys_the_time_limit(monkeypatch):
    now, pivot_alone = [0.0], PreciseFactors._pivot_alone
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def take_a_second(factors, variable):
        now[0] += 1
        return pivot_alone(factors, variable)

    monkeypatch.setattr(PreciseFactors, "_pivot_alone", take_a_second)
    assert (eqp_cli.solve(*smoothest(2000, 4)[0], time_limit=100).outcome, now[0]) == ("time_limit", 100)


BIG = 2.0**40


@pytest.mark.parametrize(
    ("H", "g", "A", "c", "outcome"),
    [
        (np.eye(2), [0, 0], [[BIG, BIG + 1], [BIG - 1, BIG]], [-1, -1], "solved"),
        (np.eye(2), [0, 0], [[1, 1], [1, 1]], [-BIG, -BIG - 1], "infeasible"),
        ([[BIG + 1, BIG], [BIG, BIG - 1]], [0, 0], None, None, "unbounded"),
        ([[BIG**1.25 + 1, BIG**1.25], [BIG**1.25, BIG**1.25]], [1, 0], None, None, "solved"),
        ([[1, 1], [1, 1]], [BIG, BIG + 1], None, None, "unbounded"),
    ],
)
def test_integers_are_exact(H, g, A, c, outcome):
    result = eqp_cli.solve(H, g, A, c)
    assert result.outcome == outcome
    if outcome == "solved":
        p = planted.Planted(np.array(H), np.array(g), np.reshape(A or [], (-1, 2)), np.array(c or []), outcome)
        assert [Fraction(value) for value in result.x] == pytest.approx(list(planted.exact_solution(p)), rel=1e-15)


def test_a_degeneracy_that_rounding_hides_is_found_beside_ill_conditioning():
    A = np.vander(np.arange(100.0, 112), 7).T
    x = np.linalg.lstsq(A / A[:, :1], np.arange(7.0), rcond=None)[0]
    exact = planted.exact_solution(planted.Planted(np.eye(12), np.zeros(12), A, -A @ x, "solved")).astype(float)
    A = np.vstack([A / 3, A[4] / 7 + A[5] * 1.1])
    result = eqp_cli.solve(np.eye(12), None, A, -A @ x)
    assert (result.outcome, len(result.dependent_rows)) == ("solved", 1)
    assert np.abs(result.x - exact).max() <= 1e-2 * np.abs(exact).max()
    assert "within rounding error" in result.warnings[0]


def test_nearly_dependent_rows_of_a_large_problem_need_no_higher_precision(monkeypatch):
    monkeypatch.setattr(high_precision, "MAX_UPDATES", 0)
    H, g, A, c = grid_network(30)
    A, c, tilt = A[:-1], c[:-1], sp.eye_array(1, g.size, k=900)
    result = eqp_cli.solve(H, g, sp.vstack([A, A[[5]] + 2.0**-33 * tilt]), np.r_[c, c[5] - 2.0**-33])
    x = dense_solution(H, g, sp.vstack([A, tilt]), np.r_[c, -1])[0]
    assert (result.outcome, result.dependent_rows) == ("solved", [])
    assert result.x == pytest.approx(x, abs=1e-5)


def saved(values, digits):
    return np.float32(values).astype(float) if digits == 7 else np.vectorize(lambda v: float(f"{v:.{digits}g}"))(values)


@pytest.mark.parametrize("digits", [6, 7, 10])
@pytest.mark.parametrize("n", [8, 60, 400])
@pytest.mark.parametrize("kind", ["redundant", "covariance"])
def test_rounded_data(kind, n, digits):
    rng = np.random.default_rng(n)
    A, B = rng.normal(size=(4, n)), rng.normal(size=(n // 3 if kind == "covariance" else 2 * n, n))
    if kind == "redundant":
        A[3] = rng.normal(size=3) @ A[:3]
    p = planted.stationary(rng, B.T @ B / n, A)
    data = [saved(part, digits) for part in (p.H, p.g, p.A, p.c)]
    result = eqp_cli.solve(*data, data_digits=digits)
    assert (result.outcome, len(result.dependent_rows)) == ("solved", kind == "redundant")
    assert result.objective == pytest.approx(p.objective(p.x), rel=10.0 ** (2 - digits))
    assert f"{digits} digits" in result.warnings[0]
    if digits < 10:
        assert any("--data-digits" in warning for warning in eqp_cli.solve(*data).warnings)


def test_a_plain_conflict_or_descent_gets_no_hint_and_no_excuse():
    for digits in (None, 6):
        conflict = eqp_cli.solve(np.eye(2), None, [[1.1, 1.3], [2.2, 2.6]], [1, 2.01], data_digits=digits)
        descent = eqp_cli.solve([[1.0, 1], [1, 0.99]], data_digits=digits)
        assert (conflict.outcome, descent.outcome) == ("infeasible", "unbounded")
        assert "--data-digits" not in str(conflict.warnings + descent.warnings)


def test_data_digits_must_be_a_count(cli):
    with pytest.raises(eqp_cli.InputError, match="from 3 to 17"):
        eqp_cli.solve([[1.0]], data_digits=0)
    problem = cli.write("p.json", document(np.eye(2), [0, 0], [[1, 0.333333], [3, 1]], [-1, -3.000001]))
    assert cli("solve", problem, "--data-digits", "0").returncode == 2
    result = cli.result(problem, "--data-digits", "6")
    assert result["x"] == pytest.approx([0.9, 0.3], rel=1e-5)
    assert cli("check", problem, cli.write("r.json", result), "--data-digits", "6").returncode == 0


def test_check_refuses_a_wrong_x_with_a_small_residual(cli):
    problem = cli.write("p.json", document(np.eye(2), [0, 0], [[BIG, BIG], [BIG, BIG + 1]], [-2 * BIG, -2 * BIG - 1]))
    assert cli("check", problem, cli.write("r.json", {"x": [1, 1]})).returncode == 0
    for claim in ({"x": [2, 0]}, {"x": [1.0001, 0.9999]}):
        assert cli("check", problem, cli.write("r.json", claim)).returncode == 1


def test_check_calls_proved_only_what_is_exact(cli):
    claim = cli.write("r.json", {"outcome": "infeasible", "certificate": [1, -1]})

    def check(A):
        run = cli("check", cli.write("p.json", document(np.eye(2), [0, 0], A, [0, -BIG])), claim)
        return run.returncode, "\n proved" in "\n" + run.stdout

    assert check([[BIG, BIG], [BIG, BIG]]) == (0, True)
    assert check([[BIG, BIG], [BIG, BIG + 1]]) == (1, False)
    assert check([[0.3, 1], [0.1 + 0.2, 1]]) == (0, False)


def test_a_solve_does_not_depend_on_the_one_before():
    solver = eqp_cli.Solver(np.diag([1.1, 1.1, 0.3]), [0.3, 1, 1], [[0, 0, 0.7], [0, 1e-15, 0.7]], [0.1, 0.1])
    first = solver.solve()
    assert solver.solve(g=[0, 1e10, 1], c=[1, 1]).route != first.route
    again = solver.solve()
    assert (again.x.tolist(), again.dependent_rows) == (first.x.tolist(), first.dependent_rows)


def test_huge_multipliers_do_not_make_a_wrong_x_count_as_zero():
    H, A = [[1.1, 1e-17, 0], [1e-17, 1e-17, 0], [0, 0, 1e-17]], [[0.7, 0.7, 1e-17], [0.7, 0.7, 1.01e-15]]
    result = eqp_cli.solve(H, [1, 1, 0.3], A)
    assert (result.outcome, np.abs(result.x).max() < 1e-6) == ("solved", True)


@pytest.mark.parametrize("shift", [1.0, 1e8, 1e11, 1e13])
def test_the_least_distance_from_a_far_point(shift):
    result = eqp_cli.solve(w=[1, 1, 1], x0=[shift] * 3, A=[[1, 1, 1]], b=[3 * shift + 1])
    assert result.outcome == ("solved" if shift < 1e13 else "failed")
    assert abs(6 * result.objective - 1) <= 2 * result.error["objective"]


def padded(H, g, A, c, count):
    """With idle variables, which take a problem from the dense methods to the sparse ones."""
    idle = sp.csr_array((len(A), count))
    return sp.block_diag([H, sp.eye_array(count)]), np.r_[g, np.zeros(count)], sp.hstack([A, idle]), c


@pytest.mark.parametrize("idle", [0, 90])
def test_a_small_x_beside_large_multipliers_is_accurate(idle):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        B, A = rng.normal(size=(5, 5)), rng.normal(size=(3, 5))
        B[0] *= seed % 2  # a zero on H's diagonal
        x, y = rng.normal(size=5) * 10.0 ** -(6 + seed % 5), rng.normal(size=3) * 1e4
        p = planted.Planted(B @ B.T, A.T @ y - B @ B.T @ x, A, -A @ x, "solved")
        x, result = planted.exact_solution(p).astype(float), eqp_cli.solve(*padded(p.H, p.g, p.A, p.c, idle))
        assert result.outcome == "solved"
        assert np.abs(result.x[:5] - x).max() <= min(1e-6, 10 * result.error["x"]) * np.abs(x).max()
        if seed % 5 == 2:  # g's last bit moves x by 1e-4 of its size, which matters unless x is a vanishing step
            large = eqp_cli.solve(*padded(p.H, 2.0**30 * p.g, p.A, 2.0**30 * p.c, idle))
            assert (result.warnings, "ill-conditioned" in large.warnings[0]) == ([], True)


@pytest.mark.parametrize("idle", [0, 300])
def test_negative_curvature_under_the_shift_is_found(idle):
    for seed in range(120 if not idle else 30):
        rng = np.random.default_rng(seed)
        B = conditioning.unimodular(rng, 6, 10 ** rng.uniform(4, 7.5))
        H = (B.T * np.array([1, 1, 1, -1, 1, 1])) @ B  # B's first two rows are held, which leaves the negative square
        problem = padded(H.astype(float), np.ones(6), B[:2].astype(float), np.ones(2), idle)
        assert eqp_cli.solve(*problem).outcome == "unbounded"


def free_beam(n):
    """Second differences, whose flat directions are the straight lines."""
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    return D.T @ D, np.linalg.qr(np.vander(np.linspace(-1, 1, n), 2))[0]


@pytest.mark.parametrize(
    ("n", "slope", "outcome"), [(500, 0, "solved"), (500, 0.1, "unbounded"), (3000, 30, "unbounded")]
)
def test_a_large_stationary_point_does_not_hide_a_slope(n, slope, outcome):
    H, lines = free_beam(n)
    g = np.random.default_rng(0).normal(size=n)
    result = eqp_cli.solve(H, g - lines @ (lines.T @ g) + slope / n)
    assert (result.outcome, "slopes" in " ".join(result.warnings)) == (outcome, False)


def test_a_slope_that_may_be_the_rounding_of_Hx_gets_a_warning():
    H, _ = free_beam(3000)
    result = eqp_cli.solve(H, -H @ np.sin(np.linspace(0, 3, 3000)) ** 4 * 1e-3 + 1e-19)
    assert result.outcome == "solved"
    assert "If that slope is meant, the problem is unbounded" in " ".join(result.warnings)


@pytest.mark.parametrize("order", [14, 16, 20])
def test_a_hilbert_matrix_that_rounding_has_made_indefinite_is_not_unbounded(order):
    H = 1 / (1 + np.add.outer(np.arange(order), np.arange(order)))
    result = eqp_cli.solve(H, np.ones(order))
    assert result.outcome == "failed"
    assert "only by its rounding error" in result.message


def test_the_error_of_a_small_objective_is_relative_under_a_loose_tolerance():
    diagonal, g = np.array([1, 2, 3, 4]) * 1e-3, np.full(4, 1e-3)
    options = {"SBLS.preconditioner-used": 1, "EQP.inner-iteration-relative-accuracy-required": 0.5}
    result, least = eqp_cli.solve(np.diag(diagonal), g, options=options), -0.5 * (g @ (g / diagonal))
    assert result.error["objective"] == pytest.approx(abs(result.objective / least - 1), rel=1e-6)
    assert result.error["objective"] > 1e-3
