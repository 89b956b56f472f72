"""The routes for problems whose factors are expensive or do not fit, at sizes where SuperLU can check them."""

import json
import re

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spsolve

import eqp_cli
from benchmarks.generators import FAMILIES
from eqp_cli import InputError
from eqp_cli.core.sizes import bytes_in
from eqp_cli.linalg import laplacian
from eqp_cli.linalg.backends import choice
from eqp_cli.solver import matrix_free, networks


def reference(H, g, A, c, dependent_rows=()):
    kept = np.delete(np.arange(len(c)), np.array(dependent_rows, dtype=int) - 1)
    A = sp.csr_array(A)[kept]
    return spsolve(sp.block_array([[H, A.T], [A, None]], format="csc"), -np.r_[g, c[kept]])[: len(g)]


def is_near(result, x, share=1e-8):
    return result.outcome == "solved" and np.abs(result.x - x).max() <= share * np.abs(x).max()


def network(nodes=400, parts=1, grounded=0, seed=0):
    """Random arcs and a path within each part. The first `grounded` parts have an arc to the ground."""
    rng, blocks = np.random.default_rng(seed), []
    for part in range(parts):
        tails, heads = np.c_[[np.arange(nodes - 1), np.arange(1, nodes)], rng.integers(nodes, size=(2, 2 * nodes))]
        A = (sp.eye_array(nodes, format="csr")[tails] - sp.eye_array(nodes, format="csr")[heads]).T
        blocks.append(sp.hstack([A, sp.eye_array(nodes, 1)]) if part < grounded else A)
    A = sp.block_diag(blocks, format="csr")
    n = A.shape[1]
    return sp.diags_array(rng.lognormal(0, 2, n)), rng.normal(size=n), A, A @ rng.normal(size=n)


@pytest.fixture
def no_factors(never_small, monkeypatch):
    monkeypatch.setattr(networks, "_MIN_NODES", 0)
    monkeypatch.setattr(networks, "_EXPENSIVE_FLOPS", 0)


@pytest.mark.parametrize("decades", [0, 6])
@pytest.mark.parametrize(("parts", "grounded"), [(1, 0), (12, 0), (3, 2)])
def test_networks_in_any_units(no_factors, parts, grounded, decades):
    H, g, A, c = network(parts=parts, grounded=grounded)
    rng = np.random.default_rng(1)
    rows = 10 ** rng.uniform(-decades, decades, c.size) * rng.choice([-1, 1], c.size) ** bool(decades)
    columns = 10 ** rng.uniform(-decades, decades, g.size)
    R, C = sp.diags_array(rows), sp.diags_array(columns)
    result = eqp_cli.solve(C @ H @ C, columns * g, R @ A @ C, rows * c)
    assert "approx-chol" in result.route
    assert len(result.dependent_rows) == parts - grounded
    x = reference(H, g, A, c, result.dependent_rows)
    assert np.abs(result.x * columns - x).max() <= 1e-8 * np.abs(x).max()
    assert np.abs(result.x - x / columns).max() <= max(10 * result.error["x"], 1e-11) * np.abs(x / columns).max()


@pytest.mark.parametrize("family", ["network2d", "network3d"])
def test_multigrid(no_factors, monkeypatch, family):
    pytest.importorskip("pyamg")
    monkeypatch.setattr(laplacian, "_MANY_NODES", 0)
    H, g, A, c = FAMILIES[family](0.05)
    result = eqp_cli.solve(H, g, A, c)
    assert "pyamg" in result.route
    assert is_near(result, reference(H, g, A, c, result.dependent_rows), max(10 * result.error["x"], 1e-11))
    assert result.x.tobytes() == eqp_cli.solve(H, g, A, c).x.tobytes()
    uneven = sp.diags_array(np.random.default_rng(0).lognormal(0, 3, g.size))
    assert "approx-chol" in eqp_cli.solve(uneven, g, A, c).route


