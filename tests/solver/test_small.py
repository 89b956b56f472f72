"""Small problems and `solve_many`, against exact arithmetic and against the strategies for larger ones."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from test_degenerate import degenerate, rational, solutions

import eqp_cli
from benchmarks.generators import FAMILIES
from eqp_cli import InputError


def random_stack(count, n=6, m=2, seed=0):
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(count, n, n))
    H = M @ M.transpose(0, 2, 1) + 0.1 * np.eye(n)
    return H, rng.normal(size=(count, n)), rng.normal(size=(count, m, n)), rng.normal(size=(count, m))


def exact(H, g, A, c, f=0.0):
    K = np.block([[H, A.T], [A, np.zeros((len(A),) * 2)]])
    z = solutions(rational(K), rational(-np.r_[g, c]))[0]
    x = z[: len(g)]
    value = rational(np.array([f]))[0] + rational(g) @ x + x @ rational(H) @ x / 2
    return x.astype(float), -z[len(g) :].astype(float), float(value)


def without_times(inform):
    return {k: without_times(v) if isinstance(v, dict) else v for k, v in inform.items() if k != "time"}


@pytest.mark.parametrize("decades", [0, 3, 6, 9])
def test_the_error_is_within_its_estimate(decades):
    rng = np.random.default_rng(decades)
    H, g, A, c = random_stack(25, seed=decades)
    Q = np.linalg.qr(rng.normal(size=H.shape))[0]
    H = (Q * np.logspace(0, -decades, 6)) @ Q.transpose(0, 2, 1)
    H = (H + H.transpose(0, 2, 1)) / 2
    for k, stacked in enumerate(eqp_cli.solve_many(H, g, A, c, 1.5)):
        x, y, value = exact(H[k], g[k], A[k], c[k], 1.5)
        for result in stacked, eqp_cli.solve(H[k], g[k], A[k], c[k], 1.5):
            assert result.outcome == "solved"
            assert np.abs(result.x - x).max() <= 2 * result.error["x"] * np.abs(x).max() <= 1e-12 * np.abs(x).max()
            assert abs(result.objective - value) <= 2 * result.error["objective"] * abs(value)
            assert result.y == pytest.approx(y, rel=1e-9)


@pytest.mark.parametrize("family", ["control2d", "horizon", "dense", "portfolio", "spline"])
def test_the_strategies_for_small_and_large_problems_agree(family, request):
    problem = FAMILIES[family](0.002)
    quick = eqp_cli.solve(*problem)
    request.getfixturevalue("never_small")
    slow = eqp_cli.solve(*problem)
    assert np.abs(quick.x - slow.x).max() <= 1e-9 * np.abs(slow.x).max()
    assert (quick.objective, quick.message) == (pytest.approx(slow.objective, rel=1e-11), slow.message)
    assert quick.inform["gltr_inform"]["mnormx"] == pytest.approx(slow.inform["gltr_inform"]["mnormx"], rel=1e-3)
    assert quick.inform["cg_iter"] == slow.inform["cg_iter"]


def test_a_dense_result_has_the_inform_of_the_general_method(request):
    problem = [part[0] for part in random_stack(1, n=12)]
    quick = without_times(eqp_cli.solve(*problem).inform)
    request.getfixturevalue("never_small")
    slow = without_times(eqp_cli.solve(*problem).inform)
    assert quick.pop("gltr_inform") == pytest.approx(slow.pop("gltr_inform"))
    assert quick.pop("obj") == pytest.approx(slow.pop("obj"))
    slow["sbls_inform"]["sls_inform"]["entries"] = quick["sbls_inform"]["sls_inform"]["entries"]  # zeros are stored
    assert quick == slow


def test_a_saddle_point_of_a_sparse_problem_is_not_passed():
    n = 300
    H = sp.diags_array(np.r_[-1.0, np.ones(n - 1)])
    assert eqp_cli.solve(H, np.zeros(n), sp.eye_array(5, n, k=7), np.ones(5)).outcome == "unbounded"


def test_unsorted_rows_are_noticed_after_sorted_ones_of_the_same_shape():
    for order in ([0, 1], [1, 0]):
        A = sp.csr_array((np.array([1.0, 2.0])[order], order, [0, 2]), shape=(1, 2))
        H = sp.csr_array((np.array([2.0, 1.0, 1.0, 2.0])[[*order, 2, 3]], [*order, 0, 1], [0, 2, 4]))
        assert eqp_cli.solve(H, None, A, [-2]).x == pytest.approx([0, 1])


def test_odd_problems_in_a_stack_get_their_own_outcomes():
    planted = [p for seed in range(4000) if (p := degenerate(seed)).A.shape == (3, 4)]
    results = eqp_cli.solve_many(*(np.array([getattr(p, name) for p in planted]) for name in "HgAc"))
    assert [result.outcome for result in results] == [p.outcome for p in planted]
    assert {p.outcome for p in planted} == {"solved", "infeasible", "unbounded"}
    for p, result in zip(planted, results, strict=True):
        if p.outcome == "solved" and p.unique:
            assert result.x == pytest.approx(p.x, abs=1e-12)


def test_shared_parts_are_broadcast():
    H, g, A, c = random_stack(6)
    results = eqp_cli.solve_many(np.tril(H[0]), g.reshape(2, 3, 6), A[0], c[:3], np.arange(3))
    for k, result in enumerate(results):
        x, _, value = exact(H[0], g[k], A[0], c[k % 3], float(k % 3))
        assert (result.x, result.objective) == (pytest.approx(x), pytest.approx(value))
    assert (len(results), results.index(results[4]), results[4:][1] is results[-1]) == (6, 4, True)
    assert eqp_cli.solve_many(H, g)[-1].x == pytest.approx(np.linalg.solve(H[-1], -g[-1]))
    assert len(eqp_cli.solve_many(H[:0], g[:0])) == 0


@pytest.mark.parametrize(("count", "n"), [(1500, 10), (2, 120)])
def test_long_stacks_and_larger_problems(count, n):
    H, g, A, c = random_stack(count, n, 4)
    K = np.block([[H, A.transpose(0, 2, 1)], [A, np.zeros((count, 4, 4))]])
    results = eqp_cli.solve_many(H, g, A, c)
    x = np.linalg.solve(K, -np.c_[g, c][..., None])[:, :n, 0]
    assert np.array([result.x for result in results]) == pytest.approx(x)
    assert pickle.loads(pickle.dumps(results))[1].x.tolist() == results[1].x.tolist()


def test_a_stack_carries_the_warnings_of_a_single_solve():
    A = np.float32([[0.3141593, 0.2718282, 0.1414214], [0.3141893, 0.2718282, 0.1414214]]).astype(float)
    expected = eqp_cli.solve(np.eye(3), np.ones(3), A, [1, 1]).warnings
    assert "--data-digits" in expected[0]
    assert eqp_cli.solve_many(np.eye(3), np.ones(3), A, [[1, 1]])[0].warnings == expected


@pytest.mark.parametrize(
    ("part", "place", "value", "message"),
    [
        (0, (2, 0, 1), 9.0, "index 2: H is not symmetric"),
        (0, (1, 1, 1), np.inf, "index 1: the entry of H in row 2, column 2 is infinite"),
        (1, (3, 0), np.nan, "index 3: entry 1 of g is NaN"),
        (2, (0, 1, 1), np.nan, "index 0: the entry of A in row 2, column 2 is NaN"),
        (3, (3, 1), np.inf, "index 3: entry 2 of c is infinite"),
    ],
)
def test_a_bad_problem_is_named(part, place, value, message):
    parts = random_stack(4)
    parts[part][place] = value
    with pytest.raises(InputError, match=message):
        eqp_cli.solve_many(*parts)


def test_shapes_that_do_not_fit():
    H, g, A, c = random_stack(4)
    with pytest.raises(InputError, match=r"g has the shape \(6, 4\).*must end in \(6,\)"):
        eqp_cli.solve_many(H, g.T, A, c)
    with pytest.raises(InputError, match="the leading axes differ"):
        eqp_cli.solve_many(H, g[:3], A, c)
    with pytest.raises(InputError, match="H is sparse"):
        eqp_cli.solve_many(sp.eye_array(6), g)


def test_a_multiplier_that_overflows_is_not_passed():
    assert eqp_cli.solve_many(np.eye(2), [1e160, 1], [[1e-150, 0]], [0.0])[0].outcome == "failed"
