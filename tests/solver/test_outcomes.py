"""Every kind of problem gets its true outcome."""

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from examples import banded, dense_solution, grid_network

import eqp_cli
from eqp_cli.linalg.backends.lapack import DenseAnalysis
from eqp_cli.linalg.backends.qdldl import QdldlFactors
from eqp_cli.solver import high_precision


@pytest.mark.parametrize("start", range(0, 2000, 250))
def test_planted_problems(start):
    assert planted.sweep(range(start, start + 250))[1] == []


@pytest.mark.parametrize("start", [0, 250])
def test_planted_problems_on_the_sparse_routes(sparse_only, start):
    assert planted.sweep(range(start, start + 250))[1] == []


def test_planted_problems_without_the_quick_path(never_small):
    assert planted.sweep(range(250))[1] + planted.sweep(range(38), most=260)[1] == []


def test_planted_problems_of_middling_size():
    assert planted.sweep(range(76), most=260)[1] == []


@pytest.mark.parametrize("kind", ["convex", "indefinite", "singular", "sparse_singular", "linear", "tall"])
@pytest.mark.parametrize("seed", range(5))
def test_x_ignores_units_and_order_even_when_it_is_not_unique(kind, seed):
    p = planted.plant(kind, seed)
    rng = np.random.default_rng(seed)
    columns, rows = rng.permutation(len(p.g)), rng.permutation(len(p.c))
    shuffled = planted.Planted(p.H[np.ix_(columns, columns)], p.g[columns], p.A[np.ix_(rows, columns)], p.c[rows], "")
    expected = planted.solve_in_units(p, seed, 0).x[columns]
    assert planted.solve_in_units(shuffled, seed, 8).x == pytest.approx(expected, rel=1e-6, abs=1e-7)


LAST = [[0, 0, 1.0]]
IDENTITY = {"preconditioner": 1}


@pytest.mark.parametrize(
    ("H", "g", "A", "c", "options", "outcome", "x"),
    [
        ([1, -1, 1], [1, 0, 0], LAST, [-1], {}, "unbounded", None),
        ([1, -1, 1], [1, 1, 0], LAST, [-1], {}, "unbounded", None),
        ([1, -1, 1], [1, 1, 0], LAST, [-1], IDENTITY, "unbounded", None),
        ([1, 10, 100, 1], [1, 1, 1, 0], [[0, 0, 0, 1]], [0], IDENTITY | {"cg_maxit": 1}, "iteration_limit", None),
        ([1, 10, 100, 1], [1, 1, 1, 0], [[0, 0, 0, 1]], [0], IDENTITY, "solved", [-1, -0.1, -0.01, 0]),
        ([1e-3, 1, 1], [1e-3, 1, 0], LAST, [0], IDENTITY, "solved", [-1, -1, 0]),
        ([1e-20] * 3, [1e-20, 0, 0], LAST, [0], {}, "solved", [-1, 0, 0]),
        ([1, 1], [0, 0], [[1e-14, 0], [0, 1]], [-1e-14, -1], {}, "solved", [1, 1]),
        ([1, 1], [0, 0], [[1, 2], [1, 2]], [-1, -1.000002], {}, "infeasible", None),
        ([1, 0, 1], [1, 1, 0], LAST, [-1], {}, "unbounded", None),
    ],
)
def test_defects_of_galahad(H, g, A, c, options, outcome, x):
    result = eqp_cli.solve(np.diag(H), g, A, c, options=options)
    assert result.outcome == outcome
    if x:
        assert result.x == pytest.approx(x, abs=1e-12)


def test_multipliers_on_the_boundary():
    H, g = np.diag([1.0, 2, 3]), np.array([-4.0, -4, 0])
    result = eqp_cli.solve(H, g, [[1, 1, 1]], [0], options=IDENTITY | {"radius": 1.0, "inner_stop_relative": 1e-12})
    assert result.outcome == "boundary"
    assert np.linalg.norm(result.x) == pytest.approx(1)
    assert H @ result.x + g + result.trust_region["multiplier"] * result.x == pytest.approx([result.y[0]] * 3)


def test_hard_case():
    result = eqp_cli.solve(np.diag([1.0, -1, 1]), [1, 0, 0], LAST, [0], options=IDENTITY | {"radius": 2.0})
    assert np.abs(result.x) == pytest.approx([0.5, np.sqrt(3.75), 0])
    assert result.inform["gltr_inform"]["hard_case"]


def test_hard_case_in_a_large_problem():
    n = 3000
    diagonal, g = np.linspace(1, 2, n), np.ones(n) / 100
    diagonal[7], g[7] = -1, 0
    result = eqp_cli.solve(sp.diags_array(diagonal), g, sp.eye_array(1, n), [0], options=IDENTITY | {"radius": 3.0})
    rest = np.delete(g / np.maximum(diagonal + 1, 1), [0, 7])
    assert result.outcome == "boundary"
    assert abs(result.x[7]) == pytest.approx(np.sqrt(9 - rest @ rest))