def test_an_unbalanced_part_of_a_network_is_infeasible(no_factors):
    H, g, A, c = network(parts=3)
    c[500] += 1e-3
    result = eqp_cli.solve(H, g, A, c)
    assert (result.outcome, "approx-chol" in result.route) == ("infeasible", True)
    assert np.abs(result.certificate) == pytest.approx(np.repeat([0, 1, 0], 400), abs=1e-12)


def test_a_network_with_gains_has_no_redundant_row(no_factors):
    H, g, A, c = network()
    A.data[5] *= 1.5
    result = eqp_cli.solve(H, g, A, c)
    assert (is_near(result, reference(H, g, A, c)), result.dependent_rows) == (True, [])


def test_a_network_in_three_dimensions_takes_the_route_by_itself_and_repeats_its_bits():
    H, g, A, c = FAMILIES["network3d"](0.6)
    first, second = eqp_cli.solve(H, g, A, c), eqp_cli.solve(H, g, A, c)
    assert "no factors" in first.route
    assert first.x.tobytes() == second.x.tobytes()
    assert np.abs(np.r_[A @ first.x + c, H @ first.x + g - A.T @ first.y]).max() < 1e-9
    assert "no factors" not in eqp_cli.solve(*FAMILIES["network2d"](0.1)).route


def test_a_well_conditioned_schur_complement_that_fills_in_is_solved_by_cg(monkeypatch):
    monkeypatch.setattr(choice, "_EXPENSIVE_FLOPS", 1000)
    rng = np.random.default_rng(2)
    A = sp.random_array((1300, 6000), density=3 / 1300, rng=rng, data_sampler=rng.standard_normal, format="csr")
    H, g, c = sp.diags_array(rng.uniform(1, 3, 6000)), rng.normal(size=6000), rng.normal(size=1300)
    result = eqp_cli.solve(H, g, A, c)
    v = np.linalg.solve((A / H.diagonal() @ A.T).toarray(), A @ (g / H.diagonal()) - c)
    assert "(cg)" in result.route
    assert is_near(result, (A.T @ v - g) / H.diagonal(), 1e-11)


def test_least_squares_with_its_residuals_as_unknowns():
    rng = np.random.default_rng(3)
    X, observed = sp.random_array((7000, 300), density=0.01, rng=rng), rng.normal(size=7000)
    tie = sp.csr_array(np.ones((2, 300)))
    A = sp.block_array([[X, sp.eye_array(7000)], [tie, None]], format="csr")
    H, g, c = sp.diags_array(np.repeat([0.0, 1], [300, 7000])), np.zeros(7300), np.r_[-observed, 1, 1]
    result = eqp_cli.solve(H, g, A, c)
    assert "slacks" in result.route
    assert is_near(result, reference(H, g, A, c, [7002]), 1e-11)
    assert result.dependent_rows == [7002]


def test_control_of_a_mesh_whose_states_are_mostly_unobserved():
    side, rng = 90, np.random.default_rng(4)
    line, states = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side)), side * side
    A = sp.hstack([sp.kronsum(line, line), sp.eye_array(states, side)], format="csr")
    weights = np.r_[rng.random(states) < 0.05, np.full(side, 0.01)]
    H, g, c = sp.diags_array(weights), weights * rng.normal(size=weights.size), np.zeros(states)
    result = eqp_cli.solve(H, g, A, c)
    assert "paired" in result.route
    assert is_near(result, reference(H, g, A, c), 1e-9)


@pytest.fixture
def products_alone(monkeypatch):
    monkeypatch.setattr(matrix_free, "MAX_FORMED", 0)


def dense_problem(values, m=10, seed=4):
    """H has these eigenvalues on A's null space, and is indefinite outside it. Also that space's eigenvectors."""
    rng, n = np.random.default_rng(seed), len(values) + m
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    H, A = (Q * np.r_[-np.ones(m), values]) @ Q.T, rng.normal(size=(m, m)) @ Q[:, :m].T
    x = rng.normal(size=n)
    return (H + H.T) / 2, -H @ x + A.T @ rng.normal(size=m), A, -A @ x, Q[:, m:]


