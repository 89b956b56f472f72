"""Small problems with a few dependent rows or flat directions."""

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from test_degenerate import degenerate, faults, rejected_by_check
from test_practice import dense_answer

import eqp_cli
from benchmarks.practice import PRACTICE

SIZES = [12, 60, 400]  # for the inverse, for dense factors and for sparse ones


def ring(size):
    """Differences around a ring. The rows sum to zero, and so do the columns."""
    return sp.csr_array(sp.eye_array(size) - sp.eye_array(size, k=1) - sp.eye_array(size, k=1 - size))


def first_solve(*problem, **keywords):
    solver = eqp_cli.Solver(*problem, **keywords)
    return solver, solver.solve()


@pytest.mark.parametrize("size", SIZES)
def test_a_redundant_row_is_dropped_and_then_guarded(size):
    A, x = ring(size // 2), np.arange(size // 2.0)
    solver, result = first_solve(sp.eye_array(size // 2), None, A, -(A @ x))
    assert (result.dependent_rows, result.y[-1], result.warnings) == ([size // 2], 0, [])
    assert result.x == pytest.approx(x - x.mean(), abs=1e-11)
    assert (result.inform["sbls_inform"]["rank"], result.inform["sbls_inform"]["rank_def"]) == (size // 2 - 1, True)
    # Integers are exact, however small the conflict is beside them.
    assert solver.solve(c=2.0**45 * (A @ x) + np.eye(size // 2)[0]).outcome == "infeasible"
    assert solver.solve().x.tobytes() == result.x.tobytes()


@pytest.mark.parametrize("size", SIZES)
def test_a_flat_direction_gives_the_least_x_and_is_then_guarded(size):
    H, x = ring(size).T @ ring(size), np.arange(size) % 5.0
    solver, result = first_solve(H, -(H @ x))
    assert (result.message, result.error["x"] < 1e-9) == ("x is a minimizer, and there may be others", True)
    assert result.x == pytest.approx(x - x.mean(), abs=1e-9)
    assert solver.solve(g=2.0**45 * (H @ x) + np.eye(size)[0]).outcome == "unbounded"


@pytest.mark.parametrize("size", SIZES)
def test_rounding_in_a_dependency_is_reported(size):
    rng = np.random.default_rng(size)
    A = sp.csr_array(sp.diags_array(rng.uniform(1, 2, size // 2)) @ ring(size // 2) * rng.uniform(1, 2, size // 2))
    x = rng.normal(size=size // 2)
    result = first_solve(sp.eye_array(size // 2), -x, A, -(A @ x))[1]
    assert result.x == pytest.approx(x, abs=1e-11)
    assert [warning.split(",")[0] for warning in result.warnings] == [
        "1 row depends on the others to within rounding error"
    ]


@pytest.mark.parametrize("size", SIZES)
def test_a_saddle_point_does_not_hide_behind_a_redundant_row(size):
    H = sp.diags_array(np.r_[np.ones(size // 2), -1e-3])
    A = sp.hstack([ring(size // 2), sp.csr_array((size // 2, 1))])
    assert eqp_cli.solve(H, None, A).outcome == "unbounded"


@pytest.mark.parametrize("size", [6, 30])
def test_integers_that_nearly_cancel_are_no_dependency(size):
    A = 2.0**50 * ring(size).toarray()
    A[0, 0] += 1
    result = eqp_cli.solve(np.eye(size), None, A, -A @ np.ones(size))
    assert (result.dependent_rows, result.x) == ([], pytest.approx(np.ones(size)))


def test_poor_scales_hide_no_equation():
    assert faults([117, 199, 286, 885, 2215]) == []


def test_the_objective_of_a_lopsided_solution():
    """Sums over its first solve are 1e10 times the objective's terms, and so must not be left to cancel."""
    assert [
        fault for seed in (14, 148, 320, 487, 886, 1151) for fault in rejected_by_check(degenerate(seed), seed)
    ] == []


def test_a_slope_that_only_higher_precision_sees():
    assert planted.sweep([109], most=260)[1] == []


@pytest.mark.parametrize("extra", [0, 300])
@pytest.mark.parametrize(("size", "c"), [(1e10, [0.1, 0.11]), (1e4, [0.1, 0.10000001])])
def test_a_large_x_hides_no_conflict(size, c, extra):
    A = np.pad(np.ones((2, 2)), [(0, 0), (0, extra)])
    assert eqp_cli.solve(sp.eye_array(2 + extra), np.r_[size, -size, np.ones(extra)], A, c).outcome == "infeasible"


@pytest.mark.parametrize("unit", [1e-13, 1e-15, 1e-30, 1e-40])
def test_a_true_null_vector_does_not_cover_for_a_false_one(unit):
    assert eqp_cli.solve(np.zeros((3, 3)), [1, 1, 0], [[1, 1, unit]], [-1]).outcome == "unbounded"
    result = eqp_cli.solve([[1, 1, 0], [1, 1, 0], [0, 0, 0]], None, [[1, 1, unit]], [-1])
    assert (result.outcome, result.objective) == ("solved", pytest.approx(0, abs=1e-20))


def test_noise_in_the_multipliers_does_not_reach_the_objective():
    assert eqp_cli.solve(np.zeros((3, 3)), None, [[0, -2e-6, 2e-6], [0, 0, 0]], [-2e19, 0]).objective == 0


@pytest.mark.parametrize("unit", [1e-160, 1e-200])
def test_a_row_whose_squares_underflow_is_not_empty(unit):
    result = eqp_cli.solve(np.eye(2), [1, 1], [[unit, unit]], [-unit])
    assert (result.dependent_rows, result.x) == ([], pytest.approx([0.5, 0.5]))


def test_scales_that_overflow_are_no_crash():
    H, A = [[1.3e200, 0, 3e198], [0, 0, 0], [3e198, 0, 1.8e198]], [[-1e-300, 0, 1e-301], [3e-300, -3e-297, 0]]
    assert eqp_cli.solve(H, [2e202, 0, -3e201], A, [-4e-298, 6e-298]).outcome == "failed"


def test_an_objective_with_no_terms():
    result = first_solve(np.zeros((2, 2)), None, [[1, 2], [2, 1]], [-7.1, -5.3])[1]
    assert (result.objective, result.x) == (0, pytest.approx([3.5 / 3, 8.9 / 3]))


def test_a_redundant_row_beside_a_wide_range_of_resistances():
    problem = PRACTICE["groundwater"](0.02)
    result = first_solve(*problem)[1]
    assert (len(result.dependent_rows), result.objective) == (1, pytest.approx(dense_answer(*problem)[0], rel=1e-8))


def test_a_hundred_redundant_rows():
    A, x = sp.block_diag([ring(4)] * 100, format="csr"), np.tile([1.0, -1, 2, -2], 100)
    solver = eqp_cli.Solver(sp.diags_array(np.r_[np.ones(399), 1e-9]), None, A, -(A @ x))
    result = solver.solve()
    assert len(result.dependent_rows) == 100
    assert result.x[:396] == pytest.approx(x[:396])
