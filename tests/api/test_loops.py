"""Solver in a caller's loop: blocks, updates, a radius for each call, and derivatives."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from models import incidence
from scipy.sparse.linalg import aslinearoperator, splu, spsolve

import eqp_cli
from eqp_cli.linalg.backends.choice import Factorizer
from eqp_cli.solver import structure


def mesh(side):
    D = incidence(np.arange(side * side).reshape(side, side)).T
    return sp.csr_array(D @ D.T), sp.csr_array(D)


def problem(kind, side):
    """H, g, A and c, for each of the ways to factorize K."""
    rng, n = np.random.default_rng(side), side * side
    (L, D), identity = mesh(side), sp.eye_array(n, format="csr")
    if kind == "network":
        H, A = sp.diags_array(rng.uniform(1, 2, D.shape[1])), D[1:]
    elif kind == "membrane":
        H, A = L, identity[::7] + identity[::7][:, ::-1] / 4
    elif kind == "control":
        observed = sp.diags_array(1.0 * (np.arange(n) < side))
        H, A = sp.block_diag([observed, sp.eye_array(side)]), sp.hstack([L + identity / 8, identity[:, -side:]])
    elif kind == "fixed":
        H, A = L, identity[::3]
    elif kind == "slacks":
        H = sp.block_diag([sp.csr_array((n, n)), sp.eye_array(4 * D.shape[1] + 1)])
        A = sp.hstack([sp.vstack([D.T] * 4 + [identity[:1]]), sp.eye_array(4 * D.shape[1] + 1)])
    else:
        step = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
        H, A = step.T @ step, (identity + sp.eye_array(n, k=1)).tocsr()[::2]
    return sp.csr_array(H), rng.normal(size=H.shape[0]), sp.csr_array(A), rng.normal(size=A.shape[0])


def by_lu(H, g, A, c):
    z = splu(sp.block_array([[H, A.T], [A, None]], format="csc")).solve(-np.concatenate([g, c], axis=-1).T).T
    return z[..., : H.shape[0]], -z[..., H.shape[0] :]


def close(expected):
    return pytest.approx(expected, abs=1e-7 * np.abs(expected).max())


@pytest.fixture
def factorizations(monkeypatch):
    made, factorize = [], Factorizer.factorize
    monkeypatch.setattr(Factorizer, "factorize", lambda *arguments: made.append(1) or factorize(*arguments))
    return made


KINDS = ["network", "membrane", "control", "fixed", "slacks", "chain"]


@pytest.mark.parametrize("side", [2, 5, 16, 50])
@pytest.mark.parametrize("kind", KINDS)
def test_a_block_of_right_hand_sides(kind, side):
    H, g, A, c = problem(kind, side)
    rng, solver = np.random.default_rng(0), eqp_cli.Solver(H, g, A, c, 1.5)
    gs, cs = rng.normal(size=(13, g.size)), rng.normal(size=(13, c.size))
    for given, (G, C) in (({"g": gs}, (gs, c)), ({"b": -cs}, (g, cs)), ({"g": gs, "c": cs}, (gs, cs))):
        G, C = np.broadcast_to(G, gs.shape), np.broadcast_to(C, cs.shape)
        results, (x, y) = solver.solve_many(**given), by_lu(H, G, A, C)
        assert (results.x, results.y) == (close(x), close(y))
        assert results.objective == close(1.5 + ((G + 0.5 * x @ H) * x).sum(axis=1))
        assert (results[5].outcome, results[5].x.tolist(), results[5].objective) == (
            "solved",
            results.x[5].tolist(),
            results.objective[5],
        )


@pytest.mark.parametrize("side", [3, 30])
def test_each_row_of_a_block_has_its_own_outcome(side):
    _, D = mesh(side)
    H, b = sp.eye_array(D.shape[1]), np.zeros((4, side * side))
    b[:, 0], b[:, -1] = 2.0**40, [-(2.0**40), 1 - 2.0**40, -(2.0**40), 0]
    results = pickle.loads(pickle.dumps(eqp_cli.Solver(H, A=D).solve_many(b=b)))
    assert [result.outcome for result in results] == ["solved", "infeasible", "solved", "infeasible"]
    assert (len(results[0].dependent_rows), D @ results.x[2]) == (1, close(b[2]))


def test_a_block_that_is_maximized_and_one_that_holds_nan():
    solver = eqp_cli.Solver(-2 * np.eye(2), A=[[1, 1]], b=[2], sense="maximize")
    results = solver.solve_many(g=[[0, 0], [4, 0]])
    assert (results.x.tolist(), results.y.tolist(), results.objective.tolist()) == (
        [[1, 1], [2, 0]],
        [[-2], [0]],
        [-2, 4],
    )
    with pytest.raises(eqp_cli.InputError, match="index 1: entry 2 of g is NaN"):
        solver.solve_many(g=[[0, 0], [4, np.nan]])
    assert solver.solve_many(g=np.zeros((0, 2))).x.shape == (0, 2)


def test_a_stack_takes_b_and_has_stacked_answers():
    results = eqp_cli.solve_many([np.eye(2), -np.eye(2)], A=[[1, 1]], b=[[2], [4]])
    assert ([result.outcome for result in results], results.x[0].tolist()) == (["solved", "unbounded"], [1, 1])
    assert (results.y[0].tolist(), results.objective[0]) == ([1], 1)


@pytest.mark.parametrize("side", [16, 60])
@pytest.mark.parametrize("kind", KINDS)
def test_updates_large_and_small(kind, side, monkeypatch):
    H, g, A, c = problem(kind, side)
    rng, solver, scalings = np.random.default_rng(1), eqp_cli.Solver(H, g, A, c), []
    solver.solve()
    scale = structure.scaled_system
    monkeypatch.setattr(structure, "scaled_system", lambda *arguments: scalings.append(1) or scale(*arguments))
    for spread, is_scaled_again in ((0.02, False), (0.05, False), (1.0, True)):
        units = sp.diags_array(np.exp(rng.uniform(-spread, spread, g.size)))
        solver.update(H=sp.csc_matrix(units @ H @ units), A=A @ units)
        assert solver.solve().x == close(by_lu(units @ H @ units, g, A @ units, c)[0])
        assert bool(scalings) == is_scaled_again


def test_a_small_update_can_change_the_rank_or_the_curvature():
    L, D = mesh(16)
    H, c = sp.eye_array(D.shape[1], format="csr"), D @ np.arange(D.shape[1])
    solver, leaking = eqp_cli.Solver(H, A=D, c=c), D.copy()
    leaking.data[0] *= 1.25
    for A, dependent in ((D, 1), (leaking, 0), (D, 1), (1.1 * D, 1)):
        solver.update(A=A)
        result = solver.solve()
        assert (len(result.dependent_rows), result.x) == (dependent, close(np.linalg.lstsq(A.toarray(), -c)[0]))
    solver = eqp_cli.Solver(L)
    for shift, outcome, unique in (
        (1, "solved", True),
        (0, "solved", False),
        (1, "solved", True),
        (-1, "unbounded", None),
    ):
        solver.update(H=L + shift / 64 * sp.eye_array(256))
        assert (solver.solve().outcome, solver.solve().unique) == (outcome, unique)


def test_an_update_is_copied():
    H, g, A, c = problem("membrane", 16)
    solver, new = eqp_cli.Solver(H, g, A, c), 1.25 * H
    solver.update(H=new)
    new.data[:] = 0
    assert solver.solve().x == close(by_lu(1.25 * H, g, A, c)[0])


@pytest.mark.parametrize("side", [2, 16, 60])
def test_a_radius_for_each_call_shortens_newtons_step_on_the_kept_factors(side, factorizations):
    H, g, A, c = problem("membrane", side)
    solver, (x, _), (centre, _) = eqp_cli.Solver(H, g, A, c), by_lu(H, g, A, c), by_lu(H, 0 * g, A, c)
    length = np.sqrt((x - centre) @ H @ (x - centre))
    solver.solve(), solver.solve(radius=length)
    factorizations.clear()
    for share in (0.5, 1e-3, 2.0):
        result = solver.solve(radius=share * length)
        assert result.outcome == ("boundary" if share < 1 else "solved")
        assert (result.trust_region["centre"], result.x) == (
            close(centre),
            close(centre + min(share, 1) * (x - centre)),
        )
    assert (solver.solve().trust_region, factorizations) == (None, [])


def test_a_radius_for_an_operator_and_an_infinite_one():
    solver = eqp_cli.Solver(aslinearoperator(4 * np.eye(2)), [-12, -16])
    assert [solver.solve(radius=radius).x[0] for radius in (None, 1, None)] == pytest.approx([3, 0.6, 3])
    assert eqp_cli.Solver(np.eye(1), [-3], radius=1).solve(radius=np.inf).x == pytest.approx([3])


@pytest.mark.parametrize("radius", [0, -1, np.nan, "1", True])
def test_a_radius_must_be_positive(radius):
    with pytest.raises(eqp_cli.InputError, match="radius cannot be"):
        eqp_cli.Solver(np.eye(1)).solve(radius=radius)


@pytest.mark.parametrize("side", [3, 30])
def test_steps_that_tend_to_zero_are_accurate_and_draw_no_warning(side):
    H, g, A, c = problem("network", side)
    solver, (x, _), pull = eqp_cli.Solver(H, g, A, c), by_lu(H, np.round(g), A, c), A.T @ np.arange(c.size)
    for size in 2.0 ** -np.arange(0, 41, 8):
        result = solver.solve(g=pull + size * np.round(g), c=size * c)
        assert (result.x / size, result.warnings) == (close(x), [])


def test_a_solver_that_is_asked_often_leaves_cg_for_factors_at_the_same_call():
    L, _ = mesh(80)
    H, g = L + 0.05 * sp.eye_array(6400), np.random.default_rng(0).normal(size=6400)
    runs = [[solver.solve() for _ in range(12)] for solver in (eqp_cli.Solver(H, g), eqp_cli.Solver(H, g))]
    assert [result.route.startswith("G = diag") for result in runs[0][::11]] == [True, False]
    assert [result.x.tobytes() for result in runs[0]] == [result.x.tobytes() for result in runs[1]]
    assert runs[0][-1].x == close(spsolve(H.tocsc(), -g))


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize("side", [2, 16])
def test_derivatives_are_those_of_central_differences(side, sense):
    H, g, A, c = problem("membrane", side)
    H, rng = H if sense == "minimize" else -H, np.random.default_rng(2)
    dx, dy, dg, dc = (rng.normal(size=v.size) for v in (g, c, g, c))
    dH, dA = (sp.csr_array((rng.normal(size=M.nnz), M.indices, M.indptr), M.shape) for M in (H, A))
    dH = dH + dH.T

    def loss(t):
        x, y = by_lu(H + t * dH, g + t * dg, A + t * dA, c + t * dc)
        return dx @ x + dy @ y

    solver = eqp_cli.Solver(sp.tril(H), g, A, c, sense=sense)
    found = solver.gradient(solver.solve(), dx=dx, dy=dy)
    slope = found.g @ dg + found.c @ dc + (found.H * dH).sum() + (found.A * dA).sum()
    assert slope == pytest.approx((loss(1e-6) - loss(-1e-6)) / 2e-6, rel=1e-6)
    assert (found.H.nnz, found.A.nnz, abs(found.H - found.H.T).max()) == (H.nnz, A.nnz, 0)


def test_derivatives_cover_stored_zeros_and_a_calls_own_x0():
    solver = eqp_cli.Solver(np.eye(2), [-1, -2])
    assert solver.gradient(solver.solve(), dx=[1, 0]).H.toarray().tolist() == [[-1, -1], [-1, 0]]
    solver = eqp_cli.Solver(sp.csr_array(([1.0, 0.0, 1.0], [0, 0, 1], [0, 1, 3])), [-1, -2])
    assert solver.gradient(solver.solve(), dx=[1, 0]).H.toarray().tolist() == [[-1, -1], [-1, 0]]
    solver = eqp_cli.Solver(w=[1], x0=[5], g=[-2])
    assert solver.gradient(solver.solve(x0=[7]), dx=[1]).H.toarray().tolist() == [[-2]]


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ({"H": np.diag([1, 0])}, "x is not unique"),
        ({"H": np.eye(2), "A": [[1, 1], [2, 2]]}, "rows of A are dependent"),
        ({"H": -np.eye(2)}, "the outcome is unbounded"),
        ({"H": np.eye(2), "g": [3, 4], "radius": 1}, "boundary"),
    ],
)
def test_where_there_is_no_derivative_the_error_says_why(parts, reason):
    solver = eqp_cli.Solver(**parts)
    with pytest.raises(eqp_cli.InputError, match=reason):
        solver.gradient(solver.solve(), dx=[1, 0])


def test_a_result_from_before_an_update_has_no_derivative():
    solver = eqp_cli.Solver(np.eye(2), [1, 2])
    result = solver.solve()
    with pytest.raises(eqp_cli.InputError, match="dx has length 3"):
        solver.gradient(result, dx=[1, 0, 0])
    solver.update(H=2 * np.eye(2))
    with pytest.raises(eqp_cli.InputError, match="earlier H or A"):
        solver.gradient(result, dx=[1, 0])