@pytest.mark.parametrize("family", ["stokes", "smoothing", "horizon", "dense"])
def test_an_operator_gives_the_answer_of_its_matrix(products_alone, family):
    H, g, A, c = FAMILIES[family](0.02)
    result = eqp_cli.solve(LinearOperator(H.shape, H.dot), g, A, c)
    x = reference(H, g, A, c, result.dependent_rows)
    assert is_near(result, x, max(10 * result.error["x"], 1e-11))
    assert result.objective == pytest.approx(g @ x + x @ H @ x / 2)
    assert len(result.dependent_rows) == (family == "stokes")
    assert "Lanczos" in result.warnings[-1]


@pytest.mark.parametrize("formed", [0, 3000])
def test_the_outcomes_for_an_operator(monkeypatch, formed):
    monkeypatch.setattr(matrix_free, "MAX_FORMED", formed)
    H, g, A, c, _ = dense_problem(np.r_[-1e-3, np.linspace(1, 9, 80)])
    result = eqp_cli.solve(aslinearoperator(H), g, A, c)  # the gradient has no part along the negative curvature
    d = result.certificate
    assert (result.outcome, d @ H @ d < 0, np.abs(A @ d).max() < 1e-12) == ("unbounded", True, True)

    H, g, A, c, Z = dense_problem(np.r_[0, 0, np.linspace(1, 9, 80)])
    result = eqp_cli.solve(aslinearoperator(H), g, A, c)
    assert (result.outcome, "may be others" in result.message) == ("solved", True)
    assert np.abs(H @ result.x + g - A.T @ result.y).max() < 1e-9
    result = eqp_cli.solve(aslinearoperator(H), g + 1e-3 * Z[:, 0], A, c)
    assert (result.outcome, Z[:, 0] @ result.certificate < 0) == ("unbounded", True)

    result = eqp_cli.solve(aslinearoperator(H), g, np.r_[A, A[:1]], np.r_[c, c[0] + 1])
    assert (result.outcome, np.flatnonzero(result.certificate).tolist()) == ("infeasible", [0, 10])


@pytest.mark.parametrize("decades", [4, 8, 11, 14])
@pytest.mark.parametrize("formed", [0, 3000])
def test_an_ill_conditioned_operator_gets_no_false_claim(monkeypatch, formed, decades):
    monkeypatch.setattr(matrix_free, "MAX_FORMED", formed)
    values, rng = np.logspace(0, -decades, 60), np.random.default_rng(5)
    g = rng.normal(size=60) * values
    result = eqp_cli.solve(aslinearoperator(sp.diags_array(values)), g)
    assert is_near(result, -g / values, 1e-6) or (result.outcome, formed) == ("failed", 0)


@pytest.mark.parametrize("least", [1, -1])
def test_an_operator_in_a_trust_region(least, monkeypatch):
    monkeypatch.setattr(matrix_free, "MAX_FORMED", 0 if least > 0 else 3000)
    H, g, A, c, _ = dense_problem(np.linspace(least, 9, 40))
    options = {"trust-region-radius": 0.5}
    result = eqp_cli.solve(aslinearoperator(H), g, A, c, options=options)
    expected = eqp_cli.solve(H, g, A, c, options=options | {"preconditioner": 1})
    assert (result.outcome, result.x) == ("boundary", pytest.approx(expected.x))