def test_a_huge_radius_does_not_send_a_level_problem_to_the_boundary():
    p = planted.plant("singular", 3)
    result = eqp_cli.solve(p.H, p.g, p.A, p.c, options={"radius": 1e21})
    assert result.outcome == "solved"
    assert p.objective(result.x) == pytest.approx(p.objective(p.x), rel=1e-7)


def test_conflicts_name_only_the_rows_that_take_part():
    H, g, A, c = grid_network(25)
    result = eqp_cli.solve(H, g, sp.vstack([A, A[[3]] + 2 * A[[90]]]), np.r_[c, c[3] + 2 * c[90] + 1e-4])
    assert np.flatnonzero(result.certificate).tolist() == [3, 90, 625]
    assert "rows 4, 91, 626 conflict" in result.message


def test_a_small_conflict_is_seen_beside_large_values():
    assert eqp_cli.solve(np.eye(2), None, [[1, 0], [1, 0], [0, 1]], [1e-9, 2e-9, 1e9]).outcome == "infeasible"


def test_a_small_slope_is_seen_beside_large_ones():
    assert eqp_cli.solve(np.diag([1.0, 0]), [1e9, 1e-9]).outcome == "unbounded"


def test_stray_tiny_entries_do_not_make_rows_dependent():
    H, g, A, c = banded(300, 250)
    rng = np.random.default_rng(1)
    A[(A == 0) & (rng.random(A.shape) < 0.01)] = 1e-47
    H[200:250, :] = H[:, 200:250] = 0
    result = eqp_cli.solve(H, g, np.vstack([A, A[:9]]), np.r_[c, c[:9]])
    assert len(result.dependent_rows) == 9
    assert result.x == pytest.approx(dense_solution(H, g, A, c)[0])


@pytest.mark.parametrize("copies", [1, 3, 12])
def test_each_separate_network_loses_one_row(copies):
    H, g, A, c = grid_network(12)
    result = eqp_cli.solve(
        sp.block_diag([H] * copies), np.tile(g, copies), sp.block_diag([A] * copies), np.tile(c, copies)
    )
    assert [(row - 1) // 144 for row in result.dependent_rows] == list(range(copies))
    assert not result.y[np.array(result.dependent_rows) - 1].any()
    assert result.x == pytest.approx(np.tile(dense_solution(H, g, A[:-1], c[:-1])[0], copies))


class PanicException(BaseException):
    """As Rust's bindings raise it."""


def raising(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.mark.parametrize("error", [RuntimeError("broken"), PanicException("broken")])
def test_a_failing_shortcut_gives_way_to_the_general_method(sparse_only, monkeypatch, error):
    monkeypatch.setattr("qdldl.Solver", raising(error))
    problem = banded()
    result = eqp_cli.solve(*problem)
    assert "feral" in result.route
    assert result.x == pytest.approx(dense_solution(*problem)[0])


def test_a_back_end_that_solves_wrongly_is_not_believed(sparse_only, monkeypatch):
    monkeypatch.setattr(QdldlFactors, "solve", lambda self, b: 0.5 * b)
    assert eqp_cli.solve(*banded()).x == pytest.approx(dense_solution(*banded())[0])


def test_when_every_route_fails(monkeypatch):
    monkeypatch.setattr(DenseAnalysis, "factorize", raising(MemoryError()))
    monkeypatch.setattr(high_precision, "MAX_UPDATES", 0)
    result = eqp_cli.solve(*banded(150, 30), options={"FDC.use_sls": False})
    assert (result.outcome, result.status, result.x.size) == ("failed", -1, 150)


def test_a_bug_is_not_taken_for_a_failed_route(monkeypatch):
    monkeypatch.setattr(DenseAnalysis, "factorize", raising(TypeError("a bug")))
    with pytest.raises(TypeError, match="a bug"):
        eqp_cli.solve(*banded(150, 30), options={"FDC.use_sls": False})


def test_overflow_is_a_failure():
    result = eqp_cli.solve([[1e-300]], [1e300])
    assert result.outcome == "failed"
    assert np.isfinite(result.x).all()


def test_a_lack_of_memory_is_not_answered_with_larger_factors(sparse_only, monkeypatch):
    monkeypatch.setattr("qdldl.Solver", raising(MemoryError()))
    result = eqp_cli.solve(*banded())
    assert (result.outcome, result.status) == ("failed", -1)
    assert "--memory-limit" in result.message


def test_a_conflict_that_a_large_first_point_hides():
    assert planted.sweep([315], most=260)[1] == []