def test_a_solver_keeps_an_operator_and_takes_its_diagonal(products_alone):
    rng = np.random.default_rng(6)
    units = sp.diags_array(10 ** rng.uniform(-3, 3, 300))
    H = units @ sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(300, 300)) @ units
    A, c, g = sp.eye_array(5, 300) @ units, np.ones(5), units @ rng.normal(size=300)
    solver = eqp_cli.Solver(aslinearoperator(-H), g, A, c, D=H.diagonal(), sense="maximize")
    assert is_near(solver.solve(), reference(H, -g, A, c))
    assert is_near(result := solver.solve(g=2 * g), reference(H, -2 * g, A, c))
    assert ("G = D" in result.route, result.inform["cg_iter"] < 60) == (True, True)
    solver.update(H=aslinearoperator(-2 * H))
    assert is_near(solver.solve(), reference(2 * H, -g, A, c))


def test_an_operator_that_changes_in_place_is_examined_again():
    diagonal = np.ones(3)
    solver = eqp_cli.Solver(LinearOperator((3, 3), lambda v: diagonal * v), [1, 1, 0])
    assert solver.solve().outcome == "solved"
    diagonal[2] = -1
    assert solver.solve().outcome == "unbounded"


def test_an_update_between_an_operator_and_a_matrix_changes_the_norm_of_the_region():
    H, options = np.diag([1.0, 100]), {"trust-region-radius": 0.5}
    solver = eqp_cli.Solver(aslinearoperator(H), [10, 10], options=options)
    assert np.linalg.norm(solver.solve().x) == pytest.approx(0.5)
    solver.update(H=H)
    assert (x := solver.solve().x) @ H @ x == pytest.approx(0.25)


def test_operators_that_cannot_be_used():
    with pytest.raises(InputError, match="not symmetric"):
        eqp_cli.solve(aslinearoperator(np.tri(4)))
    with pytest.raises(InputError, match="NaN"):
        eqp_cli.solve(aslinearoperator(np.full((2, 2), np.nan)))
    with pytest.raises(InputError, match="g has length 2, but H is 3 by 3"):
        eqp_cli.solve(aslinearoperator(np.eye(3)), [1, 2])
    with pytest.raises(InputError, match="preconditioner 4 needs H's entries"):
        eqp_cli.solve(aslinearoperator(np.eye(3)), options={"preconditioner": 4})


def needed_by(result):
    assert (result.outcome, result.status, result.objective) == ("failed", -1, None)
    return bytes_in("size", re.search(r"would need about (\S+) of memory", result.message)[1])


@pytest.mark.parametrize("family", ["control3d", "stokes", "dense", "horizon", "transport", "spline"])
def test_the_size_that_a_refusal_names_is_enough(family):
    problem = FAMILIES[family](0.1)
    needed = needed_by(eqp_cli.solve(*problem, memory_limit="20M"))
    assert eqp_cli.solve(*problem, memory_limit=int(1.1 * needed)).outcome == "solved"


def test_a_network_whose_factors_do_not_fit_does_without_them():
    H, g, A, c = FAMILIES["network2d"](0.2)
    free = eqp_cli.Solver(H, g, A, c)
    x, needed = free.solve().x, free._engine.context.budget.wanted
    result = eqp_cli.solve(H, g, A, c, memory_limit=int(0.95 * needed))
    assert ("no factors" in result.route, is_near(result, x)) == (True, True)


def test_the_memory_limit_of_the_command(cli):
    H, g, A, c = FAMILIES["control3d"](0.1)
    for name, M in ("H", H), ("A", A):
        sp.save_npz(cli.folder / f"{name}.npz", M)
    result = cli.result("-H", "H.npz", "-A", "A.npz", "--memory-limit", "50M")
    assert (result["status"], result["exit"], "the limit is 50M" in result["stderr"]) == (-1, 1, True)
    cli.write("p.json", {"H": [[1]]})
    assert json.loads(cli("info", "p.json", "--format", "json").stdout)["memory"]["needed"] > 50 << 20
    assert re.search(r"memory +about \d+M; the limit is 2.0G", cli("info", "p.json", "--memory-limit", "2G").stdout)
    with pytest.raises(InputError, match="memory_limit cannot be 'lots'"):
        eqp_cli.solve(H, g, A, c, memory_limit="lots")
